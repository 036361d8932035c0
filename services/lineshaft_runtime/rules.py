"""Which triggers fire on a stretch of the log. Pure: time and readings come in as arguments."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import lru_cache, partial
from typing import Any

from lineshaft import Sample, _paths, _schemas, _times
from lineshaft import v1 as pb
from lineshaft._errors import explain
from lineshaft._samples import ERASED, Block
from lineshaft_chassis.moves import RENAMED, Move
from lineshaft_definitions.triggers import Trigger
from lineshaft_runtime.latest import UnreadError, look_up
from lineshaft_runtime.library import Edition

#: Rules that start one another through events, in a row.
MAX_DEPTH = 8


class Rule:
    """One trigger of an enabled process."""

    def __init__(self, edition: Edition, trigger: Trigger) -> None:
        self.edition, self.trigger = edition, trigger
        self.path = f"{_paths.SERVICES}/{edition.process.name}"
        #: Stays the same over versions that leave the trigger alone, so that they fire nothing.
        cue = trigger.event or (trigger.cron and trigger.cron.fields)
        what = trigger.signal, cue, trigger.source, trigger.when and trigger.when.text
        self.key = json.dumps(
            [self.path, edition.enabled_since, *what, trigger.lasting, trigger.arguments.data]
        )
        self.wants_signal = lru_cache(100_000)(_paths.matcher(filter(None, [trigger.signal])))
        self.wants_event = _paths.event_matcher([trigger.source or "#"], [trigger.event or "*"])
        self.schema = json.dumps(_schemas.arguments(edition.process.inputs, closed=False))


@dataclass(frozen=True)
class Edge:
    """A condition that holds for one signal."""

    #: The time of the sample with which it began.
    since: int
    #: When it will have held long enough, on the broker's clock. None once it has fired.
    due: int | None
    names: dict[str, Any]


@dataclass(frozen=True)
class Firing:
    rule: Rule
    variables: dict[str, Any]
    cause: dict[str, Any]
    depth: int
    #: Its run hears the events after this position. 0 means from now on.
    position: int = 0


Key = tuple[str, str]


@dataclass
class Verdict:
    """What one stretch of the log changes. It takes effect only once it is on disk."""

    known_edges: Mapping[Key, Edge]
    known_times: Mapping[Key, int]
    readings: Mapping[str, Sequence[Any]]
    now: int
    #: The first start after the latest restore, or 0. Rules may have fired on any earlier input.
    restored: int = 0
    firings: list[Firing] = field(default_factory=list)
    #: None for a condition that has stopped holding.
    edges: dict[Key, Edge | None] = field(default_factory=dict)
    #: The time of the newest sample.
    times: dict[Key, int] = field(default_factory=dict)
    #: The first reason for each rule, by event type.
    notices: dict[tuple[Rule, str], dict[str, Any]] = field(default_factory=dict)

    def judge(self, rules: Mapping[str, Rule], answer: pb.SubscribeResponse) -> None:
        for entry in answer.entries:
            armed = [r for r in rules.values() if entry.received >= r.edition.enabled_since]
            if entry.backfill:
                continue
            if not entry.samples:
                if entry.event.type == RENAMED:
                    self._on_rename(rules, Move.of(entry.event))
                for rule in armed:
                    self.on_event(rule, entry)
            for block in (Block.unpack(each) for each in entry.samples if each.type != ERASED):
                for rule in armed:
                    if any(wanted := list(map(rule.wants_signal, block.paths))):
                        for sample in block.where(wanted).samples():
                            self.on_sample(rule, sample, entry)
        if answer.caught_up:
            self._on_time(rules, answer.caught_up)

    def _on_rename(self, rules: Mapping[str, Rule], move: Move) -> None:
        """What has fired must not fire again, and no sample would end a delay left behind."""
        edges = {**self.known_edges, **self.edges}
        for (trigger, path), edge in edges.items():
            if edge and (new := move.apply(path)):
                self.edges[trigger, path], rule = None, rules.get(trigger)
                if rule and rule.wants_signal(new) and not edges.get((trigger, new)):
                    names = edge.names and edge.names | {"path": new}
                    self.edges[trigger, new] = replace(edge, names=names)

    def on_event(self, rule: Rule, entry: pb.Entry) -> None:
        event = entry.event
        # What a rule's own runs cause would start it again for ever.
        own = rule.path == event.actor or (
            rule.path == event.source and event.type.startswith("trigger.")
        )
        if own or not rule.trigger.event or not rule.wants_event(event.source, event.type):
            return
        names = {"data": json.loads(event.data_json or "null"), "source": event.source}
        names["time"] = _times.iso(event.time)
        names["event"] = names | {"id": event.id, "type": event.type, "actor": event.actor}
        if not self._fresh(rule, event.source, event.time, entry) or not self.holds(rule, names):
            return
        if _made(event.time, entry) < self._doubt_until(rule):
            self._skip_restored(rule, event.source)
            return
        if not 0 <= event.depth < MAX_DEPTH:
            reason = f"{MAX_DEPTH} rules have started one another in a row, which looks like a loop"
            self.notices.setdefault(
                (rule, "trigger.skipped"), {"source": event.source, "reason": reason}
            )
            return
        cause = {"event": event.id, "type": event.type, "source": event.source}
        self._fire(rule, names, cause, event.depth, entry.position)

    def on_sample(self, rule: Rule, sample: Sample, entry: pb.Entry) -> None:
        key = rule.key, sample.path
        edge = self.edges[key] if key in self.edges else self.known_edges.get(key)
        if sample.value is None:
            # Nothing is known: a delay starts again, and what has fired stays so.
            if edge and edge.due is not None:
                self.edges[key] = None
            return
        fresh = self._fresh(rule, sample.path, sample.time_ns, entry)
        before = self.times.get(key, self.known_times.get(key, _times.EARLIEST))
        if sample.time_ns < before:
            return
        self.times[key] = min(sample.time_ns, entry.received)
        names = names_of(sample)
        holds = self.holds(rule, names)
        if holds is False and edge:
            self.edges[key] = None
        elif holds and self._may_have_fired(rule, before, _made(sample.time_ns, entry)):
            if edge is None or edge.due is not None:
                self._pass_over(rule, key, sample.time_ns)
        # An old sample fires nothing. If the condition still holds, the next fresh one will.
        elif holds and fresh and (edge is None or edge.due is not None):
            lasting = rule.trigger.lasting
            edge = edge or Edge(sample.time_ns, entry.received + lasting, names)
            self.edges[key] = edge = replace(edge, names=names)
            if sample.time_ns - edge.since >= lasting:
                self._fire_edge(rule, key, edge, entry.position)

    def _on_time(self, rules: Mapping[str, Rule], time: int) -> None:
        """A signal that is only published when it changes has no sample to end a delay."""
        for key, edge in {**self.known_edges, **self.edges}.items():
            if edge and edge.due is not None and edge.due <= time and (rule := rules.get(key[0])):
                self.on_delay(rule, key, edge, time)

    def on_delay(self, rule: Rule, key: Key, edge: Edge, time: int) -> None:
        """The edge has held long enough by this time."""
        assert edge.due is not None
        if edge.due - rule.trigger.lasting < self._doubt_until(rule):
            self._pass_over(rule, key, edge.since)
        elif time - edge.due <= rule.trigger.max_age:
            self._fire_edge(rule, key, edge)
        else:
            self.edges[key] = None
            self._skip(rule, key[1], time - edge.due)

    def on_schedule(self, rule: Rule, time: int, zone: tzinfo) -> None:
        assert rule.trigger.cron
        names = {"time": _times.iso(time, zone)}
        if self.holds(rule, names):
            self._fire(rule, names, {"cron": rule.trigger.cron.text} | names)

    def _doubt_until(self, rule: Rule) -> int:
        older = rule.edition.enabled_since < self.restored
        return self.restored if older else _times.EARLIEST

    def _may_have_fired(self, rule: Rule, before: int, made: int) -> bool:
        """Also where a signal's first sample soon after a restore finds the condition true."""
        until = self._doubt_until(rule)
        return made < until or (before < until and made - until <= rule.trigger.max_age)

    def _pass_over(self, rule: Rule, key: Key, since: int) -> None:
        """The condition counts as one that has fired."""
        self.edges[key] = Edge(since, None, {})
        self._skip_restored(rule, key[1])

    def _skip_restored(self, rule: Rule, source: str) -> None:
        reason = "it may have fired on this before the site was restored from a backup"
        self.notices.setdefault((rule, "trigger.skipped"), {"source": source, "reason": reason})

    def _fresh(self, rule: Rule, source: str, time: int, entry: pb.Entry) -> bool:
        # The second age needs no trust in the source's clock.
        age = max(self.now - time, self.now - entry.received + entry.held)
        if age > rule.trigger.max_age:
            self._skip(rule, source, age)
        return age <= rule.trigger.max_age

    def _skip(self, rule: Rule, source: str, age: int) -> None:
        reason = (
            f"its input is {_times.describe(age)} old, "
            f"and max_age is {_times.describe(rule.trigger.max_age)}"
        )
        self.notices.setdefault((rule, "trigger.skipped"), {"source": source, "reason": reason})

    def holds(self, rule: Rule, names: dict[str, Any]) -> bool | None:
        with self._reporting(rule):
            when = rule.trigger.when
            return when is None or bool(when.evaluate(names, partial(look_up, self.readings)))
        return None

    @contextmanager
    def _reporting(self, rule: Rule) -> Iterator[None]:
        """Whatever a rule's input causes must cost that rule alone."""
        try:
            yield
        except UnreadError:
            raise
        except Exception as error:
            self.notices.setdefault((rule, "trigger.failed"), {"reason": explain(error)})

    def _fire_edge(self, rule: Rule, key: Key, edge: Edge, at: int = 0) -> None:
        self.edges[key] = replace(edge, due=None, names={})
        self._fire(rule, edge.names, {"signal": key[1], "value": edge.names["value"]}, 0, at)

    def _fire(
        self, rule: Rule, names: dict[str, Any], cause: dict[str, Any], depth: int = 0, at: int = 0
    ) -> None:
        with self._reporting(rule):
            given = rule.trigger.arguments.evaluate(names, partial(look_up, self.readings))
            variables = names | given if isinstance(given, dict) else given
            _schemas.check_arguments(rule.path, rule.schema, variables)
            self.firings.append(Firing(rule, variables, cause, depth + 1, at))


def names_of(sample: Sample) -> dict[str, Any]:
    time = _times.iso(sample.time_ns)
    return {"value": sample.value, "quality": sample.quality, "path": sample.path, "time": time}


def _made(time: int, entry: pb.Entry) -> int:
    """When an input came about, by the earlier of the source's clock and the broker's."""
    return min(time, entry.received - entry.held)
