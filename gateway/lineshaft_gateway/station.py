"""One entry of the plant file at work: connecting, scanning on time, and taking calls."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NoReturn

from lineshaft import (
    InvalidError,
    LineshaftError,
    OutcomeUnknownError,
    _paths,
    _retry,
    _schemas,
    _times,
)
from lineshaft._errors import explain, shorten
from lineshaft._host import Host, Invocation, NotStartedError
from lineshaft.drivers import Driver, LinkError, LoginError, NotSentError
from lineshaft_chassis import metrics
from lineshaft_chassis.changes import Changes
from lineshaft_gateway import writes
from lineshaft_gateway.channel import Channel, Surroundings
from lineshaft_gateway.complaints import Complaints
from lineshaft_gateway.configuration import Configured
from lineshaft_gateway.recorder import Recorder

#: For one path with wildcards.
MAX_DEVICES = 10_000
#: The longest pause between two attempts to connect, in seconds.
_LONGEST_PAUSE = 2.0
#: The first and the longest pause after a refused login.
_LOGIN_PAUSES = 5.0, 300.0
#: A link that breaks sooner than this does not shorten the pauses again.
_STEADY = 5.0
_CLOSING_TIME = 5.0


class Station:
    def __init__(
        self, device: Configured, host: Host, recorder: Recorder, taken: Callable[[str], bool]
    ) -> None:
        """`taken` tells whether another station has a device."""
        self.device, self.path, self._taken = device, device.path, taken
        self._around = Surroundings(device, host, recorder, Complaints(), self.child)
        self._feed = Channel(self.path, self._around)
        self._many = _paths.is_pattern(self.path)
        self.channels = {} if self._many else {self.path: self._feed}
        self.children: dict[tuple[str, ...], Channel] = {}
        self._driver: Driver[Any] | None = None
        self._attempting = False
        self._lost: asyncio.Future[BaseException] = asyncio.Future()
        self._link_news, self._told_down = Complaints(), False
        self._writing, self._calls, self._changes = asyncio.Lock(), 0, Changes()
        #: The first attempt to reach the device is over.
        self.tried = asyncio.Event()

    def child(self, levels: Sequence[str]) -> Channel | None:
        if known := self.children.get(levels := tuple(levels)):
            return known
        given = iter(levels)
        path = "/".join(next(given, "") if each == "+" else each for each in self.path.split("/"))
        try:
            if len(self.children) >= MAX_DEVICES:
                raise InvalidError(f"there are {MAX_DEVICES:,} already")
            path = _paths.path(path)
            if path.partition("/")[0] in _paths.RESERVED or path.count("/") > self.path.count("/"):
                raise InvalidError("that cannot be its path")
        except InvalidError as error:
            self._feed.warn(f"the device {shorten(path)} is left out: {error}")
            return None
        if path in self.channels or self._taken(path):
            return self.channels.get(path)
        channel = Channel(path, self._around, silent=True)
        self.children[levels] = self.channels[path] = channel
        if self._attempting:
            if gap := self._around.recorder.gap:
                channel.mark_gap(gap)
            channel.begin()
            if self._driver:
                channel.link_up()
        return channel

    def disown(self, path: str) -> None:
        """A device that a wildcard has made gets an entry of its own."""
        if channel := self.channels.pop(path, None):
            channel.close()
            self.children = {
                key: each for key, each in self.children.items() if each is not channel
            }

    def set_owned(self, path: str, owned: bool) -> None:
        """A device that belongs to another gateway is left alone."""
        if self.channels[path].owned != owned:
            self.channels[path].owned = owned
            self._changes.notify()
            if not owned and not self._many:
                self._drop(LinkError("it belongs to another host"))

    async def run(self) -> NoReturn:
        loop, pauses = asyncio.get_running_loop(), _retry.pauses(_LONGEST_PAUSE)
        barred = 0.0
        while True:
            await self._changes.until(lambda: self._feed.owned)
            self._lost, began = loop.create_future(), loop.time()
            try:
                await self._session()
            except asyncio.CancelledError:
                _heed_cancellation()
                self._drop(LinkError("its driver gave up"))
            except Exception as error:
                self._drop(error)
            _heed_cancellation()
            if loop.time() - began > _STEADY:
                pauses = _retry.pauses(_LONGEST_PAUSE)
            first, longest = _LOGIN_PAUSES
            refused = self._lost.done() and isinstance(self._lost.result(), LoginError)
            barred = min(2 * barred or first, longest) if refused else 0.0
            await asyncio.sleep(barred or next(pauses))

    def close(self) -> None:
        """It records nothing more, and takes no more calls."""
        self._driver, self._attempting = None, False
        for channel in (self._feed, *self.children.values()):
            channel.close()
        if not self._lost.done():
            self._lost.set_result(LinkError("it was closed"))

    async def idle(self, seconds: float) -> None:
        await self._changes.until(lambda: not self._calls, seconds)

    async def call(self, invocation: Invocation) -> Any:
        channel = self.channels[invocation.device]
        if (driver := self._driver) is None or not channel.online:
            raise NotStartedError(f"{channel.path} is offline")
        self._calls += 1
        try:
            return await self._carry_out(driver, channel, invocation)
        except (LineshaftError, NotStartedError):
            raise
        except Exception as error:
            if isinstance(error, LinkError) and driver is self._driver:
                self._drop(error)
            if isinstance(error, NotSentError):
                raise NotStartedError(str(error)) from None
            raise OutcomeUnknownError(
                f"{reason_of(error).rstrip('.')}. The call may or may not have run."
            ) from None
        finally:
            self._calls -= 1
            self._changes.notify()

    async def _carry_out(self, driver: Driver[Any], channel: Channel, call: Invocation) -> Any:
        if operation := channel.operations.get(call.member):
            call.arguments.update(_schemas.defaults(operation.inputs) | call.arguments)
            if not isinstance(operation, writes.Operation):
                return await driver.call(call)
            values = operation.values(call.arguments)
        elif (point := channel.points.get(call.member)) and point.conversion.settings.writable:
            values = {call.member: call.arguments.get("value")}
        else:
            raise InvalidError(f"{channel.path}/{call.member} can no longer be called or written.")
        encoded = writes.encode(driver, channel.points, values)
        # A stop waits for an operation's last write, which would otherwise undo it.
        async with self._writing:
            if driver is not self._driver:
                raise NotStartedError(f"{channel.path} is offline")
            call.check_deadline()
            return await writes.send(driver, encoded, call)

    async def _session(self) -> None:
        self._attempting = True
        for channel in (self._feed, *self.children.values()):
            channel.begin()
        driver = self.device.driver(self.path, self.device.settings, self._feed)
        async with driver.connect():
            _heed_cancellation()
            work = [self._scan(driver), driver.listen(), self._watch_silence()]
            tasks = [asyncio.create_task(each) for each in work]
            try:
                waited: list[asyncio.Future[Any]] = [*tasks, self._lost]
                await asyncio.wait(waited, return_when=asyncio.FIRST_COMPLETED)
                # Before closing, which may take a dead peer's whole timeout.
                for task in tasks:
                    if task.done():
                        error = None if task.cancelled() else task.exception()
                        self._drop(error or LinkError("the link has ended"))
            finally:
                await end(tasks)

    async def _scan(self, driver: Driver[Any]) -> None:
        loop, every = asyncio.get_running_loop(), self.device.settings.every / 1e9
        await driver.scan()
        _heed_cancellation()
        if self._lost.done():
            return
        self._driver = driver
        for channel in self.channels.values():
            channel.link_up()
        if self._told_down:
            self._told_down = False
            self._link_news.say(f"{self.path}: working again", logging.INFO)
        self.tried.set()
        if type(driver).scan is Driver.scan:
            await asyncio.Event().wait()
        # All devices keep to one grid, so that their samples share batches.
        turn = loop.time() // every + 1
        while True:
            await asyncio.sleep(turn * every - loop.time())
            await driver.scan()
            _heed_cancellation()
            # A late scan still runs, but one whose whole turn has passed is not made up for.
            turn, missed = turn + 1, int(loop.time() // every - turn - 1)
            if missed > 0:
                turn += missed
                metrics.MISSED_SCANS.inc(missed)
                rate = getattr(self.device.settings, "max_rate", None)
                higher = f'a "max_rate" above {rate:g}, ' if rate else ""
                self._feed.warn(
                    f"it misses scans at {_times.describe(self.device.settings.every)}. "
                    f'Give it a longer "every", {higher}or fewer signals'
                )

    async def _watch_silence(self) -> None:
        if not (limit := self.device.settings.silence):
            await asyncio.Event().wait()
        while limit:
            await asyncio.sleep(min(limit / 4e9, 1.0))
            for channel in self.channels.values():
                channel.check_silence(limit)

    def _drop(self, error: BaseException) -> None:
        """A driver's own fault costs its device's link, and never the gateway."""
        if self._lost.done():
            return
        self._lost.set_result(error)
        _retry.log.debug("%s: the link ended", self.path, exc_info=error)
        self._driver, self._attempting, reason = None, False, reason_of(error)
        for channel in self.channels.values():
            channel.link_down(reason)
        self.tried.set()
        if self._feed.owned and not self._told_down:
            self._told_down = self._link_news.say(
                f"{self.path}: {reason.rstrip('.')}. Trying again"
            )


async def end(tasks: Sequence[asyncio.Task[Any]]) -> None:
    """Cancels them, and again where a driver's library swallows that."""
    while running := [task for task in tasks if task.cancel()]:
        await asyncio.wait(running, timeout=_CLOSING_TIME)
    for task in tasks:
        with suppress(asyncio.CancelledError):
            task.exception()


def reason_of(error: BaseException) -> str:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    text = str(error) if isinstance(error, LinkError) else explain(error).removesuffix(": ")
    # Without a reason the device would count as online.
    return text.encode(errors="replace").decode() or "the link has ended"


def _heed_cancellation() -> None:
    """A driver's library may swallow it, as `asyncio.wait_for` does in Python 3.11."""
    if _retry.is_cancelled():
        raise asyncio.CancelledError
