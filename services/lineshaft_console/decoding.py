"""Plain data, from a body or a query, into messages. An error names its place."""

import base64
import re
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import tzinfo
from typing import Any

import numpy as np

from lineshaft import InvalidError, _json, _paths, _query, _samples, _status, _times
from lineshaft import v1 as pb
from lineshaft._errors import shorten, suggest
from lineshaft._model import words
from lineshaft._samples import BOOLEAN, FLOAT, INTEGER, TEXT, Block
from lineshaft_console import cloud_events, fields
from lineshaft_console.fields import Field, Kind

MAX_ROWS = 100_000
ROW_KEYS = ("path", "time", "value", "quality", "type")

#: As nanoseconds, these lie in the first months of 1970: far more likely they are another unit.
_OTHER_UNITS = range(1, 10**16)
_INTEGER = re.compile(r"-?[0-9]{1,20}")
_NUMBER = re.compile(r"-?[0-9]{1,20}(\.[0-9]{1,20})?([eE][-+]?[0-9]{1,2})?")
_TRUTHS = {"true": True, "1": True, "yes": True, "": True, "false": False, "0": False, "no": False}
_TYPES = {word: number for word, number in words(pb.ValueType).items() if word != "erased"}
_SOURCES = pb.EventFilter.DESCRIPTOR.fields_by_name["paths"]


class _Placed(InvalidError):
    def __init__(self, place: str, cause: str) -> None:
        super().__init__(f"{place.lstrip('.')}: {cause}")
        self.place, self.cause = place, cause


@contextmanager
def at(place: str) -> Iterator[None]:
    try:
        yield
    except _Placed as error:
        raise _Placed(place + error.place, error.cause) from None
    except InvalidError as error:
        raise _Placed(place, str(error)) from None


class Decoder:
    """For one request, all of whose relative times mean the same now."""

    def __init__(self, zone: tzinfo) -> None:
        self.zone, self._now = zone, time.time_ns()
        #: One of those times, if it has met any.
        self.relative = ""

    def fill(self, message: Any, data: Any) -> None:
        """Null stands for a field that is left out."""
        known = fields.of(message.DESCRIPTOR)
        if isinstance(message, pb.Event) and cloud_events.is_one(data):
            data = cloud_events.plain(data, known)
        for name, value in _expect(data, dict, "an object").items():
            if name not in known:
                raise InvalidError(f"unknown field {shorten(name)}. {suggest(name[:100], known)}")
            with at(f".{name}"):
                self.assign(message, known[name], value)

    def assign(self, message: Any, field: Field, value: Any) -> None:
        """Where a list belongs, one value stands for a list of one."""
        if value is None:
            return
        target = getattr(message, field.proto.name)
        if field.kind is Kind.SAMPLES:
            target.extend(self._blocks(value if isinstance(value, list) else [value]))
        elif field.kind is Kind.MAP:
            for key, item in _expect(value, dict, "an object").items():
                with at(f".{key[:60]}"):
                    self._entry(target, field.children["value"], key, item)
        elif field.many and isinstance(value, list):
            for index, item in enumerate(value):
                with at(f"[{index}]"):
                    self._append(target, field, item)
        elif field.many:
            self._append(target, field, value)
        elif field.kind is Kind.MESSAGE:
            target.SetInParent()
            self.fill(target, value)
        else:
            setattr(message, field.proto.name, self._scalar(field, value))

    def assign_text(self, message: Any, place: Sequence[Field], text: str) -> None:
        """From the address, where all is text."""
        *way, field = place
        for step in way:
            message = getattr(message, step.proto.name)
        value: Any = text
        if field.kind is Kind.MAP:
            key, equals, item = text.partition("=")
            if not equals:
                raise InvalidError(f"{shorten(text)} is no NAME=VALUE.")
            value = {key: item}
        elif field.kind is Kind.BOOLEAN:
            value = truth(text)
        elif field.kind is Kind.JSON:
            value = _json.loads(text, "it")
        elif field.kind in (Kind.NUMBER, Kind.DURATION) and _NUMBER.fullmatch(text):
            value = float(text)
        elif field.kind is Kind.TIME:
            # In a query, a "+" that was not escaped arrives as a space.
            value = re.sub(r"(?<=:\d\d)([.,]\d+)? (?=\d\d(:?\d\d)?$)", r"\1+", text)
        elif field.kind is Kind.TEXT and re.search("paths?$|signals$", field.name):
            value = "/".join("+" if level == " " else level for level in text.split("/"))
            if value.endswith("/"):
                raise InvalidError(f'{shorten(text)} ends in "/". In an address, "#" is "%23".')
        self.assign(message, field, value)

    def instant(self, value: Any) -> int:
        if isinstance(value, str) and len(value) > 8 and _INTEGER.fullmatch(value):
            value = int(value)
        if type(value) not in (str, int) or (type(value) is int and value in _OTHER_UNITS):
            raise InvalidError(
                f'{shorten(value)} is no time. Write it like "2026-03-09T10:14:33+01:00" or "-2h", '
                "or give nanoseconds since 1970."
            )
        if isinstance(value, str) and not value.strip()[:4].isdigit():
            self.relative = value
        try:
            return _query.moment(value, self.zone, self._now)
        except (OverflowError, ValueError) as error:
            if isinstance(error, InvalidError):
                raise
            raise InvalidError(
                f"{shorten(value)} is not between the years 1701 and 2254."
            ) from None

    def _append(self, target: Any, field: Field, item: Any) -> None:
        if field.kind is Kind.MESSAGE:
            self.fill(target.add(), item)
        else:
            target.append(self._scalar(field, item))

    def _entry(self, target: Any, field: Field, key: str, item: Any) -> None:
        if field.kind is Kind.MESSAGE:
            self.fill(target[key], item)
        else:
            target[key] = self._scalar(field, item)

    def _scalar(self, field: Field, value: Any) -> Any:
        match field.kind:
            case Kind.JSON:
                return _json.dumps(value, "it")
            case Kind.TIME:
                return self.instant(value)
            case Kind.DURATION:
                return _times.duration(value)
            case Kind.INTEGER:
                return _integer(value, field.range)
            case Kind.NUMBER:
                return _number(value)
            case Kind.BOOLEAN:
                return _expect(value, bool, "true or false")
            case Kind.ENUM:
                return _choice(value, fields.words(field))
            case Kind.BYTES:
                try:
                    return base64.b64decode(_expect(value, str, "base64 text"), validate=True)
                except ValueError:
                    raise InvalidError(f"{shorten(value)} is not base64.") from None
        text = _expect(value, str, "text")
        # As in the command and the SDK, a plain path also covers the sources below it.
        return _paths.subtree(text) if field.proto is _SOURCES else text

    def _blocks(self, rows: list[Any]) -> list[pb.Samples]:
        if len(rows) > MAX_ROWS:
            raise InvalidError(f"a request has at most {MAX_ROWS:,} samples. Split it.")
        series: dict[str, list[tuple[int, Any, int, int | None]]] = {}
        for index, row in enumerate(rows):
            with at(f"[{index}]"):
                for name in _expect(row, dict, "an object").keys() - ROW_KEYS:
                    raise InvalidError(
                        f"unknown field {shorten(name)}. {suggest(name[:100], ROW_KEYS)}"
                    )
                if "path" not in row or "value" not in row:
                    raise InvalidError('a sample needs a "path" and a "value".')
                series.setdefault(_paths.path(row["path"]), []).append(self._row(row))
        blocks = (_block(path, *zip(*found, strict=True)) for path, found in series.items())
        return [block.pack() for block in _samples.join(blocks)]

    def _row(self, row: dict[str, Any]) -> tuple[int, Any, int, int | None]:
        value, when, type_ = row["value"], row.get("time"), row.get("type")
        if isinstance(value, list | dict):
            raise InvalidError("a value is a number, true or false, text, or null.")
        status = _choice(row.get("quality") or "good", _status.BY_QUALITY)
        return (
            0 if when is None else self.instant(when),
            value,
            _status.BAD if value is None else status,
            None if type_ is None else _choice(type_, _TYPES),
        )


