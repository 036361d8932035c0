"""Checking what a person has filled in."""

import json
from typing import Any

from lineshaft import InvalidError, _json, _schemas

MAX_BYTES = 64 << 10


def filled(what: str, fields: dict[str, Any], given: Any) -> dict[str, Any]:
    """With the defaults of what is left out."""
    try:
        _schemas.check_arguments(what, json.dumps(_schemas.arguments(fields)), given)
    except InvalidError as error:
        text = str(error).replace('argument "', 'field "', 1)
        raise InvalidError(text.replace(": the arguments", ": the fields", 1)) from None
    values = _schemas.defaults(fields) | given
    if len(_json.dumps(values, what).encode()) > MAX_BYTES:
        raise InvalidError(f"{what}: the values take more than {MAX_BYTES >> 10} kB.")
    return {name: values[name] for name in fields}


def asked_for(fields: dict[str, Any], values: Any) -> dict[str, Any]:
    return {k: v for k, v in values.items() if k in fields} if isinstance(values, dict) else {}


def line(text: str, what: str, limit: int) -> str:
    if len(text) > limit:
        raise InvalidError(f"{what} has at most {limit:,} characters.")
    return text.strip()
