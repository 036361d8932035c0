"""Filters for dynamics that are known only to tolerances.

The problem is from Murgu, "Kalman Filtering of Mixture Systems with Interval Dynamics". The Kalman
step in interval arithmetic diverges, so these bound the covariance, and from it the gain.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lineshaft._errors import InvalidError
from lineshaft.estimation import _arguments as check
from lineshaft.estimation._arguments import Floats
from lineshaft.estimation._models import LinearModel
from lineshaft.estimation._observability import require_observable
from lineshaft.estimation._state import Stateful

#: The steps over which the covariance bounds are tried when a filter is made.
_SETTLING = 2000


@dataclass(frozen=True, eq=False)
class Bounds:
    """Where the Kalman estimate of every member lies, which the true state need not. (rows, n)"""

    centres: Floats
    radii: Floats

    @property
    def lower(self) -> Floats:
        return self.centres - self.radii

    @property
    def upper(self) -> Floats:
        return self.centres + self.radii


class IntervalFilter(Stateful):
    """Encloses the estimates of all models near a discrete `model`, also if they vary in time.

    A member's A lies within `tolerance` of the model's, which is a number or (n, n). Its Q lies
    between the pair `Q_range`, (n, n) each, or else is the model's. All start at x0 and P0.
    """

    def __init__(
        self,
        model: LinearModel,
        tolerance: ArrayLike,
        x0: ArrayLike,
        P0: ArrayLike,
        *,
        Q_range: tuple[ArrayLike, ArrayLike] | None = None,
    ) -> None:
        if not isinstance(model, LinearModel) or model.continuous:
            raise InvalidError("model must be a LinearModel in discrete time.")
        n, given = len(model.A), check.numbers("tolerance", tolerance)
        delta = check.array("tolerance", given if given.ndim else np.full((n, n), given), n, n)
        if (delta < 0).any():
            raise InvalidError("tolerance cannot be negative.")
        if Q_range is not None and not (np.iterable(Q_range) and len(Q_range) == 2):
            raise InvalidError("Q_range must be a pair: the least and the greatest Q.")
        name, pair = ("Q", [model.Q] * 2) if Q_range is None else ("Q_range", list(Q_range))
        qs = np.array([check.covariance(name, each, n, definite=True) for each in pair])
        check.covariance("Q_range[1] - Q_range[0]", qs[1] - qs[0], n)
        x, p = check.array("x0", x0, n), check.covariance("P0", P0, n)
        require_observable("the model", [model], x, optional=False)
        self._model = model.A.copy(), delta, model.C.copy(), qs, model.R.copy()
        self._state = np.concatenate([x, np.zeros(n), p.ravel(), p.ravel()])
        self._layout = (n,)
        phi = self._run(self._state.copy(), np.zeros((_SETTLING, len(model.C))), 1)[1]
        #: How much of a radius is left a step later, once the filter has settled. Below 1.
        self.spectral_radius = (
            float(np.abs(np.linalg.eigvals(phi)).max()) if np.isfinite(phi).all() else np.inf
        )
        _require_contraction(self.spectral_radius)

    def update(self, observations: ArrayLike, *, dt: ArrayLike = 1) -> Bounds:
        """Takes `observations` (rows, m), each `dt` whole steps after the last. NaN is missing."""
        state, rows = self._state.copy(), check.rows("observations", observations, self._width)
        bounds = _finite(self._run(state, rows, dt)[0])
        self._state = state
        return bounds

    @property
    def _width(self) -> int:
        return len(self._model[2])

    def _run(self, state: Floats, rows: Floats, dt: ArrayLike) -> tuple[Floats, Floats]:
        from lineshaft.estimation._kernels.intervals import enclose

        _, _, c, _, r = self._model
        m, n = c.shape
        patterns, which = np.ones((1, m), bool), np.zeros(len(rows), np.int64)
        if np.isnan(rows).any():
            patterns, which = np.unique(~np.isnan(rows), axis=0, return_inverse=True)
        bs = np.zeros((len(patterns), n, m))
        for b, known in zip(bs, patterns, strict=True):
            b[:, known] = np.linalg.solve(r[known][:, known], c[known]).T
        shapes = [(n, n), (n, n), (n, n), (m, n), (m, m), (m,), (n, m), (n, m), (n,), (n,), (4, n)]
        scratch, out = tuple(np.zeros(shape) for shape in shapes), np.empty((2, len(rows), n))
        parts = state[:n], state[n : 2 * n], state[2 * n :].reshape(2, n, n)
        steps = check.steps(dt, len(rows), least=1)
        enclose(parts, self._model, bs, which.ravel(), steps, rows, out, scratch)
        return out, scratch[0]


class ScalarIntervalFilter(Stateful):
    """The same for x <- a x + w and y = c x + v, where the sensor's gain may be uncertain too.

    a, c and the variance q of w are each a positive number or a (low, high) pair.
    r is the variance of v, and x0 and P0 hold before the first row.
    """

    def __init__(
        self, a: ArrayLike, c: ArrayLike, q: ArrayLike, r: float, x0: float, P0: float
    ) -> None:
        self._model = np.array([_ends("a", a), _ends("c", c), _ends("q", q)])
        self._r = float(check.covariance("r", r, 1, definite=True)[0, 0])
        x, p = check.array("x0", x0, 1)[0], check.covariance("P0", P0, 1)[0, 0]
        self._state, self._layout = np.array([x, x, p, p, 0, 0]), ()
        settled = self._state.copy()
        self._run(settled, np.zeros(_SETTLING), 1)
        #: How much of a radius is left a step later, once the filter has settled. Below 1.
        self.spectral_radius = float((1 - settled[4]) * self._model[0, 1])
        _require_contraction(self.spectral_radius)

    def update(self, observations: ArrayLike, *, dt: ArrayLike = 1) -> Bounds:
        """Takes `observations` (rows,), each `dt` whole steps after the last. NaN is missing."""
        state, rows = self._state.copy(), check.rows("observations", observations, 1)
        bounds = _finite(self._run(state, rows.ravel(), dt))
        self._state = state
        return bounds

    def _run(self, state: Floats, values: Floats, dt: ArrayLike) -> Floats:
        from lineshaft.estimation._kernels.intervals import enclose_scalar

        out, steps = np.empty((2, len(values), 1)), check.steps(dt, len(values), least=1)
        enclose_scalar(state.reshape(3, 2), self._model, self._r, steps, values, out)
        return out


def _ends(name: str, value: ArrayLike) -> Floats:
    ends = check.array(name, value, None)
    if len(ends) > 2 or not 0 < ends[0] <= ends[-1]:
        raise InvalidError(f"{name} must be a positive number, or a pair of a low and a high one.")
    return ends[[0, -1]]


def _require_contraction(radius: float) -> None:
    if not radius < 1:
        raise InvalidError(
            f"the bounds would grow without end: their spectral radius is {radius:.3g}, and must "
            "be below 1. Narrow the tolerance, or measure more exactly."
        )


def _finite(out: Floats) -> Bounds:
    if not (finite := np.isfinite(out).all(axis=(0, 2))).all():
        raise InvalidError(
            f"the bounds are not finite at row {np.argmin(finite)} of observations: a value is "
            "too large, or a gap too long for these tolerances."
        )
    return Bounds(*out)
