"""Inclusive joins. One waits for the branches that its split has chosen, so it needs a split."""

from collections import deque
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

    leading = set(reach([join], lambda node: [] if node is split else node.preceding))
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


def _dominator(join: Node) -> Node | None:
    """The nearest node that every way to the join passes."""
    entries = join.scope.entries()
    order = reach(entries, lambda node: node.following)
    # Each node has a bit, and the bits of the nodes that are passed on every way to it.
    own = {node: 1 << number for number, node in enumerate(order)}
    passed, pending = {node: own[node] for node in entries}, deque(entries)
    while pending:
        node = pending.popleft()
        for each in node.following:
            fewer = passed.get(each, -1) & (passed[node] | own[each])
            if fewer != passed.get(each):
                passed[each] = fewer
                pending.append(each)
    others = passed[join] & ~own[join]
    return order[others.bit_length() - 1] if others else None
