import itertools
import sqlite3
import textwrap
from contextlib import closing
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

import lineshaft
from lineshaft import _times
from lineshaft import v1 as pb
from lineshaft._times import DAY, HOUR, MINUTE, SECOND
from lineshaft_definitions.cron import Cron
from lineshaft_runtime import timetable
from lineshaft_runtime.library import Edition
from tests.harness import until
from tests.runtime.driver import parse

BERLIN = ZoneInfo("Europe/Berlin")
NOON = _times.instant("2026-06-01T12:00", BERLIN)
#: The clocks go forward, and back. Lord Howe's move by half an hour, and two at midnight.
NIGHTS = {
    "Europe/Berlin": ("2026-03-29", "2026-10-25"),
    "America/New_York": ("2026-03-08", "2026-11-01"),
    "Australia/Lord_Howe": ("2026-10-04", "2026-04-05"),
    "America/Santiago": ("2026-09-06", "2026-04-05"),
    "America/Havana": ("2026-03-08", "2026-11-01"),
    "Antarctica/Troll": ("2026-03-29", "2026-10-25"),
}
CHANGES = [(ZoneInfo(zone), day) for zone, days in NIGHTS.items() for day in days]


def around(day, zone):
    """From the noon before to the noon after the night."""
    noon = datetime.fromisoformat(f"{day}T12:00")
    return [_times.from_datetime(each, zone) for each in (noon - timedelta(1), noon)]


def clock(times, zone=BERLIN):
    return [_times.iso(time, zone)[11:] for time in times]


def test_half_past_two_fires_once_on_both_nights():
    for text in ("30 2 * * *", "0 30 2 * * *"):
        nights = [around(day, BERLIN) for day in NIGHTS["Europe/Berlin"]]
        fired = [clock(Cron.parse(text).between(*night, BERLIN)) for night in nights]
        assert fired == [["03:00:00+02:00"], ["02:30:00+02:00"]]


@pytest.mark.parametrize(("zone", "day"), CHANGES, ids=str)
def test_time_of_day_comes_once_a_night_and_a_pace_is_kept(zone, day):
    start, end = around(day, zone)
    for hour, minute in itertools.product((23, 0, 1, 2, 3), (0, 15, 30, 45)):
        cron = Cron.parse(f"{minute} {hour} * * *")
        [fired] = cron.between(start, end, zone)
        # From whichever moment a restarted runtime asks.
        for now in range(fired - 2 * HOUR, fired + 3 * HOUR, 20 * MINUTE):
            assert list(cron.between(now, end, zone)) == [fired] * (now < fired)
    quarters = list(range(start, end + 1, 15 * MINUTE))
    assert list(Cron.parse("*/15 * * * *").between(start, end, zone)) == quarters[1:]
    hours = [time for time in quarters[1:] if _times.to_datetime(time, zone).minute == 0]
    assert list(Cron.parse("@hourly").between(start, end, zone)) == hours


def test_times_that_the_clocks_skip_fire_as_one():
    times = Cron.parse("0,30 2,3 * * *").between(*around("2026-03-29", BERLIN), BERLIN)
    assert clock(times) == ["03:00:00+02:00", "03:30:00+02:00"]


@given(
    st.sampled_from(["30 2 * * *", "*/7 1-3 * * *", "5 * * * *", "0 */2 * * *", "*/20 0 2 * * *"]),
    st.sampled_from(CHANGES),
    st.lists(st.integers(0, DAY), min_size=2, max_size=2),
)
def test_last_time_is_found_without_going_through_the_others(text, change, offsets):
    cron, zone, start = Cron.parse(text), change[0], around(change[1], change[0])[0]
    after, to = sorted(start + each for each in offsets)
    assert cron.last(after, to, zone) == max(cron.between(after, to, zone), default=None)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("cron: '61 * * * *'", "the minute in .* 0 to 59"),
        ("cron: '0 0 31 feb *'", "a day that one of its months has"),
        ("cron: '0 0 */31 * mon#2'", "never fires"),
        ("cron: '*/90 * * * *'", "a step above 60"),
        ("cron: '* * *'", "five fields"),
        ("cron: '@dayly'", 'Did you mean "@daily"'),
        ("cron: 5", "a schedule is text"),
        ("cron: '@daily', event: a", "one of"),
        ("cron: '@daily', for: 1s", "belongs to signal"),
        ("cron: '@daily', when: value > 1", 'unknown name "value"'),
        ("event: a, missed: all", "belongs to cron"),
    ],
)
def test_wrong_schedule_is_refused_with_its_line(keys, words):
    with pytest.raises(lineshaft.FileError, match=f"p.yaml:3: .*{words}"):
        parse(f"process: p\ntriggers:\n  - {{{keys}}}\nsteps: []")


