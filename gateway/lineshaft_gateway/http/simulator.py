"""A device with a JSON API that plays rows of numbers, and describes itself as a W3C Thing."""

import asyncio
import json
import math
import socket
import threading
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any

from lineshaft import ConflictError, InvalidError, _json
from lineshaft_gateway.payloads import Selector
from lineshaft_gateway.playback import Options, Playback
from lineshaft_gateway.transports import Endpoint

PORT = 8080
_MAX_BODY = 10_000

Reply = tuple[int, Any]


@asynccontextmanager
async def serve(playback: Playback, options: Options) -> AsyncIterator[dict[str, Any]]:
    device, loop = Simulator(playback), asyncio.get_running_loop()
    place = Endpoint(options.host, PORT if options.port is None else options.port)
    try:
        server = _Server(
            place, lambda *request: asyncio.run_coroutine_threadsafe(device.answer(*request), loop)
        )
    except OSError:
        raise ConflictError(
            f"cannot listen on {place}. Choose another with --port (0 picks a free one)."
        ) from None
    threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
    signals: dict[str, Any] = {
        name: {"get": "/status", "field": str(Selector((name,)))} for name in playback.names
    }
    signals["row"] = {"get": "/status", "field": "row", "type": "integer"}
    signals.setdefault("setpoint", {"get": "/setpoint", "put": "/setpoint", "writable": True})
    operations = {"adjust": {"post": "/adjust", "inputs": {"by": "number"}}}
    try:
        yield {
            "url": f"http://{Endpoint(place.host, server.server_address[1])}",
            "signals": signals,
            "operations": {name: keys for name, keys in operations.items() if name not in signals},
        }
    finally:
        await asyncio.to_thread(server.shutdown)
        server.server_close()


class Simulator:
    def __init__(self, playback: Playback) -> None:
        self._playback, self._setpoint = playback, 20.0

    async def answer(self, method: str, path: str, body: Any) -> Reply:
        match method, path, body:
            case "GET", "/status", _:
                if (number := self._playback.number()) is None:
                    return 503, "The recording has ended."
                row = self._playback.row(number).items()
                return 200, {n: v if math.isfinite(v) else None for n, v in row} | {
                    "row": number + 1
                }
            case "GET", "/setpoint", _:
                pass
            case "PUT", "/setpoint", int() | float():
                self._setpoint = body
            case "POST", "/adjust", {"by": int() | float() as by}:
                self._setpoint += by
            case "GET", "/" | "/.well-known/wot", _:
                return 200, self._description()
            case _, "/setpoint" | "/adjust", _:
                return 400, 'PUT a number to /setpoint, or POST {"by": 1} to /adjust.'
            case _:
                return 404, "There are /status, /setpoint and /adjust."
        return 200, self._setpoint

    def _description(self) -> dict[str, Any]:
        number = {"type": "number"}
        fields = dict.fromkeys(self._playback.names, number) | {"row": {"type": "integer"}}
        status = {"type": "object", "properties": fields, "readOnly": True}
        by = {"type": "object", "properties": {"by": number}, "required": ["by"]}
        return {
            "@context": "https://www.w3.org/2022/wot/td/v1.1",
            "title": "simulator",
            "securityDefinitions": {"none": {"scheme": "nosec"}},
            "security": "none",
            "properties": {
                "status": status | {"forms": [{"href": "/status"}]},
                "setpoint": number | {"forms": [{"href": "/setpoint"}]},
            },
            "actions": {"adjust": {"input": by, "output": number, "forms": [{"href": "/adjust"}]}},
        }


class _Server(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def __init__(self, place: Endpoint, ask: Callable[[str, str, Any], Any]) -> None:
        self.address_family = socket.AF_INET6 if ":" in place.host else socket.AF_INET
        self.ask = ask
        super().__init__((place.host, place.port), _Handler)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A client that hangs up is worth no traceback."""


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def _serve(self) -> None:
        body = None
        with suppress(InvalidError, ValueError):
            if 0 < (size := int(self.headers.get("Content-Length", 0))) <= _MAX_BODY:
                body = _json.loads(self.rfile.read(size).decode(), "the body")
        status, data = self.server.ask(self.command, self.path.partition("?")[0], body).result(10)
        payload = json.dumps(data).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(payload)))
        self.end_headers()
        self.wfile.write(payload)

    do_GET = do_PUT = do_POST = _serve

    def log_message(self, format: str, *args: Any) -> None:
        pass
