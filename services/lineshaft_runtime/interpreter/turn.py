"""One turn of a run, and what its steps can do in it."""

import hashlib
import json
from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from lineshaft import InvalidError, _json, _times
from lineshaft import v1 as pb
from lineshaft._errors import MAX_ERROR
from lineshaft._model import new_event
from lineshaft_definitions import bodies
from lineshaft_definitions.documents import Place
from lineshaft_definitions.expressions import Expression, Template
from lineshaft_definitions.problems import dotted
from lineshaft_definitions.process import Process
from lineshaft_definitions.steps import Effect, Giving, Node, Step, reads
from lineshaft_runtime.interpreter import life
from lineshaft_runtime.interpreter.life import OPEN, READY, RUNNING, SUSPENDED, Action
from lineshaft_runtime.interpreter.messages import HALT, LATE, UNDO, Mail
from lineshaft_runtime.interpreter.state import Frame, Run
from lineshaft_runtime.latest import look_up

#: What one turn may spend before other runs get theirs. Starting a part costs 1, and so does an
#: expression, which costs 1 more for each `_COSTLY_BYTES` of variables.
BUDGET, _COSTLY_BYTES = 300, 5000
MAX_UNDOS = 1000
_DETAIL_BYTES = 2000

#: Gives a definition by its key.
Definitions = Callable[[str], Process]


@dataclass(frozen=True)
class Moment:
    now: int
    #: The position in the log of the last event that the runtime has seen.
    position: int = 0
    budget: int = BUDGET


@dataclass(frozen=True)
class Note:
    """An entry of the trace."""

    #: None for the run itself.
    place: Place | None
    step: str
    action: str
    details: dict[str, Any]
    #: As they were then. They are not stored.
    variables: Mapping[str, Any]