def edition(*triggers, pushed=NOON, enabled=NOON):
    listed = ", ".join(f"{{{each}}}" for each in triggers)
    return Edition(
        f"p/1/{pushed}", 1, enabled, parse(f"process: p\ntriggers: [{listed}]\nsteps:  []")
    )


def due(keys, after, restored=0, cron="*/5 * * * *"):
    [schedule] = timetable.schedules([edition(f"cron: '{cron}', {keys}")], {}).values()
    found = timetable.due(schedule, NOON + after, BERLIN, restored)
    return [time[:5] for time in clock(found.times)], found.skipped


@pytest.mark.parametrize(
    ("keys", "fired"),
    [
        ("", ["13:00"]),
        ("max_age: 1m", []),
        ("missed: skip", []),
        ("missed: skip, max_age: 20m", ["13:00"]),
        ("missed: all, max_age: 15m", ["12:50", "12:55", "13:00"]),
    ],
)
def test_after_an_hours_downtime_a_five_minute_schedule_fires_once_at_most(keys, fired):
    times, skipped = due(keys, 62 * MINUTE)
    assert (times, skipped["count"]) == (fired, 12 - len(fired))
    assert due(keys, 5 * MINUTE + SECOND) == (["12:05"], {})


def test_missed_times_are_made_up_for_only_on_request_and_within_a_limit():
    assert due("missed: all", 12 * MINUTE) == (["12:05", "12:10"], {})
    times, skipped = due("missed: all", 365 * DAY, cron="* * * * *")
    assert (len(set(times)), times[0], times[-1]) == (100, "10:21", "12:00")
    assert "over 900" in skipped["reason"]


def test_times_before_a_restore_do_not_fire():
    times, skipped = due("missed: all", HOUR, restored=NOON + 57 * MINUTE)
    assert (times, "restored from a backup" in skipped["reason"]) == (["13:00"], True)


def test_clock_that_is_set_back_repeats_nothing():
    assert due("missed: all", -HOUR) == ([], {})


def test_schedule_keeps_its_mark_over_versions_and_a_new_one_has_no_past():
    def marks(new, before):
        return {key: each.mark for key, each in timetable.schedules([new], before).items()}

    [key] = marks(edition("cron: '@hourly'"), {})
    both = "cron: '0 * * * *', when: true", "cron: '@daily'"
    for new, reached, expected in [
        (edition(*both, pushed=NOON + DAY), 0, [0, DAY]),
        (edition(*both, pushed=NOON + DAY), DAY + 1, [DAY + 1, DAY + 1]),
        (edition(*both, enabled=NOON + DAY), 0, [DAY, DAY]),
    ]:
        assert [mark - NOON for mark in marks(new, {key: NOON + reached}).values()] == expected


def test_schedule_fires_each_time_once_over_a_kill_a_new_version_and_without_the_broker(site):
    text = """
        process: each
        inputs: {at: string}
        triggers: [{cron: "* * * * * *", missed: all, with: {at: "${time}"}}]
        steps: []
        output: ${at}
        ---
        process: yearly
        triggers: [{cron: "@yearly", when: "time > '1999'"}]
        steps: []
        output: ${time}
        ---
        process: ahead
        triggers: [{cron: "* * * * * *"}]
        steps: []
    """

    def push(text):
        files = [{"name": "p.yaml", "text": textwrap.dedent(text)}]
        site.ask(pb.PushProcessesRequest(files=files), pb.PushProcessesResponse)

    def fired(name):
        runs = site.ask(pb.ListRunsRequest(process=name), pb.ListRunsResponse).runs
        return [run.output_json.strip('"') for run in reversed(runs)]

    site.serve("registry", "repository", plant="timezone: Asia/Kolkata")
    runtime = site.serve("runtime", wait=False)
    push(text)
    until(lambda: fired("each"))
    assert fired("yearly") == []
    runtime.kill()
    push(text.replace("steps: []", "steps: [{set: {a: 1}}]"))
    with closing(sqlite3.connect(site.data / "runtime.sqlite")) as database, database:
        # For one it has been down for three years, and for another its clock was years ahead.
        move = "UPDATE schedule_marks SET mark = mark - ? WHERE process = ?"
        database.execute(move, [3 * 366 * DAY, "yearly"])
        database.execute(move, [-3 * 366 * DAY, "ahead"])
        before = dict(database.execute("SELECT process, count(*) FROM runs GROUP BY process"))
    runtime.start()
    until(lambda: all(len(fired(name)) > before.get(name, 0) for name in ("each", "ahead")))
    times = [_times.instant(each, None) for each in fired("each")]
    assert {b - a for a, b in itertools.pairwise(times)} == {SECOND}
    assert [each[4:] for each in fired("yearly")] == ["-01-01T00:00:00+05:30"]
    site.serve("broker", "historian", wait=False)
    [notice] = until(
        lambda: list(site.connect().events("services/yearly", types="trigger.skipped"))
    )
    assert notice.data["count"] >= 2
