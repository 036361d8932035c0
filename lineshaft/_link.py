"""A client's connection to a site: finding each service, and trying again."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Iterator
from contextlib import aclosing, contextmanager
from typing import Any, TypeVar

import grpc
from google.protobuf.message import Message

from lineshaft import _retry, _times, _wire
from lineshaft import v1 as pb
from lineshaft._errors import LineshaftError, NoAnswerError, UnavailableError
from lineshaft._site import Site

M = TypeVar("M", bound=Message)
T = TypeVar("T")

#: Seconds that a server gets for an answer, beyond any wait that the request asks for.
ANSWER_TIME = 30.0
_LOCATE_TIME = 3.0
#: A reading of another clock that takes longer than this is not kept.
PROMPT = _times.SECOND // 20
_ERRORS = {code: error for error, code in _wire.CODES.items()}
_BROKEN = (
    grpc.StatusCode.UNAVAILABLE,
    grpc.StatusCode.DEADLINE_EXCEEDED,
    grpc.StatusCode.CANCELLED,
    grpc.StatusCode.UNKNOWN,
    grpc.StatusCode.UNIMPLEMENTED,
    grpc.StatusCode.INTERNAL,
)
_OPTIONS = [
    *_wire.OPTIONS,
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),
    ("grpc.use_local_subchannel_pool", 1),
    # A plant's traffic must not follow an office proxy that the environment names.
    ("grpc.enable_http_proxy", 0),
]


class Link(ABC):
    """Sends each request to the service that takes it. Every request is safe to repeat."""

    def __init__(self, site: Site, patience: float = 0.0) -> None:
        self.site = site
        #: Seconds for which a request is tried while its service cannot be reached.
        self.patience = patience
        self.timezone = "UTC"
        self._registry = ""
        self._addresses: dict[str, str] = {}
        self._stale = True
        self._channels: dict[str, Any] = {}
        self._token = ""
        #: The registry's clock, ours when that arrived, and until when the pair is trusted.
        self._clocks = pb.Moment(), 0, 0

    def move(self, site: Site) -> None:
        self.site, self._token, self._stale = site, "", True

    async def ask(
        self,
        request: Message,
        response: type[M],
        *,
        wait: float = 0.0,
        patience: float | None = None,
        token: str | None = None,
    ) -> M:
        """One answer. `wait` is the time for which the request asks the server to hold it."""
        service, method = _wire.route(request.DESCRIPTOR)

        async def attempt() -> M:
            address = await self.address(service)
            return await self._unary(address, method, request, response, wait + ANSWER_TIME, token)

        return await self.insist(attempt, patience)

    async def ask_at(
        self, address: str, request: Message, response: type[M], timeout: float | None
    ) -> M:
        """One attempt, at a device."""
        return await self._unary(
            address, _wire.route(request.DESCRIPTOR)[1], request, response, timeout, None
        )

    async def stream(
        self,
        request: Message,
        response: type[M],
        patience: float | None = None,
        token: str | None = None,
    ) -> AsyncGenerator[M, None]:
        """Many answers. The request is repeated only until the first has come."""
        service, method = _wire.route(request.DESCRIPTOR)

        async def answers() -> AsyncGenerator[M, None]:
            address = await self.address(service)
            call = self._channel(address).unary_stream(
                method, type(request).SerializeToString, response.FromString
            )(request, metadata=self._metadata(token))
            try:
                with self.failures(address):
                    while (answer := await self._read(call)) is not None:
                        yield answer
            finally:
                call.cancel()

        async def attempt() -> tuple[AsyncGenerator[M, None], M | None]:
            rest = answers()
            return rest, await anext(rest, None)

        rest, first = await self.insist(attempt, patience)
        async with aclosing(rest):
            if first is not None:
                yield first
            async for answer in rest:
                yield answer

    async def insist(self, attempt: Callable[[], Awaitable[T]], patience: float | None = None) -> T:
        """Repeats an attempt while a service cannot be reached, for at most `patience` seconds."""
        until, pauses = None, _retry.pauses()
        while True:
            try:
                return await attempt()
            except UnavailableError:
                self._stale = True
                until = until or time.monotonic() + (
                    self.patience if patience is None else patience
                )
                if (left := until - time.monotonic()) <= 0:
                    raise
            await self._sleep(min(left, next(pauses)))

    async def locate(self) -> None:
        """Asks the registry where the services are."""
        self._token, self._registry = "", await self.site.address()
        _, method = _wire.route(pb.LocateRequest.DESCRIPTOR)
        asked = _times.monotonic()
        answer = await self._unary(
            self._registry, method, pb.LocateRequest(), pb.LocateResponse, _LOCATE_TIME, None
        )
        self._addresses |= {name: at or self._registry for name, at in answer.addresses.items()}
        self.timezone, self._stale = answer.timezone, False
        # Two clocks drift apart, and a slow answer makes deadlines needlessly early.
        now = _times.monotonic()
        self._clocks = answer.now, now, now + (_times.MINUTE if now - asked < PROMPT else 0)

    async def on_registry_clock(self, moment: int) -> pb.Moment:
        """A moment of our monotonic clock: early by the travel time of an answer, never late."""
        if self._stale or _times.monotonic() > self._clocks[2]:
            await self.locate()
        theirs, ours, _ = self._clocks
        return pb.Moment(clock=theirs.clock, monotonic=theirs.monotonic + moment - ours)

    @contextmanager
    def failures(self, address: str) -> Iterator[None]:
        """Turns gRPC's errors into ours."""
        try:
            yield
        except grpc.RpcError as error:
            code, details = error.code(), error.details() or ""
            # Servers mark their own errors, since gRPC uses the same codes for broken links.
            trailers: Any = error.trailing_metadata() or ()
            ours = any(key == _wire.PROTOCOL_HEADER for key, _ in trailers)
            self._stale |= code == grpc.StatusCode.UNAUTHENTICATED  # the token file may be new
            if ours or code not in _BROKEN:
                raise _ERRORS.get(code, LineshaftError)(details) from None
            self._stale = True
            cause = details.rpartition(": ")[2].strip(" .")
            if address != self._registry:
                names = [name for name, at in self._addresses.items() if at == address]
                raise NoAnswerError(
                    f"the {' and the '.join(names) or 'service'} at {address} does not answer "
                    f"({cause}). Start it again."
                ) from None
            raise NoAnswerError(
                f"no Lineshaft server answers at {address} ({cause}). "
                "Check that it is running, and that this is its gRPC port."
            ) from None

    async def address(self, service: str) -> str:
        """Where a service runs."""
        if self._stale or service not in self._addresses:
            try:
                await self.locate()
            except UnavailableError:
                # A service goes on working while the registry is away.
                if service == "registry" or service not in self._addresses:
                    raise
        if service not in self._addresses:
            raise UnavailableError(
                f'the {service} is not running. Start it with "lineshaft serve {service}".'
            )
        return self._addresses[service]

    async def _unary(
        self,
        address: str,
        method: str,
        request: Message,
        response: type[M],
        timeout: float | None,
        token: str | None,
    ) -> M:
        send = self._channel(address).unary_unary(
            method, type(request).SerializeToString, response.FromString
        )
        with self.failures(address):
            answer: M = await self._finish(
                send(request, timeout=timeout, metadata=self._metadata(token))
            )
        return answer

    def _metadata(self, token: str | None = None) -> tuple[tuple[str, str], ...]:
        self._token = self._token or self.site.token()
        return (
            ("authorization", f"Bearer {self._token if token is None else token}"),
            (_wire.PROTOCOL_HEADER, _wire.PROTOCOL),
        )

    def _channel(self, address: str) -> Any:
        if address not in self._channels:
            self._channels[address] = self._open(address)
        return self._channels[address]

    async def forget(self, address: str) -> None:
        if address in self._channels:
            await self._finish(self._channels.pop(address).close())

    async def close(self) -> None:
        while self._channels:
            await self._finish(self._channels.popitem()[1].close())

    @abstractmethod
    def _open(self, address: str) -> Any: ...

    @abstractmethod
    async def _finish(self, outcome: Any) -> Any: ...

    @abstractmethod
    async def _read(self, call: Any) -> Any: ...

    @abstractmethod
    async def _sleep(self, seconds: float) -> None: ...


