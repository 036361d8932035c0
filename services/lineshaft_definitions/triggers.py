"""What starts a process by itself."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from lineshaft import _paths, _times
from lineshaft._sections import Duration, PatternText, ProblemError, Section, one_of
from lineshaft_definitions.activities import EVENT_NAMES, TypePattern
from lineshaft_definitions.cron import Cron
from lineshaft_definitions.steps import NO_ARGUMENTS, Arguments, Condition

SIGNAL_NAMES = ("value", "quality", "path", "time")
CRON_NAMES = ("time",)


class Trigger(Section):
    signal: PatternText | None = None
    event: TypePattern | None = None
    cron: Annotated[Cron, PlainValidator(Cron.parse)] | None = None
    source: Annotated[str, AfterValidator(_paths.subtree)] | None = None
    when: Condition | None = None
    #: How long `when` must hold.
    lasting: Duration = Field(0, alias="for")
    max_age: Duration = _times.MINUTE
    arguments: Arguments = Field(NO_ARGUMENTS, alias="with")
    #: What a firing does while its process has an open run.
    if_running: Annotated[str, one_of("choice", ["start", "skip", "queue", "replace"])] = "start"
    #: Which of a schedule's times fire after they have passed, as in a downtime.
    missed: Annotated[str, one_of("choice", ["once", "skip", "all"])] = "once"

    @property
    def names(self) -> tuple[str, ...]:
        """The variables that it gives to `when`, to `with` and to the run."""
        return SIGNAL_NAMES if self.signal else CRON_NAMES if self.cron else EVENT_NAMES

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if [self.signal, self.event, self.cron].count(None) != 2:
            raise ValueError('a trigger has one of "signal", "event" and "cron".')
        if self.signal and self.when is None:
            raise ValueError('a signal trigger needs a condition, such as "when: value > 45".')
        if self.source and not self.event:
            raise ProblemError('"source" belongs to event triggers.', "source")
        if self.lasting and not self.signal:
            raise ProblemError('"for" belongs to signal triggers.', "for")
        if "missed" in self.model_fields_set and not self.cron:
            raise ProblemError('"missed" belongs to cron triggers.', "missed")
        return self
