"""Mari, Dahlén and Lindquist, "A Covariance Extension Approach to Identification of Time Series";
Lindquist and Picci, "Canonical Correlation Analysis, Approximate Covariance Extension, and
Identification of Stationary Time Series"."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from lineshaft._errors import InvalidError, suggest
from lineshaft.estimation import _arguments as check
from lineshaft.estimation import _spans
from lineshaft.estimation._arguments import Floats
from lineshaft.estimation._models import LinearModel

METHODS = ("burg", "covariance", "subspace")
MAX_LAGS = 500
MAX_STEPS = 50_000_000
MIN_SAMPLES = 10
#: The highest order that is chosen unasked.
MAX_CHOSEN = 12
_FREQUENCIES, _RICCATI_STEPS = 8192, 20_000
#: A prediction error below this share of the variance is rounding.
_EXACT = 1e-12


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """x <- A x + K e, and y = mean + C x + e, where the white noise e has the variance r."""

    #: (n, n), (n,) and (n,)
    A: Floats
    C: Floats
    K: Floats
    r: float
    #: The canonical correlations of past and future, (lags,). The model keeps the first n.
    correlations: Floats
    #: The method that gave it, and why "subspace" failed if that was asked for and did.
    method: str
    failure: str | None = None
    mean: float = 0.0

    @property
    def numerator(self) -> Floats:
        """Of the transfer function from e to y: monic, in descending powers, (n + 1,)."""
        return np.asarray(np.poly(self.A - np.outer(self.K, self.C)).real, float)

    @property
    def denominator(self) -> Floats:
        return np.asarray(np.poly(self.A).real, float)

    @property
    def stable(self) -> bool:
        return _radius(self.A) < 1

    @property
    def minimum_phase(self) -> bool:
        return _radius(self.A - np.outer(self.K, self.C)) < 1

    def linear(self) -> tuple[LinearModel, Floats, Floats]:
        """A model of y - mean for the filters and the smoother, and its stationary x0 and P0.

        e drives both x and y, so it becomes a last state, and R is next to nothing.
        """
        if not self.stable:
            raise InvalidError("the model is not stable. Identify it with another order.")
        n = len(self.A)
        a, q = np.zeros((n + 1, n + 1)), np.zeros((n + 1, n + 1))
        a[:n, :n], a[:n, n], q[n, n] = self.A, self.K, self.r
        stationary = _spans.repeat(a, q, np.array([2**40]))[1][0]
        return LinearModel(a, np.append(self.C, 1), q, 1e-9 * self.r), np.zeros(n + 1), stationary


class _NotPositiveError(Exception):
    """The subspace method has found no valid spectrum."""


def identify(
    series: ArrayLike,
    order: int | None = None,
    *,
    lags: int | None = None,
    method: str = "burg",
    mean: float | None = None,
    dt: ArrayLike = 1,
) -> NoiseModel:
    """Learns a model with `order` states from a stationary `series` (samples,). NaN is missing.

    "burg" and "covariance" fit an autoregression over `lags` samples, and reduce it. "subspace"
    works on that many sample covariances; where it fails, it warns and Burg's method takes over.
    Without an `order`, the Bayesian information criterion picks it. The `mean` is estimated unless
    given. `dt` is the number of whole steps since the sample before.
    """
    if method not in METHODS:
        raise InvalidError(f'unknown method "{method}". {suggest(str(method), METHODS)}')
    values = check.rows("series", series, 1)[:, 0]
    places = check.steps(dt, len(values), least=1, most=MAX_STEPS).cumsum()
    count = int(np.isfinite(values).sum())
    if count < MIN_SAMPLES or places[-1] - places[0] >= MAX_STEPS:
        raise InvalidError(
            f"series needs at least {MIN_SAMPLES} values, within at most {MAX_STEPS:,} steps."
        )
    centre = float(np.nanmean(values) if mean is None else check.array("mean", mean, 1)[0])
    scale = float(np.nanmax(np.abs(values - centre)))
    if np.nanmin(values) == np.nanmax(values) or not 1e-140 < scale < 1e140:
        raise InvalidError("series is constant, or too large or small to square: it has no model.")
    y = np.full(places[-1] - places[0] + 1, np.nan)
    y[places - places[0]] = (values - centre) / scale
    order = order if order is None else check.whole("order", order, 1, count // 2)
    if lags is None:
        lags = max(min(count // 10, 13 if method == "subspace" else 40), 2 * (order or 1))
    lags = check.whole("lags", lags, order or 1, min(count // 2, MAX_LAGS))

    burg, failure = _burg(y, lags), None
    if method == "subspace":
        n = order or len(_best(*burg, count, "burg").A)
        try:
            model = _subspace(_sample_covariances(y, 2 * lags + 1), lags, n)
        except _NotPositiveError as error:
            method, failure = "burg", str(error)
            message = f"the subspace method failed, so Burg's was used: {failure}."
            warnings.warn(message, RuntimeWarning, stacklevel=2)
    if method != "subspace":
        fit = burg if method == "burg" else _levinson(_sample_covariances(y, lags + 1), lags)
        model = _reduction(*fit, method)(order) if order else _best(*fit, count, method)
    return replace(model, r=model.r * scale**2, mean=centre, failure=failure)


def realise(
    covariances: ArrayLike, order: int | None = None, *, method: str = "covariance"
) -> NoiseModel:
    """The model of a signal whose `covariances` (lags + 1,) are known, from lag 0.

    "subspace" needs twice the lags for the same reach, and raises an error where it fails.
    Without an `order`, it keeps the canonical correlations before their sharpest drop.
    """
    if method not in METHODS[1:]:
        raise InvalidError(f'unknown method "{method}". {suggest(str(method), METHODS[1:])}')
    c = check.array("covariances", covariances, None)
    lags = (len(c) - 1) // (2 if method == "subspace" else 1)
    if not 1 <= lags <= MAX_LAGS:
        raise InvalidError(f"covariances must reach over 1 to {MAX_LAGS} lags, not {lags}.")
    used = lags + (method != "subspace")
    check.covariance("the Toeplitz matrix of covariances", _toeplitz(c, used), used, definite=True)
    order = order if order is None else check.whole("order", order, 1, lags)
    if method != "subspace":
        return _reduction(*_levinson(c, lags), method)(order)
    try:
        return _subspace(c, lags, order)
    except _NotPositiveError as error:
        raise InvalidError(f'the subspace method failed: {error}. Use "covariance".') from None


def _sample_covariances(y: Floats, count: int) -> Floats:
    """The biased estimate, with each lag made up for the pairs that are missing."""
    known, values = np.isfinite(y).astype(float), np.nan_to_num(y)
    c = np.zeros(count)
    for k in range(min(count, len(y))):
        if pairs := known[k:] @ known[: len(y) - k]:
            c[k] = values[k:] @ values[: len(y) - k] / pairs * (1 - k / len(y))
    return c


def _recursion(
    variance: float, lags: int, reflection: Callable[[Floats, float], float]
) -> tuple[Floats, float, Floats]:
    """The polynomial a (lags + 1,), its error variance, and the covariances that it implies."""
    a, r, c = np.ones(1), variance, [variance]
    stopped = False
    for _ in range(lags):
        kappa = 0.0 if stopped else reflection(a, r)
        # A signal without noise, or covariances with gaps in their data, allow no further stage.
        if not r * (1 - kappa**2) > _EXACT * variance:
            stopped = True
            kappa = math.copysign(1 - 1e-6, kappa) if abs(kappa) <= 1 and r == variance else 0.0
        c.append(float(-kappa * r - a[1:] @ c[:0:-1]))
        a, r = np.append(a, 0) + kappa * np.append(0, a[::-1]), r * (1 - kappa**2)
    return a, float(r), np.array(c)


def _levinson(c: Floats, lags: int) -> tuple[Floats, float, Floats]:
    return _recursion(c[0], lags, lambda a, r: float(-(a @ c[len(a) : 0 : -1]) / r))


def _burg(y: Floats, lags: int) -> tuple[Floats, float, Floats]:
    """NaN spreads to each error whose window touches a gap, so only whole windows count."""
    forward, backward = y, y
    fewest = np.isfinite(y).sum() / 10

    def reflection(a: Floats, r: float) -> float:
        nonlocal forward, backward
        f, b = forward[1:], backward[:-1]
        whole = np.isfinite(f + b)
        if (few := whole.sum() < min(fewest, 200)) and len(a) == 1:
            raise InvalidError("series has too few neighbouring values. Use a longer step.")
        power = f[whole] @ f[whole] + b[whole] @ b[whole]
        kappa = 0.0 if few or not power else float(-2 * (f[whole] @ b[whole]) / power)
        forward, backward = f + kappa * b, b + kappa * f
        return kappa

    return _recursion(float(np.nanmean(y * y)), lags, reflection)


def _toeplitz(c: Floats, size: int) -> Floats:
    return np.asarray(c[np.abs(np.subtract.outer(np.arange(size), np.arange(size)))])


def _hankel(c: Floats, size: int) -> Floats:
    return np.asarray(c[np.add.outer(np.arange(size), np.arange(size)) + 1])


def _canonical(c: Floats, size: int) -> tuple[Floats, Floats, Floats, Floats]:
    """L, and U, the correlations and V' of the whitened Hankel matrix."""
    factor = np.linalg.cholesky(_toeplitz(c, size))
    whitened = np.linalg.solve(factor, np.linalg.solve(factor, _hankel(c, size)).T).T
    u, correlations, vt = np.linalg.svd(whitened)
    return np.asarray(factor, float), u, correlations, vt


