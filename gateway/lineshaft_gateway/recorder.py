"""Putting samples into the outbox, and owning up to those that did not fit."""

import asyncio
import struct
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from lineshaft import _retry, _samples, _status, _times
from lineshaft import v1 as pb
from lineshaft._model import new_event
from lineshaft._publisher import Producer
from lineshaft._samples import Block
from lineshaft_chassis.folder import open_in_place
from lineshaft_gateway.clock import Clock
from lineshaft_gateway.outbox import Outbox

#: Up to when all is recorded; and the count, the first time and the last of what was dropped.
_NOTES = struct.Struct("<4q")
#: What comes within this time of the last batch shares the next one.
GATHER_SECONDS = 0.02
MAX_WAITING = 5000

#: A path, a time, a value and a status code.
Row = tuple[str, int, Any, int]


class Recorder:
    def __init__(self, outbox: Outbox, notes: Path) -> None:
        self._outbox, self.producer = outbox, Producer()
        #: The first lost sample of each signal, as its type and time.
        self._gaps: dict[str, tuple[pb.ValueType, int]] = {}
        # Written in place, which works on a full disk too.
        self._notes = open_in_place(notes)
        found = _NOTES.unpack(self._notes.read(_NOTES.size).ljust(_NOTES.size, b"\0"))
        found = found if all(0 <= each < _times.LATEST for each in found) else (0, 0, 0, 0)
        self._whole, self._lost, self._lost_from, self._lost_until = found
        #: Where the gap begins that the gateway's previous run has left, or 0.
        self.gap: int = self._whole and self._whole + 1
        self.clock = Clock(self.gap)
        self._blocks: list[Block] = []
        self._rows: dict[pb.ValueType, list[Row]] = {}
        self._events: list[pb.Event] = []
        self._old, self._waiting, self._flushed = False, 0, 0.0
        #: Hears that samples were dropped, so that present values can be recorded again.
        self.on_loss: Callable[[], object] = lambda: None

    def close(self) -> None:
        self.flush()
        self._notes.close()

    def record(self, blocks: list[Block], *, even_if_full: bool = False) -> None:
        if even_if_full:
            self._append(blocks)
        else:
            self._settle_rows()
            self._blocks += blocks
            self._flush_soon()

    def add(
        self, path: str, type: pb.ValueType, time: int, value: Any, status: int, old: bool = False
    ) -> None:
        """One sample. An old one goes as backfill."""
        if value is None:
            # It must not fix the type of a series whose first value is yet to come.
            self.record([Block.scan(type, [path], time, None, status)])
            return
        if old != self._old:
            self._settle_rows()
            self._old = old
        self._rows.setdefault(type, []).append((path, time, value, status))
        self._flush_soon()

    def emit(self, event: pb.Event) -> None:
        self._events.append(event)
        self._flush_soon()

    def flush(self) -> None:
        """Also notes that all is recorded up to now, so it is called every second."""
        self.confess()
        self._settle_rows()
        blocks, events, self._blocks, self._events = self._blocks, self._events, [], []
        self._waiting, self._flushed = 0, time.monotonic()
        if self._outbox.has_room:
            # What waits in memory would be lost by a restart, whose gap must then start before it.
            whole = not self._outbox.waits_in_memory and not self._lost
            self._append(blocks, *events)
            self._whole = self.clock() if whole else self._whole
        elif blocks or events:
            self._drop(blocks, events)
        self._note()

    def _flush_soon(self) -> None:
        self._waiting += 1
        if self._waiting >= MAX_WAITING:
            self.flush()
        elif self._waiting == 1:
            delay = self._flushed + GATHER_SECONDS - time.monotonic()
            asyncio.get_running_loop().call_later(max(delay, 0), self._flush_if_waiting)

    def _flush_if_waiting(self) -> None:
        if self._waiting:
            self.flush()

    def _settle_rows(self) -> None:
        if not self._rows:
            return
        blocks = [_block(type_, rows) for type_, rows in self._rows.items()]
        self._rows = {}
        if not self._old:
            self._blocks += blocks
        elif self._outbox.has_room:
            self._append(blocks, backfill=True)

    def _drop(self, blocks: list[Block], events: list[pb.Event]) -> None:
        if not self._lost:
            _retry.log.warning("gateway: the outbox is full, so new samples are dropped.")
        for block in filter(len, blocks):
            self._lost += len(block)
            if not self._gaps.keys() >= set(block.paths):
                series, rows = np.unique(block.series, return_index=True)
                for index, moment in zip(series.tolist(), block.times[rows].tolist(), strict=True):
                    self._gaps.setdefault(block.paths[index], (block.type, moment))
        times = [int(end(block.times)) for block in filter(len, blocks) for end in (np.min, np.max)]
        if times := times + [event.time for event in events]:
            self._lost, self._lost_until = self._lost + len(events), max(times)
            self._lost_from = self._lost_from or min(times)

    def confess(self) -> None:
        """Once there is room again: a bad sample where each gap begins, and one event."""
        if not self._lost or not self._outbox.has_room:
            return
        groups: dict[tuple[pb.ValueType, int], list[str]] = {}
        for path, start in self._gaps.items():
            groups.setdefault(start, []).append(path)
        marks = _samples.join(
            Block.scan(type_, paths, moment, None, _status.BAD_DATA_LOST)
            for (type_, moment), paths in groups.items()
        )
        span = {"from": _times.iso(self._lost_from), "to": _times.iso(self._lost_until)}
        self._append(marks, _dropped("the outbox was full", count=self._lost, **span))
        _retry.log.info("gateway: the outbox has room again; %d samples were dropped.", self._lost)
        self._gaps, self._lost, self._lost_from = {}, 0, 0
        self.on_loss()
        self._note()

    def confess_damage(self, size: int) -> None:
        _retry.log.warning(
            "gateway: %d bytes of the outbox are damaged, and are passed over.", size
        )
        self._append([], _dropped(f"{size:,} bytes of the outbox were damaged", count=None))

    def _append(self, blocks: list[Block], *events: pb.Event, backfill: bool = False) -> None:
        for batch in self.producer.batches(blocks, events):
            batch.backfill = backfill
            self._outbox.append(batch)

    def _note(self) -> None:
        with suppress(OSError):
            self._notes.seek(0)
            self._notes.write(
                _NOTES.pack(self._whole, self._lost, self._lost_from, self._lost_until)
            )


def _block(type_: pb.ValueType, rows: list[Row]) -> Block:
    paths, times, values, status = zip(*rows, strict=True)
    numbers: dict[str, int] = {}
    series = np.array([numbers.setdefault(path, len(numbers)) for path in paths], np.uint32)
    column, codes = np.array(values, _samples.DTYPES[type_]), np.array(status, np.uint32)
    return Block(type_, list(numbers), series, np.array(times, np.int64), column, codes, True)


def _dropped(reason: str, **data: object) -> pb.Event:
    return new_event("samples.dropped", "lineshaft/gateway", {"reason": reason, **data})
