"""Values as they travel (Part 6, 5.2.2).

Samples are packed here, since asyncua's objects are slow to make and stop at microseconds.
"""

import struct
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.ua import status_codes, ua_binary

from lineshaft import _samples, _status, _times
from lineshaft._errors import (
    DeniedError,
    FullError,
    InvalidError,
    LineshaftError,
    NotFoundError,
    UnauthenticatedError,
    UnavailableError,
)
from lineshaft._samples import Block

Codes = status_codes.StatusCodes
#: The numbers of built-in types, which are also those of their nodes. ANY is BaseDataType.
BOOLEAN, INT32, INT64, DOUBLE, STRING, STATUS_CODE, ANY = 1, 6, 8, 11, 12, 19, 24
KINDS: dict[int, int] = {
    _samples.FLOAT: DOUBLE,
    _samples.INTEGER: INT64,
    _samples.BOOLEAN: BOOLEAN,
    _samples.TEXT: STRING,
}
#: TimestampsToReturn.
SOURCE, SERVER, BOTH, NEITHER = range(4)
#: The time of a reading that has none.
NEVER = -(1 << 63)

_FORMATS = {BOOLEAN: "<B?", INT32: "<Bi", INT64: "<Bq", DOUBLE: "<Bd", STATUS_CODE: "<BI"}
_PACK = {kind: struct.Struct(form).pack for kind, form in _FORMATS.items()}
_TICKS_TO_1970 = 116_444_736_000_000_000
_REFUSALS: dict[type, int] = {
    DeniedError: Codes.BadUserAccessDenied,
    UnauthenticatedError: Codes.BadUserAccessDenied,
    NotFoundError: Codes.BadNodeIdUnknown,
    InvalidError: Codes.BadInvalidArgument,
    UnavailableError: Codes.BadNoCommunication,
    FullError: Codes.BadResourceUnavailable,
}


class StatusError(Exception):
    """Ends a request, or one of its operations, with a status code."""

    def __init__(self, code: int, text: str = "") -> None:
        super().__init__(text)
        self.code = code


class Reading(NamedTuple):
    #: Bytes for ANY: a variant that is already encoded.
    value: Any
    kind: int = ANY
    status: int = _status.GOOD
    time: int = NEVER


def bad(status: int, time: int = NEVER) -> Reading:
    return Reading(None, ANY, status, time)


def constant(variant: ua.Variant) -> Reading:
    return Reading(ua_binary.variant_to_binary(variant))


def readings(block: Block) -> Iterator[Reading]:
    kind = KINDS[block.type]
    columns = block.values.tolist(), block.status.tolist(), block.times.tolist()
    for value, status, time in zip(*columns, strict=True):
        yield Reading(None if status >= _status.BAD else value, kind, status, time)


def encode(reading: Reading, stamps: int, now: int) -> bytes:
    """A DataValue."""
    value, kind, status, time = reading
    mask, body = 2, status.to_bytes(4, "little")
    if value is not None:
        if kind == STRING:
            text = value.encode()
            value = struct.pack("<Bi", STRING, len(text)) + text
        mask, body = 3, (_PACK[kind](kind, value) if kind in _PACK else value) + body
    if time != NEVER and stamps in (SOURCE, BOTH):
        # No picoseconds: asyncua's client looks for them in another place than Part 6 says.
        mask, body = mask | 4, body + (time // 100 + _TICKS_TO_1970).to_bytes(8, "little")
    if stamps in (SERVER, BOTH):
        mask, body = mask | 8, body + (now // 100 + _TICKS_TO_1970).to_bytes(8, "little")
    return mask.to_bytes() + body


def array(items: Sequence[bytes]) -> bytes:
    return len(items).to_bytes(4, "little") + b"".join(items)


def structure(encoding: int, body: Any) -> Any:
    return ua.ExtensionObject(TypeId=node_id(encoding), Body=body)


def node_id(name: Any, namespace: Any = 0) -> ua.NodeId:
    return ua.NodeId(name, namespace)


def status(code: Any) -> ua.StatusCode:
    return ua.StatusCode(code)


def code_of(error: StatusError | LineshaftError) -> int:
    if isinstance(error, StatusError):
        return error.code
    codes = (code for kind, code in _REFUSALS.items() if isinstance(error, kind))
    return next(codes, Codes.BadInvalidState)


def moment(given: datetime | None) -> int | None:
    """None for OPC UA's "not specified", which is its earliest time."""
    if given is None or given <= ua.get_win_epoch():
        return None
    earliest, latest = _times.to_datetime(_times.EARLIEST), _times.to_datetime(_times.LATEST)
    return _times.from_datetime(min(max(given, earliest), latest))


def counted(operations: Any, most: int) -> list[Any]:
    """The operations of a request."""
    if not operations:
        raise StatusError(Codes.BadNothingToDo)
    if len(operations) > most:
        raise StatusError(Codes.BadTooManyOperations)
    return list(operations)


def timestamps(asked: int) -> int:
    if asked not in (SOURCE, SERVER, BOTH, NEITHER):
        raise StatusError(Codes.BadTimestampsToReturnInvalid)
    return int(asked)
