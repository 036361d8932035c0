"""What starts a process by itself."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from lineshaft import _paths, _times
from lineshaft._sections import Duration, PatternText, ProblemError, Section, one_of
from lineshaft_definitions.activities import EVENT_NAMES, TypePattern
from lineshaft_definitions.steps import NO_ARGUMENTS, Arguments, Condition

SIGNAL_NAMES = ("value", "quality", "path", "time")


class Trigger(Section):
    signal: PatternText | None = None
    event: TypePattern | None = None
    source: Annotated[str, AfterValidator(_paths.subtree)] | None = None
    when: Condition | None = None
    #: How long `when` must hold.
    lasting: Duration = Field(0, alias="for")
    max_age: Duration = _times.MINUTE
    arguments: Arguments = Field(NO_ARGUMENTS, alias="with")
    #: What a firing does while its process has an open run.
    if_running: Annotated[str, one_of("choice", ["start", "skip", "queue", "replace"])] = "start"

    @property
    def names(self) -> tuple[str, ...]:
        """The variables that it gives to `when`, to `with` and to the run."""
        return SIGNAL_NAMES if self.signal else EVENT_NAMES

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.signal is None) == (self.event is None):
            raise ValueError('a trigger has either "signal" or "event".')
        if self.signal and self.when is None:
            raise ValueError('a signal trigger needs a condition, such as "when: value > 45".')
        if self.signal and self.source:
            raise ProblemError('"source" belongs to event triggers.', "source")
        if self.event and self.lasting:
            raise ProblemError('"for" belongs to signal triggers.', "for")
        return self
