"""A device's operations and writable signals as routes of their own."""

import hashlib
import json
import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import quote

from lineshaft import v1 as pb
from lineshaft_console.openapi.methods import CALL_PARAMETERS, CALL_RESPONSES, content
from lineshaft_console.openapi.schemas import Schema, reference

_TYPES: dict[int, Schema] = {
    pb.VALUE_TYPE_FLOAT: {"type": "number"},
    pb.VALUE_TYPE_INTEGER: {"type": "integer", "format": "int64"},
    pb.VALUE_TYPE_BOOLEAN: {"type": "boolean"},
    pb.VALUE_TYPE_TEXT: {"type": "string"},
}
#: What these hold is data, in which "$ref" means nothing.
_DATA = ("const", "default", "enum", "examples")
_NAMES = ("properties", "patternProperties", "$defs", "definitions")


def of(device: pb.Device) -> Iterator[tuple[str, Schema]]:
    """Each with its path."""
    for each in device.operations:
        given, result = (
            json.loads(s or "{}") for s in (each.input_schema_json, each.output_schema_json)
        )
        route, item = _route(device, each.name, each.description, given, result)
        item["post"] |= {"x-idempotent": each.idempotent, "x-interrupts": each.interrupts}
        yield route, item
    for signal in device.signals:
        if signal.writable:
            value = _TYPES.get(signal.type, {}) | (
                {"enum": signal.choices[:]} if signal.choices else {}
            )
            given = {"type": "object", "properties": {"value": value}, "required": ["value"]}
            about = f"Writes {signal.name}{f' ({signal.unit})' * bool(signal.unit)}."
            yield _route(device, signal.name, f"{about} {signal.description}".strip(), given, {})


def _route(device: pb.Device, name: str, about: str, given: Any, result: Any) -> tuple[str, Schema]:
    path = f"{device.path}/{name}"
    route = f"/v1/call/{quote(path)}"
    here = "#/paths/" + quote(route.replace("~", "~0").replace("/", "~1")) + "/post"
    within = "content/application~1json/schema"
    result = _moved(result, f"{here}/responses/200/{within}/properties/result")
    call = {"allOf": [reference("Call")], "properties": {"result": result}}
    operation = {
        "operationId": _identifier(path),
        "tags": [device.path],
        "summary": path,
        "description": about,
        "parameters": CALL_PARAMETERS,
        "requestBody": content(_moved(given or {"type": "object"}, f"{here}/requestBody/{within}")),
        "responses": {"200": {"description": "It succeeded."} | content(call)} | CALL_RESPONSES,
    }
    return route, {"post": operation}


def _identifier(path: str) -> str:
    """Unique: where the path cannot be read back from it, a digest follows."""
    plain = re.sub("[^A-Za-z0-9_]", "_", path.replace("/", "__"))
    is_clear = re.fullmatch("[A-Za-z0-9]+([_/][A-Za-z0-9]+)*", path)
    return f"call_{plain}" + (
        "" if is_clear else f"___{hashlib.sha256(path.encode()).hexdigest()[:8]}"
    )


def _moved(schema: Any, root: str, keys_are_names: bool = False) -> Any:
    """A schema refers to its own parts from its root, which is now deep inside the document."""
    if isinstance(schema, list):
        return [_moved(each, root) for each in schema]
    if not isinstance(schema, dict):
        return schema
    if keys_are_names:
        return {name: _moved(each, root) for name, each in schema.items()}
    moved = {
        key: each if key in _DATA else _moved(each, root, key in _NAMES)
        for key, each in schema.items()
        if key not in ("$id", "$schema")
    }
    if isinstance(target := moved.get("$ref"), str) and target[:2] in ("#", "#/"):
        moved["$ref"] = root + target[1:]
    return moved
