"""Arguments against a schema, as far as their values or types are known before a run."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from lineshaft import InvalidError, _schemas
from lineshaft._errors import suggest
from lineshaft_definitions.documents import Place
from lineshaft_definitions.process import Process
from lineshaft_definitions.steps import Part

_VARIABLE = re.compile(r"\$\{\s*(\w+)\s*\}")
#: What a schema of one argument may refer to.
_DEFINITIONS = ("$defs", "definitions", "properties", "patternProperties", "additionalProperties")

Types = Mapping[str, set[str]]


def is_literal(data: Any) -> bool:
    return "${" not in json.dumps(data)


def input_types(process: Process) -> Types:
    """The JSON types of those inputs that nothing sets again or hides."""
    changed: set[str] = set()
    for node in process.places.values():
        if isinstance(node, Part):
            changed.update(node.assigns, *map(node.gives, node.known_keys()))
    return {name: _types(each) for name, each in process.inputs.items() if name not in changed}


def misfits(
    subject: str, given: Any, schema: Any, types: Types, noun: str = "argument"
) -> Iterator[tuple[Place, str]]:
    """Each with its place below that of `given`, which is the data of a template."""
    if not isinstance(given, dict) or not isinstance(schema, dict):
        return
    known = schema.get("properties", {})
    closed = schema.get("additionalProperties") is False and "patternProperties" not in schema
    unknown = [name for name in given if closed and name not in known]
    hints = {name: suggest(name, known, "" if known else "It takes none.") for name in unknown[:20]}
    for name, hint in hints.items():
        yield (name,), f'{subject}: unknown {noun} "{name[:60]}". {hint}'
    for name in schema.get("required", ()):
        if name not in given and not any(f'mean "{name}"' in hint for hint in hints.values()):
            yield (), f'{subject}: the {noun} "{name}" is missing.'
    # Rules over several arguments are left out, since some of those may not be known yet.
    single = json.dumps({key: schema[key] for key in _DEFINITIONS if key in schema})
    for name, value in given.items():
        if name in unknown:
            continue
        if is_literal(value):
            try:
                _schemas.check_arguments(subject, single, {name: value})
            except InvalidError as error:
                yield (name,), str(error).replace("the argument", f"the {noun}", 1)
            continue
        wanted, have = _types(known.get(name)), _type_of(value, types)
        if wanted and have and not _numbers_alike(wanted) & _numbers_alike(have):
            kinds = f"{' or '.join(sorted(wanted))}, not {' or '.join(sorted(have))}"
            yield (name,), f'{subject}: the {noun} "{name}" must be of type {kinds}.'


def _types(schema: Any) -> set[str]:
    """Empty where it allows any."""
    kind = schema.get("type", ()) if isinstance(schema, dict) else ()
    return {kind} if isinstance(kind, str) else set(kind)


def _type_of(value: Any, types: Types) -> set[str]:
    if not isinstance(value, str):
        return {"object" if isinstance(value, dict) else "array"}
    if whole := _VARIABLE.fullmatch(value):
        return types.get(whole[1], set())
    return set() if value.startswith("${") and value.endswith("}") else {"string"}


def _numbers_alike(types: set[str]) -> set[str]:
    """A number may well be a whole one."""
    return {"number" if each == "integer" else each for each in types}
