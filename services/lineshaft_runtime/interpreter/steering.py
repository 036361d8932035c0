"""What is done to a run from outside."""

from dataclasses import replace

from lineshaft import ConflictError
from lineshaft import v1 as pb
from lineshaft._errors import MAX_ERROR
from lineshaft._model import word
from lineshaft_runtime.interpreter import commands
from lineshaft_runtime.interpreter.life import READY, RUNNING, SUSPENDED, Action
from lineshaft_runtime.interpreter.messages import (
    HALT,
    Abort,
    Answer,
    ForAbort,
    ForCall,
    ForDevice,
    ForNotice,
    Heard,
    Mail,
    Reply,
    Resume,
    Suspend,
)
from lineshaft_runtime.interpreter.state import Frame
from lineshaft_runtime.interpreter.turn import Turn


def deliver(turn: Turn, mail: Mail) -> None:
    run = turn.run
    if (frame := run.frame(mail.frame)) is None or (wait := frame.wait) is None:
        return
    if isinstance(mail, Answer) and isinstance(wait, ForCall):
        if commands.needs_person(turn, frame, mail):
            frame.wait = replace(wait, withdraw=False, unknown=mail.id)
            turn.suspend(_unknown(turn, frame))
            return
    elif isinstance(wait, ForDevice) and isinstance(mail, Reply) and wait.exclusive:
        # It counts from now, even if the run is suspended and goes no further.
        held = [mail.value, frame.id, wait.around.count(mail.value), _lineage(run.root, frame)]
        run.holds = run.holds if mail.error else [*run.holds, held]
    frame.mail, frame.stamp = mail, -1
    if not (isinstance(mail, Heard) and mail.event["id"].startswith(run.id)):
        run.spin = 0
    if isinstance(mail, Answer) and isinstance(wait, ForCall) and wait.unknown:
        _outcome_known(turn, frame, mail)


def _lineage(top: Frame, frame: Frame) -> list[int]:
    if top is frame:
        return [top.id]
    below = next(filter(None, (_lineage(child, frame) for child in top.children)), None)
    return [top.id, *below] if below else []


def _outcome_known(turn: Turn, frame: Frame, answer: Answer) -> None:
    """A person who resolves the call has looked at the machine. A late report has not."""
    run = turn.run
    run.held |= not answer.resolved_by
    if not _go_on(turn, answer.resolved_by) and not _in_doubt(turn):
        run.reason = (
            f"{turn.words(frame)} has since ended as {word(pb.CallState, answer.state)}. "
            f'Go on with "lineshaft process resume {run.id}".'
        )


def _in_doubt(turn: Turn) -> Frame | None:
    frames = turn.run.root.walk()
    return next(
        (f for f in frames if isinstance(f.wait, ForCall) and f.wait.unknown and not f.mail), None
    )


def _unknown(turn: Turn, frame: Frame) -> str:
    assert isinstance(frame.wait, ForCall)
    return (
        f"the outcome of {turn.words(frame)} is unknown. Look at the machine, then use "
        f'"lineshaft calls resolve {frame.wait.unknown} succeeded|failed".'
    )


def _go_on(turn: Turn, by: str) -> bool:
    run = turn.run
    if doubt := _in_doubt(turn):
        run.reason = _unknown(turn, doubt)
    elif run.state == SUSPENDED and not run.held and not run.paused:
        run.restored = False
        for frame in run.root.walk():
            frame.readings = {}
        turn.move_run(Action.RESUME, by)
    return run.state == RUNNING


def suspend(turn: Turn, order: Suspend) -> None:
    run = turn.run
    if run.state == READY:
        raise ConflictError(f"run {run.id} has not started. It can only be aborted.")
    run.paused, run.held = run.paused or order.follows, run.held or not order.follows
    if run.state == RUNNING and not run.root.stop:
        why = f"its parent, run {run.ancestors[-1]}, is suspended." if order.follows else ""
        turn.suspend(why or f"suspended by {order.by}.", order.by)


def resume(turn: Turn, order: Resume) -> None:
    run = turn.run
    if not order.follows and (doubt := _in_doubt(turn)):
        raise ConflictError(_unknown(turn, doubt))
    run.paused, run.held = False, run.held and order.follows
    _go_on(turn, order.by)


def abort(turn: Turn, order: Abort) -> None:
    run, root = turn.run, turn.run.root
    if run.ending != Action.ABORT.value:
        at = f" at {run.step}" if run.step else ""
        run.error = f"{run.error} aborted by {order.through or order.by}{at}.".lstrip()[:MAX_ERROR]
    run.ending, run.ended_by, run.held, run.paused = Action.ABORT.value, order.by, False, False
    if run.state == READY:
        turn.move_run(Action.ABORT, order.by, error=run.error)
    elif order.stop == HALT:
        turn.wind_up(root, Action.ABORT, HALT)
    elif not root.stop:
        turn.stop_children(root, order.stop)
        root.stamp = -1
        _go_on(turn, order.by)


def restored(turn: Turn) -> None:
    """An open run from a backup does nothing more until a person resumes it, or its parent."""
    run = turn.run
    if run.state == READY:
        abort(turn, Abort("the runtime", through="a restore, since it may have run already,"))
        return
    for frame in run.root.walk():
        if isinstance(frame.wait, ForCall):
            frame.wait = replace(frame.wait, doubtful=True)
        elif isinstance(frame.wait, ForAbort | ForNotice) and not frame.mail:
            # It would act at once, as by having other runs undo their steps. It begins anew.
            frame.wait, frame.memory, frame.stamp = None, {}, -1
    run.restored = True
    run.paused, run.held = bool(run.ancestors), run.held or not run.ancestors
    if run.state == RUNNING:
        top = (*run.ancestors, run.id)[0]
        turn.suspend(f'Look at the plant, then use "lineshaft process resume|abort {top}".')
