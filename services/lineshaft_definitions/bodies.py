"""The four bodies. Each is a whole process's, or a step in any other."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, model_validator

from lineshaft import _times
from lineshaft._errors import suggest
from lineshaft._sections import ONE_OR_MORE, Duration, ProblemError, Section
from lineshaft_definitions.activities import EVENT_NAMES, Since, SourceValue, TypePattern
from lineshaft_definitions.documents import Place
from lineshaft_definitions.flow import MAX_BRANCHES, ROUNDS, Limit
from lineshaft_definitions.steps import Condition, DurationValue, Name, Node, Part, Step, Steps

MAX_TOKENS = 10**9
SHORTEST_PERIOD = _times.SECOND // 10


class Sequence(Step):
    kind: ClassVar[str] = "steps"

    steps: Steps

    def parts(self) -> Iterator[tuple[Place, Node]]:
        yield ("steps",), self.steps


class Cue(Part):
    """Steps that wait for an event, or for a time."""

    event: TypePattern | None = None
    source: SourceValue | None = None
    since: Since = "run"
    after: DurationValue | None = None
    when: Condition | None = None
    do: Steps = Field(default_factory=list)
    #: The body succeeds once `do` has, and stops whatever else is under way in it.
    finish: bool = False

    def parts(self) -> Iterator[tuple[Place, Node]]:
        yield ("do",), self.do

    def gives(self, key: str | int) -> tuple[str, ...]:
        return EVENT_NAMES if self.event and key in ("when", "do") else ()

    @model_validator(mode="after")
    def _one_cue(self) -> Self:
        if self.event and self.after:
            raise ProblemError('give "event" or "after", not both.', "after")
        if self.source and not self.event:
            raise ProblemError('"source" belongs to "event".', "source")
        return self


class Reaction(Cue):
    every: Annotated[Duration, Field(ge=SHORTEST_PERIOD)] | None = None

    @model_validator(mode="after")
    def _has_cue(self) -> Self:
        if [self.event, self.after, self.every].count(None) != 2:
            raise ValueError('a reaction has one of "event", "after" and "every".')
        return self


class Reactions(Step):
    """Reacts to one thing at a time, in the order of arrival."""

    kind: ClassVar[str] = "reactions"

    reactions: Annotated[list[Reaction], ONE_OR_MORE, Field(min_length=1, max_length=100)]
    #: Looked at first, and after each reaction.
    until: Condition | None = None
    limit: Limit = ROUNDS

    def parts(self) -> Iterator[tuple[Place, Node]]:
        return ((("reactions", index), each) for index, each in enumerate(self.reactions))


class Rule(Part):
    when: Condition
    do: Steps

    @model_validator(mode="before")
    @classmethod
    def _no_then(cls, data: Any) -> Any:
        if isinstance(data, dict) and "then" in data:
            raise ProblemError('the steps of a rule stand under "do".', "then")
        return data

    def parts(self) -> Iterator[tuple[Place, Node]]:
        yield ("do",), self.do


class Rules(Step):
    """Fires the first rule that holds, but not twice on the same values, until none does."""

    kind: ClassVar[str] = "rules"

    rules: Annotated[list[Rule], ONE_OR_MORE, Field(max_length=MAX_BRANCHES)]
    limit: Limit = ROUNDS

    def parts(self) -> Iterator[tuple[Place, Node]]:
        return ((("rules", index), each) for index, each in enumerate(self.rules))


def _arcs(value: Any) -> Any:
    """`a`, `[a, b]` or `{a: 2}`."""
    if isinstance(value, dict):
        return value
    return Counter(map(str, value if isinstance(value, list) else [value]))


def _places(value: Any) -> Any:
    if not isinstance(value, dict):
        raise ValueError("give each place with its first tokens, such as {waiting: 1, done: 0}.")
    return {name: tokens or 0 for name, tokens in value.items()}


Arcs = Annotated[dict[Name, Annotated[int, Field(ge=1, le=MAX_TOKENS)]], BeforeValidator(_arcs)]


class Transition(Cue):
    """Takes its tokens, runs `do`, and then gives its tokens. It runs once at a time."""

    takes: Arcs = Field(default_factory=dict, alias="from")
    puts: Arcs = Field(default_factory=dict, alias="to")


class Graph(Section):
    places: Annotated[
        dict[Name, Annotated[int, Field(ge=0, le=MAX_TOKENS)]], BeforeValidator(_places)
    ]
    #: Of those that compete for a token, the first that is ready gets it.
    transitions: dict[Name, Transition] = Field(max_length=MAX_BRANCHES)
    #: With a token here the net waits for no further event or time.
    end: Annotated[list[Name], ONE_OR_MORE] = Field(default_factory=list)

    @cached_property
    def ends(self) -> frozenset[str]:
        """A net that stops has succeeded if one of these has a token, or no place has."""
        drained = {place for each in self.transitions.values() for place in each.takes}
        return frozenset(self.end or self.places.keys() - drained)

    @model_validator(mode="after")
    def _known_places(self) -> Self:
        named: list[tuple[str, Place]] = [(place, ("end",)) for place in self.end]
        for name, each in self.transitions.items():
            named += [(place, ("transitions", name, "from")) for place in each.takes]
            named += [(place, ("transitions", name, "to")) for place in each.puts]
        for place, at in named:
            if place not in self.places:
                raise ProblemError(f'unknown place "{place}". {suggest(place, self.places)}', *at)
        return self


class Net(Step):
    kind: ClassVar[str] = "net"

    net: Graph
    limit: Limit = ROUNDS

    def parts(self) -> Iterator[tuple[Place, Node]]:
        return ((("net", "transitions", name), t) for name, t in self.net.transitions.items())


BODIES: tuple[type[Step], ...] = (Sequence, Reactions, Net, Rules)
