"""What a caller may tell the detector. None of it is needed."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lineshaft._errors import InvalidError

#: A week of five-minute samples.
MAX_PERIOD = 2016
MAX_GROUP = 32
#: Kinds of known event.
MAX_EVENTS = 4
#: States of a learnt model.
MAX_ORDER = 12
#: A signal raises nothing in so many first samples, unless `train` says otherwise.
WARM_UP = 256


@dataclass(frozen=True)
class Settings:
    #: The cycle in samples, where 1 is none. Without it, each signal's own is found.
    period: int | None = None
    #: Above 1 less evidence raises an alarm, and below 1 it takes more.
    sensitivity: float = 1.0
    #: So many first samples of each signal are healthy: they raise nothing, and a lasting
    #: change after them is never taken for the new normal.
    train: int = 0

    def __post_init__(self) -> None:
        if self.period is not None and not 1 <= self.period <= MAX_PERIOD:
            raise InvalidError(f"period must be from 1 to {MAX_PERIOD:,} samples.")
        if not 0.1 <= self.sensitivity <= 10:
            raise InvalidError("sensitivity must be from 0.1 to 10; 1 is the default.")
        if self.train < 0:
            raise InvalidError("train is a number of samples, and cannot be negative.")


@dataclass(frozen=True, eq=False)
class Model:
    """x' = Ax + Ke and y = mean + Cx + e, where e has this variance, every `step` ns."""

    A: ArrayLike
    C: ArrayLike
    K: ArrayLike
    variance: float
    mean: float
    step: int

    def __post_init__(self) -> None:
        n = np.size(self.C)
        if n > MAX_ORDER or np.size(self.A) != n * n or np.size(self.K) != n:
            raise InvalidError(
                f"a model needs A (n, n), C (n,) and K (n,), with n up to {MAX_ORDER}."
            )
        parts = self.A, self.C, self.K, self.variance, self.mean
        if not all(np.isfinite(part).all() for part in parts):
            raise InvalidError("a model's numbers must be finite.")
        if self.variance <= 0 or self.step <= 0:
            raise InvalidError("a model's variance and step must be positive.")
