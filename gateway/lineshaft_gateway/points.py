"""Which of a signal's readings are news, one at a time."""

from dataclasses import dataclass, field
from typing import Any

from lineshaft import _status
from lineshaft import v1 as pb
from lineshaft_gateway.conversions import Conversion
from lineshaft_gateway.stamps import Timeline

#: In floats 20.3 - 20.2 is a little more than 0.1, and yet lies within a deadband of 0.1.
_LEEWAY = 1 + 1e-7


@dataclass(slots=True)
class Point:
    """A failure is recorded once, and a value within the deadband once in each `heartbeat`."""

    path: str
    conversion: Conversion
    deadband: float | None
    timeline: Timeline = field(default_factory=Timeline)
    #: As last recorded. The status is None where nothing was since the last gap.
    value: Any = None
    status: int | None = None
    recorded: int = 0

    def __post_init__(self) -> None:
        self.deadband = self.deadband and self.deadband * _LEEWAY

    def repeats(self, value: Any, status: int, source: int) -> bool:
        """Whether it is the last reading over again, as when a device is polled too often."""
        return source == self.timeline.newest and status == self.status and value == self.value

    def is_news(self, value: Any, status: int, now: int, heartbeat: int) -> bool:
        if status == self.status:
            if status >= _status.BAD:
                return False
            if self.deadband is not None and now - self.recorded < heartbeat:
                numeric = not isinstance(value, str | bool)
                if abs(value - self.value) <= self.deadband if numeric else value == self.value:
                    return False
        self.value, self.status, self.recorded = value, status, now
        return True

    def forget(self, gap: int) -> None:
        self.status, self.timeline = None, Timeline(max(gap, self.timeline.floor))

    def describe(self, name: str) -> pb.Signal:
        settings = self.conversion.settings
        return pb.Signal(
            name=name,
            type=self.conversion.type,
            unit=settings.unit,
            writable=settings.writable,
            description=settings.description,
            choices=dict.fromkeys(settings.enum.values()),
        )
