"""JSON and plain payloads: finding a value or a time in one."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC
from typing import Annotated, Any

from pydantic import PlainValidator

from lineshaft import InvalidError, _json, _times
from lineshaft._errors import shorten

MAX_BYTES = _json.MAX_BYTES
_STEP = re.compile(r"""\[(\d{1,9})\]|\[("(?:[^"\\]|\\.)*")\]|(?:^|\.)([^.\[\]]+)""")
#: A number below one of these counts that many nanoseconds since 1970: s, ms, µs or ns.
_EPOCH_UNITS = ((1e11, 10**9), (1e14, 10**6), (1e17, 10**3), (1e19, 1))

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
        if "".join(step[0] for step in found) != text:
            raise ValueError(f'{shorten(text)} is no field. One looks like "motor.phases[0]".')
        return cls(tuple(json.loads(s[1] or s[2]) if s[3] is None else s[3] for s in found))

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


def parse(payload: str) -> Any:
    """JSON, or else the text. What starts like an object or a list has to be JSON."""
    try:
        # Many devices write NaN for a sensor that has failed, which spoils no other field.
        document = json.loads(payload, parse_constant=lambda _: None)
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
    if isinstance(value, str) and re.fullmatch(r"\d{1,19}(\.\d{1,9})?", value, re.ASCII):
        value = float(value) if "." in value else int(value)
    if isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < 1e19:
        unit = next(unit for below, unit in _EPOCH_UNITS if value < below)
        return value * unit if isinstance(value, int) else round(value * unit / 1000) * 1000
    try:
        if isinstance(value, str) and value[:4].isdigit():
            return _times.instant(value, UTC)
    except InvalidError:
        pass
    raise PayloadError(f"{shorten(value, 40)} is no time")
