"""Where the answer to a query goes, and in which format."""

import io
import os
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, Self, TextIO

import typer

from lineshaft import InvalidError, LineshaftError
from lineshaft_cli.options import choice

if TYPE_CHECKING:
    from lineshaft_cli.export.columns import Table

TABLES = ("table", "csv", "json", "xlsx", "parquet")
PLOTS = ("plot", "png")
#: The library and the extra that a format needs.
_NEEDS = {"parquet": ("pyarrow", "parquet"), "png": ("matplotlib", "plot")}
_BY_SUFFIX = {"txt": "table", "": "csv", "pq": "parquet"}


def option(formats: Sequence[str]) -> Any:
    listed = ", ".join(formats)
    return typer.Option(metavar="NAME", help=f"One of {listed}. Else as --out ends, or a table.")


@dataclass(frozen=True)
class Destination:
    format: str
    #: None is the standard output.
    file: Path | None

    @classmethod
    def of(cls, format: str | None, out: Path | None, json: bool, known: Sequence[str]) -> Self:
        """Refuses what cannot work before any query runs."""
        if out and out.is_dir():
            raise InvalidError(f"{out} is a folder. Give --out the name of a file.")
        suffix = out.suffix[1:].lower() if out else "txt"
        format = format or ("json" if json else _BY_SUFFIX.get(suffix, suffix))
        format = choice(format, "format", known)
        if format in _NEEDS and not find_spec(_NEEDS[format][0]):
            library, extra = _NEEDS[format]
            raise LineshaftError(f'{format} needs {library}: pip install "lineshaft[{extra}]"')
        if format in ("xlsx", "parquet", "png") and not out:
            _refuse_terminal(sys.stdout, format)
        return cls(format, out)

    @property
    def is_screen(self) -> bool:
        return self.format == "table" and self.file is None and sys.stdout.isatty()

    def write(self, table: "Table") -> int:
        """Gives the number of rows."""
        from lineshaft_cli.export import plain, workbook

        if self.format == "parquet":
            from lineshaft_cli.export import parquet

            with self.binary() as stream:
                return parquet.write(table, stream)
        if self.format == "xlsx":
            with self.binary() as stream:
                return workbook.write(table, stream)
        with self.text() as file:
            return plain.WRITERS[self.format](table, file)

    @contextmanager
    def text(self) -> Iterator[TextIO]:
        if self.file is None:
            yield sys.stdout
            return
        with _replacing(self.file) as stream, io.TextIOWrapper(stream, "utf-8", newline="") as file:
            yield file

    @contextmanager
    def binary(self) -> Iterator[BinaryIO]:
        if self.file is None:
            yield sys.stdout.buffer
            return
        with _replacing(self.file) as stream:
            _refuse_terminal(stream, self.format)
            yield stream


def _refuse_terminal(stream: TextIO | BinaryIO, format: str) -> None:
    if stream.isatty():
        raise InvalidError(f"{format} is not for a terminal. Add --out FILE.{format}")


@contextmanager
def _replacing(file: Path) -> Iterator[BinaryIO]:
    """A query that fails leaves an older file whole."""
    try:
        if file.exists() and not file.is_file():  # a pipe or a device
            with file.open("wb") as stream:
                yield stream
            return
        real = file.resolve()
        draft = real.with_name(f"{real.name[:50]}.{os.getpid()}.part")
        try:
            with draft.open("wb") as stream:
                if real.exists():
                    shutil.copymode(real, draft)
                yield stream
            draft.replace(real)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise LineshaftError(f"cannot write {file}: {error.strerror}.") from None
