"""Learning from the historian what came before a monitor's first live sample."""

import asyncio
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import aclosing, contextmanager
from itertools import groupby

import numpy as np

from lineshaft import LineshaftError, NotFoundError, _retry, _times
from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft._samples import Block
from lineshaft_monitor import worker
from lineshaft_monitor.roster import Batch, has_values
from lineshaft_monitor.watch import Watch

#: Samples of each signal: enough for two of the longest cycles, but fewer where many start at once.
_MOST, _LEAST, _IN_ALL = 5000, 500, 10_000_000
#: The signals of one request, not counting the rest of the last one's group.
_AT_ONCE = 64
_EVENTS, _SWITCHES = 10_000, 50_000
#: Seconds: for the historian to appear, to answer, and before it is asked again after a failure.
_PATIENCE, _ANSWER, _REST = 3.0, 30.0, 30.0


class Warming:
    """A query sees all that the log has, and ends where the live samples begin."""

    def __init__(self, link: AsyncLink) -> None:
        self._link, self._again = link, 0.0

    async def prime(self, watch: Watch, end: int) -> None:
        """Reads the stops and the events up to `end`."""
        watch.primed = True
        if time.monotonic() < self._again:
            return
        with self._going_on():
            for path in watch.stops.signals:
                for block in await self._samples([path], end, _SWITCHES):
                    watch.stops.read(path, block, np.ones(len(block), bool))
            filters = [pb.EventFilter(types=watch.event_types)] if watch.event_types else []
            if watch.settings.event_rates:
                filters.append(pb.EventFilter(paths=watch.settings.signals))
            events: dict[str, pb.Event] = {}
            for each in filters:
                request = pb.ReadEventsRequest(filter=each, end=end, last=_EVENTS)
                pages = self._link.stream(request, pb.ReadEventsResponse, _PATIENCE)
                async with asyncio.timeout(_ANSWER), aclosing(pages):
                    events |= {event.id: event async for page in pages for event in page.events}
            await worker.run(_hear, watch, list(events.values()))

    async def warm(self, watch: Watch, firsts: Mapping[int, int]) -> None:
        """`firsts` has the time of the first live sample, by the number of each new signal."""
        if time.monotonic() < self._again:
            return
        last = min(max(_IN_ALL // max(len(firsts), 1), _LEAST), _MOST)
        with self._going_on():
            for own in _requests(firsts, watch.members.group_of.__getitem__):
                paths, end = watch.members.paths[own].tolist(), max(firsts[n] for n in own)
                blocks = await self._samples(paths, end, last)
                await worker.run(_learn, watch, blocks, firsts)
        if len(firsts) > _AT_ONCE:
            await worker.give_back_memory()

    async def _samples(self, paths: list[str], end: int, last: int) -> list[Block]:
        request = pb.ReadHistoryRequest(path=paths[0], more_paths=paths[1:], end=end, last=last)
        pages = self._link.stream(request, pb.ReadHistoryResponse, _PATIENCE)
        try:
            async with asyncio.timeout(_ANSWER), aclosing(pages):
                return [Block.unpack(page.samples) async for page in pages if page.samples.times]
        except NotFoundError:
            # One of them has no history, or has been renamed since.
            halves = [paths[: len(paths) // 2], paths[len(paths) // 2 :]] if paths[1:] else []
            return [block for half in halves for block in await self._samples(half, end, last)]

    @contextmanager
    def _going_on(self) -> Iterator[None]:
        try:
            yield
        except (LineshaftError, TimeoutError) as error:
            self._again = time.monotonic() + _REST
            cause = str(error) or "the historian does not answer."
            _retry.log.warning("monitor: it learns from live samples alone, since %s", cause)


def _requests(firsts: Mapping[int, int], group_of: Callable[[int], str]) -> Iterator[list[int]]:
    """A group's signals are read together, and with others that start in the same minute."""

    def key(number: int) -> tuple[int, str]:
        return firsts[number] // _times.MINUTE, group_of(number)

    own: list[int] = []
    for (minute, _), group in groupby(sorted(firsts, key=key), key):
        if own and (len(own) >= _AT_ONCE or key(own[0])[0] != minute):
            yield own
            own = []
        own += group
    if own:
        yield own


def _hear(watch: Watch, events: list[pb.Event]) -> None:
    for event in sorted(events, key=lambda event: event.time):
        watch.hear(event, 0, 0)
    watch.tallies.forgive()


def _learn(watch: Watch, blocks: list[Block], firsts: Mapping[int, int]) -> None:
    parts = []
    for block in filter(has_values, blocks):
        number = watch.members.numbers[block.paths[0]]
        block = block.take(block.times < firsts[number])
        parts.append((np.full(len(block), number), block, 0, 0))
    watch.learn(Batch.of(parts))
