"""Type hints from JSON Schemas. What a hint cannot say is left to the registry's own check."""

from collections.abc import Iterable
from typing import Any

from lineshaft_cli.client.names import Scope, class_name
from lineshaft_cli.references import target

#: A hint that is deeper or longer becomes Any.
MAX_DEPTH, MAX_LENGTH = 24, 50_000
_PLAIN = {"string": "str", "integer": "int", "number": "float", "boolean": "bool", "null": "None"}


def literal(values: list[Any]) -> str:
    if not values or any(isinstance(each, list | dict) for each in values):
        return "Any"
    if any(isinstance(each, float) for each in values):  # which Literal cannot hold
        return _union("None" if each is None else type(each).__name__ for each in values)
    return f"Literal[{', '.join(dict.fromkeys(map(repr, values)))}]"


def fields(schema: dict[str, Any]) -> dict[str, tuple[Any, bool]]:
    """The schema of each key of an object, and whether it is required."""
    required = [name for name in _part(schema, "required", list) if isinstance(name, str)]
    found = dict.fromkeys(required, True) | _part(schema, "properties", dict)
    return {name: (each, name in required) for name, each in found.items()}


class Hints:
    """For the parts of one schema. Each object in it becomes a TypedDict in `definitions`."""

    def __init__(self, root: dict[str, Any], scope: Scope, definitions: list[str]) -> None:
        self._root, self._scope, self._definitions = root, scope, definitions
        #: By the identity of a schema. One that is still being worked out may be met again.
        self._known: dict[int, str] = {}

    def of(self, schema: Any, name: str, depth: int = 0) -> str:
        if not isinstance(schema, dict) or not schema or depth > MAX_DEPTH:
            return "Any"
        if id(schema) not in self._known:
            self._known[id(schema)] = "Any"
            hint = self._hint(schema, name, depth + 1)
            self._known[id(schema)] = hint if len(hint) <= MAX_LENGTH else "Any"
        return self._known[id(schema)]

    def _hint(self, schema: dict[str, Any], name: str, depth: int) -> str:
        if "const" in schema or "enum" in schema:
            return literal([schema["const"]] if "const" in schema else _part(schema, "enum", list))
        if reference := _part(schema, "$ref", str):
            name = reference.rpartition("/")[2] if "/" in reference else name
            return self.of(target(self._root, reference), name, depth)
        if kind := schema.get("type"):
            kinds = kind if isinstance(kind, list) else [kind]
            return _union(self._typed(schema, str(each), name, depth) for each in kinds)
        options = _part(schema, "anyOf", list) or _part(schema, "oneOf", list)
        options = options or _part(schema, "allOf", list)[:1]
        return _union(self.of(each, name, depth) for each in options)

    def _typed(self, schema: dict[str, Any], kind: str, name: str, depth: int) -> str:
        if kind == "array":
            items = None if "prefixItems" in schema else schema.get("items")
            return f"list[{self.of(items, f'{name} item', depth)}]"
        if kind != "object":
            return _PLAIN.get(kind, "Any")
        further = schema.get("additionalProperties")
        if "patternProperties" in schema or (further and fields(schema)):
            return "dict[str, Any]"
        if not fields(schema):
            return f"dict[str, {self.of(further, f'{name} value', depth)}]"
        own = self._scope.take(class_name(name))
        if schema["type"] == "object":
            self._known[id(schema)] = own
        lines = []
        for key, (each, required) in fields(schema).items():
            # In quotes, since it may name a type that is defined further down.
            hint = repr(self.of(each, f"{name} {key}", depth))
            lines.append(f"    {key!r}: {hint if required else f'NotRequired[{hint}]'},\n")
        self._definitions.append(f"{own} = TypedDict({own!r}, {{\n{''.join(lines)}}})")
        return own


def _part(schema: dict[str, Any], keyword: str, kind: type) -> Any:
    """A reference may point at JSON that is no schema."""
    return value if isinstance(value := schema.get(keyword), kind) else kind()


def _union(hints: Iterable[str]) -> str:
    options = list(dict.fromkeys(hints))
    return "Any" if not options or "Any" in options else " | ".join(options)
