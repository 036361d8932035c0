"""One run in history's time. All that it asks for succeeds at once, and nothing is sent."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

from lineshaft import _paths
from lineshaft import v1 as pb
from lineshaft._model import new_id
from lineshaft_definitions import notify
from lineshaft_definitions.activities import Write
from lineshaft_definitions.expressions import Expression, Template
from lineshaft_runtime.interpreter import correlation, steering, stepping
from lineshaft_runtime.interpreter import messages as m
from lineshaft_runtime.interpreter.life import OPEN, SUCCEEDED, Action
from lineshaft_runtime.interpreter.state import Frame, Run
from lineshaft_runtime.interpreter.turn import BUDGET, Turn
from lineshaft_runtime.rehearsal import hearing
from lineshaft_runtime.rehearsal.archive import Archive
from lineshaft_runtime.rehearsal.hearing import PLACES, Hearing, Letter
from lineshaft_runtime.rules import Firing

MAX_ACTIONS = 200
#: In the units of a turn's budget.
MAX_WORK = 5000
_SHOWN_BYTES = 4000
#: Stands for a result, and is followed by the words for its step. No data starts like it.
_RESULT = f"{new_id()}:"


class UnknownError(BaseException):
    """No Exception, which the interpreter would take for the failure of a step."""


@dataclass
class _Turn(Turn):
    """Stops the rehearsal where a step reads what nobody knows."""

    pace: Callable[[], None] = field(kw_only=True)
    #: The stand-ins for devices that would have been chosen.
    devices: set[str] = field(kw_only=True)

    def value(self, formula: Template | Expression, names: Mapping[str, Any] | None = None) -> Any:
        self.pace()
        frame, scope = self.stack[-1], self.scope()
        for name in sorted(formula.names.difference(names or ())):
            if not isinstance(value := scope.get(name), str):
                continue
            if value.startswith(_RESULT):
                origin = value.removeprefix(_RESULT)
                raise UnknownError(f'{self.words(frame)} needs "{name}", the result of {origin}.')
            # A stand-in may be shown as a part of a path, but decides nothing.
            if value in self.devices and isinstance(formula, Expression):
                raise UnknownError(f"{self.words(frame)} depends on which device is chosen.")
        return super().value(formula, names)


class DryRun:
    def __init__(
        self, firing: Firing, archive: Archive, events: Hearing, pace: Callable[[], None]
    ) -> None:
        self._archive, self._hearing, self._pace = archive, events, pace
        self._process, rule = firing.rule.edition.process, firing.rule
        self._run = Run(new_id(), self._process.name, actor=rule.path, cause=firing.cause)
        self._emitted: list[Letter] = []
        self._taken: set[str] = set()
        self._offered: dict[int, dict[str, Any]] = {}
        self._devices: set[str] = set()
        self._work = self._now = 0
        self._row = pb.RehearsedFiring()
        #: It would have lasted longer by a time that nobody knows.
        self.open_ended = False

    def play(self, row: pb.RehearsedFiring, variables: dict[str, Any]) -> None:
        """Fills in what the run does from `row.started` on."""
        run, self._row, self._now = self._run, row, row.started
        run.variables, run.since = variables, hearing.position(row.time)
        try:
            self._take(m.Start())
            while run.state in OPEN:
                self._take(self._next_input())
            row.outcome, row.reason = pb.REHEARSED_OUTCOME_FAILED, run.error
            if run.state == SUCCEEDED:
                row.outcome = pb.REHEARSED_OUTCOME_SUCCEEDED
        except UnknownError as error:
            row.outcome, row.reason = pb.REHEARSED_OUTCOME_UNKNOWN, str(error)
            self.open_ended = True
        row.ended = self._now

    def _turn(self) -> _Turn:
        position = hearing.position(self._now, len(self._emitted))
        given = (lambda _: self._process), self._run, self._now, position, BUDGET
        return _Turn(*given, pace=self._pace, devices=self._devices)

    def _take(self, input: m.Start | m.Wake | m.Mail) -> None:
        """As `advance`, but on the run itself, so that a turn that is cut short still shows."""
        self._pace()
        turn = self._turn()
        if isinstance(input, m.Start):
            turn.move_run(Action.START, **self._run.cause)
        elif isinstance(input, m.Wake):
            turn.clock = input.until
        else:
            steering.deliver(turn, input)
        try:
            stepping.proceed(turn)
        except UnknownError:
            if turn.stack[-1].id:
                raise
            # Only its output is unknown.
            turn.move_run(Action.SUCCEED)
        finally:
            self._record(turn)
        self._work += 1 + BUDGET - turn.budget
        if self._work > MAX_WORK and self._run.state in OPEN:
            raise UnknownError("it goes on for more steps than a rehearsal follows.")

    def _record(self, turn: Turn) -> None:
        for event in map(self._offered.__getitem__, turn.taken):
            self._taken.add(event["id"])
            self._list("receive", event["type"], event["data"])
        for each in turn.events:
            event = hearing.plain(each)
            self._emitted.append((hearing.position(self._now, len(self._emitted) + 1), event))
            if each.id.startswith(self._run.id):
                self._list("emit", each.type, event["data"])

    def _list(self, kind: str, target: str, arguments: Any, step: str = "") -> None:
        if len(self._row.actions) >= MAX_ACTIONS:
            raise UnknownError(f"a rehearsal lists {MAX_ACTIONS} actions of a run.")
        self._row.actions.add(
            time=self._now,
            kind=kind,
            target=_text(target),
            arguments_json=shown(arguments),
            step=step,
        )

    def _next_input(self) -> m.Wake | m.Mail:
        """Requests are answered in the order in which they were made, and then time passes."""
        run = self._run
        if run.has_work():
            return m.Wake(0)
        waiting = [frame for frame in run.root.walk() if frame.wait and not frame.mail]
        asking = [f for f in waiting if not isinstance(f.wait, m.ForTime | m.ForEvent)]
        if asking:
            return self._answer(min(asking, key=lambda frame: frame.id))
        listening = [frame for frame in waiting if isinstance(frame.wait, m.ForEvent)]
        due, heard = run.next_time(), min(self._heard(listening), key=itemgetter(1), default=None)
        if heard and (due is None or heard[1] // PLACES <= due):
            self._pass(heard[1] // PLACES, listening, answered=True)
            self._offered[heard[1]] = heard[2]
            return m.Heard(*heard)
        self._pass(due, listening, answered=False)
        return m.Wake(self._now)

    def _heard(self, listening: list[Frame]) -> Iterator[tuple[int, int, dict[str, Any]]]:
        for frame in listening:
            wait = frame.wait
            assert isinstance(wait, m.ForEvent)
            wanted = _paths.type_matcher([correlation.pattern(wait.channel)])
            own = (
                (at, event)
                for at, event in self._emitted
                if at > wait.after
                and wanted(event["type"])
                and correlation.key_on(wait.channel, event) == wait.key
            )
            for letters in (own, self._hearing.channel(wait.channel, self._row.time).after(wait)):
                free = (each for each in letters if wait.shares or each[1]["id"] not in self._taken)
                if letter := next(free, None):
                    yield frame.id, *letter

    def _pass(self, until: int | None, listening: list[Frame], answered: bool) -> None:
        """Lets time pass, as far as history tells that nothing else would have come."""
        acted = any(each.kind not in ("receive", "hold") for each in self._row.actions)
        for frame in listening if until is None or until > self._now else ():
            assert isinstance(frame.wait, m.ForEvent)
            channel = self._hearing.channel(frame.wait.channel, self._row.time)
            # Without any event of the type, it may be the answer to what was never done.
            blind = acted and not answered and not frame.cue and channel.last < self._row.time
            if until is None or until >= channel.end or blind:
                type_, step = correlation.pattern(frame.wait.channel), self._turn().words(frame)
                raise UnknownError(f'{step} waits for "{type_}", and history has no answer.')
        if until is None:
            raise UnknownError("it waits for something that history does not hold.")
        self._now = max(self._now, until)

    def _answer(self, frame: Frame) -> m.Mail:
        turn = self._turn()
        wait, step = frame.wait, turn.words(frame)
        result = f"{_RESULT}{step}"
        match wait:
            case m.ForValue(path):
                if self._now > self._archive.now or path.startswith(tuple(self._devices)):
                    raise UnknownError(f"{step} reads {path}, which history does not tell.")
                return m.Reply(frame.id, *self._archive.latest(path, self._now))
            case m.ForCall():
                kind = "write" if isinstance(turn.node(frame), Write) else "call"
                self._list(kind, wait.path, wait.arguments, step)
                return m.Answer(frame.id, pb.CALL_STATE_SUCCEEDED, result=result)
            case m.ForDevice():
                device = wait.path or f"<any {' '.join(filter(None, [wait.type, *wait.tags]))}>"
                self._devices |= set() if wait.path else {device}
                if wait.exclusive:
                    self._list("hold", device, {}, step)
                return m.Reply(frame.id, device)
            case m.ForRun():
                self._list("run", wait.process, wait.arguments, step)
                self.open_ended = True
            case m.ForTask():
                self._list("task", wait.to or wait.role, {"task": wait.title} | wait.data, step)
                self.open_ended = True
            case m.ForNotice():
                parts = {"text": wait.text, "subject": wait.subject, "with": wait.data}
                given = {key: value for key, value in parts.items() if value}
                self._list("notify", _hook(wait.webhook) or ", ".join(wait.to), given, step)
            case m.ForAbort():
                self._list("abort", wait.process, {"undo": True} if wait.undo else {}, step)
                return m.Reply(frame.id, 0)
        return m.Reply(frame.id, result)


def shown(value: Any) -> str:
    """As JSON. One firing must fit in a message."""
    text = json.dumps(value)
    return text if len(text) <= _SHOWN_BYTES else json.dumps(f"{text[:_SHOWN_BYTES]}...")


def _text(text: str) -> str:
    return text[:_SHOWN_BYTES].encode(errors="replace").decode()


def _hook(webhook: str) -> str:
    """The rest of a URL is often its secret."""
    with suppress(ValueError):
        return notify.origin(webhook)
    return webhook.partition("/")[0]
