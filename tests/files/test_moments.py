"""Times in files: their spellings, the order of day and month, and daylight saving."""

import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from lineshaft import FileError
from lineshaft._files.options import Order
from tests.harness.imports import BERLIN, notes, samples, times

NOON = "2025-03-14 13:05:09"


@pytest.fixture
def table(saved):
    return lambda *cells, name="time": saved(f"{name}\tx\n" + "".join(f"{c}\t1\n" for c in cells))


@pytest.mark.parametrize(
    "text",
    [
        *("2025-03-14T13:05:09", "2025/3/14 13:5:9", "14.03.2025 13:05:09", "14.3.25 13.05.09"),
        *("3/14/2025 1:05:09 PM", "3/14/25 1:05:09pm", "14/03/2025, 01:05:09 p. m."),
        *("14-Mar-25 13:05:09", "14MAR2025:13:05:09", "March 14th, 2025 at 1:05:09 PM"),
        *(
            "Fr., 14. März 2025 13:05:09 Uhr",
            "14 mars 2025 13:05:09",
            "14 de marzo de 2025 13:05:09",
        ),
        *("14 марта 2025 г. 13:05:09", "14 mrt 2025 13:05:09", "Fri Mar 14 14:05:09 CET 2025"),
        *("2025年3月14日 13時05分09秒", "2025/3/14 下午 1:05:09", "2025. 3. 14. 오후 1:05:09"),
        *("20250314T130509Z", "20250314 130509", "20250314130509", "2025-03-14_13-05-09"),
        *("DT#2025-03-14-13:05:09", "13:05:09 14.03.2025", "２０２５-０３-１４ １３:０５:０９"),
        *("2025-03-14T14:05:09+01:00", "2025-03-14 07:35:09 -0530", "2025-03-14 15:05:09+02"),
        *("2025-03-14 09:05:09 EDT", "2025-03-14 14:05:09 GMT+1", "Fri, 14 Mar 2025 13:05:09 GMT"),
        *("2025-03-14 14:05:09 +0100 CET", "3/14/2025 1:05:09\u202fPM", "'2025-03-14 13:05:09"),
        *("1741957509", "1741957509000", "1741957509000000", "1741957509000000000"),
        *("1741957509.0", "1.741957509e9", "45730.5452430556", "45730,545243"),
        *("638775543090000000", "133864311090000000"),
    ],
)
def test_time_is_read_in_any_common_spelling(table, text):
    assert times(table(text)) == [NOON]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2025-03-14 13:05:09.123456789", f"{NOON}.123456789"),
        ("14.03.2025 13:05:09,5", f"{NOON}.500"),
        ("14.03.2025 13:05:09:045", f"{NOON}.045"),
        ("1741957509.123456789", f"{NOON}.123456789"),
        ("1741957509123456789", f"{NOON}.123456789"),
        ("3/14/2025 12:00 AM", "2025-03-14 00:00:00"),
        ("3/14/2025 12:30 PM", "2025-03-14 12:30:00"),
        ("3/14/2025 3 PM", "2025-03-14 15:00:00"),
        ("14.03.2025 24:00", "2025-03-15 00:00:00"),
        ("2025-03-14", "2025-03-14 00:00:00"),
        ("14/03/98 10:00", "1998-03-14 10:00:00"),
        ("45730.04167", "2025-03-14 01:00:00"),
    ],
)
def test_fractions_and_the_ends_of_a_day(table, text, expected):
    assert times(table(text)) == [expected]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Date\tTime", "14.03.2025\t13:05:09"),
        ("Time\tDate", "13:05:09\t14.03.2025"),
        ("Date\tTime", "2025-03-14 00:00:00\t1899-12-30 13:05:09"),
        ("Date\tTime", "14.03.2025\t13.05.09"),
        ("Date\tTime", "45730\t0.5452430556"),
        ("Date\tTime", "20250314\t130509"),
        ("Date\tTime\tAM/PM", "3/14/2025\t1:05:09\tPM"),
        ("Date\tHour\tMinute\tSecond", "2025-03-14\t13\t5\t9"),
        ("time\tutc_offset", "2025-03-14 15:05:09\t+02:00"),
        ("Time (UTC+05:30)", "2025-03-14 18:35:09"),
    ],
)
def test_time_may_be_spread_over_columns(table, name, cells):
    assert times(table(cells, name=name)) == [NOON]


def test_column_of_milliseconds_adds_to_the_time(table):
    assert times(table(f"{NOON}\t7", name="time\tms")) == [f"{NOON}.007"]


def test_row_without_a_date_has_that_of_the_rows_above(table, any_blocks):
    hours = [f"{hour % 24:02}:00" for hour in range(20, 50, 3)]
    expected = [str(datetime(2025, 3, 14) + timedelta(hours=h)) for h in range(20, 50, 3)]  # noqa: DTZ001
    assert times(table(*hours), start="2025-03-14") == expected
    cells = [f"2025-03-14\t{hours[0]}", *(f"\t{hour}" for hour in hours[1:])]
    assert times(table(*cells, name="Date\tTime")) == expected


@pytest.mark.parametrize(
    "cells",
    [
        ["01/02/2025 10:00", "01/02/2025 11:00"],
        ["01.02.2025 10:00"],
        ["01/02/2025", "02/02/2025", "03/02/2025"],
        ["01/02/2025 10:00", "01/02/2025 11:00", "02/02/2025 10:00", "02/02/2025 11:00"],
    ],
)
def test_day_and_month_that_cannot_be_told_apart_are_refused(table, cells):
    with pytest.raises(FileError, match=r"csv:2: .*--day-first or --month-first"):
        times(table(*cells))
    assert times(table(*cells), order=Order.DAY_FIRST)[0].startswith("2025-02-01")
    assert times(table(*cells), order=Order.MONTH_FIRST)[0].startswith("2025-01-02")


