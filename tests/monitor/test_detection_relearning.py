"""The detector while it learns anew: at its start, as a cycle comes or goes, and after a stop."""

import numpy as np
import pytest

from lineshaft_monitor.detection import Detector, Kind, Model, Settings
from tests.monitor.test_detection import SECOND, T, feed, noise, peaks, raisings, run


def sine(seed, period=200, t=T):
    return np.sin(2 * np.pi * t / period) + 0.05 * noise(np.random.default_rng(seed), t)


@pytest.mark.parametrize("period", [60, 200])
def test_gross_step_is_raised_whenever_it_comes_while_a_cycle_is_found(period):
    t = T[:1600]
    for at in range(300, 1500, 13):
        rows = [c.row for c in raisings(run(sine(0, period, t) + 5 * (t >= at)))]
        assert rows, at
        assert at <= rows[0] <= at + 3


def test_gross_step_is_raised_while_a_cycle_of_no_whole_length_gives_way_to_its_multiples():
    for at in range(1000, 4000, 37):
        t = T[: at + 9]
        assert at in [c.row for c in raisings(run(np.sin(t / 8) + 5 * (t >= at)))]


def test_gross_step_is_raised_whenever_it_comes_while_a_cycle_is_dropped():
    values = noise(np.random.default_rng(0)) + 2 * np.sin(T / 3.2) * np.clip(2 - T / 800, 0, 1)
    assert run(values[:1000]).periods != run(values).periods == [1]
    for at in range(1000, 3900, 50):
        assert at in [c.row for c in raisings(run(values[: at + 9] + 50 * (T[: at + 9] >= at)))]


@pytest.mark.parametrize("period", [60, 200, 330])
def test_one_step_on_a_cycle_is_one_alarm(period):
    t = np.arange(8000)
    for seed in range(8):
        at = 2550 + 31 * (seed // 2)
        assert [c.row for c in raisings(run(sine(seed, period, t) + 5 * (t >= at)))] == [at]


@pytest.mark.parametrize("first", [None, 3.4e38])
def test_start_of_a_model_does_not_widen_its_band(first):
    cos, sin = np.cos(np.pi / 20), np.sin(np.pi / 20)
    model = Model([[cos, sin], [-sin, cos]], [1, 0], [0.02, 0], 0.04, 0.0, SECOND)
    values = 10 * np.cos(T * np.pi / 20) + 0.2 * noise(np.random.default_rng(0)) + 3 * (T >= 500)
    values[0] = first or values[0]
    detector = Detector()
    found = feed(detector, detector.add(model=model), 0, values[:600])
    assert [c.row for c in raisings(found)] == [500]
    assert found.high[499] - found.expected[499] < 2


def restarted(again, planned, train, cycle=0):
    rng, detector = np.random.default_rng(0), Detector(Settings(train=train))
    signal = detector.add()
    feed(detector, signal, 0, (100 + cycle * peaks() + noise(rng))[:1000])
    if planned:
        detector.pause()
        detector.resume()
    return feed(detector, signal, 1300, again(noise(rng)) + cycle * peaks(T + 5))


WRONG = {
    "dead": lambda n: 0 * n,
    "too high": lambda n: 150 + n,
    "ramps to too little": lambda n: 85 * np.minimum(T / 100, 1) + n,
    "runs away": lambda n: 110 + T / 10 + n,
    "shakes": lambda n: 100 + 10 * n,
}
RIGHT = {
    "at once": lambda n: 100 + n,
    "a little higher": lambda n: 103 + n,
    "late": lambda n: (100 + n) * (T > 150),
    "quick ramp": lambda n: 100 * np.minimum(T / 100, 1) + n,
    "slow ramp": lambda n: 100 * np.minimum(T / 2000, 1) + n,
    "warms up": lambda n: 100 - 80 * np.exp(-T / 400) + n,
    "overshoots": lambda n: 100 - 100 * np.exp(-T / 200) * np.cos(T / 120) + n,
}


@pytest.mark.parametrize(("planned", "train"), [(True, 0), (True, 500), (False, 0), (False, 500)])
class TestRestart:
    @pytest.mark.parametrize("name", WRONG)
    def test_wrong_one_is_raised_once_it_has_settled(self, name, planned, train):
        found = restarted(WRONG[name], planned, train)
        first = raisings(found)[0]
        assert first.kind == Kind.DEPARTURE
        assert 255 <= first.row < 800
        assert found.alarm[first.row : None if train else first.row + 500].all()

    @pytest.mark.parametrize("cycle", [0, 1])
    @pytest.mark.parametrize("name", RIGHT)
    def test_right_one_raises_nothing(self, name, planned, train, cycle):
        assert raisings(restarted(RIGHT[name], planned, train, cycle)) == []


def test_glitch_does_not_make_partners_of_unrelated_signals():
    t = np.arange(6000)
    for seed in range(5):
        rng = np.random.default_rng(seed)
        glitchy = np.where(t == 100, 32767, 20 + noise(rng, t))
        found = run(np.c_[10 * (t % 700 < 300) + 0.3 * noise(rng, t), glitchy])
        assert Kind.DISAGREEMENT not in {change.kind for change in found.changes}
