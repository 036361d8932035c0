"""Following a renamed device: its series change their paths, and its events are read anew."""

from collections.abc import AsyncIterator, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import sqlalchemy as sa

from lineshaft import _times
from lineshaft import v1 as pb
from lineshaft_chassis import moves
from lineshaft_chassis.database import Transaction
from lineshaft_chassis.moves import Move
from lineshaft_historian import schema
from lineshaft_historian.head import Batch
from lineshaft_historian.reader import FOREVER, Reader

#: Copied rows are written in portions of about this size.
_COPY_BYTES = 1 << 20
_SET_PATH = schema.series.update().where(schema.series.c.id == sa.bindparam("series"))
_COUNT = sa.select(sa.func.sum(schema.chunks.c["count"])).where(
    schema.chunks.c.series == sa.bindparam("series")
)


@dataclass
class Plan:
    """Where both paths have a series, the shorter one is copied into the longer."""

    #: The series that lose their paths, by those paths.
    old: dict[str, int] = field(default_factory=dict)
    new: dict[str, int] = field(default_factory=dict)
    #: The series to copy, and where to.
    copies: dict[int, int] = field(default_factory=dict)

    @classmethod
    def of(cls, move: Move, ids: Mapping[str, int], connection: sa.Connection) -> Self:
        plan, path = cls(), schema.series.c.path
        below = sa.select(path).where((path == move.old) | moves.beneath(path, move.old))
        plan.old = {old: ids[old] for old in connection.scalars(below) if move.apply(old)}
        for old, id in plan.old.items():
            new = move.apply(old) or old
            if new in ids and new not in plan.old:
                shorter, id = sorted(
                    (ids[new], id), key=lambda i: connection.scalar(_COUNT, {"series": i}) or 0
                )
                plan.copies[shorter] = id
            plan.new[new] = id
        return plan

    async def copied(self, reader: Reader) -> AsyncIterator[Batch]:
        """Storing these twice does no harm, which is why a crash may cut a join anywhere."""
        batch, size = Batch(), 0
        for source, target in self.copies.items():
            async for rows in reader.pages(source, _times.EARLIEST, FOREVER):
                for block in rows.blocks(""):
                    batch.add(block.pack(), lambda _, id=target: np.array([id]))  # type: ignore[misc]
                if (size := size + rows.size) >= _COPY_BYTES:
                    yield batch
                    batch, size = Batch(), 0
        if batch.rows:
            yield batch

    def apply(self, tx: Transaction) -> None:
        if self.new:
            unname(tx, {*self.new.values(), *self.copies})
            tx.execute(_SET_PATH, [{"series": id, "path": path} for path, id in self.new.items()])


def unname(tx: Transaction, ids: Collection[int]) -> None:
    if ids:
        tx.execute(_SET_PATH, [{"series": id, "path": None} for id in ids])


def sweep(tx: Transaction) -> None:
    """Frees the chunks of series without a path. Only at a start is no query reading them."""
    chunks = schema.chunks
    gone = chunks.c.series.in_(sa.select(schema.series.c.id).where(schema.series.c.path.is_(None)))
    id = (blobs := schema.blobs.alias()).c.id
    held = chunks.join(blobs, (id >= chunks.c.blob) & (id < chunks.c.blob + chunks.c.pieces))
    freed = sa.select(id).select_from(held).where(gone)
    tx.execute(schema.blobs.delete().where(schema.blobs.c.id.in_(freed)))
    tx.execute(chunks.delete().where(gone))


class Sources:
    """The present path of each event's source. The archive itself is never rewritten."""

    def __init__(self, renames: Sequence[tuple[int, bytes]]) -> None:
        #: The number of each rename's event, in order.
        self._by_old: dict[str, list[tuple[int, Move]]] = {}
        for number, body in renames:
            move = Move.of(pb.Event.FromString(body))
            self._by_old.setdefault(move.old, []).append((number, move))

    def present(self, source: str, number: int) -> str:
        while self._by_old and (
            later := [
                (at, moved)
                for above in moves.lineage(source)
                for at, move in self._by_old.get(above, ())
                if at > number and (moved := move.apply(source))
            ]
        ):
            number, source = min(later)
        return source