def _kept(correlations: Floats, order: int | None) -> Floats:
    """The square roots of those that the model keeps."""
    clear = np.maximum(correlations, _EXACT)
    if order is None:
        order = 1 + int(np.argmax(clear[:-1] / clear[1:])) if len(clear) > 1 else 1
    return np.sqrt(clear[:order])


def _reduction(a: Floats, r: float, c: Floats, method: str) -> Callable[[int | None], NoiseModel]:
    """Truncates an autoregression, in the stochastically balanced basis, to any order."""
    lags, phi = len(a) - 1, -a[1:]
    for _ in range(lags - 1):
        c = np.append(c, phi @ c[: -lags - 1 : -1])
    try:
        factor, _, correlations, vt = _canonical(c, lags)
    except np.linalg.LinAlgError:
        raise InvalidError("series has too little noise for a model. Use fewer lags.") from None
    companion = np.vstack([phi, np.eye(lags - 1, lags)])

    def reduced(order: int | None) -> NoiseModel:
        roots = _kept(correlations, order)
        into = roots[:, None] * np.linalg.solve(factor.T, vt[: len(roots)].T).T
        back = factor @ vt[: len(roots)].T / roots
        return NoiseModel(into @ companion @ back, phi @ back, into[:, 0], r, correlations, method)

    return reduced


