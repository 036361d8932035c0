"""Wrong answers that historians are known for, each asked of a real server."""

import csv
import io
import sqlite3
import time
from contextlib import closing
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from lineshaft import _times
from lineshaft._times import HOUR, MINUTE
from tests.harness import Site, until

BERLIN = ZoneInfo("Europe/Berlin")
PLANT = """
timezone: Europe/Berlin
shifts: {early: 06:00-14:00, late: 14:00-22:00, night: 22:00-06:00}
"""


@pytest.fixture(scope="module")
def works(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("works")) as site:
        site.up(PLANT)
        yield site


@pytest.fixture
def plant(works):
    with works.connect() as plant:
        yield plant


def at(*clocks):
    return [f"2025-01-07T{clock}" for clock in clocks]


def local(*clocks):
    return [_times.instant(moment, BERLIN) for moment in at(*clocks)]


def plain(series):
    pairs = zip(series.values.tolist(), series.quality, strict=True)
    return [None if quality == "bad" else value for value, quality in pairs]


def test_hour_without_a_sample_carries_the_value_in(plant, line):
    plant.publish(line, local("09:00", "11:30"), [10.0, 20.0])

    def hourly(*ends, aggregate="time_average"):
        return plain(plant.history(line, *at(*ends), every="1h", aggregate=aggregate))

    assert hourly("09:00", "12:00") == hourly("09:00") == hourly() == [10, 10, 15]
    assert hourly("10:00", "11:00") == [10]
    assert hourly("14:00", "16:00") == [20, 20]
    assert hourly("08:00", "10:00") == [None, 10]
    assert hourly(aggregate="total") == [36_000, 36_000, 54_000]
    assert hourly(aggregate="maximum2") == [10, 10, 20]
    assert plant.read(line, at=at("10:15")[0]).value == 10


def test_nothing_is_carried_after_a_bad_sample(plant, line):
    plant.publish(line, local("09:00", "09:30", "11:30"), [10.0, None, 20.0])
    for name in "time_average", "time_average2", "minimum2", "maximum2":
        series = plant.history(line, *at("09:00", "13:00"), every="1h", aggregate=name)
        assert plain(series) == [10, None, 20, 20], name
        assert series.quality.tolist() == ["uncertain", "bad", "uncertain", "good"], name
    assert plain(plant.history(line, every="1h", aggregate="total")) == [18_000, None, 36_000]
    assert plain(plant.history(line, *at("10:00", "11:00"), aggregate="time_average")) == [None]
    assert plain(plant.history(line, at=at("09:29", "09:30", "11:00"))) == [10, None, None]


def test_signal_that_seldom_changes_holds_until_now_and_no_longer(plant, line):
    now = time.time_ns()
    plant.publish(line, [now - 5 * HOUR], [3.0])
    since, options = (
        now - 6 * HOUR - MINUTE,
        {"every": "1h from start", "aggregate": "time_average"},
    )
    assert plain(plant.history(line, since, **options)) == [None] + [3] * 6
    assert plain(plant.history(line, since, now + 2 * HOUR, **options))[-3:] == [3, None, None]
    held = plant.histories(line, now - 5 * HOUR, aggregate="time_in_state")[line, 3]
    assert 5 * 3600 <= held.values[0] <= (time.time_ns() - now) / 1e9 + 5 * 3600


def test_empty_interval_has_count_0_and_no_average(plant, line):
    plant.publish(line, local("10:20", "12:10", "12:20", "13:00"), [1, 2, None, None])

    def hourly(name, ends=("09:00", "15:00")):
        return plant.history(line, *at(*ends), every="1h", aggregate=name)

    assert plain(hourly("count")) == [0, 1, 0, 1, 0, 0]
    for name in "average", "sum", "minimum", "maximum", "median":
        assert plain(hourly(name)) == [None, 1, None, 2, None, None], name
    assert np.isnan(hourly("average").values[[0, 2, 4, 5]]).all()
    assert hourly("average").quality.tolist()[1:4] == ["good", "bad", "uncertain"]
    for ends in ("01:00", "03:00"), ("20:00", "22:00"):
        assert plain(hourly("count", ends)) == [0, 0]
        assert plain(hourly("average", ends)) == [None, None]


