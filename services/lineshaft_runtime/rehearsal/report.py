"""A whole rehearsal: each firing with its run, as `if_running` would have let it go."""

import json
from collections import deque
from collections.abc import Callable, Iterator
from datetime import tzinfo

from lineshaft import _schemas, _times
from lineshaft import v1 as pb
from lineshaft_definitions.process import Process
from lineshaft_runtime.rehearsal.archive import Archive
from lineshaft_runtime.rehearsal.dry_run import DryRun, shown
from lineshaft_runtime.rehearsal.hearing import Hearing
from lineshaft_runtime.rehearsal.timeline import Timeline
from lineshaft_runtime.rules import Firing

#: The firings that wait to see whether a later one replaces their runs.
_HELD_BYTES = 32 << 20
_INSTEAD = {"skip": "be skipped", "queue": "wait for it", "replace": "abort it"}


class Report:
    def __init__(
        self, process: Process, archive: Archive, zone: tzinfo, pace: Callable[[], None]
    ) -> None:
        self._process, self._archive, self._zone, self._pace = process, archive, zone, pace
        self._timeline = Timeline(process, archive, zone, pace)
        self._hearing = Hearing(process, archive, pace)
        self._replaces = any(each.if_running == "replace" for each in process.triggers)
        self._held: deque[pb.RehearsedFiring] = deque()
        self._held_bytes = 0
        #: Of the runs so far, the one that ends last, and the latest if its end is not known.
        self._longest = pb.RehearsedFiring(ended=_times.EARLIEST)
        self._doubtful: pb.RehearsedFiring | None = None

    def parts(self, start: int, end: int, limit: int) -> Iterator[pb.RehearseResponse]:
        notes, count = [], 0
        for fired in self._timeline.firings(start, end):
            if fired is None:
                yield self._part()
                continue
            count += 1
            if count > limit or self._held_bytes > _HELD_BYTES:
                notes.append(
                    f"it stops at its limit, after {count - 1:,} firings. "
                    f"The next is at {_times.iso(fired[0], self._zone)}."
                )
                break
            self._held.append(row := self._row(*fired))
            self._held_bytes += row.ByteSize()
            while self._held and not (self._replaces and self._held[0].ended > row.time):
                self._held_bytes -= self._held[0].ByteSize()
                yield self._part(self._held.popleft())
        yield from map(self._part, self._held)
        self._timeline.warnings += [*list(self._archive.warnings)[:100], *notes]
        yield self._part()

    def _part(self, *firings: pb.RehearsedFiring) -> pb.RehearseResponse:
        line = self._timeline
        warnings, line.warnings = line.warnings, []
        return pb.RehearseResponse(
            firings=firings, warnings=warnings, samples=line.samples, events=line.events
        )

    def _row(self, time: int, firing: Firing) -> pb.RehearsedFiring:
        variables = _schemas.defaults(self._process.inputs) | firing.variables
        row = pb.RehearsedFiring(time=time, started=time, ended=time)
        row.cause_json, row.inputs_json = json.dumps(firing.cause), shown(variables)
        policy, other = firing.rule.trigger.if_running, self._longest
        if policy == "skip" and other.ended > time:
            row.outcome = pb.REHEARSED_OUTCOME_SKIPPED
            row.reason = f"the run of {self._when(other)} is still open."
            return row
        if policy != "start" and (doubtful := self._doubtful):
            row.doubt = (
                f"if the run of {self._when(doubtful)} were still open, "
                f"this one would {_INSTEAD[policy]}."
            )
        if policy == "queue":
            row.started = max(time, other.ended)
        elif policy == "replace":
            self._replace(row)
        run = DryRun(firing, self._archive, self._hearing, self._pace)
        run.play(row, variables)
        self._longest = max(row, self._longest, key=lambda each: each.ended)
        self._doubtful = row if run.open_ended else None
        return row

    def _replace(self, by: pb.RehearsedFiring) -> None:
        for row in self._held:
            if row.ended > by.time:
                del row.actions[sum(each.time <= by.time for each in row.actions) :]
                row.outcome, row.ended = pb.REHEARSED_OUTCOME_REPLACED, by.time
                row.started = min(row.started, by.time)
                row.reason = f"the firing of {self._when(by)} aborts it."
                by.doubt = "" if row is self._doubtful else by.doubt

    def _when(self, row: pb.RehearsedFiring) -> str:
        return _times.iso(row.time, self._zone)
