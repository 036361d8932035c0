"""What can be told from one process alone."""

import json
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from lineshaft import _schemas
from lineshaft._errors import suggest
from lineshaft_definitions.documents import Place
from lineshaft_definitions.expressions import Expression, Template
from lineshaft_definitions.steps import Effect, Node, Part, Step, formulas, inside

if TYPE_CHECKING:
    from lineshaft_definitions.process import Process

MAX_INTERFACE = 32 << 10
#: Steps inside steps, in one process.
MAX_NESTING = 32

Problems = Iterator[tuple[Place, str]]


def problems(process: "Process") -> Problems:
    if len(json.dumps([process.inputs, process.outputs, process.description])) > MAX_INTERFACE:
        yield ("inputs",), f"inputs and description take at most {MAX_INTERFACE >> 10} kB."
    known = set(process.inputs)
    for index, trigger in enumerate(process.triggers):
        known.update(trigger.names)
        for place, formula in formulas(trigger):
            yield from _unknown(formula, ("triggers", index, *place), trigger.names)
        if isinstance(given := trigger.arguments.data, dict):
            given = {*given, *trigger.names, *_schemas.defaults(process.inputs)}
            for name in process.inputs.keys() - given:
                yield ("triggers", index), f'the input "{name}" needs a value under "with".'
            for name in trigger.arguments.data.keys() - process.inputs.keys():
                message = f'unknown input "{name}". {suggest(name, process.inputs)}'
                yield ("triggers", index, "with", name), message
    ids: set[str] = set()
    for place, node in process.places.items():
        known.update(node.assigns if isinstance(node, Part) else ())
        if isinstance(node, Step) and node.id:
            if node.id in ids:
                yield (*place, "id"), f'two steps have the id "{node.id}".'
            ids.add(node.id)
    yield from _within(process.body, (), known, 0, False)
    yield from _unknown(process.result, ("output" if process.output else "outputs",), known)


def _within(node: Node, place: Place, known: set[str], depth: int, undoing: bool) -> Problems:
    if depth > MAX_NESTING:
        yield place, f'steps nest at most {MAX_NESTING} deep. Make a process of some, and "run" it.'
        return
    if isinstance(node, list):
        for below, step in inside(node):
            yield from _within(step, (*place, *below), known, depth + 1, undoing)
        return
    if undoing and isinstance(node, Effect) and node.undo:
        yield place, 'a step under "undo" cannot have an undo of its own.'
    for below, formula in node.formulas():
        if not formula.names <= known:
            yield from _unknown(formula, (*place, *below), {*known, *node.gives(below[0])})
    for below, part in node.parts():
        names = known.union(node.gives(below[0])) if node.gives(below[0]) else known
        deeper = depth + isinstance(part, Step)
        yield from _within(part, (*place, *below), names, deeper, undoing or below == ("undo",))


def _unknown(formula: Template | Expression, place: Place, known: Iterable[str]) -> Problems:
    for name in sorted(formula.names.difference(known))[:1]:
        names = f"The names here are {', '.join(sorted(known))}. " if known else ""
        hint = suggest(name, known, f"{names}Text and paths need quotes.")
        yield place, f'unknown name "{name}". {hint}'
