"""Between OPC UA's built-in types (Part 6, 5.1.2) and the values of signals and calls."""

import dataclasses
import json
import math
import re
from base64 import b64decode, b64encode
from datetime import datetime
from typing import Any
from uuid import UUID

import numpy as np
from asyncua import ua
from asyncua.ua import VariantType as Kind

from lineshaft import InvalidError
from lineshaft._errors import shorten

_MAX_FLOAT = float(np.finfo(np.float32).max)
INTEGERS = {
    Kind.SByte: (-(2**7), 2**7 - 1),
    Kind.Byte: (0, 2**8 - 1),
    Kind.Int16: (-(2**15), 2**15 - 1),
    Kind.UInt16: (0, 2**16 - 1),
    Kind.Int32: (-(2**31), 2**31 - 1),
    Kind.UInt32: (0, 2**32 - 1),
    Kind.Int64: (-(2**63), 2**63 - 1),
    Kind.UInt64: (0, 2**64 - 1),
}
_FLOATS = {Kind.Float: (-_MAX_FLOAT, _MAX_FLOAT), Kind.Double: (-1e308, 1e308)}
LIMITS: dict[Kind, tuple[float, float]] = {**INTEGERS, **_FLOATS}


def _moment(text: str) -> datetime:
    if (moment := datetime.fromisoformat(text)).tzinfo is None:
        raise ValueError
    return moment


#: What is written as text: how to read that, and what it must look like.
_TEXTS: dict[Kind, tuple[Any, str]] = {
    Kind.String: (str, "text"),
    Kind.LocalizedText: (ua.LocalizedText, "text"),
    Kind.DateTime: (_moment, 'time with an offset, such as "2030-01-31T08:00:00Z"'),
    Kind.Guid: (UUID, "GUID"),
    Kind.ByteString: (lambda text: b64decode(text, validate=True), "Base64"),
}
WRITABLE = {Kind.Boolean, *LIMITS, *_TEXTS}
_READ_AS_TEXT = {*_TEXTS, Kind.XmlElement, Kind.NodeId, Kind.ExpandedNodeId, Kind.QualifiedName}
_JSON_TYPES = {"float": "number", "integer": "integer", "boolean": "boolean", "text": "string"}
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\u2028\u2029\ufffe\uffff]+")


def signal_type(kind: Kind) -> str:
    """Empty where a node may hold anything, or holds a structure."""
    if kind in INTEGERS or kind is Kind.StatusCode:
        return "integer"
    if kind is Kind.Boolean:
        return "boolean"
    return "float" if kind in _FLOATS else "text" if kind in _READ_AS_TEXT else ""


def schema(kind: Kind, array: bool) -> dict[str, Any]:
    one: dict[str, Any] = {"type": _JSON_TYPES[name]} if (name := signal_type(kind)) else {}
    if kind in INTEGERS:
        one["minimum"], one["maximum"] = INTEGERS[kind]
    return {"type": "array", "items": one} if array else one


def label(text: Any, limit: int = 500) -> str:
    """A server's text, fit for one line."""
    text = text.Text if isinstance(text, ua.LocalizedText) else text
    return _UNPRINTABLE.sub(" ", text[:limit]).strip() if isinstance(text, str) else ""


def plain(value: Any, kind: Kind | None = None) -> Any:
    """As JSON can hold it. Raises InvalidError for a structure that only its maker knows."""
    match value:
        case float():
            # As its shortest decimal, so that 21.3 does not read 21.299999237.
            number = float(str(np.float32(value))) if kind is Kind.Float else value
            return number if math.isfinite(number) else None
        case None:
            return "" if kind in (Kind.String, Kind.ByteString) else None
        case bool():
            return value
        case int():
            return int(value)
        case str():
            return value.encode(errors="replace").decode()
        case ua.Variant():
            empty = value.is_array and value.Value is None
            return [] if empty else plain(value.Value, value.VariantType)
        case list():
            return [plain(each, kind) for each in value]
        case datetime():
            return value.isoformat().replace("+00:00", "Z")
        case bytes() | bytearray():
            return b64encode(value).decode()
        case ua.LocalizedText():
            return plain(value.Text or "")
        case ua.NodeId() | ua.QualifiedName():
            return plain(value.to_string())
        case ua.StatusCode():
            return value.value
        case ua.XmlElement() | ua.DataValue():
            return plain(value.Value)
        case ua.ExtensionObject():
            raise InvalidError("it is a structure. Name the nodes of its fields instead")
    if dataclasses.is_dataclass(value):
        names = [each.name for each in dataclasses.fields(value) if each.name != "Encoding"]
        return {name: plain(getattr(value, name)) for name in names}
    return str(value)


def reading(variant: ua.Variant, index: int | None = None) -> Any:
    """A signal's raw value. An array or a standard structure becomes JSON text."""
    if index is not None:
        if not isinstance(variant.Value, list | bytes) or index >= len(variant.Value):
            raise InvalidError(f"it has no element {index}")
        value = plain(variant.Value[index], variant.VariantType)
    else:
        value = plain(variant)
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else value


def variant(value: Any, kind: Kind, array: bool = False) -> ua.Variant:
    """Raises InvalidError, and never wraps a number round."""
    if not array:
        if kind is Kind.Variant:
            guesses = {bool: Kind.Boolean, int: Kind.Int64, float: Kind.Double}
            kind = guesses.get(type(value), Kind.String)
        return ua.Variant(_scalar(value, kind), kind)
    if not isinstance(value, list):
        raise InvalidError(f"{shorten(value, 40)} is no list")
    each = variant if kind is Kind.Variant else _scalar
    return ua.Variant([each(item, kind) for item in value], kind, is_array=True)


def _scalar(value: Any, kind: Kind) -> Any:
    if kind not in WRITABLE:
        name = "structure" if kind is Kind.ExtensionObject else kind.name
        raise InvalidError(f"the gateway cannot send a {name}")
    shown = shorten(value, 40)
    if kind is Kind.Boolean:
        if not isinstance(value, int) or value not in (0, 1):
            raise InvalidError(f"{shown} is no truth value")
        return bool(value)
    if kind in LIMITS:
        low, high = LIMITS[kind]
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise InvalidError(f"{shown} is no number")
        if not low <= value <= high:
            raise InvalidError(f"{shown} lies outside {low} to {high}, the range of {kind.name}")
        if kind in INTEGERS and value != int(value):
            raise InvalidError(f"{shown} is no whole number")
        return int(value) if kind in INTEGERS else float(value)
    parse, form = _TEXTS[kind]
    try:
        value.encode()
        return parse(value)
    except (ValueError, AttributeError):
        raise InvalidError(f"{shown} is no {form}") from None