@dataclass
class Turn:
    definitions: Definitions
    run: Run
    now: int
    position: int
    budget: int
    #: The times up to this one have come.
    clock: int = 0
    events: list[pb.Event] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    #: The positions of the events that steps have taken.
    taken: list[int] = field(default_factory=list)
    #: The frame at work, last, and those around it.
    stack: list[Frame] = field(default_factory=list)
    #: Rises whenever a frame has been given something to do.
    moves: int = 0

    # Reading

    @property
    def process(self) -> Process:
        return self.definitions(self.run.definition)

    def node(self, frame: Frame) -> Node:
        return self.definitions(frame.undoing or self.run.definition).places[frame.place]

    def words(self, frame: Frame) -> str:
        return words(frame.place, self.node(frame)) if frame.id else "the output"

    def scope(self) -> Mapping[str, Any]:
        inner = [frame.local for frame in reversed(self.stack) if frame.local]
        return ChainMap(*inner, self.run.variables) if inner else self.run.variables

    def value(self, formula: Template | Expression, names: Mapping[str, Any] | None = None) -> Any:
        """Raises UnreadError for `latest`, so a step evaluates all before it changes anything."""
        self.budget -= 1 + self.run.size // _COSTLY_BYTES
        scope = ChainMap(names, self.scope()) if names else self.scope()  # type: ignore[arg-type]
        return formula.evaluate(scope, partial(look_up, self.stack[-1].readings))

    def text(self, formula: Template | None) -> str:
        value = self.value(formula) if formula else ""
        return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)

    def texts(self, formula: Template) -> list[str]:
        """One item may be a whole list."""
        items = (v if isinstance(v, list) else [v] for v in self.value(formula))
        return [str(each) for item in items for each in item]

    def later(self, formula: Template) -> int:
        given = self.value(formula)
        return self.now + _times.duration(0 if given == "0" else given)

    def limit(self, frame: Frame, step: Step) -> None:
        if not step.timeout:
            frame.deadline = 0
        elif not frame.deadline:
            frame.deadline = self.later(step.timeout)
            frame.allowed = frame.deadline - self.now

    def mail(self, frame: Frame) -> Any:
        """Ends a wait, if its end has come."""
        mail: Mail | None = frame.mail
        if mail:
            frame.wait = frame.mail = None
        return mail

    def new_id(self) -> str:
        """Looks like any other id, and is the same in a replay."""
        self.run.serial += 1
        digest = hashlib.blake2b(f"{self.run.id}/{self.run.serial}".encode(), digest_size=10)
        return f"{self.now // 10**6:012x}{digest.hexdigest()}"

    def around(self) -> list[str]:
        """The devices that are held for the frame at work."""
        ids, undoing = {frame.id for frame in self.stack}, self.stack[-1].undoing
        return self.run.around + [h[0] for h in self.run.holds if undoing or h[1] in ids]

    # Changing

    def assign(self, values: Mapping[str, Any]) -> None:
        run, shared = self.run, dict(values)
        for frame in reversed(self.stack):
            if names := shared.keys() & frame.local.keys():
                frame.local = frame.local | {name: shared.pop(name) for name in names}
        variables = run.variables | shared
        run.size = len(_json.dumps(variables, "the set of variables"))
        run.variables, run.stamp = variables, run.stamp + 1

    def spawn(self, frame: Frame, *below: str | int, **fields: Any) -> Frame:
        self.run.serial += 1
        self.moves += 1
        child = Frame(self.run.serial, (*frame.place, *below), undoing=frame.undoing, **fields)
        frame.children.append(child)
        return child

    def ended(self, frame: Frame) -> list[Frame]:
        """Takes away the children that have ended."""
        found = [child for child in frame.children if child.state not in OPEN]
        if found:
            frame.children = [child for child in frame.children if child.state in OPEN]
        return found

    def done(self, frame: Frame, step: Step, result: Any = None, **details: Any) -> None:
        """An activity has had its effect."""
        try:
            if isinstance(step, Giving) and step.result:
                self.assign({step.result: result})
        finally:
            if isinstance(step, Effect) and step.undo:
                self._keep_undo(frame, step)
        if len(self.run.undo) > MAX_UNDOS:
            raise InvalidError(f"a run keeps the undo of at most {MAX_UNDOS:,} steps.")
        details |= {} if result is None else {"result": result}
        if not frame.stop:
            self.end(frame, Action.SUCCEED, **details)

    def _keep_undo(self, frame: Frame, step: Effect) -> None:
        scope, run = self.scope(), self.run
        names = {name: scope[name] for name in sorted(reads(step.undo)) if name in scope}
        around = [each.id for each in self.stack]
        run.undo = [*run.undo, [run.definition, [*frame.place, "undo"], names, around]]

    def succeed(self, frame: Frame) -> None:
        """Stops what is still under way in it."""
        if frame.children:
            self.wind_up(frame, Action.SUCCEED, LATE)
        else:
            self.end(frame, Action.SUCCEED)

    def wind_up(self, frame: Frame, outcome: Action, how: str, error: str = "") -> None:
        """It ends in this way once all inside it have stopped."""
        frame.outcome, frame.error = outcome.value, error[:MAX_ERROR]
        frame.stop = how
        self.moves += 1
        self.stop_children(frame, how)

    def stop_children(self, frame: Frame, how: str) -> None:
        for child in frame.children:
            shielded = how != HALT and child.undoing and not frame.undoing
            if child.state in OPEN and not shielded:
                strongest = min(how, child.stop or how, key=[HALT, LATE, UNDO].index)
                self.wind_up(child, Action.ABORT, strongest)

    def end(self, frame: Frame, action: Action, **details: Any) -> None:
        if frame.state != READY:
            self.started(frame)
        error = {"error": frame.error} if action == Action.FAIL else {}
        if frame.since:
            self.note(frame, action.value, details | error)
        frame.state = life.after(frame.state, action)
        frame.wait = frame.mail = None
        frame.children = []
        if action == Action.SUCCEED:
            self.release(frame)

    def release(self, frame: Frame) -> None:
        """A hold that fails or is stopped lasts until the steps around it have been undone."""
        if self.run.holds:
            self.run.holds = [hold for hold in self.run.holds if frame.id not in hold[3]]

    def move_run(self, action: Action, by: str = "", **details: Any) -> None:
        run = self.run
        run.root.state = life.after(run.state, action)
        if action in (Action.SUSPEND, Action.RESUME):
            before = RUNNING if action == Action.SUSPEND else SUSPENDED
            for frame in run.root.walk():
                if frame.state == before:
                    frame.state = life.after(before, action)
        self.tell(action.value, by, **details)

    def suspend(self, reason: str, by: str = "") -> None:
        self.run.reason = reason
        if self.run.state == RUNNING:
            self.move_run(Action.SUSPEND, by, reason=self.run.suspension)

    def undo_failed(self, error: str) -> None:
        self.run.undo_failed = True
        self.run.error = f"{self.run.error} Undoing failed at {error}".lstrip()[:MAX_ERROR]
        self.tell("undo_failed", error=error)

    # Telling

    def started(self, frame: Frame, **inputs: Any) -> None:
        """An activity gives its inputs. For the rest, the interpreter sees to it."""
        if not frame.since:
            frame.since = self.now
            self.note(frame, Action.START.value, inputs)

    def note(self, frame: Frame, action: str, details: dict[str, Any]) -> None:
        if frame.place and not frame.cue and not isinstance(self.node(frame), list):
            self._note(frame.place, self.words(frame), action, details)

    def tell(self, action: str, by: str = "", **details: Any) -> None:
        """What happens to the run itself is an event too."""
        run = self.run
        noted = {"inputs": run.variables} if action == Action.START.value else {}
        noted |= {"result": run.output} if action == Action.SUCCEED.value else {}
        self._note(None, "", action, details | noted | ({"by": by} if by else {}))
        if not run.owner:
            data = {"run": run.id, "version": run.version} | details
            type_, actor = f"process.{action}", by or run.actor
            self.events.append(new_event(type_, run.path, data, actor, self.now, run.depth))

    def _note(self, place: Place | None, step: str, action: str, details: dict[str, Any]) -> None:
        short = {name: self._short(value) for name, value in details.items()}
        self.notes.append(Note(place, step, action, short, self.run.variables))

    def _short(self, value: Any) -> Any:
        text = value if isinstance(value, str) else json.dumps(value)
        self.budget -= len(text) // _COSTLY_BYTES
        return value if len(text) <= _DETAIL_BYTES else f"{text[:_DETAIL_BYTES]}..."


def address(place: Place) -> str:
    """A place as people give it: "3.then.1"."""
    return dotted(place[1:] if place[:1] == ("steps",) else place)


def words(place: Place, node: Node) -> str:
    if isinstance(node, list) or not place:
        return "the process" if len(place) < 2 else f"the steps {address(place)}"
    if isinstance(node, Step):
        return f"step {address(place)} ({node.title})"
    if isinstance(node, bodies.Transition):
        return f"transition {node.label or place[-1]}"
    kind = "rule" if isinstance(node, bodies.Rule) else "reaction"
    return f"{kind} {node.label or dotted(place[-1:])}"
