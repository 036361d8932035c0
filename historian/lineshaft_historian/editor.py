"""Removing a range of time from the chunks of some series."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING

import sqlalchemy as sa

from lineshaft_chassis.database import Transaction
from lineshaft_historian import chunks, sealing
from lineshaft_historian.chunks import GROUP, Chunk, Rewrite
from lineshaft_historian.reader import Reader
from lineshaft_historian.rows import Rows

if TYPE_CHECKING:
    from lineshaft_historian.store import Store

#: The chunks that `erase_in_steps` removes in one transaction.
_CHUNKS_AT_ONCE = 200


class Editor:
    """Made by `Store.editing`, which keeps other rewrites out."""

    def __init__(self, store: "Store", ids: Sequence[int], start: int, end: int) -> None:
        self._store, self._ids, self._start, self._end = store, ids, start, end
        #: Within the range, it reads just what `erase` removes.
        self.reader = Reader(store.database, Rows.join([]), store.ids)

    async def prepare(self) -> None:
        """Leaves nothing of the range in shared chunks."""
        groups: dict[int, list[int]] = {}
        for id in self._ids:
            groups.setdefault(id // GROUP, []).append(id)
        waiting = iter(groups.items())
        while rewrite := await self._store.database.read(partial(self._share_out, waiting)):
            await self._store.rewrite(rewrite)

    async def erase(self, also: Callable[[Transaction], object] = lambda tx: None) -> None:
        """In one transaction, together with `also`."""
        await self._store.rewrite(await self._store.database.read(partial(self._plan, None)), also)

    async def erase_in_steps(self) -> None:
        plan = partial(self._plan, _CHUNKS_AT_ONCE)
        while (rewrite := await self._store.database.read(plan)).old:
            await self._store.rewrite(rewrite)

    def _share_out(
        self, groups: Iterator[tuple[int, list[int]]], connection: sa.Connection
    ) -> Rewrite | None:
        for group, ids in groups:
            shared = chunks.of_group(connection, group)
            if any(c.meets(self._start, self._end) and any(map(c.holds, ids)) for c in shared):
                sealing.share_out(shared, [], connection, rewrite := Rewrite())
                return rewrite
        return None

    def _plan(self, most: int | None, connection: sa.Connection) -> Rewrite:
        rewrite = Rewrite()
        for id in self._ids:
            room = None if most is None else max(most - len(rewrite.old), 0)
            with closing(chunks.of_series(connection, id, self._start, self._end)) as found:
                within = list(islice(found, room))
            for chunk in within:
                self._remove(chunk, rewrite, connection)
        return rewrite

    def _remove(self, chunk: Chunk, rewrite: Rewrite, connection: sa.Connection) -> None:
        if self._start <= chunk.first and chunk.last < self._end:
            rewrite.old.append(chunk)
            if len(chunks.fetch(connection, list(chunk.blobs))) < chunk.pieces:
                rewrite.damaged.append(chunk)
            return
        rows = rewrite.take(connection, [chunk])
        rewrite.add(rows.between(chunk.first, self._start))
        rewrite.add(rows.between(self._end, chunk.last + 1))
