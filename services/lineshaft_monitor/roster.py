"""Turning the log's samples into plain arrays, with a number for each path."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, fields
from itertools import repeat
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lineshaft import _samples, _status, _times
from lineshaft import v1 as pb
from lineshaft._samples import Block
from lineshaft_definitions.monitors import DERIVED

Numbers = NDArray[np.int64]
#: A signal that says when a stop is, the block that has it, and its rows there.
Switch = tuple[str, Block, NDArray[np.bool_]]

_MAX_PATHS, _MAX_CHARACTERS = 500_000, 16 << 20
_OWN = f"\n{DERIVED}/"


@dataclass(frozen=True, eq=False)
class Batch:
    """Parallel arrays, in the order of the log's entries and then of time."""

    signals: Numbers
    times: Numbers
    #: NaN for a bad sample.
    values: NDArray[np.float64]
    #: False for booleans.
    numeric: Numbers
    #: When the producer had them ready, on the broker's clock, and their place in the log.
    #: History has 0 for both.
    arrivals: Numbers
    positions: Numbers

    def __len__(self) -> int:
        return len(self.times)

    def take(self, rows: Any) -> Self:
        return type(self)(*(getattr(self, each.name)[rows] for each in fields(self)))

    @classmethod
    def of(cls, parts: Sequence[tuple[Numbers, Block, int, int]]) -> Self:
        """From each block with its rows' numbers, its arrival and its position."""
        none, blocks = np.zeros(0, np.int64), [part[1] for part in parts]
        values = np.concatenate([none, *(block.values for block in blocks)], dtype=float)
        values[np.concatenate([none, *(block.status for block in blocks)]) >= _status.BAD] = np.nan
        shared = [(block.type != _samples.BOOLEAN, *rest) for _, block, *rest in parts]
        lengths = np.fromiter(map(len, blocks), np.int64)
        batch = cls(
            np.concatenate([none, *(part[0] for part in parts)]),
            np.concatenate([none, *(block.times for block in blocks)]),
            values,
            *np.array(shared, np.int64).reshape(-1, 3).T.repeat(lengths, axis=1),
        )
        return batch.take(np.lexsort((batch.times, batch.positions)))


def has_values(block: Block) -> bool:
    return block.type in (_samples.FLOAT, _samples.INTEGER, _samples.BOOLEAN)


class Roster:
    """A publisher sends the same list of paths again and again, which costs one look-up."""

    def __init__(self, switches: Collection[str]) -> None:
        self._switches = switches
        self.paths: list[str] = []
        self._numbers: dict[str, int] = {}
        self._lists: dict[str, tuple[Numbers, list[tuple[int, str]]]] = {}
        self._size = 0

    @property
    def full(self) -> bool:
        return len(self.paths) > _MAX_PATHS

    def gather(self, entries: Iterable[pb.Entry]) -> tuple[Batch, list[Switch]]:
        parts, switches = [], []
        for entry in entries:
            for message in () if entry.backfill else entry.samples:
                text = message.table or "\n".join(message.paths)
                if message.type == _samples.ERASED or _is_derived(text):
                    continue
                numbers, special = self._lists.get(text) or self._enrol(text)
                block = Block.unpack(message)
                for index, path in special:
                    # A time from the far future would be the last word on a stop until then.
                    timely = block.times <= entry.received + _times.FAR_AHEAD
                    switches.append((path, block, timely & (block.series == index)))
                if has_values(block):
                    arrived = max(entry.received - entry.held, 1)
                    parts.append((numbers[block.series], block, arrived, entry.position))
        return Batch.of(parts), switches

    def _enrol(self, text: str) -> tuple[Numbers, list[tuple[int, str]]]:
        paths = text.split("\n")
        numbers = np.fromiter(map(self._numbers.get, paths, repeat(-1)), np.int64, len(paths))
        for index in np.flatnonzero(numbers < 0).tolist():
            numbers[index] = self._numbers.setdefault(paths[index], len(self.paths))
            self.paths += paths[index : index + len(self._numbers) - len(self.paths)]
        special = [(paths.index(path), path) for path in set(self._switches).intersection(paths)]
        if (size := self._size + len(text) + 200) > _MAX_CHARACTERS:
            self._lists, size = {}, len(text)
        self._lists[text], self._size = (numbers, special), size
        return numbers, special


def _is_derived(text: str) -> bool:
    return text.startswith(_OWN[1:]) and text.count(_OWN) == text.count("\n")
