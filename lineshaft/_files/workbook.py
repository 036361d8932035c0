"""The cells of an Excel workbook, as text."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime, time
from pathlib import Path
from typing import Any, BinaryIO

from lineshaft._errors import FileError

MAX_UNPACKED = 64 << 20
#: Cells further to the right are not read.
MAX_COLUMNS = 256

_LAST_ROW = 1 << 20
_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MERGED = re.compile(rb"""mergeCell ref=["']([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})""")
_SAVE = "Save it as .xlsx or .csv"

Rows = list[tuple[int, list[str]]]


def is_one(file: Path) -> bool:
    """By its content, since exports are often named wrongly."""
    try:
        with file.open("rb") as stream:
            start = stream.read(4)
    except OSError as error:
        raise FileError(f"{file}: cannot be read: {error.strerror}.") from None
    if start == _OLE:
        raise FileError(f"{file}: is an old or encrypted Excel file. {_SAVE}, with no password.")
    if start == b"%PDF":
        raise FileError(f"{file}: is a PDF. Copy its table into a spreadsheet. {_SAVE}.")
    return start == _ZIP


def read(file: Path, max_bytes: int, max_rows: int) -> list[tuple[str, Rows]]:
    with guarded(file), file.open("rb") as stream:
        if file.stat().st_size > max_bytes:
            raise FileError(f"{file}: is larger than the limit of {max_bytes >> 20} MB.")
        _check_archive(stream, file)
        return _sheets(stream, file, max_rows)


@contextmanager
def guarded(file: Path | str) -> Iterator[None]:
    try:
        # openpyxl warns of each style and extension that it drops.
        with warnings.catch_warnings(action="ignore"):
            yield
    except FileError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parts raise
        raise FileError(
            f"{file}: is a damaged workbook ({type(error).__name__}). {_SAVE} again."
        ) from None


def check_kind(archive: zipfile.ZipFile, file: Path | str) -> None:
    if "xl/workbook.xml" not in archive.namelist():
        kind = "an OpenDocument file" if "mimetype" in archive.namelist() else "no workbook"
        raise FileError(f"{file}: is {kind}. {_SAVE}.")


def load(stream: BinaryIO, file: Path | str) -> Any:
    try:
        import openpyxl
    except ImportError:
        raise FileError(
            f'{file}: reading a workbook needs openpyxl. Run: pip install "lineshaft[xlsx]"'
        ) from None
    return openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)


def _check_archive(stream: BinaryIO, file: Path) -> None:
    with zipfile.ZipFile(stream) as archive:
        # zipfile never unpacks more of a part than its stated size.
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED:
            raise FileError(f"{file}: unpacks to more than the limit of {MAX_UNPACKED >> 20} MB.")
        check_kind(archive, file)


def _sheets(stream: BinaryIO, file: Path, max_rows: int) -> list[tuple[str, Rows]]:
    sheets, room, book = [], max_rows, load(stream, file)
    with closing(book):
        for sheet in book.worksheets:
            if sheet.sheet_state == "visible":
                rows = _rows(sheet, room + 1)
                if (room := room - len(rows)) < 0:
                    raise FileError(f"{file}: has more than the limit of {max_rows:,} rows.")
                sheets.append((sheet.title, rows))
    return sheets


def _rows(sheet: Any, most: int) -> Rows:
    rows: dict[int, list[str]] = {}
    empty = None
    # The size that a sheet claims is often wrong, in either direction.
    cells = sheet.iter_rows(max_row=_LAST_ROW, max_col=MAX_COLUMNS, values_only=True)
    for line, values in enumerate(cells, 1):
        # Rows that the file skips all come as one object, so a million of them cost little.
        if values is empty or values.count(None) == len(values):
            empty = values
            continue
        texts = ["" if value is None else _text(value) for value in values]
        while texts and not texts[-1]:
            texts.pop()
        if texts:
            rows[line] = texts
        if len(rows) == most:
            break
    _fill_merged(sheet, rows)
    return list(rows.items())


def _fill_merged(sheet: Any, rows: dict[int, list[str]]) -> None:
    """A cell that spans several rows, such as one scale for three phases, holds for each."""
    from openpyxl.utils import column_index_from_string

    with sheet._get_source() as source:  # a streamed sheet does not give its merged cells
        spans = _MERGED.findall(source.read())
    for letters, first, last in spans[: len(rows) * 16]:
        column, top = column_index_from_string(letters.decode()) - 1, rows.get(int(first), [])
        for line in range(int(first) + 1, min(int(last), int(first) + 1000) + 1):
            if column < len(top) and (cells := rows.get(line)):
                cells += [""] * (column + 1 - len(cells))
                cells[column] = top[column]


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        return f"{value:.15g}"  # as many digits as Excel shows
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return str(value).replace("_x000D_", "").strip()
