"""Single-precision numbers as people expect to read them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

#: By a float32's binary exponent, three powers of ten that bring it to 7, 8 and 9 digits or one
#: less, and one more for 9 or 10. Where any is no exact float64, a NaN takes their place.
_DIGITS = 5 - np.floor((np.arange(256) - 126) * np.log10(2))[:, None] + np.arange(5)
_POWERS = np.where((_DIGITS.min(1) >= 0) & (_DIGITS.max(1) <= 22), 10.0**_DIGITS.T, np.nan)
_POWERS[:, 0] = 1  # zero


def widened(singles: NDArray[Any]) -> NDArray[np.float64]:
    """Each as its shortest decimal, so that 21.3 does not read 21.299999237."""
    singles = singles.astype(np.float32)
    powers = _POWERS.take(singles.view(np.uint32) >> 23 & 0xFF, axis=1)
    with np.errstate(all="ignore"):
        rounded = np.rint(singles * powers) / powers
        shortest = (rounded.astype(np.float32) == singles).argmax(0)
        doubles: NDArray[np.float64] = rounded[shortest, np.arange(len(singles))]
        if (odd := doubles.astype(np.float32) != singles).any():
            doubles[odd] = singles[odd].astype("S32").astype(float)  # ten times slower
    return doubles
