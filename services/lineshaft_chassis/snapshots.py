"""A service's files as they are at one moment, read while it goes on writing.

A database is read as bytes, so that a damaged page is copied like any other, and no second copy
has to fit on the server's disk. An open read transaction keeps SQLite from moving any later write
from the WAL into the main file. So the main file, however slowly it is read, and the WAL as it
was at the start give the database as a crash at that moment would have left it.
"""

import io
import os
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import IO

from lineshaft_chassis import folder

PIECE_BYTES = 1 << 20
#: A larger WAL waits in a file.
_WAL_IN_MEMORY = 32 << 20
#: It has new salts whenever the WAL starts over (Database File Format, 4.1 and 4.4).
_WAL_HEADER = 32


class Snapshot:
    def __init__(self, data: Path, service: str) -> None:
        self._folder, self._service = data, service
        self._open = ExitStack()
        self._parts: list[tuple[str, IO[bytes], int]] = []
        self._wal = data / f"{folder.database_file(service)}-wal"
        self._wal_size = 0

    def take(self, database: IO[bytes] | None = None) -> int:
        """Gives the time. A running service's process lends the database's open main file."""
        name = folder.database_file(self._service)
        if database:
            uri = f"{(self._folder / name).resolve().as_uri()}?mode=rw"
            reader = sqlite3.connect(uri, 10, isolation_level=None, uri=True)
            self._open.enter_context(closing(reader))
            reader.execute("BEGIN")
            reader.execute("PRAGMA schema_version").fetchall()
            self._add_wal()
            self._add(name, database)
        for each in folder.files(self._folder, self._service):
            if not (database and each.startswith(name)):
                with suppress(FileNotFoundError):  # an outbox's file that has just been sent
                    self._add_file(each)
        return time.time_ns()

    def pieces(self) -> Iterator[tuple[str, bytes]]:
        for name, stream, left in self._parts:
            stream.seek(0)
            # A main file shrinks only by pages that are free at the moment of the snapshot.
            while data := stream.read(min(left, PIECE_BYTES)):
                left -= len(data)
                yield name, data

    def crowds_the_disk(self) -> bool:
        """The WAL cannot start over until the snapshot is closed."""
        with suppress(OSError):
            grown = self._wal.stat().st_size - self._wal_size
            return grown > shutil.disk_usage(self._folder).free
        return False

    def close(self) -> None:
        self._open.close()

    def _add(self, name: str, stream: IO[bytes]) -> None:
        self._parts.append((name, stream, stream.seek(0, os.SEEK_END)))

    def _add_file(self, name: str) -> None:
        stream = self._open.enter_context((self._folder / name).open("rb"))
        # Small ones are written in place.
        small = os.fstat(stream.fileno()).st_size < 1024
        self._add(name, io.BytesIO(stream.read()) if small else stream)

    def _add_wal(self) -> None:
        copy = self._open.enter_context(
            tempfile.SpooledTemporaryFile(_WAL_IN_MEMORY, dir=str(self._folder))  # noqa: SIM115
        )
        with self._wal.open("rb", buffering=0) as wal:
            # A WAL that is wholly in the main file may start over once, also under a reader.
            while True:
                self._wal_size = left = wal.seek(0, os.SEEK_END)
                wal.seek(0)
                copy.seek(0)
                copy.truncate()
                while data := wal.read(min(left, PIECE_BYTES)):
                    left -= copy.write(data)
                wal.seek(0)
                copy.seek(0)
                if not self._wal_size or wal.read(_WAL_HEADER) == copy.read(_WAL_HEADER):
                    break
        self._add(self._wal.name, copy)
