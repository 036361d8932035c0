"""Publishing under an idempotency key, for senders that count no batches.

A key is a producer that sends one batch, and the digest of that batch is its sequence number. So
the log's receipts recognise a retry however late it is, and also a key that is used for other data.
"""

import asyncio
import hashlib
import time
from dataclasses import replace
from functools import partial
from weakref import WeakValueDictionary

import numpy as np

from lineshaft import ConflictError, InvalidError
from lineshaft import v1 as pb
from lineshaft._access import Caller
from lineshaft._model import new_id
from lineshaft._samples import Block
from lineshaft._wire import MAX_KEY
from lineshaft_broker import receipts
from lineshaft_broker.intake import Intake
from lineshaft_chassis.database import Database

MAX_EVENTS = 10_000

Keyed = pb.PublishEventsRequest | pb.PublishSamplesRequest


class KeyedIntake:
    def __init__(self, database: Database, intake: Intake) -> None:
        self._database, self._intake = database, intake
        self._turns: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    async def events(self, request: pb.PublishEventsRequest, caller: Caller) -> list[str]:
        """Gives their ids, which are the same in a retry."""
        if not 0 < len(request.events) <= MAX_EVENTS:
            raise InvalidError(f"a request has from 1 to {MAX_EVENTS:,} events.")
        batch = _batch(request, caller)
        batch.events.extend(request.events)
        for index, event in enumerate(batch.events):
            if not event.source:
                raise InvalidError(f'events[{index}] needs a "source": a path, such as "erp".')
            if not event.id:
                event.id = _digest(f"{batch.producer} {index}")[:32] if batch.producer else new_id()
        await asyncio.shield(self._admit(batch, caller))
        return [event.id for event in batch.events]

    async def samples(self, request: pb.PublishSamplesRequest, caller: Caller) -> int:
        batch, now, count = _batch(request, caller), time.time_ns(), 0
        batch.backfill = request.backfill
        for block in map(Block.unpack, request.samples):
            count += len(block)
            batch.samples.append(_dated(block, now).pack())
        await asyncio.shield(self._admit(batch, caller))
        return count

    async def _admit(self, batch: pb.Batch, caller: Caller) -> None:
        if not batch.producer:
            await self._intake.admit([batch], caller)
            return
        async with self._turns.setdefault(batch.producer, asyncio.Lock()):
            if await self._database.read(
                partial(receipts.has_other, batch.producer, batch.sequence)
            ):
                raise ConflictError(
                    "the idempotency key belongs to a request with other data. "
                    "Use a new key for new data."
                )
            await self._intake.admit([batch], caller)


def _dated(block: Block, now: int) -> Block:
    """A series keeps one sample for each time, so its undated ones are a nanosecond apart."""
    rows = np.flatnonzero(block.times == 0)
    rows = rows[np.argsort(block.series[rows], kind="stable")]
    series, times = block.series[rows], block.times.copy()
    times[rows] = now + np.arange(len(rows)) - np.searchsorted(series, series)
    return replace(block, times=times)


def _batch(request: Keyed, caller: Caller) -> pb.Batch:
    if len(key := request.idempotency_key) > MAX_KEY:
        raise InvalidError(f"an idempotency key has at most {MAX_KEY} characters.")
    if not key:
        return pb.Batch()
    content = hashlib.sha256(request.SerializeToString(deterministic=True)).digest()
    producer = "key-" + _digest(f"{len(caller.name)} {caller.name} {key}")[:32]
    return pb.Batch(producer=producer, sequence=1 + int.from_bytes(content[:7]))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
