"""Estimators without a server, against the simulated truth."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from lineshaft import FileError, _samples, _status
from lineshaft._samples import Block
from lineshaft_definitions import plant
from lineshaft_monitor.estimators.sensor import Sensor
from lineshaft_monitor.estimators.stations import FAR

EXAMPLES = Path(__file__).parents[2] / "examples"
SETTINGS = plant.load(EXAMPLES / "estimators/plant.yaml").settings.estimators
STATION, MILL, AGV, TANK, BELT = SETTINGS
simulate = runpy.run_path(str(EXAMPLES / "estimators/floor.py"))["simulate"]
roll = runpy.run_path(str(EXAMPLES / "roll/roll.py"))
FLOOR = simulate()
SECOND = 10**9
TIMES = (1_800_000_000 + np.arange(600)) * SECOND


class Bench:
    def __init__(self, path, **changes):
        self.sensor = Sensor(path, SETTINGS[path].model_copy(update=changes))
        self.blocks = []

    def send(self, index, times, values, status=0, now=None):
        status = np.full(len(times), status, np.uint32)
        block = Block.of(_samples.FLOAT, "", times, np.asarray(values, float), status)
        self.sensor.add(index, block, slice(None), now := int(now or times[-1]))
        return self.advance(now)

    def advance(self, now):
        self.blocks += self.sensor.advance(int(now))
        return self

    def play(self, part=slice(None), floor=FLOOR, without=None):
        for index, path in enumerate(self.sensor.settings.inputs):
            if index != without:
                self.send(index, TIMES[part], floor[path][part])
        return self

    def column(self, name, what="values"):
        path = f"{self.sensor.path}/{name}"
        return np.concatenate([getattr(b, what) for b in self.blocks if b.paths[0] == path])

    def qualities(self):
        status = self.column(self.sensor.settings.outputs[-1], "status")
        return [_status.quality(each) for each in status.tolist()]


@pytest.mark.parametrize("path", SETTINGS)
def test_results_do_not_depend_on_batches_or_restarts(path):
    whole, pieces = Bench(path).play(slice(60)), Bench(path)
    random, sent = np.random.default_rng(1), dict.fromkeys(SETTINGS[path].inputs, 0)
    while behind := [signal for signal in sent if sent[signal] < 60]:
        signal = random.choice(behind)
        part = slice(sent[signal], min(sent[signal] + random.integers(1, 20), 60))
        pieces.send(list(sent).index(signal), TIMES[part], FLOOR[signal][part], now=TIMES[60])
        sent[signal], saved = part.stop, pieces.sensor.save()
        pieces.sensor = Sensor(path, SETTINGS[path])
        assert pieces.sensor.load(saved) == []
    for name in SETTINGS[path].outputs:
        assert pieces.column(name).tolist() == pytest.approx(whole.column(name).tolist())


def test_inputs_that_are_sampled_at_different_times_are_tracked():
    bench = Bench(AGV)
    bench.send(0, TIMES[::2], FLOOR["line1/agv/x"][::2], now=TIMES[-1])
    bench.send(1, TIMES[1::2], FLOOR["line1/agv/y"][1::2]).advance(TIMES[-1] + 5 * SECOND)
    assert bench.qualities()[:2] == ["bad", "good"]
    assert np.median(abs(bench.column("x") - FLOOR["truth/agv/x"])[1:]) < 0.15


@pytest.mark.parametrize(("path", "left"), [(STATION, "uncertain"), (AGV, "bad")])
def test_silent_input_is_waited_for_and_then_lowers_the_quality(path, left):
    bench = Bench(path).play(slice(20)).play(slice(20, 100), without=0)
    assert len(bench.qualities()) == 20
    qualities = bench.advance(TIMES[105]).play(slice(100, 120)).qualities()
    assert qualities[80:101] == [left] * 20 + ["good"]


@pytest.mark.parametrize("path", SETTINGS)
@pytest.mark.parametrize(("value", "status"), [(1.0, _status.BAD), (1e300, 0)])
def test_unusable_samples_give_bad_ones_and_do_no_lasting_harm(path, value, status):
    bench = Bench(path).play(slice(10))
    for index in range(len(SETTINGS[path].inputs)):
        bench.send(index, TIMES[10:12], [value] * 2, status)
    assert bench.play(slice(12, 15)).qualities()[9:] == ["good", "bad", "bad", *["good"] * 3]


@pytest.mark.parametrize("path", SETTINGS)
def test_wild_values_never_give_a_usable_sample_that_is_no_number(path):
    random = np.random.default_rng(2)
    wild = {p: random.choice([0, -1, 1e-300, 1e-9, 0.5, 1, 1e6, 1e15], 600) for p in FLOOR}
    bench = Bench(path).play(slice(60), wild).play(slice(130, 150))
    for block in (block for block in bench.blocks if block.type == _samples.FLOAT):
        assert np.isfinite(block.values[block.status < _status.BAD]).all()
    assert bench.qualities()[-1] == "good"


def test_silence_is_marked_once_and_samples_out_of_time_are_left_out():
    bench = Bench(TANK).play(slice(5))
    bench.send(0, TIMES[[2, 500]], [0, 0], now=TIMES[30]).advance(TIMES[64])
    assert bench.qualities() == ["good"] * 5
    assert bench.advance(TIMES[65]).advance(TIMES[200]).qualities()[5:] == ["bad"]
    assert bench.send(0, TIMES[[201]], [300], _status.UNCERTAIN).qualities()[6:] == ["uncertain"]


def test_readings_that_fit_no_model_are_not_good():
    assert set(Bench(STATION, jobs=1).play(slice(20)).qualities()) == {"uncertain"}
    huge = {path: np.full(600, 100.0) for path in FLOOR}
    assert set(Bench(MILL, lag=None).play(slice(20), huge).qualities()) == {"uncertain"}
    assert set(Bench(BELT).play(slice(20), huge).column("class", "status") >> 31) == {1}


def test_numbers_that_a_filter_refuses_give_bad_samples():
    assert Bench(BELT, noise=[1, 0]).play(slice(2)).qualities() == ["bad"] * 2


def test_modes_without_a_lag_are_recognised():
    modes = Bench(MILL, lag=None).play().column("mode")
    assert (modes == FLOOR["truth/mill/mode"]).mean() > 0.95


def test_station_that_does_not_wear_has_no_limit_in_sight_in_any_units():
    units = {"throughput": "1/h", "utilisation": "%", "lead_time": "min"}
    bench = Bench(STATION, units=type(SETTINGS[STATION].units)(**units))
    noise = np.random.default_rng(3).normal(1, 0.02, (3, 200))
    for index, exact in enumerate([0.019258, 49.055, 49.055 * 60]):
        bench.send(index, TIMES[:200], exact * noise[index])
    assert bench.column("service_time")[-1] == pytest.approx(0.01, rel=0.02)
    assert (bench.column("time_to_limit") == FAR).mean() > 0.95


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        ("a: {kind: queu}", 2, 'Did you mean "queue"'),
        ("a: {signal: s}", 2, 'needs a "kind"'),
        ("a:\n    kind: vehicle\n    x: p\n    y: q\n    noise: 0", 6, "above 0"),
        ("a: {kind: vehicle, x: p, y: p, noise: 1}", 2, "given twice"),
        ("a: {kind: vehicle, x: p, noise: 1}", 2, '"y" is missing'),
        ("a: {kind: bounds, signal: s, noise: 1, tolerance: 2}", 2, "percentage"),
        ("a: {B, signal: s/#}", 2, "is a pattern"),
        ("a: {B, signal: a/value}", 2, "feed on itself"),
        ("a: {B, signal: b/low}\n  b: {B, signal: a/low}", 2, "a -> b -> a"),
        ("a: {B, signal: s}\n  a/b: {B, signal: s}", 3, "would mix"),
        ("a: {B, signal: s}\ndevices: {a: {}}", 2, "would mix"),
        (
            "a:\n    {kind: modes, signals: s, noise: 1, modes: {x: 1,\n      y: [1, 2]}}",
            4,
            "one number for each",
        ),
        ("a: {kind: classes, signals: s, noise: 1, classes: {x: 1, y: 1}}", 2, "no signal tells"),
    ],
)
def test_mistakes_are_named_with_their_line(tmp_path, text, line, message):
    text = text.replace("B,", "kind: bounds, noise: 1, tolerance: 2%,")
    (file := tmp_path / "plant.yaml").write_text(f"estimators:\n  {text}\n")
    with pytest.raises(FileError, match=f"plant.yaml:{line}: .*{message}"):
        plant.load(file)


def turns(mill, regulator, count):
    """The greatest error and gap in the last of that many turns."""
    seen = []
    for _ in range(count * roll["TURN"]):
        mill.advance(gap := regulator.step(roll["checked"](mill.measure())))
        seen.append((mill.error, gap))
    return abs(np.array(seen[-roll["TURN"] :])).max(axis=0)


def test_regulator_bridges_a_short_loss_of_its_gauge_and_lets_go_in_a_long_one():
    mill, regulator = roll["Roll"](), roll["Regulator"]()
    assert turns(mill, regulator, 10)[0] < 1
    mill.measure = lambda: 9999.0
    assert turns(mill, regulator, 2)[0] < 1
    assert regulator.state == "coasting"
    assert (turns(mill, regulator, 2)[1], regulator.state) == (0, "blind")
    del mill.measure
    assert turns(mill, regulator, 10)[0] < 1


def test_regulator_keeps_to_its_stroke_and_does_not_wind_up():
    mill, regulator = roll["Roll"](eccentricity=100), roll["Regulator"]()
    error, gap = turns(mill, regulator, 40)
    assert (gap, regulator.state) == (roll["STROKE"], "limited")
    assert error < 60
    mill.eccentricity = 30
    assert turns(mill, regulator, 8)[0] < 1
    assert regulator.state == "regulating"
