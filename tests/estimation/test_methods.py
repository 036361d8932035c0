"""The smoother, identification, bounds, classes and the regulator, beyond their experiments."""

import numpy as np
import pytest

from benchmarks.experiments import harmonics, spectra, tolerances
from lineshaft import InvalidError
from lineshaft import estimation as est

I2 = np.eye(2)
WALK = est.LinearModel(1, 1, 1, 1)
ARMA = np.pad([[1, 0.5], [1, -0.8]], ((0, 0), (0, 4)))


def test_smoother_stays_exact_under_a_wide_prior():
    trend = est.LinearModel([[1, 0], [1, 1]], [0, 1], np.diag([0.1, 0.01]), 1)
    y = np.random.default_rng(0).normal(size=20_000)
    long, short = (est.smooth(trend, each, [1, 1], 1e6 * I2) for each in (y, y[-400:]))
    np.testing.assert_allclose(long.means[-200:], short.means[-200:], atol=1e-8)
    np.testing.assert_allclose(long.covariances[-200:], short.covariances[-200:], atol=1e-8)


def test_smoother_bridges_from_a_start_that_is_known_exactly():
    smoothed = est.smooth(
        est.LinearModel(1, 1, 1, 1e-12), [np.nan] * 4 + [8], 0, 0, dt=[0, 1, 1, 1, 1]
    )
    assert smoothed.values[:, 0] == pytest.approx([0, 2, 4, 6, 8])
    assert smoothed.variance[:, 0] == pytest.approx([0, 0.75, 1, 0.75, 0], abs=1e-9)


def test_filled_rates_add_up_to_what_the_meter_counted():
    readings = [100, 101, 102, np.nan, np.nan, np.nan, 122, 123]
    rates = est.smooth(est.LinearModel(1, 1, 1, 1e-9), readings, 0, 100, totalisers=[0]).values
    assert [rates[2, 0], rates[3:7].sum(), rates[7, 0]] == pytest.approx([1, 20, 1])


@pytest.mark.parametrize("method", ["burg", "covariance", "subspace"])
def test_model_and_its_order_are_found_through_gaps_and_whiten_the_signal(method):
    rng = np.random.default_rng(1)
    y = 50 + 3 * spectra.respond(ARMA, rng.normal(size=6000))
    y[1000:1500], y[rng.random(6000) < 0.02] = np.nan, np.nan
    found, at = est.identify(y, method=method), np.flatnonzero(np.isfinite(y))
    assert [*found.numerator, *found.denominator] == pytest.approx([1, 0.5, 1, -0.8], abs=0.06)
    assert (found.method, found.mean) == (method, pytest.approx(50, abs=1))
    assert est.identify(y[at], method=method, dt=np.diff(at, prepend=-1)).r == pytest.approx(
        found.r
    )
    model, *start = found.linear()
    track = est.kalman(model, y - found.mean, *start)
    errors = (y - found.mean - track.expected[:, 0])[at]
    assert np.mean(errors**2 / track.variance[at, 0]) == pytest.approx(1, abs=0.1)
    assert np.median(track.variance) == pytest.approx(9, rel=0.1)
    assert est.smooth(model, y - found.mean, *start).values[at, 0] == pytest.approx(
        y[at] - found.mean, abs=1e-6
    )


def test_bounds_enclose_members_with_several_sensors_and_missing_values():
    rng, a = np.random.default_rng(2), np.array([[0.7, 0.2, 0], [0, 0.6, 0.1], [0.1, 0, 0.5]])
    rest = rng.normal(size=(2, 3)), np.eye(3), [[1, 0.5], [0.5, 1]]
    y, start = rng.normal(0, 3, (60, 2)), (np.ones(3), np.eye(3))
    y[rng.random(y.shape) < 0.3] = np.nan
    bounds = est.IntervalFilter(est.LinearModel(a, *rest), 0.01, *start).update(y)
    for _ in range(30):
        member = est.LinearModel(a + rng.choice([-0.01, 0.01], (3, 3)), *rest)
        means = est.kalman(member, y, *start).means
        assert ((bounds.lower <= means) & (means <= bounds.upper)).all()
    assert bounds.radii.mean() < 1


