"""Chunks: finding them, reading them whole or damaged, and replacing them.

A chunk of a series holds one series, and never overlaps another of its kind. A shared chunk holds
the newest samples of a group of series, until they have enough to fill chunks of their own. So the
cost of a seal grows with the samples, and hardly with the number of series. Where two chunks hold
the same path and time, a shared one wins over one of a series, and a later over an earlier.
"""

import sqlite3
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from lineshaft import _status
from lineshaft._samples import FLOAT, blank, runs
from lineshaft_chassis.database import Transaction
from lineshaft_historian import codec, schema
from lineshaft_historian.rows import ROW_BYTES, Rows

#: Decoded: 65,536 numbers.
MAX_SIZE = 65_536 * ROW_BYTES
#: The series with consecutive ids that share chunks. `members` has a bit for each.
GROUP = 64
_KEYS_AT_ONCE = 10_000
#: SQLite keeps up to 489 bytes of a long row in a page of the table, and fills pages of 4,092
#: bytes with the rest. A row of another length leaves up to a page there, and half a page empty.
_KEPT, _OVERFLOW, _PIECE = 480, 4092, 800

_own, _shared, _blobs = schema.chunks.c, schema.shared_chunks.c, schema.blobs.c
_of_series = _own.series == sa.bindparam("series")
_start, _end = (sa.bindparam(name, type_=sa.BigInteger) for name in ("start", "end"))
_at_start = sa.select(sa.func.max(_own.first)).where(_of_series, _own.first <= _start)
#: The columns that give the first fields of a Chunk.
SUMMARY = ("blob", "pieces", "first", "last", "count", "size")
_OWN = sa.select(*_own[SUMMARY]).where(_of_series)
_WITHIN = _OWN.where(
    _own.first >= sa.func.coalesce(_at_start.scalar_subquery(), _start),
    _own.first < _end,
    _own.last >= _start,
)
_ORDERS = {False: _WITHIN.order_by(_own.first), True: _WITHIN.order_by(_own.first.desc())}
_SHARED = (
    sa.select(*_shared[SUMMARY], _shared.members)
    .where(_shared.group == sa.bindparam("group"))
    .order_by(_shared.blob)
)
_DATA = schema.blobs.select().where(_blobs.id.in_(sa.bindparam("ids", expanding=True)))
_DELETE_BLOB = schema.blobs.delete().where(_blobs.id == sa.bindparam("key"))
_DELETE_OWN = schema.chunks.delete().where(
    _own.series == sa.bindparam("owner"), _own.first == sa.bindparam("key")
)
_DELETE_SHARED = schema.shared_chunks.delete().where(
    _shared.group == sa.bindparam("owner"), _shared.blob == sa.bindparam("key")
)


class Chunk(NamedTuple):
    blob: int
    pieces: int
    first: int
    last: int
    samples: int
    #: The bytes that it takes once decoded.
    size: int
    #: The id of its series, or of the first series of its group.
    owner: int
    #: Only in a shared chunk: a bit for each series that it holds.
    members: int = 0

    def holds(self, series: int) -> bool:
        return bool((self.members or 1) >> (series - self.owner) & 1)

    def meets(self, start: int, end: int) -> bool:
        return self.first < end and self.last >= start

    @property
    def blobs(self) -> range:
        return range(self.blob, self.blob + self.pieces)

    @property
    def series(self) -> list[int]:
        return list(filter(self.holds, range(self.owner, self.owner + GROUP)))

    def stand_in(self) -> Rows:
        """For a damaged chunk: a bad sample at each end, for the intervals that it reaches into."""
        series, ends = self.series, np.unique([self.first, self.last])
        count = len(times := np.tile(ends, len(series)))
        status = np.full(count, _status.BAD_DATA_LOST, np.uint32)
        return Rows.of(np.repeat(series, len(ends)), FLOAT, times, blank(FLOAT, count), status)


def of_series(
    connection: sa.Connection, series: int, start: int, end: int, backward: bool = False
) -> Generator[Chunk, None, None]:
    """Those of its own chunks that meet a range. Close the iterator where it is left early."""
    bounds = {"series": series, "start": start, "end": end}
    with connection.execute(_ORDERS[backward], bounds) as found:
        for summary in found:
            yield Chunk._make((*summary, series, 0))


def of_group(connection: sa.Connection, group: int) -> list[Chunk]:
    """Its shared chunks, oldest first."""
    return [
        Chunk._make((*summary, group * GROUP, members % 2**GROUP))
        for *summary, members in connection.execute(_SHARED, {"group": group})
    ]


def lasts(connection: sa.Connection, ids: list[int]) -> dict[int, int]:
    """Where the own chunks end, of those series that have any."""
    id = schema.series.c.id
    last = sa.select(_own.last).where(_own.series == id).order_by(_own.first.desc()).limit(1)
    found = connection.execute(sa.select(id, last.scalar_subquery()).where(id.in_(ids)))
    return {series: time for series, time in found if time is not None}


def firsts(connection: sa.Connection, count: int) -> NDArray[np.int64]:
    """By id: where the first chunk of each series starts, or a time after all others."""
    found = np.full(count + GROUP, np.iinfo(np.int64).max)
    id = schema.series.c.id
    first = sa.select(sa.func.min(_own.first)).where(_own.series == id).scalar_subquery()
    for series, time in connection.execute(sa.select(id, first).where(id < count)):
        if time is not None:
            found[series] = time
    query = sa.select(_shared.group, _shared.members, sa.func.min(_shared.first))
    for group, members, time in connection.execute(query.group_by(_shared.group, _shared.members)):
        held = found[group * GROUP :][:GROUP]
        np.minimum(held, time, out=held, where=(members >> np.arange(len(held)) & 1).astype(bool))
    return found


