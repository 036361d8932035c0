"""The HTTP server and its limits."""

import asyncio
import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import Any

from aiohttp import web

from lineshaft_console.outlets import SAFE_HEADERS, HeadSent
from lineshaft_console.problems import Refusal

MAX_CONNECTIONS = 2000
#: For the request line, and for each header.
MAX_LINE = 32 << 10
#: Seconds within which a connection must send its next request's headers.
IDLE_SECONDS = 75

Handler = Callable[[web.BaseRequest], Awaitable[web.StreamResponse]]


class _Connection(web.RequestHandler):
    def handle_error(self, request: web.BaseRequest, *_: Any, **__: Any) -> web.StreamResponse:
        """Only what is no HTTP comes here, since the handler raises nothing."""
        detail = (
            f"this is no HTTP request, or one of its lines has more than {MAX_LINE:,} bytes, or "
            'its address is not percent-encoded: a space is "%20", and "ä" is "%C3%A4".'
        )
        response = Refusal(400, detail).response()
        response.force_close()
        return response


class _Turned(asyncio.Protocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        transport.close()


@asynccontextmanager
async def listening(sock: socket.socket, handler: Handler) -> AsyncIterator[None]:
    async def handle(request: web.BaseRequest) -> web.StreamResponse:
        try:
            response = await handler(request)
        except HeadSent as sent:
            return sent.response
        except Exception as error:
            if isinstance(error, ConnectionError) or request.writer.output_size:
                if request.transport:
                    request.transport.abort()
                if not isinstance(error, ConnectionError):
                    Refusal.of(error)  # which logs what is a fault of ours
                return web.Response()
            response = Refusal.of(error).response()
        if not response.prepared:
            for name, value in SAFE_HEADERS.items():
                response.headers.setdefault(name, value)
        return response

    def accept() -> asyncio.Protocol:
        if len(server.connections) >= MAX_CONNECTIONS:
            return _Turned()
        return _Connection(
            server,
            loop=loop,
            access_log=None,  # type: ignore[arg-type]
            keepalive_timeout=IDLE_SECONDS,
            max_line_size=MAX_LINE,
            max_field_size=MAX_LINE,
            auto_decompress=False,
        )

    loop, server = asyncio.get_running_loop(), web.Server(handle, handler_cancellation=True)
    listener = await loop.create_server(accept, sock=sock, backlog=1024)
    try:
        yield
    finally:
        listener.close()
        server.pre_shutdown()
        await server.shutdown(0.05)
