"""Line devices that a test steers, over TCP or on a pseudo-terminal."""

import os
import select
import socket
import threading
import tty
from contextlib import suppress

from tests.harness.processes import until


class Instrument:
    def __init__(self, answer=None, greeting=b"", link=None, end=b"\r\n"):
        """With `link` it is on a pseudo-terminal, to which that symbolic link leads."""
        #: Gives the bytes that answer a request, or None.
        self.answer = answer or (lambda request: None)
        self.requests, self.connections = [], 0
        self._greeting, self._link, self._end = greeting, link, end
        self._peer = self._listener = None
        if not link:
            self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"serial://{link}" if link else f"tcp://127.0.0.1:{self._port}"
        self.plug()

    @property
    def _port(self):
        return self._listener.getsockname()[1]

    def plug(self):
        if self._link:
            self._peer, self._far = os.openpty()
            tty.setraw(self._far)
            self._link.symlink_to(os.ttyname(self._far))
        self._running = True
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def unplug(self):
        self._running = False
        self._thread.join()
        self._hang_up()
        if self._link:
            self._link.unlink()
            os.close(self._far)

    def close(self):
        if self._running:
            self.unplug()
        if self._listener:
            self._listener.close()

    def say(self, data):
        until(lambda: self._peer, what="a connection")
        while data:
            data = data[os.write(self._peer, data) :]

    def _hang_up(self):
        peer, self._peer = self._peer, None
        if peer:
            os.close(peer)

    def _serve(self):
        rest = b""
        while self._running:
            if not select.select([self._peer or self._listener], [], [], 0.02)[0]:
                continue
            if not self._peer:
                self._peer, rest = self._listener.accept()[0].detach(), b""
                self.connections += 1
                self.say(self._greeting)
                continue
            data = b""
            with suppress(OSError):
                data = os.read(self._peer, 65536)
                *requests, rest = (rest + data).split(self._end)
                for request in requests:
                    self.requests.append(request)
                    self.say(self.answer(request) or b"")
            if not data:
                self._hang_up()
