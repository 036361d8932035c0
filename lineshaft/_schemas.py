"""JSON Schemas of operations, and checking arguments against them."""

import json
from functools import cache, lru_cache
from typing import Any

from jsonschema import Draft202012Validator, SchemaError
from jsonschema.exceptions import best_match
from referencing import Registry
from referencing.exceptions import Unresolvable

from lineshaft import v1 as pb
from lineshaft._errors import InvalidError, shorten, suggest

_TYPES = ("string", "number", "integer", "boolean", "object", "array", "null")
_PYTHON: dict[str, tuple[type, ...]] = {
    "string": (str,),
    "number": (int, float),
    "integer": (int,),
    "boolean": (bool,),
    "object": (dict,),
    "array": (list,),
}
#: Keywords that forbid nothing.
_REMARKS = {"title", "description", "default"}
OF_SIGNALS = {
    pb.VALUE_TYPE_FLOAT: "number",
    pb.VALUE_TYPE_INTEGER: "integer",
    pb.VALUE_TYPE_BOOLEAN: "boolean",
    pb.VALUE_TYPE_TEXT: "string",
}


def checked(schema: Any) -> dict[str, Any]:
    """A valid schema. A type's name stands for `{type: NAME}`, and nothing for any value."""
    schema = {"type": schema} if isinstance(schema, str) else {} if schema is None else schema
    if not isinstance(schema, dict):
        raise InvalidError("a schema looks like {type: string}.")
    if isinstance(kind := schema.get("type"), str) and kind not in _TYPES:
        raise InvalidError(f'unknown type "{kind}". {suggest(kind, _TYPES)}')
    try:
        Draft202012Validator.check_schema(schema)
    except SchemaError as error:
        raise InvalidError(f"not a valid JSON Schema: {error.message[:200]}.") from None
    return schema


def arguments(inputs: dict[str, dict[str, Any]], *, closed: bool = True) -> dict[str, Any]:
    """The schema of named arguments. One without a default is required."""
    return {
        "type": "object",
        "properties": inputs,
        "required": [name for name, schema in inputs.items() if "default" not in schema],
        "additionalProperties": not closed,
    }


def of_write(signal: pb.Signal) -> str:
    if signal.choices:
        return json.dumps(arguments({"value": {"enum": list(signal.choices)}}))
    return _of_plain_write(signal.type)


@cache
def _of_plain_write(type: pb.ValueType) -> str:
    return json.dumps(arguments({"value": {"type": OF_SIGNALS[type]}}))


def defaults(inputs: dict[str, dict[str, Any]]) -> dict[str, Any]:
    return {name: schema["default"] for name, schema in inputs.items() if "default" in schema}


def check_arguments(path: str, schema_json: str, given: Any) -> None:
    if not isinstance(given, dict):
        raise InvalidError(f'{path}: the arguments are a JSON object, such as {{"to": "B"}}.')
    validator = _validator(schema_json)
    schema: Any = validator.schema
    known = schema.get("properties", {})
    if schema.get("additionalProperties") is False and "patternProperties" not in schema:
        for name in given.keys() - known.keys():
            hint = suggest(name, known, "" if known else "It takes none.")
            raise InvalidError(f'{path}: unknown argument "{name[:60]}". {hint}')
    for name in schema.get("required", ()):
        if name not in given:
            raise InvalidError(f'{path}: the argument "{name}" is missing.')
    plain = _plain_types(schema_json)
    if plain is not None and all(type(value) in plain.get(n, ()) for n, value in given.items()):
        return
    try:
        error = best_match(validator.iter_errors(given))
    except (Unresolvable, RecursionError):
        raise InvalidError(f'{path}: its schema has a "$ref" that leads nowhere.') from None
    except Exception as failure:  # such as a number too large for "multipleOf"
        raise InvalidError(
            f"{path}: the arguments cannot be checked: {shorten(failure)}."
        ) from None
    if error is not None:
        where = ".".join(map(str, error.absolute_path))
        message = error.message if len(error.message) < 300 else f"...{error.message[-200:]}"
        raise InvalidError(f'{path}: the argument "{where}" is wrong: {message}.')


@lru_cache(1024)
def _plain_types(schema_json: str) -> dict[str, tuple[type, ...]] | None:
    """Of the arguments that need only be of a type, which is ten times as quick to check.

    None where the schema says more of the arguments as a whole.
    """
    schema = json.loads(schema_json or "{}")
    usual = {"type", "properties", "required", "additionalProperties"} | _REMARKS
    if schema.keys() - usual or schema.get("type", "object") != "object":
        return None
    return {
        name: _PYTHON.get(str(each.get("type")), ())
        for name, each in schema.get("properties", {}).items()
        if isinstance(each, dict) and each.keys() - _REMARKS == {"type"}
    }


@lru_cache(1024)
def _validator(schema_json: str) -> Draft202012Validator:
    # With an empty registry, a "$ref" fetches nothing from the network.
    return Draft202012Validator(json.loads(schema_json or "{}"), registry=Registry())
