import asyncio
from contextlib import asynccontextmanager, closing, suppress

import pytest

from lineshaft import InvalidError
from lineshaft import v1 as pb
from lineshaft._host import Host, NotStartedError
from lineshaft.drivers import DeviceSettings, Driver, LinkError, LoginError
from lineshaft_gateway.configuration import Configured
from lineshaft_gateway.outbox import Outbox
from lineshaft_gateway.recorder import Recorder
from lineshaft_gateway.station import Station
from tests.harness.bench import Bench, device, eventually, invocation


def test_station_stops_although_its_drivers_library_swallows_the_cancellation(tmp_path):
    class Deaf(Driver):
        scanning = asyncio.Event()

        async def scan(self):
            self.scanning.set()
            with suppress(asyncio.CancelledError):
                await asyncio.sleep(600)

    async def main(recorder):
        device = Configured("a", Deaf, DeviceSettings(url="deaf://"), {})
        station = Station(device, Host(None, pb.Hello(), None), recorder, lambda path: False)
        task = asyncio.create_task(station.run())
        await Deaf.scanning.wait()
        task.cancel()
        await asyncio.wait([task], timeout=10)
        return task.cancelled()

    with closing(Recorder(Outbox(tmp_path / "outbox", 10**6), tmp_path / "notes")) as recorder:
        assert asyncio.run(main(recorder))


class Relay(Driver):
    """It checks no deadline, and each step waits for as long as the test holds it."""

    reason = "its wire is cut"

    @classmethod
    def fresh(cls):
        facts = {"written": [], "links": 0, "held": set(), "broken": asyncio.Event()}
        return type("Relay", (cls,), facts)

    @asynccontextmanager
    async def connect(self):
        type(self).links += 1
        await eventually(lambda: "connect" not in self.held)
        yield

    async def listen(self):
        await self.broken.wait()
        self.broken.clear()
        raise LinkError(self.reason)

    def encode(self, name, value):
        return {1: "on", 0: "off"}[value]

    async def write(self, name, value, invocation):
        self.written.append(value)
        await eventually(lambda: "write" not in self.held)


@pytest.fixture
def bench(tmp_path):
    with closing((bench := Bench(tmp_path)).recorder):
        yield bench


def relay(driver, **keys):
    return device(driver, signals={"s": {"type": "integer", "writable": True}}, **keys)


def write(fleet, value, seconds=60):
    return asyncio.create_task(fleet.call(invocation("s", seconds, value=value)))


@pytest.mark.parametrize("cause", ["too late", "offline"])
def test_write_that_waits_for_another_is_given_back_when_its_time_or_link_ends(bench, cause):
    driver = Relay.fresh()

    async def main():
        async with bench.fleet(relay(driver)) as fleet:
            driver.held.add("write")
            first = write(fleet, 1)
            await eventually(lambda: driver.written)
            late = invocation("s", 0.05 if cause == "too late" else 60, value=0)
            second = asyncio.create_task(fleet.call(late))
            if cause == "offline":
                driver.broken.set()
            await eventually(lambda: late.time_left() < 0 or driver.links > 1)
            driver.held.clear()
            await first
            with pytest.raises(NotStartedError, match=cause):
                await second

    asyncio.run(main())
    assert driver.written == ["on"]


def test_value_that_a_driver_cannot_encode_fails_and_is_not_unknown(bench):
    async def main():
        async with bench.fleet(relay(Relay.fresh())) as fleet:
            await write(fleet, 7)

    with pytest.raises(InvalidError, match="s was not written: KeyError: 7"):
        asyncio.run(main())


def test_calls_that_wait_for_a_changed_device_keep_their_order(bench):
    driver = Relay.fresh()

    async def main():
        async with bench.fleet(relay(driver)) as fleet:
            await eventually(lambda: driver.links)
            driver.held.add("connect")
            fleet.change([relay(driver, tags="new")])
            await eventually(lambda: driver.links > 1)
            calls = []
            for value in [1] * 20 + [0] * 20:
                calls.append(write(fleet, value))
                await asyncio.sleep(0.001)
            driver.held.clear()
            await asyncio.gather(*calls)

    asyncio.run(main())
    assert driver.written == ["on"] * 20 + ["off"] * 20


@pytest.mark.parametrize(
    ("given", "shown"), [("a \udcff", "a ?"), ("", "the link has ended")], ids=["no text", "empty"]
)
def test_device_goes_offline_whatever_its_reason_holds(bench, given, shown):
    driver = Relay.fresh()
    driver.reason = given

    async def main():
        async with bench.fleet(relay(driver)):
            await eventually(lambda: bench.host._devices["d"].online)
            driver.held.add("connect")
            driver.broken.set()
            await eventually(lambda: driver.links > 1)
            return bench.host._devices["d"]

    described = asyncio.run(main())
    assert (described.online, described.reason) == (False, shown)


def test_library_that_cancels_its_own_attempt_to_connect_gets_another(bench):
    class Fickle(Relay):
        @asynccontextmanager
        async def connect(self):
            type(self).links += 1
            if self.links == 1:
                raise asyncio.CancelledError
            yield

    async def main():
        async with bench.fleet(relay(driver := Fickle.fresh())):
            await eventually(lambda: bench.host._devices["d"].online)
            return driver.links

    assert asyncio.run(main()) == 2


def test_refused_login_is_tried_ever_more_rarely(tmp_path, monkeypatch):
    pauses, sleep = [], asyncio.sleep

    class Guarded(Driver):
        @asynccontextmanager
        async def connect(self):
            raise (LoginError if len(pauses) != 8 else LinkError)("wrong password")
            yield

    async def noted(seconds):
        pauses.append(seconds)
        await sleep(0)

    async def main():
        bench = Bench(tmp_path)
        station = Station(device(Guarded), bench.host, bench.recorder, lambda path: False)
        task = asyncio.create_task(station.run())
        while len(pauses) < 10:
            await sleep(0)
        task.cancel()

    monkeypatch.setattr(asyncio, "sleep", noted)
    asyncio.run(main())
    assert pauses[:8] == [5, 10, 20, 40, 80, 160, 300, 300]
    assert pauses[8] < 2 < pauses[9] == 5
