import copy
import math

import numpy as np
import pytest
from filterpy import kalman as filterpy
from scipy.linalg import expm

from benchmarks.experiments.manoeuvres import switching
from benchmarks.imm import peer
from lineshaft import InvalidError
from lineshaft import estimation as est

I2 = np.eye(2)
MOTION = est.LinearModel([[1, 1], [0, 1]], [1, 0], 0.1 * I2, 1)


def random_model(rng, n, m):
    q, r = rng.normal(size=(n, n)), rng.normal(size=(m, m))
    a = 0.95 * np.linalg.qr(rng.normal(size=(n, n)))[0]
    return est.LinearModel(a, rng.normal(size=(m, n)), q @ q.T, r @ r.T + np.eye(m))


def close(ours, theirs, tolerance=1e-9):
    np.testing.assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize(("n", "m"), [(1, 1), (2, 3), (4, 2), (9, 4)])
def test_filter_imm_and_smoother_agree_with_filterpy(n, m):
    rng = np.random.default_rng(n)
    models, y = [random_model(rng, n, m) for _ in range(3)], rng.normal(size=(25, m))
    start, model = (rng.normal(size=n), np.eye(n)), models[0]
    chain = rng.dirichlet(np.ones(3), 3)
    track = est.imm(models, chain, y, *start)
    ours = track.means, track.covariances, track.probabilities
    for pair in zip(ours, peer(models, chain, y, *start), strict=True):
        close(*pair)

    theirs = filterpy.KalmanFilter(n, m)
    theirs.F, theirs.H, theirs.Q, theirs.R = model.A, model.C, model.Q, model.R
    theirs.x, theirs.P = start
    y[8:12], means, covariances = np.nan, [], []
    for row in y:
        theirs.predict()
        theirs.update(None if np.isnan(row[0]) else row)
        means.append(theirs.x.copy())
        covariances.append(theirs.P.copy())
    track, smoothed = est.kalman(model, y, *start), est.smooth(model, y, *start)
    close(track.means, means)
    close(track.covariances, covariances)
    close(track.log_likelihood[-1], theirs.log_likelihood)
    close(track.expected[-1], y[-1] - theirs.y)
    close(track.variance[-1], theirs.S.diagonal())
    means, covariances, *_ = theirs.rts_smoother(np.array(means), np.array(covariances))
    close(smoothed.means, means)
    close(smoothed.covariances, covariances)


def bearing(x):
    return math.hypot(x[0], 5), x[1]


def bearing_slope(x):
    return np.array([[x[0] / math.hypot(x[0], 5), 0], [0, 1]])


@pytest.mark.parametrize(
    ("options", "compiled", "tolerance"),
    [({}, True, 1e-5), ({"H": bearing_slope, "compiled": False}, False, 1e-10)],
)
def test_extended_filter_agrees_with_filterpy(options, compiled, tolerance):
    y = np.random.default_rng(0).normal([[6 + k, 1] for k in range(20)])
    model = est.NonlinearModel(MOTION.A, bearing, MOTION.Q, I2, **options)
    track = est.kalman(model, y, [3, 1], I2)
    theirs = filterpy.ExtendedKalmanFilter(2, 2)
    theirs.x, theirs.F, theirs.Q = np.array([3.0, 1]), MOTION.A, MOTION.Q
    for row in y:
        theirs.predict()
        theirs.update(row, bearing_slope, lambda x: np.array(bearing(x)))
    close(track.means[-1], theirs.x, tolerance)
    close(track.covariances[-1], theirs.P, tolerance)
    assert model.compiled == compiled


def test_iterating_finds_the_likeliest_state():
    grid = np.linspace(1, 3, 200_001)
    best = grid[np.argmin((grid - 1) ** 2 + (8 - grid**3) ** 2 / 0.1)]
    model = est.NonlinearModel(1, lambda x: x**3, 0, 0.1, iterations=20, compiled=False)
    assert est.kalman(model, 8, 1, 1).means[0, 0] == pytest.approx(best, abs=1e-4)


class Sensor:
    """Numba cannot compile a method."""

    def read(self, x):
        if x[0] > 50:
            raise OverflowError("out of range")
        return x[0]


