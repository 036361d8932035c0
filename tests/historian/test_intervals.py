"""Intervals and shifts, against a model that watches the wall clock minute by minute."""

import itertools
import random
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from lineshaft import FileError, InvalidError, _times
from lineshaft._times import DAY, HOUR, MINUTE
from lineshaft_definitions import documents, plant
from lineshaft_historian import intervals
from lineshaft_historian.intervals import Intervals

#: Days on which the clocks change, or on which an odd offset holds.
CHANGES = [
    ("Europe/Berlin", "2026-03-29"),
    ("Europe/Berlin", "2026-10-25"),
    ("America/New_York", "2026-11-01"),
    ("Australia/Lord_Howe", "2026-04-05"),
    ("Australia/Lord_Howe", "2026-10-04"),
    ("Pacific/Chatham", "2026-04-05"),
    ("Pacific/Chatham", "2026-09-27"),
    ("America/Havana", "2026-03-08"),
    ("America/Havana", "2026-11-01"),
    ("America/Santiago", "2026-04-05"),
    ("America/St_Johns", "2009-11-01"),
    ("Antarctica/Troll", "2026-10-25"),
    ("Pacific/Apia", "2011-12-30"),
    ("Asia/Kathmandu", "2026-01-01"),
    ("Asia/Kolkata", "1969-12-31"),
]
THREE = "{early: 06:00-14:00, late: 14:00-22:00, night: 22:00-06:00}"


def shifts_of(text):
    found = documents.parse(f"shifts: {text}", "plant.yaml")
    return plant.parse(found, Path("plant.yaml")).settings.shifts


def spans(every, zone, start, end, last=0, shifts="{}", now=_times.LATEST):
    cutter, found = Intervals(every, ZoneInfo(zone), shifts_of(shifts), now), []
    for window in cutter.windows(start, end, last):
        assert np.all(window.edges[1:] > window.edges[:-1])
        pairs = list(itertools.pairwise(window.edges.tolist()))
        if window.wanted is not None:
            pairs = list(itertools.compress(pairs, window.wanted))
        if window.labels:
            pairs = [(*pair, name) for pair, name in zip(pairs, window.labels, strict=True)]
        found += pairs
    return found


def shown(every, start, end, zone="Europe/Berlin", **options):
    """Each interval's start on the wall clock, its hours, and any name."""
    local = ZoneInfo(zone)
    found = spans(every, zone, *(_times.instant(at, local) for at in (start, end)), **options)
    return [(_times.iso(a, local)[5:16], (b - a) / HOUR, *name) for a, b, *name in found]


