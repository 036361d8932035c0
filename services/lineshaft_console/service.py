"""`/healthz` and `/metrics`, which tell nothing about the plant, and people's calendars."""

import asyncio
import json
import threading
from collections.abc import AsyncIterator
from concurrent.futures import CancelledError
from contextlib import asynccontextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from lineshaft import LineshaftError, NotFoundError
from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft_chassis.service import Node, Service

MAX_CONNECTIONS = 64
_CALENDAR_SECONDS = 20


class _Handler(BaseHTTPRequestHandler):
    server: "_Server"
    timeout = 10

    def do_GET(self) -> None:
        node, route = self.server.node, self.path.partition("?")[0]
        status, kind = HTTPStatus.OK, "application/json"
        if route == "/metrics":
            kind, body = CONTENT_TYPE_PLAIN_0_0_4, generate_latest()
        elif route == "/healthz":
            status = HTTPStatus.OK if node.ready else HTTPStatus.SERVICE_UNAVAILABLE
            answer = {"status": "ok" if node.ready else "not ready", "services": node.services}
            body = json.dumps(answer).encode()
        elif route.startswith("/calendar/"):
            status, kind, body = self._calendar(route)
        else:
            status = HTTPStatus.NOT_FOUND
            body = json.dumps(
                {"error": "this server has /healthz, /metrics and calendars."}
            ).encode()
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def _calendar(self, path: str) -> tuple[HTTPStatus, str, bytes]:
        """The path is the secret, since calendar programs send no token."""
        asking = self.server.link.ask(pb.ReadFeedRequest(path=path), pb.ReadFeedResponse)
        try:
            answer = asyncio.run_coroutine_threadsafe(asking, self.server.loop)
            body = answer.result(_CALENDAR_SECONDS).calendar
            return HTTPStatus.OK, "text/calendar; charset=utf-8", body
        except NotFoundError as error:
            status, text = HTTPStatus.NOT_FOUND, str(error)
        except (LineshaftError, TimeoutError, CancelledError):
            status, text = HTTPStatus.SERVICE_UNAVAILABLE, "the runtime does not answer."
        return status, "application/json", json.dumps({"error": text}).encode()

    def version_string(self) -> str:
        return "Lineshaft"

    def log_message(self, format: str, *args: Any) -> None:
        pass


class _Server(ThreadingHTTPServer):
    def __init__(self, node: Node, link: AsyncLink) -> None:
        super().__init__((node.host, 0), _Handler, bind_and_activate=False)
        self.socket.close()
        self.node, self.socket = node, node.listen(node.http_port, "--http-port")
        self.link, self.loop = link, asyncio.get_running_loop()
        self._room = threading.Semaphore(MAX_CONNECTIONS)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._room.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            super().finish_request(request, client_address)
        except (TimeoutError, ConnectionError):
            pass  # the client has left
        finally:
            self._room.release()


@asynccontextmanager
async def open_service(node: Node, link: AsyncLink) -> AsyncIterator[Service]:
    with _Server(node, link) as server:
        node.http_port = server.socket.getsockname()[1]
        threading.Thread(target=server.serve_forever, args=[0.2], name="http", daemon=True).start()
        try:
            yield Service()
        finally:
            server.shutdown()
