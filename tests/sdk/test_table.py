import csv
import io
import sys
import zipfile
from datetime import datetime

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lineshaft._errors import FileError
from lineshaft._files import table, workbook

ROWS = [["name", "unit"], ["Tür, außen", "°C"], ["a; b", "%"]]


def saved(book, folder):
    book.save(file := folder / "book.xlsx")
    return file


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_csv_is_read_however_it_was_saved(tmp_path, separator, encoding):
    csv.writer(text := io.StringIO(), delimiter=separator).writerows(ROWS)
    (file := tmp_path / "t.csv").write_bytes(text.getvalue().encode(encoding))
    assert table.read(file) == [table.Sheet("", list(enumerate(ROWS, 1)))]


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("sep=:\na:b,c\n", [(2, ["a", "b,c"])]),
        ('a,b\n,\n\n"x\ny", z \nc,d', [(1, ["a", "b"]), (4, ["x\ny", "z"]), (6, ["c", "d"])]),
        ("path\nline1/oven\n", [(1, ["path"]), (2, ["line1/oven"])]),
        ("", []),
    ],
)
def test_a_row_has_the_line_on_which_it_starts(tmp_path, text, rows):
    (file := tmp_path / "t.csv").write_text(text)
    assert table.read(file)[0].rows == rows


def test_workbook_gives_its_visible_sheets_as_text(tmp_path):
    book = openpyxl.Workbook()
    book.active.append([" a ", 800.0, 0.1 + 0.2, None, True, datetime(2024, 5, 6)])  # noqa: DTZ001
    book.active["B1048576"] = "last"
    book.create_sheet("old").sheet_state = "hidden"
    book.create_sheet("empty")
    rows = [(1, ["a", "800", "0.3", "", "TRUE", "2024-05-06"]), (1048576, ["", "last"])]
    assert table.read(saved(book, tmp_path)) == [
        table.Sheet("Sheet", rows),
        table.Sheet("empty", []),
    ]


def test_merged_cell_holds_for_each_of_its_rows(tmp_path):
    book = openpyxl.Workbook()
    for row in (["L1", 0.1], ["L2"], ["total"]):
        book.active.append(row)
    book.active.merge_cells("B1:B2")
    rows = table.read(saved(book, tmp_path))[0].rows
    assert [cells for _, cells in rows] == [["L1", "0.1"], ["L2", "0.1"], ["total"]]


def zipped(name, content):
    with zipfile.ZipFile(raw := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return raw.getvalue()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: b"\xd0\xcf\x11\xe0\xa1\xb1", "old or encrypted Excel file. Save it as"),
        (lambda: b"%PDF-1.7", "is a PDF"),
        (lambda: zipped("mimetype", "ods"), "OpenDocument"),
        (lambda: zipped("xl/workbook.xml", "<"), "damaged"),
        (lambda: b"PK\x03\x04 cut off", "damaged"),
        (lambda: zipped("xl/workbook.xml", bytes(workbook.MAX_UNPACKED + 1)), "unpacks to more"),
        (lambda: b"a\n" * (table.MAX_ROWS + 1), "100,000 rows"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, make, message):
    (file := tmp_path / "t.xlsx").write_bytes(make())
    with pytest.raises(FileError, match=message):
        table.read(file)


def test_missing_extra_is_named(tmp_path, monkeypatch):
    file = saved(openpyxl.Workbook(), tmp_path)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(FileError, match=r"lineshaft\[xlsx\]"):
        table.read(file)


@settings(max_examples=100)
@given(st.binary() | st.text('ab,;"\n\t\r sep=').map(str.encode))
def test_any_bytes_give_rows_or_a_file_error(tmp_path_factory, raw):
    (file := tmp_path_factory.getbasetemp() / "any.csv").write_bytes(raw)
    try:
        (sheet,) = table.read(file)
    except FileError:
        return
    assert all(any(cells) for _, cells in sheet.rows)
