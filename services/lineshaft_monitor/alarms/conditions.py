"""What a source of alarms has found."""

import math
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any, Self

from lineshaft_chassis.moves import Move

Value = bool | int | float | str | None


class Origin(StrEnum):
    MONITOR = "monitor"
    LIMIT = "limit"
    OFFLINE = "offline"


@dataclass(frozen=True)
class Reading:
    path: str
    expected: Value = None
    seen: Value = None
    unit: str = ""

    def data(self) -> dict[str, Any]:
        values = {"expected": _finite(self.expected), "seen": _finite(self.seen)}
        return {"path": self.path, **values, "unit": self.unit}


@dataclass(frozen=True, kw_only=True)
class Condition:
    origin: Origin
    #: The name of the monitor or the rule in the plant file.
    monitor: str
    #: Such as "departure", "above" or "offline".
    kind: str
    #: The signal or the device. It is the source of the alarm's events.
    path: str
    #: When it began or ended, by the sample's own clock. An alarm about a backlog is then as old
    #: as the backlog, and starts no process.
    time: int
    #: The first is the one that the events' `expected` and `seen` are about.
    signals: tuple[Reading, ...] = ()
    #: A sentence for the operator. It stands beside `path`, which a rename may change.
    message: str = ""
    score: float = 1.0
    priority: str = "medium"
    delay: int = 0
    off_delay: int = 0
    #: Alarms of one cause and priority that come together are a group.
    cause: str = ""

    def __post_init__(self) -> None:
        if not math.isfinite(self.score):
            object.__setattr__(self, "score", 1.0)

    @property
    def key(self) -> str:
        """Conditions with the same key are the same alarm."""
        return "\n".join((self.origin, self.monitor, self.kind, self.path))

    def moved(self, move: Move) -> Self:
        signals = tuple(replace(s, path=move.apply(s.path) or s.path) for s in self.signals)
        return replace(self, path=move.apply(self.path) or self.path, signals=signals)

    def data(self) -> dict[str, Any]:
        signals = [each.data() for each in self.signals]
        first = signals[0] if signals else Reading(self.path).data()
        return {
            "monitor": self.monitor,
            "kind": self.kind,
            "priority": self.priority,
            "message": self.message,
            "expected": first["expected"],
            "seen": first["seen"],
            "unit": first["unit"],
            "score": round(self.score, 3),
            "signals": signals,
        }


def _finite(value: Value) -> Value:
    """JSON has neither NaN nor infinity."""
    return None if isinstance(value, float) and not math.isfinite(value) else value
