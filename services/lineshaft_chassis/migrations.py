"""The tables of a service, and bringing an older database up to them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import sqlalchemy as sa

from lineshaft import ConflictError

if TYPE_CHECKING:
    from alembic.operations import Operations

#: A 64-bit key that the database counts. SQLite counts only a column of the type INTEGER.
SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")

_versions = sa.Table(
    "schema_versions",
    sa.MetaData(),
    sa.Column("service", sa.Text, primary_key=True),
    sa.Column("version", sa.Integer, nullable=False),
)


@dataclass(frozen=True)
class Schema:
    service: str
    #: The tables as they are now. A new database is made from these.
    tables: sa.MetaData
    #: The first leads from version 1 to version 2, and so on.
    upgrades: Sequence[Callable[["Operations"], None]] = ()


def version(connection: sa.Connection, schema: Schema, place: str) -> int | None:
    """The version of a database, unless it is new. Refuses one that is too new."""
    newest = len(schema.upgrades) + 1
    query = sa.select(_versions.c.version).where(_versions.c.service == schema.service)
    found: int | None = connection.scalar(query)
    if found is not None and found > newest:
        raise ConflictError(
            f"{place} was written by a newer Lineshaft (format {found}; this one knows "
            f"{newest}). It is untouched. Install the newer version."
        )
    return found


def migrate(connection: sa.Connection, schema: Schema, place: str) -> None:
    """Runs in one transaction, so a crash leaves the old version whole."""
    newest = len(schema.upgrades) + 1
    own = _versions.c.service == schema.service
    _versions.create(connection, checkfirst=True)
    found = version(connection, schema, place)
    if found is None:
        schema.tables.create_all(connection)
        connection.execute(_versions.insert().values(service=schema.service, version=newest))
    elif found < newest:
        from alembic.migration import MigrationContext
        from alembic.operations import Operations

        operations = Operations(MigrationContext.configure(connection))
        for upgrade in schema.upgrades[found - 1 :]:
            upgrade(operations)
        connection.execute(_versions.update().where(own).values(version=newest))