def test_function_that_cannot_be_compiled_runs_and_its_error_is_raised():
    model = est.NonlinearModel(MOTION.A, Sensor().read, MOTION.Q, 1)
    tracker = est.KalmanFilter(model, [0, 1], I2)
    close(tracker.update([1, 2]).means, est.kalman(MOTION, [1, 2], [0, 1], I2).means, 1e-6)
    before = tracker.save()
    with pytest.raises(OverflowError, match="out of range"):
        tracker.update([100, 200, 300])
    assert (tracker.save(), model.compiled) == (before, False)
    close(copy.deepcopy(tracker).update(3).means, tracker.update(3).means)


def test_function_of_time_follows_uneven_steps():
    def move(x, dt):
        return x[0] + dt * x[1], x[1]

    y, dt = [1, 1.4, 4, 4.1], [1, 0.5, 2.25, 0]
    model = est.NonlinearModel(move, [1, 0], 0 * I2, 1, continuous=True, compiled=False)
    linear = est.LinearModel([[0, 1], [0, 0]], [1, 0], 0 * I2, 1, continuous=True)
    close(*(est.kalman(each, y, [0, 1], I2, dt=dt).means for each in (model, linear)), 1e-6)


def test_missing_component_equals_a_model_without_it():
    rng = np.random.default_rng(2)
    full, y, kept = random_model(rng, 3, 3), rng.normal(size=(10, 3)), [0, 2]
    y[:, 1] = np.nan
    less = est.LinearModel(full.A, full.C[kept], full.Q, full.R[kept][:, kept])
    ours, expected = (
        est.kalman(*a, np.zeros(3), np.eye(3)) for a in ((full, y), (less, y[:, kept]))
    )
    close(ours.means, expected.means)
    close(ours.log_likelihood, expected.log_likelihood)


def test_continuous_model_is_discretised_exactly_also_across_a_long_gap():
    a, q = np.array([[0, 1], [-0.3, -0.7]]), np.diag([0.0, 1])
    f, noise = est.LinearModel(a, [1, 0], q, 1, continuous=True).over([0, 0.01, 3.7, 1e12])
    for k, dt in enumerate([0, 0.01, 3.7]):
        block = expm(np.block([[-a, q], [0 * a, a.T]]) * dt)
        close(f[k], block[2:, 2:].T, 1e-12)
        close(noise[k], f[k] @ block[:2, 2:], 1e-12)
    close(noise[3], np.diag([1 / 0.42, 1 / 1.4]))


def test_gpb2_is_exact_for_two_steps():
    rng = np.random.default_rng(3)
    models, y, chain = [random_model(rng, 2, 1) for _ in range(2)], [1.5, -2], switching(2)
    weights, means = np.zeros((2, 2)), np.zeros((2, 2, 2))
    for i, j in np.ndindex(2, 2):
        first = est.kalman(models[i], y[0], [1, 0], I2)
        second = est.kalman(models[j], y[1], first.means[0], first.covariances[0])
        weights[i, j] = chain[i, j] * np.exp(first.log_likelihood + second.log_likelihood)[0]
        means[i, j] = second.means[0]
    track = est.gpb2(models, chain, y, [1, 0], I2)
    close(track.probabilities[1], weights.sum(axis=0) / weights.sum())
    close(track.means[1], np.tensordot(weights, means) / weights.sum())


@pytest.mark.parametrize("run", [est.imm, est.gpb1, est.gpb2])
def test_a_wild_value_or_an_unreachable_model_leaves_probabilities(run):
    models = [est.LinearModel(1, 1, q, 1) for q in (0.01, 100)]
    track = run(models, I2, [0, 1e9, 0], 0, 1)
    assert track.probabilities[-1].tolist() == [0, 1]
    assert np.isfinite(track.variance).all()


def test_forecast_changes_nothing_and_widens():
    tracker = est.KalmanFilter(MOTION, [0, 2], I2)
    ahead = tracker.forecast(3, dt=2)
    assert ahead.expected[:, 0].tolist() == [4, 8, 12]
    assert (np.diff(ahead.variance[:, 0]) > 0).all()
    assert tracker.save() == est.KalmanFilter(MOTION, [0, 2], I2).save()


