"""Which part of one version is which part of another."""

import json
from collections.abc import Callable, Sequence
from difflib import SequenceMatcher
from typing import Any

from lineshaft._sections import Section
from lineshaft_definitions.bodies import Cue, Net, Reactions, Rule, Rules
from lineshaft_definitions.documents import Place
from lineshaft_definitions.expressions import Expression, Template
from lineshaft_definitions.flow import Branching
from lineshaft_definitions.process import Process
from lineshaft_definitions.steps import Node, Step, inside

Key = Callable[[Any], object]
_NAMES = {"id", "label"}


def counterparts(old: Process, new: Process) -> dict[Place, Place]:
    """The new place of each old part that has one."""
    found: dict[Place, Place] = {}
    pairs: list[tuple[Place, Place]] = [((), ())]
    while pairs:
        here, there = pairs.pop()
        a, b = old.places[here], new.places[there]
        if type(a) is type(b):
            found[here] = there
            pairs += (((*here, *x), (*there, *y)) for x, y in _paired(a, b))
    return found


def content(value: Any) -> str:
    """Equal for parts that do the same."""

    def plain(item: Any) -> Any:
        if isinstance(item, Template | Expression):
            return item.data if isinstance(item, Template) else item.text
        assert isinstance(item, Section)
        return {name: getattr(item, name) for name in type(item).model_fields.keys() - _NAMES}

    return json.dumps(value, default=plain, sort_keys=True)


def subject(node: Node) -> str:
    """Equal for parts that do the same thing, if perhaps in another way."""
    if isinstance(node, Step):
        return f"{node.kind} {node.subject if isinstance(node.subject, str) else ''}"
    if isinstance(node, Cue):
        return node.event or ("after" if node.after else "every")
    return node.when.text if isinstance(node, Rule) else ""


def _paired(a: Node, b: Node) -> list[tuple[Place, Place]]:
    (xs, olds), (ys, news) = _columns(a), _columns(b)
    if isinstance(a, Net) or not isinstance(a, list | Branching | Reactions | Rules):
        return [(place, place) for place in xs if place in ys]
    shared = _ids(olds) & _ids(news)

    def named(key: Key) -> Key:
        return lambda node: ("id", node.id) if getattr(node, "id", None) in shared else key(node)

    # A reaction to another event, or a rule on another condition, is another one.
    keys = [named(key) for key in (content, subject, type)[: 3 - isinstance(a, Reactions | Rules)]]
    align = _in_order if isinstance(a, list) else _in_any_order
    return [(xs[i], ys[j]) for i, j in align(olds, news, keys)]


def _columns(node: Node) -> tuple[list[Place], list[Node]]:
    parts = list(inside(node))
    return [place for place, _ in parts], [part for _, part in parts]


def _ids(nodes: Sequence[Node]) -> set[str]:
    return {node.id for node in nodes if isinstance(node, Step) and node.id}


def _in_order(a: Sequence[Node], b: Sequence[Node], keys: list[Key]) -> list[tuple[int, int]]:
    if not keys:
        return []
    xs, ys = list(map(keys[0], a)), list(map(keys[0], b))
    # A run has come from the top, so what is the same there is the same step.
    top = next(
        (i for i, (x, y) in enumerate(zip(xs, ys, strict=False)) if x != y), min(len(a), len(b))
    )
    pairs = [(i, i) for i in range(top)]
    for kind, *ends in SequenceMatcher(None, xs[top:], ys[top:], autojunk=False).get_opcodes():
        i, i_end, j, j_end = (top + end for end in ends)
        if kind == "equal":
            pairs += zip(range(i, i_end), range(j, j_end), strict=True)
        elif kind == "replace":
            pairs += ((i + x, j + y) for x, y in _in_order(a[i:i_end], b[j:j_end], keys[1:]))
    return pairs


def _in_any_order(a: Sequence[Node], b: Sequence[Node], keys: list[Key]) -> list[tuple[int, int]]:
    pairs: dict[int, int] = {}
    for key in keys:
        free: dict[object, list[int]] = {}
        for j in sorted(set(range(len(b))) - set(pairs.values()), reverse=True):
            free.setdefault(key(b[j]), []).append(j)
        for i, node in enumerate(a):
            if i not in pairs and (found := free.get(key(node))):
                pairs[i] = found.pop()
    return list(pairs.items())
