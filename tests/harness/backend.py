import json
import shutil
import socket
import ssl
import subprocess
import threading
from collections.abc import Iterator
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

from tests.harness.processes import free_port


class Backend:
    """An HTTP server that records its requests."""

    def __init__(self):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}/api"
        self.requests = []
        #: Gives (status, body) and perhaps headers, or None to hang up without an answer.
        #: A body is data for JSON, bytes, or an iterator of bytes.
        self.answer = lambda request: (200, {"ok": True})
        self._server, self._connections = None, set()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self, tls=None):
        backend = self

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"

            def handle(self):
                backend._connections.add(self.connection)
                with suppress(OSError):
                    super().handle()
                backend._connections.discard(self.connection)

            def serve(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
                request = SimpleNamespace(
                    method=self.command, path=self.path, headers=self.headers, body=body
                )
                request.connection = self
                backend.requests.append(request)
                if answer := backend.answer(request):
                    self.reply(*answer)
                else:
                    self.close_connection = True

            def reply(self, status, body, own=None):
                headers = {"Content-Type": "application/json", "Location": "/elsewhere"}
                if isinstance(body, Iterator):
                    headers["Connection"] = "close"
                else:
                    body = [body if isinstance(body, bytes) else json.dumps(body).encode()]
                    headers["Content-Length"] = len(body[0])
                self.send_response(status)
                for name, value in (headers | (own or {})).items():
                    self.send_header(name, value)
                self.end_headers()
                for piece in body:
                    self.wfile.write(piece)

            do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = serve

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        threading.Thread(target=self._server.serve_forever, args=[0.05], daemon=True).start()
        return self

    def stop_listening(self):
        if self._server:
            self._server.shutdown()
            self._server.server_close()
            self._server = None

    def stop(self):
        self.stop_listening()
        for connection in list(self._connections):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def to(self, path):
        return [request for request in self.requests if request.path == path]


def self_signed(folder):
    """The file of a certificate for 127.0.0.1, and a server's context."""
    if not shutil.which("openssl"):
        pytest.skip("making a certificate needs openssl")
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    command = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=erp".split()  # noqa: SIM905
    command += ["-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key]
    subprocess.run(command, check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    return certificate, tls
