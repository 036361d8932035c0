"""What the detector raises, and what it does not, on seeded synthetic plants."""

import numpy as np
import pytest
from scipy.signal import lfilter

from lineshaft_monitor.detection import Detector, Kind, Model, Settings, score_table

SECOND = 10**9
ONSET = 2000
T = np.arange(4000)
AFTER = T >= ONSET


def noise(rng, t=T):
    return rng.normal(size=len(t))


def wander(rng, t=T, memory=0.95):
    return lfilter([(1 - memory**2) ** 0.5], [1, -memory], noise(rng, t))


def peaks(t=T):
    return np.array([40, 15] + [5] * 10)[t % 12]


def pair(rng, t=T):
    load = wander(rng, t)
    return np.c_[load + 0.1 * noise(rng, t), 3 * load + 0.3 * noise(rng, t)]


def run(values, times=None, **settings):
    return score_table(times, np.reshape(values, (len(values), -1)), Settings(**settings))


def raisings(found):
    return [change for change in found.changes if change.raised]


def feed(detector, signal, start, values):
    times = np.arange(start, start + len(values)) * SECOND
    return detector.update(np.full(len(values), signal), times, values)


HEALTHY = {
    "noise": noise,
    "wandering": lambda r, t: wander(r, t, 0.995) + 0.3 * noise(r, t),
    "random walk": lambda r, t: noise(r, t).cumsum(),
    "drift": lambda r, t: noise(r, t) + t / 500,
    "daily swing": lambda r, t: noise(r, t) + 10 * np.cos(t / 13_751),
    "peaks": lambda r, t: peaks(t) + 1.5 * noise(r, t),
    "uneven cycle": lambda r, t: 10 * np.sin(t / 5.9) + noise(r, t),
    "cycle without noise": lambda r, t: np.sin(t / 7.7),
    "constant": lambda r, t: np.full(len(t), 7.5),
    "boolean": lambda r, t: (r.random(len(t)) < 0.02 * (t > 3000)).cumsum() % 2,
    "energy meter": lambda r, t: (r.random(len(t)) * (1 + (t > 9000))).cumsum() % 3000,
    "counter": lambda r, t: (r.poisson(3, len(t)) * (t % 5000 < 4000)).cumsum(),
    "counter with resets": lambda r, t: r.poisson(3, len(t)).cumsum() % 5000,
    "setpoint": lambda r, t: 5.0 * r.integers(50, size=len(t))[t // 700],
    "coarse sensor": lambda r, t: np.round(0.1 * noise(r, t) + 3 * np.sin(t / 2000)),
    "polled too often": lambda r, t: noise(r, t)[t // 5],
    "bad samples": lambda r, t: np.where(
        (r.random(len(t)) < 0.1) | (t % 3000 > 2600), np.nan, peaks(t) + noise(r, t)
    ),
    "infinities": lambda r, t: np.where(t % 100, noise(r, t), np.inf),
    "nothing good": lambda r, t: np.full(len(t), np.nan),
    "huge": lambda r, t: 1e307 * noise(r, t),
    "tiny": lambda r, t: 1e-300 * noise(r, t),
    "large offset": lambda r, t: 1e15 + 10 * noise(r, t),
    "pair": pair,
}


@pytest.mark.parametrize("name", HEALTHY)
def test_healthy_signal_raises_nothing_in_a_long_run(name):
    found = run(HEALTHY[name](np.random.default_rng(1), np.arange(20_000)))
    assert raisings(found) == []
    assert ((found.score >= 0) & (found.score <= 1)).all()
    assert not np.isinf([found.expected, found.low, found.high]).any()


def parting(rng):
    values, turn = pair(rng), np.clip((T - ONSET) / 100, 0, 1) * np.pi / 2
    values[:, 1] = values[:, 1] * np.cos(turn) + 3 * wander(rng) * np.sin(turn)
    return values


def unbalanced(rng):
    a, b = wander(rng), wander(rng)
    return np.c_[a, b, a + b + 0.05 * noise(rng) + np.clip((T - ONSET) / 100, 0, 0.5)]


#: The signal, the kind of alarm, and the longest delay in samples.
FAULTS = {
    "small step": (lambda r: noise(r) + 3 * AFTER, Kind.DEPARTURE, 15),
    "vast step": (lambda r: noise(r) + 1e200 * AFTER, Kind.DEPARTURE, 0),
    "step on a ramp": (lambda r: noise(r) + T / 100 + 6.5 * AFTER, Kind.DEPARTURE, 10),
    "glitch": (lambda r: noise(r) + 1e300 * (T == ONSET), Kind.DEPARTURE, 0),
    "step in a cycle": (lambda r: peaks() + 1.5 * noise(r) + 10 * AFTER, Kind.DEPARTURE, 5),
    "missing peak": (lambda r: np.where(T == 2004, 5, peaks()) + noise(r), Kind.DEPARTURE, 4),
    "no more peaks": (lambda r: np.where(AFTER, 5, peaks()) + noise(r), Kind.DEPARTURE, 4),
    "growing noise": (lambda r: noise(r) * np.clip((T - 1700) / 300, 1, 5), Kind.DEPARTURE, 700),
    "slow fault": (lambda r: noise(r) + AFTER * (T - ONSET) / 100, Kind.DEPARTURE, 200),
    "frozen": (lambda r: noise(r)[np.minimum(T, ONSET)], Kind.FROZEN, 40),
    "frozen, though smooth": (
        lambda r: (10 * np.sin(T / 160) + 0.01 * noise(r))[np.minimum(T, ONSET)],
        Kind.FROZEN,
        110,
    ),
    "parting": (parting, Kind.DISAGREEMENT, 70),
    "a sum that leaks": (unbalanced, Kind.DISAGREEMENT, 50),
}


@pytest.mark.parametrize("name", FAULTS)
def test_fault_is_raised_once_and_soon(name):
    make, kind, delay = FAULTS[name]
    further = []
    for seed in range(10):
        found = run(make(np.random.default_rng(seed)))
        change, *others = raisings(found)
        further += others
        assert change.kind == kind
        assert ONSET <= change.row <= ONSET + delay
        assert found.alarm[change.row]
        assert found.score[change.row] >= 0.5
    # The noise of seed 1 has a run of five standard deviations, long after the fault.
    assert [change.row for change in further] in ([], [3363])


def test_alarm_says_what_was_expected_and_seen_and_clears_when_the_signal_is_back():
    values = 230 + noise(np.random.default_rng(0)) + 20 * (AFTER & (T < 2300))
    found = run(values)
    raised, cleared = found.changes
    assert (raised.sign, raised.seen, raised.time) == ("jump", values[ONSET], ONSET * SECOND)
    assert raised.expected == pytest.approx(230, abs=1.5)
    assert 2300 < cleared.row < 2350
    assert not cleared.lasting
    assert np.flatnonzero(found.alarm).tolist() == list(range(ONSET, cleared.row))
    assert (found.score[ONSET + 10 : 2300] > 0.5).sum() < 3
    assert (found.low[300:ONSET, 0] < values[300:ONSET]).all()
    assert (found.high[300:ONSET] < 240).all()


def test_disagreement_names_both_signals_while_each_is_in_its_usual_range():
    values = np.c_[noise(np.random.default_rng(9)), parting(np.random.default_rng(0))]
    [change] = raisings(run(values))
    assert sorted(change.signals) == [1, 2]
    usual = values[:ONSET, change.signals[0]]
    assert usual.min() < min(change.seen, change.expected)
    assert max(change.seen, change.expected) < usual.max()


def test_signals_of_different_rates_and_times_are_compared():
    values = parting(np.random.default_rng(0))
    detector = Detector()
    fast, slow = detector.add("pump"), detector.add("pump")
    times = np.r_[T * SECOND, T[::3] * SECOND + SECOND // 4]
    signals = np.r_[np.full(len(T), fast), np.full(len(T[::3]), slow)]
    order = times.argsort()
    samples = np.r_[values[:, 0], values[::3, 1]]
    first = raisings(detector.update(signals[order], times[order], samples[order]))[0]
    assert first.kind == Kind.DISAGREEMENT
    assert ONSET < first.time / SECOND < ONSET + 150


def test_lasting_change_becomes_normal_unless_the_start_was_declared_healthy():
    values = noise(np.random.default_rng(0)) + 10 * AFTER + 10 * (T >= 3500)
    changes = run(values).changes
    assert [(c.raised, c.lasting) for c in changes] == [(True, False), (False, True), (True, False)]
    assert run(values, train=500).alarm[ONSET:].all()


def test_training_rows_raise_nothing():
    values = noise(np.random.default_rng(0)) + 20 * (T == 900)
    assert raisings(run(values, train=800))
    assert not run(values, train=1000).score[:1000].any()


def test_what_keeps_happening_stops_being_an_alarm():
    t = np.arange(20_000)
    rng = np.random.default_rng(0)
    rows = [c.row for c in raisings(run(noise(rng, t) + 50 * np.isin(t, t[2500::2345])))]
    assert rows == [2500, 4845, 7190]


@pytest.mark.parametrize(
    "start", [[0.0], [3.4e38] * 3, [230.0, 230.00000000000003] * 20, [230.0] * 99 + [-9999.0]]
)
def test_misleading_first_samples_do_not_blind_it(start):
    values = 230 + noise(np.random.default_rng(0)) + 10 * AFTER
    values[: len(start)] = start
    assert [change.row for change in raisings(run(values))] == [ONSET]


@pytest.mark.parametrize("period", [3, 12, 97, 288, 2016])
def test_cycle_is_found_and_forecast(period):
    rng, t = np.random.default_rng(0), np.arange(max(7 * period, 1500))
    values = 10 * rng.normal(size=period)[t % period] + noise(rng, t)
    found = run(values)
    assert found.periods == [period]
    assert np.std((values - found.expected[:, 0])[-500:]) < 1.5


def test_given_period_is_used_from_the_second_cycle():
    found = run(peaks()[:60] + 0.1 * noise(np.random.default_rng(0))[:60], period=12)
    assert found.expected[40:, 0] == pytest.approx(peaks()[40:60], abs=1)


def test_cycle_keeps_its_phase_over_gaps_in_time():
    rng = np.random.default_rng(0)
    kept = (T % 500 < 493) & (rng.random(len(T)) < 0.97) & ((T < 1000) | (T > 1400))
    values = np.where(T == 3204, 5, peaks()) + noise(rng)
    kept[3204] = True
    assert [c.time for c in raisings(run(values[kept], T[kept] * SECOND))] == [3204 * SECOND]


def test_signal_published_only_on_change_raises_nothing():
    t = np.arange(50_000)
    values = np.round(4 * wander(np.random.default_rng(0), t, 0.999))
    changed = np.diff(values, prepend=np.nan) != 0
    assert raisings(run(values[changed], t[changed] * SECOND)) == []


def test_units_make_no_difference():
    values = parting(np.random.default_rng(0)) + 8 * (T > 3500)[:, None]
    plain, scaled = run(values), run(values * [1e-6, -1e9] + [0.5, 3e10])
    assert [(c.row, c.kind) for c in plain.changes] == [(c.row, c.kind) for c in scaled.changes]
    assert plain.score == pytest.approx(scaled.score, abs=1e-4)


def test_sensitivity_moves_the_limit():
    values = noise(np.random.default_rng(0))
    values[ONSET] = 9
    assert [len(raisings(run(values, sensitivity=each))) for each in (0.5, 1)] == [0, 1]


@pytest.mark.parametrize("told", [True, False])
def test_known_event_is_forecast_and_its_absence_explains_nothing(told):
    rng = np.random.default_rng(0)
    doors = [500, 830, 1100, 1490, 1800, 2150, 2600, 2900]
    values = 180 + noise(rng) + lfilter([-25], [1, -0.8], np.isin(T, [*doors, 3500]))
    detector, rows = Detector(), []
    oven = detector.add()
    for start, end in zip([0, *doors], [*doors, len(T)], strict=True):
        if start and told:
            detector.event(1, start * SECOND)
        rows += [start + c.row for c in raisings(feed(detector, oven, start, values[start:end]))]
    assert rows == ([3500] if told else doors[:3])


@pytest.mark.parametrize("offset", [0, 3])
def test_planned_stop_and_restart_raise_nothing_and_a_later_fault_is_caught(offset):
    rng, detector = np.random.default_rng(0), Detector()
    signal = detector.add()
    feed(detector, signal, 0, (100 + peaks() + noise(rng))[:ONSET])
    detector.pause()
    stopped = feed(detector, signal, ONSET, np.zeros(500))
    assert not stopped.changes
    assert not stopped.score.any()
    detector.resume()
    again = (100 + offset) * (1 - np.exp(-T / 30)) + peaks(T + 5) + noise(rng) + 20 * (T >= 1500)
    assert [c.row for c in raisings(feed(detector, signal, 2500, again))] == [1500]


def test_learnt_model_forecasts_in_place_of_the_default():
    values = 50 + lfilter([1], [1, -1.6, 0.9], noise(np.random.default_rng(0)))
    model = Model([[1.6, -0.9], [1, 0]], [1.6, -0.9], [1, 0], 1.0, 50.0, SECOND)
    detector = Detector()
    errors = []
    for signal in (detector.add(model=model), detector.add()):
        found = feed(detector, signal, 0, values + 10 * (T >= 3000))
        errors.append(np.std((values - found.expected)[500:3000]))
        if not signal:
            assert [change.row for change in raisings(found)] == [3000]
    assert errors[0] < 1.05
    assert errors[1] > 2
