"""Data schemas (TD 1.1, 5.3.2) as signals and as the inputs of operations."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from lineshaft import InvalidError, _schemas
from lineshaft_gateway.payloads import Selector
from lineshaft_gateway.things.draft import (
    MAX_NAME,
    Draft,
    LeftOutError,
    inert,
    listed,
    mapping,
    plain,
)

_TYPES = {"number": "float", "integer": "integer", "boolean": "boolean", "string": "text"}
#: No "pattern", with which a description could keep the registry busy for ever, and no "$ref".
_KEPT = (
    *("type", "enum", "const", "default", "required", "multipleOf", "minimum", "maximum"),
    *("exclusiveMinimum", "exclusiveMaximum", "minLength", "maxLength", "minItems", "maxItems"),
)
_MAX_SCHEMA = 20_000


def leaves(
    draft: Draft, name: str, schema: Mapping[str, Any], steps: tuple[str, ...] = ()
) -> Iterator[tuple[str, dict[str, Any], Mapping[str, Any]]]:
    """The name, the keys and the schema of each signal in a property."""
    if (fields := fields_of(schema)) and len(name) < MAX_NAME:
        for key, field in fields.items():
            yield from leaves(draft, f"{name}/{key}", mapping(field), (*steps, key))
        return
    with draft.leaving_out(name):
        keys = {"field": inert(str(Selector(steps)))} if steps else {}
        keys |= {"type": _TYPES[kind]} if (kind := scalar_type(schema)) else {}
        yield name, keys | labels(schema), schema


def fields_of(schema: Mapping[str, Any]) -> dict[str, Any]:
    return mapping(schema.get("properties")) if _kinds(schema) in ([], ["object"]) else {}


def has_several_values(schema: Mapping[str, Any]) -> bool:
    """Whether a message with one field would lack others, at any depth."""
    fields = fields_of(schema)
    return len(fields) > 1 or any(has_several_values(mapping(each)) for each in fields.values())


def scalar_type(schema: Mapping[str, Any]) -> str:
    """Empty where the schema leaves it open."""
    kinds = _kinds(schema)
    if "array" in kinds or "items" in schema:
        raise LeftOutError("a signal holds one value, and no array")
    if "object" in kinds or fields_of(schema):
        raise LeftOutError("a signal holds one value, and no object")
    if any(str(each) not in _TYPES for each in kinds):
        raise LeftOutError(f"the type is none of {', '.join(_TYPES)}")
    return str(kinds[0]) if len(kinds) == 1 else ""


def labels(schema: Mapping[str, Any]) -> dict[str, str]:
    found = {"unit": plain(schema.get("unit"), 100), "description": _description(schema)}
    return {key: text for key, text in found.items() if text}


def operation_keys(action: Mapping[str, Any]) -> dict[str, Any]:
    keys: dict[str, Any] = {"description": text} if (text := _description(action)) else {}
    if action.get("idempotent") is True or action.get("safe") is True:
        keys["idempotent"] = True
    return keys


def json_schema(draft: Draft, schema: Any) -> dict[str, Any]:
    text = json.dumps(converted := _converted(schema), ensure_ascii=False)
    draft.count(len(text), text.count("{"))
    if len(inert(text)) > _MAX_SCHEMA:
        raise LeftOutError(f"its schema is longer than {_MAX_SCHEMA:,} characters")
    try:
        return _schemas.checked(converted)
    except InvalidError as error:
        raise LeftOutError(f"its schema is wrong: {plain(str(error)).rstrip('.')}") from None


def optional_fields(schema: Mapping[str, Any]) -> list[str]:
    """Of an object: those that have no default, and may be missing."""
    required, fields = schema.get("required", ()), schema.get("properties", {})
    return [name for name in fields if name not in required and "default" not in fields[name]]


def has_only_fields(schema: Mapping[str, Any]) -> bool:
    """Whether an object's fields can stand for it, as arguments."""
    fields = schema.get("properties", {})
    whole = schema.keys() & {"anyOf", "enum", "const", "default"}
    known = all(name in fields for name in schema.get("required", ()))
    return schema.get("type", "object") == "object" and bool(fields) and known and not whole


def _kinds(schema: Mapping[str, Any]) -> list[Any]:
    return [each for each in listed(schema.get("type")) if each != "null"]


def _converted(given: Any) -> dict[str, Any]:
    schema = mapping(given)
    result = {key: schema[key] for key in _KEPT if key in schema}
    if "const" in result:
        result.setdefault("default", result["const"])
    result |= labels(schema)
    if fields := mapping(schema.get("properties")):
        result["properties"] = {name: _converted(each) for name, each in fields.items()}
    if isinstance(items := schema.get("items"), list) and items:
        result["prefixItems"] = [_converted(each) for each in items]
    elif items:
        result["items"] = _converted(items)
    # Without their patterns, several choices may fit.
    if choices := listed(schema.get("oneOf")):
        result["anyOf"] = [_converted(each) for each in choices]
    return result


def _description(schema: Mapping[str, Any]) -> str:
    return plain(schema.get("description")) or plain(schema.get("title"))
