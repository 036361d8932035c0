"""The events of retention. What a step removes is noted in its transaction, and told of later."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import sqlalchemy as sa

from lineshaft import _times
from lineshaft import v1 as pb
from lineshaft._model import new_event
from lineshaft_chassis.database import Transaction
from lineshaft_historian import schema
from lineshaft_historian.retention.blocks import Block
from lineshaft_historian.retention.summary import Array
from lineshaft_historian.store import SOURCE

DROPPED, IGNORED = "history.dropped", "history.ignored"
#: The paths that one event names.
MAX_PATHS = 20
_UNTOLD = "untold"


@dataclass(frozen=True)
class Loss:
    #: That of its event.
    type: str
    path: str
    first: int
    last: int
    counts: dict[str, int]

    @classmethod
    def of(
        cls, type: str, path: str, times: Array, samples: int | None = None, **counts: int
    ) -> Self:
        counts = {"samples": len(times) if samples is None else samples, **counts}
        return cls(type, path, int(times[0]), int(times[-1]), counts)


def add(tx: Transaction, losses: Iterable[Loss]) -> None:
    notes = untold(tx.connection)
    for loss in losses:
        note = notes.setdefault(loss.type, {"paths": [], "first": loss.first, "last": loss.last})
        note["paths"] = sorted({*note["paths"], loss.path})[:MAX_PATHS]
        note["first"], note["last"] = min(note["first"], loss.first), max(note["last"], loss.last)
        for name, count in loss.counts.items():
            note[name] = note.get(name, 0) + count
    schema.facts.set(tx, _UNTOLD, notes)


def untold(connection: sa.Connection) -> dict[str, Any]:
    """By the type of its event."""
    return dict(schema.facts.get(connection, _UNTOLD, {}))


def take(tx: Transaction, type: str) -> pb.Event:
    notes = untold(tx.connection)
    note = notes.pop(type)
    schema.facts.set(tx, _UNTOLD, notes)
    return new_event(type, SOURCE, note | {key: _times.iso(note[key]) for key in ("first", "last")})


def of_damage(block: Block, path: str) -> pb.Event:
    span = {"first": _times.iso(block.first), "last": _times.iso(block.last)}
    return new_event("history.lost", SOURCE, {"paths": [path], **span, "steps": block.steps})
