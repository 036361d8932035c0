"""A small ERP system: orders over HTTP, and an inbox that it fills from a pull point."""

import json
import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

import lineshaft


class _Handler(BaseHTTPRequestHandler):
    server: "Erp"

    def do_GET(self) -> None:
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        order = self.server.orders.get(self.path.removeprefix("/api/orders/"))
        if self.headers.get("Authorization") != f"Bearer {self.server.key}":
            self._answer(401, {"error": "wrong key"})
        elif order is None:
            self._answer(404, {"error": f"the orders are {' and '.join(self.server.orders)}"})
        else:
            order.update(json.loads(body or "{}"))
            self._answer(200, order)

    do_POST = do_GET

    def _answer(self, status: int, content: object) -> None:
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(content).encode())

    def log_message(self, format: str, *args: Any) -> None:
        pass


class Erp(ThreadingHTTPServer):
    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.key = secrets.token_hex(16)
        self.orders = {"4710": {"status": "open"}, "4711": {"status": "open"}}
        self.inbox: list[lineshaft.Event] = []
        threading.Thread(target=self.serve_forever, daemon=True).start()

    @contextmanager
    def collecting(self, plant: lineshaft.Plant) -> Iterator[None]:
        point = plant.pull_point("erp", types=["process.*", "line.*", "alarm.*"])
        done = threading.Event()

        def collect() -> None:
            while not done.is_set():
                events = point.pull(wait="300ms")
                self.inbox = [*self.inbox, *events][-1000:]
                point.ack(events)

        thread = threading.Thread(target=collect, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join(5)
