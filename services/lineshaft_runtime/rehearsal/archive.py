"""Stored history in order of time, a bounded stretch at once. For a thread that may block."""

from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lineshaft import FullError, InvalidError, NotFoundError, _paths, _status, _times
from lineshaft import v1 as pb
from lineshaft._samples import TEXT, Block

#: In memory at once: for the triggers, for each path that `latest` reads, and for all of those.
WINDOW_BYTES, _READING_BYTES, _READINGS_BYTES = 8 << 20, 1 << 20, 32 << 20
#: What an event or a block costs beyond its size on the wire.
_OVERHEAD = 300

#: Gives the answers to a request, which are of the given type.
Fetch = Callable[[Any, Any], Generator[Any, None, None]]


@dataclass
class Window:
    start: int
    #: Exclusive.
    end: int
    #: Each of one series, and those of a series in order of time.
    blocks: list[Block] = field(default_factory=list)
    events: list[pb.Event] = field(default_factory=list)
    size: int = 0

    def middle(self) -> int:
        times = [np.array([e.time for e in self.events], np.int64), *(b.times for b in self.blocks)]
        return int(np.quantile(np.concatenate(times), 0.5, method="lower"))


@dataclass(frozen=True)
class _Stretch:
    """All that is needed to know one signal's value from `start` until before `end`."""

    start: int
    end: int
    blocks: list[Block]
    firsts: NDArray[np.int64]
    size: int


class Archive:
    def __init__(self, fetch: Fetch, now: int) -> None:
        self._fetch, self.now = fetch, now
        self._stretches: dict[str, _Stretch] = {}
        #: The historian's own, as keys.
        self.warnings: dict[str, None] = {}
        self._asked = False

    def windows(
        self, signals: Sequence[str], types: Sequence[str], start: int, end: int
    ) -> Iterator[Window]:
        """The historian reads by path, so a range is cut until all its paths fit in memory."""
        span = end - start
        while start < end:
            window = Window(start, min(start + span, end))
            if self._fill(window, signals, types):
                window.events.sort(key=lambda event: event.time)
                yield window
                start, span = window.end, span * (2 if window.size < WINDOW_BYTES / 3 else 1)
            elif window.end - start > 1:
                span = max(window.middle() - start, 1)
            else:
                raise FullError(
                    f"history holds over {WINDOW_BYTES >> 20} MB for the one moment "
                    f"{_times.iso(start)}. Narrow the trigger, or leave that moment out."
                )

    def before(self, signal: str, time: int, count: int) -> Iterator[Block]:
        """The last samples of each series."""
        return (block for block, _ in self._blocks(signal, end=time, last=count))

    def latest(self, path: str, time: int) -> tuple[Any, str]:
        """The value as of then, or why there is none."""
        if time > self.now:
            return None, f"the value of {path} is not known for a time to come"
        block, _ = self._block_at(path, time)
        if block is None:
            return None, f"{path} had no value yet"
        row = block.times.searchsorted(time, "right")
        [sample] = block.take(slice(row - 1, row)).samples()
        return sample.value, f"the latest value of {path} is bad" * (sample.value is None)

    def column(self, path: str, times: NDArray[np.int64]) -> tuple[NDArray[Any], NDArray[Any]]:
        """`latest` at each of some rising times: the numbers, and codes for all that is none.

        The code is 0 for a number, 1 for no value, and another for each text.
        """
        numbers, codes = np.zeros(len(times)), np.ones(len(times), np.int64)
        texts: dict[str, int] = {}
        first, times = 0, times[times <= self.now]
        with suppress(InvalidError):
            path = _paths.path(path)
            while first < len(times):
                block, end = self._block_at(path, int(times[first]))
                part = slice(first, int(times.searchsorted(end)))
                first = part.stop
                if block is not None:
                    block = block.take(block.times.searchsorted(times[part], "right") - 1)
                    good, code = block.status < _status.BAD, [0]
                    if block.type == TEXT:
                        code = [texts.setdefault(each, len(texts) + 2) for each in block.values]
                    else:
                        numbers[part] = np.where(good, block.values, 0)
                    codes[part] = np.where(good, code, 1)
        return numbers, codes

    def _block_at(self, path: str, time: int) -> tuple[Block | None, int]:
        """The block with the last sample up to then, and until when it is that one."""
        stretch = self._stretches.get(path)
        if not stretch or not stretch.start <= time < stretch.end:
            if sum(each.size for each in self._stretches.values()) > _READINGS_BYTES:
                self._stretches.clear()
            stretch = self._stretches[path] = self._stretch(path, time)
        index = int(stretch.firsts.searchsorted(time, "right"))
        end = int(stretch.firsts[index]) if index < len(stretch.blocks) else stretch.end
        return stretch.blocks[index - 1] if index else None, end

    def _stretch(self, path: str, time: int) -> _Stretch:
        blocks = [each for each in self.before(path, time + 1, 1) if each.paths[0] == path]
        size, end = _OVERHEAD, _times.LATEST
        with closing(self._blocks(path, start=time + 1)) as later:
            for block, more in later:
                if block.paths[0] == path:
                    blocks.append(block)
                    if (size := size + more) > _READING_BYTES:
                        end = int(block.times[-1]) + 1
                        break
        return _Stretch(time, end, blocks, np.array([b.times[0] for b in blocks], np.int64), size)

    def _fill(self, window: Window, signals: Sequence[str], types: Sequence[str]) -> bool:
        """Whether all of it fits."""
        seen: set[str] = set()
        for signal in signals:
            earlier = frozenset(seen)
            with closing(self._blocks(signal, start=window.start, end=window.end)) as blocks:
                for block, size in blocks:
                    if block.paths[0] not in earlier:
                        seen.add(block.paths[0])
                        window.blocks.append(block)
                        window.size += size
                    if window.size > WINDOW_BYTES and len(window.blocks) > 1:
                        return False
        if types:
            request = pb.ReadEventsRequest(start=window.start, end=window.end)
            request.filter.types.extend(types)
            with closing(self._answers(request, pb.ReadEventsResponse)) as answers:
                for answer in answers:
                    window.events += answer.events
                    window.size += answer.ByteSize() + _OVERHEAD * len(answer.events)
                    if window.size > WINDOW_BYTES:
                        return False
        return True

    def _blocks(self, path: str, **range_: Any) -> Generator[tuple[Block, int], None, None]:
        answers = self._answers(pb.ReadHistoryRequest(path=path, **range_), pb.ReadHistoryResponse)
        with closing(answers), suppress(NotFoundError):
            for answer in answers:
                self.warnings |= dict.fromkeys(answer.warnings)
                if answer.samples.times:
                    yield Block.unpack(answer.samples), answer.ByteSize() + _OVERHEAD

    def _answers(self, request: Any, response: Any) -> Generator[Any, None, None]:
        # Only the first query needs to wait for what the broker has acknowledged.
        request.allow_stale, self._asked = self._asked, True
        return self._fetch(request, response)


class Readings(Mapping[str, Sequence[Any]]):
    """What `latest` gives to a trigger at the moment `time`."""

    def __init__(self, archive: Archive) -> None:
        self._archive, self.time = archive, 0

    def __contains__(self, path: object) -> bool:
        return True

    def __getitem__(self, path: str) -> Sequence[Any]:
        return self._archive.latest(path, self.time)

    def __iter__(self) -> Iterator[str]:
        return iter(())

    def __len__(self) -> int:
        return 0
