"""Care of what retention leaves of a series: counting, erasing and joining it.

A step cannot be split, so a range takes in the whole of each step that it meets.
"""

from collections.abc import Collection, Iterator
from contextlib import closing
from itertools import islice
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from lineshaft import _times
from lineshaft_chassis.database import Database, Transaction
from lineshaft_historian import schema
from lineshaft_historian.reader import FOREVER
from lineshaft_historian.retention import blocks
from lineshaft_historian.retention.blocks import Change
from lineshaft_historian.retention.summary import Summary

#: The blocks that one transaction erases.
_AT_ONCE = 100


class Extent(NamedTuple):
    #: The times of the first and the last sample that it stands for.
    first: int
    last: int
    #: 0 where all that is left is the value that is carried in.
    steps: int


def holders(connection: sa.Connection) -> set[int]:
    """The series that have roll-ups or a horizon."""
    query = sa.union(sa.select(schema.rollups.c.series), sa.select(schema.horizons.c.series))
    return set(connection.scalars(query))


def extents(series: int, start: int, end: int, connection: sa.Connection) -> Iterator[Extent]:
    """What `erase` would remove."""
    if (horizon := blocks.horizon(connection, series)) and start <= horizon.last < end:
        yield Extent(horizon.last, horizon.last, 0)
    for block in list(blocks.within(connection, series, start, end)):
        whole = start <= block.first and block.last < end
        if whole or (summary := blocks.read(connection, block)) is None:
            yield Extent(block.first, block.last, block.steps)
        elif part := summary[summary.meeting(start, end)]:
            yield Extent(int(part.firsts[0]), int(part.lasts[-1]), len(part))


async def erase(database: Database, ids: Collection[int], start: int, end: int) -> None:
    """In short transactions. Call it inside `Store.editing`."""

    def plan(connection: sa.Connection) -> Change:
        change = Change()
        for id in ids:
            if (horizon := blocks.horizon(connection, id)) and start <= horizon.last < end:
                change.horizons[id] = None
            with closing(blocks.within(connection, id, start, end)) as found:
                meeting = list(islice(found, max(_AT_ONCE - len(change.old), 0)))
            for block in meeting:
                summary = change.take(connection, block)
                if block not in change.damaged:
                    # Apart, so that no block meets the range any more.
                    change.add(id, block.every, summary[summary.lasts < start])
                    change.add(id, block.every, summary[summary.firsts >= end])
        return change

    while (change := await database.read(plan)).old or change.horizons:
        await database.write(change.apply)


def join(tx: Transaction, source: int, target: int) -> None:
    """Gives one series the roll-ups of another. Where steps overlap, its own stay."""
    connection, c = tx.connection, schema.rollups.c
    for block in list(blocks.within(connection, source, _times.EARLIEST, FOREVER)):
        if not (others := list(blocks.within(connection, target, block.first, block.last + 1))):
            own = (c.series == source) & (c.first == block.first)
            tx.execute(schema.rollups.update().where(own).values(series=target))
            continue
        change = Change()
        new = change.take(connection, block)
        old = Summary.join([change.take(connection, other) for other in others])
        apart = old.lasts.searchsorted(new.firsts) == old.firsts.searchsorted(new.lasts, "right")
        every = max(each.every for each in [block, *others])
        change.add(target, every, Summary.join([old, new[np.flatnonzero(apart)]]))
        change.apply(tx)
    if both := [each for id in (source, target) if (each := blocks.horizon(connection, id))]:
        newer = max(both, key=lambda each: each.last)
        joined = newer._replace(series=target, first=min(each.first for each in both))
        Change(horizons={source: None, target: joined}).apply(tx)