def watch(zone, day):
    """For each minute around a day: the wall times that it first reaches, and the one shown."""
    first = datetime.fromisoformat(day).replace(tzinfo=UTC) - timedelta(days=4)
    minute, reached, seen = timedelta(minutes=1), None, []
    for moment in (first + n * minute for n in range(8 * 1440)):
        wall = moment.astimezone(ZoneInfo(zone)).replace(tzinfo=None)
        reached = reached or wall - minute
        fresh = [reached + (n + 1) * minute for n in range((wall - reached) // minute)]
        reached = max(reached, wall)
        seen.append((int(moment.timestamp()) * 10**9, fresh, wall))
    return seen


def some_range(rng, seen):
    start, end = sorted(at for at, _, _ in rng.sample(seen[2880:-2880], 2))
    return rng.choice([start, start - start % HOUR, start + 1]), end


@pytest.mark.parametrize(("zone", "day"), CHANGES)
def test_intervals_start_when_the_wall_clock_shows_a_round_time(zone, day, monkeypatch):
    monkeypatch.setattr(intervals, "WINDOW", 7)
    rng, seen = random.Random(zone + day), watch(zone, day)
    repeated = sum(not fresh for _, fresh, _ in seen)
    for minutes in (10, 30, 45, 60, 90, 120, 480, 720, 1440):
        edges = [
            at
            for at, fresh, wall in seen
            for walls in [fresh or [wall] * (minutes <= repeated)]
            if any((each.hour * 60 + each.minute) % minutes == 0 for each in walls)
        ]
        cutter = Intervals(f"{minutes}m", ZoneInfo(zone), {})
        for at, _, _ in seen[2880:-2880:97]:
            assert cutter.floor(at) == max(edge for edge in edges if edge <= at)
        for _ in range(6):
            (start, end), last = some_range(rng, seen), rng.choice([0, 0, 1, 9])
            expected = itertools.pairwise([start, *(e for e in edges if start < e < end), end])
            assert spans(f"{minutes}m", zone, start, end, last) == list(expected)[-last:]


@pytest.mark.parametrize(("zone", "day"), CHANGES)
def test_shifts_run_from_when_the_clock_first_reaches_their_times(zone, day, monkeypatch):
    monkeypatch.setattr(intervals, "WINDOW", 6)
    rng, seen = random.Random(zone + day), watch(zone, day)
    reached = {wall: at for at, fresh, _ in seen for wall in fresh}
    for _ in range(8):
        marks = sorted(rng.sample([0, 30, 90, 120, 135, 150, 180, 360, 840, 1320, 1410], 4))
        plan = {
            f"s{n}": (a, b, rng.sample(range(7), rng.randint(3, 7)))
            for n, (a, b) in enumerate(itertools.pairwise([*marks, marks[0] + 1440]))
        }
        text = {
            name: f"{a // 60}:{a % 60:02}-{b // 60 % 24}:{b % 60:02} "
            + ",".join(["mon", "tue", "wed", "thu", "fri", "sat", "sun"][day] for day in days)
            for name, (a, b, days) in plan.items()
        }
        (start, end), last = some_range(rng, seen), rng.choice([0, 0, 2])
        expected = [
            (at, until, name)
            for wall, at in reached.items()
            if start <= at < end
            for name, (a, b, days) in plan.items()
            if wall.hour * 60 + wall.minute == a and wall.weekday() in days
            if (until := reached[wall + timedelta(minutes=b - a)]) > at
        ]
        assert spans("shift", zone, start, end, last, text) == expected[-last:]
        assert spans("S1", zone, start, end, 0, text) == [e for e in expected if e[2] == "s1"]
        cutter = Intervals("shift", ZoneInfo(zone), shifts_of(text))
        assert all(cutter.floor(a) == cutter.floor(b - 1) == a for a, b, _ in expected)


def test_days_have_23_and_25_hours_and_long_intervals_stay_on_the_clock():
    assert shown("day", "2026-03-28", "2026-03-30") == [("03-28T00:00", 24), ("03-29T00:00", 23)]
    assert shown("24h", "2026-10-25", "2026-10-26") == [("10-25T00:00", 25)]
    assert [hours for _, hours in shown("8h", "2026-10-25", "2026-10-26")] == [9, 8, 8]
    hours = [start[-5:] for start, _ in shown("1h", "2026-10-25", "2026-10-25T04:00")]
    assert hours == ["00:00", "01:00", "02:00", "02:00", "03:00"]


@pytest.mark.parametrize(
    ("every", "floor", "starts"),
    [
        ("daily", "02-11", "02-12 02-13"),
        ("7d", "02-11", "02-18 02-25"),
        ("1w", "02-09", "02-16 02-23"),
        ("2 weeks", "02-09", "02-23 03-09"),
        ("Month", "02-01", "03-01 04-01"),
        ("quarter", "01-01", "04-01 07-01"),
        ("5mo", "02-01", "07-01 12-01"),
        ("6mo", "01-01", "07-01 01-01"),
        ("1y", "01-01", "01-01 01-01"),
    ],
)
def test_start_that_is_not_round_cuts_only_the_first_interval(every, floor, starts):
    found = [start for start, _ in shown(every, "2026-02-11T10:20", "2029-01-01")[:3]]
    assert found == ["02-11T10:20", *(f"{day}T00:00" for day in starts.split())]
    zone = ZoneInfo("Europe/Berlin")
    moment = Intervals(every, zone, {}).floor(_times.instant("2026-02-11T10:20", zone))
    assert moment == _times.instant(f"2026-{floor}", zone)


def test_length_without_round_times_counts_from_the_start():
    assert shown("5h", "2026-03-29T00:10", "2026-03-29T08:10") == [
        ("03-29T00:10", 5),
        ("03-29T06:10", 2),
    ]
    assert shown("1h from start", "2026-01-01T00:10", "2026-01-01T02:10")[1] == ("01-01T01:10", 1)
    assert Intervals("7m", UTC, {}).floor(9 * MINUTE + 5) == 9 * MINUTE


def test_last_months_night_shifts_are_whole_and_the_running_one_ends_now():
    nights = shown("night", "2026-10-01", "2026-11-01", shifts=THREE)
    assert [start for start, _, _ in nights] == [f"10-{day:02}T22:00" for day in range(1, 32)]
    assert [hours for _, hours, _ in nights] == [8] * 23 + [9] + [8] * 7
    now = _times.instant("2026-01-05T15:00+01:00", None)
    assert shown("shift", "2026-01-05", "2026-01-05T14:30", shifts=THREE, now=now) == [
        ("01-05T06:00", 8, "early"),
        ("01-05T14:00", 1, "late"),
    ]


def test_separate_shift_may_overlap_and_a_shifts_name_goes_before_a_word():
    shifts = '{day: 6:00-18:00, production: {from: "06:00", to: "06:00", separate: true}}'
    for every, expected in [("shift", 12), ("day", 12), ("production", 24)]:
        [(start, hours, _)] = shown(every, "2026-01-05", "2026-01-06", shifts=shifts)
        assert (start, hours) == ("01-05T06:00", expected)


@pytest.mark.parametrize("every", ["1ns", "7s", "1h", "1d", "1w", "9999y", "shift"])
def test_all_of_time_can_be_cut(every):
    found = spans(every, "Europe/Berlin", _times.EARLIEST, _times.LATEST + 1, 2, THREE)
    assert _times.LATEST - DAY < found[-1][1] <= _times.LATEST + 1
    assert spans(every, "UTC", 5, 5, shifts=THREE) == []


@pytest.mark.parametrize(
    ("every", "shifts", "message"),
    [
        ("nigth", THREE, 'Did you mean "night"'),
        ("1M", THREE, r'"1mo".*\(early, late, night\)'),
        ("0d", "{}", "length 0"),
        ("shift", "{}", "names no shifts"),
        ("1us", "{}", "longer intervals"),
    ],
)
def test_wrong_interval_names_the_way_out(every, shifts, message):
    with pytest.raises(InvalidError, match=message):
        spans(every, "UTC", 0, DAY, shifts=shifts)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("b: 13:45-22:00", '"b" starts on Monday at 13:45, while "a" still runs'),
        ("b: 22:00-07:00 sun", '"a" starts on Monday at 06:00, while "b" still runs'),
        ("b: 14:00-25:00", "25:00.* is no time of day"),
        ("b: {from: 14, to: 22}", "14 is no time of day"),
        ("b: {from: 14:00}", '"to" is missing'),
        ("b: {form: 14:00, to: 22:00}", 'Did you mean "from"'),
        ("b: {from: 14:00, to: 22:00, days: [mon-fry]}", "fry.* is no day"),
        ("b: {from: 14:00, to: 22:00, days: []}", "needs a day"),
        ("b:", "write a shift like"),
        ("8h: 14:00-22:00", "another name"),
        ("A: 14:00-22:00", "letter case"),
    ],
)
def test_wrong_shift_is_reported_with_its_line(line, message):
    with pytest.raises(FileError, match=f"plant.yaml:3: .*{message}"):
        shifts_of(f"\n  a: 06:00-14:00\n  {line}")