@pytest.mark.parametrize(("on", "off"), [("run", "stop"), (True, False), (3, 0), (2.0, 1.5)])
def test_time_in_state_is_cut_at_the_edges_and_adds_up_to_the_length(plant, line, on, off):
    plant.publish(line, local("08:40", "09:15", "11:30", "11:45"), [on, off, None, on])
    found = plant.histories(line, *at("08:00", "13:00"), every="1h", aggregate="time_in_state")
    minutes = {state: (series.values / 60).tolist() for (_, state), series in found.items()}
    assert minutes == {on: [20, 15, 0, 15, 60], off: [0, 45, 60, 30, 0], None: [40, 0, 0, 15, 0]}
    within = plant.histories(line, *at("10:10", "10:20"), aggregate="time_in_state")
    assert {state: series.values.tolist() for (_, state), series in within.items()} == {off: [600]}


@pytest.mark.parametrize(("day", "hours"), [("2025-03-29", 23), ("2025-10-25", 25)])
def test_daily_totals_follow_local_midnight_on_days_of_any_length(plant, line, day, hours):
    midnight = _times.instant(day, BERLIN)
    times = midnight + np.arange(48 + hours + 1) * HOUR
    plant.publish_table(
        times, {f"{line}/power": np.ones(len(times)), f"{line}/meter": times // HOUR}
    )

    def daily(name, aggregate, **options):
        options |= {"every": "1d", "aggregate": aggregate}
        [series] = plant.histories(f"{line}/{name}", times[0], times[-1], **options).values()
        return series

    lengths = [24, hours, 24]
    for name, aggregate in ("power", "sum"), ("power", "count"), ("meter", "increase"):
        assert daily(name, aggregate).values.tolist() == lengths
    for aggregate in "total", "time_in_state":
        assert (daily("power", aggregate).values / 3600).tolist() == lengths
    assert daily("power", "sum").times.astype(int).tolist() == times[[0, 24, 24 + hours]].tolist()
    assert daily("power", "sum", tz="UTC").values.tolist()[1:3] == [24, 24]


def test_rewritten_sample_counts_once_and_a_huge_one_leaves_its_neighbours_alone(works, plant):
    times = local("09:00", "10:00", "11:00")
    plant.publish("a", times, [0.1, 5.0, 0.1])

    def check(middle):
        assert plant.history("a").values.tolist() == [0.1, middle, 0.1]
        assert plain(plant.history("a", aggregate="count")) == [3]
        for name in "average", "time_average", "sum", "minimum", "maximum2", "median":
            assert plain(plant.history("a", every="1h", aggregate=name)) == [0.1, middle, 0.1], name
        assert plain(plant.history("a", every="1h", aggregate="total"))[::2] == [360, 360]

    plant.publish("a", times[1:2], [1e300])
    check(1e300)
    until(lambda: is_sealed(works))
    check(1e300)
    plant.publish("a", times[1:2], [-1e300])
    check(-1e300)
    until(lambda: is_sealed(works))
    check(-1e300)


def is_sealed(site):
    [file] = site.data.rglob("historian.sqlite")
    with closing(sqlite3.connect(f"file:{file}?mode=ro", uri=True)) as database:
        return database.execute("SELECT count(*) FROM head").fetchone() == (0,)


def test_ovens_average_on_each_night_shift_of_last_month(works, plant, line):
    this_month = datetime.now(BERLIN).replace(day=1, hour=0, minute=0, second=0, microsecond=0)
    month = (this_month - timedelta(days=1)).replace(day=1)
    times = np.arange(int(month.timestamp() - 86_400) * 10**9, time.time_ns(), 5 * MINUTE)
    values = np.round(180 + np.random.default_rng(1).normal(size=len(times)).cumsum(), 2)
    plant.publish(f"{line}/oven", times, values)
    done = works.cli(
        "history", f"{line}/oven", "--during", "last-month", "--every", "night", "--format", "csv"
    )
    rows = list(csv.DictReader(io.StringIO(done.stdout)))
    evenings = [month + timedelta(days=n, hours=22) for n in range((this_month - month).days)]
    assert [datetime.fromisoformat(row["time"]) for row in rows] == evenings
    for row, evening in zip(rows, evenings, strict=True):
        start, end = (int(t.timestamp()) * 10**9 for t in (evening, evening + timedelta(hours=8)))
        assert float(row["value"]) == pytest.approx(values[(start <= times) & (times < end)].mean())
        assert "night" in row.values()


def test_night_shift_has_7_or_9_hours_when_the_clocks_change(plant, line):
    plant.publish(line, ["2025-01-01T00:00Z"], [1.0])
    for day, next_day, hours in ("03-29", "03-30", 7), ("10-25", "10-26", 9):
        options = {"every": "shift", "aggregate": "total"}
        series = plant.history(line, f"2025-{day}", f"2025-{next_day}", **options)
        assert series.labels.tolist() == ["early", "late", "night"]
        assert (series.values / 3600).tolist() == [8, 8, hours]
