import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.harness.processes import Program, free_port, until

_PATH = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])


class Mosquitto:
    """A broker on loopback. `settings` are more lines for its configuration file."""

    def __init__(self, *settings, users=None, acl=None):
        if not (command := shutil.which("mosquitto", path=_PATH)):
            pytest.skip("mosquitto is not installed")
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._folder = tempfile.TemporaryDirectory()
        folder, self.program = Path(self._folder.name), None
        lines = [f"listener {self.port} 127.0.0.1", f"allow_anonymous {str(not users).lower()}"]
        lines += ["set_tcp_nodelay true"]
        # Else root becomes another user, who cannot read the test's files.
        lines += ["user root"] * (os.getuid() == 0)
        if users:
            (folder / "users").write_text("".join(f"{n}:{word}\n" for n, word in users.items()))
            subprocess.run(["mosquitto_passwd", "-U", folder / "users"], check=True)
            lines.append(f"password_file {folder / 'users'}")
        if acl:
            (folder / "acl").write_text(acl)
            lines.append(f"acl_file {folder / 'acl'}")
        (folder / "mosquitto.conf").write_text("\n".join([*lines, *settings, ""]))
        self._command = [command, "-c", folder / "mosquitto.conf"]

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()
        self._folder.cleanup()

    def start(self):
        self.program = Program(self._command)
        until(self._listens, what="mosquitto")
        return self

    def stop(self):
        """Retained messages are gone with it."""
        if self.program:
            self.program.kill()
            self.program = None

    @contextmanager
    def flood(self, topic, payloads):
        """Publishes short texts, faster than a client library would."""
        name = len(topic).to_bytes(2) + topic.encode()
        packets = (name + each.encode() for each in payloads)
        with socket.create_connection(("127.0.0.1", self.port)) as client:
            client.sendall(b"\x10\x0c\0\4MQTT\4\2\0\0\0\0")
            client.recv(4)
            client.sendall(b"".join(bytes([0x30, len(each)]) + each for each in packets))
            yield

    def _listens(self):
        assert self.program.process.poll() is None, self.program.output
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0
