"""Workbooks and Parquet files, whose cells have types of their own."""

import sys
from datetime import UTC, date, datetime, time
from decimal import Decimal

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from lineshaft import FileError
from tests.harness.imports import BERLIN, samples, values

T1, T2 = "2025-03-14 10:00:00", "2025-03-14 10:00:30.250"
FIRST, SECOND = datetime.fromisoformat(T1), datetime.fromisoformat(T2)


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(file := tmp_path / "book.xlsx")
        return file

    return save


@pytest.fixture
def parquet(tmp_path):
    def save(**columns):
        pq.write_table(pa.table(columns), file := tmp_path / "table.parquet")
        return file

    return save


@pytest.mark.parametrize(
    "times",
    [
        [["Time"], [FIRST], [SECOND]],
        [["Time"], [T1], [SECOND]],
        [["Time"], [45730 + 10 / 24], [45730 + 36030.25 / 86400]],
        [["Date", "Time"], [date(2025, 3, 14), time(10)], [date(2025, 3, 14), SECOND.time()]],
    ],
)
def test_workbook_gives_its_times_and_values(workbook, times):
    cells = [["a", "b", "c", "d"], [1.234, True, "#N/A", "=x"], ["1,5", False, 3]]
    rows = [["Daily report"], [], *([None, *a, *b] for a, b in zip(times, cells, strict=True))]
    file = workbook(About=[["Exported", FIRST], ["Rows", 2]], Data=[*rows, [None, "Sum", 2.7]])
    assert samples(file) == {
        "a": [(T1, 1.234), (T2, 1.5)],
        "b": [(T1, True), (T2, False)],
        "c": [(T1, None), (T2, 3)],
    }


def test_one_of_several_sheets_must_be_chosen(workbook):
    file = workbook(Oven=[["time", "x"], [FIRST, 1]], Pump=[["time", "x"], [FIRST, 2]])
    with pytest.raises(FileError, match=r'"Oven", "Pump".*--sheet'):
        values(file)
    assert values(file, sheet="pump") == {"x": [2]}
    with pytest.raises(FileError, match='Did you mean "Pump"'):
        values(file, sheet="Pumpe")


def test_table_goes_on_after_a_full_sheet(workbook):
    rows = [["time", "x"], [FIRST, 1], *[[]] * 65_533, [FIRST.replace(second=1), 2]]
    assert values(workbook(One=rows, Two=[["time", "x"], [SECOND, 3]])) == {"x": [1, 2, 3]}


def test_refusal_names_the_sheet_and_the_row(workbook):
    with pytest.raises(FileError, match=r"xlsx\[Oven\]:3: "):
        values(workbook(Oven=[["time", "x"], [FIRST, 1], ["14.3.", 2], [SECOND, 3]]))


def test_parquet_keeps_its_types(parquet):
    found = values(
        parquet(
            time=[FIRST, SECOND],
            real=[1.0, float("nan")],
            exact=[0.1 + 0.2, 1e300],
            thousand=[1.234, None],
            whole=[2**63 - 1, 5],
            small=pa.array([1, 2], pa.uint8()),
            money=[Decimal("1.50"), None],
            truth=[True, None],
            state=pa.array(["on", "off"]).dictionary_encode(),
            order=["0012", "13"],
            nested=[[1], [2]],
        )
    )
    assert repr(found) == repr(
        {
            "real": [1.0, None],
            "exact": [0.1 + 0.2, 1e300],
            "thousand": [1.234],
            "money": [1.5],
            "whole": [2**63 - 1, 5],
            "small": [1, 2],
            "truth": [True],
            "state": ["on", "off"],
            "order": ["0012", "13"],
        }
    )


@pytest.mark.parametrize(
    "time",
    [
        pa.array([FIRST.replace(tzinfo=UTC)], pa.timestamp("ns", "Asia/Tokyo")),
        pa.array([FIRST.replace(hour=11)], pa.timestamp("ms")),
        pa.array([1741946400000]),
    ],
)
def test_parquet_time_is_local_only_without_a_zone(parquet, time):
    file = parquet(tag=["a"], value=[1.5], time=time)
    assert samples(file, zone=BERLIN) == {"a": [(T1, 1.5)]}


def test_missing_extra_is_named(workbook, parquet, monkeypatch):
    files = {"xlsx": workbook(), "parquet": parquet(time=[FIRST])}
    for module in ("openpyxl", "pyarrow", "pyarrow.parquet"):
        monkeypatch.setitem(sys.modules, module, None)
    for extra, file in files.items():
        with pytest.raises(FileError, match=rf'pip install "lineshaft\[{extra}\]"'):
            values(file)


@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
def test_durations_in_parquet_are_seconds(tmp_path, unit):
    waits = pa.array([90], pa.duration("s")).cast(pa.duration(unit))
    pq.write_table(pa.table({"time": ["2025-07-14 12:00"], "wait": waits}), tmp_path / "a.parquet")
    assert values(tmp_path / "a.parquet") == {"wait": [90]}
