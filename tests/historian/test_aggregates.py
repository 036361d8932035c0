"""The aggregates against a plain model, and at the limits of numbers."""

import itertools
import json
import random

import numpy as np
import pytest

from lineshaft import InvalidError, _status
from lineshaft._times import SECOND
from lineshaft_definitions.plant import Settings
from lineshaft_historian import chunks, intervals, reader, sealing
from lineshaft_historian.aggregates import engine, page, sample_folds, time_folds
from lineshaft_historian.aggregates.catalogue import AGGREGATES
from lineshaft_historian.rows import ROW_BYTES
from tests.historian.plain_model import Model, close
from tests.historian.stores import opened

LENGTH = 150
KINDS = [
    lambda rng: round(rng.uniform(-50, 50), 2),
    lambda rng: rng.randrange(4),
    lambda rng: rng.choice([0.1, 0.1, 0.25, 7.0, 7.0, 1e300]),
]


@pytest.fixture
def historian(tmp_path):
    with opened(tmp_path) as historian:
        yield historian


def make_small(patch):
    """Pages of a few rows, and windows of a few intervals."""
    patch.setattr(chunks, "MAX_SIZE", 3 * ROW_BYTES)
    patch.setattr(reader, "_PAGE_SIZE", 4 * ROW_BYTES)
    patch.setattr(sealing, "OWN_SIZE", ROW_BYTES)
    patch.setattr(engine, "FEW", 3)
    patch.setattr(page, "FEW", 3)
    patch.setattr(intervals, "WINDOW", 8)


def fill(historian, path, rng, kind):
    """Random writes, rewrites and seals, in runs of one quality."""
    samples = {}
    for _ in range(4):
        seconds = sorted(rng.sample(range(10, LENGTH), rng.randint(1, 18)))
        qualities = ["good"]
        while len(qualities) < len(seconds):
            qualities += rng.choices(["good", "uncertain", "bad"], [5, 1, 2]) * rng.randint(1, 4)
        new = {
            second: (None if quality == "bad" else kind(rng), quality)
            for second, quality in zip(seconds, qualities, strict=False)
        }
        new[LENGTH + 20] = kind(rng), "good"
        values, qualities = zip(*new.values(), strict=True)
        historian.write(path, np.array(list(new)) * SECOND, values, qualities)
        samples |= new
        if rng.random() < 0.8:
            historian.seal()
    return samples


def some_ranges(rng, count):
    edges = sorted(rng.sample(range(LENGTH + 10), count))
    return [pair for pair in itertools.pairwise(edges) if rng.random() < 0.6] or [(20, 30)]


def as_request(pairs):
    return [{"start": start * SECOND, "end": end * SECOND} for start, end in pairs]


