import socket
import threading
from contextlib import suppress


class Proxy:
    """A TCP link on loopback that can be cut, or stalled with its connections left open."""

    def __init__(self, port):
        self._target = port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.url = f"127.0.0.1:{self.port}"
        self._sockets, self._abandoned, self._cut = [], set(), False
        self._flowing = {"up": threading.Event(), "down": threading.Event()}
        #: Sees each piece with its direction, and gives what to pass on.
        self.filter = lambda direction, data: data
        self.mend()
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.cut()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def cut(self):
        self._cut = True
        self.reset()
        for flowing in self._flowing.values():
            flowing.set()

    def reset(self):
        """Ends the present connections."""
        while self._sockets:
            with suppress(OSError), self._sockets.pop() as each:
                each.shutdown(socket.SHUT_RDWR)

    def abandon(self):
        """The present connections swallow everything and stay open, as after a NAT forgets them."""
        self._abandoned = set(self._sockets)

    def stall(self, *directions):
        for direction in directions or self._flowing:
            self._flowing[direction].clear()

    def mend(self):
        self._cut = False
        for flowing in self._flowing.values():
            flowing.set()

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                try:
                    far = socket.create_connection(("127.0.0.1", self._target))
                except OSError:
                    near.close()
                    continue
                self._sockets += [near, far]
                if self._cut:
                    self.reset()
                    continue
                for way in (("up", near, far), ("down", far, near)):
                    threading.Thread(target=self._pump, args=way, daemon=True).start()

    def _pump(self, direction, source, sink):
        with suppress(OSError):
            source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(65536):
                self._flowing[direction].wait()
                if source not in self._abandoned:
                    sink.sendall(self.filter(direction, data))
        with suppress(OSError):
            if source not in self._abandoned:
                sink.shutdown(socket.SHUT_RDWR)
