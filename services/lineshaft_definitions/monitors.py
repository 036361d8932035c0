"""The monitors of a plant file."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from lineshaft import InvalidError, _paths, _times
from lineshaft._errors import shorten, suggest
from lineshaft._sections import ONE_OR_MORE, Duration, PatternText, ProblemError, Section, one_of
from lineshaft_definitions.activities import TypePattern
from lineshaft_definitions.alarms import Alarming
from lineshaft_definitions.shifts import Shift, folded
from lineshaft_definitions.steps import Condition

MAX_MONITORS = 1000
#: The detector's limits, which this layer cannot import.
MAX_PERIOD, MAX_EVENTS = 2016, 4
#: Below this path stand the scores, expected values and bands, which no monitor watches.
DERIVED = "lineshaft/monitor"
OFF = -1

Source = Annotated[str, AfterValidator(_paths.subtree)]
FileName = Annotated[str, Field(pattern=r"^[^\x00]+$")]


class KnownEvent(Section):
    type: TypePattern
    #: With it, the event acts on all the monitor's signals; without, on its own device's.
    source: Source | None = None


class Stop(Section):
    """A planned stop, in one of three forms."""

    signal: Annotated[str, AfterValidator(_paths.path)] | None = None
    when: Condition | None = None
    start: TypePattern | None = Field(None, alias="from")
    end: TypePattern | None = Field(None, alias="until")
    source: Source | None = None
    outside: Annotated[list[str], ONE_OR_MORE] = Field(default_factory=list)
    #: For this long after its end, the machine is still getting up to speed.
    settle: Annotated[Duration, Field(le=_times.DAY)] = 0

    @property
    def key(self) -> str:
        """The same for two stops that begin and end together."""
        return repr((self.signal, self.when and self.when.text, self.start, self.end, self.source))

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        forms = [self.signal or self.when, self.start or self.end, self.outside]
        if sum(map(bool, forms)) != 1:
            raise ValueError(
                'a stop has "signal" and "when", or "from" and "until", or "outside". '
                "For several kinds of stop, write a list."
            )
        if bool(self.signal) != bool(self.when):
            raise ValueError('write both, as in {signal: line1/running, when: "not value"}.')
        if bool(self.start) != bool(self.end):
            raise ValueError("write both event types, as in {from: line.off, until: line.on}.")
        if self.start and self.start == self.end:
            raise ProblemError("a stop cannot end with the event that starts it.", "until")
        if self.source and not self.start:
            raise ProblemError('"source" belongs to a stop with "from" and "until".', "source")
        if self.when and (self.when.names != {"value"} or "latest" in self.when.text):
            raise ProblemError('this reads "value" and nothing else, as in "value < 5".', "when")
        return self


def _known_event(given: Any) -> Any:
    return {"type": given} if isinstance(given, str) else given


def _every(given: Any) -> int:
    text = {"true": "all", "false": "off"}.get(str(given).lower(), str(given).lower())
    try:
        return {"all": 0, "off": OFF}[text] if text.isalpha() else _times.duration(text)
    except (KeyError, InvalidError):
        raise ValueError(f'{shorten(given)} is not "all", "off" or a time such as "10s".') from None


def _not_derived(pattern: str) -> str:
    if pattern.startswith(f"{DERIVED}/"):
        raise ValueError("a monitor cannot watch what monitors publish. Name a device's signals.")
    return pattern


class Monitor(Alarming):
    signals: Annotated[
        list[Annotated[PatternText, AfterValidator(_not_derived)]],
        ONE_OR_MORE,
        Field(min_length=1, max_length=100),
    ]
    group: Annotated[str, one_of("group", ["device", "monitor", "none"])] = "device"
    events: Annotated[
        list[Annotated[KnownEvent, BeforeValidator(_known_event)]],
        ONE_OR_MORE,
        Field(max_length=MAX_EVENTS),
    ] = Field(default_factory=list)
    stop: Annotated[list[Stop], ONE_OR_MORE, Field(max_length=10)] = Field(default_factory=list)
    #: The length of the cycle, in samples. Without it, each signal's own is found.
    period: int | None = Field(None, ge=1, le=MAX_PERIOD)
    sensitivity: float = Field(1.0, ge=0.1, le=10)
    #: So many first samples are healthy, and stay the reference.
    train: int = Field(0, ge=0, le=1_000_000)
    #: Files from `lineshaft fit`, each of which forecasts its signal. See `Plant.models`.
    model: Annotated[list[FileName], ONE_OR_MORE, Field(max_length=1000)] = Field(
        default_factory=list
    )
    silence: bool = True
    event_rates: bool = True
    #: The least time between two derived samples, or OFF. Without it, that goes by size.
    publish: Annotated[int, PlainValidator(_every)] | None = None

    @property
    def key(self) -> str:
        """The same for two monitors with the same settings."""
        stops = [(stop.key, stop.outside, stop.settle) for stop in self.stop]
        return repr((stops, [pair for pair in self if pair[0] != "stop"]))


def _check_names(monitors: dict[str, Monitor]) -> dict[str, Monitor]:
    """A name becomes a level of the derived signals' paths."""
    for name in monitors:
        try:
            _paths.name(name, "monitor")
        except InvalidError as error:
            raise ProblemError(str(error), name) from None
    return {_paths.name(name, "monitor"): each for name, each in monitors.items()}


Monitors = Annotated[
    dict[str, Monitor], Field(max_length=MAX_MONITORS), AfterValidator(_check_names)
]


def check_shifts(monitors: Mapping[str, Monitor], shifts: Mapping[str, Shift]) -> None:
    known = set(map(folded, shifts))
    for name, monitor in monitors.items():
        for shift in (each for stop in monitor.stop for each in stop.outside):
            if folded(shift) not in known:
                hint = suggest(shift, shifts) if shifts else 'Declare it under "shifts:".'
                message = f"there is no shift {shorten(shift)}. {hint}"
                raise ProblemError(message, "monitors", name, "stop")
