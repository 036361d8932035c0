"""Slow, silent and refusing units, on an event loop whose time skips each wait."""

import asyncio
import random
import selectors
import struct
from contextlib import closing, suppress
from functools import partial

import pytest

from lineshaft.drivers import LinkError, NotSentError
from lineshaft_gateway.modbus import frames, reads
from lineshaft_gateway.modbus.driver import Modbus, _target
from lineshaft_gateway.modbus.frames import GarbledError, RefusedError
from lineshaft_gateway.modbus.link import Link
from lineshaft_gateway.modbus.poller import Poller
from lineshaft_gateway.modbus.wire import UnansweredError
from tests.harness.bench import Bench
from tests.harness.bus import crc

FAILURES = (UnansweredError, GarbledError, RefusedError, NotSentError)


@pytest.fixture(autouse=True)
def seed(monkeypatch):
    """Of the poller's choice of a value with which to probe a silent unit."""
    monkeypatch.setattr("lineshaft_gateway.modbus.poller.random", random.Random(0))


class Skipping(selectors.SelectSelector):
    now = 0.0

    def select(self, timeout=None):
        self.now += timeout
        return []


def run(work):
    with closing(asyncio.SelectorEventLoop(selector := Skipping())) as loop:
        loop.time = lambda: selector.now
        return loop.run_until_complete(work)


class Line:
    """An RTU unit that answers in order. Each register holds the number of the request."""

    def __init__(self, delay=lambda: 0.01, refusal=lambda function, address, count: 0):
        self._delay, self._refusal, self._busy_until = delay, refusal, 0.0
        #: (time, function, address, count or value), and the last request that was answered.
        self.requests, self.answered = [], 0

    async def open(self, protocol, seconds):
        self._wire = protocol()
        self._wire.connection_made(self)

    def abort(self):
        self._wire.closed.set()

    def write(self, frame):
        loop, (unit, *request) = asyncio.get_running_loop(), struct.unpack_from(">BBHH", frame)
        self.requests.append((loop.time(), *request))
        function, _, count = request
        if code := self._refusal(*request):
            body = bytes((unit, function | 0x80, code))
        elif function == 3:
            body = bytes((unit, 3, 2 * count)) + len(self.requests).to_bytes(2) * count
        else:
            body = frame[:6]
        if (due := max(self._busy_until, loop.time()) + self._delay()) < loop.time() + 15:
            self._busy_until = due
            loop.call_at(due, self._answer, len(self.requests), body + crc(body))

    def _answer(self, number, frame):
        self.answered = number
        self._wire.data_received(frame)


@pytest.mark.parametrize("strict", [False, True], ids=["any read", "only whole values"])
def test_no_pattern_of_late_and_lost_rtu_replies_gives_a_request_anothers_reply(strict):
    known = [frames.read(3, 0, 2), frames.read(3, 100, 2), frames.write_register(7, 1)]

    async def play(dice):
        def delay():
            return dice.choice([0.01, 0.01, 0.01, 1.3, 2.5, 999]) if troubled else 0.01

        line = Line(delay, lambda function, _, count: 2 * (strict and function == 3 and count != 2))
        with Link.shared(line, True, 1, None) as (link, unit):
            for step in range(60):
                troubled, request, data = 0 < step < 30, dice.choice(known[: step + 1]), None
                with suppress(*FAILURES):
                    data = await link.ask(unit, request, 1.0)
                    assert line.answered == len(line.requests)
                    assert data == len(line.requests).to_bytes(2) * 2 * (not request.writes)
        assert data is not None

    for seed in range(150):
        run(play(random.Random(seed)))


def test_write_is_not_sent_to_a_unit_that_its_gateway_has_lost():
    async def main():
        line = Line(lambda: 999 if len(line.requests) == 1 else 0.01, lambda *request: 11)
        with Link.shared(line, True, 1, None) as (link, unit):
            with pytest.raises(UnansweredError):
                await link.ask(unit, frames.read(3, 0, 1), 1.0)
            with pytest.raises(NotSentError):
                await link.ask(unit, frames.write_register(0, 1), 1.0)
        return [function for _, function, *_ in line.requests]

    assert run(main()) == [3, 3]


def test_rate_limit_holds_while_the_device_that_gives_it_connects_again():
    async def main():
        with Link.shared(line := Line(), True, 2, None) as (link, unit):
            with Link.shared(line, True, 1, 2):
                pass
            while len(line.requests) < 100:
                await link.ask(unit, frames.read(3, 0, 1), 1.0)
        return [moment for moment, *_ in line.requests]

    times = run(main())
    assert times[:5] == [0, 0.5, 1, 1.5, 2]
    assert times[-1] - times[-2] == pytest.approx(0.01)


