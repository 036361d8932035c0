"""What the SDK hands to its users."""

import json
import os
import time
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from typing import Any, Self

from lineshaft import _json, _paths, _status, _times
from lineshaft import v1 as pb

#: A sample in every table and listing.
SAMPLE_COLUMNS = ("time", "path", "value", "quality")


def new_id() -> str:
    """Unique, and roughly in order of time, which keeps an index over ids compact."""
    return f"{time.time_ns() // 10**6:012x}{os.urandom(10).hex()}"


def new_event(
    type: str, source: str, data: Any = None, actor: str = "", at: int = 0, depth: int = 0
) -> pb.Event:
    return pb.Event(
        id=new_id(),
        type=_paths.event_type(type),
        source=_paths.path(source),
        time=at or time.time_ns(),
        data_json=_json.dumps(data, f"the data of {type}"),
        actor=actor,
        depth=depth,
    )


@cache
def word(enum: Any, value: int) -> str:
    """CALL_STATE_QUEUED is "queued"."""
    return str(enum.Name(value)).split("_", 2)[2].lower()


def words(enum: Any) -> dict[str, Any]:
    """The values of an enumeration by their words, without the unspecified one."""
    return {word(enum, value): value for value in enum.values() if value}


@dataclass(frozen=True, slots=True)
class Sample:
    """One reading. A bad sample has the value None."""

    path: str
    time_ns: int
    value: float | int | bool | str | None
    #: The OPC UA status code.
    status: int

    @property
    def time(self) -> datetime:
        return _times.to_datetime(self.time_ns)

    @property
    def quality(self) -> str:
        """One of "good", "uncertain" and "bad"."""
        return _status.quality(self.status)


@dataclass(frozen=True, slots=True)
class Event:
    """Something that happened at the path `source`, caused by `actor`."""

    id: str
    type: str
    source: str
    time_ns: int
    data: Any
    actor: str
    #: What acknowledges it, where it came from a pull point.
    receipt: str = ""

    @property
    def time(self) -> datetime:
        return _times.to_datetime(self.time_ns)

    @classmethod
    def _unpack(cls, event: pb.Event, receipt: str = "") -> Self:
        data = json.loads(event.data_json or "null")
        return cls(event.id, event.type, event.source, event.time, data, event.actor, receipt)


@dataclass(frozen=True, slots=True)
class SignalInfo:
    name: str
    #: "float", "integer", "boolean" or "text".
    type: str
    unit: str
    writable: bool
    description: str
    #: The texts that an enumeration can have. Empty for any other signal.
    choices: list[str]


@dataclass(frozen=True, slots=True)
class OperationInfo:
    name: str
    description: str
    #: JSON Schemas of the arguments and of the result.
    input: dict[str, Any]
    output: dict[str, Any]
    idempotent: bool
    interrupts: bool


@dataclass(frozen=True, slots=True)
class DeviceInfo:
    """A device as the registry knows it."""

    path: str
    type: str
    #: The types that its type extends, nearest first.
    supertypes: list[str]
    tags: list[str]
    site: str
    #: "online", "offline" or "retired".
    state: str
    online: bool
    #: Why it is offline.
    reason: str
    #: When its state last changed.
    since: datetime
    host: str
    signals: list[SignalInfo]
    operations: list[OperationInfo]
    #: The `host:port` at which it serves calls itself, if it does.
    address: str
    #: The path that its host still uses for it after a rename.
    alias: str

    @classmethod
    def _unpack(cls, device: pb.Device) -> Self:
        signals = [
            SignalInfo(
                s.name,
                word(pb.ValueType, s.type),
                s.unit,
                s.writable,
                s.description,
                list(s.choices),
            )
            for s in device.signals
        ]
        operations = [
            OperationInfo(
                o.name,
                o.description,
                json.loads(o.input_schema_json or "{}"),
                json.loads(o.output_schema_json or "{}"),
                o.idempotent,
                o.interrupts,
            )
            for o in device.operations
        ]
        return cls(
            device.path,
            device.type,
            list(device.supertypes),
            list(device.tags),
            device.site,
            word(pb.DeviceState, device.state),
            device.online,
            device.reason,
            _times.to_datetime(device.since),
            device.host,
            signals,
            operations,
            device.address,
            device.alias,
        )
