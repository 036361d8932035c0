"""What the writers write, read back by other libraries."""

import csv
import io
import json
import math
import re
import signal
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pandas as pd
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lineshaft import InvalidError, LineshaftError, Series, _status, _times
from lineshaft import v1 as pb
from lineshaft_chassis.tables import clock, joining, layouts, workbook
from lineshaft_cli import destinations
from lineshaft_cli.destinations import Destination

ZONE = ZoneInfo("Europe/Berlin")
RAW = pb.ReadHistoryRequest()
#: The clocks go back an hour later.
T0 = _times.instant("2026-10-25T00:00Z", None)
FORMULAS = ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", "\r=1", " =1+1", "＝1", "-1+1", "-1\n"]
TEXTS = [*FORMULAS, "'=1", "'a", "-5", "", 'a,"b";\r\nc', "\x00\x1b", " a ", "_x0041_", "<&>温😀"]
VALUES = {
    float: [0.1, 0.1 + 0.2, 1e300, 5e-324, -0.0, 0.0, 3.0, -1.7976931348623157e308],
    int: [0, -7, 10**15 - 1, 2**53 + 1, 2**63 - 1, -(2**63)],
    bool: [True, False],
    str: TEXTS,
}


def series(path, times, values, kind=float):
    """None is a bad sample."""
    status = np.array([_status.BAD * (value is None) for value in values], np.uint32)
    filled = [kind() if value is None else value for value in values]
    array = np.array(filled, object if kind is str else kind)
    return Series(path, np.array(times, np.int64).view("M8[ns]"), array, status)


def plant_of(seed):
    """Signals of each type in pieces, and the same as {(path, time): value}."""
    random, pieces, model = np.random.default_rng(seed), [], {}
    for path, kind in zip(["=f", "b", "i", "温 t"], [float, bool, int, str], strict=True):
        choices = [*VALUES[kind], None] * 2
        values = [choices[n] for n in random.permutation(len(choices))]
        times = (T0 + np.sort(random.choice(60, len(values), False)) * 125_250_000_000).tolist()
        model |= {(path, time): value for time, value in zip(times, values, strict=True)}
        cut = int(random.integers(len(values)))
        pieces += [series(path, times[s], values[s], kind) for s in (slice(cut), slice(cut, None))]
    return pieces, model


def save(table, file):
    Destination.of(None, file, False, destinations.TABLES).write(table)
    return file


def same(found, wanted):
    """Python calls 1, 1.0 and True equal, and 0.0 and -0.0."""
    assert {key: repr(value) for key, value in found.items()} == {
        key: repr(value) for key, value in wanted.items()
    }


def from_csv(file):
    with file.open(newline="", encoding="utf-8") as stream:
        return [row | {"time": pd.Timestamp(row["time"]).value} for row in csv.DictReader(stream)]


def from_json(file):
    rows = json.loads(file.read_text(), parse_constant=pytest.fail)
    return [row | {"time": pd.Timestamp(row["time"]).value} for row in rows]


def from_xlsx(file):
    def text(value):
        unescaped = lambda match: chr(int(match[1], 16))  # noqa: E731
        return re.sub("_x([0-9A-F]{4})_", unescaped, value) if isinstance(value, str) else value

    found = []
    for sheet in openpyxl.load_workbook(file):
        assert "f" not in {cell.data_type for row in sheet for cell in row}
        names, *rows = sheet.values
        found += [dict(zip(names, map(text, row), strict=True)) for row in rows]
    return [r | {"time": pd.Timestamp(f"{r['time']}{r['utc_offset']}").value} for r in found]


def from_parquet(file):
    table = pq.read_table(file)
    assert table.schema.field("time").type.tz == "Europe/Berlin"
    return table.set_column(0, "time", table["time"].cast("int64")).to_pylist()


def in_csv(value):
    if not isinstance(value, str):
        return json.dumps(value)
    return "'" * (value in [*FORMULAS, "'=1"]) + value


def in_xlsx(value):
    return str(value) if isinstance(value, int) and abs(value) >= 10**15 else value


#: How each format is read, spells a value, and shows a bad sample in a long and in a wide table.
FORMATS = {
    "csv": (from_csv, in_csv, "", "bad"),
    "json": (from_json, lambda value: value, None, None),
    "xlsx": (from_xlsx, in_xlsx, None, "bad"),
    "parquet": (from_parquet, lambda value: value, None, None),
}


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(layouts, "_ROWS", 5)
    monkeypatch.setattr(joining, "_PIECE", 3)
    monkeypatch.setattr(joining, "_MAX_ROWS", 7)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("format", FORMATS)
