"""What a driver is. Scheduling, back-off, quality and buffering are not its business."""

import asyncio
import json
import os
import socket
import struct
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, suppress
from typing import Annotated, Any, Protocol
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, PlainValidator

from lineshaft import _schemas, _times
from lineshaft import v1 as pb
from lineshaft._host import Invocation
from lineshaft._samples import Block
from lineshaft._sections import ONE_OR_MORE, Duration, Section


class LinkError(Exception):
    """The device cannot be reached. From a call, this promises that nothing was sent."""


def _not_too_short(length: int) -> int:
    if length < 10**6:
        raise ValueError("this is at least 1ms.")
    return length


Interval = Annotated[Duration, AfterValidator(_not_too_short)]


class OperationSettings(Section):
    description: str = ""
    inputs: dict[str, Annotated[Any, PlainValidator(_schemas.checked)]] = Field(
        default_factory=dict
    )
    idempotent: bool = False
    interrupts: bool = False


class DeviceSettings(Section):
    """The keys that every device has. A driver adds its own."""

    url: str
    type: str = Field("", max_length=200)
    tags: Annotated[list[str], ONE_OR_MORE] = Field(default_factory=list)
    site: str = ""
    every: Interval = _times.SECOND
    concurrency: int = Field(1, ge=1, le=1000)


class Connection(Protocol):
    async def scan(self, clock: Callable[[], int]) -> list[Block]:
        """A sample for each signal, in the same blocks and order each time."""

    async def call(self, invocation: Invocation) -> Any:
        """Raises OutcomeUnknownError if the request was sent and no answer came."""


class Driver(Protocol):
    """Its module has a `Settings` model, and a `DRIVER` that takes a path and such settings."""

    signals: list[pb.Signal]
    operations: list[pb.Operation]

    def connect(self) -> AbstractAsyncContextManager[Connection]: ...


def describe(name: str, settings: OperationSettings, schema: dict[str, Any]) -> pb.Operation:
    return pb.Operation(
        name=name,
        description=settings.description,
        input_schema_json=json.dumps(schema),
        idempotent=settings.idempotent,
        interrupts=settings.interrupts,
    )


def endpoint(url: str, default_port: int, example: str) -> tuple[str, int]:
    """The host and the port of a URL. The message leaves out the URL, which may hold a secret."""
    try:
        parts = urlsplit(url)
        port = default_port if parts.port is None else parts.port
    except ValueError:
        raise ValueError(f"the port of the url is no number from 1 to 65535: {example}") from None
    if not parts.hostname or not port or parts.query or parts.fragment or " " in url:
        raise ValueError(f"the url needs a host, and nothing after its path: {example}")
    return parts.hostname, port


def discard_on_close(connection: Any, discard: bool = True) -> None:
    """After a plain close the system goes on sending, and a command could arrive much later."""
    with suppress(OSError):  # it has closed already
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", discard, 0))


async def reach(host: str, port: int, seconds: float) -> None:
    """Opens a TCP connection and closes it, or tells why that fails."""
    try:
        async with asyncio.timeout(seconds):
            _, writer = await asyncio.open_connection(host, port)
    except TimeoutError:
        raise LinkError(f"{host}:{port} does not answer") from None
    except socket.gaierror:
        raise LinkError(f'there is no host "{host}"') from None
    except (OSError, UnicodeError) as error:
        cause = os.strerror(code) if (code := getattr(error, "errno", None)) else "no connection"
        raise LinkError(f"cannot connect to {host}:{port}: {cause.lower()}") from None
    writer.close()
