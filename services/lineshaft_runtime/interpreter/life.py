"""The one life cycle of every component: a run, a body, a step. A parent sees only this."""

from enum import Enum

from lineshaft import ConflictError
from lineshaft import v1 as pb
from lineshaft._model import word

READY, RUNNING, SUSPENDED = pb.RUN_STATE_READY, pb.RUN_STATE_RUNNING, pb.RUN_STATE_SUSPENDED
SUCCEEDED, FAILED, ABORTED = pb.RUN_STATE_SUCCEEDED, pb.RUN_STATE_FAILED, pb.RUN_STATE_ABORTED
OPEN = (READY, RUNNING, SUSPENDED)


class Action(Enum):
    """Its value tells of it in traces, and after `process.` in events."""

    START = "started"
    SUSPEND = "suspended"
    RESUME = "resumed"
    ABORT = "aborted"
    SUCCEED = "succeeded"
    FAIL = "failed"


NEXT: dict[tuple[int, Action], pb.RunState] = {
    (READY, Action.START): RUNNING,
    (READY, Action.ABORT): ABORTED,
    (RUNNING, Action.SUSPEND): SUSPENDED,
    (RUNNING, Action.SUCCEED): SUCCEEDED,
    (RUNNING, Action.FAIL): FAILED,
    (RUNNING, Action.ABORT): ABORTED,
    (SUSPENDED, Action.RESUME): RUNNING,
    (SUSPENDED, Action.ABORT): ABORTED,
}


def after(state: int, action: Action) -> pb.RunState:
    if (state, action) not in NEXT:
        raise ConflictError(f"what is {word(pb.RunState, state)} cannot be {action.value}.")
    return NEXT[state, action]
