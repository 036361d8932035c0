"""The driver for line devices."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from lineshaft import LineshaftError, OutcomeUnknownError, _status, _times
from lineshaft._errors import shorten
from lineshaft.drivers import Driver, Invocation, LinkError
from lineshaft_chassis.changes import Changes
from lineshaft_gateway.line.polls import Poll, addressee, unpolled
from lineshaft_gateway.line.requests import Request, Requests
from lineshaft_gateway.line.settings import Command, LineSettings, place
from lineshaft_gateway.line.wire import SETTLE, Wire
from lineshaft_gateway.lines import Pace, Reader

#: Seconds between two looks at what gives no notice of its change.
_GLANCE = 0.02


class Line(Driver[LineSettings]):
    Settings = LineSettings

    @asynccontextmanager
    async def connect(self) -> AsyncIterator[None]:
        settings, self._loop = self.settings, asyncio.get_running_loop()
        self._place, self._seconds = place(settings.url), settings.timeout / 1e9
        self._polls = [Poll.of(text, settings, self.feed) for text in settings.polls]
        self._reader, self._unpolled = Reader(settings, self.feed), unpolled(settings, self.feed)
        self._requests = Requests(self._reader.search)
        self._turn, self._changes, self._ended = asyncio.Lock(), Changes(), False
        #: By signal, what makes it bad unless a reading comes first.
        self._due: dict[str, asyncio.TimerHandle] = {}
        #: When the last line came, and the polls that have timed out since.
        self._heard: float | None = None
        self._misses = 0
        #: Whether it has printed a reading that nobody asked for.
        self._talkative = False
        self._wire = wire = Wire(self._place, settings.end)
        await self._place.open(lambda: wire, max(self._seconds, 1))
        try:
            yield
        finally:
            wire.close()
            self._ended = True
            self._changes.notify()
            for timer in self._due.values():
                timer.cancel()
            # A serial port stays locked until a thread has closed it.
            with suppress(TimeoutError):
                async with asyncio.timeout(1):
                    await wire.closed.wait()

    async def listen(self) -> None:
        pace = Pace()
        while True:
            data, after = await self._wire.line()
            async with pace:
                self._wire.splitter.complain(self.feed)
                if line := self._reader.decode(data):
                    self._take(line, after)

    async def scan(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(4 * SETTLE):
                await self._wire.settled.wait()
        if not self._wire.open:
            # `listen` ends the link, once it has read the last lines.
            await asyncio.Event().wait()
        for poll in self._polls:
            await self._poll(poll)

    def encode(self, name: str, value: Any) -> bytes:
        send = self.settings.signals[name].send
        assert send
        return self.settings.request(send, {"value": value}, {})

    async def write(self, name: str, value: bytes, invocation: Invocation) -> None:
        await self._command(self.settings.signals[name], value, invocation)

    async def call(self, invocation: Invocation) -> Any:
        operation = self.settings.operations[invocation.member]
        data = self.settings.request(operation.send, invocation.arguments, operation.inputs)
        request = await self._command(operation, data, invocation)
        if not request.answer:
            return None
        found = request.answer.found
        return self._reader.data(found, operation.types) or found.string

    def _take(self, line: str, after: int) -> None:
        self._heard, self._misses = self._loop.time(), 0
        names, happened = self._unpolled.read(line)
        fitting = [poll for poll in self._polls if poll.fits(line)]
        reading = bool(names or fitting)
        if request := self._requests.take(line, after, self._heard, reading and self._talkative):
            self.feed.heard()
            self._changes.notify()
        elif reading:
            self._talkative = True
        elif not happened:
            self._reader.unknown(line)
        if poll := addressee(fitting, request):
            for name in poll.reader.read(line)[0] & self._due.keys():
                self._due.pop(name).cancel()

    async def _poll(self, poll: Poll) -> None:
        wait = _times.describe(self.settings.timeout)
        silent = f"no answer to {shorten(poll.text)} within {wait}"
        # From now, since a long call keeps the poll waiting while the values grow old.
        for name in set(poll.names) - self._due.keys():
            self._due[name] = self._loop.call_later(self._seconds, self._overdue, name, silent)
        request = Request(poll.replies, self.settings.refused, self._seconds, poll.text)
        async with self._own_turn(request):
            if not poll.replies:  # such as a scanner's trigger, which need not find a code
                await self._deliver(poll.data, request)
                return
            await self._exchange(poll.data, request)
        if request.answer and request.answer.refusal:
            for name in poll.names:
                self.feed.fail(name, f"it answers {shorten(request.answer.found.string)}")
        elif not request.answer and (self._heard or 0) < request.sent:
            self._miss(request, f"{self._place} gives {silent}")

    def _miss(self, request: Request, reason: str) -> None:
        """One poll may be garbled, or unknown to the device. A second in a row is silence."""
        self._misses += 1
        never, only = self._heard is None, sum(bool(poll.replies) for poll in self._polls) == 1
        if self._misses < 2 and not (never and only):
            return
        if rest := self._wire.splitter.rest:
            reason += f'. It sent {rest[-40:]!r} without a line end: check "end"'
        # Until then the link is kept, for the sake of late replies.
        if self._heard is None or self._loop.time() - self._heard > request.memory:
            raise LinkError(reason)
        self.feed.present(False, reason)

    def _overdue(self, name: str, why: str) -> None:
        del self._due[name]
        self.feed.fail(name, why, _status.BAD_NO_COMMUNICATION)

    async def _command(self, command: Command, data: bytes, invocation: Invocation) -> Request:
        timeout = command.timeout or self.settings.timeout
        replies = [command.reply] if command.reply else []
        request = Request(replies, command.refused or self.settings.refused, timeout / 1e9)
        if invocation.interrupts:
            invocation.check_deadline()
            await self._exchange(data, request)
        else:
            async with self._own_turn(request, invocation):
                invocation.check_deadline()
                await self._exchange(data, request)
        if (answer := request.answer) and answer.refusal:
            said = f"it answered {shorten(answer.found.string, 200)}"
            if answer.shared:
                raise OutcomeUnknownError(f"{said}, to this request or to another.")
            raise LineshaftError(f"{said}, which is a refusal.")
        if not answer and (replies or request.doubt):
            cause = f"no reply came within {_times.describe(timeout)}"
            if request.doubt:
                cause = "the one reply that came may be the late one to an earlier request"
            raise OutcomeUnknownError(f"the request went to {self._place}, but {cause}.")
        return request

    @asynccontextmanager
    async def _own_turn(
        self, request: Request, invocation: Invocation | None = None
    ) -> AsyncIterator[None]:
        """Waits until no other request is under way, or could take this one's answer."""
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(invocation.time_left() if invocation else None):
                    await self._turn.acquire()
                    if not (
                        self._wire.open and self._requests.in_doubt(request, self._loop.time())
                    ):
                        break
                    self._turn.release()
                    await asyncio.sleep(_GLANCE)
            if invocation:
                invocation.check_deadline()
        try:
            yield
        finally:
            self._turn.release()

    async def _exchange(self, data: bytes, request: Request) -> None:
        """Sends at once. Where only a refusal can come, silence is the answer."""
        if not (request.replies or request.refused):
            await self._deliver(data, request)
            return
        self._wire.send(data)
        request.number, request.sent = self._wire.sent, self._loop.time()
        self._requests.open.append(request)
        try:
            await self._changes.until(lambda: bool(request.answer or self._ended), request.seconds)
        finally:
            if not request.answer and request.replies:
                self._requests.give_up(request)
            elif not request.answer:
                self._requests.open.remove(request)
        if not request.answer:
            # On a system that cannot tell, a request that has timed out may still be under way.
            delivered = self._wire.delivered()
            if delivered is False or (delivered is None and request.replies):
                raise self._broken()

    async def _deliver(self, data: bytes, request: Request) -> None:
        self._wire.send(data)
        end = self._loop.time() + request.seconds
        while self._wire.delivered() is False:
            if not self._wire.open or self._loop.time() > end:
                raise self._broken()
            await asyncio.sleep(_GLANCE)

    def _broken(self) -> LinkError:
        reason = f"{self._place} takes no data" if self._wire.open else self._wire.lost
        self._wire.close()
        return LinkError(reason)
