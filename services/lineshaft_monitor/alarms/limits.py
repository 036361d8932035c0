"""Limit alarms: from samples to what the book is told."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lineshaft import _paths, _retry, _samples, _status, _times
from lineshaft._samples import Block
from lineshaft_definitions.alarms import Rule
from lineshaft_monitor.alarms.conditions import Condition, Origin, Reading, Value
from lineshaft_monitor.alarms.crossings import CALM, OVER, UNKNOWN, Rows, Track
from lineshaft_monitor.alarms.states import Alarm

MAX_SIGNALS = 200_000
#: A sample that is older than one before it is passed over, but only for this long after that
#: one came. Otherwise a clock that is set back would blind the alarms.
_PATIENCE = _times.MINUTE
_NEVER = np.iinfo(np.int64).min
_MAX_SEEN = 200


class Report(NamedTuple):
    condition: Condition
    active: bool | None


class Suppress(NamedTuple):
    rule: str
    on: bool
    time: int


@dataclass
class _Set:
    """The signals that match the same rules."""

    #: With the rule's name, and whether the track is that of its suppression.
    tracks: list[tuple[str, bool, Track]]
    paths: list[str] = field(default_factory=list)
    #: By slot: the time of the newest good sample, and when it came.
    newest: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    arrived: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))


class Limits:
    def __init__(self, rules: Mapping[str, Rule], standing: Iterable[Alarm] = ()) -> None:
        """All that it must remember is in the alarms of the book."""
        self.rules = {name: rule for name, rule in rules.items() if rule.signal and rule.enabled}
        self._matchers = {name: _paths.matcher(rule.signal) for name, rule in self.rules.items()}
        held = [alarm.condition for alarm in standing if alarm.reported]
        self._over = {(each.monitor, each.kind, each.path) for each in held}
        self.alarmed = {each.path for each in held}
        self._sets: list[_Set] = []
        self._numbers: dict[tuple[tuple[str, bool], ...], int] = {}
        #: By path: the number of its set, times MAX_SIGNALS, and its slot there. -1 for no set.
        self._places: dict[str, int] = {}
        self._warned: set[str] = set()

    def patterns(self, names: Iterable[str]) -> set[str]:
        rules = [self.rules[name] for name in names]
        found = {pattern for rule in rules for pattern in rule.signal}
        return found | {rule.suppress.signal for rule in rules if rule.suppress}

    def has_seen(self, path: str) -> bool:
        return path in self._places

    def revised(self, condition: Condition) -> Condition | None:
        """Under the rules as they are now. None if no rule has it any more."""
        rule = self.rules.get(condition.monitor)
        if not rule or condition.kind not in rule.kinds:
            return None
        if not self._matchers[condition.monitor](condition.path):
            return None
        message = rule.message or _sentence(condition.kind, condition.signals[0])
        delays: dict[str, Any] = {"delay": rule.delay, "off_delay": rule.off_delay}
        return replace(condition, priority=rule.priority, message=message, **delays)

    def with_unit(self, condition: Condition, unit: str) -> Condition:
        if not unit:
            return condition
        condition = replace(condition, signals=(replace(condition.signals[0], unit=unit),))
        return self.revised(condition) or condition

    def feed(self, blocks: Iterable[Block], received: int) -> list[Report | Suppress]:
        """In the order of the samples' times."""
        found: list[tuple[int, Report | Suppress]] = []
        for block in _samples.join(b for b in blocks if b.type != _samples.ERASED and len(b)):
            places = self._place(block.paths)[block.series]
            order = np.argsort(places, kind="stable")
            numbers, slots = np.divmod(places[order], MAX_SIGNALS)
            for part in _samples.runs(numbers):
                if (number := numbers[part.start]) >= 0:
                    signals = self._sets[number]
                    if rows := _in_order(signals, block, order[part], slots[part], received):
                        found += self._judge(signals, rows)
        return [each for _, each in sorted(found, key=lambda pair: pair[0])]

    def _judge(self, signals: _Set, rows: Rows) -> Iterator[tuple[int, Report | Suppress]]:
        for name, suppresses, track in signals.tracks:
            if not track.fits(rows.type):
                self._warn(
                    name,
                    f'the alarm "{name}" passes over {signals.paths[rows.slots[0]]}, '
                    f'since its "{track.kind}" does not fit {_samples.PLURALS[rows.type]}.',
                )
                continue
            for crossings in track.crossings(rows):
                order = -(2**70)
                for row, active in crossings:
                    # At one instant, a suppression begins before any report and ends after all.
                    time, rank = int(rows.times[row]), 1 if not suppresses else 2 * (not active)
                    order = max(order, 3 * time + rank)
                    if suppresses:
                        yield order, Suppress(name, bool(active), time)
                    else:
                        path, seen = signals.paths[rows.slots[row]], _seen(rows, row)
                        condition = self._condition(name, track.kind, path, time, seen)
                        yield order, Report(condition, active)

    def _condition(self, name: str, kind: str, path: str, time: int, seen: Value) -> Condition:
        rule = self.rules[name]
        reading = Reading(path, _expected(kind, getattr(rule, kind)), seen)
        return Condition(
            origin=Origin.LIMIT,
            monitor=name,
            kind=kind,
            path=path,
            time=time,
            signals=(reading,),
            message=rule.message or _sentence(kind, reading),
            priority=rule.priority,
            delay=rule.delay,
            off_delay=rule.off_delay,
        )

    def _place(self, paths: Collection[str]) -> NDArray[np.intp]:
        grown = set()
        for path in [path for path in paths if path not in self._places]:
            if len(self._places) >= MAX_SIGNALS:
                self._warn("", f"limit alarms watch at most {MAX_SIGNALS:,} signals.")
                break
            self._places[path] = -1
            if (number := self._set_of(path)) is not None:
                self._places[path] = number * MAX_SIGNALS + len(self._sets[number].paths)
                self._sets[number].paths.append(path)
                grown.add(number)
        for number in grown:
            self._grow(self._sets[number])
        return np.array([self._places.get(path, -1) for path in paths], np.intp)

    def _set_of(self, path: str) -> int | None:
        uses = [(name, False) for name, matches in self._matchers.items() if matches(path)]
        uses += [
            (n, True) for n, r in self.rules.items() if r.suppress and r.suppress.signal == path
        ]
        if uses and tuple(uses) not in self._numbers:
            self._numbers[tuple(uses)] = len(self._sets)
            tracks = [(*use, track) for use in uses for track in self._tracks(*use)]
            self._sets.append(_Set(tracks))
        return self._numbers.get(tuple(uses))

    def _tracks(self, name: str, suppresses: bool) -> list[Track]:
        rule = self.rules[name]
        if suppresses and rule.suppress:
            return [Track(rule.suppress, rule.suppress.kinds[0])]
        return [Track(rule, kind, rule.delay, rule.off_delay) for kind in rule.kinds]

    def _grow(self, signals: _Set) -> None:
        new = signals.paths[len(signals.newest) :]
        signals.newest = np.append(signals.newest, np.full(len(new), _NEVER))
        signals.arrived = np.append(signals.arrived, np.zeros(len(new), np.int64))
        for name, suppresses, track in signals.tracks:
            calm = UNKNOWN if suppresses else CALM
            over = (not suppresses and (name, track.kind, path) in self._over for path in new)
            track.add([OVER if each else calm for each in over])

    def _warn(self, about: str, message: str) -> None:
        if about not in self._warned:
            self._warned.add(about)
            _retry.log.warning("%s", message)


