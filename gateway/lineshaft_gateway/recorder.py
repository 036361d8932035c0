"""Putting samples into the outbox, and owning up to those that did not fit."""

import struct
from contextlib import suppress
from pathlib import Path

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

    def close(self) -> None:
        self._notes.close()

    def record(self, blocks: list[Block], *, even_if_full: bool = False) -> None:
        self.confess()
        if self._outbox.has_room or even_if_full:
            # What waits in memory would be lost by a restart, whose gap must then start before it.
            whole = not self._outbox.waits_in_memory and not self._lost
            self._append(blocks)
            self._whole = self.clock() if whole else self._whole
        else:
            if not self._gaps:
                _retry.log.warning("gateway: the outbox is full, so new samples are dropped.")
            for block in filter(len, blocks):
                self._lost, self._lost_until = self._lost + len(block), int(block.times[-1])
                self._lost_from = self._lost_from or int(block.times[0])
                for path in set(block.paths) - self._gaps.keys():
                    self._gaps[path] = block.type, int(block.times[0])
        self._note()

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
        self._note()

    def confess_damage(self, size: int) -> None:
        _retry.log.warning(
            "gateway: %d bytes of the outbox are damaged, and are passed over.", size
        )
        self._append([], _dropped(f"{size:,} bytes of the outbox were damaged", count=None))

    def _append(self, blocks: list[Block], *events: pb.Event) -> None:
        for batch in self.producer.batches(blocks, events):
            self._outbox.append(batch)

    def _note(self) -> None:
        with suppress(OSError):
            self._notes.seek(0)
            self._notes.write(
                _NOTES.pack(self._whole, self._lost, self._lost_from, self._lost_until)
            )


def _dropped(reason: str, **data: object) -> pb.Event:
    return new_event("samples.dropped", "lineshaft/gateway", {"reason": reason, **data})
