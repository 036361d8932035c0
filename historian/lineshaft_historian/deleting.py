"""Removing samples at a user's word."""

from collections.abc import AsyncIterator, Sequence
from functools import partial
from itertools import groupby

import sqlalchemy as sa

from lineshaft import InvalidError, _paths, _times
from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft._model import new_event
from lineshaft_historian import queries, rollups
from lineshaft_historian.chunks import GROUP
from lineshaft_historian.reader import FOREVER, Reader
from lineshaft_historian.store import SOURCE, Store

MAX_REASON = 1000
#: An event names no more series than this, and counts the rest.
_NAMED = 100
_SERIES_AT_ONCE = 256


class Deletion:
    def __init__(
        self, store: Store, link: AsyncLink, request: pb.DeleteHistoryRequest, actor: str
    ) -> None:
        if not 0 < len(request.paths) <= _paths.MAX_PATTERNS:
            raise InvalidError(f"a deletion names from 1 to {_paths.MAX_PATTERNS:,} patterns.")
        if len(request.reason) > MAX_REASON:
            raise InvalidError(f"a reason has at most {MAX_REASON:,} characters.")
        self._store, self._link, self._request, self._actor = store, link, request, actor
        self._start = request.start if request.HasField("start") else _times.EARLIEST
        self._end = request.end if request.HasField("end") else FOREVER
        if self._end < self._start:
            raise InvalidError("the range ends before it starts.")
        self._matching: dict[str, int] = {}
        self._extents: list[pb.Extent] = []

    async def survey(self) -> AsyncIterator[pb.DeleteHistoryResponse]:
        for pattern in self._request.paths:
            self._matching |= await queries.find(self._store, pattern)
        paths = sorted(self._matching)
        reader = await Reader.of(self._store, list(self._matching.values()))
        for at in range(0, len(paths), _SERIES_AT_ONCE):
            some = paths[at : at + _SERIES_AT_ONCE]
            extents = await self._store.database.read(partial(self._measure, reader, some))
            self._extents += extents
            yield pb.DeleteHistoryResponse(series=extents)

    async def carry_out(self) -> None:
        """The event comes first, so that nothing goes without a trace, whatever cuts this short."""
        store = self._store
        if self._extents:
            event = self._event()
            await store.database.write(lambda tx: store.announce(tx, event))
            await store.seal()
        ids = sorted(self._matching[extent.path] for extent in self._extents)
        # A group at a time, since no seal can run meanwhile.
        for _, group in groupby(ids, lambda id: id // GROUP):
            async with store.editing(
                some := list(group), self._start, self._end, seal=False
            ) as editor:
                await editor.erase_in_steps()
                await rollups.erase(
                    store.database, store.thinned & set(some), self._start, self._end
                )
        matching = list(self._matching.items())
        for at in range(0, len(matching), _SERIES_AT_ONCE):
            await store.forget(dict(matching[at : at + _SERIES_AT_ONCE]), self._free)

    def _measure(
        self, reader: Reader, paths: Sequence[str], connection: sa.Connection
    ) -> list[pb.Extent]:
        found = []
        for path in paths:
            within = (id := self._matching[path]), self._start, self._end, connection
            raw = reader.extent(*within)
            rolled = list(rollups.extents(*within)) if id in self._store.thinned else []
            if parts := [raw] * bool(raw.samples) + rolled:
                first, last = min(p.first for p in parts), max(p.last for p in parts)
                counts = {"samples": raw.samples, "rollups": sum(p.steps for p in rolled)}
                found.append(pb.Extent(path=path, first=first, last=last, **counts))
        return found

    def _event(self) -> pb.Event:
        extents = self._extents
        data = {
            "series": len(extents),
            "paths": [extent.path for extent in extents[:_NAMED]],
            "patterns": self._request.paths[:_NAMED],
            "first": _times.iso(min(extent.first for extent in extents)),
            "last": _times.iso(max(extent.last for extent in extents)),
            "samples": sum(extent.samples for extent in extents),
            "rollups": sum(extent.rollups for extent in extents),
            "reason": self._request.reason,
        }
        return new_event("history.deleted", SOURCE, data, self._actor)

    async def _free(self, paths: list[str]) -> None:
        """Or the right file could not follow a wrong one that gave a series another type."""
        await self._link.ask(pb.ForgetSeriesRequest(paths=paths), pb.ForgetSeriesResponse)
