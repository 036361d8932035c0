"""A table of text cells, from a CSV file or an Excel workbook."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from lineshaft._errors import FileError
from lineshaft._files import workbook
from lineshaft._files.text import read_text

MAX_BYTES = 16 << 20
MAX_ROWS = 100_000

#: The line on which a row starts, and its cells.
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Sheet:
    name: str
    #: Without the empty ones. Rows may differ in length.
    rows: list[Row]
    #: The file is no Unicode and was read as Windows-1252, so letters beyond ASCII may be wrong.
    legacy: bool = field(default=False, compare=False)


def read(file: Path) -> list[Sheet]:
    """A workbook's visible sheets, or the one sheet of a CSV file, which has no name."""
    if workbook.is_one(file):
        return [Sheet(name, rows) for name, rows in workbook.read(file, MAX_BYTES, MAX_ROWS)]
    try:
        text, legacy = read_text(file, MAX_BYTES), False
    except FileError:  # any other cause comes up again
        text, legacy = read_text(file, MAX_BYTES, legacy="cp1252"), True
    rows = split(text, file)
    if len(rows) > MAX_ROWS:
        raise FileError(f"{file}: has more than the limit of {MAX_ROWS:,} rows.")
    return [Sheet("", rows, legacy)]


def split(text: str, file: Path) -> list[Row]:
    """The rows of CSV text, by the separator that it names or that fits it best."""

    def parse(part: str, separator: str) -> list[Row]:
        reader = csv.reader(io.StringIO(part), delimiter=separator, skipinitialspace=True)
        rows, line = [], 1
        try:
            for raw in reader:
                cells = [cell.strip() for cell in raw]
                if any(cells):
                    rows.append((line, cells))
                line = reader.line_num + 1
        except csv.Error as error:
            raise FileError(f"{file}:{line}: is not CSV ({error}).") from None
        return rows

    def fit(separator: str) -> int:
        rows = parse(text[:50_000], separator)
        widths = Counter(len(cells) for _, cells in rows if not cells[0].startswith("# "))
        return max((count for width, count in widths.items() if width > 1), default=0)

    if named := re.match(r'"?sep=([^"\n])"?[,;\t]*\n', text, re.IGNORECASE):
        return parse(text[named.end() - 1 :], named[1])
    # On a tie the comma loses, since it may be the decimal mark.
    return parse(text, max(";\t|,", key=fit))
