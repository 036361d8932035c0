"""The units on one connection or serial port take turns, and a dead one gets few and short ones."""

import asyncio
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

from lineshaft.drivers import NotSentError
from lineshaft_gateway.modbus.arrears import Arrears
from lineshaft_gateway.modbus.frames import GarbledError, RefusedError, Request
from lineshaft_gateway.modbus.wire import UnansweredError, Wire
from lineshaft_gateway.transports import Endpoint, SerialPort

#: Exceptions by which a Modbus gateway says that the unit is not there.
UNIT_ABSENT = (10, 11)
#: Seconds for which a doubtful unit keeps the others waiting. Its reply still counts after that.
SHORT_TURN = 0.2
#: Of the link's time, for all dead units together.
DEAD_SHARE = 0.1
#: A reply is taken to come within this many timeouts, or never.
_LATEST_REPLY = 20
_RETRY_OPEN = 0.04
#: Seconds for which a device's rate limit outlasts it, so that it holds between its connections.
_RATE_LINGERS = 5.0

_LINKS: WeakKeyDictionary[object, dict[str, "Link"]] = WeakKeyDictionary()


@dataclass(eq=False)
class Unit:
    """It outlives connections, as a late reply may."""

    number: int
    #: Requests without an answer in a row; None before the first request.
    misses: int | None = None
    #: Its recent slowest answer, in seconds.
    slowest: float = 0.0
    #: For RTU.
    arrears: Arrears = field(default_factory=Arrears)
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)


