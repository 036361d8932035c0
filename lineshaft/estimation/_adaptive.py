"""Knorn and Leith, "Adaptive Kalman Filtering for Anomaly Detection in Software Appliances"."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lineshaft._errors import InvalidError
from lineshaft.estimation import _arguments as check
from lineshaft.estimation._arguments import Floats
from lineshaft.estimation._state import Stateful

MAX_STATES = 2000
_GAIN_VARIANCE, _GAIN_DRIFT = 1000.0, 1e-4
#: The entries of the state before x: q, r, z, d and the place in the cycle.
_HEAD = 5


@dataclass(frozen=True, eq=False)
class Surprise:
    """Each array has the shape (samples,)."""

    #: The prediction of each sample from those before it, and that prediction's variance.
    expected: Floats
    variance: Floats
    #: The smoothed squared error in units of its variance. It has no unit; above 4 is abnormal.
    score: Floats
    #: The smoothed log-likelihood, which depends on the signal's unit.
    likelihood: Floats


class AdaptiveMonitor(Stateful):
    """A Kalman filter for a cycle plus the effects of known events. It learns its noise.

    `first_period` (period,) is one cycle of the signal; one value stands for a plain level.
    `decays` gives, for each event that fades, the share of its effect left a sample later.
    `profiles` gives, for each event with a shape of its own, a first guess (length,) at that
    shape. It plays from the sample of the event, and is learnt as it plays.
    `q`, `r` and `variance` are the first process, measurement and state variances.
    `alpha` is the memory of the noise estimates, and `beta` that of the scores.
    """

    def __init__(
        self,
        first_period: ArrayLike,
        decays: Sequence[float] = (),
        *,
        profiles: Sequence[ArrayLike] = (),
        q: float = 0.01,
        r: float = 10.0,
        variance: float = 10.0,
        alpha: float = 0.995,
        beta: float = 0.8,
    ) -> None:
        cycle = check.array("first_period", first_period, None)
        shapes = [check.array(f"profiles[{i}]", each, None) for i, each in enumerate(profiles)]
        self._decays = check.array("decays", decays, np.size(decays))
        self._period, events = len(cycle), len(self._decays)
        self._lengths = np.array([len(each) for each in shapes], np.int64)
        x = np.concatenate([cycle, np.zeros(2 * events), *shapes])
        if len(x) > MAX_STATES:
            raise InvalidError(
                f"first_period and the events need {len(x):,} states; the limit is {MAX_STATES:,}."
            )
        if (np.abs(self._decays) > 1).any():
            raise InvalidError("decays are shares of an effect, so none can exceed 1.")
        if not (0 < alpha < 1 and 0 < beta < 1):
            raise InvalidError("alpha and beta must lie between 0 and 1.")
        if not (q >= 0 and r > 0 and variance > 0 and np.isfinite(q + r + variance)):
            raise InvalidError("q, r and variance must be positive and finite.")
        self._rates, self._size = np.array([alpha, beta, _GAIN_DRIFT]), len(x)
        self._gains = slice(self._period + 1, self._period + 2 * events, 2)
        variances = np.full(len(x), float(variance))
        variances[self._gains] = _GAIN_VARIANCE
        head = [q, r, np.nan, 1.0, self._period - 1]
        self._state = np.concatenate([head, x, np.diag(variances).ravel(), self._lengths])
        self._layout = (self._period, events, *self._lengths.tolist())

    @property
    def gains(self) -> Floats:
        """The learnt effect of each event that fades, (decays,)."""
        return self._state[_HEAD:][self._gains].copy()

    @property
    def profiles(self) -> list[Floats]:
        """The learnt shape of each of the other events."""
        first = _HEAD + self._period + 2 * len(self._decays)
        return np.split(self._state[first : _HEAD + self._size].copy(), self._lengths.cumsum())[:-1]

    def update(
        self, values: ArrayLike, events: ArrayLike | None = None, *, dt: ArrayLike = 1
    ) -> Surprise:
        """Takes the next samples (samples,), where NaN or infinity is a missing one.

        `events` (samples, decays + profiles) is 1 where an event happens at a sample, and else 0.
        `dt` is the number of whole steps since the sample before.
        """
        from lineshaft.estimation._kernels.adaptive import adaptive

        y = check.numbers("values", values)
        if y.shape[1:] not in ((), (1,)):
            raise InvalidError(f"values need the shape (samples,), but have {y.shape}.")
        y, kinds = y.ravel(), len(self._decays) + len(self._lengths)
        u = np.zeros((len(y) + 1, kinds))
        if events is not None:
            u[:-1] = check.array("events", events, len(y), kinds)
        steps, out = check.steps(dt, len(y), least=1), np.empty((4, len(y)))
        settings = self._period, self._decays, self._lengths, self._rates
        adaptive(self._state, *settings, y, u, steps, np.empty((4, self._size)), out)
        return Surprise(*out)

    def _fits(self, state: Floats) -> bool:
        if state.shape != self._state.shape:
            return False
        # The kernel indexes with these.
        places = np.append(state[_HEAD - 1], state[len(state) - len(self._lengths) :])
        return bool(((places >= 0) & (places <= np.append(self._period, self._lengths))).all())
