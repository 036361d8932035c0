"""One step of retention: a bounded portion of a few series, changed in one transaction."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from itertools import islice

import numpy as np
import sqlalchemy as sa

from lineshaft._times import EARLIEST
from lineshaft_chassis.database import Transaction
from lineshaft_historian import chunks
from lineshaft_historian.editor import Editor
from lineshaft_historian.reader import Reader
from lineshaft_historian.retention import audit, blocks, remains, thinning
from lineshaft_historian.retention.audit import Loss
from lineshaft_historian.retention.blocks import Change, Horizon
from lineshaft_historian.retention.summary import Summary
from lineshaft_historian.retention.thinning import Steps
from lineshaft_historian.rows import Rows, overlay
from lineshaft_historian.store import Store

#: The decoded bytes that one step rolls up. It drops more, since most chunks then go unread.
EFFORT, _DROPS_MORE = 4 * chunks.MAX_SIZE, 16
#: One step takes no more series than this, and of each no more blocks.
_SERIES, _BLOCKS = 16, 8
#: How far back the last usable value is looked for, behind bad samples.
_LOOK_BACK = 1024


@dataclass(frozen=True)
class Order:
    """What becomes of all that lies before `end`."""

    end: int
    #: Without these, the samples go and leave no roll-up.
    steps: Steps | None = None
    #: The roll-ups go too.
    expires: bool = False


async def step(store: Store, order: Order, series: Mapping[int, str]) -> list[int]:
    """Works on the first few of some series, given with their paths. Gives those that are done."""
    ids = list(islice(series, _SERIES))
    async with store.editing(ids, EARLIEST, order.end):
        if any(store.ids.get(series[id]) != id for id in ids):
            return []  # renamed while this waited
        ids, end = await store.database.read(partial(_portion, order, ids))
        editor = Editor(store, ids, EARLIEST, end)
        plan = _Plan(editor.reader, order, end)
        await store.database.read(partial(plan.make, {id: series[id] for id in ids}))

        def also(tx: Transaction) -> None:
            plan.change.apply(tx)
            audit.add(tx, plan.losses)
            for block in plan.change.damaged:
                store.announce(tx, audit.of_damage(block, series[block.series]))

        if plan.losses:
            store.thinned.update(ids)
            await editor.erase(also)
    return ids if end == order.end else []


def _portion(order: Order, ids: Sequence[int], connection: sa.Connection) -> tuple[list[int], int]:
    """As many whole series as fit into a step, or else the oldest part of the first."""
    room, taken = EFFORT * (1 if order.steps else _DROPS_MORE), list[int]()
    for id in ids:
        end, oldest = order.end, None
        with closing(chunks.of_series(connection, id, EARLIEST, end)) as found:
            for chunk in found:
                if room <= 0:
                    end = chunk.first
                    break
                oldest = chunk.first if oldest is None else oldest
                room -= max(chunk.size, chunks.MAX_SIZE // _DROPS_MORE)
        since = EARLIEST if order.expires else oldest if order.steps else None
        if since is not None:
            with closing(blocks.within(connection, id, since, end)) as met:
                end = min([end, *(block.first for block in islice(met, _BLOCKS, _BLOCKS + 1))])
        if end < order.end:
            return (taken, order.end) if taken else ([id], end)
        taken.append(id)
    return taken, order.end


@dataclass
class _Plan:
    reader: Reader
    order: Order
    end: int
    change: Change = field(default_factory=Change)
    losses: list[Loss] = field(default_factory=list)

    def make(self, series: Mapping[int, str], connection: sa.Connection) -> None:
        for id, path in series.items():
            if self.order.steps:
                self._roll_up(id, path, self.order.steps, connection)
            else:
                self._drop(id, path, connection)

    def _roll_up(self, id: int, path: str, steps: Steps, connection: sa.Connection) -> None:
        page = partial(self.reader.page, id, connection=connection)
        if not len(raw := Rows.join(list(remains.pages(page, EARLIEST, self.end)))):
            return
        first, last = raw.times[[0, -1]].tolist()
        met = list(blocks.within(connection, id, first, last + 1))
        parts = [self.change.take(connection, block) for block in met]
        parts = [part.without(remains.superseded(part, page)) for part in parts]
        old = Summary.join([*parts, *self._short_block(id, first, steps, connection)])
        if (late := old.covers(raw.times)).any():
            self.losses.append(Loss.of(audit.IGNORED, path, raw.times[late]))
        if len(new := raw[~late]):
            self.losses.append(Loss.of(audit.DROPPED, path, new.times, rolled_up=len(new)))
            # A span that hides nothing is as good as raw samples, and takes in late ones.
            open_ = (old.hidden == 0) & old.meeting(first, last + 1)
            rows, old = overlay(old[open_].kept, new), old[~open_]
            around = np.diff(old.firsts.searchsorted(rows.times)) != 0
            old = Summary.join([old, thinning.thin(rows, steps.changes(rows.times) | around)])
        self.change.add(id, max([steps.every, *(block.every for block in met)]), old)
        if (horizon := blocks.horizon(connection, id)) and horizon.last in raw.times:
            self.change.horizons[id] = None

    def _short_block(
        self, id: int, first: int, steps: Steps, connection: sa.Connection
    ) -> list[Summary]:
        """The block just before new spans, where it has room for them."""
        block = blocks.nearest(connection, id, EARLIEST, first + 1, backward=True)
        fits = block and block.every == steps.every and 2 * block.size < blocks.MAX_SIZE
        # A damaged block that is not in the way stays as it is, for `verify` to report.
        if block and fits and block.last < first and (found := blocks.read(connection, block)):
            self.change.old.append(block)
            return [found]
        return []

    def _drop(self, id: int, path: str, connection: sa.Connection) -> None:
        layers, firsts = [], []
        expired = blocks.within(connection, id, EARLIEST, self.end) if self.order.expires else ()
        for block in list(expired):
            summary = blocks.read(connection, block)
            if (summary.lasts[0] if summary else block.last) >= self.end:
                continue
            summary = self.change.take(connection, block)
            gone = summary[summary.lasts < self.end]
            self.change.add(id, block.every, summary[summary.lasts >= self.end])
            self.losses.append(Loss.of(audit.DROPPED, path, gone.kept.times, 0, steps=len(gone)))
            layers.append(gone.kept)
            firsts.append(block.first)
        if own := list(chunks.of_series(connection, id, EARLIEST, self.end)):
            count = sum(chunk.samples for chunk in own[:-1])
            count += len(tail := self.reader.page(id, own[-1].first, self.end, connection)[0])
            if len(tail) < _LOOK_BACK and len(own) > 1:
                tail = self.reader.tail(id, EARLIEST, self.end, _LOOK_BACK, connection)
            times = np.array([own[0].first, tail.times[-1]])
            self.losses.append(Loss.of(audit.DROPPED, path, times, count))
            layers.append(tail[-_LOOK_BACK:])
            firsts.append(own[0].first)
        if not layers:
            return
        if horizon := blocks.horizon(connection, id):
            layers.insert(0, horizon.carried() or blocks.mark(id, horizon.last))
            firsts.append(horizon.first)
        rows = overlay(*layers)
        self.change.horizons[id] = Horizon.of(id, min(firsts), rows[thinning.carried(rows)])
