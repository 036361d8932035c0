"""Checks that look beyond the text of one step: at devices, other processes and whole runs."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from lineshaft import InvalidError, _paths, _schemas
from lineshaft import v1 as pb
from lineshaft_definitions import circles, variables
from lineshaft_definitions.activities import Abort, Call, Run, Wanted, Write
from lineshaft_definitions.arguments import input_types, is_literal, misfits
from lineshaft_definitions.bodies import Net
from lineshaft_definitions.documents import Document, Place
from lineshaft_definitions.expressions import Expression, Template
from lineshaft_definitions.findings import Finding, Findings, Weight
from lineshaft_definitions.flow import Hold
from lineshaft_definitions.nets import graphs
from lineshaft_definitions.nets.reports import Report
from lineshaft_definitions.plant import Plant
from lineshaft_definitions.problems import dotted
from lineshaft_definitions.process import Process
from lineshaft_definitions.reach import Reach
from lineshaft_definitions.steps import Part, formulas
from lineshaft_definitions.surroundings import Member, Surroundings

__all__ = ["Findings", "Surroundings", "examine", "monitor_doubts"]

#: The states of each net, for a caller who waits for the answer.
QUICK = 50_000
#: The nets of one process together get the work of so many searches that reach their limit.
_FULL_SEARCHES = 3
_LATEST = re.compile(r"""\blatest\(\s*(["'])([^"'\\]+)\1\s*\)""")
_OF_HELD = re.compile(r"\$\{\s*(\w+)\s*\}/(.+)")


def examine(
    processes: Iterable[tuple[Process, Document]],
    known: Surroundings | None = None,
    *,
    strict: bool = False,
    max_states: int = QUICK,
) -> Findings:
    """The processes have passed `process.parse`, and replace known ones of the same names.

    Errors are what makes a run fail, and with `strict` all else that is certainly wrong.
    """
    given, known, findings = list(processes), known or Surroundings(), Findings()
    everyone = known.processes | {process.name: process for process, _ in given}
    family = circles.Family(everyone)
    for process, document in given:
        found = [
            *_Names(process, known, everyone).findings(),
            *variables.read_too_early(process),
            *family.recursion(process.name),
            *circles.own_triggers(process),
            *_courses(process, max_states, findings.nets),
        ]
        for finding in sorted(dict.fromkeys(found), key=lambda f: _line(document, f.place)):
            findings.add(document, finding, strict)
    return findings


def monitor_doubts(plant: Plant, known: Surroundings) -> list[str]:
    findings = Findings()
    watched = {("monitors", k, "signals"): v.signals for k, v in plant.settings.monitors.items()}
    watched |= {("alarms", k, "signal"): v.signal for k, v in plant.settings.alarms.items()}
    for place, paths in watched.items():
        for finding in (each for path in paths for each in _signal(known, path, place)):
            findings.add(plant.document, finding, strict=False)
    return findings.warnings


def _courses(process: Process, max_states: int, reports: list[Report]) -> Iterator[Finding]:
    """Where its runs can get to. It adds the report of each net."""
    endless, effort = set(), 0.0
    for place, step in process.places.items():
        if isinstance(step, Net):
            name = f"{process.name}: {step.id or dotted(place)}" if place else process.name
            limit = max_states if effort < _FULL_SEARCHES else 1
            report = Report.of(graphs.petri_net(step.net, name), limit, graphs.IF_UNBOUNDED)
            reports.append(report)
            effort += report.space.effort
            yield from graphs.findings(step.net, report, (*place, "net"))
            if graphs.succeeds(step.net, report.space) is False:
                endless.add(place)
    yield from Reach(endless).unreachable(process.body)


def _line(document: Document, place: Place) -> int:
    starts = (place[:end] for end in range(len(place), -1, -1))
    return next((document.lines[start] for start in starts if start in document.lines), 0)


def _signal(known: Surroundings, path: str, place: Place) -> Iterator[Finding]:
    try:
        if _paths.is_pattern(path := _paths.pattern(path)):
            return
    except InvalidError as error:
        yield Finding(Weight.SLIP, place, str(error))
        return
    if isinstance(member := known.member(path), pb.Operation):
        yield Finding(Weight.SLIP, place, f"{path} is an operation, and has no value.")
    elif member is None and (missing := known.missing_member(path, "signal")):
        yield Finding(missing[0], place, missing[1])


class _Names:
    """What one process names, and the arguments that it gives."""

    def __init__(
        self, process: Process, known: Surroundings, everyone: Mapping[str, Process]
    ) -> None:
        self._process, self._known, self._everyone = process, known, everyone
        self._types = input_types(process)

    def findings(self) -> Iterator[Finding]:
        process = self._process
        for index, trigger in enumerate(process.triggers):
            at: Place = ("triggers", index)
            yield from _signal(self._known, trigger.signal or "#", (*at, "signal"))
            yield from self._readings(at, formulas(trigger))
            schema = {"properties": process.inputs}
            for below, message in misfits(process.name, trigger.arguments.data, schema, {}):
                yield Finding(Weight.ERROR, (*at, "with", *below), message)
        for place, step in process.places.items():
            if isinstance(step, Part):
                yield from self._readings(place, step.formulas())
            if isinstance(step, Call | Run) and (child := circles.child_of(step)):
                yield from self._child(child, step, place)
            elif isinstance(step, Call | Write):
                yield from self._command(step, place)
            elif isinstance(step, Abort):
                yield from self._unknown_process(step.abort, place)
            elif isinstance(step, Hold):
                yield from self._unknown_device(step.hold, place)
        if process.output:
            yield from self._readings((), [(("output",), process.output)])
            yield from self._output(process.output.data)

    def _readings(
        self, place: Place, found: Iterable[tuple[Place, Template | Expression]]
    ) -> Iterator[Finding]:
        for below, formula in found:
            text = formula.text if isinstance(formula, Expression) else str(formula.data)
            for _, path in _LATEST.findall(text):
                yield from _signal(self._known, path, (*place, *below))

    def _output(self, data: Any) -> Iterator[Finding]:
        if not (outputs := self._process.outputs):
            return
        if not isinstance(data, dict) and not (isinstance(data, str) and data.startswith("${")):
            message = f'"output" must give the keys of "outputs": {", ".join(outputs)}.'
            yield Finding(Weight.ERROR, ("output",), message)
        schema = _schemas.arguments(outputs, closed=False)
        for below, message in misfits(self._process.name, data, schema, self._types, "output"):
            yield Finding(Weight.ERROR, ("output", *below), message)

    def _unknown_process(self, name: str, place: Place) -> Iterator[Finding]:
        if name not in self._everyone:
            hint = self._known.hint(name, self._everyone, "It must be there when this runs.")
            if "mean" in hint or not self._known.partial:
                yield Finding(Weight.DOUBT, place, f'no process "{name}" is known. {hint}')

    def _child(self, name: str, step: Call | Run, place: Place) -> Iterator[Finding]:
        yield from self._unknown_process(name, place)
        if child := self._everyone.get(name):
            schema = _schemas.arguments(child.inputs)
            for below, message in misfits(name, step.arguments.data, schema, self._types):
                yield Finding(Weight.ERROR, (*place, "with", *below), message)

    def _unknown_device(self, wanted: Template | Wanted, place: Place) -> Iterator[Finding]:
        known = self._known
        if self._candidates(wanted) != [] or not known.knows_devices:
            return
        if isinstance(wanted, Template):
            if missing := known.missing_device(wanted.data):
                yield Finding(missing[0], place, missing[1])
            return
        kind, tags = wanted.type.data if wanted.type else "", wanted.tags.data
        if known.fitting(kind, ()):
            what, word = f"has the tags {', '.join(map(str, tags))}", str(tags[0])
            choices = {tag for each in known.fitting(kind, ()) for tag in each.tags} - {word}
        else:
            what, word = f'has the type "{kind}"', kind
            choices = {t for d in known.devices.values() for t in (d.type, *d.supertypes) if t}
        hint = known.hint(word, choices, "One must be there when this runs.")
        if "mean" in hint or not known.partial:
            yield Finding(Weight.DOUBT, place, f"no known device {what}. {hint}")

    def _candidates(self, wanted: Template | Wanted) -> list[pb.Device] | None:
        """None where only a run can tell."""
        if isinstance(wanted, Template):
            if not is_literal(wanted.data):
                return None
            device = self._known.device(_paths.path(wanted.data))
            return [] if device is None else [device]
        kind, tags = wanted.type.data if wanted.type else "", wanted.tags.data
        return self._known.fitting(kind, list(map(str, tags))) if is_literal([kind, tags]) else None

    def _held(self, name: str, place: Place) -> list[pb.Device] | None:
        """The devices for which the variable of a `hold` around this place can stand."""
        for end in range(len(place) - 1, -1, -1):
            around = self._process.places.get(place[:end])
            if isinstance(around, Part) and name in around.gives(place[end]):
                return self._candidates(around.hold) if isinstance(around, Hold) else None
        return None

    def _command(self, step: Call | Write, place: Place) -> Iterator[Finding]:
        path, what = step.subject, "operation" if isinstance(step, Call) else "signal"
        if step.on:
            yield from self._unknown_device(step.on, (*place, "on"))
            yield from self._bound_late(self._candidates(step.on), path, what, step, place)
        elif held := _OF_HELD.fullmatch(path):
            yield from self._bound_late(self._held(held[1], place), held[2], what, step, place)
        elif is_literal(path):
            if (member := self._known.member(path := _paths.path(path))) is not None:
                yield from self._use(path, member, step, place)
            elif missing := self._known.missing_member(path, what):
                yield Finding(missing[0], place, missing[1])

    def _bound_late(
        self, devices: list[pb.Device] | None, name: str, what: str, step: Call | Write, at: Place
    ) -> Iterator[Finding]:
        if not devices or not is_literal(name):
            return
        known, name = self._known, _paths.path(name)
        members = {d.path: known.members(d)[name] for d in devices if name in known.members(d)}
        if not members:
            closed = all(each.path in known.closed for each in devices)
            hint = known.hint(name, known.members(devices[0]))
            message = f'no device that fits, such as {devices[0].path}, has the {what} "{name}".'
            yield Finding(Weight.SLIP if closed else Weight.DOUBT, at, f"{message} {hint}")
        # The many devices of one type have the same members.
        kinds = {each.SerializeToString(): path for path, each in reversed(members.items())}
        uses = [list(self._use(f"{p}/{name}", members[p], step, at)) for p in kinds.values()]
        for finding in next(filter(None, uses), []):
            yield finding if all(uses) else finding._replace(weight=Weight.DOUBT)

    def _use(self, path: str, member: Member, step: Call | Write, at: Place) -> Iterator[Finding]:
        if isinstance(member, pb.Operation):
            if isinstance(step, Write):
                yield Finding(Weight.SLIP, at, f'{path} is an operation. Use "call".')
                return
            if step.retry and step.retry.times and not member.idempotent:
                message = f'"retry" has no effect, since {path} is not idempotent.'
                yield Finding(Weight.SLIP, (*at, "retry"), message)
            schema = json.loads(member.input_schema_json or "{}")
        elif not member.writable:
            message = f'{path} is a signal that cannot be written. Declare it "writable: true".'
            yield Finding(Weight.ERROR, at, message)
            return
        elif member.type in _schemas.OF_SIGNALS:
            schema = json.loads(_schemas.of_write(member))
        else:
            schema = _schemas.arguments({"value": {}})
        given = step.arguments.data if isinstance(step, Call) else {"value": step.value.data}
        under = (*at, "with") if isinstance(step, Call) else at
        for below, message in misfits(path, given, schema, self._types):
            yield Finding(Weight.ERROR, (*under, *below), message)
