"""Batches, saved state and wrong use of the detector, and the benchmark's own scoring."""

import subprocess
import sys
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from benchmarks import detection as benchmark
from lineshaft._errors import InvalidError
from lineshaft_monitor.detection import MAX_GROUP, Detector, Kind, Model, Settings, score_table

ROWS, WIDTH = 2500, 4


def plant(seed=0):
    """Two signals that part, a cycle with a step, and a sensor that freezes, with bad samples."""
    rng, t = np.random.default_rng(seed), np.arange(ROWS)
    load = np.sin(t / 17) + np.sin(t / 7.3)
    values = np.c_[load, load + np.clip((t - 1500) / 50, 0, 1), t % 9 + 5.0 * (t > 1700), 0 * t]
    values += 0.05 * rng.normal(size=values.shape)
    values[1600:, 3] = 0.01
    values[rng.random(values.shape) < 0.02] = np.nan
    return t * 10**9, values


def samples():
    times, values = plant()
    return np.tile(np.arange(WIDTH), ROWS), times.repeat(WIDTH), values.ravel()


def started():
    detector = Detector()
    for _ in range(WIDTH):
        detector.add("press")
    return detector


def reloaded(old):
    new = Detector()
    for signal in range(WIDTH):
        new.add("press", state=old.dump(signal))
    new.load_group("press", old.dump_group("press"))
    assert new.standing() == old.standing()
    return new


@pytest.mark.parametrize("between", [lambda detector: detector, reloaded])
def test_batches_and_restarts_make_no_difference(between):
    batch, detector = samples(), started()
    whole = started().update(*batch)
    assert {change.kind for change in whole.changes} == set(Kind)
    cuts = [0, 1, 1, *sorted(np.random.default_rng(0).integers(1, ROWS * WIDTH, 60)), ROWS * WIDTH]
    parts, changes = [], []
    for start, end in pairwise(cuts):
        parts.append(detector.update(*(column[start:end] for column in batch)))
        changes += [replace(change, row=start + change.row) for change in parts[-1].changes]
        detector = between(detector)
    assert changes == whole.changes
    for name in ("score", "expected", "low", "high", "alarm"):
        joined = np.concatenate([getattr(part, name) for part in parts])
        np.testing.assert_array_equal(joined, getattr(whole, name))


@pytest.mark.parametrize("train", [0, 400])
def test_prefix_of_a_table_gives_a_prefix_of_the_scores_whatever_the_times(train):
    times, values = plant()
    times[700:712], times[900:] = times[700], times[900:] - 3600 * 10**9
    whole = score_table(times, values, Settings(train=train))
    assert whole.alarm.any()
    for rows in (0, 1, 300, 705, 1540, 1702):
        part = score_table(times[:rows], values[:rows], Settings(train=train))
        np.testing.assert_array_equal(part.score, whole.score[:rows])
        np.testing.assert_array_equal(part.alarm, whole.alarm[:rows])


def test_wild_input_gives_sound_results_and_changes_that_alternate():
    rng, detector = np.random.default_rng(0), started()
    detector.add("press", model=Model([[1.5]], [1], [1], 1e-9, 0, 1))
    odd = [np.nan, np.inf, 0.0, 1.0, 1.7e308, -1.7e308, 5e-324, 1e20]
    standing, now = set(), 0
    for _ in range(150):
        n = int(rng.integers(2000))
        values = rng.normal(size=n) * 10.0 ** rng.choice([0, 0, 0, 0, 3, -200, 200])
        values = np.where(rng.random(n) < rng.choice([0, 0, 0.01, 1]), rng.choice(odd, n), values)
        times, now = now + np.arange(n) // 5, now + n // 5 + rng.choice([0, 0, 10**6])
        times = rng.integers(-(2**63), 2**63 - 1, n) if rng.random() < 0.05 else times
        found = detector.update(np.arange(n) % 5, times, values)
        assert ((found.score >= 0) & (found.score <= 1)).all()
        assert np.isfinite(found.expected[np.isfinite(values) & (found.score > 0)]).all()
        for change in found.changes:
            key = change.kind, change.signals[0]
            assert change.raised == (key not in standing)
            assert np.isfinite([change.expected, change.seen]).all()
            standing ^= {key}
        assert standing == {(change.kind, change.signals[0]) for change in detector.standing()}
        [detector.resume, detector.pause, lambda: detector.event(0, 0)][
            rng.choice(3, p=[0.8, 0.1, 0.1])
        ]()