def truth(text: str) -> bool:
    return bool(_choice(text, _TRUTHS, 'Use "true" or "false".'))


def _block(
    path: str, times: Sequence[int], values: Sequence[Any], status: Sequence[int], types: Any
) -> Block:
    given = [value for value in values if value is not None]
    with at(f" of {path}"):
        type_ = next(filter(None, types), None) or _type_of(given)
        good = {FLOAT: _number, INTEGER: lambda value: _integer(value, range(-(2**63), 2**63))}
        good[BOOLEAN] = lambda value: _expect(value, bool, "true or false")
        good[TEXT] = lambda value: _expect(value, str, "text")
        column = _samples.blank(type_, len(values))
        column[[value is not None for value in values]] = list(map(good[type_], given))
    return Block.of(type_, path, np.array(times, np.int64), column, np.array(status, np.uint32))


def _type_of(values: Sequence[Any]) -> Any:
    """Many programs write 20.0 as 20, so a whole number makes no series of integers."""
    if values and isinstance(values[0], str | bool):
        return TEXT if isinstance(values[0], str) else BOOLEAN
    return INTEGER if any(type(v) is int and abs(v) > 2**53 for v in values) else FLOAT


def _expect(value: Any, kind: type, what: str) -> Any:
    if not isinstance(value, kind):
        raise InvalidError(f"this is {what}, not {_shown(value)}.")
    return value


def _shown(value: Any) -> str:
    names = {dict: "an object", list: "a list", type(None): "null", bool: str(value).lower()}
    return names.get(type(value)) or shorten(value)


def _integer(value: Any, within: range) -> int:
    """Also from text, since some clients cannot hold a 64-bit number."""
    exact = isinstance(value, float) and value.is_integer() and abs(value) <= 2**53
    if not (exact or type(value) is int or (isinstance(value, str) and _INTEGER.fullmatch(value))):
        raise InvalidError(f"this is a whole number, not {_shown(value)}.")
    if int(value) not in within:
        raise InvalidError(f"{shorten(value)} is not between {within[0]} and {within[-1]}.")
    return int(value)


def _number(value: Any) -> float:
    if type(value) not in (int, float) or not abs(value) <= sys.float_info.max:
        raise InvalidError(f"this is a number, not {_shown(value)}.")
    return float(value)


def _choice(value: Any, choices: dict[str, Any], otherwise: str = "") -> Any:
    word = _expect(value, str, "a word").lower().replace("-", "_")
    if word not in choices:
        hint = otherwise or suggest(word[:100], choices)
        raise InvalidError(f"{shorten(value)} is not known here. {hint}")
    return choices[word]
