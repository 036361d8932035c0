"""A run's calls. Their keys make every request here safe to repeat."""

import json
import time
from functools import partial

from lineshaft import (
    ConflictError,
    DeniedError,
    InvalidError,
    NotFoundError,
    _json,
    _retry,
    _times,
    _wire,
)
from lineshaft import v1 as pb
from lineshaft._calls import OPEN, submit
from lineshaft._link import AsyncLink
from lineshaft_runtime.interpreter.messages import Answer, ForCall
from lineshaft_runtime.interpreter.state import Run


async def answer(link: AsyncLink, frame: int, waiting: ForCall, run: Run) -> Answer:
    call = await (_withdraw if waiting.withdraw else _outcome)(link, waiting, run)
    again = waiting.retries and call.state != pb.CALL_STATE_SUCCEEDED
    idempotent = again and (await operation(link, call.path or waiting.path)).idempotent
    what = call.id, json.loads(call.result_json or "null"), call.error, call.resolved_by
    return Answer(frame, call.state, *what, idempotent, call.updated)


async def operation(link: AsyncLink, path: str) -> pb.Operation:
    """An empty one for a signal, or for nothing."""
    try:
        device = (await link.ask(pb.FindMemberRequest(path=path), pb.FindMemberResponse)).device
    except (InvalidError, NotFoundError):
        return pb.Operation()
    return next((o for o in device.operations if path == f"{device.path}/{o.name}"), pb.Operation())


async def _outcome(link: AsyncLink, waiting: ForCall, run: Run) -> pb.Call:
    """Submits the call if that is still to do, and waits for its end."""
    due = _times.monotonic() + min(waiting.deadline - time.time_ns(), _times.MAX_DURATION)
    unsettled = (*OPEN, pb.CALL_STATE_UNKNOWN) if waiting.unknown else OPEN
    attempt = partial(_submit, link, waiting, run, due, hold=_wire.MAX_WAIT)
    call = await _retry.persist(f"runtime, calling {waiting.path}", attempt)
    while call.state in unsettled:
        call = await _poll(link, call.id, _wire.MAX_WAIT / 1e9, bool(waiting.unknown))
    return call


async def _withdraw(link: AsyncLink, waiting: ForCall, run: Run) -> pb.Call:
    """Afterwards the call is over or has started, even if its request is still on its way."""
    return await _submit(link, waiting, run, 0, hold=0)


async def _poll(link: AsyncLink, id: str, seconds: float, until_known: bool = False) -> pb.Call:
    request = pb.GetCallRequest(id=id, wait=round(seconds * 1e9), until_known=until_known)
    return (await link.ask(request, pb.GetCallResponse, wait=seconds)).call


async def _submit(link: AsyncLink, waiting: ForCall, run: Run, due: int, hold: int) -> pb.Call:
    request = pb.SubmitCallRequest(
        path=waiting.path,
        arguments_json=_json.dumps(waiting.arguments, "the arguments"),
        queue=waiting.queue,
        idempotency_key=waiting.key,
        wait=hold,
        on_behalf_of=run.actor,
        depth=run.depth,
        withdraw=waiting.withdraw,
        doubtful=waiting.doubtful,
        age=time.time_ns() - waiting.made,
    )
    try:
        return await submit(link, request, due)
    except (InvalidError, NotFoundError, DeniedError, ConflictError) as refusal:
        return pb.Call(state=pb.CALL_STATE_FAILED, error=str(refusal))
