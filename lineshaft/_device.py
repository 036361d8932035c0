"""A Python program as a device."""

import asyncio
import inspect
import os
import signal as signals
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, Self, TypeVar, overload

from lineshaft import _arrays, _operations, _paths, _samples, _status, _times
from lineshaft import v1 as pb
from lineshaft._backlog import Backlog
from lineshaft._errors import ConflictError, InvalidError, UnavailableError, shorten
from lineshaft._host import Invocation
from lineshaft._link import BlockingLink
from lineshaft._model import new_event
from lineshaft._presence import PATIENCE, Declared, Presence, wait_out
from lineshaft._reactions import Reaction
from lineshaft._site import Site, is_loopback, split

if TYPE_CHECKING:
    from lineshaft import Plant, aio

F = TypeVar("F", bound=Callable[..., Any])

_TYPES: dict[type, pb.ValueType] = {
    float: _samples.FLOAT,
    int: _samples.INTEGER,
    bool: _samples.BOOLEAN,
    str: _samples.TEXT,
}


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
        declared = self._device._declared
        moment = declared.backlog.add_sample(self.path, type_, moment, value, status)
        declared.latest[self._description.name] = moment, value, status

    def on_write(self, function: F) -> F:
        """Makes the signal writable. The function gets the value, which is then published."""

        async def write(invocation: Invocation) -> None:
            value = self._kind(invocation.arguments["value"])
            await _operations.run(function, invocation, value)
            self.set(value)

        self._device._check_unstarted()
        self._description.writable = True
        self._device._declared.handlers[self._description.name] = write
        return function


class Device:
    """A device with signals and operations, which reconnects by itself.

    `url`, `token` and `data` are as in `lineshaft.connect`. It runs `concurrency` calls at a time.
    With `listen`, an address such as "127.0.0.1" or "0.0.0.0:7500", it also serves gRPC there and
    announces itself; if it then has no token, it waits for approval.
    """

    def __init__(
        self,
        path: str,
        *,
        type: str = "",
        extends: str = "",
        tags: Iterable[str] = (),
        site: str = "",
        concurrency: int = 1,
        listen: str | None = None,
        insecure: bool = False,
        url: str | None = None,
        token: str | None = None,
        data: str | os.PathLike[str] | None = None,
    ) -> None:
        self.path = _paths.path(path)
        if not isinstance(concurrency, int) or concurrency < 1:
            raise InvalidError(f"{self.path}: concurrency is a whole number of at least 1.")
        tags = [tags] if isinstance(tags, str) else tags
        self._description = pb.Device(
            path=self.path, type=type, tags=tags, site=site, concurrency=concurrency, online=True
        )
        if extends and not type:
            raise InvalidError(f'{self.path} needs a type, to extend "{extends}".')
        place = None if listen is None else _place(listen, insecure)
        self._declared = Declared(self._description, extends, place, Backlog(self.path))
        self._presence: Presence | None = None
        self._plant: Plant | None = None
        self._where = url, token, data
        self._names: set[str] = set()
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
            self._declared.handlers[member] = operation
            return function

        return declare if function is None else declare(function)

    def on(
        self, *types: str, source: str = "#", max_age: _times.Duration = "1m"
    ) -> Callable[[F], F]:
        """Gives a function or a coroutine each event of these types, such as "order.*", in order.

        It gets the events from the device's start on, but none that is older than `max_age`.
        """
        self._check_unstarted()
        if not all(isinstance(each, str) for each in types):
            raise InvalidError('name the types of events, as in @device.on("order.placed").')
        reaction = Reaction(self.path, types, source, max_age)

        def declare(function: F) -> F:
            try:
                inspect.signature(function).bind(None)
            except TypeError:
                raise InvalidError(
                    f"{self.path}: a handler takes one argument, the event."
                ) from None
            except ValueError:
                pass  # a built-in one may not tell
            reaction.function = function
            self._declared.reactions.append(reaction)
            return function

        return declare

    @property
    def plant(self) -> "Plant":
        """A client with the device's own token, to call services from a function."""
        from lineshaft import _blocking, _plant

        site = self._running().link.site
        if self._plant is None or self._plant._twin._link.site != site:
            self._plant = _blocking.Plant(_plant.Plant(BlockingLink(site, PATIENCE)))
        return self._plant

    @property
    def async_plant(self) -> "aio.Plant":
        """As `plant`, for the device's coroutines."""
        return self._running().plant

    @property
    def address(self) -> str:
        """The `host:port` at which it serves gRPC, once it is online."""
        return self._description.address

    def emit(self, type: str, data: Any = None) -> None:
        """Publishes an event from this device in the background, from any thread."""
        self._declared.backlog.add_event(new_event(type, self.path, data))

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
        seconds = _times.duration(timeout) / 1e9
        ended = self._launch()
        wait([ended, self._online], seconds, "FIRST_COMPLETED")
        if ended.done():
            ended.result()
        elif not self._online.done():
            needs = (
                "the registry and the broker are" if self._declared.reactions else "the registry is"
            )
            advice = f"Check that {needs} running."
            if id_ := self._presence and self._presence.waiting_as:
                advice = f'It has no token, and waits for "lineshaft device approve {id_}".'
            self.stop()
            raise UnavailableError(f"{self.path} did not come online in time. {advice}")
        return self

    def stop(self) -> None:
        """Goes offline, and starts no more calls.

        One that is still running ends `unknown`: a coroutine is cancelled, and a function runs on.
        """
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
        presence = Presence(self._declared, Site.find(*self._where), self._came_online)
        self._presence = presence
        self._cancel = partial(asyncio.get_running_loop().call_soon_threadsafe, presence.leave)
        try:
            await wait_out(presence.task, presence.leave)
        finally:
            self._cancel = self._presence = None
            plant, self._plant = self._plant, None
            if plant:
                plant.close()

    def _came_online(self) -> None:
        if not self._online.done():
            self._online.set_result(None)

    def _running(self) -> Presence:
        if not (presence := self._presence) or presence.waiting_as:
            raise ConflictError(f"{self.path} is not online. Use its client once it has started.")
        return presence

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


def _place(listen: str, insecure: bool) -> tuple[str, int]:
    found = split("[::]" if listen == "::" else listen, 0) if isinstance(listen, str) else None
    if found is None:
        raise InvalidError(
            f'listen={shorten(listen)} is no address. Write "127.0.0.1" or "0.0.0.0:7500".'
        )
    if not is_loopback(found[0]) and not insecure:
        raise InvalidError(
            f'listen="{listen}" lies beyond loopback, where tokens and data would travel '
            "unencrypted. Add insecure=True if that network is trusted."
        )
    return found
