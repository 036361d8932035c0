"""Putting samples into the outbox, and owning up to those that did not fit."""

import os
import time
from contextlib import suppress
from pathlib import Path

from lineshaft import _retry, _samples, _status, _times
from lineshaft import v1 as pb
from lineshaft._model import new_event
from lineshaft._publisher import Producer
from lineshaft._samples import Block
from lineshaft_gateway.outbox import Outbox


class Recorder:
    def __init__(self, outbox: Outbox, last_file: Path) -> None:
        self._outbox, self._producer = outbox, Producer()
        #: The first lost sample of each signal, as its type and time.
        self._gaps: dict[str, tuple[pb.ValueType, int]] = {}
        self._lost = self._lost_until = 0
        flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0)
        self._last = os.fdopen(os.open(last_file, flags, 0o600), "r+b", buffering=0)
        #: When the gateway's previous run recorded for the last time, or 0.
        self.previous = min(int.from_bytes(self._last.read(8), "little"), _times.LATEST - 1)

    def close(self) -> None:
        self._last.close()

    def record(self, blocks: list[Block]) -> None:
        self.confess()
        if self._outbox.has_room:
            for batch in self._producer.batches(blocks):
                self._outbox.append(batch)
            with suppress(OSError):
                self._last.seek(0)
                self._last.write(time.time_ns().to_bytes(8, "little"))
            return
        if not self._gaps:
            _retry.log.warning("gateway: the outbox is full, so new samples are dropped.")
        for block in filter(len, blocks):
            self._lost, self._lost_until = self._lost + len(block), int(block.times[-1])
            for path in set(block.paths) - self._gaps.keys():
                self._gaps[path] = block.type, int(block.times[0])

    def confess(self) -> None:
        """Once there is room again: a bad sample where each gap begins, and one event."""
        if not self._gaps or not self._outbox.has_room:
            return
        groups: dict[tuple[pb.ValueType, int], list[str]] = {}
        for path, start in self._gaps.items():
            groups.setdefault(start, []).append(path)
        marks = _samples.join(
            Block.scan(type_, paths, moment, None, _status.BAD_DATA_LOST)
            for (type_, moment), paths in groups.items()
        )
        data = {"count": self._lost, "reason": "the outbox was full"}
        data |= {"from": _times.iso(min(t for _, t in groups)), "to": _times.iso(self._lost_until)}
        for batch in self._producer.batches(
            marks, [new_event("samples.dropped", "lineshaft/gateway", data)]
        ):
            self._outbox.append(batch)
        _retry.log.info("gateway: the outbox has room again; %d samples were dropped.", self._lost)
        self._gaps, self._lost = {}, 0
