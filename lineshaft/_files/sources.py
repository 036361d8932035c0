"""Opening a file by its content, since exports are often named wrongly."""

import itertools
import stat
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Protocol

from lineshaft._errors import FileError, suggest
from lineshaft._files import header, sheets, workbook
from lineshaft._files.cells import Rows
from lineshaft._files.delimited import Delimited
from lineshaft._files.header import Header
from lineshaft._files.options import Options
from lineshaft._files.parquet import Parquet

_PACKED = (b"\x1f\x8b", b"BZh9", b"\xfd7zX", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd")


class Source(Protocol):
    name: str
    #: For people.
    form: str
    #: Empty unless it is a text file.
    separator: str
    #: The share that `rows` has read.
    done: float

    def rows(self) -> Iterator[Rows]:
        """From the start, each time."""


def table(file: Path, options: Options, stack: ExitStack) -> tuple[Header, Sequence[Source]]:
    """A table may go on over several sheets."""
    try:
        if not stat.S_ISREG(file.stat().st_mode):
            raise FileError(f"{file}: is not a plain file. It has to be read twice.")
        stream = stack.enter_context(file.open("rb", buffering=0))
    except OSError as error:
        raise FileError(f"{file}: cannot be read: {error.strerror}.") from None
    start = stream.read(4)
    if workbook.is_one(file):
        return _of_sheets(sheets.visible(stream, str(file), stack), file, options)
    if options.sheet:
        raise FileError(f"{file}: is no workbook, so it has no --sheet.")
    if start.startswith(_PACKED):
        raise FileError(f"{file}: is compressed. Unpack it first.")
    if start == b"PAR1":
        typed = Parquet(stream, str(file))
        return header.read(typed.rows(), typed.name, 0, ragged=False), [typed]
    text = Delimited(stream, str(file), options)
    spaced = text.separator == " "
    return header.read(text.rows(), text.name, options.header, False, spaced), [text]


def _of_sheets(
    found: list[sheets.Sheet], file: Path, options: Options
) -> tuple[Header, Sequence[Source]]:
    if options.sheet is not None:
        hint = suggest(options.sheet, [each.title for each in found])
        found = [each for each in found if each.title.lower() == options.sheet.lower()]
        if not found:
            raise FileError(f'{file}: has no sheet "{options.sheet}". {hint}')
    tables = []
    for sheet in found:
        with suppress(*[header.EmptyError] * (len(found) > 1)):
            tables.append((header.read(sheet.rows(), sheet.name, options.header, True), sheet))
    # A sheet of remarks has a date or two, and no column that is called the time.
    timed = [
        (head, sheet)
        for head, sheet in tables
        if any(
            c.is_named_as_time or (len(c.cells) > 3 and c.moments.found.all()) for c in head.columns
        )
    ]
    if not (tables := timed or tables):
        raise FileError(f"{file}: has no sheet with times or numbers.")
    first = tables[0][0]
    # Sheets of the same columns may be machines as well as months. Only a full one goes on.
    continued = all(
        head.titles == first.titles and before.is_full
        for (_, before), (head, _) in itertools.pairwise(tables)
    )
    if not continued:
        titles = ", ".join(f'"{sheet.title}"' for _, sheet in tables)
        raise FileError(f"{file}: has tables on the sheets {titles}. Choose one with --sheet.")
    return first, [sheet for _, sheet in tables]
