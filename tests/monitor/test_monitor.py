import time

import numpy as np
import pytest

from lineshaft_definitions.plant import Monitor
from lineshaft_monitor.detector import Detector
from tests.harness import until

NOW = 10**18


def signal(length=1200, fault=600):
    values = np.random.default_rng(3).normal(20, 0.5, length)
    values[fault:] += 8
    return np.arange(1, length + 1), values


def changes(values, **settings):
    detector = Detector(Monitor(signals="a", **settings))
    found = detector.update(np.arange(1, len(values) + 1), np.asarray(values, float), NOW)
    return [(change.raised, change.time) for change in found]


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-6, 0), (1e6, 1e9)])
def test_step_raises_one_alarm_in_any_unit_which_then_clears(scale, offset):
    (raised, at), (raised_again, cleared) = changes(signal()[1] * scale + offset)
    assert (raised, at, raised_again) == (True, 601, False)
    assert 630 < cleared < 700


def test_missing_peak_in_a_cycle_is_seen_only_with_its_period():
    values = np.resize([40.0, 15, 5, 5, 5, 5], 900) + np.random.default_rng(0).normal(0, 1, 900)
    values[600] = 5
    assert (changes(values, period=6)[0], changes(values)) == ((True, 601), [])


@pytest.mark.parametrize("values", [np.full(500, 7.0), np.arange(500), np.full(500, np.nan)])
def test_constant_counter_or_bad_signal_raises_nothing(values):
    assert changes(values) == []


def test_huge_value_raises_an_alarm_and_leaves_the_filter_sound():
    assert [raised for raised, _ in changes([*signal()[1][:300], 1e308, *signal()[1][:300]])] == [
        True,
        False,
    ]


def test_any_batching_with_saves_in_between_gives_the_same_alarms():
    (times, values), settings, rng = signal(), Monitor(signals="a"), np.random.default_rng(0)
    values[rng.integers(0, 1200, 30)] = np.nan
    detector, found = Detector(settings), []
    for rows in np.split(np.arange(1200), np.unique(rng.integers(1, 1200, 300))):
        found += detector.update(times[rows], values[rows], NOW)
        detector = Detector.load(settings, *detector.dump())
    assert len(found) == 2
    assert found == Detector(settings).update(times, values, NOW)


def test_service_raises_and_clears_once_across_a_kill_and_ignores_backfill(site):
    server, plant = site.up("monitors: {oven: {signals: 'oven/#'}}"), site.connect()
    times, values = signal()
    times = time.time_ns() - 10**10 + times * 10**6
    plant.publish("oven/old", times, values, backfill=True)
    plant.publish_table(times[:610], {"oven/t": values[:610], "oven/state": ["on"] * 610})
    [alarm] = until(lambda: site.json("alarms"), 60)
    assert (alarm["path"], alarm["seen"], round(alarm["expected"])) == ("oven/t", values[600], 20)
    server.restart()
    assert site.json("alarms") == [alarm]
    plant.publish("oven/t", times[610:], values[610:])
    until(lambda: list(plant.events(types="alarm.cleared")))
    raised, cleared = plant.events(types="alarm.*")
    assert (raised.time_ns, cleared.source, site.json("alarms")) == (times[600], "oven/t", [])


def test_sample_from_the_future_does_not_blind_the_detector():
    times, values = signal()
    times[500] = NOW + 1
    assert Detector(Monitor(signals="a")).update(times, values, NOW)[0].time == 601
