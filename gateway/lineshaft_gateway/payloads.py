"""JSON and plain payloads: finding a value or a time in one."""

import json
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC
from decimal import Decimal
from typing import Annotated, Any

from pydantic import PlainValidator

from lineshaft import InvalidError, _json, _times
from lineshaft._errors import shorten

MAX_BYTES = _json.MAX_BYTES
_STEP = re.compile(r"""\[(\d{1,9})\]|\[("(?:[^"\\]|\\.)*")\]|(?:^|\.)([^.\[\]]+)""", re.ASCII)
#: A number below one of these counts that many nanoseconds since 1970: s, ms, µs or ns.
_EPOCH_UNITS = ((10**11, 10**9), (10**14, 10**6), (10**17, 10**3))

Steps = tuple[str | int, ...]


class PayloadError(Exception):
    """It costs one reading."""


@dataclass(frozen=True)
class Selector:
    """A place in a JSON document, written `motor.temperatures[0]` or `["a.b"]`."""

    steps: Steps = ()

    def __str__(self) -> str:
        return "".join(
            f".{step}"
            if isinstance(step, str) and re.fullmatch(r"[^.\[\]$]+", step)
            else f"[{json.dumps(step, ensure_ascii=False)}]"
            for step in self.steps
        ).removeprefix(".")

    @classmethod
    def of(cls, given: Any) -> "Selector":
        text = re.sub(r"^\$(\.|(?=\[)|$)", "", str(given))
        found = list(_STEP.finditer(text))
        if "".join(step[0] for step in found) == text and not isinstance(given, dict):
            with suppress(ValueError):
                return cls(tuple(int(s[1]) if s[1] else s[3] or json.loads(s[2]) for s in found))
        raise ValueError(f'{shorten(text)} is no field. One looks like "motor.phases[0]".')

    def pick(self, document: Any) -> Any:
        for step in self.steps:
            if isinstance(step, str):
                there = isinstance(document, dict) and step in document
            else:
                there = isinstance(document, list) and step < len(document)
            if not there:
                raise PayloadError(f'the payload has no field "{self}"')
            document = document[step]
        return document


#: In a driver's settings.
FieldName = Annotated[Selector, PlainValidator(Selector.of)]


def text(payload: bytes | bytearray) -> str:
    if len(payload) > MAX_BYTES:
        raise PayloadError(f"the payload is larger than {MAX_BYTES >> 20} MB")
    try:
        # Devices that are written in C often send the zero that ends their string.
        return payload.decode("utf-8-sig").rstrip("\0")
    except UnicodeDecodeError:
        raise PayloadError(f"the payload {shorten(bytes(payload[:40]))} is not UTF-8") from None


def _finite(number: str) -> float | None:
    return value if math.isfinite(value := float(number)) else None


# Many devices write NaN for a sensor that has failed, which spoils no other field. Nor does a tab
# that was left unescaped in a text.
_decoder = json.JSONDecoder(parse_constant=_finite, parse_float=_finite, strict=False)


def parse(payload: str) -> Any:
    """JSON, or else the text. What starts like an object or a list has to be JSON."""
    try:
        document = _decoder.decode(payload)
    except (ValueError, RecursionError):
        if payload.lstrip().startswith(("{", "[")):
            raise PayloadError(f"the payload {shorten(payload, 40)} is not valid JSON") from None
        return payload.strip()
    return document


def leaves(document: Any, steps: Steps = ()) -> Iterator[tuple[Steps, Any]]:
    """Each number, truth value, text and null with its place, down to 8 levels."""
    if not isinstance(document, dict | list):
        yield steps, document
    elif len(steps) < 8:
        for step, child in document.items() if isinstance(document, dict) else enumerate(document):
            yield from leaves(child, (*steps, step))


def moment(value: Any) -> int:
    """ISO 8601, in UTC unless it has an offset; or s, ms, µs or ns since 1970, by its size."""
    digits = isinstance(value, str) and re.fullmatch(r"\d{1,19}(\.\d{1,9})?", value, re.ASCII)
    if digits or (type(value) in (int, float) and 0 <= value < 1e19):
        number = Decimal(str(value))
        found = int(number * next((unit for below, unit in _EPOCH_UNITS if number < below), 1))
        if found <= _times.LATEST:
            return found
        raise PayloadError(f"{shorten(value, 40)} is no time")
    try:
        if isinstance(value, str) and value[:4].isdigit():
            return _times.instant(value, UTC)
    except InvalidError:
        pass
    raise PayloadError(f"{shorten(value, 40)} is no time")
