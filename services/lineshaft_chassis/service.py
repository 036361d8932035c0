"""What a service is given, and what it gives back."""

import socket
from collections.abc import Awaitable, Callable, Coroutine, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lineshaft._access import Identify
from lineshaft._link import AsyncLink
from lineshaft._site import EVERYWHERE, is_loopback, join, listen
from lineshaft_definitions.plant import Plant

Task = Callable[[], Coroutine[Any, Any, object]]
#: Puts a checked change into effect, and gives the names of what it touched, by kind of change.
Apply = Callable[[], Awaitable[Mapping[str, list[str]]]]
#: Checks a changed plant file, on another thread and with no effect. Raises FileError.
Prepare = Callable[[Plant], Apply]


@dataclass
class Node:
    """The process in which some services run."""

    services: Sequence[str]
    plant: Plant
    folder: Path
    host: str = "127.0.0.1"
    #: 0 until a free one has been picked.
    port: int = 0
    http_port: int = 0
    #: All have started, and are not stopping.
    ready: bool = False

    @property
    def everywhere(self) -> bool:
        return self.host in EVERYWHERE

    @property
    def on_loopback(self) -> bool:
        return is_loopback(self.host)

    @property
    def multicast(self) -> str:
        """The interface on which it looks for others with zeroconf. Empty for none."""
        setting = self.plant.settings.discovery
        return {"": self.host, "all": EVERYWHERE[0], "off": ""}.get(setting, setting)

    def address(self, port: int) -> str:
        """As a client on this machine reaches it."""
        return join("127.0.0.1" if self.everywhere else self.host, port)

    def listen(self, port: int, flag: str) -> socket.socket:
        return listen(self.host, port, flag)


@dataclass(frozen=True)
class Service:
    #: By the name of the proto service.
    servicers: Mapping[str, object] = field(default_factory=dict)
    #: Each runs until the process stops. If one raises, the process stops.
    tasks: Sequence[Task] = ()
    #: Each returns once the service has found another that it works with.
    ready: Sequence[Callable[[], Awaitable[object]]] = ()
    #: The registry's own way of checking tokens.
    identify: Identify | None = None
    prepare: Prepare | None = None


#: Each service's package has one, as `service.open_service`.
Opener = Callable[[Node, AsyncLink], AbstractAsyncContextManager[Service]]
