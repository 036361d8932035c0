"""Which steps a run can reach."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from lineshaft import InvalidError
from lineshaft_definitions.activities import Fail
from lineshaft_definitions.bodies import Cue, Net, Reactions, Rule, Sequence
from lineshaft_definitions.documents import Place
from lineshaft_definitions.expressions import Expression, Template
from lineshaft_definitions.findings import Finding, Weight
from lineshaft_definitions.flow import ForEach, Hold, If, Parallel, Race, Try, While
from lineshaft_definitions.steps import Node, Step, inside


def truth(condition: Expression | None, variables: Mapping[str, Any] | None = None) -> bool | None:
    """Whether it holds, or None if that depends on more than these variables."""

    def unknown(path: str) -> Any:
        raise ValueError(path)

    if condition is None or condition.names.difference(variables or ()):
        return None
    try:
        return bool(condition.evaluate(variables or {}, unknown))
    except InvalidError:
        return None


class Reach:
    """`endless` are the places of the nets that cannot succeed."""

    def __init__(self, endless: Collection[Place] = ()) -> None:
        self._endless = endless
        self._known: dict[Place, bool] = {}

    def succeeds(self, node: Node, place: Place) -> bool:
        """False only where it cannot."""
        if place not in self._known:
            self._known[place] = self._succeeds(node, place)
        return self._known[place]

    def unreachable(self, node: Node, place: Place = ()) -> Iterator[Finding]:
        """The first step of each stretch that no run gets to."""
        before: Step | None = None
        for below, part in inside(node):
            at = (*place, *below)
            if before is not None:
                yield Finding(Weight.SLIP, at, f"this step is unreachable: {_stop(before)}.")
                return
            if part and (why := _barred(node, below[0])):
                yield Finding(Weight.SLIP, at, f'the steps of "{below[0]}" are unreachable: {why}.')
                continue
            yield from self.unreachable(part, at)
            if isinstance(node, list) and isinstance(part, Step) and not self.succeeds(part, at):
                before = part

    def _succeeds(self, node: Node, place: Place) -> bool:
        ends = [
            self.succeeds(part, (*place, *below))
            for below, part in inside(node)
            if not _barred(node, below[0])
        ]
        match node:
            case Fail():
                return False
            case list() | Sequence() | Hold() | Parallel() | Cue():
                return all(ends)
            case If() | Race() | Try():
                return any(ends)
            case While():
                return truth(node.condition) is not True
            case ForEach():
                return all(ends) or not isinstance(node.items, Template)
            case Reactions():
                pairs = zip(node.reactions, ends, strict=True)
                return (node.until is not None and truth(node.until) is not False) or any(
                    r.finish and ok and truth(r.when) is not False for r, ok in pairs
                )
            case Net():
                return place not in self._endless
        return True


def _barred(node: Node, key: str | int) -> str:
    """Why the part under this key never runs, if so."""
    if isinstance(node, If | While) and truth(node.condition) is (key == "else"):
        return f'"{node.condition.text}" is {"always" if key == "else" else "never"} true'
    if isinstance(node, Cue | Rule) and node.when and truth(node.when) is False:
        return f'"{node.when.text}" is never true'
    if isinstance(node, ForEach) and isinstance(node.items, Template) and not node.items.data:
        return "the list is empty"
    return ""


def _stop(step: Step) -> str:
    match step:
        case Fail():
            return 'it follows "fail"'
        case While():
            return "the loop before it never ends"
        case Reactions():
            return 'the reactions before it never end. Give them "until", or one "finish: true"'
    return f'the "{step.kind}" before it never ends with success'
