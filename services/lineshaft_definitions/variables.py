"""Variables that are read before any step can have set them."""

import re
from collections import Counter
from collections.abc import Iterator

from lineshaft_definitions.activities import Set
from lineshaft_definitions.bodies import Net, Reactions, Rules
from lineshaft_definitions.documents import Place
from lineshaft_definitions.expressions import Expression, Template
from lineshaft_definitions.findings import Finding, Weight
from lineshaft_definitions.flow import Branching, ForEach, Try, While
from lineshaft_definitions.process import Process
from lineshaft_definitions.steps import Node, Part, inside, walk

_CHOOSES = re.compile(r"\b(and|or|if)\b")


def read_too_early(process: Process) -> Iterator[Finding]:
    given = {*process.inputs, *(name for each in process.triggers for name in each.names)}
    yield from _within(process.body, (), given)


def _within(node: Node, place: Place, before: set[str]) -> Iterator[Finding]:
    """`before` are the names that may have a value as it starts."""
    if isinstance(node, list):
        known = set(before)
        for index, step in enumerate(node):
            yield from _within(step, (*place, index), known)
            # Where it had no value, that has just been said.
            known.update(*(part.assigns for _, part in walk(step) if isinstance(part, Part)))
        return
    repeats = isinstance(node, While | ForEach | Reactions | Rules | Net)
    later = before | _first_set(node) if repeats else before
    done: list[str] = []
    for below, formula in node.formulas():
        again = below[0] == "until" or (below[0] == "while" and not _surely_reads(formula))
        unset = formula.names - (later if again else before)
        for name in sorted(unset.difference(node.gives(below[0]), done))[:1]:
            message = f'"{name}" is read before any step can have set it.'
            yield Finding(Weight.ERROR, (*place, *below), message)
        if isinstance(node, Set) and below[0] == "set":
            done.append(str(below[1]))
    beside: Counter[str] = Counter()
    if isinstance(node, Branching):
        beside.update(name for branch in node.branches for name in _first_set(branch))
        later = later.union(beside)
    for below, part in inside(node):
        if below == ("undo",):
            continue  # it runs at some later time
        more = set(node.gives(below[0]))
        if isinstance(node, Try) and below == ("catch",):
            more |= _first_set(node.attempt)
        known = later | more if more else later
        if beside:
            known = known - ({name for name in _first_set(part) if beside[name] == 1} - before)
        yield from _within(part, (*place, *below), known)


def _first_set(node: Node) -> set[str]:
    """The variables to which it can give a first value, as `n: ${n + 1}` cannot."""
    names: set[str] = set()
    for _, part in walk(node):
        if isinstance(part, Set):
            names.update(n for n, value in part.set.items() if n not in _surely_reads(value))
        elif isinstance(part, Part):
            names.update(part.assigns)
    return names


def _surely_reads(formula: Template | Expression) -> set[str]:
    text = formula.text if isinstance(formula, Expression) else str(formula.data)
    return set() if _CHOOSES.search(text) else formula.names
