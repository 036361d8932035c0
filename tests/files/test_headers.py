"""What the rows above the data say about names and zones, and how a file may end."""

import pytest

from lineshaft import FileError
from lineshaft._files.options import Order
from tests.harness.imports import BERLIN, samples, times, values

NOON = "2025-07-14 12:00:00"


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("time,kiln,kiln,fan\n,heat,draft,heat", ["kiln/heat", "kiln/draft", "fan/heat"]),
        ("time,kiln,,fan\n,heat,draft,heat", ["kiln/heat", "kiln/draft", "fan/heat"]),
        ("time,heat,heat,draft\n,,peak,", ["heat", "heat/peak", "draft"]),
        ("time,1,2,3\n,heat,draft,feed\n,W10,W11,W12", ["heat", "draft", "feed"]),
        ("time,1,2,3", ["1", "2", "3"]),
        ("Tag,heat,draft,feed\nReadings\ntime,,,", ["heat", "draft", "feed"]),
    ],
)
def test_names_in_several_rows(saved, header, names):
    found = values(saved(f"{header}\n{NOON},4,5,6\n"))
    assert found == {name: [value] for name, value in zip(names, (4, 5, 6), strict=True)}


def test_row_with_gaps_between_spaces_names_nothing(saved):
    file = saved(f"            max   min\nDate Time   heat  heat  feed\n{NOON} 4 5 6\n")
    assert values(file) == {"heat": [4], "heat (2)": [5], "feed": [6]}


@pytest.mark.parametrize(
    ("text", "time"),
    [
        (f"time,a\nEurope/Oslo (+01:00),V\n{NOON},1\n", "10:00"),
        (f"Time zone,UTC-0300\n\ntime,a\n{NOON},1\n", "15:00"),
        (f"Time zone: (UTC+01:00) Oslo\n\ntime,a\n{NOON},1\n", "12:00"),
        (f"time,Time zone of start,a\n{NOON},CEST,1\n", "10:00"),
    ],
)
def test_zone_that_the_file_states(saved, text, time):
    assert times(saved(text)) == [f"2025-07-14 {time}:00"]


@pytest.mark.parametrize(
    "text",
    [
        "date;time;a\n14.07.2025;18:00-18:15;1\n",
        "date;time;a\n14.07.2025;6:00 PM - 6:15 PM;1\n",
        "period;a\n14.07.2025 18:00 - 14.07.2025 18:15;1\n",
        "period;a\n2025-07-14 18:00 ~ 18:15;1\n",
        "date;start time;end time;a\n14.07.2025;18:00;18:15;1\n",
        "date;time;a\n14.07.2025;6:00p;1\n",
        "date;time;a\n14.07.2025;06:00:00 nachm.;1\n",
    ],
)
def test_interval_or_afternoon(saved, text):
    assert times(saved(text), zone=BERLIN) == ["2025-07-14 16:00:00"]


@pytest.mark.parametrize(
    "text",
    [
        "date,time,a\n2025-07-14,6:00 - 6:15 PM,1\n",
        "date,time,a\n2025-07-14,6:00 evening,1\n",
        "time,a\n2025-07-14 00:00-00:15,1\n",
    ],
)
def test_time_of_day_that_is_not_understood_is_refused(saved, text):
    with pytest.raises(FileError, match=r"csv:2: .* is no time"):
        times(saved(text))


def test_each_signal_counts_its_own_time_from_the_start(saved):
    rows = "".join(f"{i * 1000};{i};{i * 2000};{-i}\n" for i in range(30))
    titles = "Start of export;7;2025-07-14;12:00:00\n\n"
    found = samples(saved(f"{titles}Signal;a;Signal;b\nTime[ms];1000;Time[ms];2000\n{rows}"))
    assert found["a"][3] == ("2025-07-14 12:00:03", 3)
    assert found["b"][3] == ("2025-07-14 12:00:06", -3)


def test_unclear_start_is_quoted_with_each_order(saved):
    file = saved("Start,11-05-04 12:00:00\n\nTime,a\n0,1\n")
    with pytest.raises(FileError, match=r"the start '11-05-04 12:00:00' .* --year-first"):
        times(file)
    assert times(file, order=Order.YEAR_FIRST) == ["2011-05-04 12:00:00"]


def test_flags_give_the_quality(saved):
    flags = ["{ok}", "{alarm,overridden}", "{stale}", "{stale,down}"]
    rows = "".join(f"2025-07-14 12:0{i};{flag};{i}\n" for i, flag in enumerate(flags))
    assert values(saved(f"time;status;a\n{rows}")) == {"a": [0, 1, (2, "uncertain"), None]}


@pytest.mark.usefixtures("any_blocks")
def test_last_line_that_is_cut_off(saved):
    whole = "time,a,b\n" + "".join(f"2025-07-14 12:0{i},250,3\n" for i in range(5))
    with pytest.raises(FileError, match="csv:6: seems cut off"):
        values(saved(whole[:-4]))
    assert values(saved(whole[:-4]), skip_bad_rows=True)["a"] == [250] * 4
    assert values(saved(whole[:-1]))["b"] == [3] * 5
    assert values(saved(whole[:-3] + "\n"))["a"] == [250] * 5
