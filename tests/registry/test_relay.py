"""Many calls on one stream."""

import asyncio
from contextlib import asynccontextmanager

import lineshaft
from lineshaft import _times
from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft._site import Site
from lineshaft_chassis.relay import Relay
from tests.harness import Machine, until


@asynccontextmanager
async def relaying(site, url=None):
    link = AsyncLink(Site.find(url or site.url, site.admin_token, None))
    relay = Relay(link, "test")
    running = asyncio.create_task(relay.run())

    def call(path, arguments="{}", key="", seconds=60, until_known=False, **fields):
        fields = {"wait": 1, "idempotency_key": path + (key or arguments)} | fields
        request = pb.SubmitCallRequest(path=path, arguments_json=arguments, **fields)
        due = _times.monotonic() + round(seconds * 1e9)
        return asyncio.create_task(relay.submit(request, due, until_known))

    try:
        yield call
    finally:
        running.cancel()
        await asyncio.wait([running])
        await link.close()


def eventually(condition):
    return asyncio.to_thread(until, condition)


def test_calls_run_in_order_and_a_wrong_one_fails_alone(shared, machine):
    async def main():
        async with relaying(shared) as call:
            path = f"{machine.path}/do"
            calls = [call(path, f'{{"what": {n}}}') for n in range(150)]
            wrong = call(f"{machine.path}/od"), call(path, '{"waht": 1}'), call("a//b")
            calls += [call(path, f'{{"what": {n}}}') for n in range(150, 300)]
            errors = await asyncio.gather(*wrong, return_exceptions=True)
            return await asyncio.gather(*calls), errors

    calls, errors = asyncio.run(main())
    assert [int(call.result_json) for call in calls] == machine.calls == list(range(300))
    assert list(map(type, errors)) == [lineshaft.NotFoundError, *[lineshaft.InvalidError] * 2]
    assert 'Did you mean "what"' in str(errors[1])


def test_call_is_withdrawn_or_expires_while_another_is_waited_for(shared, plant, machine):
    async def main():
        async with relaying(shared) as call:
            path = f"{machine.path}/do"
            held, left = call(f"{machine.path}/hold"), call(path, key="left")
            assert (await call(path, key="late", seconds=0.1)).state == pb.CALL_STATE_EXPIRED
            left.cancel()
            assert (await call(path, key="left", wait=0)).state == pb.CALL_STATE_QUEUED
            assert (await call(path, key="left", withdraw=True)).state == pb.CALL_STATE_CANCELLED
            machine.release.set()
            assert (await held).state == pb.CALL_STATE_SUCCEEDED

    asyncio.run(main())
    assert machine.calls == ["hold"]


def test_wait_for_a_known_outcome_ends_when_a_person_gives_it(shared, plant, machine):
    async def main():
        async with relaying(shared) as call:
            path = f"{machine.path}/hold"
            hasty, patient = call(path), call(path, until_known=True)
            await eventually(lambda: machine.calls)
            machine.stop()
            unknown = await hasty
            assert unknown.state == pb.CALL_STATE_UNKNOWN
            plant.get_call(unknown.id).resolve(succeeded=True, result=7)
            assert (await patient).result_json == "7"

    asyncio.run(main())


def test_calls_move_once_and_are_answered_although_the_registry_is_killed(site):
    registry = site.serve("registry")
    machine = Machine(site, "arm")

    async def main():
        async with relaying(site) as call:
            calls = [call("arm/hold")]
            calls += [call("arm/do", f'{{"what": {n}}}', queue=True) for n in range(20)]
            await eventually(lambda: machine.calls)
            await asyncio.to_thread(registry.restart)
            machine.release.set()
            return await asyncio.gather(*calls)

    assert {call.state for call in asyncio.run(main())} == {pb.CALL_STATE_SUCCEEDED}
    assert machine.calls == ["hold", *range(20)]
