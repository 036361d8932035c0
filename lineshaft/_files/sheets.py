"""The rows of a workbook's sheets, a batch at a time."""

import itertools
import pickle
import re
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import datetime, time, timedelta
from typing import Any, BinaryIO

from lineshaft._errors import FileError
from lineshaft._files import workbook
from lineshaft._files.cells import Rows

#: All of a workbook but its sheets is held in memory.
MAX_SHARED = 256 << 20
_BATCH_CELLS = 50_000
_THREE_DECIMALS = re.compile(r"-?\d{1,3}\.\d{3}")


class Sheet:
    separator = ""

    def __init__(self, sheet: Any, file: str, stack: ExitStack) -> None:
        self.title: str = sheet.title
        self.name, self.form = f"{file}[{self.title}]", f'workbook, sheet "{self.title}"'
        self.done, self._file, self._last = 0.0, file, sheet.max_row or 1 << 20
        sheet.reset_dimensions()  # the size that a sheet claims is often wrong
        self._unread = enumerate(sheet.iter_rows(values_only=True), 1)
        # Parsing is slow, so it is done once.
        self._kept = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._places: list[int] = []

    @property
    def is_full(self) -> bool:
        """It ends where a workbook's sheets end, or where they once did."""
        return max((rows.lines[-1] for rows in self.rows()), default=0) in (1 << 16, 1 << 20)

    def rows(self) -> Iterator[Rows]:
        for index in itertools.count():
            if index < len(self._places):
                self._kept.seek(self._places[index])
                rows = pickle.load(self._kept)
            elif len(rows := self._next()):
                self._places.append(self._kept.seek(0, 2))
                pickle.dump(rows, self._kept)
            else:
                return
            self.done = min(rows.lines[-1] / self._last, 1)
            yield rows

    def _next(self) -> Rows:
        batch, size = [], 0
        with workbook.guarded(self._file):
            for line, values in self._unread:
                if values.count(None) < len(values):
                    batch.append((line, list(map(_text, values))))
                    if (size := size + len(values)) >= _BATCH_CELLS:
                        break
        return Rows.of(batch, self.name)


def visible(stream: BinaryIO, file: str, stack: ExitStack) -> list[Sheet]:
    with workbook.guarded(file):
        with zipfile.ZipFile(stream) as archive:
            workbook.check_kind(archive, file)
            parts = (part for part in archive.infolist() if "sheets/" not in part.filename)
            if sum(part.file_size for part in parts if part.filename.endswith("xml")) > MAX_SHARED:
                raise FileError(f"{file}: has more than {MAX_SHARED >> 20} MB of text. Use CSV.")
        book = workbook.load(stream, file)
        stack.callback(book.close)
        return [Sheet(s, file, stack) for s in book.worksheets if s.sheet_state == "visible"]


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return re.sub("_x([0-9A-F]{4})_", lambda match: chr(int(match[1], 16)), value)
    if isinstance(value, float):
        # A fourth decimal keeps the point from being taken for a thousands mark.
        return text + "0" if _THREE_DECIMALS.fullmatch(text := repr(value)) else text
    if isinstance(value, datetime) and value.year <= 1900:
        value = value.time() if value.time() != time() else "24:00:00"
    if isinstance(value, timedelta):
        seconds = value.total_seconds()
        return f"{seconds // 3600:02.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:06.3f}"
    return str(value)
