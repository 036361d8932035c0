"""Care of what retention leaves of a series: counting, erasing, checking and joining it.

A step cannot be split, so a range takes in the whole of each step that it meets.
"""

from collections.abc import AsyncIterator, Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from lineshaft import _times
from lineshaft_chassis.database import Database, Transaction
from lineshaft_historian import schema
from lineshaft_historian.reader import FOREVER
from lineshaft_historian.retention import blocks
from lineshaft_historian.retention.blocks import Block, Change, Horizon
from lineshaft_historian.retention.summary import Summary

#: The blocks, or the series, that one read or one transaction takes.
_AT_ONCE = 100


class Extent(NamedTuple):
    series: int
    #: The times of the first and the last sample that it stands for.
    first: int
    last: int
    #: 0 where all that is left is the value that is carried in.
    steps: int


def holders(connection: sa.Connection) -> set[int]:
    """The series that have roll-ups or a horizon."""
    query = sa.union(sa.select(schema.rollups.c.series), sa.select(schema.horizons.c.series))
    return set(connection.scalars(query))


async def extents(database: Database, ids: Sequence[int], start: int, end: int) -> list[Extent]:
    """What `erase` would remove, for each series that has any."""

    def work(some: Sequence[int], connection: sa.Connection) -> list[Extent]:
        found = []
        for id in some:
            if parts := list(_parts(connection, id, start, end)):
                _, firsts, lasts, steps = zip(*parts, strict=True)
                found.append(Extent(id, min(firsts), max(lasts), sum(steps)))
        return found

    return [each for some in _portions(ids) for each in await database.read(partial(work, some))]


async def erase(database: Database, ids: Sequence[int], start: int, end: int) -> None:
    """In short transactions. Call it inside `Store.editing`."""

    def plan(some: Sequence[int], connection: sa.Connection) -> Change:
        change = Change()
        for id in some:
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

    for some in _portions(ids):
        while (change := await database.read(partial(plan, some))).old or change.horizons:
            await database.write(change.apply)


async def damaged(database: Database) -> AsyncIterator[Extent]:
    """Checks every block and horizon, a few in each read."""
    c, horizons = schema.rollups.c, schema.horizons

    def check_blocks(after: Block | None, connection: sa.Connection) -> list[tuple[Block, bool]]:
        query = blocks.ALL.order_by(c.series, c.first).limit(_AT_ONCE)
        if after:
            query = query.where(sa.tuple_(c.series, c.first) > after[:2])
        found = map(Block._make, connection.execute(query).all())
        return [(block, blocks.read(connection, block) is not None) for block in found]

    def check_horizons(after: int, connection: sa.Connection) -> list[tuple[Horizon, bool]]:
        query = horizons.select().where(horizons.c.series > after).order_by(horizons.c.series)
        found = map(Horizon._make, connection.execute(query.limit(_AT_ONCE)))
        return [(horizon, horizon.carried() is not None) for horizon in found]

    block, series = None, -1
    while checked := await database.read(partial(check_blocks, block)):
        for block, sound in checked:
            if not sound:
                yield Extent(block.series, block.first, block.last, block.steps)
    while seen := await database.read(partial(check_horizons, series)):
        for (series, _, last, _), sound in seen:
            if not sound:
                yield Extent(series, last, last, 0)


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


def _parts(connection: sa.Connection, series: int, start: int, end: int) -> Iterator[Extent]:
    if (horizon := blocks.horizon(connection, series)) and start <= horizon.last < end:
        yield Extent(series, horizon.last, horizon.last, 0)
    for block in list(blocks.within(connection, series, start, end)):
        whole = start <= block.first and block.last < end
        if whole or (summary := blocks.read(connection, block)) is None:
            yield Extent(series, block.first, block.last, block.steps)
        elif part := summary[summary.meeting(start, end)]:
            yield Extent(series, int(part.firsts[0]), int(part.lasts[-1]), len(part))


def _portions(ids: Sequence[int]) -> Iterable[Sequence[int]]:
    return (ids[index : index + _AT_ONCE] for index in range(0, len(ids), _AT_ONCE))
