"""A place/transition net. Places are numbers, which index its lists."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

#: Tokens by place.
Tokens = Mapping[int, int]


@dataclass(frozen=True)
class Transition:
    label: str
    takes: Tokens
    puts: Tokens
    #: It needs fewer tokens than these: an inhibitor arc, or room in a place with a capacity.
    below: Tokens = field(default_factory=dict)
    #: Nothing follows it.
    last: bool = False
    #: The net does not halt while this is enabled.
    urgent: bool = False

    @property
    def changes(self) -> dict[int, int]:
        places = {*self.takes, *self.puts}
        return {place: self.puts.get(place, 0) - self.takes.get(place, 0) for place in places}


@dataclass(frozen=True)
class PetriNet:
    name: str
    places: Sequence[str]
    initial: Sequence[int]
    transitions: Sequence[Transition]
    #: A dead marking with a token in one of these is no deadlock.
    ends: Collection[int] = ()
    #: Nor is one that covers one of these.
    finals: Sequence[Tokens] = ()
    #: With a token in one of these, it may end although a transition is enabled.
    halts: Collection[int] = ()
    may_empty: bool = False
    #: One token goes in, and exactly one must come out.
    workflow: bool = False

    def without(self, places: Collection[int]) -> "PetriNet":
        """With no arcs at these places. It can do all that this one can, and maybe more."""

        def rest(tokens: Tokens) -> Tokens:
            return {place: count for place, count in tokens.items() if place not in places}

        loosened = [
            replace(each, takes=rest(each.takes), puts=rest(each.puts), below=rest(each.below))
            for each in self.transitions
        ]
        return replace(self, transitions=loosened)
