"""A Python program as a device."""

import asyncio
import os
import signal as signals
import socket
import threading
import time
from collections.abc import Awaitable, Callable, Iterable
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any, Self, TypeVar, overload

from lineshaft import _arrays, _operations, _paths, _samples, _status, _times
from lineshaft import v1 as pb
from lineshaft._backlog import Backlog
from lineshaft._errors import ConflictError, DeniedError, InvalidError, UnavailableError, shorten
from lineshaft._host import Host, Invocation
from lineshaft._link import AsyncLink
from lineshaft._model import new_event, new_id
from lineshaft._retry import Trouble, log
from lineshaft._site import Site

F = TypeVar("F", bound=Callable[..., Any])

_TYPES: dict[type, pb.ValueType] = {
    float: _samples.FLOAT,
    int: _samples.INTEGER,
    bool: _samples.BOOLEAN,
    str: _samples.TEXT,
}
#: Seconds that a stopping device spends on what it has not published yet.
_FLUSH_TIME = 3.0


class Signal:
    """One of a device's values."""

    def __init__(self, device: "Device", description: pb.Signal, kind: type) -> None:
        self._device, self._description, self._kind = device, description, kind
        self.path = f"{device.path}/{description.name}"

    def set(self, value: Any, *, time: _times.Instant = None, quality: str | int = "good") -> None:
        """Publishes a sample in the background, from any thread. None and NaN are bad samples."""
        type_ = self._description.type
        status = _status.BY_QUALITY.get(quality) if isinstance(quality, str) else quality
        if status is None or not 0 <= status < 2**32:
            raise InvalidError('a quality is "good", "uncertain", "bad" or an OPC UA status code.')
        if value is None or value != value:
            value, status = _samples.blank(type_, 1)[0], max(status, _status.BAD)
        elif (given := _arrays.type_of(value, self.path)) != type_ or type_ == _samples.TEXT:
            block = _samples.Block.scan(given, [self.path], 0, [value], _status.GOOD)
            value = _samples.convert(_samples.checked(block), type_).values[0]
        moment = None if time is None else _times.instant(time, None)
        self._device._backlog.add_sample(self.path, type_, moment, value, status)

    def on_write(self, function: F) -> F:
        """Makes the signal writable. The function gets the value, which is then published."""

        async def write(invocation: Invocation) -> None:
            value = self._kind(invocation.arguments["value"])
            await _operations.run(function, invocation, value)
            self.set(value)

        self._device._check_unstarted()
        self._description.writable = True
        self._device._handlers[self._description.name] = write
        return function