@pytest.mark.parametrize(
    ("name", "cells", "first"),
    [
        ("time", ["01/02/2025 10:00"] * 2500 + ["13/02/2025 10:00"], "2025-02-01"),
        ("time", ["01/02/2025 10:00", "01/13/2025 10:00"], "2025-01-02"),
        ("time", ["05/05/2025 10:00"], "2025-05-05"),
        ("Time (MM/DD/YYYY)", ["01/02/2025 10:00"], "2025-01-02"),
        ("time", ["01/02/25 22:00", "01/02/25 23:00", "02/02/25 00:00"], "2025-02-01"),
        ("time", ["01/02/25 22:00", "01/02/25 23:00", "01/03/25 00:00"], "2025-01-02"),
        ("time", ["24/03/15 22:00", "24/03/15 23:00", "24/03/16 00:00"], "2024-03-15"),
    ],
)
def test_any_part_of_the_file_may_tell_day_from_month(table, name, cells, first):
    assert times(table(*cells, name=name))[0].startswith(first)


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["13/01/2025 10:00", "01/14/2025 10:00"], {}, "csv:3: .* no time if read day first"),
        (["13/01/2025 10:00"], {"order": Order.MONTH_FIRST}, "csv:2: .* by --month-first"),
        (["24/03/15 10:00", "24/03/17 10:00"], {}, "--day-first or --year-first"),
        (["2025-11-01", "2025-12-01", "13/01/2025"], {}, "csv:4: .* swapped day and month"),
        ([NOON, "2025-02-30 10:00"], {}, "csv:3: '2025-02-30 10:00' is no time"),
        ([NOON, "2025-03-14 25:00"], {}, "csv:3: .* is no time"),
        ([NOON, "0001-01-01 00:00"], {}, "csv:3: .* is no time"),
        (["2025-03-14 10:00 CST"], {}, "csv:2: .* in CST, .* --tz"),
        (["1.74196E+12", "1.74196E+12"], {}, "csv:2: .* no time"),
        (["2025-03-30 02:30"], {"zone": BERLIN}, "csv:2: .* never came in Europe/Berlin.*--tz"),
    ],
)
def test_time_that_cannot_be_is_refused(table, cells, options, message):
    with pytest.raises(FileError, match=message):
        times(table(*cells), **options)


def test_offset_in_the_file_counts_for_more_than_the_zone(table, saved):
    cells = ["2025-07-01 12:00", "2025-07-01 12:00Z", "2025-07-01 12:00 CDT"]
    assert [time[11:13] for time in times(table(*cells), zone=BERLIN)] == ["10", "12", "17"]
    assert times(table("1741957509"), zone=BERLIN) == [NOON]
    assert times(saved("Time zone: Asia/Tokyo\ntime,x\n2025-03-14 22:05:09,1")) == [NOON]


@pytest.mark.parametrize("seed", range(24))
def test_repeated_hour_is_told_apart_by_the_order_of_the_rows(saved, any_blocks, seed):
    rng = random.Random(seed)
    zone, change = rng.choice(
        [
            (BERLIN, datetime(2024, 10, 27, 1, tzinfo=UTC)),
            (ZoneInfo("America/New_York"), datetime(2024, 11, 3, 6, tzinfo=UTC)),
            (ZoneInfo("America/Santiago"), datetime(2024, 4, 7, 3, tzinfo=UTC)),
            (BERLIN, datetime(2024, 3, 31, 1, tzinfo=UTC)),
        ]
    )
    step = timedelta(minutes=rng.choice([10, 30, 60]))
    moments = [change + step * i for i in range(-9, 9)][:: rng.choice([1, -1])]
    rows = [(f"{each.astimezone(zone):%F %T}", i) for i, each in enumerate(moments)]
    text = [
        "time,a,b\n" + "".join(f"{time},{i},{i}\n" for time, i in rows),
        "time,tag,value\n" + "".join(f"{time},{tag},{i}\n" for time, i in rows for tag in "ab"),
        "time,tag,value\n" + "".join(f"{time},{tag},{i}\n" for tag in "ab" for time, i in rows),
    ][seed % 3]
    expected = [(f"{each:%F %T}", i) for i, each in enumerate(moments)]
    assert samples(file := saved(text), zone=zone) == {"a": expected, "b": expected}
    assert not notes(file, zone=zone)


def test_signal_with_one_sample_in_the_repeated_hour_follows_the_others(saved):
    rows = ["01:50,a", "02:10,a", "02:50,a", "02:10,a", "02:20,b", "03:10,a"]
    file = saved("time,tag,value\n" + "".join(f"2024-10-27 {row},1\n" for row in rows))
    assert samples(file, zone=BERLIN)["b"] == [("2024-10-27 01:20:00", 1)]


def test_repeated_hour_in_doubt_is_told_or_refused(table):
    once = table("2024-10-27 01:30", "2024-10-27 02:30", "2024-10-27 03:30")
    assert "csv:3: '2024-10-27 02:30' lies in an hour that came twice" in notes(once, zone=BERLIN)
    in_order_of_text = (f"2024-10-27 02:{minute}" for minute in (10, 10, 30, 30, 50, 50))
    with pytest.raises(FileError, match="does not tell which is which"):
        times(table(*in_order_of_text), zone=BERLIN)
