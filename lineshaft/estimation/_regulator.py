"""Lindquist and Yakubovich, "Universal Regulators for Optimal Tracking in Discrete-Time Systems
Affected by Harmonic Disturbances"."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lineshaft._errors import InvalidError
from lineshaft.estimation import _arguments as check
from lineshaft.estimation._arguments import Floats
from lineshaft.estimation._state import Stateful

MAX_TAPS = 10_000
MAX_FREQUENCIES = 100
#: Each step of a gap is taken in Python.
MAX_GAP = 100_000

Complexes = NDArray[Any]


class HarmonicRegulator(Stateful):
    """Makes z = H x follow a reference against a disturbance w, knowing only their frequencies.

    The plant is x <- A x + B u + E w, with A (n, n) stable, B (n, inputs), E (n, disturbances),
    the sensor y = C x with C (m, n), and H (outputs, n), which is C unless given. `frequencies`
    are in radians a step, from 0 to pi. It minimises the mean of |z - r|^2 + `effort` |u|^2.
    More `taps` settle later, and bear a wrong model better. No input exceeds `limit` in size.
    """

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        E: ArrayLike,
        C: ArrayLike,
        frequencies: ArrayLike,
        *,
        H: ArrayLike | None = None,
        effort: float = 0.0,
        taps: int = 32,
        limit: float = math.inf,
    ) -> None:
        a = self._a = check.square("A", A)
        n = len(a)
        b, e = check.array("B", _column(B, n), n, None), check.array("E", _column(E, n), n, None)
        self._b, self._c = b, check.array("C", C, None, n)
        h = self._c if H is None else check.array("H", H, None, n)
        theta = self._frequencies = check.array("frequencies", frequencies, None)
        if len(theta) > MAX_FREQUENCIES or theta.min() < 0 or theta.max() > math.pi:
            raise InvalidError(
                f"frequencies must be at most {MAX_FREQUENCIES}, in radians a step from 0 to pi."
            )
        if len(np.unique(theta)) < len(theta):
            raise InvalidError("frequencies must differ from one another.")
        if not (0 <= effort < math.inf and limit > 0):
            raise InvalidError("effort cannot be negative, and limit must be positive.")
        if (radius := np.abs(np.linalg.eigvals(a)).max()) >= 1:
            raise InvalidError(
                f"A must be stable, but has an eigenvalue of size {radius:.3g}. "
                "Stabilise the plant first, and describe that loop."
            )
        self._taps, self._limit = check.whole("taps", taps, 1, MAX_TAPS), limit

        psi = np.linalg.inv(np.exp(1j * theta)[:, None, None] * np.eye(n) - a)
        g, self._gz, gy = h @ psi @ b, h @ psi @ e, self._c @ psi @ e
        if not effort and (at := _deficient(g, np.abs(h) @ np.abs(psi) @ np.abs(b))) is not None:
            raise InvalidError(
                f"B does not move the output independently with each input at the frequency "
                f"{theta[at]:g}. Give an effort above 0."
            )
        if (at := _deficient(gy, np.abs(self._c) @ np.abs(psi) @ np.abs(e))) is not None:
            raise InvalidError(
                f"the disturbances in E cannot be observed through C at the frequency "
                f"{theta[at]:g}. It takes at least as many sensors as disturbances."
            )
        adjoint = g.conj().mT
        u = np.linalg.solve(adjoint @ g + effort * np.eye(b.shape[1]), adjoint)
        self._left = np.eye(len(h)) - g @ u
        # The history has a row (r, e) for each lag, so both filters are one matrix.
        responses = np.concatenate([u, -u @ self._gz @ np.linalg.pinv(gy)], axis=2)
        self._filter = self._fit(responses).transpose(1, 0, 2).reshape(b.shape[1], -1)
        # r and e are sums of these sinusoids, so their past foretells a missing value.
        self._predictor = self._fit(np.exp(1j * theta)[:, None, None]).ravel()
        self._layout = n, b.shape[1], len(h), len(self._c), self._taps
        self._state = np.zeros(n + b.shape[1] + self._filter.shape[1])

    def update(
        self, measurements: ArrayLike, references: ArrayLike | None = None, *, dt: ArrayLike = 1
    ) -> Floats:
        """The inputs u (rows, inputs) to apply, for y (rows, m) and r (rows, outputs), or r = 0.

        A missing value is foretold from the harmonics. A `dt` above 1 says that whole steps were
        missed, in which the plant kept the last input.
        """
        n, inputs, outputs, m, taps = self._layout
        y = check.rows("measurements", measurements, m)
        r = np.zeros((len(y), outputs))
        if references is not None:
            r = check.rows("references", references, outputs)
        if len(r) != len(y):
            raise InvalidError(f"references need the shape {len(y), outputs}, but have {r.shape}.")
        state, out = self._state.copy(), np.empty((len(y), inputs))
        x, u, flat = state[:n], state[n : n + inputs], state[n + inputs :]
        history = flat.reshape(taps, -1)
        with np.errstate(all="ignore"):
            for k, steps in enumerate(check.steps(dt, len(y), least=1, most=MAX_GAP).tolist()):
                for left in range(steps, 0, -1):
                    row = self._predictor @ history
                    if left == 1:
                        seen = np.concatenate([r[k], y[k] - self._c @ x])
                        row = np.where(np.isnan(seen), row, seen)
                    history[1:], history[0] = history[:-1], row
                    if left == 1:
                        u[:] = out[k] = (self._filter @ flat).clip(-self._limit, self._limit)
                    x[:] = self._a @ x + self._b @ u
        if not np.isfinite(state).all():
            raise InvalidError("measurements or references are too large: has the loop diverged?")
        self._state = state
        return out

    def cost(self, references: ArrayLike, disturbances: ArrayLike) -> float:
        """The least mean cost, which the regulator reaches.

        It takes the complex amplitudes of r (frequencies, outputs) and w (frequencies,
        disturbances), where a signal is the real part of the sum of amplitude exp(i theta t).
        """
        count, outputs, width = self._gz.shape
        r = _amplitudes("references", references, count, outputs)
        d = r - self._gz @ _amplitudes("disturbances", disturbances, count, width)
        ends = (self._frequencies == 0) | (self._frequencies == math.pi)
        d[ends] = d[ends].real * math.sqrt(2)
        return float((d.conj().mT @ self._left @ d).real.sum() / 2)

    def _fit(self, responses: Complexes) -> Floats:
        """The real taps (taps, a, b) of least norm with the responses (frequencies, a, b)."""
        waves = np.exp(-1j * np.outer(self._frequencies, np.arange(self._taps)))
        wanted = responses.reshape(len(waves), -1)
        left, right = np.vstack([waves.real, waves.imag]), np.vstack([wanted.real, wanted.imag])
        taps = np.linalg.lstsq(left, right, rcond=1e-10)[0]
        if np.abs(left @ taps - right).max() > 1e-8 * np.abs(right).max():
            raise InvalidError(
                f"{self._taps} taps cannot tell these frequencies apart. "
                "Use at least two for each, and more for slow or close ones."
            )
        return np.asarray(taps.reshape(self._taps, *responses.shape[1:]), float)


def _column(value: ArrayLike, n: int) -> ArrayLike:
    return np.reshape(value, (n, 1)) if check.numbers("B and E", value).shape == (n,) else value


def _deficient(gains: Complexes, sizes: Floats) -> int | None:
    """The first frequency at which a gain has no full column rank, given the size of its terms."""
    ranks = np.linalg.matrix_rank(gains, tol=1e-12 * sizes.max(axis=(1, 2)))
    return int(np.argmin(ranks)) if ranks.min() < gains.shape[2] else None


def _amplitudes(name: str, value: ArrayLike, count: int, width: int) -> Complexes:
    real, imaginary = (check.array(name, part(value), count, width) for part in (np.real, np.imag))
    return np.asarray(real + 1j * imaginary)[..., None]
