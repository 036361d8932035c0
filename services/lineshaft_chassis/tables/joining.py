"""Signals that arrive one after the other, joined on time in bounded memory."""

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lineshaft import InvalidError, Series
from lineshaft._series import Key
from lineshaft_chassis.tables.spool import Spool

MAX_SIGNALS = 5000
#: The rows of one signal that go to disk together, and the cells that are joined at once.
_PIECE, _CELLS = 1024, 1 << 19
_MAX_ROWS = 8192
#: The characters of text that are joined at once.
_CHARACTERS = 1 << 22


class Part(NamedTuple):
    times: NDArray[np.int64]
    values: NDArray[Any]
    status: NDArray[np.uint32]
    labels: NDArray[Any] | None
    error: NDArray[np.float64] | None = None

    def cut(self, rows: slice) -> "Part":
        labels = None if self.labels is None else self.labels[rows]
        error = None if self.error is None else self.error[rows]
        return Part(self.times[rows], self.values[rows], self.status[rows], labels, error)


class Joined(NamedTuple):
    times: NDArray[np.datetime64]
    labels: NDArray[Any]
    #: For each signal: the rows in which it has a sample, and their values, codes and errors.
    signals: list[tuple[NDArray[np.intp], NDArray[Any], NDArray[np.uint32], NDArray[Any] | None]]


_NOTHING = Part(np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.uint32), None)


class Join:
    """Each answer is joined by itself, since ranges that overlap share times but not rows."""

    def __init__(self, answers: Iterable[Iterable[Series]]) -> None:
        self.has_labels = False
        #: For each answer and signal, the places of its parts in the spool.
        self._places: list[dict[Key, deque[int]]] = []
        #: For each signal, the length of its longest text.
        keys: dict[Key, int] = {}
        with ExitStack() as stack:
            self._spool = stack.enter_context(Spool[Part]())
            for pieces in answers:
                self._places.append({})
                for piece in pieces:
                    texts = filter(None, piece.values) if piece.values.dtype == object else ()
                    keys[piece.key] = max([keys.get(piece.key, 0), *map(len, texts)])
                    if len(keys) > MAX_SIGNALS:
                        raise InvalidError(
                            f"--wide takes at most {MAX_SIGNALS:,} columns. "
                            "Narrow the pattern, or leave --wide out."
                        )
                    self._keep(piece)
            self._cleanup = stack.pop_all()
        most = min(_CELLS // max(len(keys), 1), _CHARACTERS // max(sum(keys.values()), 1))
        self._step = min(max(most, 1), _MAX_ROWS)
        self.keys = sorted(keys, key=lambda key: key if isinstance(key, str) else key[0])

    def _keep(self, piece: Series) -> None:
        self.has_labels |= piece.labels is not None
        values = np.ma.getdata(piece.values)
        whole = Part(piece.times.view(np.int64), values, piece.status, piece.labels, piece.error)
        places = self._places[-1].setdefault(piece.key, deque())
        for first in range(0, len(piece), _PIECE):
            places.append(self._spool.put(whole.cut(slice(first, first + _PIECE))))

    def rows(self) -> Iterator[Joined]:
        step = self._step
        with self._cleanup:
            for places in self._places:
                queues = [places.get(key, deque()) for key in self.keys]
                ahead = [_NOTHING] * len(queues)
                while any(queues) or any(len(part.times) for part in ahead):
                    ahead = [self._filled(*pair, step) for pair in zip(ahead, queues, strict=True)]
                    # The next `step` times of all signals are among the next `step` of each.
                    times = _union([part.times[:step] for part in ahead])[:step]
                    rows = Joined(times.view("M8[ns]"), np.full(len(times), "", object), [])
                    for index, part in enumerate(ahead):
                        taken = int(np.searchsorted(part.times, times[-1], "right"))
                        now, ahead[index] = part.cut(slice(taken)), part.cut(slice(taken, None))
                        at = np.searchsorted(times, now.times)
                        rows.signals.append((at, now.values, now.status, now.error))
                        if now.labels is not None:
                            rows.labels[at] = now.labels
                    yield rows

    def _filled(self, part: Part, queue: deque[int], rows: int) -> Part:
        """With at least that many rows, or with all that are left."""
        parts, count = [part] if len(part.times) else [], len(part.times)
        while queue and count < rows:
            parts.append(self._spool.get(queue.popleft()))
            count += len(parts[-1].times)
        if len(parts) < 2:
            return parts[0] if parts else part
        times, values, status, labels, errors = zip(*parts, strict=True)
        # A device may have changed the signal's type, and each value keeps its own.
        mixed = len({each.dtype for each in values}) > 1
        return Part(
            np.concatenate(times),
            np.concatenate(values, dtype=object if mixed else None),
            np.concatenate(status),
            None if labels[0] is None else np.concatenate(labels),
            None if errors[0] is None else np.concatenate(errors),
        )


def _union(times: list[NDArray[np.int64]]) -> NDArray[np.int64]:
    # Sorting runs that are in order is quicker than the hashing of np.unique.
    merged = np.sort(np.concatenate(times), kind="stable")
    return merged.compress(np.append(True, merged[1:] != merged[:-1]))
