"""A run as data: a tree with a frame for each part that is under way."""

import json
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field
from typing import Any, Self

from lineshaft import _json, _paths
from lineshaft import v1 as pb
from lineshaft_definitions.documents import Place
from lineshaft_runtime.interpreter.life import OPEN, READY, RUNNING, SUSPENDED
from lineshaft_runtime.interpreter.messages import (
    ForCall,
    ForEvent,
    ForTime,
    Mail,
    Wait,
    pack,
    unpack,
)

_RESTORED = "restored from a backup, after which its further steps may have run."


@dataclass
class Frame:
    """The values in its containers are replaced, and never changed."""

    #: 0 is the run itself.
    id: int = 0
    place: Place = ()
    state: pb.RunState = READY
    children: list["Frame"] = field(default_factory=list)
    #: When it was noted as started.
    since: int = 0
    #: When its time is up, and how much it had.
    deadline: int = 0
    allowed: int = 0
    #: All that the run does outside itself follows from this.
    wait: Wait | None = None
    #: The end of that wait, until the frame has dealt with it.
    mail: Mail | None = None
    #: The run's `stamp` when the frame last had nothing more to do.
    stamp: int = -1
    #: For its kind of step alone.
    memory: dict[str, Any] = field(default_factory=dict)
    #: What it knows of each of its parts, by the last key of that one's place.
    marks: dict[str, Any] = field(default_factory=dict)
    #: Names that exist only inside it.
    local: dict[str, Any] = field(default_factory=dict)
    #: What `latest` has read for it: [value, error] by path.
    readings: dict[str, list[Any]] = field(default_factory=dict)
    #: How it is being stopped, and the value of the Action with which it will then end.
    stop: str = ""
    outcome: str = ""
    error: str = ""
    #: It only waits for the event or time of a reaction or transition.
    cue: bool = False
    #: It undoes a step, by the definition that the step had.
    undoing: str = ""

    def walk(self) -> Iterator["Frame"]:
        stack = [self]
        while stack:
            yield (frame := stack.pop())
            stack += reversed(frame.children)

    def copy(self) -> Self:
        twin = copy(self)
        twin.children = [child.copy() for child in self.children]
        twin.memory, twin.marks = dict(self.memory), dict(self.marks)
        return twin

    def plain(self) -> dict[str, Any]:
        given = {name: value for name, value in vars(self).items() if value != _FRAME[name]}
        if self.children:
            given["children"] = [child.plain() for child in self.children]
        return given | {name: pack(given[name]) for name in ("wait", "mail") if name in given}

    @classmethod
    def of(cls, given: dict[str, Any]) -> Self:
        frame = cls(**given)
        frame.place = tuple(frame.place)
        frame.children = [cls.of(child) for child in given.get("children", ())]
        frame.wait = unpack(given["wait"]) if frame.wait else None
        frame.mail = unpack(given["mail"]) if frame.mail else None
        return frame


@dataclass
class Run:
    """The values in its fields, other than `root`, are replaced, and never changed."""

    id: str = ""
    process: str = ""
    version: int = 0
    #: The key of its definition.
    definition: str = ""
    #: Its children get the versions that the library had at this count.
    epoch: int = 0
    #: A part of it has been replaced.
    changed: bool = False
    actor: str = ""
    #: Its id is that of a call, which gets its outcome.
    called: bool = False
    #: The runs that it is a step of, its parent last; its frame there; what they hold for it.
    ancestors: list[str] = field(default_factory=list)
    parent_frame: int = 0
    around: list[str] = field(default_factory=list)
    #: For a personal process: the one person who sees it, and the task that it carries out.
    owner: str = ""
    task: str = ""
    #: How many rules started one another in a row to start it.
    depth: int = 0
    cause: dict[str, Any] = field(default_factory=dict)
    started: int = 0
    updated: int = 0
    #: It hears the events after this position in the log.
    since: int = 0

    root: Frame = field(default_factory=Frame)
    variables: dict[str, Any] = field(default_factory=dict)
    #: Their size as JSON, and a count of their changes.
    size: int = 0
    stamp: int = 0
    #: Counts frames, calls and events, to name them.
    serial: int = 0
    #: The parts that have started since it last waited for anything.
    spin: int = 0
    #: The finished steps that have an undo: [definition, place, names it reads, frames around].
    undo: list[list[Any]] = field(default_factory=list)
    #: [device, frame, how many holds on it lie around that, the frames around].
    holds: list[list[Any]] = field(default_factory=list)
    #: By the place of a listener, as JSON: no event up to this position is for it.
    floors: dict[str, int] = field(default_factory=dict)

    #: Where it is, in words.
    step: str = ""
    #: The value of the Action with which it will end, once it has undone its steps.
    ending: str = ""
    ended_by: str = ""
    error: str = ""
    undo_failed: bool = False
    #: Why it is suspended; whether it waits for a person to resume it, and whether for its parent.
    reason: str = ""
    held: bool = False
    paused: bool = False
    #: It comes from a backup, and nobody has resumed it since.
    restored: bool = False
    output: Any = None
    #: The inputs and the entries in its trace.
    turns: int = 0
    notes: int = 0

    @property
    def state(self) -> pb.RunState:
        return self.root.state

    @property
    def path(self) -> str:
        return f"{_paths.SERVICES}/{self.process}"

    @property
    def suspension(self) -> str:
        return f"{_RESTORED * self.restored} {self.reason}".strip()

    def frame(self, id: int) -> Frame | None:
        return next((frame for frame in self.root.walk() if frame.id == id), None)

    def waits(self) -> dict[int, Wait]:
        """By frame. A suspended run leaves times and events for later."""
        found = {f.id: f.wait for f in self.root.walk() if f.wait and not f.mail}
        if self.state == SUSPENDED:
            return {id: w for id, w in found.items() if not isinstance(w, ForTime | ForEvent)}
        return found

    def next_time(self) -> int | None:
        times = []
        for frame in self.root.walk():
            if frame.state == RUNNING and not frame.stop:
                times += [frame.deadline] if frame.deadline else []
                if isinstance(frame.wait, ForTime) and not frame.mail:
                    times.append(frame.wait.until)
        return min(times, default=None)

    def has_work(self) -> bool:
        """It has only paused to let other runs have their turn."""
        return self.state == RUNNING and any(f.state == READY for f in self.root.walk())

    def copy(self) -> Self:
        twin = copy(self)
        twin.root = self.root.copy()
        return twin

    def dump(self) -> str:
        given = {name: value for name, value in vars(self).items() if value != _RUN[name]}
        return json.dumps(given | {"root": self.root.plain()}, separators=(",", ":"))

    @classmethod
    def load(cls, text: str) -> Self:
        given = json.loads(text)
        return cls(**given | {"root": Frame.of(given["root"])})

    def describe(self) -> pb.Run:
        calls = (wait for wait in self.waits().values() if isinstance(wait, ForCall))
        return pb.Run(
            id=self.id,
            process=self.process,
            version=self.version,
            state=self.state,
            step=self.step if self.state in OPEN else "",
            output_json=_json.dumps(self.output, "the output"),
            error=self.suspension if self.state == SUSPENDED else self.error,
            actor=self.actor,
            started=self.started,
            updated=self.updated,
            parent=self.ancestors[-1] if self.ancestors else "",
            holds=[hold[0] for hold in self.holds],
            changed=self.changed,
            revision=self.turns,
            entries=self.notes,
            unknown_calls=[pb.UnknownCall(id=c.unknown, path=c.path) for c in calls if c.unknown],
        )


_FRAME, _RUN = vars(Frame()), vars(Run())
