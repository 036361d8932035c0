"""Georgiou and Lindquist, "Optimal estimation with missing observations via balanced
time-symmetric stochastic models"."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lineshaft._errors import InvalidError
from lineshaft.estimation import _arguments as check
from lineshaft.estimation._arguments import Floats
from lineshaft.estimation._bank import Bank
from lineshaft.estimation._models import ANY_GAP, LinearModel
from lineshaft.estimation._observability import complement, observed, require_observable
from lineshaft.estimation._state import Stateful

#: Rows times the square of the states. Each takes about 200 bytes while it is smoothed.
MAX_CELLS = 20_000_000
#: How many times its error the prior may spread before rounding shows in the result.
MAX_SPREAD = 1e12


@dataclass(frozen=True, eq=False)
class Estimates:
    #: (rows, n) and (rows, n, n)
    means: Floats
    covariances: Floats


@dataclass(frozen=True, eq=False)
class Smoothed(Estimates):
    """The state at each row, given all rows."""

    #: The measured quantities C x and their variances, without the sensor's noise, (rows, m).
    #: For a totaliser this is the rate.
    values: Floats
    variance: Floats
    #: The two filters: from a row and those before it, and from those after it.
    forward: Estimates
    backward: Estimates


class Smoother(Stateful):
    """Collects rows, and smooths all that it has. x0 (n,) and P0 (n, n) hold before the first.

    `totalisers` are the columns that hold a meter's reading, which is the integral of that row
    of C x, or in discrete time its sum. R there is the variance that one unit of time adds.
    The first reading after a gap reveals the total across it, unless `gap_totals` is false.
    """

    def __init__(
        self,
        model: LinearModel,
        x0: ArrayLike,
        P0: ArrayLike,
        *,
        totalisers: Sequence[int] = (),
        gap_totals: bool = True,
        check_observable: bool = True,
    ) -> None:
        if not isinstance(model, LinearModel):
            raise InvalidError("model must be a LinearModel: the smoother takes no other.")
        m, n = model.C.shape
        self._model, self._gap_totals = model, gap_totals
        self._x0, self._p0 = check.array("x0", x0, n), check.covariance("P0", P0, n)
        self._meters = sorted({check.whole("each of totalisers", i, 0, m - 1) for i in totalisers})
        if np.count_nonzero(model.R[self._meters]) > len(self._meters):
            raise InvalidError("R must not tie the noise of a totaliser to that of another column.")
        if check_observable:
            require_observable("the model", [model], self._x0)
        # The state is the rows so far, each after its dt. It grows into the spare room.
        self._state = self._room = np.zeros(0)
        self._layout = (n, m, *self._meters)

    def update(self, observations: ArrayLike, *, dt: ArrayLike = 1) -> None:
        """Adds `observations` (rows, m), where NaN is missing. `dt` is as for the filters."""
        m, n = self._model.C.shape
        rows = check.rows("observations", observations, m)
        if self._model.continuous:
            dts = check.intervals(dt, len(rows))
        else:
            dts = check.steps(dt, len(rows), most=ANY_GAP).astype(float)
        used, new = len(self._state), np.column_stack([dts, rows]).ravel()
        most = MAX_CELLS // max(n + len(self._meters), m) ** 2
        if used + len(new) > most * (m + 1):
            raise InvalidError(
                f"observations exceed the {most:,} rows that this model can be smoothed over. "
                "Smooth them in pieces that overlap."
            )
        if self._state.base is not self._room or used + len(new) > len(self._room):
            self._room = np.concatenate([self._state, np.empty(used + len(new))])
        self._room[used : used + len(new)] = new
        self._state = self._room[: used + len(new)]

    def result(self) -> Smoothed:
        from lineshaft.estimation._kernels.balance import balance

        (m, size), meters = self._model.C.shape, self._meters
        table, n = self._state.reshape(-1, m + 1), size + len(meters)
        count, y = len(table), table[:, 1:].copy()
        dts, which = np.unique(table[:, 0], return_inverse=True)
        model = self._with_integrators()
        a, q = model.over(dts)
        if not np.isfinite(q).all():
            raise _unstable()
        a, roots, r = a[which], _root(q)[which], np.tile(self._model.R, (count, 1, 1))
        c = np.pad(self._model.C, ((0, 0), (0, len(meters))))
        for state, column in enumerate(meters, size):
            c[column] = np.arange(n) == state
            self._read_meter(table[:, 0], y[:, column], a[:, state, state], r[:, column, column])

        priors, factors = np.zeros((count + 1, n)), np.zeros((count + 1, n, n))
        priors[0, :size], factors[0, :size, :size] = self._x0, _root(self._p0)
        # With the best-known directions first, a wide prior leaves tiny variances in entries of
        # their own, where they would otherwise be differences of large ones.
        seen = observed(c, [model.A - np.eye(n) * (not model.continuous)])
        turn = np.vstack([seen, complement(seen)])
        priors[0], factors[0] = turn @ priors[0], turn @ factors[0]
        blocks = np.zeros((count, 3 * n, 2 * n))
        balance(turn @ a @ turn.T, turn @ roots, priors, factors, blocks)
        if not (np.abs(factors) < 1e100).all() or not (np.abs(priors) < 1e100).all():
            raise _unstable()
        priors, factors = priors[1:] @ turn, turn.T @ factors[1:]
        back, b, g = blocks[:, n : 2 * n, :n], blocks[:, n : 2 * n, n:], blocks[:, 2 * n :, :n]
        h, y = c @ factors, y - priors @ c.T
        xf, pf = _filter(back.mT, g.mT @ g, h, r, y)
        # Backwards, row k is reached by the transition into row k + 1, and the last by none.
        f, noise = np.roll(back, -1, axis=0), np.roll(b @ b.mT, -1, axis=0)
        f[-1:], noise[-1:] = 0, np.eye(n)
        xb, pb = _filter(f[::-1], noise[::-1], h[::-1], r[::-1], y[::-1])
        xb, pb = f @ np.roll(xb[::-1], -1, axis=0), f @ np.roll(pb[::-1], -1, axis=0) @ f.mT + noise

        # P = (Pf^-1 + Pb^-1 - I)^-1, rearranged so that a very exact filter needs no inverse.
        try:
            gain = np.linalg.solve((pf + pb - pf @ pb).mT, pb).mT
        except np.linalg.LinAlgError:
            raise _unstable() from None
        p = gain @ pf
        x = xb + p @ xb + gain @ (xf - xb)

        def restored(x: Floats, p: Floats) -> tuple[Floats, Floats]:
            factor = factors[:, :size]
            covariances = factor @ p @ factor.mT
            return priors[:, :size] + (factor @ x)[..., 0], (covariances + covariances.mT) / 2

        means, covariances = restored(x, p)
        spread = (factors[:, :size] ** 2).sum(axis=2)
        if (spread > MAX_SPREAD**2 * covariances.diagonal(axis1=1, axis2=2)).any():
            raise _unstable()
        c = self._model.C
        variance = np.maximum((c @ covariances * c).sum(axis=2), 0)
        filters = Estimates(*restored(xf, pf)), Estimates(*restored(xb, pb))
        return Smoothed(means, covariances, means @ c.T, variance, *filters)

    def _with_integrators(self) -> LinearModel:
        model, extra = self._model, len(self._meters)
        if not extra:
            return model
        n, rates = len(model.A), model.C[self._meters]
        a, into = np.pad(model.A, (0, extra)), np.eye(n + extra, n)
        if model.continuous:
            a[n:, :n] = rates
        else:
            a[n:], into[n:] = np.hstack([rates @ model.A, np.eye(extra)]), rates
        q = into @ model.Q @ into.T
        return LinearModel(a, np.ones(n + extra), q, 1, continuous=model.continuous)

    def _read_meter(self, dts: Floats, y: Floats, keeps: Floats, noise: Floats) -> None:
        """Turns readings into differences, and resets the integrator after each. All in place."""
        at = np.flatnonzero(~np.isnan(y))
        times = dts.cumsum()[at]
        # A second reading at one instant tells nothing.
        first = np.diff(times, prepend=-1.0) > 0
        at, times = at[first], times[first]
        differences = np.diff(y[at])
        if not self._gap_totals:
            differences[np.diff(at) > 1] = np.nan
        y[:] = np.nan
        y[at[1:]] = differences
        noise[at[1:]] *= np.diff(times)
        keeps[at[at + 1 < len(y)] + 1] = 0

    def _fits(self, state: Floats) -> bool:
        return len(state) % (len(self._model.C) + 1) == 0


def smooth(
    model: LinearModel,
    observations: ArrayLike,
    x0: ArrayLike,
    P0: ArrayLike,
    *,
    dt: ArrayLike = 1,
    **options: Any,
) -> Smoothed:
    """Runs a new `Smoother`, with its `options`, over `observations` (rows, m)."""
    smoother = Smoother(model, x0, P0, **options)
    smoother.update(observations, dt=dt)
    return smoother.result()


def _filter(f: Floats, q: Floats, h: Floats, r: Floats, y: Floats) -> tuple[Floats, Floats]:
    """From (0, I), with matrices for each row. The means are columns."""
    count, m, n = h.shape
    bank = Bank([LinearModel(np.eye(n), np.ones((m, n)), np.eye(n), np.eye(m))], np.eye(1), "imm")
    state, track = np.concatenate([[1.0], np.zeros(n), np.eye(n).ravel()]), bank.blank(count)
    stacks = (np.ascontiguousarray(each[:, None]) for each in (f, q, h, r))
    spans = np.ones(count), np.ones((count, 1, 1)), *stacks
    rows = np.arange(count, dtype=np.int64), np.ones(count, np.int64), np.ascontiguousarray(y)
    bank.advance(state, spans, *rows, track, slice(0, count))
    return track.means[..., None], track.covariances


def _root(covariance: Floats) -> Floats:
    """L with L L' = covariance, which may be singular or a stack."""
    scale = np.sqrt(np.abs(covariance.diagonal(axis1=-2, axis2=-1)))[..., None]
    safe = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / safe / safe.mT)
    return np.asarray(scale * vectors * np.sqrt(np.maximum(values, 0))[..., None, :])


def _unstable() -> InvalidError:
    return InvalidError(
        "the model's prior spreads too far over these observations to be smoothed. "
        "Use a stable A or a smaller P0, or smooth fewer rows at a time."
    )
