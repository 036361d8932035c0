"""The even step at which a signal is sampled, if it has one."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from lineshaft import _status
from lineshaft._series import Series

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]

#: The share of the samples that must follow the one before after one step.
_STEADY = 0.75


@dataclass(frozen=True, eq=False)
class Rhythm:
    #: In ns.
    step: int
    #: The number of the step that each sample belongs to. It never falls.
    places: Ints
    #: Otherwise the signal is published when it changes, or at random.
    steady: bool

    @classmethod
    def of(cls, times: Ints) -> Self:
        """Takes at least two times, which rise."""
        spans = np.diff(times)
        usual = np.quantile(spans, 0.5, method="lower")
        single = np.abs(spans - usual) < usual / 2
        # Times that jitter, or are rounded, show their step only on average.
        step = float(spans[single].mean())
        round_step = float(f"{step:.2g}")
        if abs(step - round_step) < 3 * spans[single].std() / np.sqrt(single.sum()):
            step = round_step
        places = np.append(0, np.rint(spans / step).astype(np.int64).cumsum())
        return cls(round(step), places, bool(single.mean() >= _STEADY))


def numbers(series: Series) -> Floats | None:
    """With NaN for a bad sample. None for text and booleans."""
    if series.values.dtype.kind not in "fi":
        return None
    values = np.ma.getdata(series.values).astype(float)
    return np.where((series.status < _status.BAD) & np.isfinite(values), values, np.nan)


def steps(places: Ints, longest: int) -> Ints:
    """From each place to the next. Beyond what a model remembers, a gap need not be longer."""
    return np.diff(places, prepend=places[0] - 1).clip(max=longest)


def trend(places: Ints, values: Floats) -> tuple[float, float]:
    """The slope of the best line, for each step, and the share of the variance that it explains."""
    x, y = places - places.mean(), values - values.mean()
    if not (scale := np.abs(y).max()):
        return 0.0, 0.0
    y = y / scale
    return float(x @ y / (x @ x) * scale), float((x @ y) ** 2 / (x @ x) / (y @ y))
