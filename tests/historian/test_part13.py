"""Every worked example of OPC UA Part 13, asked of a real server. docs/aggregates.md explains."""

import json

import numpy as np
import pytest

from lineshaft import _status, _times
from lineshaft_historian.aggregates import checked
from lineshaft_historian.aggregates.catalogue import AGGREGATES
from tests.conftest import DATA

FILE = DATA / "opcua-aggregates" / "aggregate_examples.json"
NOON = _times.instant("2012-01-02T12:00Z", None)
CODES = {
    "Good": _status.GOOD,
    "Uncertain": _status.UNCERTAIN,
    "UncertainDataSubNormal": _status.UNCERTAIN_DATA_SUBNORMAL,
    "Bad": _status.BAD,
    "BadNoData": _status.BAD_NO_DATA,
    "Calculated": 0x1,
    "Interpolated": 0x2,
    "Partial": 0x4,
    "MultipleValues": 0x10,
}
SPELLED = CODES | {"": None, "undefined": None, "true": True, "false": False}


def rows(aggregates, historians, seconds):
    """By aggregate, number of the example's historian, and second at which the interval starts."""
    return {(a, h, s) for a in aggregates.split() for h in historians for s in seconds}


BOUNDED = "minimum2 maximum2 minimum_actual_time2 maximum_actual_time2 range2 start_bound"
DURATIONS = "duration_in_state_non_zero duration_good duration_bad percent_good percent_bad"
STATES = "duration_in_state_zero number_of_transitions worst_quality2"

#: The rows that differ in value or in quality, by the reason.
DIFFERENT = {
    "no annotations are stored": rows("annotation_count", [1, 2, 3, 4, 5], range(0, 100, 16)),
    "the last step holds until now": (
        rows("interpolative time_average2", [3], [95])
        | rows("time_average total total2", [3], [90, 95])
        | rows(f"{BOUNDED} end_bound delta_bounds", [3], [96])
        | rows("end_bound", [3], [80])
        | rows(DURATIONS, [3, 4], [80, 96])
        | rows(STATES, [3, 4], [96])
    ),
    "a time average follows the steps": rows("time_average", [3], {*range(0, 90, 5)} - {45}),
    "nothing is carried past a bad sample": (
        rows("interpolative", [3], [45, 80]) | rows("total", [3], [40, 45, 75, 80])
    ),
    "an empty interval has the count 0": (
        rows("count", [1], [32]) | rows("count", [1, 2, 3, 4, 5], [96])
    ),
    "60% of bad time reach a percent_bad of 50": (
        rows("time_average2 total2", [3], [40, 45, 75, 80])
    ),
    "the time after a good sample is good": (
        rows("duration_good percent_good duration_in_state_non_zero", [1], [32, 64])
    ),
}
EXTREMES = "minimum maximum minimum_actual_time maximum_actual_time range"
SPREADS = "standard_deviation_sample standard_deviation_population variance_sample"
#: The rows that differ only in a flag.
FLAGGED = {
    "the last step holds until now, so its interval is not Partial": (
        rows("time_average2", [3], [90])
        | rows(f"{EXTREMES} {BOUNDED} start end delta delta_bounds", [3], [80])
        | rows(f"{SPREADS} variance_population", [3], [80])
        | rows(f"{STATES} count worst_quality", [3, 4], [80])
    ),
    "a bad result is Calculated": rows("number_of_transitions", [1], [32]),
    "a step ends before the end bound, so no MultipleValues": rows("worst_quality2", [3, 4], [64]),
}


def moment(text):
    _, minutes, seconds = text.split(":")
    return NOON + round((int(minutes) * 60 + float(seconds)) * 1000) * 10**6


def value(text):
    return SPELLED[text.lower()] if text.lower() in SPELLED else SPELLED.get(text, text)


def status(text):
    return sum(CODES[word.strip().replace("_", "")] for word in text.split(","))


def ask(plant, line, example):
    settings = example["settings"]
    return plant.history(
        f"{line}/{example['historian']}",
        NOON,
        NOON + 100 * _times.SECOND,
        every=f"{settings['Processing Interval']}ms from start",
        aggregate=example["aggregate"],
        sloped=settings["Stepped"] == "false",
        treat_uncertain_as_bad=settings["Treat Uncertain as Bad"] == "true",
        percent_bad=int(settings["Percent Bad"]),
        percent_good=int(settings["Percent Good"]),
        sloped_extrapolation=settings["Use Sloped Extrapolation"] == "true",
    )


def agrees(row, time, found, code):
    """The examples round to three decimals, and their clock ticks in milliseconds."""
    if code >> 16 != status(row["status"]) >> 16 or time - time % 10**6 != moment(row["time"]):
        return False
    return code >= _status.BAD or abs(found - float(value(row["value"]))) <= 0.0005001


def test_worked_examples_agree_but_for_the_listed_rows(plant, line):
    if not FILE.exists():
        pytest.skip(f"the worked examples are not at {FILE}")
    examples = json.loads(FILE.read_text())
    for name, raw in examples["raw"].items():
        values = [value(row["value"]) for row in raw["rows"]]
        plant.publish(
            f"{line}/{name}",
            [moment(row["time"]) for row in raw["rows"]],
            [float(each) if isinstance(each, str) else each for each in values],
            quality=np.array([status(row["status"]) for row in raw["rows"]]),
        )
    different, flagged, count = set(), set(), 0
    for example in examples["processed"]:
        series = ask(plant, line, example)
        columns = series.times.astype(int).tolist(), series.values.tolist(), series.status.tolist()
        step = int(example["settings"]["Processing Interval"]) // 1000
        for index, (row, *found) in enumerate(zip(example["rows"], *columns, strict=True)):
            key = checked(example["aggregate"]), int(example["historian"][-1]), index * step
            count += 1
            if not agrees(row, *found):
                different.add(key)
            elif found[-1] & 0x1F != status(row["status"]) & 0x1F:
                flagged.add(key)
    assert different == set().union(*DIFFERENT.values())
    assert flagged == set().union(*FLAGGED.values())
    assert (count, len(different), len(flagged)) == (1393, 121, 33)
    tried = {checked(example["aggregate"]) for example in examples["processed"]}
    assert AGGREGATES.keys() - tried == {"sum", "increase", "time_in_state"}
