"""What a run waits for, and what it is told. All of it is plain JSON data, and is stored."""

from dataclasses import dataclass, field
from typing import Any, get_args

#: How a part is stopped. After HALT nothing more happens. The other two finish an undo that has
#: begun, and have child runs undo their steps. UNDO also waits for a call that has started, so
#: that no undo overtakes it. LATE waits for one only if that has an undo of its own.
HALT, UNDO, LATE = "halt", "undo", "late"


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
    #: The answer must tell whether the operation is idempotent.
    retries: bool = False
    #: Its step was stopped, and the registry has yet to hear of it.
    withdraw: bool = False
    #: It is known to have left the queue.
    started: bool = False
    #: The call's id, while its outcome is unknown.
    unknown: str = ""
    #: It may have been made after the backup that the run comes from, and must not be sent.
    doubtful: bool = False


@dataclass(frozen=True)
class ForTime:
    until: int


@dataclass(frozen=True)
class ForValue:
    path: str


@dataclass(frozen=True)
class ForAbort:
    process: str
    undo: bool
    #: Runs that begin later are not meant.
    began: int


@dataclass(frozen=True)
class ForEvent:
    #: See `correlation`.
    channel: str
    key: str
    #: A position in the log.
    after: int
    #: Events that another step of the run has taken count too.
    shares: bool


@dataclass(frozen=True)
class ForRun:
    id: str
    process: str
    arguments: dict[str, Any]
    #: The devices that are held for it.
    around: list[str]
    stop: str = ""
    by: str = ""


@dataclass(frozen=True)
class ForDevice:
    """Either a path, or any device that is online with this type, these tags and this member."""

    exclusive: bool
    since: int
    #: Until when it waits while there is none online.
    deadline: int
    path: str = ""
    type: str = ""
    tags: list[str] = field(default_factory=list)
    member: str = ""
    #: The devices that are held around the step, and those of them that it does not want again.
    around: list[str] = field(default_factory=list)
    barred: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class ForTask:
    id: str
    title: str
    description: str
    role: str
    to: str
    data: dict[str, Any]
    #: A JSON Schema for each field.
    form: dict[str, Any]
    #: 0 for none.
    due: int
    escalate: str
    #: The same for every task that the step makes, whatever their titles come to.
    kind: str = ""


@dataclass(frozen=True)
class ForNotice:
    #: The same for every attempt, so that a receiver can tell a repeat.
    id: str
    text: str
    to: list[str]
    subject: str
    webhook: str
    data: Any
    made: int


Wait = ForCall | ForTime | ForValue | ForAbort | ForEvent | ForRun | ForDevice | ForTask | ForNotice


@dataclass(frozen=True)
class Start:
    pass


@dataclass(frozen=True)
class Wake:
    """The times up to this one have come."""

    until: int


@dataclass(frozen=True)
class Answer:
    """How a call stands: ended, or, after a withdrawal, perhaps still running."""

    frame: int
    state: int
    id: str = ""
    result: Any = None
    error: str = ""
    resolved_by: str = ""
    idempotent: bool = False
    updated: int = 0


@dataclass(frozen=True)
class Reply:
    """The end of any wait but one for a call or an event."""

    frame: int
    value: Any = None
    error: str = ""
    #: The person who did it.
    agent: str = ""
    #: Another try would fail in the same way.
    lasting: bool = False
    #: A child run has left the plant half undone.
    undo_failed: bool = False


@dataclass(frozen=True)
class Heard:
    frame: int
    position: int
    #: With `id`, `type`, `source`, `time`, `actor` and `data`.
    event: dict[str, Any]
    #: When it came about, if its publisher kept it for a while before it was sent.
    made: int = 0


@dataclass(frozen=True)
class Suspend:
    by: str
    #: It follows its parent, and no person has looked at it.
    follows: bool = False


@dataclass(frozen=True)
class Resume:
    by: str
    follows: bool = False


@dataclass(frozen=True)
class Abort:
    by: str
    stop: str = HALT
    #: For the message, where that is not `by`.
    through: str = ""


@dataclass(frozen=True)
class Change:
    by: str
    definition: str
    version: int
    epoch: int
    #: The place of the one step that differs, where that is the change.
    part: list[Any] | None = None


@dataclass(frozen=True)
class Restored:
    """The run comes from a backup."""


Mail = Answer | Reply | Heard
Input = Mail | Start | Wake | Suspend | Resume | Abort | Change | Restored

_KINDS = {kind.__name__: kind for kind in (*get_args(Wait), *get_args(Input))}


def pack(message: Wait | Input) -> list[Any]:
    return [type(message).__name__, vars(message)]


def unpack(packed: list[Any]) -> Any:
    return _KINDS[packed[0]](**packed[1])
