"""What the detector gives back."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray


class Kind(StrEnum):
    #: A signal departs from its forecast, or from its healthy reference.
    DEPARTURE = "departure"
    #: A signal no longer agrees with others of its group.
    DISAGREEMENT = "disagreement"
    #: A signal that used to be noisy repeats one value.
    FROZEN = "frozen"


@dataclass(frozen=True)
class Change:
    """A condition is raised or clears. `kind` and `signals[0]` identify the condition."""

    kind: Kind
    raised: bool
    #: The signal that `expected` and `seen` are about, then those that it disagrees with.
    signals: tuple[int, ...]
    time: int
    expected: float
    seen: float
    score: float
    #: The place in the batch, or the table's row. It is -1 in `standing()`.
    row: int = -1
    #: It clears not because the signal is back, but because the change is now taken as normal.
    lasting: bool = False
    #: What showed a departure first: "jump", "shift", "drift" or "noise". Else it is empty.
    sign: str = ""


@dataclass(frozen=True, eq=False)
class Findings:
    """Each array has an entry for each sample of the batch."""

    #: From 0 to 1. It is 0 for a bad sample, in a pause and while warming up.
    score: NDArray[np.float64]
    #: The forecast from earlier samples, and the band around it. NaN where there is none.
    expected: NDArray[np.float64]
    low: NDArray[np.float64]
    high: NDArray[np.float64]
    #: Whether a condition of the sample's signal stands after it.
    alarm: NDArray[np.bool_]
    changes: list[Change]
