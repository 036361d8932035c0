"""Inclusive joins. One waits for the branches that its split has chosen, so it needs a split."""

from dataclasses import dataclass

from lineshaft_definitions.bpmn.model import Flow, Node, reach

_CHOOSING_ONE = ("exclusiveGateway", "eventBasedGateway")


@dataclass(frozen=True)
class Branch:
    """It brings one token to the join, by one of `last`."""

    first: Flow
    last: list[Flow]


def branches(join: Node) -> list[Branch] | None:
    """None if it cannot run. No branches if only one token can come, so that it merely merges."""
    split = _dominator(join)
    if split is None:
        return None

    def onward(node: Node) -> list[Node]:
        return [] if node in (join, split) else node.following

    leading = set(reach([join], lambda node: [] if node is split else _preceding(node)))
    if not any(_forks(node) for node in leading - {join}):
        return []
    if split.kind in _CHOOSING_ONE or split.boundaries:
        return None
    found, taken = [], set[Node]()
    for flow in split.outgoing:
        region = set(reach([flow.target], onward)) - {join}
        last = [each for each in join.incoming if each is flow or each.source in region]
        # A token that ends quietly on the way would leave the join waiting.
        leaks = any(not n.outgoing and n.trigger not in ("terminate", "error") for n in region)
        doubles = any(not each.interrupts for node in region for each in node.boundaries)
        doubles |= len(last) > 1 and any(map(_forks, region))
        if not last or leaks or doubles or split in region or region & taken:
            return None
        taken |= region
        found.append(Branch(flow, last))
    return found


def _forks(node: Node) -> bool:
    several = len(node.outgoing) > 1 and node.kind not in _CHOOSING_ONE
    return several or any(not each.interrupts for each in node.boundaries)


def _preceding(node: Node) -> list[Node]:
    if node.kind == "boundaryEvent":
        return [each for each in node.scope.nodes if node in each.boundaries]
    return [flow.source for flow in node.incoming]


def _dominator(join: Node) -> Node | None:
    """The nearest node that every way to the join passes."""
    entries = join.scope.entries()
    came_from: dict[Node, Node] = {}
    for node in (order := reach(entries, lambda node: node.following)):
        came_from |= {each: node for each in node.following if each not in came_from}
    # All such nodes lie on any one way there, so the shortest will do.
    candidate = came_from.get(join) if join in order else None
    while candidate is not None:
        if len(candidate.following) > 1 and join not in _without(candidate, entries):
            return candidate
        candidate = came_from.get(candidate)
    return None


def _without(closed: Node, entries: list[Node]) -> list[Node]:
    return reach(entries, lambda node: [] if node is closed else node.following)
