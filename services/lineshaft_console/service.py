"""`/healthz` and `/metrics` for the process. Neither tells anything about the plant."""

import json
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from lineshaft._link import AsyncLink
from lineshaft_chassis.service import Node, Service

MAX_CONNECTIONS = 64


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
        else:
            status = HTTPStatus.NOT_FOUND
            body = json.dumps({"error": "this server has /healthz and /metrics."}).encode()
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def version_string(self) -> str:
        return "Lineshaft"

    def log_message(self, format: str, *args: Any) -> None:
        pass


class _Server(ThreadingHTTPServer):
    def __init__(self, node: Node) -> None:
        super().__init__((node.host, 0), _Handler, bind_and_activate=False)
        self.socket.close()
        self.node, self.socket = node, node.listen(node.http_port, "--http-port")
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
    with _Server(node) as server:
        node.http_port = server.socket.getsockname()[1]
        threading.Thread(target=server.serve_forever, args=[0.2], name="http", daemon=True).start()
        try:
            yield Service()
        finally:
            server.shutdown()
