"""A driver, and the gateway as a driver sees it."""

import asyncio
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from typing import Any, ClassVar, Generic, Protocol, TypeVar

from lineshaft import _status
from lineshaft._errors import InvalidError
from lineshaft._host import Invocation
from lineshaft.drivers._settings import DeviceSettings, OperationSettings, SignalSettings

S = TypeVar("S", bound=DeviceSettings)


class LinkError(Exception):
    """The device cannot be reached. Its values go bad, and a call that raises this is `unknown`."""


class NotSentError(LinkError):
    """As LinkError, with the promise that nothing has reached the device, so a call may wait."""


class LoginError(NotSentError):
    """From `connect`: the credentials are refused. Attempts become rare, to lock no account."""


class Group(Protocol):
    def set(self, values: Any, status: Any = _status.GOOD) -> None:
        """A numpy array with a raw number for each signal, and one status code or an array."""


class Feed(Protocol):
    """Where a driver puts what it hears. No method blocks or raises over a device's data."""

    def set(
        self,
        name: str,
        value: Any,
        *,
        time: int | None = None,
        status: int = _status.GOOD,
        old: bool = False,
    ) -> None:
        """A raw reading, with the source's time in nanoseconds and an OPC UA status code.

        Text such as "21.5" or "on" is read as the signal's type. None, or a value that does not
        fit, is a bad sample. `old` marks a stored value of any age: it is no sign of life, fires
        no trigger, and is uncertain unless it has a time.
        """

    def fail(self, name: str, why: str, status: int = _status.BAD_DEVICE_FAILURE) -> None:
        """One signal could not be read. It is bad until its next reading."""

    def group(self, names: Sequence[str]) -> Group:
        """For many numbers of one raw type at a time. Make it once, and keep it."""

    def emit(self, type: str, data: Any = None, *, time: int | None = None) -> None:
        """An event from this device."""

    def warn(self, message: str) -> None:
        """A line for the log, which the gateway keeps from flooding."""

    def declare(
        self,
        signals: Mapping[str, SignalSettings],
        operations: Mapping[str, OperationSettings] | None = None,
    ) -> None:
        """Adds members that only the device could tell of, or replaces those of the same name."""

    def heard(self) -> None:
        """A sign of life, for `stale_after`. Each reading and event is one too."""

    def present(self, online: bool, reason: str = "") -> None:
        """The device has left or returned, while the link holds. A reading brings it back too."""

    def device(self, *levels: str) -> "Feed | None":
        """Where the path in the plant file has `+` levels: the device with these in their place.

        It is made on first use, with the members of the settings. None if it cannot be.
        """


class Driver(Generic[S]):
    """One connection to one device. The gateway makes a new one for each attempt.

    An exception from `connect`, `scan` or `listen` ends the link. From `write` or `call`, a
    LineshaftError fails the call, NotSentError gives it back, and any other leaves it `unknown`.
    """

    #: The model of a device's keys in the plant file.
    Settings: ClassVar[type[DeviceSettings]] = DeviceSettings
    #: Whether a `+` in a device's path stands for many devices.
    wildcards: ClassVar[bool] = False

    def __init__(self, path: str, settings: S, feed: Feed) -> None:
        self.path, self.settings, self.feed = path, settings, feed

    @asynccontextmanager
    async def connect(self) -> AsyncIterator[None]:
        """Opens the link, yields, and closes it."""
        yield

    async def scan(self) -> None:
        """Polls, or checks that the link is alive. The device is online after the first."""

    async def listen(self) -> None:
        """Runs beside the scans for as long as the link holds."""
        await asyncio.Event().wait()

    def encode(self, name: str, value: Any) -> Any:
        """A raw value as `write` wants it. All of a call's are encoded before any is written."""
        return value

    async def write(self, name: str, value: Any, invocation: Invocation) -> None:
        """Sends it once, after `invocation.check_deadline()`."""
        raise InvalidError("its driver cannot write")

    async def call(self, invocation: Invocation) -> Any:
        """Runs the operation `invocation.member` once, after `invocation.check_deadline()`."""
        raise InvalidError("its driver has no operations")

    async def discover(self, seconds: float) -> dict[str, dict[str, Any]]:
        """Devices as a plant file would hold them, by path. It is called instead of `connect`."""
        raise InvalidError("devices of this kind cannot tell what they have.")
