"""The examples of estimators and of the regulator, through the services."""

import time
from pathlib import Path

import numpy as np
import pytest

from lineshaft_monitor.estimators import kernels
from tests.harness import Site, until
from tests.monitor.test_estimators import (
    AGV,
    BELT,
    EXAMPLES,
    FLOOR,
    MILL,
    SECOND,
    SETTINGS,
    STATION,
    TANK,
    Bench,
)

PLANT = (EXAMPLES / "estimators/plant.yaml").read_text()
# Each input comes in a batch of its own, which on a busy machine may take a while.
PLANT = PLANT.replace("    kind:", "    wait: 1m\n    kind:")
SPARE = "  spare: {kind: bounds, signal: sensor, tolerance: 1%, noise: 1, timeout: 1h}\n"


@pytest.fixture(scope="module")
def floor(tmp_path_factory):
    """A site that has seen the whole simulation, and was killed in the middle of it."""
    kernels.prepare()
    with Site(tmp_path_factory.mktemp("estimators")) as site:
        site.server, site.plant = site.up(PLANT + SPARE), site.connect()
        site.times = times = (int(time.time()) - 600 + np.arange(600)) * SECOND

        def publish(part):
            for path, values in FLOOR.items():
                site.plant.publish(path, times[part], values[part])

        publish(slice(200))
        until(lambda: site.plant.read(f"{BELT}/class"), 120)
        publish(slice(200, 400))
        site.server.restart()
        site.python((EXAMPLES / "roll/roll.py").read_text())
        publish(slice(400, 600))
        until(lambda: times[-1] in stamps(site, f"{BELT}/probability/drums"))
        yield site


def stamps(site, path):
    return site.plant.history(path).times.astype(np.int64)


def found(site, path):
    return np.asarray(site.plant.history(path).values)[stamps(site, path) <= site.times[-1]]


def rms(values):
    return np.sqrt(np.mean(np.abs(values) ** 2))


def test_kill_neither_loses_nor_repeats_a_sample(floor):
    for path in (MILL, AGV, TANK, BELT):
        name = SETTINGS[path].outputs[-1]
        assert found(floor, f"{path}/{name}") == pytest.approx(Bench(path).play().column(name))


def test_service_time_is_found_and_foretold(floor):
    truth, service = FLOOR["truth/station/service_time"], found(floor, f"{STATION}/service_time")
    plain = FLOOR["line1/station/utilisation"] / FLOOR["line1/station/throughput"]
    assert rms(service / truth - 1) < rms(plain / truth - 1) / 3
    assert (abs(service - truth) < 3 * found(floor, f"{STATION}/error")).mean() > 0.97
    forecast = found(floor, f"{STATION}/forecast")[400:-10]
    assert rms(forecast / truth[410:] - 1) < 0.8 * rms(service[400:-10] / truth[410:] - 1)
    left = np.log(0.02 / truth) / np.log(1.001)
    assert np.median(abs(found(floor, f"{STATION}/time_to_limit") / left - 1)[300:]) < 0.2


def test_modes_of_the_mill_are_recognised(floor):
    truth = np.array(FLOOR["truth/mill/mode"])
    assert (found(floor, f"{MILL}/mode") == truth).mean() > 0.96
    assert found(floor, f"{MILL}/probability/rubbing")[truth == "rubbing"].mean() > 0.9


def test_vehicle_is_tracked_better_than_it_is_measured(floor):
    def miss(x, y):
        return rms(x - FLOOR["truth/agv/x"] + 1j * (y - FLOOR["truth/agv/y"]))

    tracked = miss(found(floor, f"{AGV}/x"), found(floor, f"{AGV}/y"))
    assert tracked < 0.85 * miss(FLOOR["line1/agv/x"], FLOOR["line1/agv/y"])
    assert rms(found(floor, f"{AGV}/speed") - FLOOR["truth/agv/speed"]) < 0.1
    assert (found(floor, f"{AGV}/mode") == FLOOR["truth/agv/mode"]).mean() > 0.85


def test_true_level_lies_within_narrow_bounds(floor):
    low, high = (found(floor, f"{TANK}/{end}") for end in ("low", "high"))
    truth = FLOOR["truth/tank/level"]
    assert ((low < truth) & (truth < high)).mean() > 0.99
    assert np.mean((high - low) / truth) < 0.07


def test_loads_are_recognised(floor):
    classes = found(floor, f"{BELT}/class")
    rows = np.searchsorted(floor.times, stamps(floor, f"{BELT}/class")[: len(classes)])
    assert len(classes) > 100
    assert (classes == np.array(FLOOR["truth/belt/class"])[rows]).mean() > 0.98


def test_reload_keeps_what_was_learnt_and_backfill_is_ignored(floor):
    plant, times = floor.plant, floor.times
    plant.publish("sensor", times[:1], [100.0])
    plant.publish("sensor", times[1:2], [500.0], backfill=True)
    until(lambda: plant.read("spare/value"))
    floor.file(PLANT.replace("  limit: 0.02", "") + SPARE.replace("1h", "2h"), "plant.yaml")
    until(lambda: plant.read(f"{STATION}/time_to_limit").quality == "bad")
    plant.publish("sensor", times[2:3], [102.0])
    until(lambda: times[2] in stamps(floor, "spare/value"))
    assert found(floor, "spare/value") == pytest.approx([100, 101.33], abs=0.05)

    floor.file(PLANT, "plant.yaml")
    until(lambda: plant.read("spare/value").quality == "bad")


def test_regulator_cancels_the_eccentricity_of_the_roll(floor):
    plant = floor.plant
    before = until(lambda: len(seen := plant.history("line1/stand/error").values) > 50 and [seen])
    assert rms(before[0].astype(float)) > 15
    plant.write("line1/stand/regulating", True)
    until(lambda: rms(plant.history("line1/stand/error").values[-25:].astype(float)) < 1.5)
    plant.write("line1/stand/gauge_covered", True)
    until(lambda: plant.read("line1/stand/error").quality == "bad")
    until(lambda: "coasting" in plant.history("line1/stand/state").values)


def test_site_loads_no_numba_until_it_gets_its_first_estimator(site):
    server, plant = site.up("timezone: UTC"), site.connect()
    if (maps := Path(f"/proc/{server.process.pid}/maps")).exists():
        assert "llvmlite" not in maps.read_text()
    slip = "  slip: {kind: bounds, signal: snesor, tolerance: 1%, noise: 1, timeout: 10ms}\n"
    site.file(f"estimators:\n{SPARE}{slip}", "plant.yaml")
    until(lambda: "estimator slip has had no live sample of snesor" in server.output, 120)
    plant.publish("sensor", [time.time()], [100])
    assert until(lambda: plant.read("spare/high")).value == pytest.approx(104.04, abs=0.01)
