"""The rows of a text file with separators, a block at a time."""

import codecs
import csv
import io
import itertools
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC
from typing import BinaryIO

import numpy as np

from lineshaft._errors import FileError, InvalidError
from lineshaft._files import code_pages, moments, numbers
from lineshaft._files.cells import Cells, Rows
from lineshaft._files.options import Options

BLOCK_BYTES = 1 << 20
MAX_LINE = 16 << 20

SEPARATORS = {";": "semicolon", "\t": "tab", "|": "bar", ",": "comma", " ": "space"}
#: The separator is found from the start of the first lines.
_SEEN_LINES, _SEEN_BYTES = 1000, 500
_QUOTE, _NEWLINE = b'"\n'
_END = "\uffff"


class Delimited:
    def __init__(self, stream: BinaryIO, name: str, options: Options) -> None:
        self._stream, self.name = stream, name
        # A logger may add to the file between the two readings.
        self._size, self._checksums = stream.seek(0, io.SEEK_END), dict[int, int]()
        self.done = 0.0
        self._open_line: int | None = None
        self._encoding, guessed = (options.encoding or "", False)
        if not self._encoding:
            self._encoding, guessed = code_pages.detect(self._blocks())
        blocks = (block.split(b"\n", _SEEN_LINES)[:-1] for block in self._texts())
        seen = itertools.islice(itertools.chain.from_iterable(blocks), _SEEN_LINES)
        lines = [line[:_SEEN_BYTES].decode(errors="ignore") for line in seen]
        start = "\n".join(lines)
        if re.match(r"\s*(<[?!a-zA-Z]|\[?\s*\{)", start):
            raise FileError(f"{name}: is HTML, XML or JSON. Save its table as .csv or .xlsx.")
        named = re.match(r'"?sep=([^"\n])"?[,;\t]*\n', start, re.IGNORECASE)
        self.separator = options.separator or (
            named[1] if named else _separator(lines[:100] + lines[100:][-100:])
        )
        if len(self.separator.encode()) != 1 or self.separator in '"\n':
            raise InvalidError("a separator is one ASCII character, or tab or space.")
        self.form = (
            f"text in {self._encoding}{' (a guess: see --encoding)' * guessed}, "
            f"separated by {SEPARATORS.get(self.separator, self.separator)}"
        )

    def rows(self) -> Iterator[Rows]:
        line, rest = 1, b""
        for block in self._texts():
            block, rest = rest + block, b""
            if (rows := _split(block, self.separator, line, self.name)) is None:
                rows, rest = self._parsed(block.decode(), line)
            line += block.count(b"\n") - rest.count(b"\n")
            yield replace(rows, open_line=self._open_line)
        if rest:
            raise self._unclosed(line)

    def _blocks(self) -> Iterator[bytes]:
        for start in range(0, self._size, BLOCK_BYTES):
            self._stream.seek(start)
            block = self._stream.read(min(BLOCK_BYTES, self._size - start))
            if self._checksums.setdefault(start, checksum := zlib.crc32(block)) != checksum:
                raise FileError(f"{self.name}: has changed while it was read. Import a copy.")
            self.done = (start + len(block)) / self._size
            yield block

    def _texts(self) -> Iterator[bytes]:
        """Whole lines in UTF-8, with plain line ends."""
        try:
            b"\xff".decode(self._encoding, "replace"), " ".encode(self._encoding)
        except (LookupError, UnicodeError):
            raise InvalidError(
                f'unknown encoding "{self._encoding}". Use one such as utf-8, cp1250 or shift_jis.'
            ) from None
        decoder, rest, line = codecs.getincrementaldecoder(self._encoding)(), "", 1
        for block in itertools.chain(self._blocks(), [b""]):
            try:
                text = rest + decoder.decode(block, final=not block)
            except UnicodeError as error:
                good = block[: getattr(error, "start", 0)].decode(self._encoding, "replace")
                before = f"{rest}{good}."
                raise FileError(
                    f"{self.name}:{line + len(before.splitlines()[1:])}: is not text in "
                    f"{self._encoding}. Name the file's encoding with --encoding."
                ) from None
            if not block:  # Ctrl-Z, or the room that a logger has set aside
                text = text.rstrip("\0\x1a")
                self._open_line = line if text and "\r" not in text else None
                text += "\n"
            end = max(text.rfind("\n"), text.rstrip("\r").rfind("\r")) + 1
            lines, rest = text[:end].replace("\ufeff", ""), text[end:]
            if "\r" in lines:
                lines = lines.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
            if "\0" in lines:
                line += lines.count("\n", 0, lines.index("\0"))
                raise FileError(f"{self.name}:{line}: holds a zero byte, so is not a text file.")
            if len(rest) > MAX_LINE:
                raise FileError(f"{self.name}:{line}: is longer than {MAX_LINE >> 20} MB.")
            line += lines.count("\n")
            if lines:
                yield lines.encode(errors="replace")

    def _parsed(self, text: str, first: int) -> tuple[Rows, bytes]:
        """For any use of quotes. Also gives the start of a row that the next block ends."""
        lines = io.StringIO(text).readlines()
        reader = csv.reader([*lines, _END], delimiter=self.separator, skipinitialspace=True)
        rows, done = [], 0
        try:
            for cells in reader:
                if reader.line_num > len(lines):
                    break
                if reader.line_num > done + 1:  # a stray quote must not swallow rows
                    next(csv.reader(lines[done : reader.line_num], reader.dialect, strict=True))
                rows.append((first + done, cells or [""]))
                done = reader.line_num
        except csv.Error:
            raise self._unclosed(first + done) from None
        return Rows.of(rows, self.name), "".join(lines[done:]).encode()

    def _unclosed(self, line: int) -> FileError:
        return FileError(f"{self.name}:{line}: a quote is not closed, or a cell is far too long.")


