"""One signal's detector: it warms up, scores each sample, and latches an alarm."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lineshaft import _times
from lineshaft.estimation import AdaptiveMonitor
from lineshaft_definitions.plant import Monitor

#: In units of the signal's noise. Squares of it must stay finite.
_FARTHEST = 1e9


@dataclass(frozen=True)
class Change:
    """An alarm is raised or clears."""

    raised: bool
    time: int
    expected: float
    seen: float
    score: float


class Detector:
    def __init__(self, settings: Monitor) -> None:
        self._settings = settings
        self._filter: AdaptiveMonitor | None = None
        self._early: NDArray[np.float64] = np.zeros(0)
        # The filter works in units of the noise, so that no setting depends on the signal's unit.
        self._centre, self._unit = 0.0, 1.0
        self._last_time = _times.EARLIEST
        self._calm = 0
        self.alarm: Change | None = None

    def update(
        self, times: NDArray[np.int64], values: NDArray[np.float64], now: int
    ) -> list[Change]:
        """NaN is a missing sample. A sample older than one it has seen is passed over."""
        # One sample stamped in the future must not hide all those that follow it.
        seen = np.where(times > now, _times.EARLIEST, times)
        latest = np.maximum.accumulate(np.append(self._last_time, seen))
        fresh = times > latest[:-1]
        times, values, self._last_time = times[fresh], values[fresh], int(latest[-1])
        if self._filter is None:
            used = self._warm_up(values)
            times, values = times[used:], values[used:]
        if self._filter is None or not len(values):
            return []
        surprise = self._filter.update(self._scaled(values))
        measured = ~np.isnan(values)
        expected = surprise.expected * self._unit + self._centre
        columns = times, expected, values, surprise.score
        return list(self._latch(*(column[measured] for column in columns)))

    def dump(self) -> tuple[str, bytes]:
        alarm = self.alarm and list(vars(self.alarm).values())
        facts = [
            self._filter is not None,
            self._centre,
            self._unit,
            self._last_time,
            self._calm,
            alarm,
        ]
        array = self._early if self._filter is None else self._filter.state
        return json.dumps(facts), array.astype("<f8").tobytes()

    @classmethod
    def load(cls, settings: Monitor, facts: str, data: bytes) -> Self:
        self = cls(settings)
        warm, self._centre, self._unit, self._last_time, self._calm, alarm = json.loads(facts)
        self.alarm = alarm and Change(*alarm)
        array = np.frombuffer(data, "<f8").astype(float)
        if warm:
            self._filter = AdaptiveMonitor(np.zeros(settings.period))
            self._filter.state = array
        else:
            self._early = array
        return self

    def _warm_up(self, values: NDArray[np.float64]) -> int:
        """Gives the number of values that it has used."""
        period = self._settings.period
        needed, used = max(self._settings.warm_up, 3 * period), 0
        while self._filter is None and used < len(values):
            taken = values[used : used + max(needed - len(self._early), 0)]
            self._early, used = np.append(self._early, taken), used + len(taken)
            if len(self._early) >= needed:
                early, self._early = np.clip(self._early, -1e150, 1e150), np.zeros(0)
                steps = early[period:] - early[:-period]
                if np.isfinite(steps).sum() > len(steps) // 2:
                    self._centre = float(np.nanmean(early))
                    noise = float(np.sqrt(np.nanmean(steps**2) / 2))
                    self._unit = noise or abs(self._centre) / 1000 or 1.0
                    scaled = self._scaled(early)
                    first = np.nan_to_num(scaled[:period])
                    # The filter settles at about twice the real variance, so it starts there.
                    self._filter = AdaptiveMonitor(first, r=2.0, variance=1.0)
                    self._filter.update(scaled[period:])
        return used

    def _scaled(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        with np.errstate(over="ignore"):
            return np.clip((values - self._centre) / self._unit, -_FARTHEST, _FARTHEST)

    def _latch(
        self, times: NDArray[Any], expected: NDArray[Any], seen: NDArray[Any], score: NDArray[Any]
    ) -> Iterator[Change]:
        """The filter soon takes a fault for normal, so an alarm stands until it has been calm."""
        threshold, hold, index = (
            self._settings.threshold,
            self._settings.hold,
            np.arange(len(score)),
        )
        restless = np.where(score >= threshold / 2, index, -1 - self._calm)
        calm = index - np.maximum.accumulate(restless) if len(score) else index
        raising, clearing = np.flatnonzero(score > threshold), np.flatnonzero(calm >= hold)
        at = -1
        while True:
            candidates = clearing if self.alarm else raising
            if (following := int(candidates.searchsorted(at, "right"))) == len(candidates):
                break
            at = int(candidates[following])
            numbers = (float(column[at]) for column in (expected, seen, score))
            change = Change(not self.alarm, int(times[at]), *numbers)
            self.alarm = change if change.raised else None
            yield change
        self._calm = min(int(calm[-1]), hold) if len(score) else self._calm
