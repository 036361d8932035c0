"""Moving the rows of a head into chunks."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sqlalchemy as sa

from lineshaft._samples import runs
from lineshaft_chassis.database import Transaction
from lineshaft_historian import chunks, schema
from lineshaft_historian.rows import Rows, overlay

#: One transaction takes this many series, so that new samples never wait long behind it.
SERIES_AT_ONCE = 200
#: Sizes at least double from one small chunk to the one before it, so there are no more of them.
_SMALL_CHUNKS = 16

_c = schema.chunks.c
_SUMMARIES = (
    sa.select(_c.id, _c.first, _c.last, _c.size)
    .where(_c.series == sa.bindparam("series"), _c.first <= sa.bindparam("until"))
    .order_by(_c.first.desc())
)
_DATA = sa.select(_c.data).where(_c.id == sa.bindparam("chunk"))
_DELETE = schema.chunks.delete().where(_c.id == sa.bindparam("chunk"))


@dataclass
class Rewrite:
    """Applying it twice does no harm, which is why a crash may cut a seal anywhere."""

    old: list[dict[str, int]] = field(default_factory=list)
    new: list[dict[str, Any]] = field(default_factory=list)

    def apply(self, tx: Transaction) -> None:
        if self.old:
            tx.execute(_DELETE, self.old)
        if self.new:
            tx.execute(schema.chunks.insert(), self.new)


def portions(settled: Rows) -> Iterator[Rows]:
    stretches = list(runs(settled.series))
    for index in range(0, len(stretches), SERIES_AT_ONCE):
        group = stretches[index : index + SERIES_AT_ONCE]
        yield settled[group[0].start : group[-1].stop]


def plan(settled: Rows, connection: sa.Connection) -> Rewrite:
    rewrite = Rewrite()
    for stretch in runs(settled.series):
        _plan_series(settled[stretch], connection, rewrite)
    return rewrite


def _plan_series(rows: Rows, connection: sa.Connection, rewrite: Rewrite) -> None:
    series, summaries, earlier = int(rows.series[0]), [], 0
    with connection.execute(_SUMMARIES, {"series": series, "until": int(rows.times[-1])}) as found:
        for summary in found:
            summaries.append(summary)
            if (earlier := earlier + (summary.first <= rows.times[0])) >= _SMALL_CHUNKS:
                break
    summaries.reverse()
    # Each row goes with the last chunk that starts before it, so a late sample touches one chunk.
    owners = np.searchsorted([summary.first for summary in summaries], rows.times, "right") - 1
    free = 0
    for stretch in runs(owners):
        new, index = rows[stretch], int(owners[stretch.start])
        layers, size, after = [new], new.size, index + 1
        while index >= free:
            chunk = summaries[index]
            overlaps = chunk.last >= new.times[0]
            if not overlaps and (chunk.size > 2 * size or 2 * chunk.size > chunks.MAX_SIZE):
                break
            layers.insert(0, chunks.decode(series, connection.scalar(_DATA, {"chunk": chunk.id})))
            rewrite.old.append({"chunk": chunk.id})
            size, index = size + chunk.size, index - 1
        free = after
        for piece in chunks.cut(overlay(*layers)):
            first, last = piece.times[[0, -1]].tolist()
            summary_ = {"first": first, "last": last, "count": len(piece), "size": piece.size}
            rewrite.new.append({"series": series, "data": chunks.encode(piece), **summary_})
