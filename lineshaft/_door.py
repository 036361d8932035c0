"""A device's own gRPC server, through which applications call it without the invoker."""

import asyncio
import socket
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from typing import Any

from lineshaft import _json, _paths, _rpc, _schemas, _site, _times
from lineshaft import v1 as pb
from lineshaft._access import Caller, Guard, RemoteIdentities
from lineshaft._calls import call_event
from lineshaft._errors import (
    ConflictError,
    FullError,
    InvalidError,
    NotFoundError,
    UnavailableError,
    suggest,
)
from lineshaft._gate import Gate, InterruptedCallError
from lineshaft._host import Host, Invocation, NotStartedError, carry_out
from lineshaft._link import AsyncLink
from lineshaft._model import new_id
from lineshaft._presence import Declared
from lineshaft._samples import Block

_MAX_ID = 200


class Door:
    def __init__(self, members: Declared, link: AsyncLink, host: str, port: int) -> None:
        self._members, self._link, self._path = members, link, members.description.path
        self._gate, self._clock = Gate(members.description.concurrency), new_id()
        self._signals = {each.name: each for each in members.description.signals}
        self._operations = {each.name: each for each in members.description.operations}
        self._identities = RemoteIdentities(link)
        self.guard = Guard(self._path, self._identify, link)
        self._calls: set[asyncio.Task[pb.CallDeviceResponse]] = set()
        self.host, self.port = host, port
        #: Its stream to the registry, once it has one.
        self.attachment: Host | None = None

    @asynccontextmanager
    async def open(self) -> AsyncIterator[None]:
        server = _rpc.new_server()
        _site.listen(self.host, self.port, "listen=").close()  # gRPC does not tell why it cannot
        try:
            self.port = server.add_insecure_port(_site.join(self.host, self.port))
        except RuntimeError:
            raise ConflictError(f"port {self.port} is in use. Give listen= another.") from None
        server.add_generic_rpc_handlers([_rpc.handlers("DeviceService", self, self.guard)])
        await _rpc.add_standard_services(server, ["DeviceService"])
        await server.start()
        try:
            yield
        finally:
            # Without a grace, gRPC writes a line on the standard error of each idle client.
            await server.stop(0.5)

    def shut(self) -> None:
        """From now on no direct call starts, and none that waits."""
        self.attachment = None
        self._gate.clear(f"{self._path} stopped before its turn")

    async def end_calls(self) -> None:
        for call in self._calls:
            call.cancel()
        await asyncio.gather(*self._calls, return_exceptions=True)

    async def address(self) -> str:
        """As others reach it. 0.0.0.0 stands for the registry's own machine."""
        host = self.host
        if host in _site.EVERYWHERE and (there := _site.split(await self._link.site.address())):
            host = await asyncio.to_thread(_address_towards, *there)
        return _site.join(host, self.port)

    async def dispatched(self, invocation: Invocation) -> Any:
        """Runs a call from the invoker."""
        async with self._gate.turn(invocation, interrupts := invocation.interrupts):
            if self.attachment and self._path in self.attachment.retired and not interrupts:
                raise NotStartedError("its device was retired before its turn")
            return await self._members.handlers[invocation.member](invocation)

    async def DescribeDevice(
        self, request: pb.DescribeDeviceRequest, caller: Caller
    ) -> pb.DescribeDeviceResponse:
        device = pb.Device(path=self._path) if request.brief else self._members.description
        now = pb.Moment(clock=self._clock, monotonic=_times.monotonic())
        return pb.DescribeDeviceResponse(device=device, now=now)

    async def ReadSignal(
        self, request: pb.ReadSignalRequest, caller: Caller
    ) -> pb.ReadSignalResponse:
        name = self._member(request.path, self._signals, "signal")
        if name not in self._members.latest:
            raise NotFoundError(f"{request.path} has not been set since its device started.")
        time, value, status = self._members.latest[name]
        block = Block.scan(self._signals[name].type, [request.path], time, [value], status)
        return pb.ReadSignalResponse(samples=block.pack())

    async def CallDevice(
        self, request: pb.CallDeviceRequest, caller: Caller
    ) -> pb.CallDeviceResponse:
        invocation, started = self._invocation(request, caller), asyncio.Event()
        self._holder(stopping=invocation.interrupts)
        call = asyncio.create_task(self._run(invocation, request, started))
        self._calls.add(call)
        call.add_done_callback(self._calls.discard)
        try:
            return await asyncio.shield(call)
        finally:
            if not started.is_set():
                call.cancel()

    def _invocation(self, request: pb.CallDeviceRequest, caller: Caller) -> Invocation:
        name = self._member(request.path, self._signals | self._operations, "operation or signal")
        if name not in self._members.handlers:
            raise InvalidError(f"{request.path} is a signal that cannot be written.")
        if name in self._operations:
            schema = self._operations[name].input_schema_json
        else:
            schema = _schemas.of_write(self._signals[name])
        arguments = _json.loads(request.arguments_json or "{}", f"the arguments of {request.path}")
        _schemas.check_arguments(request.path, schema, arguments)
        if len(request.id) > _MAX_ID:
            raise InvalidError(f"the id of a call has at most {_MAX_ID} characters.")
        start_by = _times.monotonic() + _times.MINUTE
        if request.HasField("start_by"):
            if request.start_by.clock != self._clock:
                raise ConflictError(f"{self._path} has restarted, so the call did not start.")
            start_by = request.start_by.monotonic
        id_ = request.id or new_id()
        interrupts = name in self._operations and self._operations[name].interrupts
        return Invocation(id_, self._path, name, arguments, caller.name, start_by, 0, interrupts)

    async def _run(
        self, invocation: Invocation, request: pb.CallDeviceRequest, started: asyncio.Event
    ) -> pb.CallDeviceResponse:
        unstarted, arguments = pb.CALL_STATE_EXPIRED, request.arguments_json
        made = request.made if request.HasField("made") and request.HasField("start_by") else None

        async def in_turn(invocation: Invocation) -> Any:
            nonlocal unstarted
            interrupts = invocation.interrupts
            try:
                async with self._gate.turn(invocation, interrupts, made):
                    host = self._holder(stopping=interrupts)
                    if interrupts:
                        host.interrupt(invocation)
                    started.set()
                    return await self._members.handlers[invocation.member](invocation)
            except InterruptedCallError:
                unstarted = pb.CALL_STATE_CANCELLED
                raise
            except asyncio.CancelledError:
                if started.is_set():
                    raise
                unstarted = pb.CALL_STATE_CANCELLED
                raise NotStartedError("its caller left before its turn") from None

        report = await carry_out(in_turn, invocation) or pb.Report()
        answer = pb.CallDeviceResponse(
            id=invocation.id, state=report.state, result_json=report.result_json, error=report.error
        )
        if report.state == pb.CALL_STATE_QUEUED:
            answer.state, answer.error = unstarted, f"{report.error}."
        facts = {"error": answer.error, "direct": True, "caller": invocation.actor}
        path = f"{self._path}/{invocation.member}"
        with suppress(FullError):  # a full backlog must not hide the outcome from the caller
            self._members.backlog.add_event(
                call_event(answer.id, path, answer.state, arguments, answer.result_json, facts)
            )
        return answer

    def _holder(self, stopping: bool) -> Host:
        """A device that is retired, or may have been replaced, only stops."""
        if (host := self.attachment) is None or not (stopping or host.holds(self._path)):
            raise UnavailableError(
                f"{self._path} is cut off from the registry, so the call did not start."
            )
        if self._path in host.retired and not stopping:
            raise ConflictError(f"{self._path} is retired, and takes no calls.")
        return host

    def _member(self, path: str, members: Mapping[str, object], what: str) -> str:
        name = _paths.path(path).removeprefix(f"{self._path}/")
        if name not in members or name == _paths.path(path):
            hint = suggest(path, (f"{self._path}/{each}" for each in members))
            raise NotFoundError(f'{self._path} has no {what} "{path}". {hint}')
        return name

    async def _identify(self, token: str) -> pb.Identity:
        if self.attachment is None:
            raise UnavailableError(f"{self._path} is not online, so it cannot check a token.")
        try:
            return await self._identities(token)
        except UnavailableError:
            raise UnavailableError(
                f"{self._path} is cut off from the registry, so it cannot check a token."
            ) from None


def _address_towards(host: str, port: int) -> str:
    with suppress(OSError):
        family, *_, there = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)[0]
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.connect(there)  # this sends nothing
            own = str(probe.getsockname()[0])
            return _site.EVERYWHERE[0] if _site.is_loopback(own) else own
    return socket.gethostname()