def _split(block: bytes, separator: str, line: int, name: str) -> Rows | None:
    """None unless each quote starts or ends a cell within one line."""
    if separator == " ":
        return None
    data = np.frombuffer(block, np.uint8)
    ends = np.flatnonzero((data == ord(separator)) | (data == _NEWLINE))
    quotes = np.flatnonzero(data == _QUOTE)
    if len(quotes):
        inside = np.searchsorted(quotes, ends) % 2 == 1
        if (data[ends[inside]] == _NEWLINE).any():
            return None
        ends = ends[~inside]
    starts = np.concatenate([[0], ends[:-1] + 1])
    lasts = np.flatnonzero(data[ends] == _NEWLINE)
    cells = Cells.within(block, starts, ends - starts).trimmed()
    if len(quotes):
        quoted = (data[cells.starts] == _QUOTE) & (cells.lengths > 1)
        quoted &= data[cells.starts + cells.lengths - 1] == _QUOTE
        if 2 * quoted.sum() != len(quotes):
            return None
        cells = Cells(cells.data, cells.starts + quoted, cells.lengths - 2 * quoted).trimmed()
    counts = np.diff(lasts, prepend=-1)
    return Rows(cells, lasts + 1 - counts, counts, line + np.arange(len(lasts)), name)


def _separator(lines: list[str]) -> str:
    """The one that leaves the most times and numbers."""

    def fit(separator: str) -> tuple[int, int]:
        rows: list[list[str]] = []
        for line in lines:
            with suppress(csv.Error):
                rows += csv.reader([line], delimiter=separator, skipinitialspace=True)
        cells = Cells.of([cell.strip() for row in rows if len(row) > 1 for cell in row])
        times, values = moments.read(cells, UTC).found, numbers.read(cells).traits != 0
        # Decimal commas, taken for separators, leave pieces with the real one in them.
        others = [each for each in ";\t" if each != separator]
        torn = sum(any(each in cell for each in others) for row in rows for cell in row)
        return 3 * int(times.sum()) + int(values.sum()) - torn // 2, sum(len(r) > 1 for r in rows)

    fits = {each: fit(each) for each in SEPARATORS}
    best = max(list(fits)[:-1], key=fits.__getitem__)
    return " " if fits[best][0] <= 0 < fits[" "][0] and 2 * fits[best][1] < fits[" "][1] else best
