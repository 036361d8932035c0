"""Messages as plain data."""

import base64
import json
import math
from collections.abc import Callable, Iterable
from datetime import tzinfo
from functools import cache
from typing import Any

from google.protobuf.descriptor import Descriptor

from lineshaft import _times
from lineshaft import v1 as pb
from lineshaft._samples import ERASED, Block
from lineshaft_console import fields
from lineshaft_console.fields import Field, Kind

Writer = Callable[[Any, tzinfo], Any]

dumps = json.JSONEncoder(ensure_ascii=False, allow_nan=False, separators=(",", ":")).encode


def message(value: Any, zone: tzinfo) -> dict[str, Any]:
    """With every field, so that no reader needs to know a default."""
    return {name: write(value, zone) for name, write in _writers(value.DESCRIPTOR)}


def member(field: Field, parent: Any, zone: tzinfo) -> Any:
    return _member(field)(parent, zone)


def rows(blocks: Iterable[pb.Samples], zone: tzinfo) -> list[dict[str, Any]]:
    when = cache(lambda time: _times.iso(time, zone))
    return [
        {"time": when(s.time_ns), "path": s.path, "value": s.value, "quality": s.quality}
        for block in blocks
        if block.type and block.type != ERASED
        for s in Block.unpack(block).samples()
    ]


@cache
def _writers(descriptor: Descriptor) -> list[tuple[str, Writer]]:
    return [(name, _member(field)) for name, field in fields.of(descriptor).items()]


@cache
def _member(field: Field) -> Writer:
    """From the message that has the field."""
    name = field.proto.name
    if field.kind is Kind.SAMPLES:
        several = field.proto.is_repeated
        return lambda m, zone: rows(getattr(m, name) if several else [getattr(m, name)], zone)
    write = _value(field)
    if field.many:
        return lambda m, zone: [write(each, zone) for each in getattr(m, name)]
    if field.proto.has_presence:
        return lambda m, zone: write(getattr(m, name), zone) if m.HasField(name) else None
    if field.kind is Kind.TIME:
        return lambda m, zone: write(time, zone) if (time := getattr(m, name)) else None
    if field.kind in (Kind.TEXT, Kind.BOOLEAN, Kind.INTEGER):
        return lambda m, _: getattr(m, name)
    return lambda m, zone: write(getattr(m, name), zone)


def _value(field: Field) -> Writer:
    if field.kind is Kind.ENUM:
        names = {number: word for word, number in fields.words(field).items()}
        return lambda value, _: names.get(value)
    if field.kind is Kind.MAP:
        write = _value(field.children["value"])
        return lambda value, zone: {str(key): write(value[key], zone) for key in sorted(value)}
    return _WRITERS.get(field.kind, lambda value, _: value)


def _seconds(length: int, _: tzinfo) -> float:
    return length / _times.SECOND if length % _times.SECOND else length // _times.SECOND


_WRITERS: dict[Kind, Writer] = {
    Kind.MESSAGE: message,
    Kind.TIME: _times.iso,
    Kind.DURATION: _seconds,
    Kind.JSON: lambda text, _: json.loads(text or "null"),
    Kind.BYTES: lambda data, _: base64.b64encode(data).decode(),
    Kind.NUMBER: lambda number, _: number if math.isfinite(number) else None,
}
