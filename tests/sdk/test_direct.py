"""Calling a device without the invoker, and how such a device starts and stops."""

import asyncio
import random
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

import pytest

import lineshaft
from lineshaft import v1 as pb
from lineshaft._gate import Gate
from lineshaft._host import Host, Invocation, NotStartedError
from lineshaft._times import SECOND, monotonic
from tests.harness import Proxy, until


class Arm:
    """`hold` runs until it is released or stopped."""

    def __init__(self, site, path, **options):
        self.device = device = site.device(path, listen="127.0.0.1", **options)
        self.path, self.done, self.release = path, [], threading.Event()
        self.speed = device.signal("speed", int)
        self.speed.on_write(self.done.append)

        @device.operation
        def move(to: str) -> dict[str, str]:
            self.done.append(to)
            if to == "nowhere":
                raise ValueError("there is no such place")
            return {"at": to}

        @device.operation
        def hold():
            self.done.append("hold")
            self.release.wait()

        @device.operation(interrupts=True)
        def stop():
            self.done.append("stop")
            self.release.set()

        device.start()

    @property
    def waiting(self):
        """The calls that wait in the device. Nothing outside it shows them."""
        return len(self.device._presence.door._gate._waiting)


@pytest.fixture
def arm(shared, line):
    arm = Arm(shared, f"{line}/arm")
    yield arm
    arm.release.set()
    arm.device.stop()


@pytest.fixture
def pool():
    pool = ThreadPoolExecutor()
    yield pool
    pool.shutdown(wait=False)  # after a failure, a call may be held until the arm is released


def state_of(work):
    try:
        work()
    except lineshaft.CallError as error:
        return error.state
    return "succeeded"


def test_application_finds_calls_and_reads_a_device_without_the_invoker(shared, plant, arm):
    direct = shared.connect(shared.token("operator", f"app-{id(arm)}")).direct(arm.path)
    assert direct.info.address == arm.device.address != ""
    assert direct.call("move", {"to": "B"}) == {"at": "B"}
    with pytest.raises(lineshaft.NotFoundError, match="has not been set"):
        direct.read("speed")
    direct.write("speed", 2**62 + 1)
    assert (direct.read("speed").value, direct.read("speed").quality) == (2**62 + 1, "good")
    with pytest.raises(lineshaft.CallError, match="failed: ValueError: there is no such place"):
        direct.call("move", {"to": "nowhere"})
    assert arm.done == ["B", 2**62 + 1, "nowhere"]
    assert plant.calls(arm.path) == []

    until(lambda: list(plant.events(arm.path, types="call.failed")))
    first = next(plant.events(arm.path, types="call.succeeded")).data
    assert (first["caller"], first["result"]) == (f"app-{id(arm)}", {"at": "B"})


def test_example_in_the_manual_runs(shared):
    page = (Path(__file__).parents[2] / "docs" / "direct-access.md").read_text()
    program = shared.python(page.split("```py\n")[1].split("```")[0].replace("line1", "manual"))
    assert (program.wait(), program.output) == (0, "True\n")


def test_asyncio_client_calls_directly_too(shared, arm):
    async def work():
        async with lineshaft.aio.connect(shared.url, shared.admin_token) as plant:
            return await (await plant.direct(arm.path)).call("move", {"to": "C"})

    assert asyncio.run(work()) == {"at": "C"}


