"""The host's end of the stream to the registry: claims, heartbeats and calls.

Gateways, SDK devices and the runtime are all hosts.
"""

import asyncio
import json
import threading
import time
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping
from contextlib import aclosing, suppress
from dataclasses import dataclass, field, replace
from typing import Any, Self

from lineshaft import _json, _times, _wire
from lineshaft import v1 as pb
from lineshaft._errors import (
    MAX_ERROR,
    InvalidError,
    LineshaftError,
    OutcomeUnknownError,
    UnavailableError,
    explain,
    located,
)
from lineshaft._link import AsyncLink
from lineshaft._model import new_id
from lineshaft._retry import Trouble, log

#: A host gives this many signs of life in one lease.
BEATS = 5
_CLAIM_BYTES = 1 << 20
_GREETING_TIME = 10.0
_FAREWELL_TIME = 1.0
_NEVER = 2**63


class NotStartedError(Exception):
    """The call has had no effect, and goes back to the registry."""


class Deferred:
    """What a handler returns when it will give the outcome later, through `Host.report`."""


@dataclass(frozen=True)
class Invocation:
    id: str
    device: str
    member: str
    arguments: dict[str, Any]
    actor: str
    start_by: int
    depth: int
    #: It is a stop, and should not wait for another call.
    interrupts: bool = False
    _withdrawn: threading.Event = field(default_factory=threading.Event, compare=False)

    def time_left(self) -> float:
        return (self.start_by - _times.monotonic()) / 1e9

    def check_deadline(self) -> None:
        """Raises if it is late or cancelled. Call it at the last moment before anything moves."""
        if self.time_left() <= 0:
            raise NotStartedError("it reached its device too late")
        if self._withdrawn.is_set():
            raise NotStartedError("it has been cancelled")

    def started(self) -> Self:
        """For its further steps, which nothing may send back to the queue."""
        return replace(self, start_by=_NEVER, _withdrawn=threading.Event())


Handler = Callable[[Invocation], Awaitable[Any]]


async def carry_out(handle: Handler, invocation: Invocation) -> pb.Report | None:
    """What became of a call; `queued` if it did not start. None where the handler defers that."""
    id_ = invocation.id
    try:
        invocation.check_deadline()
        result = await handle(invocation)
    except NotStartedError as error:
        return _report(id_, pb.CALL_STATE_QUEUED, error=str(error))
    except OutcomeUnknownError as error:
        return _report(id_, pb.CALL_STATE_UNKNOWN, error=str(error))
    except asyncio.CancelledError:
        return _report(id_, pb.CALL_STATE_UNKNOWN, error="its handler was cancelled.")
    except Exception as error:
        if not isinstance(error, LineshaftError):
            log.warning("%s/%s failed at %s", invocation.device, invocation.member, located(error))
        return _report(id_, pb.CALL_STATE_FAILED, error=explain(error))
    if isinstance(result, Deferred):
        return None
    try:
        return _report(id_, pb.CALL_STATE_SUCCEEDED, _json.dumps(result, "the result"))
    except InvalidError as error:
        # The machine has acted, so this must not read as a failure that invites a retry.
        return _report(id_, pb.CALL_STATE_SUCCEEDED, error=str(error))


def _invocation(call: pb.Dispatch) -> Invocation:
    what = call.call_id, call.device, call.member, json.loads(call.arguments_json)
    return Invocation(*what, call.actor, call.start_by, call.depth, call.interrupts)


def _report(call_id: str, state: pb.CallState, result: str = "", error: str = "") -> pb.Report:
    error = error[:MAX_ERROR].encode(errors="replace").decode()
    return pb.Report(call_id=call_id, state=state, result_json=result, error=error)


