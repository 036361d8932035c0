"""Answering a request for samples."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from lineshaft import InvalidError, NotFoundError, _paths, _samples, _status, _times
from lineshaft import v1 as pb
from lineshaft._errors import suggest
from lineshaft._samples import Block
from lineshaft_definitions.plant import Settings
from lineshaft_historian import aggregates, intervals
from lineshaft_historian.reader import FOREVER, Reader
from lineshaft_historian.store import Store

MAX_LAST = 100_000
_LATEST_AT_ONCE = 100


def span(request: Any) -> tuple[int, int]:
    """The range of a request, in which either end may be absent."""
    start = max(request.start, _times.EARLIEST) if request.HasField("start") else _times.EARLIEST
    end = min(request.end, FOREVER) if request.HasField("end") else FOREVER
    if end < start:
        raise InvalidError("the range ends before it starts.")
    if not 0 <= request.last <= MAX_LAST:
        raise InvalidError(f'"last" is between 0 and {MAX_LAST:,}.')
    return start, end


async def find(store: Store, pattern: str) -> dict[str, int]:
    """The ids of the matching series, in order of path."""
    if _paths.is_pattern(pattern := _paths.pattern(pattern)):
        ids = dict(store.ids)  # a rename may come meanwhile
        paths = await asyncio.to_thread(sorted, filter(_paths.matcher([pattern]), ids))
        return {path: ids[path] for path in paths}
    if pattern in store.ids:
        return {pattern: store.ids[pattern]}
    parent = pattern.rpartition("/")[0] + "/"
    near = [path for path in store.ids if path.startswith(parent)]
    hint = suggest(pattern, near or store.ids, 'See "lineshaft devices" for the signals.')
    if any(path.startswith(pattern + "/") for path in near or store.ids):
        hint = f'For the signals below it, use "{pattern}/#".'
    elif "*" in pattern:
        hint = 'In a pattern, "+" stands for one level and a last "#" for all below.'
    raise NotFoundError(f'there are no samples of "{pattern}". {hint}')


async def latest(store: Store, pattern: str) -> AsyncIterator[Block]:
    found = await find(store, pattern)
    paths, ids = list(found), list(found.values())
    reader = await Reader.of(store, ids)
    for index in range(0, len(ids), _LATEST_AT_ONCE):
        some = slice(index, index + _LATEST_AT_ONCE)
        tails = await reader.tails(ids[some], _times.EARLIEST, FOREVER, 1)
        blocks = [
            b for path, rows in zip(paths[some], tails, strict=True) for b in rows.blocks(path)
        ]
        if not blocks and not _paths.is_pattern(pattern):
            raise NotFoundError(f'there are no samples of "{pattern}" yet.')
        for block in _samples.join(blocks):
            # It hides every sample up to its own time, so it must not pass for a current one.
            ahead = block.times > time.time_ns() + _times.FAR_AHEAD
            doubted = np.where(ahead, np.maximum(block.status, _status.UNCERTAIN), block.status)
            yield replace(block, status=doubted)


class History:
    def __init__(self, request: pb.ReadHistoryRequest, timezone: str, settings: Settings) -> None:
        self._request, (self._start, self._end) = request, span(request)
        self._zone = _times.zone(request.timezone or timezone)
        every = request.every
        self._every = intervals.Intervals(every, self._zone, settings.shifts) if every else None
        self._aggregate = ""
        if request.aggregate or request.every:
            self._aggregate = aggregates.checked(request.aggregate or "average")

    async def responses(self, store: Store) -> AsyncIterator[pb.ReadHistoryResponse]:
        async for block in self.blocks(store):
            for piece in block.split():
                yield pb.ReadHistoryResponse(samples=piece.pack())

    async def blocks(self, store: Store) -> AsyncIterator[Block]:
        found = await find(store, self._request.path)
        reader = await Reader.of(store, list(found.values()))
        read = self._aggregated if self._aggregate else self._raw
        # Among many series, one of text is no reason to refuse the averages of the others.
        passed_over = [aggregates.NotNumbersError] if _paths.is_pattern(self._request.path) else []
        for path, series in found.items():
            with suppress(*passed_over):
                empty = True
                async for block in read(reader, path, series):
                    empty = False
                    yield block
                if empty:
                    none = np.zeros(0, np.int64)
                    yield Block.of(_samples.FLOAT, path, none, none, none.astype(np.uint32))

    async def _raw(self, reader: Reader, path: str, series: int) -> AsyncIterator[Block]:
        if self._request.last:
            [rows] = await reader.tails([series], self._start, self._end, self._request.last)
            for block in rows.blocks(path):
                yield block
            return
        async for rows in reader.pages(series, self._start, self._end):
            for block in rows.blocks(path):
                yield block

    async def _aggregated(self, reader: Reader, path: str, series: int) -> AsyncIterator[Block]:
        start, end, every = self._start, self._end, self._every
        if not self._request.HasField("end"):
            [rows] = await reader.tails([series], start, end, 1)
            if not len(rows):
                return
            end = int(rows.times[0]) + 1
        if not self._request.HasField("start"):
            first = await anext(reader.pages(series, start, end), None)
            if first is None:
                return
            start = int(first.times[0])
            start = every.floor(start) if every else start
        whole = [intervals.Window(np.array([start, end]))]
        last = self._request.last
        for window in every.windows(start, end, last) if every else whole:
            edges = window.edges
            aggregate = aggregates.Aggregate(self._aggregate, path, edges)
            async for rows in reader.pages(series, int(edges[0]), int(edges[-1])):
                for block in rows.blocks(path):
                    aggregate.add(block)
            yield aggregate.result()