def _in_order(
    signals: _Set, block: Block, rows: NDArray[np.intp], slots: NDArray[np.intp], received: int
) -> Rows | None:
    """Without the samples that come late."""
    good = block.status[rows] < _status.BAD
    # A sample from the future must not make the next ones look late.
    stamps = np.minimum(block.times[rows], received)
    known = np.where(received - signals.arrived[slots] < _PATIENCE, signals.newest[slots], _NEVER)
    keep = stamps >= known
    if ((stamps[1:] < stamps[:-1]) & (slots[1:] == slots[:-1])).any():
        for part in _samples.runs(slots):
            newest = np.maximum.accumulate(np.where(good[part], stamps[part], _NEVER))
            keep[part] &= stamps[part] >= newest
    if not keep.any():
        return None
    rows, slots, stamps, good = rows[keep], slots[keep], stamps[keep], good[keep]
    signals.newest[slots[good]], signals.arrived[slots[good]] = stamps[good], received
    starts = np.flatnonzero(slots[1:] != slots[:-1]) + 1
    firsts, lasts = np.append(0, starts), np.append(starts, len(slots)) - 1
    return Rows(block.type, slots, block.times[rows], block.values[rows], good, firsts, lasts)


def _seen(rows: Rows, row: int) -> Value:
    if not rows.good[row]:
        return None
    value: Value = rows.values.item(row)
    if isinstance(value, str):
        return value[:_MAX_SEEN]
    return bool(value) if rows.type == _samples.BOOLEAN else value


def _expected(kind: str, wanted: Any) -> Value:
    if not isinstance(wanted, list):
        limit: Value = wanted
        return limit
    only: Value = wanted[0] if len(wanted) == 1 else None
    listed = " or ".join(map(_text, wanted))[:_MAX_SEEN]
    if kind == "not_equals":
        return listed if only is None else only
    return not only if isinstance(only, bool) else f"not {listed}"


def _sentence(kind: str, reading: Reading) -> str:
    seen, expected = (
        f"{_text(v)} {reading.unit}".strip() for v in (reading.seen, reading.expected)
    )
    if kind in ("above", "below"):
        return (
            f"It is {seen}, and the {'upper' if kind == 'above' else 'lower'} limit is {expected}."
        )
    return f"It is {seen}." if kind == "equals" else f"It is {seen}, and should be {expected}."


def _text(value: Value) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.7g}" if isinstance(value, float) else str(value)