def test_flood_of_changes_in_one_batch_loses_none():
    values = np.random.default_rng(0).normal(size=(300, 1)).repeat(1100, axis=1)
    values[-1] = 100
    changes = score_table(None, values).changes
    assert [change.signals for change in changes] == [(column,) for column in range(1100)]


def test_state_that_does_not_fit_is_passed_over():
    old = started()
    old.update(*samples())
    state, model = old.dump(2), Model([[0.5]], [1], [1], 1, 0, 1)
    assert len(state) < 12_000

    def known(settings=None, **options):
        detector = Detector(settings)
        return detector.latest([detector.add(**options)])[0] > 0

    assert known(state=state)
    assert not known(state=state[:-1])
    assert not known(state=b"\0" + state[1:])
    assert not known(state=state, model=model)
    assert not known(Settings(period=5), state=state)


def test_signal_that_takes_the_place_of_a_removed_one_starts_afresh():
    detector, (signals, times, values) = started(), samples()
    detector.update(signals[:4000], times[:4000], values[:4000])
    detector.remove(1)
    assert detector.add("press") == 1
    values[1::WIDTH] = 1000 + np.random.default_rng(0).normal(size=ROWS)
    later = detector.update(signals[4000:], times[4000:], values[4000:])
    assert {change.signals for change in later.changes} == {(2,), (3,)}


def test_signal_beyond_a_full_group_is_watched_by_itself():
    detector = Detector()
    last = [detector.add("press") for _ in range(MAX_GROUP + 1)][-1]
    times, values = plant()
    assert detector.update(np.full(ROWS, last), times, values[:, 2]).changes[0].signals == (last,)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda: started().update([WIDTH], [0], [0.0]), "not one that add"),
        (lambda: started().update([-1], [0], [0.0]), "not one that add"),
        (lambda: started().update([0, 1], [0], [0.0]), "one shape"),
        (lambda: started().event(4, 0), "from 0 to 3"),
        (lambda: score_table([0], [[1.0], [2.0]]), "times need the shape"),
        (lambda: Settings(period=2017), "from 1 to 2,016"),
        (lambda: Settings(sensitivity=float("nan")), "from 0.1 to 10"),
        (lambda: Model([[1, 0]], [1], [1], 1, 0, 1), "needs A"),
        (lambda: Model([[1]], [1], [1], 0, 0, 1), "must be positive"),
    ],
)
def test_wrong_use_is_refused(use, message):
    with pytest.raises(InvalidError, match=message):
        use()


def test_importing_the_detector_does_not_load_numba():
    code = "import sys, lineshaft_monitor.detection; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_benchmark_scores_nab_by_its_rules():
    scores = np.zeros(1000)
    # In the probation, before any window, twice in the first window, and just after it.
    scores[[100, 200, 349, 360, 409]] = 1.0, 0.9, 0.6, 0.8, 0.7
    gains = [benchmark.nab_gains(scores, [(300, 399), (800, 899)])]

    def s(x):
        return 2 / (1 + np.exp(5 * x)) - 1

    assert benchmark.earned(gains, 0.8) == pytest.approx(1 + s(-0.4) / s(-1) - 0.11)
    assert benchmark.earned(gains, 0.6) == pytest.approx(
        1 + s(-0.51) / s(-1) - 0.11 + 0.11 * s(10 / 99)
    )
    assert benchmark.best_threshold(gains) == 0.6