def test_decision_stands_until_reset():
    heavy = est.Mixture([est.Gaussian(m, 1) for m in (-4, 4)], [0.25, 0.75])
    classifier = est.Classifier([est.Gaussian(0, 1), heavy], [0.6, 0.4])
    verdict = classifier.update([2, np.nan, -5, 0, 0, 0])
    odds = 0.4 * (0.75 + 0.25 * np.exp(-16)) / 0.6
    assert verdict.probabilities[:2, 1] == pytest.approx(odds / (1 + odds))
    assert verdict.decisions.tolist() == [-1, -1, 1, 1, 1, 1]
    classifier.reset()
    assert classifier.update(0).decisions.tolist() == [0]


def test_regulator_keeps_cancelling_while_its_sensor_is_silent():
    regulator = harmonics.regulator()
    errors, _ = harmonics.close_loop(
        lambda t, y, r: regulator.update(np.nan if 200 < t < 300 else y, r)[0, 0], 0, 350
    )
    assert np.abs(errors[150:]).max() < 1e-8


def test_regulator_recovers_from_missed_steps_and_keeps_its_limit():
    regulator, last = harmonics.regulator(limit=1.0), [0.0]

    def control(t, y, r):
        if not 200 <= t < 203:
            last[0] = regulator.update(y, r, dt=4 if t == 203 else 1)[0, 0]
        return last[0]

    free = harmonics.regulator(limit=1.0)
    _, inputs = harmonics.close_loop(control, 0, 260)
    _, unbroken = harmonics.close_loop(lambda t, y, r: free.update(y, r)[0, 0], 0, 260)
    assert inputs[203:] == pytest.approx(unbroken[203:], abs=1e-8)
    assert np.abs(inputs).max() == 1.0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: est.AdaptiveMonitor([1], [0.5]).update([1, 2, 3], [0, 1]), r"events .* \(3, 1\)"),
        (lambda: est.smooth(est.LinearModel(2, 1, 1, 1), np.ones(60), 0, 1), "spreads too far"),
        (lambda: est.smooth(est.LinearModel(2, 1, 1, 1), np.ones(2000), 0, 1), "spreads too far"),
        (lambda: est.Smoother(WALK, 0, 1, totalisers=[1]), "totalisers .* from 0 to 0"),
        (lambda: est.identify(np.ones(50)), "series is constant"),
        (lambda: est.identify([1, 2, 3]), "at least 10 values"),
        (lambda: est.identify(np.arange(50), dt=2), "too few neighbouring values"),
        (lambda: est.realise([1, 2]), "covariances .* positive definite"),
        (lambda: est.realise([1, 0.9, 0], method="subspace"), "spectrum is not positive"),
        (lambda: est.IntervalFilter(tolerances.MODEL, 0.2, [0, 0], I2), "grow without end"),
        (lambda: est.IntervalFilter(WALK, 0, 0, 1, Q_range=(2, 1)), "Q_range.* positive"),
        (lambda: est.ScalarIntervalFilter((1, 0.5), 1, 1, 1, 0, 1), "a must be a positive"),
        (lambda: est.Classifier([est.Gaussian(0, 1), tolerances.CLASSES[0]]), "one shape"),
        (lambda: est.Classifier(tolerances.CLASSES, [0.5, 0.6]), "priors must sum to 1"),
        (lambda: est.HarmonicRegulator(1.1, 1, 1, 1, [0.5]), "A must be stable"),
        (lambda: est.HarmonicRegulator(0.5, 0, 1, 1, [0.5]), "effort above 0"),
        (lambda: est.HarmonicRegulator(0.5, 1, [[1, 2]], 1, [0.5]), "cannot be observed"),
        (lambda: harmonics.regulator(taps=7), "7 taps cannot"),
        (lambda: est.kalman(est.drift(np.sum, I2, I2), [1, 1], [1, 1], I2), r"h\(x0\) needs"),
        (lambda: est.kalman(est.drift(np.sum, I2, 1), 1, [1, 1], I2), "cannot be observed"),
    ],
)
def test_what_cannot_work_is_refused(call, message):
    with pytest.raises(InvalidError, match=message):
        call()
