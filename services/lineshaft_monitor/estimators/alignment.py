"""Putting the samples of several inputs in the order of their times."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lineshaft import _status, _times

#: More samples than this do not wait for an input that is behind.
MAX_WAITING = 10_000
#: A sample from further in the future would make all that follow it late.
_AHEAD = _times.MINUTE
_NEVER = -(2**62)
_SAMPLE = np.dtype(
    [("time", "<i8"), ("received", "<i8"), ("input", "<i8"), ("value", "<f8"), ("status", "<u4")]
)

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Rows:
    """One for each time at which an input has a sample."""

    times: NDArray[np.int64]
    #: Nanoseconds since the row before.
    gaps: NDArray[np.int64]
    #: What was measured just then, or NaN, (rows, inputs).
    values: Floats
    #: The latest value of each input, or NaN where that is bad or too old, (rows, inputs).
    held: Floats
    #: Whether all of those are good.
    sound: NDArray[np.bool_]

    def __getitem__(self, part: slice) -> "Rows":
        return Rows(*(column[part] for column in vars(self).values()))


@dataclass
class Aligner:
    inputs: int
    wait: int
    silence: int
    #: The time of the last row, and the broker's time at which a sample was last accepted.
    last: int = _NEVER
    heard: int = 0
    _waiting: list[NDArray[Any]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._latest = np.zeros(self.inputs, _SAMPLE)
        self._latest["time"], self._latest["value"] = _NEVER, np.nan

    @property
    def waits(self) -> bool:
        return bool(self._waiting)

    def unheard(self) -> list[int]:
        waiting = {index for part in self._waiting for index in part["input"].tolist()}
        return [
            i for i in range(self.inputs) if self._latest["time"][i] == _NEVER and i not in waiting
        ]

    def add(
        self, index: int, times: NDArray[np.int64], values: Floats, status: Any, received: int
    ) -> None:
        """Leaves out the samples that are late, or from the future."""
        new = np.zeros(len(times), _SAMPLE)
        new["time"], new["received"], new["input"], new["status"] = times, received, index, status
        new["value"] = np.where(new["status"] < _status.BAD, values, np.nan)
        if len(new := new[(times > self.last) & (times <= received + _AHEAD)]):
            self._waiting.append(new)
            self.heard = received

    def release(self, now: int) -> Rows | None:
        """The rows that every input has reached, or that have waited long enough."""
        if not self._waiting:
            return None
        waiting = np.concatenate(self._waiting)
        waiting = waiting[np.argsort(waiting["time"], kind="stable")]
        reached = np.full(self.inputs, _NEVER)
        np.maximum.at(reached, waiting["input"], waiting["time"])
        overdue = waiting["received"] <= now - self.wait
        overdue[:-MAX_WAITING] = True
        due = waiting["time"] <= waiting["time"][overdue].max(initial=reached.min())
        self._waiting = [] if due.all() else [waiting[~due]]
        return self._rows(waiting[due]) if due.any() else None

    def save(self) -> dict[str, Any]:
        waiting = [sample for part in self._waiting for sample in part.tolist()]
        return {"times": [self.last, self.heard], "samples": [*self._latest.tolist(), *waiting]}

    def load(self, saved: dict[str, Any]) -> None:
        self.last, self.heard = saved["times"]
        samples = np.array([tuple(each) for each in saved["samples"]], _SAMPLE)
        self._latest, waiting = samples[: self.inputs], samples[self.inputs :]
        self._waiting = [waiting] if len(waiting) else []

    def _rows(self, samples: NDArray[Any]) -> Rows:
        times = np.unique(samples["time"])
        latest = np.zeros((len(times), self.inputs), _SAMPLE)
        for index in range(self.inputs):
            own = np.append(self._latest[index], samples[samples["input"] == index])
            # Of two samples with one time the later wins, as in the history.
            latest[:, index] = own[np.searchsorted(own["time"], times, "right") - 1]
        age = times[:, None] - latest["time"]
        held = np.where(age <= self.silence, latest["value"], np.nan)
        sound = (np.isfinite(held) & (latest["status"] < _status.UNCERTAIN)).all(axis=1)
        gaps = np.diff(times, prepend=self.last)
        self._latest, self.last = latest[-1].copy(), int(times[-1])
        return Rows(times, gaps, np.where(age == 0, held, np.nan), held, np.asarray(sound))