@pytest.mark.parametrize("seed", range(12))
def test_aggregates_agree_with_a_plain_model_across_pages(historian, monkeypatch, seed):
    make_small(monkeypatch)
    rng = random.Random(seed)
    sloped, lenient = seed % 2 == 1, seed % 4 > 1
    model = Model(fill(historian, "a", rng, KINDS[seed % 3]), sloped, lenient)
    rules = {"sloped": sloped, "treat_uncertain_as_bad": not lenient}
    step, ranges = rng.choice([5, 10, 30]), some_ranges(rng, rng.choice([5, 16]))
    regular = {"start": 0, "end": LENGTH * SECOND, "every": f"{step}s"}
    for pairs, asked in [
        (list(itertools.pairwise(range(0, LENGTH + 1, step))), regular),
        (ranges, {"ranges": as_request(ranges)}),
    ]:
        expected = [model.aggregates(*pair) for pair in pairs]
        for name in sorted(set().union(*expected)):
            found = historian.values("a", aggregate=name, rules=rules, **asked)
            for pair, value, right in zip(pairs, found, expected, strict=True):
                assert close(value, right.get(name, value)), (name, pair, value, right[name])
        states = {start: {} for start, _ in pairs}
        for row in historian.rows("a", aggregate="time_in_state", rules=rules, **asked):
            if row.value:
                states[row.time // SECOND][json.loads(row.state)] = row.value
        assert list(states.values()) == [model.states(*pair) for pair in pairs]
    instants = sorted(rng.sample(range(LENGTH), 6))
    found = historian.values("a", at=[at * SECOND for at in instants], rules=rules)
    for at, value in zip(instants, found, strict=True):
        assert close(value, model.aggregates(at, at + 1)["interpolative"])


@pytest.mark.parametrize("seed", range(4))
def test_no_result_depends_on_pages_or_on_the_other_intervals(historian, monkeypatch, seed):
    rng = random.Random(seed)
    rules = {"sloped": seed % 2 == 1, "treat_uncertain_as_bad": seed < 2, "percent_good": 60}
    rules |= {"percent_bad": 60, "sloped_extrapolation": True}
    names = sorted(AGGREGATES.keys() - {"time_in_state"})
    fill(historian, "whole", random.Random(seed), KINDS[1])
    asked = {"start": 0, "end": 200 * SECOND, "every": "10s", "rules": rules}
    whole = {name: historian.rows("whole", aggregate=name, **asked) for name in names}
    make_small(monkeypatch)
    fill(historian, "paged", random.Random(seed), KINDS[1])
    for name in names:
        some = sorted(rng.sample(range(20), 7))
        ranges = as_request((10 * index, 10 * index + 10) for index in some)
        found = historian.rows("paged", aggregate=name, ranges=ranges, rules=rules)
        for index, row in zip(some, found, strict=True):
            right = whole[name][index]
            assert (row.time, hex(row.status)) == (right.time, hex(right.status)), (name, index)
            assert close(row.value, right.value), (name, index)


@pytest.mark.parametrize("sloped", [False, True])
def test_means_of_huge_values_do_not_overflow_and_those_of_constants_are_exact(historian, sloped):
    for constant in 1.7e308, 0.1, 1e-300:
        historian.write("a", np.arange(1000) * SECOND, np.full(1000, constant))
        asked = {"start": 0, "end": 990 * SECOND, "every": "330s from start"}
        for name in "average", "time_average", "time_average2", "median", "std":
            found = historian.values("a", aggregate=name, rules={"sloped": sloped}, **asked)
            assert found == [0 if name == "std" else constant] * 3, name


def test_result_beyond_the_floats_is_bad_and_not_infinite(historian):
    historian.write("a", np.arange(4) * 10 * SECOND, [1.7e308, 1.7e308, 1.7e308, -1.7e308])
    for name in "sum", "total", "range", "variance":
        [row] = historian.rows("a", aggregate=name)
        assert row.status >> 16 == _status.BAD_OUT_OF_RANGE >> 16, name
    assert historian.values("a", aggregate="sum", start=15 * SECOND, end=SECOND * 99) == [0]


def test_whole_numbers_stay_exact_and_never_wrap_around(historian):
    historian.write("a", [1, 2, 3], [2**53 + 1, 2**53 + 4, 2])
    exact = {"sum": 2**54 + 7, "maximum": 2**53 + 4, "increase": 5, "delta": 1 - 2**53}
    assert {name: historian.values("a", aggregate=name)[0] for name in exact} == exact
    historian.write("b", [1, 2, 3], [-(2**63), 2**63 - 1, 2**63 - 1])
    assert historian.values("b", aggregate="sum", start=2, end=4) == [2.0**64]
    for name in "range", "delta", "increase":
        assert historian.values("b", aggregate=name) == [2.0**64], name


def test_counter_loses_nothing_to_a_reset_or_a_gap(historian):
    readings = {0: 100, 5: 130, 10: 150, 14: 4, 18: None, 32: 30, 40: 31}
    historian.write("a", np.array(list(readings)) * SECOND, list(readings.values()))
    rows = historian.rows("a", aggregate="increase", every="10s", start=0, end=50 * SECOND)
    assert [(row.value, _status.quality(row.status)) for row in rows] == [
        (50, "good"),
        (4, "uncertain"),
        (None, "bad"),
        (27, "uncertain"),
        (0, "good"),
    ]


def test_series_that_changed_its_type_is_read_as_one(historian, monkeypatch):
    make_small(monkeypatch)
    historian.write("a", np.arange(10) * SECOND, np.arange(10))
    historian.write("a", np.arange(10, 20) * SECOND, np.full(10, 0.5))
    historian.seal()
    assert historian.values("a", aggregate="sum") == [50]
    historian.write("a", [20 * SECOND], ["off"])
    [row] = historian.rows("a", aggregate="sum")
    assert (row.value, _status.quality(row.status)) == (50, "uncertain")
    assert historian.values("a", aggregate="end") == ["off"]


def test_rules_come_from_the_plant_file_unless_the_query_gives_them(historian):
    historian.settings = Settings.model_validate({"history": {"a": {"sloped": True}}})
    for path in "a/flow", "b/flow":
        historian.write(path, [0, 10 * SECOND], [0.0, 10.0])
    asked = {"aggregate": "time_average", "start": 0, "end": 10 * SECOND}
    assert historian.values("+/flow", **asked) == [5, 0]
    assert historian.values("+/flow", rules={"sloped": False}, **asked) == [0, 0]


def test_what_would_fill_the_memory_is_refused(historian, monkeypatch):
    historian.write("a", np.arange(2000), np.arange(2000) / 7)
    with pytest.raises(InvalidError, match="more than 1,000 values"):
        historian.rows("a", aggregate="time_in_state")
    monkeypatch.setattr(time_folds, "MAX_STATE_ROWS", 100)
    with pytest.raises(InvalidError, match="more than 100 rows"):
        historian.rows("a", aggregate="time_in_state", end=50, every="1ns")
    monkeypatch.setattr(sample_folds, "MAX_RANKED", 1999)
    with pytest.raises(InvalidError, match="limit for a percentile"):
        historian.rows("a", aggregate="median")