def test_long_table_gives_every_value_back_exactly(format, seed, tmp_path, small_batches):
    (pieces, model), (read, spell, bad, _) = plant_of(seed), FORMATS[format]
    rows = read(save(layouts.long([pieces], RAW, ZONE), tmp_path / f"h.{format}"))
    assert [row["time"] for row in rows] == [time for _, time in model]
    assert [row["path"] for row in rows] == [
        "'" * (format == "csv" and path == "=f") + path for path, _ in model
    ]
    assert [row["quality"] == "bad" for row in rows] == [v is None for v in model.values()]
    own = {"b": "value_boolean", "i": "value_integer", "温 t": "value_text"}
    columns = own if format == "parquet" else {}
    same(
        {key: row[columns.get(key[0], "value")] for key, row in zip(model, rows, strict=True)},
        {key: bad if value is None else spell(value) for key, value in model.items()},
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("format", FORMATS)
def test_wide_table_joins_on_time_and_fills_nothing_in(format, seed, tmp_path, small_batches):
    (pieces, model), (read, spell, absent, bad) = plant_of(seed), FORMATS[format]
    rows = read(save(layouts.wide([pieces], RAW, ZONE, True), tmp_path / f"h.{format}"))
    assert [row["time"] for row in rows] == sorted({time for _, time in model})
    for path in {path for path, _ in model}:
        name = "'" * (format == "csv" and path == "=f") + path
        gap = math.nan if (format, path) == ("parquet", "=f") else bad
        own = {time: value for (each, time), value in model.items() if each == path}
        same(
            {row["time"]: row.get(name) for row in rows},
            {row["time"]: absent for row in rows}
            | {time: gap if value is None else spell(value) for time, value in own.items()},
        )
        assert {r["time"]: q for r in rows if (q := r.get(f"{name} quality"))} == {
            time: "bad" if value is None else "good" for time, value in own.items()
        }


@pytest.mark.parametrize("format", FORMATS)
def test_answer_without_rows_is_a_valid_file(format, tmp_path):
    nothing = [series("a", [], [])]
    for table in (layouts.long([nothing], RAW, ZONE), layouts.wide([nothing], RAW, ZONE, False)):
        assert FORMATS[format][0](save(table, tmp_path / f"h.{format}")) == []


def test_signal_that_changed_its_type_keeps_both_in_one_column(tmp_path):
    pieces = [series("time", [1], [2**53 + 1], int), series("time", [2], [0.5])]
    rows = from_json(save(layouts.wide([pieces], RAW, ZONE, False), tmp_path / "h.json"))
    assert rows == [{"time": 1, "time_": 2**53 + 1}, {"time": 2, "time_": 0.5}]
    rows = from_parquet(save(layouts.wide([pieces], RAW, ZONE, False), tmp_path / "h.parquet"))
    assert [(row["time_"], row["time__integer"]) for row in rows] == [
        (None, 2**53 + 1),
        (0.5, None),
    ]


def test_table_lines_up_wide_letters_and_holds_no_control_character(tmp_path):
    pieces = [
        series("a", [0], [1.0]),
        series("a", [1, 2, 3], ["温度", "e\u0301", "\x1b[2J\n"], str),
    ]
    lines = save(layouts.long([pieces], RAW, ZONE), tmp_path / "h.txt").read_text().splitlines()
    assert [line.partition(" a     ")[2] for line in lines[1:]] == [
        "1.0        good",
        "温度       good",
        "e\u0301          good",
        "\\x1b[2J\\n  good",
    ]


@settings(max_examples=40)
@given(
    st.sampled_from(["UTC", "Europe/Berlin", "America/St_Johns", "Australia/Lord_Howe"]),
    st.sampled_from([_times.EARLIEST + 10**16, -(10**18), 0, T0, _times.LATEST - 10**17]),
    st.sampled_from([1, 10**3, 10**6, 10**9]),
    st.lists(st.integers(-(10**15), 10**16), min_size=1, max_size=20),
)
def test_times_of_an_array_are_spelt_as_single_ones(zone, base, unit, offsets):
    times = [base + offset // unit * unit for offset in offsets]
    times += [T0 + _times.HOUR + step for step in (-unit, 0)]
    assert clock.iso(np.array(times), ZoneInfo(zone)) == [
        _times.iso(time, ZoneInfo(zone)) for time in times
    ]


def test_rows_beyond_a_sheet_go_on_in_the_next(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(workbook, "SHEET_ROWS", 4)
    for count, sheets in [(8, [5, 5]), (9, [5, 5, 2])]:
        pieces = [series("a", [T0 + n * 10**9 for n in range(count)], range(count), int)]
        file = save(layouts.long([pieces], RAW, ZONE), tmp_path / "h.xlsx")
        assert [sheet.max_row for sheet in openpyxl.load_workbook(file)] == sheets
        assert [row["value"] for row in from_xlsx(file)] == list(range(count))
        assert f"they fill {len(sheets)} sheets" in capsys.readouterr().err


def test_workbook_has_local_dates_and_tells_what_a_cell_cannot_hold(tmp_path, capsys):
    times = [_times.instant("1899-06-01T11:00Z", None), T0 + 1]
    pieces = [series("a", times, ["a", "😀" * 20_000], str)]
    file = save(layouts.long([pieces], RAW, ZONE), tmp_path / "h.xlsx")
    _, old, new = openpyxl.load_workbook(file).active.values
    assert old[0].startswith("1899-06-01T12:00:00")
    assert abs(new[0] - datetime.fromisoformat("2026-10-25T02:00")) < timedelta(milliseconds=1)
    assert new[2] == "😀" * (32_767 // 2)
    assert re.search("millisecond.*texts are cut", capsys.readouterr().err, re.DOTALL)


def test_wide_table_stays_within_the_columns_of_a_spreadsheet():
    assert 2 * joining.MAX_SIGNALS + len(["time", "label", "utc_offset"]) <= 16_384
    pieces = [series(f"s{n}", [], []) for n in range(joining.MAX_SIGNALS + 1)]
    with pytest.raises(InvalidError, match="leave --wide out"):
        layouts.wide([pieces], RAW, ZONE, False)


def test_long_texts_make_short_batches():
    pieces = [series("a", range(n, n + 10), ["x" * 60_000] * 10, str) for n in range(0, 300, 10)]
    for table in (layouts.long([pieces], RAW, ZONE), layouts.wide([pieces], RAW, ZONE, False)):
        sizes = [len(batch[0]) for batch in table.batches]
        assert (sum(sizes), max(sizes) < 100) == (300, True)


@pytest.mark.parametrize("format", destinations.TABLES)
@pytest.mark.parametrize("error", [LineshaftError, KeyboardInterrupt, SystemExit])
def test_export_that_fails_leaves_the_old_file_and_nothing_else(format, error, tmp_path):
    def pieces():
        yield series("a", [1], [1.0])
        yield series("b", [1], ["x"], str)
        if error is not SystemExit:
            raise error
        signal.raise_signal(signal.SIGTERM)

    (file := tmp_path / "old").write_text("old")
    with pytest.raises(error):
        Destination(format, file).write(layouts.long([pieces()], RAW, ZONE))
    assert (list(tmp_path.iterdir()), file.read_text()) == ([file], "old")


@pytest.mark.parametrize("format", destinations.TABLES)
def test_full_disk_is_named_and_keeps_the_old_file(format, small_disk):
    (file := small_disk.folder / "old").write_text("old")
    small_disk.fill()
    with pytest.raises(LineshaftError, match=r"cannot write .*old: No space"):
        Destination(format, file).write(layouts.long([plant_of(0)[0]], RAW, ZONE))
    assert sorted(each.name for each in small_disk.folder.iterdir()) == ["ballast", "old"]
    assert file.read_text() == "old"


def test_replaced_file_keeps_its_mode_and_its_links(tmp_path):
    (file := tmp_path / "h.csv").touch(0o600)
    (link := tmp_path / "latest.csv").symlink_to(file)
    save(layouts.long([[series("a", [1], [1.0])]], RAW, ZONE), link)
    assert (link.is_symlink(), file.stat().st_mode & 0o777, len(from_csv(file))) == (True, 0o600, 1)


def test_binary_format_goes_through_a_pipe(capfdbinary):
    for format, read in [("xlsx", from_xlsx), ("parquet", from_parquet)]:
        Destination(format, None).write(layouts.long([[series("a", [T0], [0.1])]], RAW, ZONE))
        assert read(io.BytesIO(capfdbinary.readouterr().out))[0]["value"] == 0.1
