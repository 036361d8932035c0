"""A caller's handle on a call."""

import json
import math
import time
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from lineshaft import _json, _times, _wire
from lineshaft import v1 as pb
from lineshaft._errors import CallError, ConflictError, InvalidError
from lineshaft._link import Link
from lineshaft._model import new_id, word

OPEN = (pb.CALL_STATE_QUEUED, pb.CALL_STATE_SENT)
_EVENT_JSON = 4096


async def submit(
    link: Link, request: pb.SubmitCallRequest, due: int, token: str | None = None
) -> pb.Call:
    """One attempt. `due` is on our monotonic clock, so time spent on the way counts against it."""
    request.start_by.CopyFrom(await link.on_registry_clock(due))
    left = max(due - _times.monotonic(), 1)
    # The deadline has come nearer by the time since the last attempt, if there was one.
    request.age += max(request.start_within - left, 0)
    request.start_within = left
    wait = request.wait / 1e9
    return (await link.ask(request, pb.SubmitCallResponse, wait=wait, patience=0, token=token)).call


def arguments_json(path: str, arguments: Mapping[str, Any] | None) -> str:
    if not isinstance(arguments, Mapping | None):
        raise InvalidError(f'the arguments of {path} are a mapping, such as {{"to": "B"}}.')
    return _json.dumps(dict(arguments or {}), f"the arguments of {path}")


def call_event(
    id: str, path: str, state: int, arguments: str, result: str, facts: Mapping[str, Any]
) -> pb.Event:
    """Empty facts are left out, and so are long arguments and results. Those are valid JSON."""
    data = f'{{"id":{json.dumps(id)}'
    for name, text in (("arguments", arguments), ("result", result)):
        if text and len(text) <= _EVENT_JSON and text.count("[") + text.count("{") < 60:
            data += f',"{name}":{text}'
    told = {name: value for name, value in facts.items() if value}
    data += "," + _json.dumps(told, "the outcome")[1:] if told else "}"
    type_ = f"call.{word(pb.CallState, state)}"
    return pb.Event(id=new_id(), type=type_, source=path, time=time.time_ns(), data_json=data)


class CallView:
    """What is known of a call."""

    _call: pb.Call

    @property
    def id(self) -> str:
        return self._call.id

    @property
    def path(self) -> str:
        return self._call.path

    @property
    def arguments(self) -> Any:
        return json.loads(self._call.arguments_json)

    @property
    def state(self) -> str:
        """One of queued, sent, succeeded, failed, expired, cancelled and unknown."""
        return word(pb.CallState, self._call.state)

    @property
    def result(self) -> Any:
        return json.loads(self._call.result_json or "null")

    @property
    def error(self) -> str | None:
        return self._call.error or None

    @property
    def actor(self) -> str:
        return self._call.actor

    @property
    def created(self) -> datetime:
        return _times.to_datetime(self._call.created)

    def __repr__(self) -> str:
        return f"<Call {self.id} {self.path} {word(pb.CallState, self._call.state)}>"


class Call(CallView):
    """A call as it stood at the last answer from the registry."""

    def __init__(self, link: Link, call: pb.Call) -> None:
        self._link, self._call = link, call

    async def refresh(self) -> None:
        await self._get(0)

    async def wait(self, timeout: _times.Duration | None = None) -> Any:
        """The result. Raises CallError if the call ends otherwise, TimeoutError if it goes on."""
        until = time.monotonic() + (math.inf if timeout is None else _times.duration(timeout) / 1e9)
        while self._call.state in OPEN:
            await self._get(min(max(until - time.monotonic(), 0), _wire.MAX_WAIT / 1e9))
            if self._call.state in OPEN and time.monotonic() >= until:
                raise TimeoutError(f"call {self.id} to {self.path} is still {self.state}.")
        if self._call.state != pb.CALL_STATE_SUCCEEDED:
            raise CallError(self.id, self.path, self.state, self._call.error)
        return self.result

    async def cancel(self) -> None:
        """Takes back a queued call. Raises ConflictError if it is too late for that."""
        answer = await self._link.ask(pb.CancelCallRequest(id=self.id), pb.CancelCallResponse)
        self._call = answer.call
        if self._call.state in (pb.CALL_STATE_SENT, pb.CALL_STATE_UNKNOWN):
            raise ConflictError(
                f"call {self.id} is {self.state}, so it may have started. Look at the machine, "
                f'then settle it with "lineshaft calls resolve {self.id} succeeded|failed".'
            )
        if self._call.state != pb.CALL_STATE_CANCELLED:
            raise ConflictError(f"call {self.id} has already ended as {self.state}.")

    async def resolve(self, *, succeeded: bool, result: Any = None, note: str = "") -> None:
        """Records what became of a call that is `unknown`, or stuck in `sent`."""
        request = pb.ResolveCallRequest(
            id=self.id,
            state=pb.CALL_STATE_SUCCEEDED if succeeded else pb.CALL_STATE_FAILED,
            result_json=_json.dumps(result, "the result"),
            note=note,
        )
        self._call = (await self._link.ask(request, pb.ResolveCallResponse)).call

    async def _get(self, wait: float, patience: float | None = None) -> None:
        request = pb.GetCallRequest(id=self.id, wait=round(wait * 1e9))
        answer = await self._link.ask(request, pb.GetCallResponse, wait=wait, patience=patience)
        self._call = answer.call
