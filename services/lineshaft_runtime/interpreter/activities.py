"""The other steps that do one thing."""

from lineshaft import InvalidError, _json
from lineshaft._model import new_event
from lineshaft_chassis import moves
from lineshaft_definitions.activities import Abort, Emit, Fail, Notify, Set, Task, Wait
from lineshaft_runtime.interpreter.commands import keyed
from lineshaft_runtime.interpreter.life import Action
from lineshaft_runtime.interpreter.messages import (
    ForAbort,
    ForNotice,
    ForTask,
    ForTime,
    pack,
    unpack,
)
from lineshaft_runtime.interpreter.state import Frame
from lineshaft_runtime.interpreter.turn import Turn


def set_(turn: Turn, frame: Frame, step: Set) -> None:
    values: dict[str, object] = {}
    size = 0
    for name, template in step.set.items():
        values[name] = turn.value(template, values)
        size = _json.within_limit(
            size + len(_json.dumps(values[name], name)), "the set of variables"
        )
    turn.started(frame, inputs=values)
    turn.assign(values)
    turn.end(frame, Action.SUCCEED)


def emit(turn: Turn, frame: Frame, step: Emit) -> None:
    run = turn.run
    source = turn.value(step.source) if step.source else run.path
    type_, data = turn.value(step.emit), turn.value(step.data)
    event = new_event(type_, source, data, run.actor, turn.now, run.depth)
    if event.type in moves.BINDING:
        raise InvalidError(f'only the registry publishes {event.type}. See "lineshaft device".')
    # By its id, a body can tell that it feeds on itself.
    event.id = f"{run.id}-{frame.id}"
    turn.events.append(event)
    turn.started(frame, type=type_, inputs=data)
    turn.done(frame, step)


def wait(turn: Turn, frame: Frame, step: Wait) -> None:
    if turn.mail(frame):
        turn.end(frame, Action.SUCCEED)
    elif not frame.wait:
        frame.wait = ForTime(until := turn.later(step.wait))
        turn.started(frame, seconds=(until - turn.now) / 1e9)


def abort(turn: Turn, frame: Frame, step: Abort) -> None:
    if reply := turn.mail(frame):
        if reply.error:
            raise InvalidError(reply.error)
        turn.end(frame, Action.SUCCEED, runs=reply.value)
    elif not frame.wait:
        frame.wait = ForAbort(step.abort, step.undo, turn.now)


def fail(turn: Turn, frame: Frame, step: Fail) -> None:
    raise InvalidError(turn.text(step.fail))


def task(turn: Turn, frame: Frame, step: Task) -> None:
    if reply := turn.mail(frame):
        if reply.error:
            raise InvalidError(reply.error)
        turn.done(frame, step, reply.value, agent=reply.agent)
    elif not frame.wait:
        title, description = map(turn.text, (step.task, step.description))
        names = (turn.value(each) if each else None for each in (step.role, step.to, step.escalate))
        role, to, escalate = ("" if name is None else str(name).strip() for name in names)
        if not role:
            raise InvalidError('its "role" is empty.')
        data, due = keyed(turn, step.data), turn.later(step.due) if step.due else 0
        id_, kind = turn.new_id(), step.label or step.subject
        frame.wait = ForTask(
            id_, title, description, role, to, data, step.form, due, escalate, kind
        )
        turn.started(frame, task=id_, role=role, inputs=data)


def notify(turn: Turn, frame: Frame, step: Notify) -> None:
    memory, waited = frame.memory, frame.wait
    if not memory:
        text, subject, webhook = map(turn.text, (step.notify, step.heading, step.webhook))
        to, data = turn.texts(step.to), turn.value(step.data)
        frame.wait = ForNotice(turn.new_id(), text, to, subject, webhook, data, turn.now)
        memory |= {"notice": pack(frame.wait), "tries": 1}
        turn.started(frame, inputs=text, **({"to": to} if to else {}))
    elif not (reply := turn.mail(frame)):
        return
    elif isinstance(waited, ForTime):
        frame.wait, memory["tries"] = unpack(memory["notice"]), memory["tries"] + 1
    elif not reply.error:
        turn.done(frame, step, reply.value)
    elif reply.lasting or memory["tries"] > step.retry.times:
        raise InvalidError(reply.error)
    else:
        frame.wait = ForTime(turn.now + step.retry.pause_after(memory["tries"]))
        turn.note(frame, "retrying", {"error": reply.error})
