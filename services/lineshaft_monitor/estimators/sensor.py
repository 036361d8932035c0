"""One estimator: samples in, samples out, and the quality that those deserve."""

import json
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lineshaft import _retry, _samples, _status
from lineshaft._samples import Block
from lineshaft_definitions.estimators import LARGEST, Estimator
from lineshaft_monitor.estimators.alignment import Aligner, Rows
from lineshaft_monitor.estimators.gauges import Gauge, Sorter
from lineshaft_monitor.estimators.method import Method
from lineshaft_monitor.estimators.motions import Machine, Vehicle
from lineshaft_monitor.estimators.stations import Station

_METHODS: dict[str, Callable[[Any], Method]] = {
    "queue": Station,
    "modes": Machine,
    "vehicle": Vehicle,
    "bounds": Gauge,
    "classes": Sorter,
}
_TEXTS = ("mode", "class")
#: What has been learnt does not depend on these keys.
_INCIDENTAL = {"wait", "timeout", "ahead", "limit", "confidence", "offset"}


class Sensor:
    def __init__(self, path: str, settings: Estimator) -> None:
        self.path, self.settings = path, settings
        self._aligner = Aligner(len(settings.inputs), settings.wait, settings.silence)
        self._method = _METHODS[settings.kind](settings)
        #: The time of the filter's last row while it runs, and whether the outputs stand as lost.
        self._ran: int | None = None
        self._silent = True
        self._trouble = _retry.Trouble(f"estimator {path}", quiet=0)

    @property
    def unheard(self) -> list[str]:
        """The inputs that have never had a sample."""
        return [self.settings.inputs[index] for index in self._aligner.unheard()]

    def add(self, index: int, block: Block, rows: Any, received: int) -> None:
        """Takes the `rows` of a block for one of its inputs. Text counts as a bad sample."""
        times = block.times[rows]
        values = np.full(len(times), np.nan)
        if block.type != _samples.TEXT:
            values = block.values[rows].astype(float)
            values = self._method.accept(index, np.where(abs(values) <= LARGEST, values, np.nan))
        self._aligner.add(index, times, values, block.status[rows], received)

    def is_due(self, now: int) -> bool:
        lost = not self._silent and now - self._aligner.heard > self.settings.silence
        return lost or self._aligner.waits

    def advance(self, now: int) -> list[Block]:
        """What there is to publish at the broker's time `now`."""
        blocks, aligner = [], self._aligner
        if rows := aligner.release(now):
            blocks, self._silent = self._estimate(rows), False
        if not aligner.waits and self.is_due(now):
            self._silent, time = True, aligner.last + self.settings.silence
            blocks += _marks(self.path, self.settings.outputs, time, _status.BAD_NO_COMMUNICATION)
        return blocks

    def save(self) -> str:
        return json.dumps(
            {
                "model": self._model(),
                "outputs": self.settings.outputs,
                "last": self._aligner.last if self._aligner.last > 0 else None,
                "aligner": self._aligner.save(),
                "silent": self._silent,
                "ran": self._ran,
                "method": None if self._ran is None else self._method.save(),
            }
        )

    def load(self, text: str) -> list[Block]:
        """Goes on if the model is the same, and marks the signals that do not go on."""
        saved = json.loads(text)
        if saved["model"] != self._model():
            return ended(self.path, text)
        self._aligner.load(saved["aligner"])
        self._silent, self._ran = saved["silent"], saved["ran"]
        if self._ran is not None:
            self._method.load(saved["method"])
        return ended(self.path, text, self.settings.outputs)

    def _model(self) -> str:
        return json.dumps(self.settings.model_dump(exclude=_INCIDENTAL))

    def _estimate(self, rows: Rows) -> list[Block]:
        count, outputs = len(rows.times), self.settings.outputs
        columns = {name: _samples.blank(_type(name), count) for name in outputs}
        status = np.full(count, _status.BAD_NO_DATA, np.uint32)
        known = np.isfinite(rows.held).sum(axis=1)
        # Within a stretch, as many inputs are held throughout, and no gap is too long.
        for part in _samples.runs(known + 100 * np.cumsum(rows.gaps > self.settings.silence)):
            try:
                with np.errstate(all="ignore"):
                    if not self._is_ready(stretch := rows[part], known[part.start]):
                        continue
                    results = self._method.run(stretch)
            except ValueError as error:
                self._trouble.note(error)
                self._ran, status[part] = None, _status.BAD_OUT_OF_RANGE
                continue
            self._ran = int(stretch.times[-1])
            status[part] = np.where(stretch.sound & ~results.doubtful, 0, _status.UNCERTAIN)
            for name in outputs:
                columns[name][part] = results.columns[name]
        # A mode or class is no better than its probabilities.
        lacking = ~np.isfinite(columns[outputs[-1]]) & (status < _status.BAD)
        status[lacking] = _status.BAD_OUT_OF_RANGE
        return [self._block(name, rows.times, columns[name], status) for name in outputs]

    def _is_ready(self, rows: Rows, known: int) -> bool:
        """Starts the filter where it has to, and gives the first row the filter's own gap."""
        time = int(rows.times[0])
        if self._ran is not None and time - self._ran <= self.settings.silence:
            rows.gaps[0] = time - self._ran
            return known >= self._method.needed
        self._ran, rows.gaps[0] = None, 0
        if known >= self._method.needed_first:
            self._method.start(rows.held[0])
        return known >= self._method.needed_first

    def _block(
        self, name: str, times: NDArray[np.int64], values: NDArray[Any], status: NDArray[np.uint32]
    ) -> Block:
        if name in _TEXTS:
            values[status >= _status.BAD] = ""
            told = np.array([value is not None for value in values])
            times, values, status = times[told], values[told], status[told]
        series = np.zeros(len(times), np.uint32)
        # As declared ones they set the type, so that the broker never refuses them.
        return Block(_type(name), [f"{self.path}/{name}"], series, times, values, status, True)


def ended(path: str, text: str, but: Iterable[str] = ()) -> list[Block]:
    """A bad sample for the signals of a saved estimator, so that none stays at its last value."""
    saved = json.loads(text)
    names = [] if saved["last"] is None else sorted({*saved["outputs"]} - {*but})
    return _marks(path, names, (saved["last"] or 0) + 1, _status.BAD_CONFIGURATION_ERROR)


def _marks(path: str, names: Iterable[str], time: int, status: int) -> list[Block]:
    return [Block.scan(_type(name), [f"{path}/{name}"], time, None, status) for name in names]


def _type(name: str) -> Any:
    return _samples.TEXT if name in _TEXTS else _samples.FLOAT
