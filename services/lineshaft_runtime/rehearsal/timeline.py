"""When the triggers of a process would have fired. The verdict is that of the live rules."""

import heapq
from collections.abc import Callable, Iterator
from datetime import tzinfo
from functools import partial
from itertools import repeat
from operator import itemgetter
from typing import Any

from lineshaft import Sample, _paths, _times
from lineshaft import v1 as pb
from lineshaft_definitions.process import Process
from lineshaft_runtime.library import Edition
from lineshaft_runtime.rehearsal.archive import Archive, Readings, Window
from lineshaft_runtime.rehearsal.sieve import Sieve
from lineshaft_runtime.rules import Edge, Firing, Key, Rule, Verdict, names_of

#: The samples before the start among which it looks for one that has a value.
_LOOK_BACK = 10

#: A sample, an event, or None for a time of a schedule.
_Input = tuple[int, Rule, Sample | pb.Event | None]


class Timeline:
    def __init__(
        self, process: Process, archive: Archive, zone: tzinfo, pace: Callable[[], None]
    ) -> None:
        edition = Edition("", 0, _times.EARLIEST, process)
        rules = [Rule(edition, trigger) for trigger in process.triggers]
        # As in the runtime, two equal triggers are one, unless they are schedules.
        kept = {(r.key, r.trigger.cron and index): r for index, r in enumerate(rules)}
        self._rules = list(kept.values())
        self._archive, self._zone, self._pace = archive, zone, pace
        self._readings = Readings(archive)
        self._verdict, self._probe = (
            Verdict({}, {}, self._readings, 0, _times.EARLIEST) for _ in range(2)
        )
        self._sieves = {
            rule: Sieve(rule.trigger, partial(self._holds, rule), archive.column)
            for rule in self._rules
            if rule.trigger.signal
        }
        self._delays: list[tuple[int, Key]] = []
        self._by_key = {rule.key: rule for rule in self._sieves}
        self._unfed = {rule for rule in self._rules if not rule.trigger.cron}
        self.samples = self.events = 0
        self.warnings: list[str] = []

    def firings(self, start: int, end: int) -> Iterator[tuple[int, Firing] | None]:
        """With None after each stretch of history."""
        triggers = [rule.trigger for rule in self._rules]
        signals = sorted(_paths.covering({each.signal for each in triggers if each.signal}, "#"))
        types = sorted(_paths.covering({each.event for each in triggers if each.event}, "*"))
        # A delay that ends within the range may have begun before it.
        first = max(start - max(each.lasting for each in triggers) - 1, _times.EARLIEST)
        self._recall(first)
        for window in self._archive.windows(signals, types, first, end):
            for time, rule, input in heapq.merge(*self._inputs(window, start), key=itemgetter(0)):
                yield from self._delayed(time, start)
                self._judge(time, rule, input)
                yield from self._fired(time, start)
            yield from self._delayed(window.end, start)
            yield None
        for rule in (each for each in self._rules if each in self._unfed):
            what = "sample of" if rule.trigger.signal else "event"
            subject = rule.trigger.signal or rule.trigger.event
            source = f" from {rule.trigger.source}" if rule.trigger.source else ""
            self.warnings.append(f'the range holds no {what} "{subject}"{source}.')

    def _recall(self, time: int) -> None:
        """A condition that already holds has fired before, and must become true anew."""
        for rule in self._sieves if time > _times.EARLIEST else ():
            for block in self._archive.before(rule.trigger.signal or "", time, _LOOK_BACK):
                for sample in [each for each in block.samples() if each.value is not None][-1:]:
                    held = rule.wants_signal(sample.path) and self._holds(rule, sample)
                    edge = Edge(sample.time_ns, None, {}) if held else None
                    self._verdict.edges[rule.key, sample.path] = edge

    def _inputs(self, window: Window, start: int) -> Iterator[Iterator[_Input]]:
        for block in window.blocks:
            count = int((block.times >= start).sum())
            self.samples += count
            for rule, sieve in self._sieves.items():
                if rule.wants_signal(block.paths[0]):
                    self._unfed -= {rule} if count else set()
                    few = sieve(block)
                    yield zip(map(int, few.times), repeat(rule), few.samples(), strict=False)
        events = [event for event in window.events if event.time >= start]
        self.events += len(events)
        listening = [rule for rule in self._rules if rule.trigger.event]
        yield ((event.time, rule, event) for event in events for rule in listening)
        for rule in self._rules:
            if cron := rule.trigger.cron:
                times = cron.between(max(window.start, start) - 1, window.end - 1, self._zone)
                yield zip(times, repeat(rule), repeat(None), strict=False)

    def _holds(self, rule: Rule, sample: Sample) -> bool | None:
        self._pace()
        self._readings.time = sample.time_ns
        return self._probe.holds(rule, names_of(sample))

    def _judge(self, time: int, rule: Rule, input: Any) -> None:
        self._pace()
        verdict = self._verdict
        verdict.now = self._readings.time = time
        if input is None:
            verdict.on_schedule(rule, time, self._zone)
        elif isinstance(input, Sample):
            before = verdict.edges.get(key := (rule.key, input.path))
            verdict.on_sample(rule, input, pb.Entry(received=time))
            if not before and (edge := verdict.edges.get(key)) and edge.due is not None:
                heapq.heappush(self._delays, (edge.due, key))
        elif rule.wants_event(input.source, input.type):
            self._unfed.discard(rule)
            verdict.on_event(rule, pb.Entry(received=time, event=input))

    def _delayed(self, before: int, start: int) -> Iterator[tuple[int, Firing]]:
        while self._delays and self._delays[0][0] < before:
            due, key = heapq.heappop(self._delays)
            if (edge := self._verdict.edges.get(key)) and edge.due == due:
                self._readings.time = due
                self._verdict.on_delay(self._by_key[key[0]], key, edge, due)
                yield from self._fired(due, start)

    def _fired(self, time: int, start: int) -> Iterator[tuple[int, Firing]]:
        verdict = self._verdict
        if time < start:
            verdict.notices.clear()
        # Each rule tells of its first trouble of a kind.
        for (_, type_), data in verdict.notices.items():
            if reason := data.pop("reason", ""):
                self.warnings.append(f"{_times.iso(time, self._zone)}: {type_}: {reason}")
        while verdict.firings:
            firing = verdict.firings.pop()
            if time >= start:
                yield time, firing
