"""A run's calls. Their keys make every request here safe to repeat."""

import json
import time
from functools import cache

from lineshaft import ConflictError, DeniedError, InvalidError, NotFoundError, _json, _times
from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft_chassis.relay import Relay
from lineshaft_runtime.interpreter.messages import Answer, ForCall
from lineshaft_runtime.interpreter.state import Run


@cache
def relay(link: AsyncLink) -> Relay:
    """The stream that carries all of a runtime's calls."""
    return Relay(link, "runtime")


async def answer(link: AsyncLink, frame: int, waiting: ForCall, run: Run) -> Answer:
    call = await _outcome(link, waiting, run)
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
    """Submits the call if that is still to do, and waits for its end.

    One that is withdrawn is then over or has started, even if its request is still on its way.
    """
    due = _times.monotonic() + min(waiting.deadline - time.time_ns(), _times.MAX_DURATION)
    try:
        return await relay(link).submit(
            _request(waiting, run), 0 if waiting.withdraw else due, bool(waiting.unknown)
        )
    except (InvalidError, NotFoundError, DeniedError, ConflictError) as refusal:
        return pb.Call(state=pb.CALL_STATE_FAILED, error=str(refusal))


def _request(waiting: ForCall, run: Run) -> pb.SubmitCallRequest:
    return pb.SubmitCallRequest(
        path=waiting.path,
        arguments_json=_json.dumps(waiting.arguments, "the arguments"),
        queue=waiting.queue,
        idempotency_key=waiting.key,
        wait=0 if waiting.withdraw else _times.MINUTE,
        on_behalf_of=run.actor,
        depth=run.depth,
        withdraw=waiting.withdraw,
        doubtful=waiting.doubtful,
        age=time.time_ns() - waiting.made,
    )
