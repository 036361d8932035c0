"""The steps that do one thing."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    model_validator,
)

from lineshaft import _paths, _schemas
from lineshaft._sections import ONE_OR_MORE, Duration, ProblemError, Section, one_of
from lineshaft_definitions.expressions import Template
from lineshaft_definitions.steps import (
    NO_ARGUMENTS,
    Arguments,
    Condition,
    DurationValue,
    Effect,
    Giving,
    PathValue,
    ProcessName,
    Retry,
    Step,
    Text,
    Value,
    Variable,
    checked,
)

#: What a condition on an event can read.
EVENT_NAMES = ("event", "data", "source", "time")


def _type_pattern(text: str) -> str:
    if "${" in text:
        raise ValueError(
            'the type is fixed text, in which "*" stands for any. Narrow it by "when".'
        )
    _paths.type_matcher([text])
    return text


TypePattern = Annotated[str, AfterValidator(_type_pattern)]
SourceValue = Annotated[Template, checked(_paths.subtree)]
Since = Annotated[str, one_of("choice", ["run", "step"])]
Schemas = dict[Variable, Annotated[Any, PlainValidator(_schemas.checked)]]
Retries = Annotated[Retry, BeforeValidator(lambda v: v if isinstance(v, dict) else {"times": v})]


class Wanted(Section):
    """A role for a device: any that is online, of this type or a subtype, with all these tags."""

    type: Text | None = None
    tags: Annotated[Value, ONE_OR_MORE] = Template([])

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if self.type is None and not self.tags.data:
            raise ValueError('give "type" or "tags", such as {type: arm, tags: [east]}.')
        return self


class Command(Giving):
    """A step that makes a call."""

    #: The path is then only the name of a member.
    on: Wanted | None = None
    #: How long the call may wait, also for an offline device.
    queue: Duration | None = None
    on_unknown: Annotated[str, one_of("choice", ["suspend", "fail", "continue"])] = "suspend"


class Call(Command):
    kind: ClassVar[str] = "call"

    call: PathValue
    arguments: Arguments = Field(NO_ARGUMENTS, alias="with")
    #: Has an effect only for an idempotent operation.
    retry: Retries | None = None


class Write(Command):
    kind: ClassVar[str] = "write"

    write: PathValue
    value: Value


class Run(Giving):
    kind: ClassVar[str] = "run"

    run: Annotated[Template, checked(lambda text: _paths.name(text, "process"))]
    arguments: Arguments = Field(NO_ARGUMENTS, alias="with")


class Emit(Effect):
    kind: ClassVar[str] = "emit"

    emit: Annotated[Template, checked(_paths.event_type)]
    data: Value = Field(NO_ARGUMENTS, alias="with")
    source: PathValue | None = None


class Receive(Step):
    kind: ClassVar[str] = "receive"

    event: TypePattern = Field(alias="receive")
    source: SourceValue | None = None
    when: Condition | None = None
    #: Whether events count from the start of the run, or only from that of the step.
    since: Since = "run"
    #: Gets the event's data.
    result: Variable | None = Field(None, alias="as")

    @property
    def assigns(self) -> tuple[str, ...]:
        return (self.result,) if self.result else ()

    def gives(self, key: str | int) -> tuple[str, ...]:
        return EVENT_NAMES if key == "when" else ()


class Task(Giving):
    """Work for a person. Its result is the filled form."""

    kind: ClassVar[str] = "task"

    task: Text
    description: Text = Template("")
    role: Text = Template("operator")
    #: A person who gets it at once, without a claim.
    to: Text | None = None
    #: What the person is shown.
    data: Arguments = Field(NO_ARGUMENTS, alias="with")
    form: Schemas = Field(default_factory=dict)
    due: DurationValue | None = None
    #: The role that also gets it once it is overdue.
    escalate: Text | None = None

    @model_validator(mode="after")
    def _escalates_when_due(self) -> Self:
        if self.escalate and not self.due:
            raise ProblemError('"escalate" needs a time, such as "due: 2h".', "escalate")
        return self


class Notify(Effect):
    kind: ClassVar[str] = "notify"

    notify: Text
    #: People, roles or e-mail addresses.
    to: Annotated[Value, ONE_OR_MORE] = Template([])
    heading: Text | None = Field(None, alias="subject")
    #: A URL, or the name of one in the plant file.
    webhook: Text | None = None
    data: Value = Field(NO_ARGUMENTS, alias="with")
    retry: Retries = Retry.model_construct(times=5)

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if bool(self.to.data) == bool(self.webhook):
            raise ValueError('"notify" has either "to", for e-mail, or "webhook".')
        return self


class Wait(Step):
    kind: ClassVar[str] = "wait"

    wait: DurationValue


class Set(Step):
    kind: ClassVar[str] = "set"

    set: dict[Variable, Value]

    @property
    def assigns(self) -> tuple[str, ...]:
        return tuple(self.set)


class Abort(Step):
    """Ends the other runs of a process."""

    kind: ClassVar[str] = "abort"

    abort: ProcessName
    undo: bool = False


class Fail(Step):
    kind: ClassVar[str] = "fail"

    fail: Value
