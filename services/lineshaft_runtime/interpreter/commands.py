"""The steps that call a device, and those that start a child run."""

from dataclasses import replace
from typing import Any

from lineshaft import InvalidError, _paths, _times
from lineshaft import v1 as pb
from lineshaft._errors import shorten
from lineshaft._model import word
from lineshaft_definitions import activities
from lineshaft_definitions.activities import Call, Command, Wanted, Write
from lineshaft_definitions.expressions import Template
from lineshaft_runtime.interpreter.life import RUNNING, Action
from lineshaft_runtime.interpreter.messages import (
    HALT,
    UNDO,
    Answer,
    ForCall,
    ForDevice,
    ForRun,
    ForTime,
    Reply,
    pack,
    unpack,
)
from lineshaft_runtime.interpreter.state import Frame
from lineshaft_runtime.interpreter.turn import Turn

SUCCEEDED, FAILED, UNKNOWN = pb.CALL_STATE_SUCCEEDED, pb.CALL_STATE_FAILED, pb.CALL_STATE_UNKNOWN
#: Not `cancelled`: that is the work of a stop or a person.
_RETRIED = (FAILED, UNKNOWN, pb.CALL_STATE_EXPIRED)


def command(turn: Turn, frame: Frame, step: Call | Write) -> None:
    memory, wait = frame.memory, frame.wait
    if not memory:
        _begin(turn, frame, step)
    elif isinstance(wait, ForRun):
        _child_ended(turn, frame, step)
    elif mail := turn.mail(frame):
        if isinstance(wait, ForCall):
            _answered(turn, frame, step, wait, mail)
            return
        if isinstance(wait, ForDevice):
            if mail.error:
                raise InvalidError(mail.error)
            memory["path"] = f"{mail.value}/{memory['path']}"
            turn.note(frame, "bound", {"agent": mail.value})
        _send(turn, frame, step)


def run(turn: Turn, frame: Frame, step: activities.Run) -> None:
    if frame.memory:
        _child_ended(turn, frame, step)
    else:
        name = _paths.name(turn.text(step.run), "process")
        _start_child(turn, frame, name, keyed(turn, step.arguments))


def keyed(turn: Turn, formula: Template) -> dict[str, Any]:
    if not isinstance(given := turn.value(formula), dict):
        raise InvalidError(f'"with" gives {shorten(given)}, and not keys with values.')
    return given


def wanted(turn: Turn, want: Wanted, queue: int | None, member: str = "") -> ForDevice:
    """To call a member of it, or without one to hold it."""
    type_, tags, around = turn.text(want.type), turn.texts(want.tags), turn.around()
    if not type_ and not tags:
        raise InvalidError("the device's type is empty, which would mean any device.")
    # A second hold in one process wants a second device. A child shares its parent's.
    barred = [] if member else around[len(turn.run.around) :]
    deadline = turn.now + (queue or 0)
    return ForDevice(not member, turn.now, deadline, "", type_, tags, member, around, barred)


def _begin(turn: Turn, frame: Frame, step: Call | Write) -> None:
    if isinstance(step, Call):
        path, arguments = _paths.path(turn.value(step.call)), keyed(turn, step.arguments)
    else:
        path, arguments = _paths.path(turn.value(step.write)), {"value": turn.value(step.value)}
    device = step.on and wanted(turn, step.on, step.queue, path)
    if not device and path.startswith(f"{_paths.SERVICES}/"):
        _start_child(turn, frame, path.partition("/")[2], arguments)
        return
    frame.memory |= {"path": path, "arguments": arguments, "tries": 0}
    turn.started(frame, path=path, inputs=arguments)
    if device:
        frame.wait = device
    else:
        _send(turn, frame, step)


def _send(turn: Turn, frame: Frame, step: Command) -> None:
    memory = frame.memory
    memory["tries"] += 1
    due = turn.now + (_times.MINUTE if step.queue is None else step.queue)
    key, queue = f"{turn.run.id}/{frame.id}/{memory['tries']}", step.queue is not None
    retries = isinstance(step, Call) and step.retry is not None
    frame.wait = ForCall(key, memory["path"], memory["arguments"], due, queue, turn.now, retries)


def _may_retry(frame: Frame, step: Command, wait: ForCall, answer: Answer) -> bool:
    times = step.retry.times if isinstance(step, Call) and step.retry else 0
    settled = wait.doubtful or wait.unknown or wait.started or frame.stop
    return (
        answer.idempotent
        and answer.state in _RETRIED
        and frame.memory["tries"] <= times
        and not settled
    )


