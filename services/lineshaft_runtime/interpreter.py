"""What a run does next: a pure function from (run, input, now) to (run, events)."""

import json
from copy import copy
from dataclasses import replace
from typing import Any

from lineshaft import ConflictError, InvalidError, _json, _paths, _times
from lineshaft import v1 as pb
from lineshaft._errors import MAX_ERROR, explain, shorten
from lineshaft._model import new_event, word
from lineshaft_definitions import activities, flow, steps
from lineshaft_definitions.expressions import Expression, Template
from lineshaft_definitions.problems import dotted
from lineshaft_definitions.process import Process
from lineshaft_runtime.latest import UnreadError, look_up
from lineshaft_runtime.run import (
    ABORTED,
    FAILED,
    NEXT,
    OPEN,
    RUNNING,
    SUCCEEDED,
    SUSPENDED,
    Answer,
    Done,
    ForAbort,
    ForCall,
    ForTime,
    ForValue,
    Input,
    Reading,
    Run,
    Start,
    Steer,
)


def advance(process: Process, run: Run, input: Input, now: int) -> tuple[Run, list[pb.Event]]:
    """Applies the input, and runs steps until one has to wait. The given run is unchanged."""
    turn = _Turn(process, copy(run), now)
    turn.take(input)
    turn.proceed()
    return turn.run, turn.events


def restored(before: Run, now: int) -> tuple[Run, list[pb.Event]]:
    """An open run from a backup does nothing more until a person resumes it."""
    run = replace(before, state=SUSPENDED, held=True, restored=True, updated=now)
    match run.waiting:
        case ForCall():
            run.waiting = replace(run.waiting, doubtful=True)
        case ForAbort():
            run.waiting = None  # it would have other runs undo their steps; it begins anew
    if before.state == SUSPENDED:
        return run, []
    run.reason = f'Look at the plant, then use "lineshaft process resume|abort {run.id}".'
    return run, [_event(run, NEXT[RUNNING, SUSPENDED], {"reason": run.suspension}, now)]


