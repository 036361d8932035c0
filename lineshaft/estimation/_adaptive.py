"""Knorn and Leith, "Adaptive Kalman Filtering for Anomaly Detection in Software Appliances"."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lineshaft._errors import InvalidError

MAX_STATES = 2000
_GAIN_VARIANCE, _GAIN_DRIFT = 1000.0, 1e-4


@dataclass(frozen=True, eq=False)
class Surprise:
    """Each array has the shape (samples,)."""

    #: The prediction of each sample from those before it, and that prediction's variance.
    expected: NDArray[np.float64]
    variance: NDArray[np.float64]
    #: The smoothed squared error in units of its variance. It has no unit; above 4 is abnormal.
    score: NDArray[np.float64]
    #: The smoothed log-likelihood, which depends on the signal's unit.
    likelihood: NDArray[np.float64]


class AdaptiveMonitor:
    """A Kalman filter for a cycle plus the decaying effects of known events. It learns its noise.

    `first_period` (period,) is one cycle of the signal; one value stands for a plain level.
    `decays` (events,) gives the share of each event's effect that is left a sample later.
    `q`, `r` and `variance` are the first process, measurement and state variances.
    `alpha` is the memory of the noise estimates, and `beta` that of the scores.
    """

    def __init__(
        self,
        first_period: ArrayLike,
        decays: Sequence[float] = (),
        *,
        q: float = 0.01,
        r: float = 10.0,
        variance: float = 10.0,
        alpha: float = 0.995,
        beta: float = 0.8,
    ) -> None:
        cycle = np.atleast_1d(np.asarray(first_period, float))
        self._period, self._decays = len(cycle), np.array(decays, float)
        size = self._period + 2 * len(self._decays)
        if cycle.ndim != 1 or not self._period or not np.isfinite(cycle).all() or size > MAX_STATES:
            raise InvalidError(f"first_period needs 1 to {MAX_STATES:,} finite numbers in a row.")
        if not (0 < alpha < 1 and 0 < beta < 1 and q >= 0 and r > 0 and variance > 0):
            raise InvalidError("alpha and beta lie between 0 and 1, and variances are positive.")
        self._rates = np.array([alpha, beta, _GAIN_DRIFT])
        #: All that it has learnt, as one array. Save it, and assign it to an equal monitor.
        self.state = np.zeros(4 + size + size * size)
        levels, x, p = self._views()
        levels[:] = q, r, np.nan, 1.0
        x[: self._period, 0] = np.roll(cycle, 1)
        np.fill_diagonal(p, [variance] * self._period + [variance, _GAIN_VARIANCE] * len(decays))

    @property
    def gains(self) -> NDArray[np.float64]:
        """The learnt effect of each event, (events,)."""
        return self._views()[1][self._period + 1 :: 2, 0].copy()

    def update(self, values: ArrayLike, events: ArrayLike | None = None) -> Surprise:
        """Takes the next samples (samples,), where NaN is a missing one.

        `events` (samples, events) is 1 where an event happens at a sample, and else 0.
        """
        from lineshaft.estimation._kernels import adaptive

        y = np.array(values, float, ndmin=1)
        shape = len(y), len(self._decays)
        u = np.zeros(shape) if events is None else np.array(events, float, order="C", ndmin=2)
        if y.ndim != 1 or u.shape != shape or not np.isfinite(u).all():
            raise InvalidError(
                f"values need the shape (samples,) and events {shape}, finite; "
                f"they have {y.shape} and {u.shape}."
            )
        levels, x, p = self._views()
        out = np.empty((4, len(y)))
        adaptive(x, p, levels, self._period, self._decays, self._rates, y, u, out)
        return Surprise(*out)

    def _views(self) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
        size = self._period + 2 * len(self._decays)
        if self.state.shape != (4 + size + size * size,):
            raise InvalidError("the state is from a monitor with another period or other events.")
        levels, x, p = self.state[:4], self.state[4 : 4 + size], self.state[4 + size :]
        return levels, x.reshape(size, 1), p.reshape(size, size)
