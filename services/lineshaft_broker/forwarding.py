"""Sending on what still arrives under the old path of a renamed device."""

import json
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import sqlalchemy as sa

from lineshaft import _paths, _times
from lineshaft import v1 as pb
from lineshaft._samples import Block
from lineshaft_broker.schema import forwards
from lineshaft_chassis import moves
from lineshaft_chassis.database import Transaction
from lineshaft_chassis.moves import Move

#: Of the paths that are out of use, this many are remembered: the latest.
MAX_VACATED = 10_000
_c = forwards.c


@dataclass(frozen=True, slots=True)
class Forward:
    move: Move
    #: The last time that belongs to the renamed device. None while its host uses the old path.
    until: int | None


def note(event: pb.Event, producer: str, tx: Transaction) -> None:
    if event.type == moves.RENAMED:
        move = Move.of(event)
        # Nothing is forwarded twice, since a path on the way may have a new owner.
        tx.execute(forwards.update().where(_c.new == move.old).values(new=move.new))
        tx.execute(forwards.delete().where(_c.old == _c.new, _c.until.is_(None)))
        row = {"old": move.old, "new": move.new, "below": json.dumps(move.below)}
        tx.execute(forwards.insert(), row | {"producer": producer})
    elif event.type == moves.VACATED:
        data = json.loads(event.data_json)
        still_open = _c.old == data["path"], _c.until.is_(None)
        tx.execute(forwards.update().where(*still_open).values(until=data["until"]))
        closed = sa.select(_c.number).where(_c.until.is_not(None)).order_by(_c.until.desc())
        tx.execute(forwards.delete().where(_c.number.in_(closed.offset(MAX_VACATED))))


class Forwarding:
    """The forwards as they stand at one place in the log."""

    def __init__(self, connection: sa.Connection) -> None:
        self._by_old: dict[str, list[Forward]] = {}
        self._registries: set[str] = set()
        for row in connection.execute(forwards.select().order_by(_c.number)):
            move = Move(row.old, row.new, json.loads(row.below))
            self._by_old.setdefault(row.old, []).append(Forward(move, row.until))
            self._registries |= {row.producer} - {""}
        self._routes = lru_cache(1 << 17)(self._find_routes)

    def concerns(self, batch: pb.Batch) -> bool:
        """The registry always uses the present names."""
        return bool(self._by_old) and batch.producer not in self._registries

    def source(self, event: pb.Event) -> str:
        routes = self._routes(event.source, False)
        return next((path for until, path in routes if event.time <= until), event.source)

    def blocks(self, block: Block, backfill: bool) -> list[Block]:
        """The block itself where nothing in it is forwarded."""
        routes = [self._routes(path, backfill) for path in block.paths]
        if not any(routes):
            return [block]
        found, left = [], np.ones(len(block), bool)
        for turn in range(max(map(len, routes)) + 1):
            steps = [
                each[turn] if turn < len(each) else (_times.LATEST, path)
                for each, path in zip(routes, block.paths, strict=True)
            ]
            limits, paths = zip(*steps, strict=True)
            if (rows := left & (block.times <= np.array(limits)[block.series])).any():
                found.append(replace(block, paths=list(paths)).take(rows))
                left &= ~rows
        return found

    def _find_routes(self, path: str, backfill: bool) -> list[tuple[int, str]]:
        """Where a path leads, each up to a time. An import under a vacated path is meant for it."""
        path = _paths.path(path)
        return [
            (_times.LATEST if forward.until is None else forward.until, moved)
            for above in moves.lineage(path)
            for forward in self._by_old.get(above, ())
            if (moved := forward.move.apply(path)) and (forward.until is None or not backfill)
        ]
