"""A run as data, and what can happen to it."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from lineshaft import _json, _paths
from lineshaft import v1 as pb

RUNNING, SUSPENDED = pb.RUN_STATE_RUNNING, pb.RUN_STATE_SUSPENDED
SUCCEEDED, FAILED, ABORTED = pb.RUN_STATE_SUCCEEDED, pb.RUN_STATE_FAILED, pb.RUN_STATE_ABORTED
OPEN = (RUNNING, SUSPENDED)

#: The life cycle, with the event that tells of each change.
NEXT: dict[tuple[int, int], str] = {
    (RUNNING, SUSPENDED): "process.suspended",
    (RUNNING, SUCCEEDED): "process.succeeded",
    (RUNNING, FAILED): "process.failed",
    (RUNNING, ABORTED): "process.aborted",
    (SUSPENDED, RUNNING): "process.resumed",
    (SUSPENDED, ABORTED): "process.aborted",
}

_RESTORED = "restored from a backup, after which its further steps may have run."

#: A step's place in its file, such as ["steps", 2, "then", 0].
Place = list[Any]


@dataclass(frozen=True)
class ForCall:
    #: Makes it safe to submit the call again after a crash.
    key: str
    path: str
    arguments: dict[str, Any]
    deadline: int
    #: It may wait for an offline device.
    queue: bool
    made: int
    #: The run was aborted, and the registry has yet to hear of it.
    withdraw: bool = False
    #: That abort undoes, so it needs the outcome of a call that has started.
    undo: bool = False
    #: The call's id, while its outcome is unknown.
    unknown: str = ""
    #: It may have been made after the backup that the run comes from, and must not be sent.
    doubtful: bool = False


@dataclass(frozen=True)
class ForTime:
    until: int


@dataclass(frozen=True)
class ForAbort:
    process: str
    undo: bool
    #: Runs that begin later are not meant.
    began: int


@dataclass(frozen=True)
class ForValue:
    path: str


Wait = ForCall | ForTime | ForAbort | ForValue
_WAITS = {kind.__name__: kind for kind in (ForCall, ForTime, ForAbort, ForValue)}


@dataclass
class Run:
    id: str
    process: str
    version: int
    #: The key of its definition, which it keeps to the end.
    definition: str
    actor: str
    #: Its id is that of a call, which gets its outcome.
    called: bool
    started: int
    variables: dict[str, Any]
    #: How many rules started one another in a row to start it.
    depth: int = 0
    updated: int = 0
    state: pb.RunState = RUNNING
    #: The step that it is at. Empty once there is none left.
    place: Place = field(default_factory=lambda: ["steps", 0])
    #: That step in words.
    step: str = ""
    #: All that the run does outside itself follows from this.
    waiting: Wait | None = None
    calls: int = 0
    #: What `latest` has read for the present step: [value, error] by path.
    readings: dict[str, list[Any]] = field(default_factory=dict)
    #: The finished steps that have an undo, each with the variables as it left them.
    undo: list[tuple[Place, dict[str, Any]]] = field(default_factory=list)
    #: The state that it will end in, once it has undone its steps.
    ending: pb.RunState | None = None
    ended_by: str = ""
    error: str = ""
    #: Why it is suspended, and whether a person did that.
    reason: str = ""
    held: bool = False
    #: It comes from a backup, and nobody has resumed it since.
    restored: bool = False
    output: Any = None

    @property
    def path(self) -> str:
        return f"{_paths.SERVICES}/{self.process}"

    @property
    def suspension(self) -> str:
        return f"{_RESTORED * self.restored} {self.reason}".strip()

    def dump(self) -> str:
        waiting = self.waiting and [type(self.waiting).__name__, asdict(self.waiting)]
        return json.dumps(vars(self) | {"waiting": waiting})

    @classmethod
    def load(cls, text: str) -> Self:
        fields = json.loads(text)
        if fields["waiting"]:
            kind, values = fields["waiting"]
            fields["waiting"] = _WAITS[kind](**values)
        return cls(**fields)

    def describe(self) -> pb.Run:
        return pb.Run(
            id=self.id,
            process=self.process,
            version=self.version,
            state=self.state,
            step=self.step,
            output_json=_json.dumps(self.output, "the output"),
            error=self.suspension if self.state == SUSPENDED else self.error,
            actor=self.actor,
            started=self.started,
            updated=self.updated,
        )


@dataclass(frozen=True)
class Start:
    cause: dict[str, Any]


@dataclass(frozen=True)
class Done:
    """The time has come, or the other runs are aborted."""


@dataclass(frozen=True)
class Answer:
    """How the call stands: ended, or, after a withdrawal, perhaps still running."""

    call: pb.Call


@dataclass(frozen=True)
class Reading:
    value: Any
    error: str = ""


@dataclass(frozen=True)
class Steer:
    action: pb.RunAction
    by: str
    #: For the message, where that is not `by`.
    through: str = ""


Input = Start | Done | Answer | Reading | Steer
