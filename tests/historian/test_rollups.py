"""Every aggregate gives the same after the raw samples have gone, or says that it cannot."""

import random

import numpy as np
import pytest

from lineshaft import _status
from lineshaft import v1 as pb
from lineshaft._times import DAY, HOUR, MINUTE, SECOND
from lineshaft_historian import chunks, sealing
from lineshaft_historian.aggregates.catalogue import AGGREGATES
from lineshaft_historian.retention import blocks, steps
from lineshaft_historian.rows import ROW_BYTES
from tests.historian.aging import START, aging, near

ZONES = "UTC", "Europe/Berlin", "Asia/Kolkata", "Asia/Kathmandu", "Australia/Lord_Howe"
SHIFTS = {"early": "05:45-14:10", "night": "22:00-05:45"}
LENGTH = 11 * DAY
SIGNALS = {
    "walk": lambda rng, n: (50 + rng.normal(0, 0.3, n).cumsum()).round(2),
    "noise": lambda rng, n: rng.normal(0, 3, n),
    "spiky": lambda rng, n: rng.choice([0.1, 0.0, 7.5, 1e300], n, p=[0.6, 0.2, 0.198, 0.002]),
    "constant": lambda rng, n: np.full(n, 1 / 3),
    "counter": lambda rng, n: (rng.integers(0, 9, n).cumsum() % 5000) + rng.choice([0, 10**6]),
    "wide": lambda rng, n: rng.integers(2**53, 2**53 + 2**50, n),
    "mode": lambda rng, n: rng.integers(0, 4, n),
    "switch": lambda rng, n: rng.random(n) < 0.7,
    "state": lambda rng, n: rng.choice(["run", "idle", "", "=ü"], n).tolist(),
}
STATES = "constant", "spiky", "mode", "switch", "state"


@pytest.fixture
def small(monkeypatch):
    """So that few samples make many chunks, blocks and steps."""
    monkeypatch.setattr(chunks, "MAX_SIZE", 500 * ROW_BYTES)
    monkeypatch.setattr(sealing, "OWN_SIZE", 200 * ROW_BYTES)
    monkeypatch.setattr(blocks, "MAX_SIZE", 400 * ROW_BYTES)
    monkeypatch.setattr(steps, "EFFORT", 1000 * ROW_BYTES)


