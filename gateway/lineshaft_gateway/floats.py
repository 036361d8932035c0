"""Single-precision numbers as people expect to read them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

#: By a float32's binary exponent: the highest power of ten that keeps the step between two
#: neighbours below 1, so that at most one whole number reads back as it; and the next two. Where
#: one would be no exact float64, NaN takes their place.
_DIGITS = np.ceil((150 - np.arange(256)) * np.log10(2))[:, None] + np.arange(-1, 2)
_POWERS = np.where((_DIGITS.min(1) >= 0) & (_DIGITS.max(1) <= 22), 10.0**_DIGITS.T, np.nan)
_POWERS[:, 0] = 1  # zero
_POWERS = np.tile(_POWERS, 2)  # for either sign


def widened(singles: NDArray[Any]) -> NDArray[np.float64]:
    """Each as its shortest decimal, so that 21.3 does not read 21.299999237."""
    singles = singles.astype(np.float32)
    powers = _POWERS.take(singles.view(np.uint32) >> 23, axis=1)
    with np.errstate(all="ignore"):
        short, middle, long = rounded = np.rint(singles * powers) / powers
        fits = rounded.astype(np.float32) == singles
        doubles: NDArray[np.float64] = np.where(fits[0], short, np.where(fits[1], middle, long))
        if np.count_nonzero(fits[2]) < len(singles):
            doubles[~fits[2]] = singles[~fits[2]].astype("S32").astype(float)  # ten times slower
    return doubles
