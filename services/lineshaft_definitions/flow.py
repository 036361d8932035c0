"""The steps that choose, repeat and combine other steps."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar

from pydantic import Field, PlainValidator

from lineshaft import _paths
from lineshaft._sections import Duration
from lineshaft_definitions.activities import Wanted
from lineshaft_definitions.documents import Place
from lineshaft_definitions.expressions import Template, condition
from lineshaft_definitions.steps import Condition, Node, OneStep, Step, Steps, Variable, checked

MAX_BRANCHES = 1000
#: The rounds of a loop, or the firings in a body, unless it has a `limit` of its own.
ROUNDS = 10_000
Limit = Annotated[int, Field(ge=1, le=10**9)]


def _items(value: Any) -> Template:
    return Template(value if isinstance(value, list) else f"${{{condition(value).text}}}")


def _device(value: Any) -> Template | Wanted:
    if isinstance(value, dict):
        return Wanted.model_validate(value)
    path: Template = checked(_paths.path).func(value)  # type: ignore[call-arg]
    return path


class If(Step):
    kind: ClassVar[str] = "if"

    condition: Condition = Field(alias="if")
    then: Steps
    otherwise: Steps = Field(default_factory=list, alias="else")

    def parts(self) -> Iterator[tuple[Place, Node]]:
        yield ("then",), self.then
        yield ("else",), self.otherwise


class Doing(Step):
    do: Steps

    def parts(self) -> Iterator[tuple[Place, Node]]:
        yield ("do",), self.do


class While(Doing):
    kind: ClassVar[str] = "while"

    condition: Condition = Field(alias="while")
    limit: Limit = ROUNDS


class ForEach(Doing):
    kind: ClassVar[str] = "for_each"

    for_each: Variable
    items: Annotated[Template, PlainValidator(_items)] = Field(alias="in")

    def gives(self, key: str | int) -> tuple[str, ...]:
        return (self.for_each,) if key == "do" else ()


class Hold(Doing):
    """No other run uses the device until `do` is over, and undone if it fails."""

    kind: ClassVar[str] = "hold"

    hold: Annotated[Template | Wanted, PlainValidator(_device)]
    #: Gets the device's path, under `do`.
    name: Variable | None = Field(None, alias="as")
    #: How long it may wait while no such device is online.
    queue: Duration | None = None

    def gives(self, key: str | int) -> tuple[str, ...]:
        return (self.name,) if key == "do" and self.name else ()


class Branching(Step):
    branches: list[Step]

    def parts(self) -> Iterator[tuple[Place, Node]]:
        return (((self.kind, index), step) for index, step in enumerate(self.branches))


class Parallel(Branching):
    """Succeeds when all its branches have. One that fails stops the others."""

    kind: ClassVar[str] = "parallel"

    branches: list[OneStep] = Field(alias="parallel", max_length=MAX_BRANCHES)


class Race(Branching):
    """Ends as the first of its branches does, and stops the others."""

    kind: ClassVar[str] = "race"

    branches: list[OneStep] = Field(alias="race", min_length=1, max_length=MAX_BRANCHES)


class Try(Step):
    """If `try` fails, its finished steps are undone and `catch` runs."""

    kind: ClassVar[str] = "try"

    attempt: Steps = Field(alias="try")
    catch: Steps

    def parts(self) -> Iterator[tuple[Place, Node]]:
        yield ("try",), self.attempt
        yield ("catch",), self.catch

    def gives(self, key: str | int) -> tuple[str, ...]:
        return ("error",) if key == "catch" else ()
