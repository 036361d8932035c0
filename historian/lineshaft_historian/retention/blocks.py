"""The rows of the tables `rollups` and `horizons`: finding, reading and replacing them."""

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from lineshaft import _status
from lineshaft._samples import FLOAT, blank
from lineshaft_chassis.database import Transaction
from lineshaft_historian import chunks, codec, schema
from lineshaft_historian.retention.summary import Summary, encode_rows, of_series
from lineshaft_historian.rows import ROW_BYTES, Rows

#: The kept samples of one block, decoded. That is about a thousand steps.
MAX_SIZE = 4096 * ROW_BYTES

_c, _h = schema.rollups.c, schema.horizons.c
_of_series = _c.series == sa.bindparam("series")
_start, _end = (sa.bindparam(name, type_=sa.BigInteger) for name in ("start", "end"))
_at_start = sa.select(sa.func.max(_c.first)).where(_of_series, _c.first <= _start)
ALL = sa.select(_c.series, _c.first, _c.last, _c.every, _c.steps, _c.size, _c.blob)
_WITHIN = ALL.where(
    _of_series,
    _c.first >= sa.func.coalesce(_at_start.scalar_subquery(), _start),
    _c.first < _end,
    _c.last >= _start,
)
_ORDERS = {False: _WITHIN.order_by(_c.first), True: _WITHIN.order_by(_c.first.desc())}
_HORIZON = schema.horizons.select().where(_h.series == sa.bindparam("series"))
_DELETE_BLOB = schema.blobs.delete().where(schema.blobs.c.id == sa.bindparam("key"))
_DELETE_HORIZON = schema.horizons.delete().where(_h.series == sa.bindparam("owner"))
_DELETE = schema.rollups.delete().where(
    _c.series == sa.bindparam("owner"), _c.first == sa.bindparam("key")
)


class Block(NamedTuple):
    """Some spans of one series. Its blocks never overlap in time."""

    series: int
    first: int
    last: int
    every: int
    steps: int
    size: int
    blob: int


class Horizon(NamedTuple):
    """From the first to the last sample of a series that went without leaving a roll-up."""

    series: int
    first: int
    last: int
    #: The last few of those samples, whose value is carried into later time.
    data: bytes

    @classmethod
    def of(cls, series: int, first: int, carried: Rows) -> "Horizon":
        return cls(series, first, int(carried.times[-1]), encode_rows(carried))

    def carried(self) -> Rows | None:
        """None where they are damaged."""
        try:
            return of_series(codec.decode(self.data), self.series)
        except codec.DamagedError:
            return None


def mark(series: int, time: int, status: int = _status.BAD_DATA_LOST) -> Rows:
    """A bad sample, past which no value is carried."""
    return Rows.of(series, FLOAT, np.array([time]), blank(FLOAT, 1), np.array([status], np.uint32))


def within(
    connection: sa.Connection, series: int, start: int, end: int, backward: bool = False
) -> Generator[Block, None, None]:
    """The blocks that meet a range. Close the iterator where it is left early."""
    bounds = {"series": series, "start": start, "end": end}
    with connection.execute(_ORDERS[backward], bounds) as found:
        yield from map(Block._make, found)


def nearest(
    connection: sa.Connection, series: int, start: int, end: int, backward: bool = False
) -> Block | None:
    with closing(within(connection, series, start, end, backward)) as found:
        return next(found, None)


def oldest(connection: sa.Connection) -> dict[int, int]:
    """Where the first block of each series starts."""
    id = schema.series.c.id
    first = sa.select(sa.func.min(_c.first)).where(_c.series == id).scalar_subquery()
    found = connection.execute(sa.select(id, first))
    return {series: time for series, time in found if time is not None}


def horizon(connection: sa.Connection, series: int) -> Horizon | None:
    row = connection.execute(_HORIZON, {"series": series}).first()
    return Horizon._make(row) if row else None


def read(connection: sa.Connection, block: Block) -> Summary | None:
    """None where it is damaged."""
    try:
        data = chunks.fetch(connection, [block.blob]).get(block.blob)
        summary = Summary.decode(data, block.series)
    except codec.DamagedError:
        return None
    return summary if (len(summary), summary.firsts[0]) == (block.steps, block.first) else None


@dataclass
class Change:
    """Blocks and horizons to replace in one transaction."""

    old: list[Block] = field(default_factory=list)
    new: list[tuple[Block, bytes]] = field(default_factory=list)
    damaged: list[Block] = field(default_factory=list)
    #: By series. None removes one.
    horizons: dict[int, Horizon | None] = field(default_factory=dict)

    def take(self, connection: sa.Connection, block: Block) -> Summary:
        """Removes a block, and gives its spans. A damaged one gives a bad sample."""
        self.old.append(block)
        if (summary := read(connection, block)) is None:
            self.damaged.append(block)
        return summary or Summary.of_rows(mark(block.series, block.first))

    def add(self, series: int, every: int, summary: Summary) -> None:
        for piece in summary.cut(MAX_SIZE):
            first, last = int(piece.firsts[0]), int(piece.lasts[-1])
            block = Block(series, first, last, every, len(piece), piece.kept.size, 0)
            self.new.append((block, piece.encode()))

    def apply(self, tx: Transaction) -> None:
        used = schema.facts.get(tx.connection, "blobs", 0)
        schema.facts.set(tx, "blobs", used + len(self.new))
        new = list(enumerate(self.new, used + 1))
        steps: list[tuple[Any, Sequence[dict[str, Any]]]] = [
            # As with chunks, a damaged blob stays.
            (_DELETE_BLOB, [{"key": b.blob} for b in self.old if b not in self.damaged]),
            (_DELETE, [{"owner": b.series, "key": b.first} for b in self.old]),
            (_DELETE_HORIZON, [{"owner": series} for series in self.horizons]),
            (schema.blobs.insert(), [{"id": id, "data": data} for id, (_, data) in new]),
            (schema.rollups.insert(), [b._replace(blob=id)._asdict() for id, (b, _) in new]),
            (schema.horizons.insert(), [h._asdict() for h in self.horizons.values() if h]),
        ]
        for statement, rows in steps:
            if rows:
                tx.execute(statement, rows)