def test_wrong_use_is_named_and_starts_nothing(shared, plant, arm, machine):
    direct = plant.direct(arm.path)
    with pytest.raises(lineshaft.NotFoundError, match=f'Did you mean "{arm.path}/move"'):
        direct.call("mvoe")
    with pytest.raises(lineshaft.InvalidError, match='"to" is missing'):
        direct.call("move")
    with pytest.raises(lineshaft.InvalidError, match="not of type 'integer'"):
        direct.write("speed", 1.5)
    with pytest.raises(lineshaft.DeniedError, match="role viewer"):
        shared.connect(shared.token("viewer")).direct(arm.path).call("move", {"to": "B"})
    with pytest.raises(lineshaft.NotFoundError, match="Did you mean"):
        plant.direct(arm.path + "s")
    with pytest.raises(lineshaft.ConflictError, match="does not serve calls itself"):
        plant.direct(machine.path)
    with pytest.raises(lineshaft.InvalidError, match="insecure=True"):
        lineshaft.Device("a", listen="0.0.0.0")
    with pytest.raises(lineshaft.InvalidError, match="at least 1"):
        lineshaft.Device("a", concurrency=0)
    with pytest.raises(lineshaft.InvalidError, match="is no address"):
        lineshaft.Device("a", listen=7500)
    with pytest.raises(lineshaft.ConflictError, match="address already in use"):
        shared.device("a", listen=arm.device.address).start()
    assert arm.done == []


def test_direct_and_invoked_calls_run_one_at_a_time_in_order(plant, arm, pool):
    direct = plant.direct(arm.path)
    held = pool.submit(direct.call, "hold")
    until(lambda: arm.done)
    invoked = plant.submit(f"{arm.path}/move", {"to": "first"})
    until(lambda: arm.waiting == 1)
    second = pool.submit(direct.call, "move", {"to": "second"})
    until(lambda: arm.waiting == 2)
    assert arm.done == ["hold"]
    arm.release.set()
    held.result()
    assert (invoked.wait(), second.result()) == ({"at": "first"}, {"at": "second"})
    assert arm.done == ["hold", "first", "second"]


@pytest.mark.parametrize("stopped", ["directly", "through the invoker"])
@pytest.mark.parametrize("held", ["directly", "through the invoker"])
def test_stop_cancels_all_that_waits_whichever_way_each_came(plant, arm, pool, held, stopped):
    direct = plant.direct(arm.path)
    ways = {"directly": direct.call, "through the invoker": lambda o: plant.call(f"{arm.path}/{o}")}
    pool.submit(ways[held], "hold")
    until(lambda: arm.done)
    invoked = [plant.submit(f"{arm.path}/move", {"to": to}, queue="1m") for to in "AB"]
    waiting = pool.submit(direct.call, "move", {"to": "C"})
    until(lambda: arm.waiting == 1 + (held == "directly"))
    ways[stopped]("stop")
    ends = [state_of(each) for each in (invoked[0].wait, invoked[1].wait, waiting.result)]
    assert ends == ["cancelled"] * 3
    plant.call(f"{arm.path}/move", {"to": "after"})
    assert arm.done == ["hold", "stop", "after"]


def test_call_that_is_cancelled_while_it_waits_in_its_device_never_starts(plant, arm, pool):
    pool.submit(plant.direct(arm.path).call, "hold")
    until(lambda: arm.done)
    call = plant.submit(f"{arm.path}/move", {"to": "A"})
    until(lambda: arm.waiting or call.state != "sent")
    with suppress(lineshaft.ConflictError):  # it is sent, so the registry cannot promise
        call.cancel()
    host = arm.device._presence.door.attachment
    until(lambda: all(each._withdrawn.is_set() for each in list(host._running.values())))
    arm.release.set()
    assert (state_of(call.wait), arm.done) == ("cancelled", ["hold"])


def test_call_that_was_held_up_on_its_way_does_not_start_after_a_later_stop(
    shared, plant, arm, pool
):
    direct, on_its_way, go_on = plant.direct(arm.path), threading.Event(), threading.Event()
    reach = direct._twin._reach

    async def held_up(*arguments):
        now = await reach(*arguments)
        on_its_way.set()
        go_on.wait(60)
        return now

    direct._twin._reach = held_up
    move = pool.submit(direct.call, "move", {"to": "A"})
    until(on_its_way.is_set)
    plant.call(f"{arm.path}/stop")
    go_on.set()
    assert state_of(move.result) == "cancelled"
    direct.call("move", {"to": "B"})
    assert arm.done == ["stop", "B"]


