"""Streaming the log through a filter."""

import asyncio
import time
from collections.abc import AsyncGenerator
from functools import lru_cache

import numpy as np

from lineshaft import _paths, _samples
from lineshaft import v1 as pb
from lineshaft._samples import Block, paths_of
from lineshaft_broker.log import PAGE_BYTES, Kind, Log

#: Even a subscriber that gets nothing hears this often how far the log has come.
_PROGRESS_SECONDS, _PACED_PROGRESS_SECONDS = 0.5, 1.95
_MAX_LINGER, _MIN_PACE = 1.0, 0.05


class Subscription:
    def __init__(self, log: Log, request: pb.SubscribeRequest) -> None:
        self._log = log
        self.kinds = [Kind.SAMPLES] if request.signals else []
        self.kinds += [Kind.EVENTS] if request.HasField("events") else []
        self.position = request.after if request.HasField("after") else log.end
        self._linger = min(max(request.linger / 1e9, 0), _MAX_LINGER)
        self._latest = request.latest
        #: Displays look at their own pace. Woken by each entry, they would all stand before a rule.
        self._paced = request.latest and self._linger >= _MIN_PACE
        self._everything = "#" in request.signals
        self._wants_signal = lru_cache(100_000)(_paths.matcher(request.signals))
        self._wants_event = _paths.event_matcher(request.events.paths, request.events.types)

    async def responses(self) -> AsyncGenerator[pb.SubscribeResponse, None]:
        # A position past the end is from another log, so all of this one is new to the subscriber.
        foreign = self.position > self._log.end
        self.position = 0 if foreign else self.position
        yield pb.SubscribeResponse(position=self.position, gap=foreign)
        told, end = 0.0, self._log.end
        quiet = _PACED_PROGRESS_SECONDS if self._paced else _PROGRESS_SECONDS
        while True:
            if self.position >= end and self._paced:
                await asyncio.sleep(self._linger)
            elif self.position >= end:
                await self._news(max(told + quiet - time.monotonic(), 0.001))
            end, page = self._log.end, await self._log.read(self.position, self.kinds)
            entries = list(filter(None, map(self._narrowed, page.entries)))
            entries = _newest(entries) if self._latest else entries
            if entries or page.gap or time.monotonic() - told >= quiet:
                yield pb.SubscribeResponse(
                    entries=entries,
                    position=page.position,
                    gap=page.gap,
                    caught_up=time.time_ns() if page.position >= self._log.end else 0,
                )
                told = time.monotonic()
            self.position = page.position
            if entries and self._linger and not self._paced and page.position >= end:
                await self._gather()

    async def _news(self, seconds: float) -> None:
        log = self._log
        if Kind.SAMPLES in self.kinds:
            await log.changes.until(lambda: log.end > self.position, seconds)
        else:
            await log.event_changes.until(lambda: log.last_event > self.position, seconds)

    async def _gather(self) -> None:
        log, full = self._log, self._log.appended + PAGE_BYTES // 2
        await log.changes.until(
            lambda: log.appended >= full or log.awaited > self.position, self._linger
        )

    def _narrowed(self, entry: pb.Entry) -> pb.Entry | None:
        if not entry.samples:
            return entry if self._wants_event(entry.event.source, entry.event.type) else None
        if self._everything:
            return entry
        samples = [
            message if all(wanted) else Block.unpack(message).where(wanted).pack()
            for message in entry.samples
            if any(wanted := list(map(self._wants_signal, paths_of(message))))
        ]
        if not samples:
            return None
        return pb.Entry(
            position=entry.position,
            received=entry.received,
            held=entry.held,
            backfill=entry.backfill,
            samples=samples,
        )


def _newest(entries: list[pb.Entry]) -> list[pb.Entry]:
    """The events, and one entry with the newest live sample of each series."""
    kept = [entry for entry in entries if not entry.samples]
    live = [entry for entry in entries if entry.samples and not entry.backfill]
    blocks = (Block.unpack(message) for entry in live for message in entry.samples)
    samples = []
    for block in _samples.join(each for each in blocks if each.type != _samples.ERASED):
        order = np.lexsort((block.times, block.series))
        last = np.append(np.diff(block.series[order]) != 0, True)
        samples.append(block.take(order[last]).pack())
    if samples:
        kept.append(
            pb.Entry(position=live[-1].position, received=live[-1].received, samples=samples)
        )
    return sorted(kept, key=lambda entry: entry.position)