class _Turn:
    """It replaces the run's fields and never changes what they hold, so a shallow copy will do."""

    def __init__(self, process: Process, run: Run, now: int) -> None:
        self.process, self.run, self.now = process, run, now
        self.events: list[pb.Event] = []
        run.updated = now

    def take(self, input: Input) -> None:
        run = self.run
        match input, run.waiting:
            case Start(cause), _:
                self._tell("process.started", cause)
            case Steer(), _:
                self._steer(input)
            case Answer(call), ForCall() as waiting:
                self._answered(call, waiting)
            case Reading(value, error), ForValue(path):
                run.readings, run.waiting = run.readings | {path: [value, error]}, None
            case Done(), ForTime() | ForAbort():
                self._finish_step()

    def proceed(self) -> None:
        run = self.run
        while run.state == RUNNING and run.waiting is None:
            try:
                self._next()
            except UnreadError as error:
                run.waiting = ForValue(error.path)
            except Exception as error:  # whatever a run's data causes must cost that run alone
                self._fail(explain(error))

    def _next(self) -> None:
        run = self.run
        if isinstance(step := run.place and self.process.places.get(tuple(run.place)), steps.Step):
            run.step = f"step {dotted(tuple(run.place[1:]))} ({step.title})"
            self._begin(step)
        elif len(run.place) > 2 and run.place[-2] != "undo":
            run.place = run.place[:-2]  # the end of a branch
            self._finish_step()
        elif run.ending is None:
            run.step = "the output"
            run.output, run.step = self._value(self.process.result), ""
            self._enter(SUCCEEDED)
        elif run.undo:
            (place, run.variables), run.undo = run.undo[-1], run.undo[:-1]
            run.place = [*place, "undo", 0]
        else:
            self._enter(run.ending)

    def _begin(self, step: steps.Step) -> None:
        run = self.run
        match step:
            case activities.Call():
                path, arguments = _paths.path(self._value(step.call)), self._value(step.arguments)
                if not isinstance(arguments, dict):
                    raise InvalidError(
                        f'"with" gives {shorten(arguments)}, and not keys with values.'
                    )
                run.calls += 1
                queue = step.queue is not None
                due = self.now + (_times.MINUTE if step.queue is None else step.queue)
                key = f"{run.id}/{run.calls}"
                run.waiting = ForCall(key, path, arguments, due, queue, self.now)
            case activities.Wait():
                run.waiting = ForTime(self.now + _times.duration(self._value(step.wait)))
            case activities.Abort():
                run.waiting = ForAbort(step.abort, step.undo, self.now)
            case activities.Set():
                variables = dict(run.variables)
                for name, template in step.set.items():
                    variables[name] = self._value(template, variables)
                _json.dumps(variables, "the set of variables")
                run.variables = variables
                self._finish_step()
            case activities.Emit():
                source = self._value(step.source) if step.source else run.path
                type_, data = self._value(step.emit), self._value(step.data)
                self.events.append(new_event(type_, source, data, run.actor, self.now, run.depth))
                self._finish_step()
            case flow.If():
                run.place = [*run.place, "then" if self._value(step.condition) else "else", 0]
                run.readings = {}
            case activities.Fail():
                message = self._value(step.fail)
                self._fail(message if isinstance(message, str) else json.dumps(message))

    def _finish_step(self) -> None:
        run = self.run
        step = self.process.places[tuple(run.place)]
        if isinstance(step, steps.Effect) and step.undo:
            run.undo = [*run.undo, (run.place, run.variables)]
        # A step that was under way when the run was aborted is the last of its kind.
        overtaken = run.ending and "undo" not in run.place
        run.place = [] if overtaken else [*run.place[:-1], run.place[-1] + 1]
        run.waiting, run.readings = None, {}

    def _fail(self, message: str) -> None:
        run = self.run
        message = f"{run.step}: {message}"
        if "undo" in run.place:
            self._tell("process.undo_failed", {"error": message[:MAX_ERROR]})
            run.error = f"{run.error} Undoing failed at {message}"[:MAX_ERROR]
        elif run.ending is None:
            run.ending, run.error = FAILED, message[:MAX_ERROR]
        run.place, run.waiting, run.readings = [], None, {}

    def _answered(self, call: pb.Call, waiting: ForCall) -> None:
        run, step = self.run, self.process.places[tuple(self.run.place)]
        assert isinstance(step, activities.Call)
        unknown = call.state == pb.CALL_STATE_UNKNOWN
        if waiting.withdraw and not waiting.undo:
            run.waiting = None
            self._enter(ABORTED)
        elif call.state == pb.CALL_STATE_SENT:
            run.waiting = replace(waiting, withdraw=False)
        elif unknown and step.on_unknown == "suspend":
            run.waiting = replace(waiting, withdraw=False, unknown=call.id)
            self._suspend(_unknown(run.step, call.id))
        else:
            if call.state == pb.CALL_STATE_SUCCEEDED or (unknown and step.on_unknown == "continue"):
                if step.result:
                    result = json.loads(call.result_json or "null")
                    run.variables = run.variables | {step.result: result}
                self._finish_step()
            elif call.state == pb.CALL_STATE_FAILED:
                self._fail(call.error)
            else:
                self._fail(f"{word(pb.CallState, call.state)}: {call.error}")
            if waiting.unknown and run.state == SUSPENDED:
                self._outcome_known(call)

    def _outcome_known(self, call: pb.Call) -> None:
        """A person who resolves the call has looked at the machine. A late report has not."""
        run = self.run
        if call.resolved_by and not run.held:
            self._enter(RUNNING, call.resolved_by)
        else:
            run.reason = (
                f"{run.step} has since ended as {word(pb.CallState, call.state)}. "
                f'Go on with "lineshaft process resume {run.id}".'
            )

    def _steer(self, steer: Steer) -> None:
        run, waiting = self.run, self.run.waiting
        if run.state not in OPEN:
            raise ConflictError(
                f"run {run.id} has already ended as {word(pb.RunState, run.state)}."
            )
        if steer.action == pb.RUN_ACTION_SUSPEND:
            run.held = True
            if run.state == RUNNING:
                self._suspend(f"suspended by {steer.by}.", steer.by)
        elif steer.action == pb.RUN_ACTION_RESUME:
            if isinstance(waiting, ForCall) and waiting.unknown:
                raise ConflictError(_unknown(run.step, waiting.unknown))
            if run.state == SUSPENDED:
                run.held, run.readings = False, {}
                self._enter(RUNNING, steer.by)
        else:
            self._abort(steer, undo=steer.action == pb.RUN_ACTION_ABORT_AND_UNDO)

    def _abort(self, steer: Steer, undo: bool) -> None:
        run, waiting = self.run, self.run.waiting
        if undo and run.ending == ABORTED and isinstance(waiting, ForCall) and waiting.withdraw:
            return
        undoing = run.ending is not None
        if run.ending != ABORTED:
            at = f" at {run.step}" if run.step else ""
            error = f"{run.error} aborted by {steer.through or steer.by}{at}."
            run.error = error.lstrip()[:MAX_ERROR]
        run.ending, run.ended_by, run.held = ABORTED, steer.by, False
        if isinstance(waiting, ForCall):
            if not (undo and undoing):
                run.waiting = replace(waiting, withdraw=True, undo=undo)
        elif not undo:
            run.waiting = None
            self._enter(ABORTED)
        elif not undoing:
            run.place, run.waiting = [], None
        blocked = isinstance(waiting, ForCall) and waiting.unknown
        if undo and run.state == SUSPENDED and not blocked:
            self._enter(RUNNING, steer.by)

    def _suspend(self, reason: str, by: str = "") -> None:
        self.run.reason = reason
        if self.run.state == RUNNING:
            self._enter(SUSPENDED, by)

    def _enter(self, state: pb.RunState, by: str = "") -> None:
        run = self.run
        type_, run.state = NEXT[run.state, state], state
        run.restored = False
        details = {SUSPENDED: {"reason": run.reason}, FAILED: {"error": run.error}}
        details[ABORTED] = details[FAILED]
        self._tell(type_, details.get(state, {}), run.ended_by if state == ABORTED else by)
        if state not in OPEN:
            run.variables, run.undo, run.step = {}, [], ""

    def _tell(self, type: str, data: dict[str, Any], by: str = "") -> None:
        self.events.append(_event(self.run, type, data, self.now, by))

    def _value(self, part: Template | Expression, variables: dict[str, Any] | None = None) -> Any:
        scope = self.run.variables if variables is None else variables
        return part.evaluate(scope, lambda path: look_up(self.run.readings, path))


def _event(run: Run, type: str, data: dict[str, Any], now: int, by: str = "") -> pb.Event:
    data = {"run": run.id, "version": run.version} | data
    return new_event(type, run.path, data, by or run.actor, now, run.depth)


def _unknown(step: str, call: str) -> str:
    return (
        f"the outcome of {step} is unknown. Look at the machine, then use "
        f'"lineshaft calls resolve {call} succeeded|failed".'
    )
