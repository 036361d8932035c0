"""The steps that choose, repeat and combine other steps, and the undoing of them."""

from lineshaft import InvalidError, _paths
from lineshaft._errors import shorten
from lineshaft_definitions.activities import Wanted
from lineshaft_definitions.flow import Branching, ForEach, Hold, If, Race, Try, While
from lineshaft_definitions.steps import Step
from lineshaft_runtime.interpreter.commands import wanted
from lineshaft_runtime.interpreter.life import FAILED, Action
from lineshaft_runtime.interpreter.messages import UNDO, ForDevice
from lineshaft_runtime.interpreter.state import Frame
from lineshaft_runtime.interpreter.turn import Turn


def in_order(turn: Turn, frame: Frame, steps: list[Step]) -> None:
    following = int(ended[0].place[-1]) + 1 if (ended := turn.ended(frame)) else 0
    if frame.children:
        return
    if following < len(steps):
        turn.spawn(frame, following)
    else:
        turn.succeed(frame)


def once(key: str, turn: Turn, frame: Frame, _: object) -> None:
    """Runs the steps under one key."""
    if turn.ended(frame):
        turn.succeed(frame)
    elif not frame.children:
        turn.spawn(frame, key)


def if_(turn: Turn, frame: Frame, step: If) -> None:
    if frame.children:
        once("", turn, frame, step)
    else:
        holds = bool(turn.value(step.condition))
        turn.started(frame, holds=holds)
        turn.spawn(frame, "then" if holds else "else")


def count(frame: Frame, limit: int, what: str) -> None:
    frame.memory["rounds"] = frame.memory.get("rounds", 0) + 1
    if frame.memory["rounds"] > limit:
        raise InvalidError(
            f'it has reached its limit of {limit:,} {what}. If that is meant, raise "limit".'
        )


def while_(turn: Turn, frame: Frame, step: While) -> None:
    turn.ended(frame)
    if frame.children:
        return
    if turn.value(step.condition):
        count(frame, step.limit, "rounds")
        turn.spawn(frame, "do")
    else:
        turn.succeed(frame)


def for_each(turn: Turn, frame: Frame, step: ForEach) -> None:
    memory = frame.memory
    if not memory:
        if not isinstance(items := turn.value(step.items), list | dict):
            raise InvalidError(f'"in" gives {shorten(items)}, and not a list.')
        memory |= {"items": list(items), "next": 0}
        turn.started(frame, inputs=memory["items"])
    turn.ended(frame)
    if frame.children:
        return
    if memory["next"] < len(memory["items"]):
        turn.spawn(frame, "do", local={step.for_each: memory["items"][memory["next"]]})
        memory["next"] += 1
    else:
        turn.succeed(frame)


def branches(turn: Turn, frame: Frame, step: Branching) -> None:
    if turn.ended(frame) and isinstance(step, Race):
        turn.succeed(frame)
        return
    # A new version may have more of them.
    if len(frame.marks) < len(step.branches):
        for index in range(len(step.branches)):
            if str(index) not in frame.marks:
                frame.marks[str(index)] = turn.spawn(frame, step.kind, index).id
    if not frame.children:
        turn.succeed(frame)


def hold(turn: Turn, frame: Frame, step: Hold) -> None:
    want = frame.wait
    if frame.children:
        once("", turn, frame, step)
    elif isinstance(want, ForDevice):
        if reply := turn.mail(frame):
            if reply.error:
                raise InvalidError(reply.error)
            turn.note(frame, "bound", {"agent": reply.value})
            turn.spawn(frame, "do", local={step.name: reply.value} if step.name else {})
    elif isinstance(step.hold, Wanted):
        frame.wait = wanted(turn, step.hold, step.queue)
    else:
        path = _paths.path(turn.value(step.hold))
        frame.wait = ForDevice(True, turn.now, 0, path, around=turn.around())


def try_(turn: Turn, frame: Frame, step: Try) -> None:
    memory = frame.memory
    for child in turn.ended(frame):
        if child.place == (*frame.place, "try") and child.state == FAILED:
            memory["error"] = child.error
        elif child.undoing != frame.undoing:
            continue
        elif child.state == FAILED:
            turn.wind_up(frame, Action.FAIL, UNDO, child.error)
            return
        else:
            turn.succeed(frame)
            return
    if frame.children:
        return
    if "error" not in memory:
        turn.spawn(frame, "try")
    elif not undo_next(turn, frame):
        if turn.run.undo_failed and not frame.undoing:
            # The plant is not as `catch` takes it to be.
            turn.wind_up(frame, Action.FAIL, UNDO, memory["error"])
        else:
            turn.release(frame)
            turn.spawn(frame, "catch", local={"error": memory["error"]})


def undo_next(turn: Turn, frame: Frame) -> bool:
    """Starts to undo the last finished step inside the frame, if there is one."""
    run = turn.run
    for index in reversed(range(len(run.undo))):
        definition, place, names, around = run.undo[index]
        if frame.id in around:
            run.undo = run.undo[:index] + run.undo[index + 1 :]
            child = turn.spawn(frame, local=names)
            child.place, child.undoing = tuple(place), definition
            return True
    return False
