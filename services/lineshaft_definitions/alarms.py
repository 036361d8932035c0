"""The `alarms` of the plant file, and the keys that every source of alarms has."""

import math
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from lineshaft import _paths, _times
from lineshaft._sections import ONE_OR_MORE, Duration, PatternText, ProblemError, Section, one_of

#: The most urgent first. ISA-18.2 advises three or four.
PRIORITIES = ("critical", "high", "medium", "low")
MAX_RULES = 1000
#: Longer than a restart of Lineshaft, or the reconnect after a change of the plant file.
OFFLINE_DELAY = 10 * _times.SECOND
_TESTS = ("above", "below", "equals", "not_equals")


def _delay(length: int) -> int:
    if length > 7 * _times.DAY:
        raise ValueError("a delay is at most 7d.")
    return length


def _number(given: Any) -> int | float:
    """An integer stays one, since a float cannot hold every 64-bit count."""
    try:
        number = float(given)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if isinstance(given, bool) or not math.isfinite(number):
        raise ValueError("this is a number without a unit, such as 90 or 2.5.")
    return given if isinstance(given, int) and abs(given) < 2**63 else number


def _value(given: Any) -> bool | int | float | str:
    if isinstance(given, bool | str):
        return given
    if not isinstance(given, int | float):
        raise ValueError("this is a number, a text, true or false, or a list of them.")
    return _number(given)


Number = Annotated[Any, PlainValidator(_number)]
Values = Annotated[
    list[Annotated[Any, PlainValidator(_value)]], ONE_OR_MORE, Field(min_length=1, max_length=100)
]
Delay = Annotated[Duration, AfterValidator(_delay)]
Priority = Annotated[str, one_of("priority", PRIORITIES)]


class Alarming(Section):
    priority: Priority = "medium"
    #: How long a condition must hold before its alarm is raised, and be gone before it clears.
    delay: Delay = 0
    off_delay: Delay = 0


class Comparison(Section):
    above: Number = None
    below: Number = None
    equals: Values | None = None
    not_equals: Values | None = None
    #: How far a value must come back from `above` or `below`.
    deadband: Number = 0

    @property
    def kinds(self) -> list[str]:
        return [kind for kind in _TESTS if getattr(self, kind) is not None]

    def _check(self) -> None:
        kinds = self.kinds
        if not kinds:
            raise ValueError('say when: with "above", "below", "equals" or "not_equals".')
        if len(kinds) > 1 and kinds != ["above", "below"]:
            raise ProblemError(f'"{kinds[-1]}" does not go with "{kinds[0]}".', kinds[-1])
        if self.deadband < 0:
            raise ProblemError("a deadband is not negative.", "deadband")
        if self.deadband and kinds[0].endswith("equals"):
            raise ProblemError('"deadband" belongs to "above" and "below".', "deadband")
        if len(kinds) > 1 and self.below + self.deadband > self.above - self.deadband:
            raise ProblemError(
                'no value would be normal. "above" is the upper limit and "below" the lower, '
                "with room for the deadband at both.",
                "below",
            )


class Suppression(Comparison):
    """While this holds, a rule's alarms are suppressed."""

    signal: Annotated[str, AfterValidator(_paths.path)]

    @model_validator(mode="after")
    def _one_test(self) -> Self:
        self._check()
        if len(self.kinds) > 1:
            raise ProblemError('a suppression has "above" or "below", not both.', "below")
        return self


class Rule(Alarming, Comparison):
    """A limit on signals, or how it is taken that devices are offline."""

    signal: Annotated[list[PatternText], ONE_OR_MORE, Field(max_length=100)] = Field(
        default_factory=list
    )
    device: Annotated[
        list[Annotated[str, AfterValidator(_paths.subtree)]], ONE_OR_MORE, Field(max_length=100)
    ] = Field(default_factory=list)
    message: str = Field(default="", max_length=500)
    suppress: Suppression | None = None
    enabled: bool = True

    @property
    def on_delay(self) -> int:
        return OFFLINE_DELAY if self.device and "delay" not in self.model_fields_set else self.delay

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if bool(self.signal) == bool(self.device):
            raise ValueError('an alarm has "signal" for a limit, or "device" for being offline.')
        if self.signal:
            self._check()
        for key in (*_TESTS, "deadband", "suppress") if self.device else ():
            if key in self.model_fields_set:
                raise ProblemError(f'"{key}" belongs to alarms with a "signal".', key)
        return self


Rules = Annotated[
    dict[Annotated[str, AfterValidator(lambda name: _paths.name(name, "rule"))], Rule],
    Field(max_length=MAX_RULES),
]