def signal(kind, rng):
    """Bursts and long silences, with some samples right on the edges of steps."""
    gaps = rng.exponential(2 * MINUTE, 4000) * rng.choice([1, 300], 4000, p=[0.997, 0.003])
    times = gaps.cumsum().astype(np.int64)
    times = np.where(rng.random(len(times)) < 0.3, times // (15 * MINUTE) * 15 * MINUTE, times)
    times = START + np.unique(times[times < LENGTH])
    codes = [0, _status.UNCERTAIN, _status.BAD, _status.BAD_NO_COMMUNICATION, _status.BAD_NO_DATA]
    shares = [[1, 0, 0, 0, 0], [0.96, 0.01, 0.01, 0.01, 0.01], [0.2] * 5][rng.integers(3)]
    quality = np.repeat(rng.choice(codes, len(times), p=shares), rng.choice([1, 1, 30]))
    return times, SIGNALS[kind](rng, len(times)), quality[: len(times)].astype(np.uint32)


def question(kind, name, rng, intervals):
    rules = {
        key: rng.random() < 0.5
        for key in ("sloped", "treat_uncertain_as_bad", "sloped_extrapolation")
    }
    share = rng.choice([100, 80])
    rules = pb.AggregateRules(**rules, percent_good=share, percent_bad=share)
    return {"path": kind, "aggregate": name, "every": rng.choice(intervals), "rules": rules}


def aggregates(kind):
    names = [name for name, each in AGGREGATES.items() if each.takes_text or kind != "state"]
    return [name for name in names if name != "time_in_state" or kind in STATES]


@pytest.mark.parametrize("seed", range(len(SIGNALS)))
def test_aggregates_of_whole_steps_stay_the_same(tmp_path, small, seed):
    rng, kind = random.Random(seed), list(SIGNALS)[seed % len(SIGNALS)]
    zone, intervals = rng.choice(ZONES), ["2h", "1d", "1w", "1mo", "shift", "night"]
    times, values, quality = signal(kind, np.random.default_rng(seed))
    with aging(tmp_path) as old:
        old.configure(zone, shifts=SHIFTS)
        old.write(kind, times, values, quality)
        questions = [question(kind, name, rng, intervals) for name in aggregates(kind)]
        questions += [question(kind, name, rng, intervals) for name in aggregates(kind)[:2]]
        for each in questions:
            each["end"] = START + LENGTH + DAY
        before = [old.rows(**each) for each in questions]
        # In a few rounds, between which the length of a step changes.
        for share in 0.2, 0.5, rng.choice([0.6, 1.1]):
            rollup = {"every": rng.choice(["30m", "1h", "2h"])}
            old.configure(zone, shifts=SHIFTS, history={"#": {"keep": "1d", "rollup": rollup}})
            old.enforce(START + DAY + int(share * LENGTH))
        assert len(old.rows(kind)) < 0.7 * len(times)
        for each, rows in zip(questions, before, strict=True):
            assert old.rows(**each) == near(rows), each
        assert not old.warnings(**questions[0])


@pytest.mark.parametrize("seed", range(4))
def test_any_other_answer_is_the_same_or_has_no_value_and_a_warning(tmp_path, small, seed):
    rng, kind = random.Random(seed), ("walk", "counter", "state", "mode")[seed % 4]
    times, values, quality = signal(kind, np.random.default_rng(seed))
    names = [*rng.sample(aggregates(kind), 8), "time_in_state" if kind in STATES else "median"]
    questions = [question(kind, name, rng, ["25m", "90m", "7h", ""]) for name in names]
    for each in questions:
        each["start"] = START + rng.randrange(2 * DAY)
        each["end"] = each["start"] + 3 * DAY
    instants = sorted({START + rng.randrange(LENGTH) for _ in range(50)} | {*times[::50].tolist()})
    questions.append({"path": kind, "at": instants})
    with aging(tmp_path) as old:
        old.keep("1d", "1h")
        old.write(kind, times, values, quality)
        before = [old.rows(**each) for each in questions]
        old.enforce(START + 5 * DAY)
        same = withheld = 0
        for each, rows in zip(questions, before, strict=True):
            pairs = list(zip(old.rows(**each), near(rows), strict=True))
            changed = [now for now, then in pairs if now != then]
            assert {(row.value, row.status) for row in changed} <= {(None, _status.BAD_NO_DATA)}
            assert not changed or "only roll-ups of 1h" in old.warnings(**each)
            same, withheld = same + len(pairs) - len(changed), withheld + len(changed)
        assert min(same, withheld) > 10


@pytest.fixture
def old(tmp_path):
    """Three days of a measurement, of which the first two are rolled up by the hour."""
    with aging(tmp_path) as old:
        old.times = START + np.arange(0, 3 * DAY, 10 * SECOND)
        old.walk = SIGNALS["walk"](np.random.default_rng(0), len(old.times))
        old.write("oven", old.times, old.walk)
        old.keep("1d", "1h")
        old.enforce(START + 3 * DAY)
        yield old


def hourly(old, aggregate="average", **fields):
    return old.values("oven", every="1h", aggregate=aggregate, **fields)


def test_raw_read_says_what_is_left_and_how_to_ask_for_it(old):
    assert old.values("oven") == old.walk[2 * 8640 :].tolist()
    warning = old.warnings("oven")
    assert "from 2024-03-28T00:00:00+00:00 to 2024-03-29T23:59:50+00:00" in warning
    assert "--every 1h" in warning
    assert not old.warnings("oven", last=10) + old.warnings("oven", start=START + 2 * DAY)


def test_percentiles_and_states_of_a_measurement_are_withheld(old):
    assert [value is None for value in hourly(old, "median")] == [True] * 48 + [False] * 24
    assert "no percentiles" in old.warnings("oven", every="1h", aggregate="median")
    hour = {"start": START, "end": START + HOUR, "aggregate": "time_in_state"}
    assert set(old.values("oven", **hour)) == {None}
    assert "too many values" in old.warnings("oven", **hour)


def test_plot_keeps_the_peaks_of_every_step(old):
    plotted = old.rows("oven", points=2000, end=START + 2 * DAY)
    for hour, values in enumerate(old.walk.reshape(-1, 360)[:48]):
        own = [row.value for row in plotted if (row.time - START) // HOUR == hour]
        assert (min(own), max(own)) == (values.min(), values.max())


def test_importing_the_same_file_again_changes_nothing(old):
    before = hourly(old), hourly(old, "count"), hourly(old, "time_average")
    for part in slice(None), slice(100, 5000):
        old.write("oven", old.times[part], old.walk[part])
        for _ in "before the next round", "after it":
            after = hourly(old), hourly(old, "count"), hourly(old, "time_average")
            assert np.allclose(after, before, rtol=1e-12)
            old.enforce(START + 3 * DAY)
        assert len(old.rows("oven")) == 8640


def test_raw_samples_come_back_with_an_import_once_they_may_stay(old):
    old.keep("forever")
    old.write("oven", old.times, old.walk)
    assert hourly(old, "median") == pytest.approx(np.median(old.walk.reshape(-1, 360), axis=1))
    assert not old.warnings("oven")


def test_corrected_file_replaces_the_steps_that_it_covers(old):
    old.write("oven", old.times[360:720], np.full(360, 7.0))
    for _ in "before the next round", "after it":
        assert hourly(old)[:3] == pytest.approx(
            [old.walk[:360].mean(), 7, old.walk[720:1080].mean()]
        )
        old.enforce(START + 3 * DAY)


def test_late_sample_counts_beside_a_span_and_is_reported_inside_one(old):
    old.write("oven", [START - 5, START + 5 * SECOND, START + HOUR - 5], [1.0, 2.0, 3.0])
    for _ in "before the next round", "after it":
        assert hourly(old, "count")[:3] == [1, 361, 360]
        assert hourly(old, "minimum")[:2] == [1, 3]
        old.enforce(START + 3 * DAY)
    [event] = old.told("history.ignored")
    assert (event["samples"], event["first"]) == (1, "2024-03-28T00:00:05+00:00")


def test_import_in_any_order_is_left_to_finish(old):
    order = np.random.default_rng(0).permutation(8640)
    for part in np.split(order, 3):
        old.write("oven", old.times[part] - DAY, old.walk[part])
        old.run(old.enforcing(START + 3 * DAY))
    old.run(old.enforcing(START + 3 * DAY))
    assert len(old.rows("oven")) == 8640
    assert hourly(old, "count") == [360] * 96


def test_rollups_expire_by_their_own_keep(old):
    before = hourly(old, "time_average")
    old.keep("1d", "1h", keep="2d")
    old.enforce(START + 3 * DAY)
    assert hourly(old, "time_average") == pytest.approx(before[24:])
    assert hourly(old, "count", start=START)[:25] == [0] * 24 + [360]
    assert old.told("history.dropped")[-1]["steps"] == 24


def test_rollups_stay_when_the_plant_file_no_longer_names_them(old):
    before = hourly(old, "time_average")
    old.keep("12h")
    old.enforce(START + 3 * DAY)
    after = hourly(old, "time_average")
    assert after[:48] + after[60:] == pytest.approx(before[:48] + before[60:])
    assert after[48:59] == [None] * 11


def test_series_that_changes_its_type(tmp_path):
    times = START + np.arange(0, 4 * HOUR, MINUTE)
    with aging(tmp_path) as old:
        old.keep("1h", "1h")
        old.write("oven", times[:90], np.arange(90) % 7)
        old.write("oven", times[90:180], np.arange(90) % 3 / 2)
        old.write("oven", times[180:], ["on", "off"] * 30)
        names, end = ("sum", "time_average", "time_in_state", "increase"), START + 3 * HOUR - 1
        before = [old.rows("oven", every="1h", aggregate=name, end=end) for name in names]
        old.enforce(START + DAY)
        for name, rows in zip(names, before, strict=True):
            assert old.rows("oven", every="1h", aggregate=name, end=end) == near(rows)
        assert old.values("oven", aggregate="count") == [None]
        assert "between numbers and text" in old.warnings("oven", aggregate="count")