def test_queue_gives_the_known_measurements():
    assert est.Queue(50)([1, 0.01]) == pytest.approx([0.019258, 0.49055, 49.055], rel=2e-5)


def test_ten_million_steps_leave_the_covariance_symmetric_and_positive():
    # A vague start, an exact sensor and hardly any noise break the textbook update at once.
    model = est.LinearModel(MOTION.A, [1, 0], np.diag([0, 1e-20]), 1e-8)
    tracker, y = est.KalmanFilter(model, [0, 0], 1e7 * I2), np.zeros(100_000)
    y[5000:6000] = np.nan
    for _ in range(100):
        (a, b), (c, d) = tracker.update(y).covariances.transpose(1, 2, 0)
        assert ((b == c) & (a > 0) & (a * d > b * c)).all()
    assert a[-1] == pytest.approx(math.sqrt(2) * 1e-11, rel=0.01)


def test_detectable_model_and_a_set_that_observes_together_are_taken():
    assert (
        est.kalman(est.LinearModel(np.diag([1, 0.5]), [1, 0], I2, 1), 1, [0, 2], I2).means[0, 1]
        == 1
    )
    halves = [est.LinearModel(I2, row, I2, 1) for row in I2]
    assert est.imm(halves, switching(2), 1, [0, 0], I2).means.all()
    with pytest.raises(InvalidError, match=r"cannot be observed.* rank 1 of 2.* states \[1\]"):
        est.kalman(halves[0], 1, [0, 0], I2)
    assert est.kalman(halves[0], 1, [0, 0], I2, check_observable=False).covariances[0, 1, 1] == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": np.ones((2, 3))}, "A needs a square shape"),
        ({"A": [[1, np.nan], [0, 1]]}, "A must be finite"),
        ({"C": [1, 0, 0]}, r"C needs the shape \(any, 2\), but has \(3,\)"),
        ({"C": [0, 1]}, "cannot be observed"),
        ({"Q": [[1, 2], [2, 1]]}, "Q .* positive semidefinite, but has the eigenvalue -1"),
        ({"Q": [[1e12, 0], [0, -1e-6]]}, "Q .* positive"),
        ({"Q": [[1, 0.5], [0, 1]]}, "Q .* symmetric"),
        ({"R": 0}, "R .* positive definite"),
        ({"P0": -I2}, "P0 .* positive"),
        ({"x0": [0, 0, 0]}, "x0 needs the shape"),
        (
            {"transitions": [[0.9, 0.1], [0.5, 0.6]]},
            "row 1 of transitions must sum to 1, not to 1.1",
        ),
        ({"transitions": [[1.5, -0.5], [0, 1]]}, "transitions .* negative"),
        ({"transitions": np.eye(3)}, r"transitions needs the shape \(2, 2\)"),
        ({"observations": [[1, 2]]}, r"observations need the shape \(rows, 1\)"),
        ({"observations": [[1], [2, 3]]}, "observations must be real numbers"),
        ({"observations": [1, np.inf]}, "row 1 of observations is infinite"),
        ({"observations": [1, 1e200]}, "not finite at row 1"),
        ({"dt": 1.5}, "dt must be a whole number of steps"),
        ({"dt": [1, -1]}, "dt .* not negative"),
        ({"dt": [1, 1, 1]}, "dt needs one number or the shape"),
        ({"method": "gbp2"}, 'Did you mean "gpb2"'),
        ({"models": []}, "models must be a list"),
        ({"models": [MOTION, est.LinearModel(1, 1, 1, 1)]}, r"models\[1\] has"),
    ],
)
def test_wrong_argument_is_named(change, message):
    def run():
        model = est.LinearModel(*(change.get(name, getattr(MOTION, name)) for name in "ACQR"))
        given = {"models": [model] * 2, "transitions": switching(2), "observations": [1, 2]}
        given |= {"x0": [0, 0], "P0": I2} | {k: v for k, v in change.items() if k not in "ACQR"}
        est.imm(**given)

    with pytest.raises(InvalidError, match=message):
        run()