class AsyncLink(Link):
    async def exchange(
        self, request: type[Message], requests: AsyncIterator[Message], response: type[M]
    ) -> AsyncGenerator[M, None]:
        """A stream in both directions."""
        service, method = _wire.route(request.DESCRIPTOR)
        address = await self.address(service)
        call = self._channel(address).stream_stream(
            method, request.SerializeToString, response.FromString
        )(requests, metadata=self._metadata())
        try:
            with self.failures(address):
                while (answer := await self._read(call)) is not None:
                    yield answer
        finally:
            self._stale = True
            call.cancel()

    def _open(self, address: str) -> Any:
        return grpc.aio.insecure_channel(address, _OPTIONS)

    async def _finish(self, outcome: Any) -> Any:
        return await outcome

    async def _read(self, call: Any) -> Any:
        try:
            answer = await call.read()
        except asyncio.CancelledError:
            # grpc.aio also raises this when it gave up on the call, with no task cancelled.
            if _retry.is_cancelled():
                raise
            raise UnavailableError("the connection to the server was closed.") from None
        return None if answer is grpc.aio.EOF else answer

    async def _sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)


class BlockingLink(Link):
    """Its coroutines block and never suspend, so they need no event loop."""

    def _open(self, address: str) -> Any:
        return grpc.insecure_channel(address, _OPTIONS)

    async def _finish(self, outcome: Any) -> Any:
        return outcome

    async def _read(self, call: Any) -> Any:
        return next(call, None)

    async def _sleep(self, seconds: float) -> None:
        time.sleep(seconds)