class Device:
    """A device with signals and operations, which reconnects by itself.

    `url`, `token` and `data` are as in `lineshaft.connect`. It runs `concurrency` calls at a time.
    """

    def __init__(
        self,
        path: str,
        *,
        type: str = "",
        tags: Iterable[str] = (),
        site: str = "",
        concurrency: int = 1,
        url: str | None = None,
        token: str | None = None,
        data: str | os.PathLike[str] | None = None,
    ) -> None:
        self.path = _paths.path(path)
        self._description = pb.Device(
            path=self.path, type=type, tags=tags, site=site, concurrency=concurrency, online=True
        )
        self._where = url, token, data
        self._names: set[str] = set()
        self._handlers: dict[str, Callable[[Invocation], Awaitable[Any]]] = {}
        self._backlog = Backlog(self.path)
        self._online: Future[None] = Future()
        self._ended: Future[None] | None = None
        self._cancel: Callable[[], object] | None = None

    def signal(
        self, name: str, type: type = float, *, unit: str = "", description: str = ""
    ) -> Signal:
        """Declares a signal of the type float, int, bool or str."""
        if type not in _TYPES:
            raise InvalidError(
                f"{self.path}/{name}: {shorten(type)} is not float, int, bool or str."
            )
        declared = self._description.signals.add(
            name=self._new_member(name), type=_TYPES[type], unit=unit, description=description
        )
        return Signal(self, declared, type)

    @overload
    def operation(self, function: F, /) -> F: ...

    @overload
    def operation(
        self, /, *, name: str | None = None, idempotent: bool = False, interrupts: bool = False
    ) -> Callable[[F], F]: ...

    def operation(
        self,
        function: F | None = None,
        /,
        *,
        name: str | None = None,
        idempotent: bool = False,
        interrupts: bool = False,
    ) -> F | Callable[[F], F]:
        """Declares a function or a coroutine as an operation, with schemas from its annotations.

        An exception fails the call. One that `interrupts` starts at once, beside a running call,
        and cancels those that are queued.
        """

        def declare(function: F) -> F:
            member = self._new_member(name or function.__name__)
            operation = _operations.Operation(function, member, idempotent, interrupts)
            self._description.operations.append(operation.description)
            self._handlers[member] = operation
            return function

        return declare if function is None else declare(function)

    def emit(self, type: str, data: Any = None) -> None:
        """Publishes an event from this device in the background, from any thread."""
        self._backlog.add_event(new_event(type, self.path, data))

    def run(self) -> None:
        """Serves until Ctrl-C, SIGTERM or `stop`."""
        on_main = threading.current_thread() is threading.main_thread()
        before = signals.signal(signals.SIGTERM, signals.default_int_handler) if on_main else None
        try:
            with suppress(KeyboardInterrupt):
                self._launch().result()
        finally:
            self.stop()
            if before is not None:
                signals.signal(signals.SIGTERM, before)

    def start(self, timeout: _times.Duration = 30) -> Self:
        """Serves on a background thread, and returns once the device is online."""
        ended = self._launch()
        wait([ended, self._online], _times.duration(timeout) / 1e9, "FIRST_COMPLETED")
        if ended.done():
            ended.result()
        elif not self._online.done():
            self.stop()
            raise UnavailableError(
                f"{self.path} did not come online in time. Check that the registry is running."
            )
        return self

    def stop(self) -> None:
        """Goes offline. A call that is still running ends `unknown`."""
        if cancel := self._cancel:
            with suppress(RuntimeError):  # its loop has closed already
                cancel()
        if self._ended and not threading.current_thread().name.startswith("lineshaft-"):
            wait([self._ended])

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    async def serve(self) -> None:
        """Serves on the running event loop until cancelled.

        Raises if the token is refused, or if another host keeps the path for itself.
        """
        self._check_unstarted()
        link = AsyncLink(Site.find(*self._where))
        task = asyncio.create_task(self._serve(link))
        self._cancel = lambda: task.get_loop().call_soon_threadsafe(task.cancel)
        try:
            await task
        except asyncio.CancelledError:
            if (own := asyncio.current_task()) and own.cancelling():
                raise
        finally:
            self._cancel = None
            await link.close()

    async def _serve(self, link: AsyncLink) -> None:
        trouble = Trouble(f"{self.path}, looking for the registry")
        while True:
            try:
                identity = (await link.ask(pb.WhoAmIRequest(), pb.WhoAmIResponse)).identity
                break
            except UnavailableError as error:
                await trouble.pause(error)
        if pb.RIGHT_HOST not in identity.rights:
            raise DeniedError(
                f'the token "{identity.name}" has the role {identity.role}, which cannot host '
                'devices. Make one with "lineshaft token create NAME --role device".'
            )
        answers: asyncio.Queue[pb.Claimed] = asyncio.Queue()
        id_ = new_id()
        hello = pb.Hello(host_id=id_, instance=id_, name=f"{socket.gethostname()}:{os.getpid()}")
        host = Host(link, hello, lambda call: self._handlers[call.member](call), answers.put_nowait)
        host.offer(self._description)
        tasks = [asyncio.create_task(host.run(say_goodbye=True))]
        try:
            await self._await_claim(answers, host)
            tasks.append(asyncio.create_task(self._backlog.send(link)))
            if not self._online.done():
                self._online.set_result(None)
            while True:
                await self._await_claim(answers, host)
        finally:
            until = time.monotonic() + _FLUSH_TIME
            while len(tasks) > 1 and self._backlog and time.monotonic() < until:
                await asyncio.sleep(0.01)
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    async def _await_claim(self, answers: asyncio.Queue[pb.Claimed], host: Host) -> None:
        until = None
        while refusals := (await answers.get()).refusals:
            # The holder may be this program's last run, whose lease will lapse.
            if until is None and refusals[0].held:
                log.warning("%s Waiting in case its lease lapses.", refusals[0].reason)
            until = until or time.monotonic() + 1.5 * host.lease
            if not refusals[0].held:
                raise InvalidError(refusals[0].reason)
            if time.monotonic() > until:
                raise ConflictError(refusals[0].reason)

    def _launch(self) -> Future[None]:
        self._check_unstarted()
        ended: Future[None] = Future()
        begun = threading.Event()

        async def main() -> None:
            asyncio.get_running_loop().call_soon(begun.set)
            await self.serve()

        def work() -> None:
            try:
                ended.set_result(asyncio.run(main()))
            except BaseException as error:
                ended.set_exception(error)

        self._ended, self._online = ended, Future()
        threading.Thread(target=work, name="lineshaft-device", daemon=True).start()
        begun.wait()
        return ended

    def _new_member(self, name: str) -> str:
        self._check_unstarted()
        name = _paths.path(f"{self.path}/{name}")[len(self.path) + 1 :]
        if name in self._names:
            raise InvalidError(f"{self.path}/{name} is declared twice.")
        self._names.add(name)
        return name

    def _check_unstarted(self) -> None:
        if self._cancel:
            raise ConflictError(f"{self.path} is running. Declare all its members before that.")
