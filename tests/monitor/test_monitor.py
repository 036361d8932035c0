import json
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


def test_warm_up_that_is_shortened_halfway_ends_with_the_next_sample():
    (times, values), detector = signal(), Detector(Monitor(signals="a", warm_up=1000))
    detector.update(times[:500], values[:500], NOW)
    detector = Detector.load(Monitor(signals="a", warm_up=100), *detector.dump())
    detector.update(times[500:501], values[500:501], NOW)
    assert detector.update(times[501:], values[501:], NOW)[0].time == 601


def test_changed_monitors_apply_live_and_the_others_keep_what_they_know(site):
    def file(**monitors):
        keys = {name: {"signals": f"{name}/#"} | more for name, more in monitors.items()}
        return json.dumps({"monitors": keys})

    def standing():
        return {alarm["path"]: alarm for alarm in site.json("alarms")}

    server = site.up(file(kept={}, learning={}, tuned={}, cyclic={}, removed={}))
    plant, (times, values) = site.connect(), signal()
    times = time.time_ns() - 10**10 + times * 10**6
    plant.publish("learning/t", times[:590], values[:590])
    for name in ("kept", "tuned", "cyclic", "removed"):
        plant.publish(f"{name}/t", times[:610], values[:610])
    before = until(lambda: len(found := standing()) == 4 and found, 60)

    changed = {"tuned": {"hold": 400}, "cyclic": {"period": 2}, "added": {}}
    site.file(file(kept={}, learning={}, **changed), "plant.yaml")
    [event] = until(lambda: list(plant.events(types="plant.*")))
    assert event.data["monitors"] == ["tuned", "cyclic", "removed", "added"]
    plant.publish("tuned/t", times[610:800], values[610:800])
    plant.publish("learning/t", times[590:610], values[590:610])
    plant.publish("removed/u", times[:610], values[:610])
    plant.publish("added/t", times[:610], values[:610])
    after = until(lambda: "added/t" in (found := standing()) and found)
    assert after.keys() == {"kept/t", "tuned/t", "learning/t", "added/t"}
    assert (after["kept/t"], after["tuned/t"]) == (before["kept/t"], before["tuned/t"])

    until(lambda: list(plant.events("added", types="alarm.raised")))
    server.restart()
    assert standing() == after
    plant.publish("kept/t", times[610:], values[610:])
    until(lambda: list(plant.events("kept", types="alarm.cleared")))
    cleared = [(each.source, "reason" in each.data) for each in plant.events(types="alarm.cleared")]
    assert sorted(cleared) == [("cyclic/t", True), ("kept/t", False), ("removed/t", True)]
