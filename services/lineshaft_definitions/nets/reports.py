"""What the search of a net has found, in words and as plain data."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from lineshaft_definitions.nets.model import PetriNet, Tokens
from lineshaft_definitions.nets.search import Growth, Space, Stop, Stops, explore

#: The names that a message lists.
_LISTED = 30
#: For each search of an unbounded net without its unbounded places, and the number of those.
_LOOSENED_STATES, _LOOSENINGS = 20_000, 8
_LIMITS = {"states": "its limit", "memory": "its limit on memory", "work": "its limit on work"}


@dataclass(frozen=True)
class Report:
    net: PetriNet
    space: Space
    #: The transitions that certainly never fire.
    dead: list[int]

    @classmethod
    def of(cls, net: PetriNet, max_states: int, if_unbounded: int) -> "Report":
        space = explore(net, max_states, if_unbounded)
        return cls(net, space, _dead(net, space, min(max_states, _LOOSENED_STATES)))

    def data(self) -> dict[str, Any]:
        net, space, growth = self.net, self.space, self.space.growth
        unbounded = growth and {
            "places": [net.places[place] for place in growth.places],
            "way": self._labels(growth.way),
            "repeat": self._labels(growth.repeat),
        }
        return {
            "net": net.name,
            "places": len(net.places),
            "transitions": len(net.transitions),
            "states": space.states,
            "edges": space.edges,
            "complete": not space.cut,
            "bounded": False if growth else None if space.cut else True,
            "unbounded": unbounded,
            "dead_markings": space.dead_markings,
            "deadlock_count": space.deadlocks.count,
            "deadlocks": self._stops(space.deadlocks),
            "left_behind": self._stops(space.leftovers),
            "dead_transitions": self._labels(self.dead),
            "workflow_net": net.workflow,
            "initial_tokens": sum(net.initial),
            "max_token_in_place": int(space.bounds.max(initial=0)),
            "max_token_per_marking": space.most_tokens,
        }

    def deadlock(self, stop: Stop) -> str:
        return f"deadlock {self._when(stop.way)}: nothing can fire with {self._held(stop.marking)}."

    def leftover(self, stop: Stop) -> str:
        held = self._held(stop.marking)
        return f"tokens are left behind: {self._when(stop.way)}, it ends with {held}."

    def unbounded(self, growth: Growth) -> str:
        places = listed([self.net.places[place] for place in growth.places])
        return (
            f"unbounded: tokens pile up in {places}, since {self._when(growth.way)} "
            f"this can repeat for ever: {listed(self._labels(growth.repeat))}."
        )

    def remarks(self) -> Iterator[str]:
        """What the other messages leave unsaid."""
        space = self.space
        if (count := space.deadlocks.count) > len(space.deadlocks.nearest):
            yield f"only the nearest of {count:,} deadlocks are shown."
        if space.cut in _LIMITS:
            yield (
                f"the search stopped at {_LIMITS[space.cut]} after {space.states:,} states, "
                'so it may have missed defects. "lineshaft check --max-states N" goes further.'
            )

    def _labels(self, transitions: Iterable[int]) -> list[str]:
        return [self.net.transitions[each].label for each in transitions]

    def _stops(self, stops: Stops) -> list[dict[str, Any]]:
        return [
            {
                "marking": {self.net.places[place]: n for place, n in each.marking.items()},
                "way": self._labels(each.way),
            }
            for each in stops.nearest
        ]

    def _when(self, way: list[int]) -> str:
        return f"after {listed(self._labels(way))}" if way else "at the start"

    def _held(self, marking: Tokens) -> str:
        names = [(self.net.places[place], count) for place, count in marking.items()]
        held = listed([name if count == 1 else f"{name} ({count})" for name, count in names])
        return f"tokens in {held}" if held else "no token left"


def listed(names: Sequence[str]) -> str:
    if len(names) > _LISTED:
        half = _LISTED // 2
        names = [*names[:half], f"... {len(names) - 2 * half:,} more ...", *names[-half:]]
    return ", ".join(names)


def _dead(net: PetriNet, space: Space, max_states: int) -> list[int]:
    unfired = {index for index, fired in enumerate(space.fired) if not fired}
    if not space.cut or not unfired:
        return sorted(unfired)
    starved = _starved(net)
    # What cannot fire even with any number of tokens in the unbounded places never fires.
    for _ in range(_LOOSENINGS):
        if space.growth:
            space = explore(net := net.without(space.growth.places), max_states)
    return sorted(
        each for each in unfired if each in starved or not (space.cut or space.fired[each])
    )


def _starved(net: PetriNet) -> set[int]:
    """The transitions with an input that no chain of arcs from a token leads to."""
    lacking = {index: set(each.takes) for index, each in enumerate(net.transitions)}
    takers: dict[int, list[int]] = {}
    for index, places in lacking.items():
        for place in places:
            takers.setdefault(place, []).append(index)
    fed = [place for place, count in enumerate(net.initial) if count]
    fed += [place for each in net.transitions if not each.takes for place in each.puts]
    while fed:
        for index in takers.pop(place := fed.pop(), ()):
            lacking[index].remove(place)
            if not lacking[index]:
                fed += net.transitions[index].puts
    return {index for index, places in lacking.items() if places}