class Link:
    def __init__(self, target: Endpoint | SerialPort, rtu: bool) -> None:
        self.target, self._rtu, self._loop = target, rtu, asyncio.get_running_loop()
        self._wire: Wire | None = None
        self._units: dict[int, Unit] = {}
        #: The unit of each device that is connected.
        self._users: list[Unit] = []
        #: The seconds that devices want between requests.
        self._spacings: list[float] = []
        self._turn, self._dead_turn = asyncio.Lock(), asyncio.Lock()
        self._failed_open = -math.inf, ""
        #: When the next request may go, the next to a dead unit, and the next patient one.
        self._next = self._next_dead = self._next_patient = 0.0
        #: Until then more units may have failed, as when a cabinet loses power.
        self._wary_until = 0.0

    @classmethod
    @contextmanager
    def shared(
        cls, target: Endpoint | SerialPort, rtu: bool, number: int, rate: float | None
    ) -> Iterator[tuple["Link", Unit]]:
        links = _LINKS.setdefault(asyncio.get_running_loop(), {})
        link = links.get(name := str(target))
        if link and link._users and (link.target, link._rtu) != (target, rtu):
            raise NotSentError(f"another device uses {name} with other settings in its url")
        if not link or (link.target, link._rtu) != (target, rtu):
            link = links[name] = cls(target, rtu)
        link._users.append(unit := link._units.setdefault(number, Unit(number)))
        if rate:
            link._spacings.append(1 / rate)
        try:
            yield link, unit
        finally:
            link._users.remove(unit)
            if rate:
                link._loop.call_later(_RATE_LINGERS, link._spacings.remove, 1 / rate)
            if not link._users and link._wire:
                link._wire.close()

    async def reach(self, seconds: float) -> None:
        async with self._turn:
            await self._open(seconds)

    async def ask(
        self, unit: Unit, request: Request, seconds: float, check: Callable[[], None] | None = None
    ) -> bytes:
        """Sends a request once, right after `check`, and gives the data of its reply."""
        ask = self._ask_in_order if self._rtu else self._exchange
        if (unit.misses or 0) < 2 or request.writes or not self._others_live(unit):
            return await ask(unit, request, seconds, check)
        async with self._dead_turn:
            await asyncio.sleep(self._next_dead - self._loop.time())
            self._next_dead = self._loop.time() + SHORT_TURN / DEAD_SHARE
        began = self._loop.time()
        try:
            return await ask(unit, request, seconds, check)
        except RefusedError as error:
            if error.code in UNIT_ABSENT:  # the line behind the gateway was busy all that time
                self._next_dead = began + (self._loop.time() - began) / DEAD_SHARE
            raise

    async def _ask_in_order(
        self, unit: Unit, request: Request, seconds: float, check: Callable[[], None] | None
    ) -> bytes:
        async with unit.turn:
            # A unit that is behind would also carry out a write late, so it must first answer.
            arrears, doubtful = unit.arrears, request.writes
            while arrears.outstanding(self._loop.time()) and (
                doubtful or arrears.could_mislead(request)
            ):
                await self._fence(unit, request, seconds)
                doubtful = False
            return await self._exchange(unit, request, seconds, check)

    async def _fence(self, unit: Unit, before: Request, seconds: float) -> None:
        try:
            await self._exchange(unit, unit.arrears.fence(before), seconds, None)
        except (UnansweredError, GarbledError, RefusedError) as error:
            if isinstance(error, RefusedError) and error.code not in UNIT_ABSENT:
                return
            if before.writes:
                raise NotSentError(f"unit {unit.number} at {self.target} does not answer") from None
            raise

    async def _exchange(
        self, unit: Unit, request: Request, seconds: float, check: Callable[[], None] | None
    ) -> bytes:
        now, travel, gap = self._loop.time, 0.0, 0.0
        if isinstance(self.target, SerialPort):
            travel = (len(request.pdu) + request.size + 6) * self.target.character_time
            # Modbus over Serial Line 1.02, 2.5.1.1.
            gap = max(3.5 * self.target.character_time, 0.00175)
        async with self._turn:
            # Many devices close a connection that is idle.
            wire = self._wire if self._wire and self._wire.open else await self._open(seconds)
            if (pause := max(self._next, wire.heard + gap) - (sent := now())) > 0:
                await asyncio.sleep(pause)
                wire, sent = await self._open(seconds), now()
            if check:
                check()
            short = self._short_turn(unit, request, seconds, sent)
            self._next = sent + max(self._spacings) if self._spacings else sent
            if self._rtu:
                unit.arrears.sent(request, sent + travel + _LATEST_REPLY * seconds)
            reply = wire.send(unit.number, request, seconds + travel)
            try:
                await (asyncio.wait([reply], timeout=short + travel) if short else reply)
            except asyncio.CancelledError:
                reply.cancel()
                self._next = max(self._next, sent + (SHORT_TURN + travel) * self._rtu)
                if request.writes:
                    wire.close()
                raise
        try:
            if isinstance(pdu := await reply, Exception):
                raise pdu
            if self._rtu:
                unit.arrears.answered(request, pdu)
            data = request.data(pdu)
        except (UnansweredError, RefusedError) as error:
            if isinstance(error, RefusedError) and error.code not in UNIT_ABSENT:
                unit.misses = 0
                raise
            if not unit.misses:
                self._wary_until = now() + 2 * seconds
            unit.misses = (unit.misses or 0) + 1
            # The connection itself may be dead, with the request still waiting to be sent.
            lone = not self._others_live(unit) and isinstance(self.target, Endpoint)
            if isinstance(error, UnansweredError) and (request.writes or lone):
                wire.close()
            raise
        except GarbledError:
            if request.writes:
                wire.close()
            raise
        unit.misses, unit.slowest = 0, max(now() - sent - travel, 0.99 * unit.slowest)
        return data

    def _short_turn(self, unit: Unit, request: Request, seconds: float, now: float) -> float | None:
        if len(self._users) == 1 or request.writes or (unit.misses == 0 and now > self._wary_until):
            return None
        if (unit.misses or 0) >= 2 and (now > self._next_patient or not self._others_live(unit)):
            # It may only be slow, so that the others always talk over its reply.
            self._next_patient = now + 2 * seconds / DEAD_SHARE
            return None
        if unit.misses is None:
            self._next_patient = max(self._next_patient, now + 2 * seconds / DEAD_SHARE)
        return max(SHORT_TURN, 3 * unit.slowest)

    def _others_live(self, unit: Unit) -> bool:
        return any(other.misses == 0 and other is not unit for other in self._users)

    async def _open(self, seconds: float) -> Wire:
        if self._wire and self._wire.open:
            return self._wire
        # The units that stood in line behind a failed attempt do not each wait for their own.
        if self._loop.time() - self._failed_open[0] < _RETRY_OPEN:
            raise NotSentError(self._failed_open[1])
        if self._wire:
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await self._wire.closed.wait()  # a serial port stays locked until then
        self._wire, wire = None, Wire(self._rtu)
        try:
            await self.target.open(lambda: wire, seconds)
            if not wire.open:
                raise NotSentError(f"{self.target} closes the connection at once")
        except NotSentError as error:
            self._failed_open = self._loop.time(), str(error)
            raise
        self._wire = wire
        return wire
