"""The steps of a process."""

import keyword
from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import AfterValidator, Field, PlainValidator

from lineshaft import _paths, _times
from lineshaft._errors import suggest
from lineshaft._sections import ONE_OR_MORE, Duration, ProblemError, Section, one_of
from lineshaft_definitions.documents import Place
from lineshaft_definitions.expressions import Expression, Template, condition


def _variable(name: str) -> str:
    if not name.isidentifier() or keyword.iskeyword(name) or name in ("true", "false", "null"):
        raise ValueError(f'"{name}" cannot be a variable. Use letters, digits and "_".')
    return name


def _checked(check: Any) -> PlainValidator:
    """A template that is checked at once where it is plain text, and else when it is used."""

    def build(value: Any) -> Template:
        if not isinstance(value, str) or "${" not in value:
            check(str(value))
        return Template(value if isinstance(value, str) else str(value))

    return PlainValidator(build)


def _arguments(value: Any) -> Template:
    if not isinstance(value, dict) and not (isinstance(value, str) and value.startswith("${")):
        raise ValueError('"with" must be keys with values, such as {to: B}.')
    return Template(value)


Variable = Annotated[str, AfterValidator(_variable)]
ProcessName = Annotated[str, AfterValidator(lambda text: _paths.name(text, "process"))]
Value = Annotated[Template, PlainValidator(Template)]
Arguments = Annotated[Template, PlainValidator(_arguments)]
Condition = Annotated[Expression, PlainValidator(condition)]
PathValue = Annotated[Template, _checked(_paths.path)]
NO_ARGUMENTS = Template({})


def _step(data: Any) -> "Step":
    if not isinstance(data, dict) or not data:
        raise ValueError('a step looks like "call: line1/arm/move" or "wait: 2s".')
    kinds = [key for key in data if key in KINDS]
    if not kinds:
        first = next(iter(data))
        raise ProblemError(f'unknown step "{first}". {suggest(first, KINDS)}', first)
    if len(kinds) > 1:
        raise ProblemError(
            f'one step cannot be "{kinds[0]}" and "{kinds[1]}". Start each step with "- ".',
            kinds[1],
        )
    return KINDS[kinds[0]].model_validate(data)


class Step(Section):
    @property
    def title(self) -> str:
        """For people: "call line1/arm/move"."""
        kind = next(kind for kind, model in KINDS.items() if type(self) is model)
        subject = getattr(self, kind, None)
        subject = subject.data if isinstance(subject, Template) else subject
        return f"{kind} {subject}" if isinstance(subject, str) and kind != "fail" else kind

    def bodies(self) -> dict[str, list["Step"]]:
        """The steps inside it, by key."""
        return {}


Steps = Annotated[list[Annotated[Step, PlainValidator(_step)]], ONE_OR_MORE]


class Effect(Step):
    """A step that changes something outside the run."""

    #: Runs if a later step fails.
    undo: Steps = Field(default_factory=list)

    def bodies(self) -> dict[str, list[Step]]:
        return {"undo": self.undo}


class Call(Effect):
    call: PathValue
    arguments: Arguments = Field(NO_ARGUMENTS, alias="with")
    result: Variable | None = Field(None, alias="as")
    #: How long the call may wait, also for an offline device.
    queue: Duration | None = None
    on_unknown: Annotated[str, one_of("choice", ["suspend", "fail", "continue"])] = "suspend"


class Emit(Effect):
    emit: Annotated[Template, _checked(_paths.event_type)]
    data: Value = Field(NO_ARGUMENTS, alias="with")
    source: PathValue | None = None


class Wait(Step):
    wait: Annotated[Template, _checked(_times.duration)]


class Set(Step):
    set: dict[Variable, Value]


class If(Step):
    condition: Condition = Field(alias="if")
    then: Steps
    otherwise: Steps = Field(default_factory=list, alias="else")

    def bodies(self) -> dict[str, list[Step]]:
        return {"then": self.then, "else": self.otherwise}


class Abort(Step):
    """Ends the other runs of a process."""

    abort: ProcessName
    undo: bool = False


class Fail(Step):
    fail: Value


KINDS: dict[str, type[Step]] = {
    "call": Call,
    "wait": Wait,
    "set": Set,
    "emit": Emit,
    "if": If,
    "abort": Abort,
    "fail": Fail,
}


def walk(steps: list[Step], place: Place) -> Iterator[tuple[Place, Step]]:
    """Every step at any depth, with its place in the file."""
    for index, step in enumerate(steps):
        yield (*place, index), step
        for key, body in step.bodies().items():
            yield from walk(body, (*place, index, key))
