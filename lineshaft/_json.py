"""JSON as Lineshaft carries it: exact integers, no NaN, bounded in size and depth."""

import json
from datetime import date
from typing import Any

from lineshaft._errors import InvalidError

MAX_BYTES = 1 << 20
MAX_DEPTH = 64


def dumps(value: Any, what: str) -> str:
    try:
        text = _encode(value)
    except (TypeError, ValueError, RecursionError) as error:
        raise InvalidError(f"{what} cannot be written as JSON: {error}.") from None
    _check(text, value, what)
    return text


def loads(text: str, what: str, limit: int = MAX_BYTES) -> Any:
    """Parses text from outside. Empty text is null."""
    try:
        value = _decode(text or "null")
    except (ValueError, RecursionError) as error:
        raise InvalidError(f"{what} is not valid JSON: {error}.") from None
    _check(text, value, what, limit)
    return value


def within_limit(size: int, what: str, limit: int = MAX_BYTES) -> int:
    if size > limit:
        raise InvalidError(f"{what} takes {size:,} bytes as JSON, and the limit is {limit:,}.")
    return size


def _check(text: str, value: Any, what: str, limit: int = MAX_BYTES) -> None:
    try:
        size = len(text.encode())
        if "\\ud" in text or "\\uD" in text:
            json.dumps(value, ensure_ascii=False, default=_plain).encode()
    except UnicodeEncodeError:
        raise InvalidError(f"{what} holds text that is not valid Unicode.") from None
    within_limit(size, what, limit)
    if text.count("[") + text.count("{") > MAX_DEPTH:
        level = [value]
        for _ in range(MAX_DEPTH + 1):
            level = [
                child
                for parent in level
                if isinstance(parent, dict | list | tuple)
                for child in (parent.values() if isinstance(parent, dict) else parent)
            ]
        if level:
            raise InvalidError(f"{what} is nested more than {MAX_DEPTH} levels deep.")


def _finite(text: str) -> float:
    value = float(text)
    if value - value:
        raise ValueError(f"{text} is not a finite number")
    return value


def _plain(value: Any) -> Any:
    if isinstance(value, date):
        return value.isoformat()
    if hasattr(value, "tolist"):  # numpy's scalars and arrays
        return value.tolist()
    raise TypeError(f"it holds a {type(value).__name__}")


# `json.dumps` and `json.loads` would make these anew for each value.
_encode = json.JSONEncoder(
    allow_nan=False, ensure_ascii=False, separators=(",", ":"), default=_plain
).encode
_decode = json.JSONDecoder(parse_constant=_finite, parse_float=_finite).decode
