"""Numbering batches, and sending events in order."""

import asyncio
import itertools
import os
from collections import deque
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from lineshaft import v1 as pb
from lineshaft._link import AsyncLink, Link
from lineshaft._model import new_id

if TYPE_CHECKING:
    from lineshaft._samples import Block

_BATCH_BYTES = 1 << 20


def fill(items: Iterable[pb.Samples | pb.Event]) -> Iterator[pb.Batch]:
    """As few batches as hold it all."""
    batch, size = pb.Batch(), 0
    for item in items:
        if isinstance(item, pb.Event):
            batch.events.append(item)
        else:
            batch.samples.append(item)
        if (size := size + item.ByteSize()) >= _BATCH_BYTES:
            yield batch
            batch, size = pb.Batch(), 0
    if size:
        yield batch


class Producer:
    """Gives each batch the id and number by which the broker knows a retry."""

    def __init__(self) -> None:
        self._renew()

    def _renew(self) -> None:
        self.id, self._sequence, self._process = new_id(), itertools.count(1), os.getpid()

    def batches(
        self, blocks: Iterable["Block"] = (), events: Iterable[pb.Event] = ()
    ) -> Iterator[pb.Batch]:
        if self._process != os.getpid():
            self._renew()  # a forked child's batches must not look like retries of its parent's
        pieces = (piece.pack() for block in blocks for piece in block.split() if len(piece))
        for batch in fill(itertools.chain(pieces, events)):
            batch.producer, batch.sequence = self.id, next(self._sequence)
            yield batch


class Publisher:
    def __init__(self, link: Link) -> None:
        self._link, self._producer = link, Producer()
        self._waiting: deque[tuple[pb.Event, asyncio.Future[None]]] = deque()
        self._sender: asyncio.Task[None] | None = None

    async def publish(
        self,
        blocks: Iterable["Block"] = (),
        events: Iterable[pb.Event] = (),
        backfill: bool = False,
    ) -> None:
        for batch in self._producer.batches(blocks, events):
            batch.backfill = backfill
            await self._link.ask(pb.PublishRequest(batches=[batch]), pb.PublishResponse)

    async def emit(self, event: pb.Event) -> None:
        """Events from concurrent tasks keep their order, and share requests."""
        if not isinstance(self._link, AsyncLink):
            await self.publish(events=[event])
            return
        kept = asyncio.get_running_loop().create_future()
        self._waiting.append((event, kept))
        if self._sender is None or self._sender.done():
            self._sender = asyncio.create_task(self._send())
        await kept

    async def _send(self) -> None:
        while self._waiting:
            group, self._waiting = self._waiting, deque()
            try:
                await self.publish(events=[event for event, _ in group])
            except Exception as error:
                for _, kept in group:
                    if not kept.done():
                        kept.set_exception(error)
            else:
                for _, kept in group:
                    if not kept.done():
                        kept.set_result(None)
            finally:
                for _, kept in group:
                    kept.cancel()
