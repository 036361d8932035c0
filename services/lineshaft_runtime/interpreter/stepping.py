"""Taking every part of a run as far as it can go."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

from lineshaft import InvalidError, _schemas, _times
from lineshaft._errors import MAX_ERROR, explain
from lineshaft_definitions import activities as leaf
from lineshaft_definitions import bodies as body
from lineshaft_definitions import flow as control
from lineshaft_definitions.steps import Step
from lineshaft_runtime.interpreter import activities, bodies, commands, flow, life, listening
from lineshaft_runtime.interpreter.life import FAILED, OPEN, READY, RUNNING, Action
from lineshaft_runtime.interpreter.messages import (
    LATE,
    UNDO,
    ForRun,
    ForTask,
    ForTime,
    ForValue,
    Reply,
)
from lineshaft_runtime.interpreter.state import Frame
from lineshaft_runtime.interpreter.turn import Turn
from lineshaft_runtime.latest import UnreadError

#: The parts that may start in a row without any waiting between them.
MAX_SPIN = 100_000

#: Each is called when its frame starts, gets mail or loses a child, and when variables change.
_KINDS: dict[type, Callable[[Turn, Frame, Any], None]] = {
    leaf.Call: commands.command,
    leaf.Write: commands.command,
    leaf.Run: commands.run,
    leaf.Receive: listening.receive,
    leaf.Emit: activities.emit,
    leaf.Task: activities.task,
    leaf.Notify: activities.notify,
    leaf.Wait: activities.wait,
    leaf.Set: activities.set_,
    leaf.Abort: activities.abort,
    leaf.Fail: activities.fail,
    list: flow.in_order,
    control.If: flow.if_,
    control.While: flow.while_,
    control.ForEach: flow.for_each,
    control.Parallel: flow.branches,
    control.Race: flow.branches,
    control.Hold: flow.hold,
    control.Try: flow.try_,
    body.Sequence: partial(flow.once, "steps"),
    body.Reactions: bodies.reactions,
    body.Reaction: bodies.cued,
    body.Net: bodies.net,
    body.Transition: bodies.cued,
    body.Rules: bodies.rules,
    body.Rule: partial(flow.once, "do"),
}


def proceed(turn: Turn) -> None:
    """A part may depend on a variable that a later one sets."""
    run, stamp = turn.run, None
    while run.state in OPEN and run.state != READY and stamp != run.stamp:
        stamp = run.stamp
        _advance(turn, run.root)


def _advance(turn: Turn, frame: Frame) -> None:
    if frame.state == READY and not frame.stop:
        # Cues start together, or one might hear of a later event than another has yet to.
        if turn.run.state != RUNNING or (turn.budget <= 0 and not frame.cue):
            return
        turn.budget -= 1
        turn.run.spin += 1
        frame.state = life.after(READY, Action.START)
    turn.stack.append(frame)
    while frame.state in OPEN:
        # The frame hears of a child's end before a further child moves.
        ended = any(_ends(turn, frame, child) for child in frame.children)
        moves = turn.moves
        _guarded(turn, frame)
        if not ended and moves == turn.moves:
            break
    turn.stack.pop()


def _ends(turn: Turn, frame: Frame, child: Frame) -> bool:
    if child.state not in OPEN:
        return False
    _advance(turn, child)
    if child.state in OPEN:
        return False
    frame.stamp = -1
    if child.state == FAILED and child.undoing and not frame.undoing:
        turn.undo_failed(child.error)
    return True


def _guarded(turn: Turn, frame: Frame) -> None:
    try:
        if frame.stop:
            _settle(turn, frame)
        elif frame.state == RUNNING:
            _work(turn, frame)
    except UnreadError as unread:
        frame.wait = ForValue(unread.path)
    except Exception as error:  # whatever a run's data causes must cost that run alone
        message = f"{turn.words(frame)}: {explain(error)}"
        if not frame.id:
            _fail_run(turn, message)
        elif not frame.stop:
            turn.wind_up(frame, Action.FAIL, UNDO, message)
        else:
            frame.wait = frame.mail = None
            turn.moves += 1


def _work(turn: Turn, frame: Frame) -> None:
    run, wait = turn.run, frame.wait
    node = turn.node(frame) if frame.id else None
    if frame.id and not isinstance(node, control.Try):
        for child in frame.children:
            if child.state == FAILED:
                turn.wind_up(frame, Action.FAIL, UNDO, child.error)
                return
    if isinstance(wait, ForTime) and not frame.mail and wait.until <= turn.clock:
        frame.mail, frame.stamp = Reply(frame.id), -1
        run.spin = 0 if wait.until > (frame.since or turn.now - 1) else run.spin
    if isinstance(wait, ForValue) and (reading := turn.mail(frame)):
        frame.readings = frame.readings | {wait.path: [reading.value, reading.error]}
    if frame.stamp != run.stamp and not isinstance(frame.wait, ForValue):
        if run.spin > MAX_SPIN and frame.id and not frame.since:
            raise InvalidError(
                f"the run has started {MAX_SPIN:,} steps without waiting for anything, which is "
                "the limit."
            )
        if isinstance(node, Step) and not frame.since:
            turn.limit(frame, node)
        stamp = run.stamp
        _KINDS[type(node)](turn, frame, node) if frame.id else _conclude(turn, frame)
        frame.stamp, frame.readings = stamp, {}
        if frame.id and frame.state == RUNNING:
            turn.started(frame)
    if 0 < frame.deadline <= turn.clock and frame.state == RUNNING and not frame.stop:
        length = _times.describe(frame.allowed)
        turn.wind_up(frame, Action.FAIL, LATE, f"{turn.words(frame)}: timed out after {length}.")


def _settle(turn: Turn, frame: Frame) -> None:
    """Ends a frame that is being stopped, once nothing in it can still act."""
    if any(child.state in OPEN for child in frame.children):
        return
    if not frame.id:
        _finish(turn, Action.ABORT)
        return
    node, wait, mail = turn.node(frame), frame.wait, frame.mail
    if isinstance(wait, ForRun):
        assert isinstance(node, leaf.Command | leaf.Run)
        if not commands.stop_child(turn, frame, node):
            return
    elif isinstance(node, leaf.Command):
        if not commands.stop_command(turn, frame, node) or frame.state not in OPEN:
            return
    elif isinstance(wait, ForTask) and isinstance(mail, Reply) and not mail.error:
        assert isinstance(node, leaf.Task)
        turn.done(frame, node, turn.mail(frame).value)
    frame.wait = frame.mail = None
    if frame.state == RUNNING or frame.outcome == Action.ABORT.value:
        turn.end(frame, Action(frame.outcome))


def _conclude(turn: Turn, root: Frame) -> None:
    """The run's own frame has the body, and after a failure the undo of each step."""
    run = turn.run
    for child in turn.ended(root):
        if child.state == FAILED and not child.undoing:
            _fail_run(turn, child.error)
    if root.children:
        return
    if run.ending:
        run.spin = 0
        if not flow.undo_next(turn, root):
            _finish(turn, Action(run.ending))
    elif not root.memory:
        root.memory["begun"] = True
        turn.spawn(root)
    elif run.undo_failed:
        _fail_run(turn, "")
    else:
        process = turn.process
        output = turn.value(process.result)
        if process.outputs:
            _check_output(process.outputs, output)
            output = _schemas.defaults(process.outputs) | output
        run.output = output
        _finish(turn, Action.SUCCEED)


def _check_output(outputs: dict[str, Any], output: Any) -> None:
    try:
        _schemas.check_arguments("", json.dumps(_schemas.arguments(outputs)), output)
    except InvalidError as error:
        raise InvalidError(str(error)[2:].replace("argument", "output")) from None


def _fail_run(turn: Turn, error: str) -> None:
    run = turn.run
    if not run.ending:
        run.ending, run.error = Action.FAIL.value, f"{error} {run.error}".strip()[:MAX_ERROR]
    run.root.stamp = -1
    turn.moves += 1


def _finish(turn: Turn, action: Action) -> None:
    run = turn.run
    details = {} if action == Action.SUCCEED else {"error": run.error}
    turn.move_run(action, run.ended_by, **details)
    run.root = Frame(state=run.state)
    run.undo, run.holds, run.floors, run.restored = [], [], {}, False
