"""Learning a model from a signal's samples, and trying it on samples that it has not seen."""

from dataclasses import dataclass

import numpy as np

from lineshaft import _times
from lineshaft._errors import InvalidError, LineshaftError
from lineshaft._learning import rhythm
from lineshaft._learning.model import SignalModel
from lineshaft._learning.rhythm import Floats, Ints, Rhythm
from lineshaft._series import Series
from lineshaft.estimation import LinearModel, NoiseModel, identify, kalman

MIN_SAMPLES, MAX_SAMPLES = 50, 100_000
#: A line that explains this share of the variance is a trend.
TRENDING = 0.5
#: An interval of so many standard deviations to each side holds 95%.
Z95 = 1.96

_HELD_OUT, _MAX_HELD_OUT, _RUN_IN = 0.2, 20_000, 200
_HORIZONS = (1, 10)
#: More steps than `identify` looks back.
_FORGOTTEN = 64


@dataclass(frozen=True)
class Trial:
    """Root mean square errors of forecasts that look so many steps ahead."""

    steps: int
    model: float
    last_value: float
    mean: float


@dataclass(frozen=True, eq=False)
class Fit:
    model: SignalModel
    correlations: Floats
    start: int
    last: int
    samples: int
    #: The steps between the first sample and the last that have no value.
    missing: int
    held_out: int
    trials: list[Trial]
    warnings: list[str]


def fit(series: Series, order: int | None = None) -> Fit:
    path, values, warnings = series.path, rhythm.numbers(series), []
    if values is None:
        kind = "booleans" if series.values.dtype == bool else "text"
        raise LineshaftError(f"{path} holds {kind}, and a model needs numbers.")
    times, needed = series.times.view(np.int64), max(MIN_SAMPLES, 20 * (order or 0))
    if (count := int(np.isfinite(values).sum())) < needed:
        way = "Widen --from and --to" + ", or lower --order" * (needed > MIN_SAMPLES)
        raise LineshaftError(
            f"{path} has {count:,} usable sample{'s' * (count != 1)} in this range, "
            f"and a model needs {needed}. {way}."
        )
    if np.nanmin(values) == np.nanmax(values):
        raise LineshaftError(
            f"{path} is always {np.nanmin(values):g} in this range, so there is nothing to learn."
        )
    beat = Rhythm.of(times)
    places = beat.places
    if not beat.steady:
        warnings.append(
            f"{path} has no even step, so its value was taken every {_times.describe(beat.step)}. "
            "For averages over a step of your choice, give --every."
        )
        length = min((times[-1] - times[0]) // beat.step + 1, MAX_SAMPLES)
        moments = times[-1] - beat.step * (places := np.arange(length))[::-1]
        times, values = moments, values[np.searchsorted(times, moments, "right") - 1]
    kept = np.flatnonzero(np.isfinite(values))
    kept = kept[np.diff(places[kept], prepend=-1) > 0]
    times, places, values = times[kept], places[kept], values[kept]
    try:
        model, correlations = learn(path, beat.step, places, values, order)
    except InvalidError as error:
        cause = str(error).removeprefix("series ").partition(". ")[0].rstrip(".")
        way = "Try another --order, --every or range."
        raise LineshaftError(f"no model fits {path}: it {cause}. {way}") from None
    slope, share = rhythm.trend(places, values)
    if share > TRENDING:
        warnings.append(
            f"{path} {'rises' if slope > 0 else 'falls'} by {abs(slope) * np.ptp(places):.4g} over "
            "this range. A model has no trend, and takes it for a slow wander about the mean, so "
            "it will not hold far beyond these values. Choose a steadier range if there is one."
        )
    held_out = min(int(len(values) * _HELD_OUT), _MAX_HELD_OUT)
    try:
        early, _ = learn(path, beat.step, places[:-held_out], values[:-held_out], order)
        trials = _trials(early, places, values, held_out)
    except InvalidError:
        trials = []
        warnings.append("the earlier samples give no model, so none was tried on the later ones.")
    if trials and trials[0].model > 1.05 * min(trials[0].last_value, trials[0].mean):
        warnings.append("the model predicts worse than a naive forecast. The signal has changed.")
    missing, ends = int(np.ptp(places)) + 1 - len(places), (int(times[0]), int(times[-1]))
    return Fit(model, correlations, *ends, len(values), missing, held_out, trials, warnings)


def learn(
    path: str, step: int, places: Ints, values: Floats, order: int | None = None
) -> tuple[SignalModel, Floats]:
    """From finite values at rising places. Also gives the canonical correlations."""
    if len(values) < MIN_SAMPLES // 2:
        raise InvalidError("series has too few values.")
    found = identify(values, order, dt=rhythm.steps(places, _FORGOTTEN))
    model = SignalModel(path, step, found.mean, found.r, found.A, found.C, found.K)
    if model.flaw:
        raise InvalidError(f"series gives a model of order {len(found.A)}, but {model.flaw}.")
    return model, found.correlations


def linear(model: SignalModel) -> tuple[LinearModel, Floats, Floats]:
    """Of (value - mean) / the noise's standard deviation, and with its stationary start."""
    return NoiseModel(model.A, model.C, model.K, 1.0, np.zeros(0), "").linear()


def forecasts(model: SignalModel, places: Ints, values: Floats, ahead: int) -> tuple[Ints, Floats]:
    """The samples that follow another by so many steps, and the error of each one's forecast."""
    system, x0, p0 = linear(model)
    scale = np.sqrt(model.variance)
    centred, dt = (values - model.mean) / scale, np.diff(places, prepend=places[0] - 1)
    states = kalman(system, centred, x0, p0, dt=dt, check_observable=False).means
    later = np.flatnonzero(np.isin(places - ahead, places))
    reach = system.C[0] @ np.linalg.matrix_power(system.A, ahead)
    earlier = np.searchsorted(places, places[later] - ahead)
    return later, (centred[later] - states[earlier] @ reach) * scale


def _trials(model: SignalModel, places: Ints, values: Floats, held_out: int) -> list[Trial]:
    places, values, trials = places[-held_out - _RUN_IN :], values[-held_out - _RUN_IN :], []
    for ahead in _HORIZONS:
        rows, errors = forecasts(model, places, values, ahead)
        if (unseen := rows >= len(values) - held_out).any():
            rows, errors = rows[unseen], errors[unseen]
            last = values[np.searchsorted(places, places[rows] - ahead)]
            rivals = errors, values[rows] - last, values[rows] - model.mean
            trials.append(Trial(ahead, *(float(np.sqrt(np.mean(each**2))) for each in rivals)))
    return trials
