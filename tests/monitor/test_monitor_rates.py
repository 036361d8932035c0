import numpy as np
import pytest

from lineshaft._times import SECOND
from lineshaft_monitor.rates import Rate

KINDS = {
    "clockwork": lambda rng, n: np.full(n, 10.0),
    "machine": lambda rng, n: rng.normal(10, 1, n),
    "random": lambda rng, n: rng.exponential(10, n),
    "bursts": lambda rng, n: np.where(rng.random(n) < 0.2, 49, 0.25) * rng.exponential(1, n),
}


def verdicts(gaps, rate=None):
    """After each gap, in seconds. It is asked just before each event too."""
    rate, found, now = rate or Rate(), [], SECOND
    for gap in (gaps * SECOND).astype(int).tolist():
        rate.wait(gap, 10 * SECOND)
        rate.count_in(now := now + gap, now)
        found.append(rate.verdict)
    return np.array(found)


@pytest.mark.parametrize("kind", KINDS)
def test_steady_rate_is_not_unusual(kind):
    runs = (verdicts(KINDS[kind](np.random.default_rng(seed), 2500)) for seed in range(10))
    assert not any(each.any() for each in runs)


@pytest.mark.parametrize(
    ("kind", "factor"), [("clockwork", 1.6), ("machine", 1.6), ("random", 4), ("bursts", 10)]
)
@pytest.mark.parametrize("verdict", [1, -1])
def test_too_many_and_too_few_are_noticed_until_the_rate_is_back(kind, factor, verdict):
    slow = 12 if kind == "bursts" else 1
    for seed in range(3):
        gaps = KINDS[kind](np.random.default_rng(seed), 500 * slow)
        gaps[300 * slow : 400 * slow] /= factor**verdict
        found = verdicts(gaps)[::slow]
        assert (found[299], set(found[370:400]), found[-1]) == (0, {verdict}, 0)


def test_events_that_end_are_too_few_and_the_usual_rate_is_told():
    verdicts(np.full(200, 10.0), rate := Rate())
    rate.wait(30 * SECOND, 0)
    assert rate.verdict == 0
    rate.wait(50 * SECOND, 0)
    assert (rate.verdict, rate.expected, rate.seen) == (-1, 360, 0)


@pytest.mark.parametrize("gap", [2.0, 100.0])
def test_lasting_change_becomes_the_new_normal(gap):
    found = verdicts(np.append(np.full(200, 10.0), np.full(1200, gap)))
    assert (found[300] != 0, found[1100:].any()) == (True, False)


def test_events_with_one_time_or_from_a_clock_that_is_set_back_are_not_unusual():
    assert not verdicts(np.zeros(300)).any()
    rate = Rate()
    for step in range(1, 400):
        rate.count_in((10**6 + 10 * step - 3600 * (step > 200)) * SECOND, 10 * step * SECOND)
        assert rate.verdict == 0