def test_connection_that_is_closed_at_once_takes_no_write():
    class Full(Line):
        async def open(self, protocol, seconds):
            await super().open(protocol, seconds)
            self._wire.connection_lost(None)

    async def main():
        with Link.shared(Full(), True, 1, None) as (link, unit):
            await link.ask(unit, frames.write_register(0, 1), 1.0)

    with pytest.raises(NotSentError, match="closes the connection"):
        run(main())


@pytest.fixture
def scans(tmp_path):
    """Scans four registers once for each fault, and gives the values and the last requests."""
    signals = {f"r{n}": {"at": f"holding:{n}"} for n in range(4)}
    bench, asked = Bench(tmp_path), []

    async def main(faults):
        async def ask(request):
            _, start, count = struct.unpack(">BHH", request.pdu)
            asked.append((start, count))
            if error := fault(range(start, start + count)):
                raise error
            return struct.pack(f">{count}H", *range(start, start + count))

        channel, poller = bench.channel(driver=Modbus, url="modbus://plc", signals=signals), None
        registers = {name: point.conversion.settings for name, point in channel.points.items()}
        for fault in faults:  # noqa: B007
            planned = reads.plan(list(registers.values()), 0)
            poller = poller or Poller("unit 1", registers, planned, ask, channel)
            bench.wait(1)
            asked.clear()
            try:
                await poller.scan()
            except LinkError:
                poller = None
        return [(bench.values(name) or [None])[-1] for name in signals], asked

    with closing(bench.recorder):
        yield lambda *faults: run(main(faults))


def unmapped(address, error):
    return lambda addresses: address in addresses and error


def test_unit_that_was_busy_and_then_lacks_a_register_loses_only_that_signal(scans):
    values, _ = scans(lambda addresses: RefusedError(6), unmapped(2, RefusedError(2)))
    assert values == [0, 1, None, 3]


def test_reads_are_merged_again_once_a_unit_stops_refusing_them(scans):
    healthy = unmapped(-1, None)
    assert scans(lambda addresses: RefusedError(4), healthy, healthy) == ([0, 1, 2, 3], [(0, 4)])


@pytest.mark.parametrize("address", range(4))
def test_unit_that_ignores_a_register_loses_only_that_signal_wherever_it_lies(scans, address):
    values, _ = scans(*[unmapped(address, UnansweredError())] * 60)
    assert values == [None if n == address else n for n in range(4)]


@pytest.mark.parametrize("address", range(4))
def test_rtu_unit_that_ignores_a_register_loses_only_that_signal(tmp_path, address):
    def delay():
        _, _, start, count = line.requests[-1]
        return 999 if start <= address < start + count or start + count > 4 else 0.01

    async def main():
        signals = {f"r{n}": {"at": f"holding:{n}"} for n in range(4)}
        channel = bench.channel(driver=Modbus, url="modbus://plc", signals=signals)
        registers = {name: point.conversion.settings for name, point in channel.points.items()}
        for _ in range(200):
            with suppress(LinkError), Link.shared(line, True, 1, None) as (link, unit):
                ask, planned = (
                    partial(link.ask, unit, seconds=1),
                    reads.plan([*registers.values()], 0),
                )
                poller = Poller("unit 1", registers, planned, ask, channel)
                for _ in range(30):
                    bench.wait(1)
                    await poller.scan()
                return [bench.values(name)[-1] is None for name in signals]
        return None

    line = Line(delay)
    with closing((bench := Bench(tmp_path)).recorder):
        assert run(main()) == [n == address for n in range(4)]


def test_neighbours_of_an_ignored_register_do_not_go_bad_again_each_hour(scans, monkeypatch):
    monkeypatch.setattr("lineshaft_gateway.modbus.poller.REMERGE", 0)
    for count in (60, 61, 62):
        values, asked = scans(*[unmapped(2, UnansweredError())] * count)
        assert (values, (0, 4) in asked) == ([0, 1, None, 3], False)


def test_unit_on_a_serial_port_is_read_in_any_letter_case_and_never_guessed():
    assert _target("modbus+rtu:///dev/ttyUSB0?Unit=5&Baud=9600").unit == 5
    for query in ("unit=", "unit=0", "unit=256", "unit=1&unit=2"):
        with pytest.raises(ValueError, match="names the unit, from 1 to 255"):
            _target(f"modbus+rtu:///dev/ttyUSB0?{query}")