def read(connection: sa.Connection, chunks: Sequence[Chunk], damaged: list[Chunk]) -> Rows:
    """The rows of one after the other. A damaged one gives its stand-in, and joins `damaged`."""
    found, data = [], fetch(connection, [key for chunk in chunks for key in chunk.blobs])
    # Decoded in place, since joining them would take as long as decoding them.
    room, used = np.empty((2, sum(chunk.samples for chunk in chunks)), np.int64), 0
    sound = True
    for chunk in chunks:
        try:
            whole = b"".join(data.get(key, b"") for key in chunk.blobs)
            rows = codec.decode(whole, room[:, used : used + chunk.samples])
            if not 0 <= int(rows.series[0]) - chunk.owner < GROUP:
                raise codec.DamagedError
        except codec.DamagedError:
            rows, sound = chunk.stand_in(), False
            damaged.append(chunk)
        found.append(rows)
        used += chunk.samples
    return Rows.join(found, room if sound else None)


def fetch(connection: sa.Connection, keys: Sequence[int], query: Any = _DATA) -> dict[int, bytes]:
    """Leaves out the rows that lie on a damaged page of the database."""
    try:
        return {
            key: data if isinstance(data, bytes) else b""
            for at in range(0, len(keys), _KEYS_AT_ONCE)
            for key, data in connection.execute(query, {"ids": keys[at : at + _KEYS_AT_ONCE]}).all()
        }
    except sa.exc.DatabaseError as error:
        if getattr(error.orig, "sqlite_errorcode", 0) & 0xFF != sqlite3.SQLITE_CORRUPT:
            raise
    singly = [fetch(connection, [key], query) for key in keys if len(keys) > 1]
    return {key: data for found in singly for key, data in found.items()}


def cut(rows: Rows, limit: int) -> Iterator[Rows]:
    """In pieces of about this size."""
    if rows.size <= limit:
        yield from [rows] * bool(len(rows))
        return
    sizes = np.full(len(rows), ROW_BYTES)
    if rows.texts is not None:
        sizes += np.fromiter(map(len, rows.texts), np.int64, len(rows))
    yield from (rows[piece] for piece in runs((np.cumsum(sizes) - 1) // limit))


@dataclass
class Rewrite:
    """Chunks to replace in one transaction."""

    old: list[Chunk] = field(default_factory=list)
    new: list[tuple[Chunk, bytes]] = field(default_factory=list)
    damaged: list[Chunk] = field(default_factory=list)
    #: The decoded bytes that have been worked on.
    effort: int = 0

    def take(self, connection: sa.Connection, chunks: Sequence[Chunk]) -> Rows:
        """Removes chunks, and gives their rows."""
        self.old += chunks
        self.effort += sum(chunk.size for chunk in chunks)
        return read(connection, chunks, self.damaged)

    def add(self, rows: Rows) -> None:
        """Settled rows of one series."""
        for piece in cut(rows, MAX_SIZE):
            self._add(piece, int(piece.series[0]))

    def add_shared(self, rows: Rows) -> None:
        """Settled rows of one group."""
        bits = np.bitwise_or.reduce(np.uint64(1) << (rows.series % GROUP).astype(np.uint64))
        self._add(rows, int(rows.series[0]) // GROUP * GROUP, int(bits))

    def _add(self, rows: Rows, owner: int, members: int = 0) -> None:
        first, last = int(rows.times.min()), int(rows.times.max())
        chunk = Chunk(0, 0, first, last, len(rows), rows.size, owner, members)
        self.new.append((chunk, codec.encode(rows)))
        self.effort += chunk.size

    def apply(self, tx: Transaction) -> None:
        # A damaged blob stays, since SQLite cannot delete what lies on a damaged page.
        freed = [{"key": key} for c in self.old if c not in self.damaged for key in c.blobs]
        own = [{"owner": c.owner, "key": c.first} for c in self.old if not c.members]
        shared = [{"owner": c.owner // GROUP, "key": c.blob} for c in self.old if c.members]
        steps: list[tuple[Any, list[dict[str, Any]]]] = [
            (_DELETE_BLOB, freed),
            (_DELETE_OWN, own),
            (_DELETE_SHARED, shared),
            *((table.insert(), rows) for table, rows in self._inserts(tx).items()),
        ]
        for statement, rows in steps:
            if rows:
                tx.execute(statement, rows)

    def _inserts(self, tx: Transaction) -> dict[sa.Table, list[dict[str, Any]]]:
        # No id is used twice, so readers may remember a blob by it.
        used = schema.facts.get(tx.connection, "blobs", 0)
        blobs: list[dict[str, Any]] = []
        own, shared = [], []
        for chunk, data in self.new:
            blob, pieces = used + len(blobs) + 1, _pieces(data)
            blobs += ({"id": id, "data": piece} for id, piece in enumerate(pieces, blob))
            row = dict(zip(SUMMARY, chunk._replace(blob=blob, pieces=len(pieces)), strict=False))
            if chunk.members:
                signed = chunk.members - (chunk.members >> 63 << 64)
                shared.append(row | {"group": chunk.owner // GROUP, "members": signed})
            else:
                own.append(row | {"series": chunk.owner})
        schema.facts.set(tx, "blobs", used + len(blobs))
        return {schema.blobs: blobs, schema.chunks: own, schema.shared_chunks: shared}


def _pieces(data: bytes) -> list[bytes]:
    """Cut so that they fill the database's pages."""
    pages = (len(data) - _KEPT) // _OVERFLOW
    first = _KEPT + pages * _OVERFLOW if pages > 0 else _PIECE
    return [data[:first], *(data[at : at + _PIECE] for at in range(first, len(data), _PIECE))]
