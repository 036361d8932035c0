"""Checking what is published before it enters the log."""

import asyncio
import time
from collections import ChainMap
from collections.abc import Collection, MutableMapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
import sqlalchemy as sa

from lineshaft import DeniedError, FullError, InvalidError, _json, _paths, _samples, _status, _times
from lineshaft import v1 as pb
from lineshaft._access import Caller
from lineshaft._model import new_id
from lineshaft._samples import Block
from lineshaft_broker import forwarding
from lineshaft_broker.forwarding import Forwarding
from lineshaft_broker.log import Log, Submission
from lineshaft_broker.schema import series_types
from lineshaft_chassis import moves
from lineshaft_chassis.database import Database, Transaction
from lineshaft_chassis.moves import Move
from lineshaft_chassis.path_lists import PathLists

MAX_BATCH_BYTES = 8 << 20
MAX_BATCH_SAMPLES = 1 << 20
MAX_SERIES = 20_000_000
MAX_ID = 128
_FORGET = series_types.delete().where(series_types.c.path == sa.bindparam("name"))

Types = MutableMapping[str, pb.ValueType]


class Intake:
    """Holds the type of each series, so that a wrong value is refused while its sender listens."""

    def __init__(self, database: Database, log: Log) -> None:
        self._database, self._log = database, log
        self._types: dict[str, pb.ValueType] = {}
        self._lists = PathLists(self._common_type)
        self._changing = asyncio.Lock()
        #: A rename is on its way to the disk, and what follows it in the log must be forwarded.
        self._renaming = False

    async def open(self) -> Self:
        rows = await self._database.read(lambda c: c.execute(series_types.select()).all())
        self._types = {row.path: row.type for row in rows}
        self._forwarding = await self._database.read(Forwarding)
        return self

    async def admit(self, batches: Sequence[pb.Batch], caller: Caller) -> None:
        """Returns once they are in the log."""
        changed: Types = {}
        submissions = [self._check(batch, caller, changed) for batch in batches]
        if any(each.effects for each in submissions):
            await asyncio.shield(self._admit_alone(batches, caller))
            return
        if changed or self._renaming:
            async with self._changing:
                submissions = await self._settle(batches, caller)
        await self._log.append(submissions)

    async def forget(self, paths: Collection[str]) -> None:
        async with self._changing:
            await self._database.write(partial(self._forget, paths))

    async def _admit_alone(self, batches: Sequence[pb.Batch], caller: Caller) -> None:
        async with self._changing:
            self._renaming = True
            try:
                await self._log.append(await self._settle(batches, caller))
            finally:
                self._renaming = False

    async def _settle(self, batches: Sequence[pb.Batch], caller: Caller) -> list[Submission]:
        """Checks again, since another publisher may have made or renamed the series meanwhile."""
        changed: Types = {}
        submissions = [self._check(batch, caller, changed) for batch in batches]
        if changed:
            if len(self._types) + len(changed) > MAX_SERIES:
                raise FullError(f"a site holds at most {MAX_SERIES:,} series.")
            await self._database.write(partial(self._store, changed))
        return submissions

    def _follow(self, event: pb.Event, producer: str, tx: Transaction) -> None:
        forwarding.note(event, producer, tx)
        tx.after(partial(setattr, self, "_forwarding", Forwarding(tx.connection)))
        if event.type != moves.RENAMED:
            return
        move, column = Move.of(event), series_types.c.path

        def under(path: str) -> Types:
            rows = series_types.select().where((column == path) | moves.beneath(column, path))
            return {row.path: row.type for row in tx.execute(rows)}

        before, taken = under(move.old), under(move.new)
        if moved := {old: new for old in before if (new := move.apply(old))}:
            self._forget(moved, tx)
            self._store({new: before[old] for old, new in moved.items() if new not in taken}, tx)

    def _forget(self, paths: Collection[str], tx: Transaction) -> None:
        if paths:
            tx.execute(_FORGET, [{"name": path} for path in paths])
            tx.after(lambda: [self._types.pop(path, None) for path in paths])
            tx.after(self._lists.clear)

    def _store(self, changed: Types, tx: Transaction) -> None:
        if changed:
            tx.execute(_FORGET, [{"name": path} for path in changed])
            tx.execute(series_types.insert(), [{"path": p, "type": t} for p, t in changed.items()])
            tx.after(partial(self._types.update, changed))
            tx.after(self._lists.clear)

    def _common_type(self, paths: Sequence[str]) -> pb.ValueType | None:
        types = set(map(self._types.get, paths))
        return types.pop() if len(types) == 1 else None

    def _check(self, batch: pb.Batch, caller: Caller, changed: Types) -> Submission:
        if len(batch.producer) > MAX_ID or (batch.producer and not 0 < batch.sequence < 2**62):
            raise InvalidError(f"a producer id has up to {MAX_ID} characters, and counts from 1.")
        now = time.time_ns()
        entry = partial(pb.Entry, received=now, held=max(batch.held, 0), backfill=batch.backfill)
        samples, count, forward = [], 0, self._forwarding.concerns(batch)
        for message in batch.samples:
            given = Block.unpack(message)
            if given.type == _samples.ERASED and not caller.may(pb.RIGHT_SERVE):
                raise DeniedError("only Lineshaft's own services may take a sample back.")
            if len(given):
                count += len(given)
                parts = [_samples.checked(given)]
                parts = self._forwarding.blocks(parts[0], batch.backfill) if forward else parts
                blocks = [block for part in parts for block in self._typed(part, changed)]
                samples += [message if block is given else block.pack() for block in blocks]
        entries = [entry(samples=samples)] if samples else []
        # As stored, which may be larger than as sent: each consumer must be able to receive it.
        if count > MAX_BATCH_SAMPLES or (entries and entries[0].ByteSize() > MAX_BATCH_BYTES):
            raise InvalidError(
                f"a batch has at most {MAX_BATCH_BYTES >> 20} MB of samples, and at most "
                f"{MAX_BATCH_SAMPLES:,} of them. Split it."
            )
        entries += (entry(event=_completed(event, caller, now)) for event in batch.events)
        effects = []
        for event in (each.event for each in entries if not each.samples):
            if event.type in (moves.RENAMED, moves.VACATED):
                effects.append(partial(self._follow, event, batch.producer))
            elif forward:
                event.source = self._forwarding.source(event)
        return Submission(batch.producer, batch.sequence, entries, count, effects)

    def _typed(self, block: Block, changed: Types) -> list[Block]:
        """The block in the types of its series. New and changed types go into `changed`."""
        if not changed and self._lists.get(block.paths) == block.type:
            return [block]
        known = ChainMap(changed, self._types)
        paths = [path if path in known else _paths.path(path) for path in block.paths]
        if paths != list(block.paths):
            block = replace(block, paths=paths)
        if block.type == _samples.ERASED:
            return [block]
        # Samples without a value say nothing of a new series' type, unless their device does.
        valued = np.bincount(block.series[block.status < _status.BAD], minlength=len(paths))
        for path, count in zip(paths, valued.tolist(), strict=True):
            if known.get(path) != block.type and (block.declared or (count and path not in known)):
                changed[path] = block.type
        types = [known.get(path, block.type) for path in paths]
        return [
            _samples.convert(block.where([each == type_ for each in types]), type_)
            for type_ in dict.fromkeys(types)
        ]


def _completed(event: pb.Event, caller: Caller, now: int) -> pb.Event:
    if len(event.id) > MAX_ID or len(event.actor) > 2 * MAX_ID:
        raise InvalidError(f"the id of an event has at most {MAX_ID} characters.")
    data = _json.loads(event.data_json, f"the data of {_paths.event_type(event.type)}")
    if event.type in moves.BINDING:
        if caller.identity.role != "service":
            raise DeniedError(f'only the registry publishes {event.type}. See "lineshaft device".')
        moves.check(event.type, data)
    event.id = event.id or new_id()
    event.source = _paths.path(event.source)
    event.time = _times.instant(event.time or now, None)
    event.actor = caller.acting_for(event.actor)
    return event
