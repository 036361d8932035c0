"""From a file that has been checked to the history."""

from collections.abc import Callable, Generator
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from google.protobuf.message import Message

import lineshaft
from lineshaft import FileError, InvalidError, _paths, _status, _times
from lineshaft import v1 as pb
from lineshaft._blocking import finish, iterate
from lineshaft._files.cells import groups
from lineshaft._files.reading import Progress, Reading
from lineshaft._samples import Block

M = TypeVar("M", bound=Message)

#: Seconds for which an import waits for a server that is away or behind.
PATIENCE = 120


def stream(
    plant: "lineshaft.Plant", request: Message, response: type[M]
) -> Generator[M, None, None]:
    return iterate(plant._twin._link.stream(request, response))


class Transfer:
    def __init__(
        self,
        reading: Reading,
        file: Path,
        device: str,
        plant: "lineshaft.Plant | None",
        name: str = "",
    ) -> None:
        """Refuses what the server would refuse half way. `name` is the file's, if it is a copy."""
        self.name = name or file.name
        self.reading, self.file, self.device, self.plant = reading, file, device, plant
        names = [signal.name for signal in reading.signals]
        # An export that returns to its device has the whole paths already.
        whole = all(name.startswith(f"{device}/") for name in names)
        try:
            self.paths = [_paths.path(name if whole else f"{device}/{name}") for name in names]
        except InvalidError as error:
            raise FileError(f"{file}: {error} Leave the signal out with --ignore.") from None
        #: The series that the device had before.
        self.known: set[str] = set()
        types = self._stored_types(plant) if plant else {}
        for path, signal in zip(self.paths, reading.signals, strict=True):
            if path in types:
                signal.adopt(types[path], path)
        # A series without a value may have a declared type. These state theirs, to replace it.
        self._new = np.array(
            [
                p not in types and s.has_values
                for p, s in zip(self.paths, reading.signals, strict=True)
            ]
        )
        #: For each signal: its good, uncertain and bad samples, and its first value.
        self.counts = np.zeros((len(names), 3), np.int64)
        self.firsts: dict[int, Any] = {}
        self.start, self.end = _times.LATEST, _times.EARLIEST

    def _stored_types(self, plant: "lineshaft.Plant") -> dict[str, pb.ValueType]:
        """Of the series that hold a value."""
        types: dict[str, pb.ValueType] = {}
        unsure, wanted = list[str](), set(self.paths)
        request = pb.ReadLatestRequest(path=f"{self.device}/#")
        for answer in stream(plant, request, pb.ReadLatestResponse):
            for block in map(Block.unpack, answer.samples):
                self.known.update(block.paths)
                types |= {path: block.type for path in block.paths if path in wanted}
                unsure += (block.paths[i] for i in block.series[block.status >= _status.BAD])
        unsure = [path for path in unsure if path in wanted]
        for start in range(0, len(unsure), _paths.MAX_PATTERNS):
            first, *more = unsure[start : start + _paths.MAX_PATTERNS]
            counting = pb.ReadHistoryRequest(path=first, more_paths=more, aggregate="count")
            counting.rules.treat_uncertain_as_bad = False
            for counted in stream(plant, counting, pb.ReadHistoryResponse):
                if counted.samples.paths and not (Block.unpack(counted.samples).values > 0).any():
                    types.pop(counted.samples.paths[0], None)
        return types

    def run(
        self, progress: Progress, store: bool, watch: Callable[[Block], None] = lambda _: None
    ) -> None:
        plant = self.plant if store else None
        for piece in self.reading.pieces(progress):
            blocks = [replace(block, paths=self.paths) for block in piece.blocks]
            for block in blocks:
                self._count(block)
                watch(block)
            if plant:
                parts = [part for block in blocks for part in self._declared(block)]
                finish(plant._twin._publisher.publish(parts, backfill=True))
        if not self.counts.any():
            raise FileError(f"{self.file}: has no values.")
        if plant:
            plant.emit("history.imported", self.device, self.summary())

    def summary(self) -> dict[str, Any]:
        good, uncertain, bad = self.counts.sum(axis=0).tolist()
        zone = self.reading.options.zone
        return {
            "file": self.name,
            "device": self.device,
            "from": _times.iso(self.start, zone),
            "last": _times.iso(self.end - 1, zone),
            "to": _times.iso(self.end, zone),
            "rows": self.reading.body.count,
            "signals": len(self.paths),
            "samples": good + uncertain + bad,
            "uncertain": uncertain,
            "bad": bad,
        }

    def _count(self, block: Block) -> None:
        keys = block.series * 3 + np.minimum(block.status >> 30, 2)
        valued = self.counts[:, 0] + self.counts[:, 1] > 0
        self.counts += np.bincount(keys, minlength=self.counts.size).reshape(-1, 3)
        if len(rows := np.flatnonzero(~valued[block.series] & (block.status < _status.BAD))):
            rows = rows[groups(block.series[rows])[0]]
            values = (sample.value for sample in block.take(rows).samples())
            self.firsts |= zip(block.series[rows].tolist(), values, strict=True)
        self.start = min(self.start, int(block.times.min()))
        self.end = max(self.end, int(block.times.max()) + 1)

    def _declared(self, block: Block) -> list[Block]:
        """The first samples of a new series state its type."""
        new = self._new[block.series]
        self._new[block.series] = False
        if not new.any():
            return [block.take(slice(None))]
        return [replace(block.take(new), declared=True), block.take(~new)]