def test_dispatch_that_arrives_together_with_a_direct_stop_is_given_back():
    started = []

    async def handle(invocation):
        started.append(invocation.member)

    async def work():
        host = Host(None, pb.Hello(), handle)
        host.offer(pb.Device(path="arm"))
        due = monotonic() + 60 * SECOND
        call = pb.Dispatch(call_id="1", device="arm", member="move", arguments_json="{}")
        call.start_by = due
        host._receive(pb.AttachResponse(dispatch=call))
        host.interrupt(Invocation("2", "arm", "stop", {}, "", due, 0))
        await asyncio.wait(host._tasks)
        return host._open["1"].state

    assert (asyncio.run(work()), started) == (pb.CALL_STATE_QUEUED, [])


def test_device_that_stops_starts_no_waiting_call_and_its_next_run_does(plant, arm, pool):
    held = pool.submit(plant.direct(arm.path).call, "hold")
    until(lambda: arm.done)
    invoked = plant.submit(f"{arm.path}/move", {"to": "A"}, queue="1m")
    until(lambda: arm.waiting)
    arm.device.stop()
    assert (state_of(held.result), arm.done) == ("unknown", ["hold"])
    arm.release.set()
    arm.device.start()
    assert (invoked.wait(), arm.done) == ({"at": "A"}, ["hold", "A"])


def test_call_that_waits_in_a_device_does_not_start_once_that_is_retired(plant, arm, pool):
    pool.submit(plant.direct(arm.path).call, "hold")
    until(lambda: arm.done)
    invoked = plant.submit(f"{arm.path}/move", {"to": "A"}, queue="1m")
    until(lambda: arm.waiting)
    plant.retire_device(arm.path)
    until(lambda: arm.device._presence.door.attachment.retired)
    arm.release.set()
    assert (state_of(invoked.wait), arm.done) == ("cancelled", ["hold"])


def test_call_whose_turn_comes_too_late_or_whose_caller_has_left_never_starts(shared, plant, arm):
    direct = plant.direct(arm.path)
    until(lambda: state_of(lambda: direct.call("hold", timeout="1s")) == "unknown" and arm.done)
    late = partial(direct.call, "move", {"to": "A"}, start_within="0.5s")
    assert until(lambda: state_of(late)) == "expired"

    async def give_up():
        async with lineshaft.aio.connect(shared.url, shared.admin_token) as other:
            call = asyncio.create_task((await other.direct(arm.path)).call("move", {"to": "B"}))
            await asyncio.to_thread(until, lambda: arm.waiting)
            call.cancel()
            await asyncio.to_thread(until, lambda: not arm.waiting)

    asyncio.run(give_up())
    arm.release.set()
    direct.call("move", {"to": "C"})
    assert arm.done == ["hold", "C"]


def test_renamed_device_is_reached_by_its_new_path_and_a_retired_one_only_stops(plant, arm):
    before = plant.direct(arm.path)
    plant.retire_device(arm.path)

    def refused():
        try:
            before.call("move", {"to": "A"})
        except lineshaft.LineshaftError as error:
            return "is retired" in str(error)

    until(refused)
    before.call("stop")
    plant.restore_device(arm.path)
    until(lambda: not refused())
    plant.rename_device(arm.path, arm.path + "2")
    after = plant.direct(arm.path + "2")
    after.write("speed", 3)
    assert after.read("speed").path == f"{arm.path}2/speed"


PRESS = """
    import os, time, lineshaft
    press = lineshaft.Device("press", listen="127.0.0.1")
    @press.operation
    def stamp(seconds: float = 0):
        print("stamp", flush=True)
        time.sleep(seconds)
    press.run()
"""


