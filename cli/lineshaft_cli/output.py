"""Listings and messages. Users' text stays text in all of them."""

import itertools
import json
import re
import sys
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import tzinfo
from typing import Any, TextIO

from lineshaft import _times

Row = Mapping[str, Any]

#: The rows that a table looks at before it fixes the widths of its columns.
_LOOKAHEAD = 1000
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def tell(message: str) -> None:
    """For progress, warnings and errors."""
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr, flush=True)


@contextmanager
def told_warnings() -> Iterator[None]:
    """The SDK's warnings, each once and as a plain line."""
    with warnings.catch_warnings(action="default", category=UserWarning):
        warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
        yield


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
        longest = max(map(len, row))
        for key, value in row.items():
            print(f"{key:{longest}}  {cell(value)}".rstrip())


def table(rows: Iterable[Row], columns: Sequence[str], out: TextIO) -> int:
    """Gives the number of rows."""
    rest = iter(rows)
    batches = iter(lambda: list(itertools.islice(rest, _LOOKAHEAD)), [])
    cells = ([[cell(row[name]) for row in batch] for name in columns] for batch in batches)
    return aligned(list(map(title, columns)), cells, out)


def title(name: str) -> str:
    return name.upper().replace("_", " ")


def aligned(titles: Sequence[str], batches: Iterable[Sequence[list[str]]], out: TextIO) -> int:
    """A table from batches of columns. The first rows fix the widths. Gives the number of rows."""
    rest, first = iter(batches), [[name] for name in titles]
    while len(first[0]) <= _LOOKAHEAD and (batch := next(rest, None)):
        for column, more in zip(first, batch, strict=True):
            column += more
    if len(first[0]) == 1:
        return 0
    count, widths = -1, [min(max(map(width, column)), 60) for column in first]
    for columns in itertools.chain([first], rest):
        count += len(columns[0])
        lines = map("  ".join, zip(*map(_padded, columns, widths), strict=True))
        out.write("\n".join(map(str.rstrip, lines)) + "\n")
    return count


def _padded(column: list[str], to: int) -> Iterable[str]:
    if all(map(str.isascii, column)):
        return map(str.ljust, column, itertools.repeat(to))
    padded = {text: text + " " * (to - width(text)) for text in set(column)}
    return map(padded.__getitem__, column)


def json_array(rows: Iterable[Row], out: TextIO) -> int:
    count = 0
    for count, row in enumerate(rows, 1):
        out.write(("[\n" if count == 1 else ",\n") + json.dumps(row))
    out.write("\n]\n" if count else "[]\n")
    return count


def width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(
        1 + (unicodedata.east_asian_width(c) in "WF") - bool(unicodedata.combining(c)) for c in text
    )
