"""What only a preview tells: the first samples, and what the file would replace."""

from contextlib import closing

import numpy as np
from numpy.typing import NDArray

import lineshaft
from lineshaft import _paths
from lineshaft import v1 as pb
from lineshaft._importing.transfer import Transfer, stream
from lineshaft._samples import TEXT, Block

FIRST_SIGNALS, FIRST_SAMPLES = 12, 8
#: No more samples are compared, of the file and of the history.
MAX_COMPARED = 10_000_000


def cut(text: str, most: int = 100) -> str:
    """Also without the lone surrogates that a workbook can spell, and protobuf refuses."""
    text = text if len(text) <= most else text[: most - 1] + "…"
    return text.encode(errors="replace").decode()


class Preview:
    def __init__(self, transfer: Transfer) -> None:
        self._transfer = transfer
        self._known = np.array([path in transfer.known for path in transfer.paths])
        self._wanted = [FIRST_SAMPLES] * min(FIRST_SIGNALS, len(transfer.paths))
        self._firsts: list[pb.Samples] = []
        #: The samples of those signals that the history has too.
        self._series: list[NDArray[np.uint32]] = []
        self._times: list[NDArray[np.int64]] = []
        self._room = MAX_COMPARED

    def add(self, block: Block) -> None:
        for index, wanted in enumerate(self._wanted):
            if wanted and len(rows := np.flatnonzero(block.series == index)[:wanted]):
                self._wanted[index] -= len(rows)
                path, values = block.paths[index], block.values[rows]
                if block.type == TEXT:
                    values = np.array(list(map(cut, values)), object)
                first = Block.of(block.type, path, block.times[rows], values, block.status[rows])
                self._firsts.append(first.pack())
        known = self._known[block.series]
        self._room -= int(known.sum())
        if self._room >= 0:
            self._series.append(block.series[known])
            self._times.append(block.times[known])

    def complete(self, report: pb.ImportReport, plant: "lineshaft.Plant") -> None:
        report.first_samples.extend(self._firsts)
        counts, whole = self._compare(plant)
        report.existing, report.replaced = counts.sum(axis=0).tolist()
        report.compared_in_part = not whole or self._room < 0
        for signal, pair in zip(report.series, counts.tolist(), strict=False):
            signal.existing, signal.replaced = pair

    def _compare(self, plant: "lineshaft.Plant") -> tuple[NDArray[np.int64], bool]:
        """(signals, 2): what each has in the range, and at the file's times. And if that is all."""
        transfer, counts = self._transfer, np.zeros((len(self._known), 2), np.int64)
        series = np.concatenate([np.zeros(0, np.uint32), *self._series])
        times = np.concatenate([np.zeros(0, np.int64), *self._times])
        times = times[np.lexsort((times, series))]
        edges = np.concatenate([[0], np.bincount(series, minlength=len(counts)).cumsum()])
        numbers = {transfer.paths[index]: index for index in np.flatnonzero(self._known).tolist()}
        paths, room = list(numbers), MAX_COMPARED
        for at in range(0, len(paths), _paths.MAX_PATTERNS):
            first, *more = paths[at : at + _paths.MAX_PATTERNS]
            request = pb.ReadHistoryRequest(
                path=first, more_paths=more, start=transfer.start, end=transfer.end
            )
            with closing(stream(plant, request, pb.ReadHistoryResponse)) as answers:
                for answer in (each for each in answers if each.samples.times):
                    if room <= 0:
                        return counts, False
                    block = Block.unpack(answer.samples)
                    index = numbers[block.paths[0]]
                    own = times[edges[index] : edges[index + 1]]
                    hits = own.searchsorted(block.times, "right") > own.searchsorted(block.times)
                    counts[index] += len(block), int(hits.sum())
                    room -= len(block)
        return counts, True
