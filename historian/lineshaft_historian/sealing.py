"""Moving the rows of a head into chunks. Doing it twice does no harm, so a crash may cut it."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import closing

import numpy as np
import sqlalchemy as sa

from lineshaft import _times
from lineshaft._samples import runs
from lineshaft_historian import chunks
from lineshaft_historian.chunks import GROUP, Chunk, Rewrite
from lineshaft_historian.rows import ROW_BYTES, Rows, overlay

#: A group's series get chunks of their own once they have this much each, or up to half less.
OWN_SIZE = 8192 * ROW_BYTES
#: Shared chunks below this size are merged, once there are about `MANY` of them in a row.
SMALL_SHARED = 16_384 * ROW_BYTES
MANY = 12
#: One transaction takes about this many decoded bytes and groups, so that no sample waits long.
EFFORT = 8 << 20
GROUPS_AT_ONCE = 200
#: Sizes at least double from one small chunk to the one before it, so there are no more of them.
_SMALL_CHUNKS = 16


def by_group(rows: Rows) -> Iterator[Rows]:
    """The rows of each group, by series and otherwise in their order."""
    # numpy sorts 16-bit keys in linear time.
    keys = rows.series.astype(np.uint16) if rows.series.max(initial=0) < 2**16 else rows.series
    order = np.argsort(keys, kind="stable")
    return (rows[order[stretch]] for stretch in runs(keys[order] // GROUP))


def plan(groups: Iterator[Rows], connection: sa.Connection) -> Rewrite | None:
    """Takes the next few groups. None when there is none left."""
    rewrite, count = Rewrite(), 0
    for count, rows in enumerate(groups, 1):
        _plan_group(rows.settled(), connection, rewrite)
        if rewrite.effort >= EFFORT or count >= GROUPS_AT_ONCE:
            break
    return rewrite if count else None


def share_out(
    shared: Sequence[Chunk], newer: Sequence[Rows], connection: sa.Connection, rewrite: Rewrite
) -> None:
    """Moves all the shared chunks of a group, and newer rows, into the chunks of each series."""
    rows = Rows.join([rewrite.take(connection, shared), *newer]).settled()
    for stretch in runs(rows.series):
        _plan_series(rows[stretch], connection, rewrite)


def _plan_group(rows: Rows, connection: sa.Connection, rewrite: Rewrite) -> None:
    group = int(rows.series[0]) // GROUP
    shared = chunks.of_group(connection, group)
    members = int(np.count_nonzero(np.diff(rows.series))) + 1
    members = max([members, *(chunk.members.bit_count() for chunk in shared)])
    # Groups that fill at the same pace must not all fall due in the same seal.
    share = 1 - group * 0.618 % 1 / 2
    if rows.size + sum(chunk.size for chunk in shared) >= members * OWN_SIZE * share:
        share_out(shared, [rows], connection, rewrite)
        return
    small: deque[Chunk] = deque()
    while shared and shared[-1].size < SMALL_SHARED:
        small.appendleft(shared.pop())
    if len(small) >= MANY * share:
        rows = Rows.join([rewrite.take(connection, small), rows]).settled()
    rewrite.add_shared(rows)


def _plan_series(rows: Rows, connection: sa.Connection, rewrite: Rewrite) -> None:
    series, known, earlier = int(rows.series[0]), [], 0
    before = chunks.of_series(connection, series, _times.EARLIEST, int(rows.times[-1]) + 1, True)
    with closing(before):
        for chunk in before:
            known.append(chunk)
            if (earlier := earlier + (chunk.first <= rows.times[0])) >= _SMALL_CHUNKS:
                break
    known.reverse()
    # Each row goes with the last chunk that starts before it, so a late sample touches one chunk.
    owners = np.searchsorted([chunk.first for chunk in known], rows.times, "right") - 1
    free = 0
    for stretch in runs(owners):
        new, after = rows[stretch], int(owners[stretch.start]) + 1
        layers, size = [new], new.size
        for chunk in reversed(known[free:after]):
            if chunk.last >= new.times[0]:
                layers.insert(0, rewrite.take(connection, [chunk]))
            elif chunk.size > 2 * size or 2 * chunk.size > chunks.MAX_SIZE:
                break
            else:
                # A damaged chunk that is not in the way stays as it is, for `verify` to report.
                damaged: list[Chunk] = []
                found = chunks.read(connection, [chunk], damaged)
                if damaged:
                    break
                layers.insert(0, found)
                rewrite.old.append(chunk)
            size += chunk.size
        free = after
        rewrite.add(overlay(*layers))