class Host:
    def __init__(
        self,
        link: AsyncLink,
        hello: pb.Hello,
        handle: Handler,
        on_claimed: Callable[[pb.Claimed], None] = lambda claimed: None,
        on_receipt: Callable[[str], None] = lambda call_id: None,
        clock: Callable[[], int] = time.time_ns,
    ) -> None:
        self._link, self._hello, self._handle = link, hello, handle
        self._on_claimed, self._on_receipt, self._clock = on_claimed, on_receipt, clock
        self._devices: dict[str, pb.Device] = {}
        #: The calls without a receipt, each with its report once there is one.
        self._open: dict[str, pb.Report | None] = dict.fromkeys(hello.open_calls)
        self._running: dict[str, Invocation] = {}
        self._outgoing: asyncio.Queue[pb.AttachRequest] | None = None
        self._refused: set[str] = set()
        #: Until the registry has answered for them.
        self._released: set[str] = set()
        self._stops: dict[str, pb.Interruption] = {}
        self.retired: set[str] = set()
        #: When each unanswered sign of life was sent, and the last that was answered.
        self._beats: deque[int] = deque()
        self._renewed = 0
        self._extends: dict[str, str] = {}
        self.offers = 0
        self._unanswered = 0
        self._tasks: set[asyncio.Task[None]] = set()
        self._detached = asyncio.Event()
        #: Once it starts no more calls: those that it keeps until its goodbye, with their devices.
        self._held_back: dict[str, str] | None = None
        self._leaving = self._bundles = False
        #: Set while the registry has answered all claims.
        self.settled = asyncio.Event()
        #: Seconds.
        self.lease = 5.0
        self.on_trouble: Callable[[LineshaftError], None] = lambda error: None

    def offer(self, device: pb.Device) -> None:
        """Claims a device, or describes it anew."""
        self._devices[device.path] = device
        self._released.discard(device.path)
        self.offers += 1
        self._claim([device.path])

    def withdraw(self, path: str) -> None:
        if self._devices.pop(path, None) is not None:
            self._refused.discard(path)
            self._released.add(path)
            self._claim([])

    def set_types(self, extends: Mapping[str, str]) -> None:
        """The type that each type extends."""
        if extends != self._extends:
            self._extends = dict(extends)
            self._claim([])

    def set_presence(self, path: str, online: bool, reason: str = "") -> None:
        device = self._devices[path]
        if (device.online, device.reason) != (online, reason := reason[:MAX_ERROR]):
            device.online, device.reason = online, reason
            self._send(presence=pb.Presence(path=path, online=online, reason=reason))

    def report(self, call_id: str, state: pb.CallState, result: str = "", error: str = "") -> None:
        self._tell(_report(call_id, state, result, error))

    def interrupt(self, stop: Invocation) -> None:
        """Has the registry cancel what it holds for a device that was stopped directly."""
        news = pb.Interruption(id=new_id(), device=stop.device, member=stop.member)
        self._stops[news.id] = news
        self._send(interruption=news)

    def hold_back(self) -> None:
        """Starts no more calls but stops. The others go back to the registry with the goodbye."""
        self._held_back = self._held_back or {}

    def holds(self, path: str) -> bool:
        """Whether the device is this host's, by a lease that cannot have lapsed yet."""
        fresh = _times.monotonic() < self._renewed + self.lease * 1e9
        return fresh and self.settled.is_set() and path not in self._refused

    async def run(self, *, say_goodbye: bool) -> None:
        """Stays attached until cancelled. Without a goodbye, the lease outlives a quick restart."""
        attached = asyncio.create_task(self._stay_attached())
        try:
            await asyncio.shield(attached)
        finally:
            if say_goodbye and self._outgoing is not None:
                self._say_goodbye()
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._detached.wait(), _FAREWELL_TIME)
            self._leaving = True
            for task in (attached, *self._tasks):
                task.cancel()
            await asyncio.gather(attached, *self._tasks, return_exceptions=True)

    def _say_goodbye(self) -> None:
        self.hold_back()
        for call_id, path in (self._held_back or {}).items():
            if path in self._devices:  # or the registry would send the call again at once
                self._send(presence=pb.Presence(path=path, reason="its host stopped"))
            self.report(call_id, pb.CALL_STATE_QUEUED)
        self._send(goodbye=pb.Goodbye())

    async def _stay_attached(self) -> None:
        trouble = Trouble(f"{self._hello.name}, attaching to the registry")
        while True:
            try:
                await self._session(trouble)
            except LineshaftError as error:
                self.on_trouble(error)
                await trouble.pause(error)

    async def _session(self, trouble: Trouble) -> None:
        # A call that was given back is left out. The registry may have dispatched it again, and
        # would take the old report for the new attempt.
        self._open = {
            call_id: report
            for call_id, report in self._open.items()
            if not (report and report.state == pb.CALL_STATE_QUEUED)
        }
        self._hello.open_calls[:] = self._open
        self._outgoing, self._unanswered = asyncio.Queue(), 0
        self._hello.bundles, self._bundles = True, False
        self._detached.clear()
        self._beats.clear()
        self._send(hello=self._hello)
        for stop in self._stops.values():
            self._send(interruption=stop)
        for report in filter(None, self._open.values()):
            self._send(report=report)
        self._claim(self._devices, complete=True)
        requests = self._requests(self._outgoing)
        try:
            async with (
                asyncio.timeout(_GREETING_TIME) as silence,
                aclosing(
                    self._link.exchange(pb.AttachRequest, requests, pb.AttachResponse)
                ) as answers,
            ):
                async for answer in answers:
                    for each in (answer, *answer.following):
                        self._receive(each)
                    trouble.over()
                    silence.reschedule(asyncio.get_running_loop().time() + 2 * self.lease)
            raise UnavailableError("the registry ended the stream.")
        except TimeoutError:
            raise UnavailableError("the registry has stopped answering.") from None
        finally:
            self._send()  # gRPC leaves the task that waits for the next request, until one comes
            self._outgoing = None
            self.settled.clear()
            self._detached.set()

    async def _requests(
        self, outgoing: asyncio.Queue[pb.AttachRequest]
    ) -> AsyncIterator[pb.AttachRequest]:
        beat = 0.0
        while True:
            try:
                async with asyncio.timeout(beat - time.monotonic() if beat else None):
                    request = await outgoing.get()
            except TimeoutError:
                request = pb.AttachRequest()
                if outgoing is self._outgoing and self._refused and not self._unanswered:
                    self._claim(self._refused)
            if outgoing is not self._outgoing:
                return
            if not beat or not request.WhichOneof("body"):
                beat = time.monotonic() + (self.lease / BEATS if beat else 0.1)
            self._stamp(request)
            size = request.ByteSize()
            while self._bundles and size < _wire.BUNDLE_BYTES and not outgoing.empty():
                request.following.append(following := self._stamp(outgoing.get_nowait()))
                size += following.ByteSize()
            yield request

    def _stamp(self, request: pb.AttachRequest) -> pb.AttachRequest:
        request.monotonic, request.time = _times.monotonic(), self._clock()
        if request.WhichOneof("body") in (None, "hello"):
            self._beats.append(request.monotonic)
        return request

    def _send(self, **body: Any) -> None:
        if self._outgoing is not None:
            self._outgoing.put_nowait(pb.AttachRequest(**body))

    def _claim(self, paths: Iterable[str], complete: bool = False) -> None:
        claims, size = [pb.Claim(released=self._released, extends=self._extends)], 0
        for path in paths:
            if size > _CLAIM_BYTES:
                claims, size = [*claims, pb.Claim()], 0
            claims[-1].devices.append(self._devices[path])
            size += self._devices[path].ByteSize()
        claims[-1].complete = complete
        self.settled.clear()
        for claim in claims:
            self._unanswered += 1
            self._send(claim=claim)

    def _receive(self, answer: pb.AttachResponse) -> None:
        if self._beats and answer.WhichOneof("body") in (None, "welcome"):
            self._renewed = self._beats.popleft()
        match answer.WhichOneof("body"):
            case "welcome":
                self.lease, self._bundles = answer.welcome.lease / 1e9, answer.welcome.bundles
            case "claimed":
                self._refused -= set(answer.claimed.accepted)
                self._refused |= {each.path for each in answer.claimed.refusals if each.held}
                self._refused &= self._devices.keys()
                self.retired -= set(answer.claimed.accepted)
                self.retired |= set(answer.claimed.retired)
                self._on_claimed(answer.claimed)
                self._unanswered -= 1
                if not self._unanswered:
                    self._released.clear()
                    self.settled.set()
            case "retirement":
                self.retired.discard(answer.retirement.path)
                self.retired |= {answer.retirement.path} if answer.retirement.retired else set()
            case "receipt" if answer.receipt.call_id in self._stops:
                del self._stops[answer.receipt.call_id]
            case "receipt":
                self._open.pop(answer.receipt.call_id, None)
                self._on_receipt(answer.receipt.call_id)
            case "withdrawal" if answer.withdrawal.call_id in self._running:
                self._running[answer.withdrawal.call_id]._withdrawn.set()
            case "dispatch" if answer.dispatch.call_id not in self._open:
                call = _invocation(answer.dispatch)
                self._open[call.id], self._running[call.id] = None, call
                task = asyncio.create_task(self._carry_out(call, self._stopped(call.device)))
                self._tasks.add(task)
                task.add_done_callback(self._tasks.discard)

    async def _carry_out(self, call: Invocation, stopped: bool) -> None:
        barred = stopped or self._stopped(call.device) or self._held_back is not None
        report: pb.Report | None = _report(call.id, pb.CALL_STATE_QUEUED)
        if not barred or call.interrupts:
            report = await carry_out(self._handle, call)
        del self._running[call.id]
        if report and self._held_back is not None and report.state == pb.CALL_STATE_QUEUED:
            self._held_back[call.id] = call.device
        elif report and not self._leaving:
            self._tell(report)

    def _stopped(self, device: str) -> bool:
        """What the registry sends before it knows of a direct stop, it will cancel."""
        return any(stop.device == device for stop in self._stops.values())

    def _tell(self, report: pb.Report) -> None:
        self._open[report.call_id] = report
        self._send(report=report)
