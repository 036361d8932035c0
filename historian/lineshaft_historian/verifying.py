"""Checking all that is stored, in steps that each hold the database only briefly."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

import sqlalchemy as sa

from lineshaft import v1 as pb
from lineshaft_chassis import inspecting
from lineshaft_historian import chunks, damage, schema
from lineshaft_historian.chunks import GROUP, Chunk
from lineshaft_historian.retention import blocks

Step = Callable[[sa.Connection], pb.VerifyHistoryResponse]

#: The decoded bytes and the chunks that one step reads.
_STEP_SIZE, _STEP_CHUNKS = 16 << 20, 500
_STEP_BLOCKS = 50
_KEYS = {schema.chunks: ("series", "first"), schema.shared_chunks: ("group", "blob")}


class Check:
    """Gives the steps. Run each before asking for the next."""

    def __init__(self) -> None:
        #: The key of the last row that was read. None once a table is done.
        self._after: tuple[int, int] | None = None

    def __iter__(self) -> Iterator[Step]:
        for table in schema.tables.sorted_tables:
            # What a blob holds is checked with its chunk, which can tell what the damage costs.
            if table is not schema.blobs:
                yield partial(_table, table.name)
        readers: dict[str, Step] = {table.name: partial(self._chunks, table) for table in _KEYS}
        readers |= {schema.rollups.name: self._rollups, schema.horizons.name: self._horizons}
        for name, read in (readers | {schema.head.name: self._head}).items():
            self._after = (-1, 0)
            while self._after is not None:
                yield partial(self._guarded, name, read)

    def _guarded(
        self, table: str, read: Step, connection: sa.Connection
    ) -> pb.VerifyHistoryResponse:
        try:
            return read(connection)
        except sa.exc.DatabaseError as error:
            if getattr(error.orig, "sqlite_errorcode", 0) & 0xFF != sqlite3.SQLITE_CORRUPT:
                raise
            self._after = None
            found = pb.Damage(part=f"table {table}", detail="the rest of it cannot be checked")
            return pb.VerifyHistoryResponse(damage=[found])

    def _chunks(self, table: sa.Table, connection: sa.Connection) -> pb.VerifyHistoryResponse:
        key, shared = [table.c[name] for name in _KEYS[table]], table is schema.shared_chunks
        query = table.select().where(sa.tuple_(*key) > self._after).order_by(*key)
        some: list[Chunk] = []
        size, self._after = 0, None
        with closing(connection.execute(query).mappings()) as rows:
            for row in rows:
                owner = row[key[0].name], row[key[1].name]
                holder = (owner[0] * GROUP, row["members"] % 2**GROUP) if shared else (owner[0], 0)
                some.append(Chunk._make((*(row[name] for name in chunks.SUMMARY), *holder)))
                if (size := size + row["size"]) >= _STEP_SIZE or len(some) >= _STEP_CHUNKS:
                    self._after = owner
                    break
        damaged: list[Chunk] = []
        chunks.read(connection, some, damaged)
        return pb.VerifyHistoryResponse(
            chunks=len(some),
            samples=sum(chunk.samples for chunk in some),
            damage=[_described(chunk, connection) for chunk in damaged],
        )

    def _rollups(self, connection: sa.Connection) -> pb.VerifyHistoryResponse:
        key = schema.rollups.c.series, schema.rollups.c.first
        query = blocks.ALL.where(sa.tuple_(*key) > self._after).order_by(*key).limit(_STEP_BLOCKS)
        some = list(map(blocks.Block._make, connection.execute(query)))
        self._after = some[-1][:2] if len(some) == _STEP_BLOCKS else None
        found = [
            pb.Damage(
                part="roll-up", paths=_paths([b.series], connection), first=b.first, last=b.last
            )
            for b in some
            if blocks.read(connection, b) is None
        ]
        return pb.VerifyHistoryResponse(chunks=len(some), damage=found)

    def _horizons(self, connection: sa.Connection) -> pb.VerifyHistoryResponse:
        assert self._after is not None
        column = schema.horizons.c.series
        query = schema.horizons.select().where(column > self._after[0]).order_by(column)
        some = list(map(blocks.Horizon._make, connection.execute(query.limit(_STEP_CHUNKS))))
        self._after = some[-1][:2] if len(some) == _STEP_CHUNKS else None
        found = [
            pb.Damage(part="last value", paths=_paths([id], connection), first=last, last=last)
            for id, _, last, _ in (each for each in some if each.carried() is None)
        ]
        return pb.VerifyHistoryResponse(damage=found)

    def _head(self, connection: sa.Connection) -> pb.VerifyHistoryResponse:
        assert self._after is not None
        column = schema.head.c.number
        query = sa.select(column).where(column > self._after[0]).order_by(column)
        numbers = connection.scalars(query.limit(_STEP_CHUNKS)).all()
        self._after = (numbers[-1], 0) if len(numbers) == _STEP_CHUNKS else None
        lost: list[int] = []
        samples = sum(len(damage.head_rows(connection, number, lost)) for number in numbers)
        found = [pb.Damage(part="unsealed batch") for _ in lost]
        return pb.VerifyHistoryResponse(samples=samples, damage=found)


def folder(place: Path) -> Iterator[pb.VerifyHistoryResponse]:
    """Without a server, and without a write: a data folder or a backup."""
    with inspecting.read_only(place, schema.SCHEMA) as read:
        yield from map(read, Check())


def _table(name: str, connection: sa.Connection) -> pb.VerifyHistoryResponse:
    flaw = inspecting.flaw(connection, name)
    found = [pb.Damage(part=f"table {name}", detail=flaw)] if flaw else []
    return pb.VerifyHistoryResponse(damage=found)


def _paths(ids: list[int], connection: sa.Connection) -> list[str]:
    series = schema.series.c
    query = sa.select(series.path).where(series.id.in_(ids), series.path.is_not(None))
    return sorted(connection.scalars(query))


def _described(chunk: Chunk, connection: sa.Connection) -> pb.Damage:
    return pb.Damage(
        part="chunk",
        paths=_paths(chunk.series, connection),
        first=chunk.first,
        last=chunk.last,
        samples=chunk.samples,
    )
