"""JSON Schemas as the arguments of methods, and values from one side to the other."""

import json
import math
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import Any

import numpy as np
from asyncua import ua

from lineshaft import InvalidError, _json
from lineshaft_northbound.opcua import values
from lineshaft_northbound.opcua.values import (
    ANY,
    BOOLEAN,
    DOUBLE,
    INT64,
    STRING,
    Codes,
    StatusError,
)

_KINDS = {"boolean": BOOLEAN, "integer": INT64, "number": DOUBLE, "string": STRING}
_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string", type(None): "null"}
_MAX_DEPTH = 4
#: The names of the argument that takes all others, and of a result that is no object.
REST, WHOLE = "(more)", "(result)"


@dataclass(frozen=True)
class Argument:
    name: str
    kind: int
    is_list: bool = False
    #: It travels as JSON in a string.
    is_json: bool = False
    required: bool = True
    nullable: bool = False
    description: str = ""

    def described(self) -> Any:
        rank: Any = 1 if self.is_list else -1
        return ua.Argument(
            Name=self.name,
            DataType=values.node_id(self.kind),
            ValueRank=rank,
            ArrayDimensions=[ua.UInt32(0)] if self.is_list else [],
            Description=ua.LocalizedText(self.description),
        )

    def decode(self, variant: ua.Variant) -> Any:
        """None for no value. Raises StatusError."""
        given = variant.Value
        if self.is_json and isinstance(given, str):
            try:
                return _json.loads(given, self.name) if given.strip() else None
            except InvalidError as error:
                raise StatusError(Codes.BadSyntaxError, str(error)) from None
        if given is None:
            return None
        kind = ANY if self.is_json else self.kind
        if isinstance(given, list) and (self.is_list or self.is_json):
            return [_scalar(each, variant.VariantType, kind) for each in given]
        if self.is_list:
            raise StatusError(Codes.BadTypeMismatch)
        return _scalar(given, variant.VariantType, kind)

    def encode(self, value: Any) -> ua.Variant:
        """A result that breaks its schema goes as JSON text, since the machine has acted."""
        if value is None:
            return ua.Variant()
        kind = _KINDS.get(_TYPES.get(type(value), ""), STRING) if self.kind == ANY else self.kind
        items = value if isinstance(value, list) else [value]
        if not self.is_json and self.is_list == isinstance(value, list):
            try:
                items = [_scalar(each, ua.VariantType.Null, kind) for each in items]
                return ua.Variant(items if self.is_list else items[0], ua.VariantType(kind))
            except StatusError:
                pass
        return ua.Variant(json.dumps(value), ua.VariantType.String)


@lru_cache(4096)
def inputs(schema_json: str) -> tuple[Argument, ...]:
    schema = _object(json.loads(schema_json or "{}"))
    required = schema.get("required", ())
    found = [
        _argument(name, each, schema, name in required)
        for name, each in _object(schema.get("properties")).items()
    ]
    if schema.get("additionalProperties") is not False:
        about = {"description": "Further arguments, as an object."}
        found.append(_argument(REST, about, schema, required=False))
    return tuple(found)


@lru_cache(4096)
def outputs(schema_json: str) -> tuple[Argument, ...]:
    root = _object(json.loads(schema_json or "{}"))
    choices = _choices(root, root)
    if [kind for kind, _ in choices] == ["null"]:
        return ()
    if len(choices) == 1 and (fields := _object(choices[0][1].get("properties"))):
        return tuple(_argument(name, each, root, True) for name, each in fields.items())
    return (_argument(WHOLE, root, root, True),)


def _argument(name: str, schema: Any, root: dict[str, Any], required: bool) -> Argument:
    schema, choices = _object(schema), _choices(schema, root)
    real = [(kind, each) for kind, each in choices if kind != "null"]
    is_list = [kind for kind, _ in real] == ["array"]
    kinds = {kind for kind, _ in (_choices(real[0][1].get("items"), root) if is_list else real)}
    kinds -= {"integer"} if "number" in kinds else set()
    is_json = not kinds or not kinds <= _KINDS.keys() or (is_list and len(kinds) > 1)
    notes = [str(schema.get("description", "")), "JSON text." * is_json]
    if words := [word for _, each in real for word in each.get("enum", ())]:
        notes.append(f"One of: {', '.join(map(str, words[:100]))}.")
    if not required:
        default = f" (default {json.dumps(schema['default'])})" if "default" in schema else ""
        notes.append(f"Optional{default}.")
    return Argument(
        name,
        STRING if is_json else _KINDS[kinds.pop()] if len(kinds) == 1 else ANY,
        is_list and not is_json,
        is_json,
        required,
        any(kind in ("null", "") for kind, _ in choices),
        " ".join(filter(None, notes)),
    )


def _choices(schema: Any, root: dict[str, Any], depth: int = 0) -> list[tuple[str, dict[str, Any]]]:
    """The JSON types that a schema admits, each with its part of the schema. "" is any."""
    schema = _object(schema)
    if depth > _MAX_DEPTH:
        return [("", {})]
    if str(schema.get("$ref")).startswith("#/"):
        target = root
        for level in schema["$ref"].split("/")[1:]:
            target = _object(target.get(level))
        return _choices(target, root, depth + 1)
    if types := schema.get("type"):
        return [(kind, schema) for kind in ([types] if isinstance(types, str) else types)]
    if words := schema.get("enum") or ([schema["const"]] if "const" in schema else ()):
        return [(kind, schema) for kind in {_TYPES.get(type(word), "") for word in words}]
    options = schema.get("anyOf") or schema.get("oneOf") or ()
    found = [each for option in options[:8] for each in _choices(option, root, depth + 1)]
    return found if 0 < len(options) <= 8 else [("", schema)]


def _object(schema: Any) -> dict[str, Any]:
    return schema if isinstance(schema, dict) else {}


def _scalar(given: Any, sent_as: ua.VariantType, kind: int) -> Any:
    """Any type of number will do, as long as it is the same number."""
    if isinstance(given, datetime):
        given = given.isoformat()
    if isinstance(given, float):
        if not math.isfinite(given):
            raise StatusError(Codes.BadOutOfRange)
        # The 0.1 that somebody typed, not the 0.10000000149 that 32 bits make of it.
        given = float(str(np.float32(given))) if sent_as == ua.VariantType.Float else given
        given = int(given) if kind == INT64 and given.is_integer() else given
    own = _KINDS.get(_TYPES.get(type(given), ""))
    if own is None or not (kind in (own, ANY) or (own, kind) == (INT64, DOUBLE)):
        raise StatusError(Codes.BadTypeMismatch)
    if own == INT64 and not -(1 << 63) <= given < 1 << 63:
        raise StatusError(Codes.BadOutOfRange)
    return given
