"""One monitor of the plant file: samples and events go in, and findings come out. No I/O."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import tzinfo

import numpy as np
from numpy.typing import NDArray

from lineshaft import _paths, _samples, _times
from lineshaft import v1 as pb
from lineshaft_definitions.models import Models
from lineshaft_definitions.monitors import OFF, Monitor
from lineshaft_definitions.shifts import Shift
from lineshaft_monitor import derived, rhythms, wording
from lineshaft_monitor.alarms import Condition
from lineshaft_monitor.cues import Cues, scope
from lineshaft_monitor.detection import Change, Findings, Kind
from lineshaft_monitor.members import Members
from lineshaft_monitor.roster import Batch, Roster
from lineshaft_monitor.stops import Stops
from lineshaft_monitor.tallies import Tallies, is_own

#: Saved like a group: all that belongs to no signal.
COMMON = ""
#: A condition from the history, or from before a stop, is raised if it outlasts so many samples.
_OUTLASTS = 100
_UNWATCHED, _UNSEEN = -1, -2
_KINDS = set(map(str, Kind))


@dataclass
class Output:
    #: Each condition, and whether it holds.
    reports: list[tuple[Condition, bool]] = field(default_factory=list)
    samples: list[pb.Samples] = field(default_factory=list)


class Watch:
    def __init__(
        self,
        name: str,
        settings: Monitor,
        shifts: Mapping[str, Shift],
        zone: tzinfo,
        models: Models,
    ) -> None:
        self.name, self.settings = name, settings
        self.members = Members(name, settings, models)
        self.stops, self.cues = Stops(settings.stop, shifts, zone), Cues(settings.events)
        self.tallies = Tallies()
        #: By path and kind, the times of the conditions that the book of alarms holds.
        self.standing: dict[tuple[str, str], int] = {}
        #: Whether the stops and events in the history have been read.
        self.primed = False
        #: The place in the log that the common state stands for, and whether it has changed.
        self._since, self._dirty = 0, True
        #: The members' numbers by the roster's.
        self._numbers = np.zeros(0, np.int32)
        stops = [each for stop in settings.stop for each in (stop.start, stop.end) if each]
        self.event_types = [*stops, *(each.type for each in settings.events)]
        self._is_named = _paths.type_matcher(self.event_types)

    def forget_roster(self) -> None:
        self._numbers = np.zeros(0, np.int32)

    def wants(self, source: str, type: str) -> bool:
        return self._is_named(type) or self._counts(source, type)

    def keeps(self, condition: Condition) -> bool:
        off = {wording.SILENT: self.settings.silence, wording.EVENT_RATE: self.settings.event_rates}
        return self.members.matches(condition.path) and off.get(condition.kind, True)

    def newcomers(self, batch: Batch, roster: Roster) -> dict[str, int]:
        """The paths that it should watch and does not yet, each with its first row."""
        if (missing := len(roster.paths) - len(self._numbers)) > 0:
            self._numbers = np.append(self._numbers, np.full(missing, _UNSEEN, np.int32))
        rows, found = np.flatnonzero(self._numbers[batch.signals] == _UNSEEN), {}
        unseen, first = np.unique(batch.signals[rows], return_index=True)
        for signal, row in zip(unseen.tolist(), rows[first].tolist(), strict=True):
            path = roster.paths[signal]
            self._numbers[signal] = self.members.numbers.get(path, _UNWATCHED)
            if path not in self.members.numbers and self.members.matches(path):
                found[path] = row
        return found

    def admit(self, path: str, device: str, batch: Batch, row: int) -> int:
        record = rhythms.fresh()[0]
        record["numeric"] = batch.numeric[row]
        self._numbers[batch.signals[row]] = number = self.members.add(path, device, record)
        return number

    def hear(self, event: pb.Event, arrived: int, position: int) -> None:
        """An event of the history arrives at 0."""
        if not arrived or (position > self._since and event.time <= arrived + _times.FAR_AHEAD):
            self._dirty = True
            self.cues.hear(event)
            if not self.stops.hear(event) and self._counts(event.source, event.type):
                self.tallies.count(event, arrived, self.stops.at(event.time))

    def presence(self, entry: pb.Entry, online: bool) -> None:
        records, device = self.members.records, entry.event.source
        if not online:
            own = (records["scope"] == scope(device)) & (records["arrived"] < entry.received)
            records["waiting"][own], records["dirty"][own] = 1, 1
        if entry.position > self._since:
            self.tallies.presence(device, entry.received * online)
            self._dirty = True

    def learn(self, history: Batch) -> None:
        """Its signals are the members' numbers. Nothing is raised or published."""
        for _ in self._detect(history):
            pass
        self.members.records["waiting"][history.signals] = 1

    def feed(self, batch: Batch, told: int, output: Output) -> None:
        """What came of the log up to `told` has been reported already."""
        numbers, records = self._numbers[batch.signals].astype(np.int64), self.members.records
        rows = np.flatnonzero(numbers >= 0)
        rows = rows[batch.positions[rows] > records["since"][numbers[rows]]]
        if not len(rows):
            return
        for part, due, found in self._detect(replace(batch, signals=numbers).take(rows)):
            new = part.positions > told
            for change in (each for each in found.changes if new[each.row]):
                self._report(self._worded(change), change.raised, output)
            if self.settings.publish != OFF:
                wanted = new & (records["shown"][part.signals] > 0)
                output.samples += derived.pack(
                    self.name, self.members.paths, part, found, wanted, due
                )

    def review(self, now: int, since: int | None, least: int, output: Output) -> None:
        """At the end of the log: brings the book in line with what holds now.

        What has not come is missed only from `since` on, and not at all where that is None.
        """
        stop_end, members = self.stops.at(now), self.members
        stopped, holding = now < stop_end, set()
        for change in () if stopped else members.detector.standing():
            holding.add(key := (members.paths[change.signals[0]], change.kind.value))
            record = members.records[change.signals[0]]
            if key not in self.standing and record["live"] >= _OUTLASTS:
                self._report(
                    self._worded(replace(change, time=int(record["latest"]))), True, output
                )
        if since is not None and not stopped:
            self._miss(now, max(since, stop_end), least, output)
        for source, type_, rate in self.tallies.unusual():
            holding.add(key := (source, wording.EVENT_RATE))
            if key not in self.standing:
                self._report(wording.unusual(self.name, source, type_, rate, now), True, output)
        for (path, kind), time in list(self.standing.items()):
            if (path, kind) not in holding and not self._still_silent(path, kind, time):
                why = "A planned stop has begun." if stopped and kind in _KINDS else "It is over."
                self._report(wording.plain(self.name, kind, path, now, why), False, output)

    def follow(self, renamed: Callable[[str], str | None], position: int, told: int) -> None:
        def kept(path: str) -> str | None:
            return new if (new := renamed(path)) and self.members.matches(new) else None

        self.members.follow(renamed, position)
        self.forget_roster()
        if position > self._since:
            self.tallies.follow(kept)
            self.members.moved.add(COMMON)
        if position > told:
            moved = ((kept(path), kind, time) for (path, kind), time in self.standing.items())
            self.standing = {(path, kind): time for path, kind, time in moved if path}

    def start_over(self) -> None:
        """The log is another one, whose positions have nothing to do with those so far."""
        self.members.records["since"], self._since = 0, 0
        self.members.moved |= {COMMON, *self.members.groups}

    def unsaved(self) -> list[str]:
        common = self._dirty or self.stops.signals
        return ([COMMON] if common else []) + self.members.unsaved()

    def dump(self, group: str, position: int) -> bytes:
        if group != COMMON:
            self.members.records["dirty"][self.members.groups.get(group, [])] = 0
            return self.members.dump(group, position)
        self._since, self._dirty = max(self._since, position), False
        state = self.stops.dump(), self.cues.dump(), self.tallies.dump()
        return json.dumps([self._since, self.primed and self._sources(), *state]).encode()

    def restore(self, group: str, saved: bytes) -> None:
        if group != COMMON:
            self.members.restore(group, saved)
            return
        with suppress(ValueError, TypeError):
            self._since, sources, stops, cues, tallies = json.loads(saved)
            self.stops.load(stops)
            self.cues.load(cues)
            self.tallies.load([each for each in tallies if self._counts(*each[:2])])
            self.primed = sources == self._sources()

    def _sources(self) -> str:
        return repr(([stop.key for stop in self.settings.stop], self.settings.events))

    def _counts(self, source: str, type: str) -> bool:
        return self.settings.event_rates and not is_own(type) and self.members.matches(source)

    def _detect(self, batch: Batch) -> Iterator[tuple[Batch, NDArray[np.bool_], Findings]]:
        """Gives the samples that the detector took, which of them are due, and what it found."""
        from lineshaft_monitor.sieve import sift

        records, detector = self.members.records, self.members.detector
        stops, marks = self.stops.until(batch.times), np.zeros(len(batch), np.int64)
        arrays = batch.signals, batch.times, batch.values, batch.arrivals, stops
        sift(records, arrays, derived.every(self.settings, len(self.members.numbers)), marks)
        rows = np.flatnonzero((marks > 0) & (batch.numeric > 0) & (batch.times >= stops))
        batch, stops, due = batch.take(rows), stops[rows], marks[rows] == 2
        records["fed"][batch.signals] = 1
        cues = list(self.cues.before(records["scope"][batch.signals], batch.times))
        # Stops and events act between two batches, so it is cut wherever one has passed.
        for run in _samples.runs(stops + self.cues.passed(batch.times)):
            part = batch.take(run)
            if len(back := part.signals[records["resumed"][part.signals] < stops[run]]):
                detector.pause(back)
                detector.resume(back)
                records["resumed"][back], records["live"][back] = stops[run.start], 0
            for kind, times in enumerate(cues):
                cued = records["cued"][:, kind]
                if (new := cued[part.signals] < times[run]).any():
                    detector.event(kind, int(part.times.min()), part.signals[new])
                    cued[part.signals[new]] = times[run][new]
            yield part, due[run], detector.update(part.signals, part.times, part.values)

    def _miss(self, now: int, since: int, least: int, output: Output) -> None:
        self.tallies.wait(now, since, least)
        records, paths = self.members.records, self.members.paths
        for number in rhythms.silent(records, now, since, least) if self.settings.silence else ():
            if (paths[number], wording.SILENT) not in self.standing:
                gap, quiet = records["gap"][number], now - int(records["arrived"][number])
                found = wording.silent(self.name, paths[number], now, gap, quiet)
                self._report(replace(found, cause=self.members.devices[number]), True, output)

    def _still_silent(self, path: str, kind: str, time: int) -> bool:
        if kind != wording.SILENT or path not in self.members.numbers:
            return False
        record = self.members.records[self.members.numbers[path]]
        return bool(record["arrived"] < time and not record["waiting"])

    def _worded(self, change: Change) -> Condition:
        paths = self.members.paths[list(change.signals)].tolist()
        condition = wording.changed(self.name, change, paths)
        return replace(condition, cause=self.members.devices[change.signals[0]])

    def _report(self, condition: Condition, holds: bool, output: Output) -> None:
        if ((key := (condition.path, condition.kind)) in self.standing) == holds:
            return
        if holds:
            self.standing[key] = condition.time
        else:
            del self.standing[key]
        if condition.kind == wording.EVENT_RATE:
            self.members.moved.add(COMMON)  # the clock has a say in it, which no replay repeats
        output.reports.append((wording.ranked(condition, self.settings), holds))
