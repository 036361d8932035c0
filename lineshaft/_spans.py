"""Stretches of time between two events, such as batches and orders."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from lineshaft import _paths, _times
from lineshaft._errors import InvalidError, shorten
from lineshaft._model import Event

_MAX_LABEL = 80
#: The spans that a warning names.
_NAMED = 3


@dataclass(frozen=True, slots=True)
class Span:
    """From the event `opened` to the event `closed`."""

    label: str
    start_ns: int
    end_ns: int
    opened: Event
    #: None where the span still runs, or where the next start ended it.
    closed: Event | None

    @property
    def start(self) -> datetime:
        return _times.to_datetime(self.start_ns)

    @property
    def end(self) -> datetime:
        return _times.to_datetime(self.end_ns)


class Pairing:
    """Finds the end of each wanted start, among events that come in order of time."""

    def __init__(
        self, opens: str, closes: str, wanted: Sequence[Event], key: Sequence[str]
    ) -> None:
        self._opens, self._closes = _paths.type_matcher([opens]), _paths.type_matcher([closes])
        self._closing_type, self._key = closes, key
        self._wanted = sorted(wanted, key=lambda event: event.time_ns)
        if key and not any(_values(event, key) for event in wanted):
            fields = ", ".join(_fields(wanted[0])) or "none"
            raise InvalidError(
                f'no "{opens}" has the key "{", ".join(key)}". Its fields: {fields}.'
            )
        #: The wanted starts whose end is not known yet.
        self.unsettled = set(map(_identity, wanted))
        #: The starts that wait for their end, by key and then by source, oldest first.
        self._waiting: dict[tuple[str, ...], dict[str, Event]] = {}
        #: For each start: the time of its end, and the event that closed it.
        self._ends: dict[tuple[str, str], tuple[int, Event | None]] = {}
        self._closing_fields: set[str] = set()

    def add(self, events: Sequence[Event]) -> None:
        # One batch may end at the very instant at which the next starts.
        for event in sorted(events, key=lambda each: (each.time_ns, not self._closes(each.type))):
            if self._closes(event.type):
                self._close(event)
            if self._opens(event.type):
                self._open(event)

    def spans(self, now: int) -> list[Span]:
        several = len({event.source for event in self._wanted}) > 1
        found = []
        for number, start in enumerate(self._wanted, 1):
            names = self._key if _values(start, self._key) else list(_fields(start))
            words = [
                f"{name}={value}" for name, value in zip(names, _values(start, names), strict=True)
            ]
            label = " ".join([start.source] * several + (words or [f"#{number}"]))
            end, closed = self._ends.get(_identity(start), (max(now, start.time_ns), None))
            found.append(Span(label[:_MAX_LABEL], start.time_ns, end, start, closed))
        return found

    def doubts(self, spans: Sequence[Span]) -> Iterator[str]:
        lack = f'no "{self._closing_type}"'
        if running := [span for span in spans if _identity(span.opened) in self.unsettled]:
            yield f"{lack} has come for {_names(running)}, so the history runs until now."
        if cut := [s for s in spans if not s.closed and _identity(s.opened) not in self.unsettled]:
            shared = [name for name in _fields(cut[0].opened) if name in self._closing_fields]
            hint = f' If they interleave, pair them by a key, such as "{"".join(shared[:1])}".'
            yield (
                f"{lack} came for {_names(cut)} before the next start, so the history ends there."
                + hint * bool(shared and not self._key)
            )

    def _open(self, event: Event) -> None:
        waiting = self._waiting.setdefault(_values(event, self._key), {})
        if earlier := waiting.pop(event.source, None):
            self._settle(earlier, event.time_ns, None)
        waiting[event.source] = event

    def _close(self, event: Event) -> None:
        self._closing_fields.update(_fields(event))
        key = _values(event, self._key)
        waiting = self._waiting.get(key, {})
        # An order may start at one station and finish at another.
        source = next(iter(waiting), "") if key and event.source not in waiting else event.source
        if start := waiting.pop(source, None):
            self._settle(start, event.time_ns, event)
        if not waiting:
            self._waiting.pop(key, None)

    def _settle(self, start: Event, time: int, closed: Event | None) -> None:
        if (identity := _identity(start)) in self.unsettled:
            self.unsettled.remove(identity)
            self._ends[identity] = time, closed


def _identity(event: Event) -> tuple[str, str]:
    """An id need only be unique within its source (CloudEvents 1.0, "id")."""
    return event.source, event.id


def has(event: Event, names: Iterable[str]) -> bool:
    return all(name in _fields(event) for name in names)


def _fields(event: Event) -> dict[str, Any]:
    return event.data if isinstance(event.data, dict) else {}


def _values(event: Event, names: Sequence[str]) -> tuple[str, ...]:
    """As text, so that 4711 and "4711" are one order. Empty unless the event has them all."""
    if not has(event, names):
        return ()
    found = [event.data[name] for name in names]
    return tuple(v if isinstance(v, str) else json.dumps(v, ensure_ascii=False) for v in found)


def _names(spans: Sequence[Span]) -> str:
    more = f" and {len(spans) - _NAMED:,} more" if len(spans) > _NAMED else ""
    return ", ".join(shorten(span.label) for span in spans[:_NAMED]) + more
