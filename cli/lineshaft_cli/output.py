"""Tables, JSON and CSV, written a row at a time. Users' text stays text in all of them."""

import csv
import itertools
import json
import re
import sys
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from datetime import tzinfo
from typing import Any, TextIO

from lineshaft import _times

Row = Mapping[str, Any]

#: The rows that a table looks at before it fixes the widths of its columns.
_LOOKAHEAD = 1000
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
#: A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def tell(message: str) -> None:
    """For progress, warnings and errors."""
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """Without the characters that steer a terminal."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def cell(value: Any) -> str:
    if value is None:
        return ""
    return printable(value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))


def listing(rows: Iterable[Row], columns: Sequence[str], as_json: bool, nothing: str) -> int:
    """JSON has all the keys of each row, and a table only `columns`."""
    if as_json:
        return json_array(rows, sys.stdout)
    if not (count := table(rows, columns, sys.stdout)):
        tell(nothing)
    return count


def moment(time: int, zone: tzinfo) -> str:
    """To the second."""
    return _times.iso(time - time % _times.SECOND, zone)


def record(row: Row, as_json: bool) -> None:
    if as_json:
        print(json.dumps(row))
    else:
        width = max(map(len, row))
        for key, value in row.items():
            print(f"{key:{width}}  {cell(value)}".rstrip())


def table(rows: Iterable[Row], columns: Sequence[str], out: TextIO) -> int:
    """Gives the number of rows."""
    lines = ([cell(row[name]) for name in columns] for row in rows)
    if not (first := list(itertools.islice(lines, _LOOKAHEAD))):
        return 0
    first.insert(0, [name.upper().replace("_", " ") for name in columns])
    widths = [min(max(map(_width, column)), 60) for column in zip(*first, strict=True)]
    count = -1
    for line in itertools.chain(first, lines):
        padded = (
            text + " " * (width - _width(text)) for text, width in zip(line, widths, strict=True)
        )
        out.write("  ".join(padded).rstrip() + "\n")
        count += 1
    return count


def json_array(rows: Iterable[Row], out: TextIO) -> int:
    count = 0
    for count, row in enumerate(rows, 1):
        out.write(("[\n" if count == 1 else ",\n") + json.dumps(row))
    out.write("\n]\n" if count else "[]\n")
    return count


def csv_file(rows: Iterable[Row], columns: Sequence[str], out: TextIO) -> int:
    rows = iter(rows)
    first = list(itertools.islice(rows, 1))  # a refused query prints no header
    writer, count = csv.writer(out, lineterminator="\n"), 0
    writer.writerow(columns)
    for row in itertools.chain(first, rows):
        writer.writerow([_csv_cell(row[name]) for name in columns])
        count += 1
    return count


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str):
        return "'" + value if value.startswith(_FORMULA) else value
    return json.dumps(value) if isinstance(value, bool) else value


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(
        1 + (unicodedata.east_asian_width(c) in "WF") - bool(unicodedata.combining(c)) for c in text
    )