def _best(a: Floats, r: float, c: Floats, count: int, method: str) -> NoiseModel:
    """Scores each order by how well it whitens the spectrum of the autoregression."""
    spectrum = partial(np.fft.rfft, n=2 * _FREQUENCIES)

    def cost(model: NoiseModel) -> tuple[bool, float]:
        left = spectrum(model.denominator) / spectrum(model.numerator) / spectrum(a)
        excess = np.trapezoid(np.abs(left) ** 2) / _FREQUENCIES
        score = count * np.log(excess) + 2 * len(model.A) * math.log(count)
        return not (model.stable and model.minimum_phase and np.isfinite(score)), float(score)

    orders = range(1, min(len(a) - 1, MAX_CHOSEN) + 1)
    with np.errstate(all="ignore"):
        return min(map(_reduction(a, r, c, method), orders), key=cost)


def _subspace(c: Floats, size: int, order: int | None) -> NoiseModel:
    try:
        factor, u, correlations, vt = _canonical(c, size)
    except np.linalg.LinAlgError:
        raise _NotPositiveError("the covariances are not positive definite") from None
    roots, hankel = _kept(correlations, order), _hankel(c, size)
    left = (np.linalg.solve(factor.T, u[:, : len(roots)]) / roots).T
    right = np.linalg.solve(factor.T, vt[: len(roots)].T) / roots
    a, out, g = left @ _hankel(c[1:], size) @ right, hankel[0] @ right, left @ hankel[:, 0]
    if _radius(a) >= 1:
        raise _NotPositiveError("A is not stable")
    # C (zI - A)^-1 G = det(zI - A + G C) / det(zI - A) - 1. A narrow dip lies at a pole's angle.
    angles = np.append(np.linspace(0, np.pi, _FREQUENCIES), np.angle(np.linalg.eigvals(a)))
    z = np.exp(1j * angles)
    response = np.polyval(np.poly(a - np.outer(g, out)), z) / np.polyval(np.poly(a), z) - 1
    if (c[0] + 2 * response.real).min() <= 0:
        raise _NotPositiveError("the spectrum is not positive")
    p = np.zeros_like(a)
    for _ in range(_RICCATI_STEPS):
        if (r := c[0] - out @ p @ out) <= 0:
            break
        k = (g - a @ p @ out) / r
        p, before = a @ p @ a.T + r * np.outer(k, k), p
        if np.abs(p - before).max() <= 1e-14 * np.abs(p).max():
            return NoiseModel(a, out, k, float(r), correlations, "subspace")
    raise _NotPositiveError("the Riccati equation does not settle")


def _radius(a: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(a)).max())
