import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

from tests.harness.processes import free_port


class Backend:
    """An HTTP server that records its requests."""

    def __init__(self):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}/api"
        self.requests = []
        #: Gives (status, body), or None to hang up without an answer.
        self.answer = lambda request: (200, {"ok": True})
        self._server = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self, tls=None):
        backend = self

        class Handler(BaseHTTPRequestHandler):
            def serve(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
                request = SimpleNamespace(
                    method=self.command, path=self.path, headers=self.headers, body=body
                )
                backend.requests.append(request)
                if answer := backend.answer(request):
                    self.send_response(answer[0])
                    self.send_header("Content-Type", "application/json")
                    self.send_header("Location", "/elsewhere")
                    self.end_headers()
                    self.wfile.write(json.dumps(answer[1]).encode())

            do_GET = do_POST = do_PUT = do_DELETE = serve

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        threading.Thread(target=self._server.serve_forever, args=[0.05], daemon=True).start()
        return self

    def stop(self):
        if self._server:
            self._server.shutdown()
            self._server.server_close()
            self._server = None