def _answered(turn: Turn, frame: Frame, step: Command, wait: ForCall, answer: Answer) -> None:
    state = word(pb.CallState, answer.state)
    error = answer.error if answer.state == FAILED else f"{state}: {answer.error}"
    if _may_retry(frame, step, wait, answer):
        assert isinstance(step, Call)
        assert step.retry
        if answer.state == UNKNOWN:
            frame.memory["doubt"] = pack(replace(wait, started=True))
        frame.wait = ForTime(turn.now + step.retry.pause_after(frame.memory["tries"]))
        turn.note(frame, "retrying", {"error": error, "call": answer.id})
    elif _had_effect(step, answer):
        turn.done(frame, step, answer.result, call=answer.id)
    elif not _back_to_doubt(frame):
        if wait.retries and answer.id and not answer.idempotent and answer.state in _RETRIED:
            error = f"{error.rstrip('.')}. It is not idempotent, so it was not tried again."
        elif frame.memory["tries"] > 1:
            error = f"{error.rstrip('.')} (tried {frame.memory['tries']} times)."
        raise InvalidError(error)


def _had_effect(step: Command, answer: Answer) -> bool:
    return answer.state == SUCCEEDED or (answer.state == UNKNOWN and step.on_unknown == "continue")


def _back_to_doubt(frame: Frame) -> bool:
    """A failed retry says nothing of an earlier try whose outcome is unknown."""
    if doubt := frame.memory.pop("doubt", None):
        frame.wait, frame.mail = unpack(doubt), None
    return bool(doubt)


def needs_person(turn: Turn, frame: Frame, answer: Answer) -> bool:
    step, wait = turn.node(frame), frame.wait
    assert isinstance(step, Command)
    assert isinstance(wait, ForCall)
    if answer.state != UNKNOWN or step.on_unknown != "suspend":
        return False
    return _patient(turn, frame, step) if frame.stop else not _may_retry(frame, step, wait, answer)


def _patient(turn: Turn, frame: Frame, step: Command) -> bool:
    """Whether a call that has started is waited for, since an undo depends on it."""
    more = bool(turn.run.undo or turn.run.ancestors)
    return frame.stop != HALT and (bool(step.undo) or (frame.stop == UNDO and more))


def stop_command(turn: Turn, frame: Frame, step: Command) -> bool:
    """Whether it has stopped."""
    wait, answer, patient = frame.wait, frame.mail, _patient(turn, frame, step)
    if not isinstance(wait, ForCall):
        return not (patient and _back_to_doubt(frame))
    if not isinstance(answer, Answer):
        if wait.started or wait.unknown:
            return not patient
        frame.wait = replace(wait, withdraw=True)
        return False
    if answer.state == pb.CALL_STATE_SENT:
        frame.wait, frame.mail = replace(wait, withdraw=False, started=True), None
        if frame.error and not patient:
            frame.error += f" Its call {answer.id} has started, and may still be running."
        return not patient
    if not _had_effect(step, answer):
        return not (patient and _back_to_doubt(frame))
    if frame.outcome == Action.FAIL.value and 0 < answer.updated <= frame.deadline:
        if frame.state != RUNNING:
            return False
        # It ended in time, while the runtime was down.
        frame.stop = frame.outcome = frame.error = ""
    if frame.stop != HALT:
        frame.wait = frame.mail = None
        turn.done(frame, step, answer.result, call=answer.id)
    return True


def _start_child(turn: Turn, frame: Frame, name: str, arguments: dict[str, Any]) -> None:
    frame.memory["child"] = id_ = turn.new_id()
    frame.wait = ForRun(id_, name, arguments, turn.around())
    turn.started(frame, run=id_, inputs=arguments)


def _child_ended(turn: Turn, frame: Frame, step: Command | activities.Run) -> None:
    if reply := turn.mail(frame):
        turn.run.undo_failed |= reply.undo_failed
        if reply.error:
            raise InvalidError(reply.error)
        turn.done(frame, step, reply.value)


def stop_child(turn: Turn, frame: Frame, step: Command | activities.Run) -> bool:
    wait, reply = frame.wait, frame.mail
    assert isinstance(wait, ForRun)
    if not isinstance(reply, Reply):
        frame.wait = replace(wait, stop=frame.stop, by=turn.run.ended_by or turn.run.actor)
        return False
    turn.mail(frame)
    if reply.undo_failed:
        turn.undo_failed(f"{turn.words(frame)}: {reply.error}")
    if not reply.error and frame.stop != HALT:
        turn.done(frame, step, reply.value)
    return True