def test_direct_call_is_unknown_when_its_device_dies_and_the_next_finds_its_successor(site, pool):
    site.up("limits: {lease: 2s}")
    press, plant = site.python(PRESS), site.connect()
    direct = until(lambda: plant.direct("press"))
    first = direct.info.address
    call = pool.submit(direct.call, "stamp", {"seconds": 60})
    press.line("stamp")
    press.kill()
    assert state_of(call.result) == "unknown"
    press.start()
    direct.call("stamp")
    assert direct.info.address != first
    press.signal(signal.SIGSTOP)
    with pytest.raises(lineshaft.UnavailableError):
        direct.call("stamp", start_within="1s")
    press.signal(signal.SIGCONT)
    until(lambda: direct.call("stamp") is None)
    press.stop()
    assert press.output.count("stamp\n") == 3


def test_device_that_is_cut_off_from_the_registry_starts_no_direct_call(site):
    site.up("limits: {lease: 1s}")
    with Proxy(site.port) as proxy:
        arm = Arm(site, "arm", url=proxy.url)
        plant = site.connect()
        direct = plant.direct("arm")
        direct.call("move", {"to": "A"})
        proxy.stall()
        until(lambda: plant.devices("arm", state="offline"))
        with pytest.raises(lineshaft.LineshaftError, match=r"cut off|offline|not answer"):
            direct.call("move", {"to": "B"}, start_within="2s")
        proxy.mend()
        direct.call("move", {"to": "C"})
        assert arm.done == ["A", "C"]


@pytest.mark.parametrize("seed", range(30))
def test_gate_keeps_the_order_the_limit_and_each_stop(seed):
    chance, concurrency = random.Random(seed), 1 + seed % 3
    gate, running, started, stops = Gate(concurrency), set(), [], [-1]

    async def call(number, interrupts):
        invocation = Invocation("", "d", "m", {}, "", monotonic() + 60 * SECOND, 0)
        stops.extend([number] * interrupts)
        try:
            async with gate.turn(invocation, interrupts):
                assert interrupts or (len(running) < concurrency and number > stops[-1])
                started.append(number)
                running.add(number)
                try:
                    for _ in range(chance.randrange(12)):
                        await asyncio.sleep(0)
                finally:
                    running.remove(number)
        except NotStartedError:
            assert number < stops[-1]

    async def work():
        tasks = []
        for number in range(200):
            tasks.append(asyncio.create_task(call(number, chance.random() < 0.05)))
            if chance.random() < 0.1:
                chance.choice(tasks[-5:]).cancel()
            for _ in range(chance.randrange(5)):
                await asyncio.sleep(0)
        await asyncio.wait(tasks, timeout=30)
        assert [
            task.exception() for task in tasks if not task.cancelled() and task.exception()
        ] == []

    asyncio.run(work())
    assert len(started) > 20
    assert started == sorted(started)


@pytest.mark.parametrize("listen", [None, "127.0.0.1"])
def test_device_that_is_told_to_stop_many_times_publishes_all_and_leaves_no_task(
    shared, plant, line, listen
):
    scale = shared.device(f"{line}/scale", listen=listen)
    weight = scale.signal("weight")

    async def work():
        serving = asyncio.create_task(scale.serve())
        await asyncio.wrap_future(scale._online)
        weight.set(1.5)
        while not serving.done():
            scale.stop()
            serving.cancel()
            await asyncio.sleep(0)
        await asyncio.to_thread(until, lambda: plant.devices(scale.path, state="offline"))
        return len(asyncio.all_tasks())

    assert asyncio.run(work()) == 1
    assert 1.5 in plant.history(weight.path).values


def test_sdk_device_extends_a_type(shared, plant, line):
    with shared.device(f"{line}/scale", type=f"{line}-scale", extends=f"{line}-sensor", tags="wet"):
        [scale] = plant.devices(type=f"{line}-sensor")
    assert (scale.path, list(scale.tags)) == (f"{line}/scale", ["wet"])


def test_device_whose_background_task_fails_ends_with_that_error(shared, plant, line):
    scale = shared.device(f"{line}/scale")

    async def broken(link):
        raise RuntimeError("a defect")

    scale._declared.backlog.send = broken
    with pytest.raises(RuntimeError, match="a defect"):
        asyncio.run(asyncio.wait_for(scale.serve(), 30))
    assert until(lambda: plant.devices(scale.path, state="offline"))
