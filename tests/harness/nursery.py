"""Starts `lineshaft` by forking a process that has imported it, since most of a start is imports.

Each is still a process of its own, with its own pipes, signals and exit. Benchmarks, and tests that
set other variables than Lineshaft's, start the installed command.
"""

import json
import os
import select
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from importlib import import_module
from pathlib import Path

SERVICES = ("registry", "broker", "historian", "repository", "runtime", "monitor", "gateway")
_lock, _nursery = threading.Lock(), []


def suits(variables):
    return "PYTEST_CURRENT_TEST" in os.environ and all(
        name.startswith("LINESHAFT_") for name in variables
    )


class Forked:
    """As much of a Popen as the harness needs. The nursery reports its end."""

    def __init__(self, command, env, files):
        """`files` are its stdin, stdout and stderr."""
        self.args, self.returncode = command, None
        self._line, theirs = socket.socketpair()
        order = json.dumps([command, env, str(Path.cwd())]).encode()
        with _lock, theirs:
            socket.send_fds(_door(), [order], [theirs.fileno(), *files])
        self.pid = int.from_bytes(self._line.recv(4))
        assert self.pid, "the nursery has ended"

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def poll(self, timeout=0):
        if self.returncode is None and select.select([self._line], [], [], timeout)[0]:
            with self._line:
                self.returncode = int.from_bytes(self._line.recv(4), signed=True)
        return self.returncode

    def wait(self, timeout=None):
        if self.poll(timeout) is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode


def start(command, env):
    """With its stdout and stderr in one pipe."""
    ours, theirs = os.pipe()
    with Path(os.devnull).open() as nothing:
        process = Forked(command, env, [nothing.fileno(), theirs, theirs])
    os.close(theirs)
    process.stdout = os.fdopen(ours)
    return process


def run(command, env, input, timeout):
    with ExitStack() as stack:
        files = [stack.enter_context(tempfile.TemporaryFile("w+")) for _ in range(3)]
        files[0].write(input)
        files[0].seek(0)
        process = Forked(command, env, [file.fileno() for file in files])
        stack.callback(process.kill)
        process.wait(timeout)
        for file in files:
            file.seek(0)
        return subprocess.CompletedProcess(
            command, process.returncode, *(f.read() for f in files[1:])
        )


def _door():
    if not _nursery:
        ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            command = [sys.executable, "-P", "-u", __file__, str(theirs.fileno())]
            quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            _nursery.extend([ours, subprocess.Popen(command, pass_fds=[theirs.fileno()], **quiet)])
    return _nursery[0]


def _serve(door):
    """Returns in each new process, with its arguments and surroundings in place."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while True:
        order, files, _, _ = socket.recv_fds(door, 1 << 20, 4)
        if not order:
            sys.exit()
        if not os.fork():
            break
        for file in files:
            os.close(file)
    door.close()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    if child := os.fork():
        for file in files[1:]:
            os.close(file)
        os.write(files[0], child.to_bytes(4))
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        os.write(files[0], status.to_bytes(4, signed=True))
        os._exit(0)
    for number, file in enumerate(files[1:]):
        os.dup2(file, number)
    for file in files:
        os.close(file)
    sys.stdin = open(0, closefd=False)  # noqa: SIM115
    sys.stdout, sys.stderr = (open(number, "w", 1, closefd=False) for number in (1, 2))  # noqa: SIM115
    sys.argv, environment, folder = json.loads(order)
    os.environ.clear()
    os.environ.update({"GRPC_VERBOSITY": "NONE"} | environment)
    os.chdir(folder)
    time.tzset()


if __name__ == "__main__":
    from lineshaft_cli.main import main

    for name in ("lineshaft_chassis.server", *(f"lineshaft_{each}.service" for each in SERVICES)):
        import_module(name)
    import_module("gc").freeze()
    _serve(socket.socket(fileno=int(sys.argv[1])))
    main()
