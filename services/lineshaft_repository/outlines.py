"""What the search knows of a process. It is made once, when a version is stored."""

import itertools
import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from lineshaft_definitions import activities, bodies, captions, circles, flow
from lineshaft_definitions.expressions import Template
from lineshaft_definitions.process import Process
from lineshaft_definitions.steps import Part, Step
from lineshaft_repository import words

#: Different ones, in each field of a process.
MAX_WORDS = 500
MAX_DESCRIPTION = 500
MAX_TRIGGERS, MAX_TRIGGER = 10, 200
_JSON_TYPES = {bool: "boolean", int: "integer", float: "number", list: "array", dict: "object"}


@dataclass(frozen=True)
class Outline:
    description: str = ""
    #: The types that each may have. None means any.
    inputs: dict[str, list[str]] = field(default_factory=dict)
    outputs: dict[str, list[str]] = field(default_factory=dict)
    required: list[str] = field(default_factory=list)
    #: Of people and devices, without those of its children.
    roles: list[str] = field(default_factory=list)
    #: The processes that it runs.
    children: list[str] = field(default_factory=list)
    #: How often each word stands in each field.
    fields: dict[str, dict[str, int]] = field(default_factory=dict)
    #: In words.
    triggers: list[str] = field(default_factory=list)

    def dumps(self) -> str:
        return json.dumps(vars(self), separators=(",", ":"))

    @classmethod
    def loads(cls, text: str) -> "Outline":
        return cls(**json.loads(text))


def of(process: Process) -> Outline:
    parts = [node for node in process.places.values() if isinstance(node, Part)]
    roles = sorted({role for part in parts for role in _fixed(*_roles(part))})
    outputs = {name: _types(schema) for name, schema in process.outputs.items()}
    if not outputs and process.output and isinstance(process.output.data, dict):
        outputs = {name: _types_of_value(value) for name, value in process.output.data.items()}
    cues = [text for each in process.triggers for text in (each.signal, each.event, each.source)]
    fields = {
        "name": [process.name],
        "description": [process.description],
        "inputs": list(_described({"properties": process.inputs})),
        "outputs": list(_described({"properties": process.outputs or outputs})),
        "roles": roles,
        "labels": [text for part in parts for text in _labels(part)],
        "paths": [*filter(None, cues), *(text for part in parts for text in _paths_in(part))],
    }
    return Outline(
        description=" ".join(process.description.split())[:MAX_DESCRIPTION],
        inputs={name: _types(schema) for name, schema in process.inputs.items()},
        outputs=outputs,
        required=[name for name, schema in process.inputs.items() if "default" not in schema],
        roles=roles,
        children=sorted({name for part in parts if (name := circles.child_of(part))}),
        fields={name: found for name, texts in fields.items() if (found := _counted(texts))},
        triggers=[
            ", ".join(captions.of_trigger(each))[:MAX_TRIGGER]
            for each in process.triggers[:MAX_TRIGGERS]
        ],
    )


def _counted(texts: list[str]) -> dict[str, int]:
    counts = Counter(word for text in texts for word in words.split(text))
    return dict(itertools.islice(counts.items(), MAX_WORDS))


def _fixed(*templates: Template | None) -> list[str]:
    """Those that do not depend on the run."""
    return [each.data for each in templates if each and "${" not in each.data]


def _wanted(part: Part) -> activities.Wanted | None:
    if isinstance(part, flow.Hold) and isinstance(part.hold, activities.Wanted):
        return part.hold
    return part.on if isinstance(part, activities.Command) else None


def _roles(part: Part) -> tuple[Template | None, ...]:
    if isinstance(part, activities.Task):
        return part.role, part.escalate
    return (wanted.type,) if (wanted := _wanted(part)) else ()


def _labels(part: Part) -> Iterator[str]:
    yield part.label
    if isinstance(part, activities.Task):
        yield from (part.task.data, part.description.data, *_described({"properties": part.form}))
    elif isinstance(part, activities.Notify):
        yield from (each.data for each in (part.notify, part.heading) if each)
    elif isinstance(part, bodies.Net):
        yield from (*part.net.places, *part.net.transitions)


def _paths_in(part: Part) -> Iterator[str]:
    if wanted := _wanted(part):
        yield from map(str, wanted.tags.data)
    if isinstance(part, bodies.Cue):
        yield part.event or ""
    if isinstance(part, bodies.Cue | activities.Receive | activities.Emit) and part.source:
        yield part.source.data
    naming = ("call", "write", "run", "emit", "receive", "abort", "hold")
    if isinstance(part, Step) and part.kind in naming and isinstance(part.subject, str):
        yield part.subject


def _described(schema: Any) -> Iterator[str]:
    """The names, titles and descriptions in a schema."""
    if isinstance(schema, list):
        for each in schema:
            yield from _described(each)
    elif isinstance(schema, dict):
        yield from (str(schema[key]) for key in ("title", "description") if key in schema)
        for name, each in schema.get("properties", {}).items():
            yield name
            yield from _described(each)
        yield from _described([schema.get(key) for key in ("items", "anyOf", "oneOf", "allOf")])


def _types(schema: Any) -> list[str]:
    if not isinstance(schema, dict):
        return []
    if named := schema.get("type"):
        return named if isinstance(named, list) else [named]
    values = [schema["const"]] if "const" in schema else schema.get("enum", ())
    options = [*map(_types_of_value, values)]
    options += map(_types, schema.get("anyOf") or schema.get("oneOf") or ())
    return sorted({name for each in options for name in each}) if all(options) else []


def _types_of_value(value: Any) -> list[str]:
    if isinstance(value, str):
        return [] if value.startswith("${") else ["string"]
    return [next((name for kind, name in _JSON_TYPES.items() if isinstance(value, kind)), "null")]
