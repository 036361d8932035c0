"""A file through the monitor's detector: a score for each row, and the alarms."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lineshaft import FullError
from lineshaft._files.options import Options
from lineshaft._files.reading import Progress
from lineshaft_chassis.tables.columns import Column, Table
from lineshaft_chassis.tables.spool import Spool
from lineshaft_cli.analysis import samples
from lineshaft_cli.analysis.samples import NONE, Batch, Samples
from lineshaft_monitor.detection import (
    MAX_GROUP,
    Change,
    Detector,
    Findings,
    Kind,
    Settings,
    prepare,
)

#: Further alarms are counted and marked in the scores, but not listed.
MAX_ALARMS = 100_000

#: Takes the name of a stage of the work.
Stage = Callable[[str], AbstractContextManager[Progress]]

_ROW = np.dtype([("score", "f8"), ("alarm", "?")])
_SIGNAL = np.dtype(
    [(name, "i8") for name in ("samples", "bad", "alarms")]
    + [("score", "f8"), ("lowest", "f8"), ("highest", "f8"), ("standing", "i1")]
)


@dataclass
class Alarm:
    #: From 1, in the order of raising.
    number: int
    #: The data row that raised it, from 1.
    row: int
    raised: Change
    cleared: Change | None = None


class Analysis:
    def __init__(self, file: Path, source: Samples, settings: Settings, stack: ExitStack) -> None:
        self.file, self.source, self.settings = file, source, settings
        self.names, self.zone = source.names, source.reading.options.zone
        #: A record for each row of the file, and one for each signal.
        self.rows = _on_disk(source.rows, stack)
        self.signals = np.zeros(len(self.names), _SIGNAL)
        self.signals["lowest"] = self.signals["highest"] = np.nan
        self.alarms: list[Alarm] = []
        self.alarm_count = self.rows_in_alarm = 0
        self._open: dict[tuple[Kind, int], Alarm] = {}
        self._spool = stack.enter_context(Spool[tuple[Batch, Findings]]())
        self._places: list[int] = []
        self._detector = Detector(settings)
        added = [self._detector.add(group=str(n // MAX_GROUP)) for n in range(len(self.names))]
        assert added == list(range(len(added))), "a new detector numbers its signals from 0"

    def run(self, progress: Progress, traced: bool) -> None:
        done = 0
        for batch in self.source:
            real = batch[is_real := batch["signal"] != NONE]
            found = self._detector.update(real["signal"], real["time"], real["value"])
            self._mark(batch["row"], is_real, real, found)
            self._count(real, found)
            for change in found.changes:
                self._note(change, int(real["row"][change.row]))
            if traced:
                self._places.append(self._spool.put((real, found)))
            progress((done := done + len(batch)) / self.source.count)
        self.rows_in_alarm = int(np.count_nonzero(self.rows["alarm"]))

    def trace(self) -> Iterator[tuple[Batch, Findings]]:
        """All samples once more, with what the detector made of them."""
        return map(self._spool.get, self._places)

    def period(self, signal: int) -> int:
        return self._detector.period(signal)

    def table(self) -> Table:
        def batches() -> Iterator[list[Column]]:
            start = 0
            for times in self.source.times():
                rows = self.rows[start : (start := start + len(times))]
                score, alarm = np.array(rows["score"]), np.array(rows["alarm"], np.int64)
                yield [Column(times.view("M8[ns]")), Column(score), Column(alarm)]

        return Table(("time", "score", "alarm"), batches(), self.zone)

    def _mark(
        self, rows: NDArray[np.int64], is_real: NDArray[np.bool_], real: Batch, found: Findings
    ) -> None:
        np.maximum.at(self.rows["score"], real["row"], found.score)
        if self.source.by_time:  # a row speaks for its own signals alone
            self.rows["alarm"][real["row"][found.alarm]] = True
            return
        # An alarm also stands in a row where its signal has no sample.
        standing, steps = self.signals["standing"], np.zeros(len(rows), np.int64)
        before, order = int(standing.sum()), np.argsort(real["signal"], kind="stable")
        signals, now = real["signal"][order], found.alarm[order].astype(np.int64)
        firsts = np.diff(signals, prepend=NONE) != 0
        earlier = np.where(firsts, standing[signals], np.roll(now, 1))
        steps[np.flatnonzero(is_real)[order]] = now - earlier
        lasts = np.roll(firsts, -1)
        standing[signals[lasts]] = now[lasts]
        ends = np.append(rows[1:] != rows[:-1], True)
        self.rows["alarm"][rows[ends]] = before + steps.cumsum()[ends] > 0

    def _count(self, real: Batch, found: Findings) -> None:
        signals, which, values = self.signals, real["signal"], real["value"]
        signals["samples"] += np.bincount(which, minlength=len(signals))
        signals["bad"] += np.bincount(which[np.isnan(values)], minlength=len(signals))
        np.maximum.at(signals["score"], which, found.score)
        np.fmin.at(signals["lowest"], which, values)
        np.fmax.at(signals["highest"], which, values)

    def _note(self, change: Change, row: int) -> None:
        key = change.kind, change.signals[0]
        if not change.raised:
            if alarm := self._open.pop(key, None):
                alarm.cleared = change
            return
        self.alarm_count += 1
        self.signals["alarms"][change.signals[0]] += 1
        if self.alarm_count <= MAX_ALARMS:
            self._open[key] = Alarm(self.alarm_count, row + 1, change)
            self.alarms.append(self._open[key])


def _on_disk(rows: int, stack: ExitStack) -> NDArray[Any]:
    try:
        file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        # Written out now, since a mapped page that finds the disk full ends the process.
        for start in range(0, rows, 100_000):
            file.write(bytes(min(rows - start, 100_000) * _ROW.itemsize))
        file.flush()
    except OSError as error:
        raise FullError(
            f"cannot keep the scores in {tempfile.gettempdir()}: {error.strerror}. "
            "Set TMPDIR to a folder with more room."
        ) from None
    return np.asarray(np.memmap(file, _ROW, "r+", shape=rows))


def _quiet(_: str) -> AbstractContextManager[Progress]:
    return nullcontext(lambda _: None)


@contextmanager
def analysed(
    file: Path, options: Options, settings: Settings, stage: Stage = _quiet, traced: bool = False
) -> Iterator[Analysis]:
    with ExitStack() as stack:
        with stage("Checking") as progress:
            source = Samples(*samples.opened(file, options, progress, stack), stack)
        with stage("Reading") as progress:
            source.read(progress)
        analysis = Analysis(file, source, settings, stack)
        prepare()  # which is no progress through the file
        with stage("Scoring") as progress:
            analysis.run(progress, traced)
        yield analysis


def score_file(
    file: Path, train: int = 0, ignore: tuple[str, ...] = ()
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The columns `score` and `alarm` that `analyze --scores` writes."""
    with analysed(file, Options(ignore=ignore), Settings(train=train)) as found:
        return np.array(found.rows["score"]), np.array(found.rows["alarm"])
