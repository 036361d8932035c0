"""Where the answer to a query goes, and in which format."""

import io
import os
import shutil
import signal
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
from lineshaft_cli.output import tell

if TYPE_CHECKING:
    from lineshaft_chassis.tables.columns import Table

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
        if out == Path("-"):
            out = None
        if out:
            _check(out)
        suffix = out.suffix[1:].lower() if out else "txt"
        implied = _BY_SUFFIX.get(suffix, suffix)
        if not (format or json or implied in known):
            raise InvalidError(
                f'".{suffix}" names no format. Add --format with one of: {", ".join(known)}.'
            )
        format = choice(format or ("json" if json else implied), "format", known)
        if json and format != "json":
            raise InvalidError(f"--json and --format {format} contradict each other.")
        if suffix in known and suffix != format:
            raise InvalidError(f"{out} is no name for {format}. Change its ending, or the format.")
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
        from lineshaft_chassis.tables import plain, workbook
        from lineshaft_cli import aligned

        if self.format == "parquet":
            from lineshaft_chassis.tables import parquet

            with self.binary() as stream:
                return parquet.write(table, stream)
        if self.format == "xlsx":
            with self.binary() as stream:
                return workbook.write(table, stream, lambda note: tell(f"warning: {note}"))
        with self.text() as file:
            writers = {"table": aligned.write, "csv": plain.csv, "json": plain.json_array}
            return writers[self.format](table, file)

    @contextmanager
    def text(self) -> Iterator[TextIO]:
        if self.file is None:
            yield sys.stdout
            return
        with _replacing(self.file) as stream:
            yield (file := io.TextIOWrapper(stream, "utf-8", newline="", write_through=True))
            file.detach()

    @contextmanager
    def binary(self) -> Iterator[BinaryIO]:
        if self.file is None:
            yield sys.stdout.buffer
            return
        with _replacing(self.file) as stream:
            _refuse_terminal(stream, self.format)
            yield stream


def _check(file: Path) -> None:
    if file.is_dir():
        raise InvalidError(f"{file} is a folder. Give --out the name of a file.")
    if not file.parent.is_dir():
        raise LineshaftError(f"cannot write {file}: there is no folder {file.parent}.")
    if file.exists() and not os.access(file, os.W_OK):
        raise LineshaftError(f"cannot write {file}: it is read-only.")


def _refuse_terminal(stream: TextIO | BinaryIO, format: str) -> None:
    if stream.isatty():
        raise InvalidError(f"{format} is not for a terminal. Add --out FILE.{format}")


@contextmanager
def _replacing(file: Path) -> Iterator[BinaryIO]:
    """A query that fails or is stopped leaves an older file whole, and no new one."""
    try:
        if file.exists() and not file.is_file():  # a pipe or a device
            with file.open("wb") as stream:
                yield stream
            return
        real = file.resolve()
        draft = real.with_name(f"{real.name[:50]}.{os.urandom(4).hex()}.part")
        handler = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
        try:
            with draft.open("xb") as stream:
                if real.exists():
                    shutil.copymode(real, draft)
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(real)
        finally:
            draft.unlink(missing_ok=True)
            signal.signal(signal.SIGTERM, handler)
    except OSError as error:
        raise LineshaftError(f"cannot write {file}: {error.strerror or error}.") from None
