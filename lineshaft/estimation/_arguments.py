"""Checks of arguments. Each gives a fresh C-ordered array, or an error that names the argument."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lineshaft._errors import InvalidError, shorten

Floats = NDArray[np.float64]

#: The most steps from one row to the next, for a filter that has to take each of them.
MAX_GAP = 1_000_000
_ROUNDING = 1e-9


def numbers(name: str, value: ArrayLike) -> Floats:
    """Masked entries and None become NaN."""
    try:
        if np.asarray(value).dtype.kind not in "biufO":
            raise TypeError
        if isinstance(value, np.ma.MaskedArray):
            value = np.ma.filled(value.astype(float), np.nan)
        return np.array(value, float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InvalidError(
            f"{name} must be real numbers, in rows of equal length, not {shorten(value)}."
        ) from None


def array(name: str, value: ArrayLike, *shape: int | None) -> Floats:
    """Finite numbers. None is any length but 0, and axes of length 1 may be left out."""
    found = numbers(name, value)
    given = found.shape
    if len(shape) == 1 and found.ndim == 2 and given[1] == 1:
        found = found[:, 0]
    elif len(shape) == 2 and found.ndim == 1 and shape[1] == 1:
        found = found[:, None]
    found = found.reshape((1,) * (len(shape) - found.ndim) + found.shape)
    if found.ndim != len(shape) or any(
        has == 0 if needs is None else has != needs
        for has, needs in zip(found.shape, shape, strict=True)
    ):
        wanted = str(shape).replace("None", "any")
        raise InvalidError(f"{name} needs the shape {wanted}, but has {given}.")
    if not np.isfinite(found).all():
        raise InvalidError(f"{name} must be finite, but holds NaN or infinity.")
    return found


def square(name: str, value: ArrayLike) -> Floats:
    found = array(name, value, None, None)
    if found.shape[0] != found.shape[1]:
        raise InvalidError(f"{name} needs a square shape, but has {np.shape(value)}.")
    return found


def covariance(name: str, value: ArrayLike, size: int | None, *, definite: bool = False) -> Floats:
    found = square(name, value) if size is None else array(name, value, size, size)
    # Judged as correlations, so that the units of the states do not matter.
    scale = np.sqrt(np.abs(found.diagonal()))
    scale[scale == 0] = scale.max() or 1.0
    scaled = found / scale / scale[:, None]
    if np.abs(scaled - scaled.T).max() > 1e-6:
        raise InvalidError(f"{name} is a covariance, so it must be symmetric.")
    found = (found + found.T) / 2
    if np.linalg.eigvalsh(scaled + scaled.T)[0] <= (1e-14 if definite else -_ROUNDING):
        raise InvalidError(
            f"{name} is a covariance, so it must be positive {'' if definite else 'semi'}definite, "
            f"but has the eigenvalue {np.linalg.eigvalsh(found)[0]:.3g}."
        )
    return found


def distribution(name: str, value: ArrayLike, *shape: int) -> Floats:
    """Probabilities that sum to one along the last axis."""
    found = array(name, value, *shape)
    if (found < 0).any():
        raise InvalidError(f"{name} are probabilities, so none can be negative.")
    sums = found.sum(axis=-1, keepdims=True)
    if len(wrong := np.flatnonzero(np.abs(sums - 1) > 1e-6)):
        which = f"row {wrong[0]} of {name}" if found.ndim == 2 else name
        raise InvalidError(f"{which} must sum to 1, not to {sums.flat[wrong[0]]:.7g}.")
    return np.asarray(found / sums)


def rows(name: str, value: ArrayLike, width: int) -> Floats:
    """Samples (rows, width), given as that, as one row, or as a plain series where width is 1."""
    found = numbers(name, value)
    if found.ndim < 2 and (width == 1 or found.size in (0, width)):
        found = found.reshape(-1, width)
    if found.ndim != 2 or found.shape[1] != width:
        raise InvalidError(f"{name} need the shape (rows, {width}), but have {found.shape}.")
    if np.isinf(found).any():
        row = np.argwhere(np.isinf(found))[0, 0]
        raise InvalidError(f"row {row} of {name} is infinite. Use NaN for a missing value.")
    return found


def intervals(dt: ArrayLike, count: int) -> Floats:
    """The time before each of `count` rows."""
    found = numbers("dt", dt)
    if found.shape not in ((), (count,)):
        raise InvalidError(f"dt needs one number or the shape ({count},), but has {found.shape}.")
    if not (np.isfinite(found) & (found >= 0)).all():
        raise InvalidError("dt is the time since the row before: finite, and not negative.")
    return found if found.ndim else np.full(count, found)


def steps(dt: ArrayLike, count: int, least: int = 0, most: int = MAX_GAP) -> NDArray[np.int64]:
    """The whole steps before each of `count` rows."""
    found = intervals(dt, count if np.ndim(dt) else 1)
    whole = np.rint(found)
    if (wrong := (np.abs(found - whole) > 1e-6) | (whole < least) | (whole > most)).any():
        raise InvalidError(
            f"dt must be a whole number of steps from {least} to {most:,} for a model in "
            f"discrete time, not {found[wrong][0]:g}."
        )
    return whole.astype(np.int64) if np.ndim(dt) else np.full(count, int(whole[0]), np.int64)


def whole(name: str, value: object, least: int, most: int) -> int:
    if not isinstance(value, int | np.integer) or not least <= int(value) <= most:
        raise InvalidError(
            f"{name} must be a whole number from {least} to {most:,}, not {shorten(value)}."
        )
    return int(value)
