"""A file's numbers in the order in which the detector takes them. They wait on disk."""

import unicodedata
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lineshaft import FileError, _status
from lineshaft._errors import suggest
from lineshaft._files import reading, sources
from lineshaft._files.options import Options
from lineshaft._files.reading import Piece, Progress, Reading
from lineshaft._samples import TEXT
from lineshaft_chassis.tables.spool import Spool

MAX_SIGNALS = 10_000
#: The samples that are sorted at once, and how many of them one mark stands for.
_BATCH, _MARK = 400_000, 100

#: A value of NaN is a bad sample. A row without a number has one entry, whose signal is NONE.
SAMPLE = np.dtype([("row", "i8"), ("signal", "i4"), ("time", "i8"), ("value", "f8")])
NONE = -1
Batch = NDArray[Any]


def opened(
    file: Path, options: Options, progress: Progress, stack: ExitStack
) -> tuple[Reading, set[str]]:
    """Also gives the signals to leave out, which `ignore` names in any case or in a list."""
    columns, others = list[str](), list[str]()
    if options.ignore:
        with ExitStack() as peek:
            header = sources.table(file, options, peek)[0]
        for word in options.ignore:
            parts = [word] if header.find(word) else _parts(word)
            columns += filter(header.find, parts)
            others += [word] * (not all(map(header.find, parts)))

    def read(ignore: list[str]) -> Reading:
        return stack.enter_context(reading.opened(file, replace(options, ignore=ignore), progress))

    try:
        found = read(columns)
    except FileError:
        if not others:
            raise
        # The cause may lie in a long file's signal that is to be left out.
        return read(columns + [p for w in others for p in _parts(w) if p not in columns]), set()
    names, dropped = [signal.name for signal in found.signals], set[str]()

    def named(word: str) -> list[str]:
        return [name for name in names if f"/{_folded(name)}".endswith(f"/{_folded(word)}")]

    for word in others:
        for part in [word] if named(word) else _parts(word):
            if part not in columns and not named(part):
                known = {*names, *(column.title for column in found.layout.header.columns)}
                raise FileError(f'{file}: has no column or signal "{part}". {suggest(part, known)}')
            dropped.update(named(part) if part not in columns else ())
    return found, dropped


def _parts(word: str) -> list[str]:
    return [part.strip() for part in word.split(",") if part.strip()]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


class Samples:
    """Rows come as the file has them, unless that would make time run backwards as a rule.

    So a file that starts with its newest row is taken from its end, and one whose signals have
    times of their own, such as a long one, by time.
    """

    def __init__(self, found: Reading, dropped: set[str], stack: ExitStack) -> None:
        self.reading, layout = found, found.layout
        #: Why a column or signal is not analysed.
        self.left_out = layout.left_out | {s.name: "text" for s in found.signals if s.type == TEXT}
        self.left_out |= dict.fromkeys(sorted(dropped), "--ignore")
        used = np.array([s.type != TEXT and s.name not in dropped for s in found.signals])
        self.names = [s.name for s, wanted in zip(found.signals, used, strict=True) if wanted]
        if not self.names:
            raise FileError(f"{layout.header.source}: has no column of numbers to analyse.")
        if len(self.names) > MAX_SIGNALS:
            raise FileError(
                f"{layout.header.source}: has {len(self.names):,} signals, and the limit is "
                f"{MAX_SIGNALS:,}. Split the file."
            )
        self._numbers = np.where(used, np.cumsum(used) - 1, NONE)
        self.by_time = bool(layout.keys) or len(layout.stamps) > 1
        self.newest_first = bool(found.course and found.course._newest_first)
        self._spool = stack.enter_context(Spool[Batch]())
        self._places, self._times = list[int](), list[int]()
        self._marks: list[NDArray[np.int64]] = []
        self.rows, self.count, self._in_order = 0, 0, not self.newest_first
        self.start, self.end = 2**63 - 1, -(2**63)

    def read(self, progress: Progress) -> None:
        highest = -(2**63)
        for piece in self.reading.pieces(progress):
            batch = self._batch(piece)
            keys = self._keys(batch)
            self._in_order &= bool(keys[0] >= highest and (keys[1:] >= keys[:-1]).all())
            highest = int(keys[-1])
            self._marks.append(keys[::_MARK].copy())
            self._places.append(self._spool.put(batch))
            self._times.append(self._spool.put(piece.times))
            self.rows, self.count = self.rows + len(piece.times), self.count + len(batch)
            self.start = min(self.start, int(batch["time"].min()))
            self.end = max(self.end, int(batch["time"].max()))

    def times(self) -> Iterator[NDArray[np.int64]]:
        """Of the rows, in the file's order."""
        return map(self._spool.get, self._times)

    def __iter__(self) -> Iterator[Batch]:
        return map(self._spool.get, self._places) if self._in_order else self._sorted()

    def _batch(self, piece: Piece) -> Batch:
        parts, empty = [], np.ones(len(piece.times), bool)
        for block, rows in zip(piece.blocks, piece.rows, strict=True):
            if block.type != TEXT:
                part = np.empty(len(rows), SAMPLE)
                part["row"], part["signal"] = rows, self._numbers[block.series]
                part["time"] = block.times
                part["value"] = np.where(block.status < _status.BAD, block.values, np.nan)
                parts.append(part[part["signal"] != NONE])
                empty[parts[-1]["row"]] = False
        rest = np.zeros(empty.sum(), SAMPLE)
        rest["row"], rest["signal"], rest["time"] = np.flatnonzero(empty), NONE, piece.times[empty]
        if len(self.reading.layout.stamps) > 1:
            # The first column of times may end before the others.
            for part in parts:
                untimed = part[piece.times[part["row"]] == 0]
                piece.times[untimed["row"]] = untimed["time"]
            rest = rest[rest["time"] != 0] if any(map(len, parts)) else rest
        batch = np.concatenate([*parts, rest])
        batch = batch[np.argsort(batch["row"] * (MAX_SIGNALS + 1) + batch["signal"], kind="stable")]
        batch["row"] += self.rows
        return batch

    def _keys(self, batch: Batch) -> NDArray[np.int64]:
        return batch["time"] if self.by_time else self._ranks(batch)

    def _ranks(self, batch: Batch) -> NDArray[np.int64]:
        return -batch["row"] if self.newest_first else batch["row"]

    def _sorted(self) -> Iterator[Batch]:
        """Deals the samples into ranges of keys, each of which is small enough to be sorted."""
        borders = np.unique(np.sort(np.concatenate(self._marks))[:: _BATCH // _MARK])
        ranges: dict[int, list[int]] = {}
        for batch in map(self._spool.get, self._places):
            which = np.searchsorted(borders, self._keys(batch), "right")
            order = np.argsort(which, kind="stable")
            numbers, firsts = np.unique(which[order], return_index=True)
            for number, part in zip(numbers, np.split(batch[order], firsts[1:]), strict=True):
                ranges.setdefault(int(number), []).append(self._spool.put(part))
        for _, places in sorted(ranges.items()):
            batch = np.concatenate([self._spool.get(place) for place in places])
            yield batch[np.lexsort((batch["signal"], self._ranks(batch), self._keys(batch)))]
