"""Looking at a service's database without changing it."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from lineshaft import LineshaftError, NotFoundError
from lineshaft_chassis import migrations
from lineshaft_chassis.migrations import Schema

#: Runs some work on one moment of the database.
Read = Callable[[Callable[[sa.Connection], Any]], Any]


@contextmanager
def read_only(folder: Path, schema: Schema) -> Iterator[Read]:
    file = folder / f"{schema.service}.sqlite"
    if not file.is_file():
        raise NotFoundError(f"{folder} holds no {file.name}. Name a data folder or a backup.")
    # Even a reader makes files beside a database, unless it is told that nothing can change.
    mode = "mode=ro" if Path(f"{file}-wal").exists() else "immutable=1"
    uri = f"{file.absolute().as_uri()}?{mode}"
    engine = sa.create_engine(
        "sqlite://", creator=lambda: sqlite3.connect(uri, uri=True, isolation_level=None)
    )

    def read(work: Callable[[sa.Connection], Any]) -> Any:
        try:
            with engine.connect() as connection:
                connection.exec_driver_sql("BEGIN")
                return work(connection)
        except sa.exc.DatabaseError as error:
            raise LineshaftError(f"cannot read {file}: {error.orig}.") from None

    try:
        read(lambda connection: migrations.version(connection, schema, str(file)))
        yield read
    finally:
        engine.dispose()


def flaw(connection: sa.Connection, table: str) -> str:
    """The first thing that SQLite finds wrong with the pages of a table, if any."""
    try:
        found = connection.scalar(sa.text(f'PRAGMA quick_check("{table}")'))
    except sa.exc.DatabaseError as error:
        if getattr(error.orig, "sqlite_errorcode", 0) & 0xFF != sqlite3.SQLITE_CORRUPT:
            raise
        found = error.orig
    lines = [line for line in str(found).splitlines() if not line.startswith("***")]
    return "" if found == "ok" else lines[0]
