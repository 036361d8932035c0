"""Sequential classification, as in Murgu, "Kalman Filtering of Mixture Systems with Interval
Dynamics"."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lineshaft._errors import InvalidError
from lineshaft.estimation import _arguments as check
from lineshaft.estimation._arguments import Floats
from lineshaft.estimation._state import Stateful

MAX_CLASSES = 1000


class Gaussian:
    """A class whose samples have the `mean` (m,) and the `covariance` (m, m)."""

    def __init__(self, mean: ArrayLike, covariance: ArrayLike) -> None:
        self.mean = check.array("mean", mean, None)
        self.covariance = check.covariance("covariance", covariance, len(self.mean), definite=True)
        self.width = len(self.mean)

    def log_density(self, samples: ArrayLike) -> Floats:
        """(rows,) for `samples` (rows, m), over the components that are not NaN."""
        rows = check.rows("samples", samples, self.width)
        known, result = ~np.isnan(rows), np.zeros(len(rows))
        for pattern in known[:1] if known.all() else np.unique(known, axis=0):
            these = (known == pattern).all(axis=1)
            factor = np.linalg.cholesky(self.covariance[pattern][:, pattern])
            rest = (rows[these] - self.mean)[:, pattern]
            # Column by column, so that a row's result does not depend on its neighbours.
            with np.errstate(over="ignore", invalid="ignore"):
                for i, column in enumerate(factor.T):
                    unit = rest[:, i] / column[i]
                    rest -= np.outer(unit, column)
                    result[these] -= unit**2 / 2 + math.log(column[i] * math.sqrt(2 * math.pi))
        return result

    def confusion(self, other: "Gaussian", samples: int) -> float:
        """How often that many samples mistake two equally likely classes of one covariance."""
        if other.width != self.width or not np.allclose(other.covariance, self.covariance, atol=0):
            raise InvalidError("other must have the same covariance.")
        apart = other.mean - self.mean
        count = check.whole("samples", samples, 0, 2**53)
        return math.erfc(math.sqrt(count * apart @ np.linalg.solve(self.covariance, apart) / 8)) / 2


class Mixture:
    """A class whose samples each come from one of `parts`, by `weights` (parts,) or equally."""

    def __init__(self, parts: Sequence[Gaussian], weights: ArrayLike | None = None) -> None:
        self.parts = _alike("parts", parts)
        self.weights = _shares("weights", weights, len(parts))
        self.width: int = self.parts[0].width

    def log_density(self, samples: ArrayLike) -> Floats:
        each = np.array([part.log_density(samples) for part in self.parts])
        with np.errstate(divide="ignore"):
            return np.asarray(np.logaddexp.reduce(each + np.log(self.weights)[:, None]))


@dataclass(frozen=True, eq=False)
class Verdict:
    #: (rows, classes)
    probabilities: Floats
    #: The class that has been decided on, or -1 while there is none, (rows,).
    decisions: NDArray[np.int64]


class Classifier(Stateful):
    """Gathers evidence until one of `classes` has the probability `threshold`.

    `priors` (classes,) are equal unless given. A decision stands until `reset`; with `restart`,
    the next sample begins a new test. With a threshold of None it never stops.
    """

    def __init__(
        self,
        classes: Sequence[Gaussian | Mixture],
        priors: ArrayLike | None = None,
        *,
        threshold: float | None = 0.99,
        restart: bool = False,
    ) -> None:
        self._classes = _alike("classes", classes)
        if threshold is not None and not 0.5 < threshold < 1:
            raise InvalidError(f"threshold must lie between 0.5 and 1, not at {threshold}.")
        self._threshold, self._restart = float(threshold or math.inf), bool(restart)
        with np.errstate(divide="ignore"):
            self._priors = np.log(_shares("priors", priors, len(classes)))
        self._layout = (len(classes),)
        self.reset()

    def reset(self) -> None:
        """Begins a new test."""
        self._state = np.append(-1.0, self._priors)

    def update(self, samples: ArrayLike) -> Verdict:
        """Takes `samples` (rows, m), where NaN is missing.

        They count as independent, so the time between them does not matter.
        """
        from lineshaft.estimation._kernels.classes import decide

        rows = check.rows("samples", samples, self._classes[0].width)
        fits = np.array([each.log_density(rows) for each in self._classes]).T.copy()
        if not (finite := np.isfinite(fits).all(axis=1)).all():
            raise InvalidError(f"row {np.argmin(finite)} of samples is too large to be judged.")
        verdict = Verdict(np.empty(fits.shape), np.empty(len(rows), np.int64))
        settings = self._threshold, self._restart
        decide(self._state, self._priors, fits, *settings, verdict.probabilities, verdict.decisions)
        return verdict

    def _fits(self, state: Floats) -> bool:
        return state.shape == self._state.shape and bool((state < len(self._classes)).all())


def _alike(name: str, given: Sequence[Gaussian | Mixture]) -> list[Gaussian | Mixture]:
    found = list(given) if isinstance(given, Sequence) else []
    kinds = all(isinstance(each, Gaussian | Mixture) for each in found)
    if not kinds or not 1 <= len(found) <= MAX_CLASSES:
        raise InvalidError(f"{name} must be a list of 1 to {MAX_CLASSES:,} of Gaussian or Mixture.")
    if len(widths := {each.width for each in found}) > 1:
        raise InvalidError(f"{name} must have means of one shape, not of {sorted(widths)} entries.")
    return found


def _shares(name: str, given: ArrayLike | None, count: int) -> Floats:
    return check.distribution(name, np.full(count, 1 / count) if given is None else given, count)
