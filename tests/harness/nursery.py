"""Starts `lineshaft` by forking a process that has imported it, since most of a start is imports.

Each is still a process of its own, with its own pipes, signals and exit. Benchmarks, and tests that
set a variable which is read before or during those imports, start the installed command.
"""

import atexit
import ctypes
import gc
import json
import os
import select
import shutil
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

DRIVERS = ("http", "line", "modbus", "mqtt", "opcua", "program", "s7")
#: What is loaded late, beside services and drivers. Never numba: tests see that it stays out.
LATE = (
    "lineshaft_chassis.discovery",
    "lineshaft_chassis.server",
    "lineshaft_cli.running",
    "sqlalchemy.dialects.sqlite",
    "uvloop",
)
READ_EARLY = ("PYTHON", "GRPC_", "SSL_", "LD_", "LC_", "LANG", "TZ", "TERM", "TMP", "HOME", "XDG_")
_DOOR, _CLONE_NEWNET = "NURSERY_DOOR", 0x40000000
_lock, _nursery = threading.Lock(), []


def suits(variables):
    early = any(name.startswith(READ_EARLY) or "PROXY" in name.upper() for name in variables)
    return "PYTEST_CURRENT_TEST" in os.environ and not early


def door(*drivers):
    """Where the nursery takes orders. Workers that are started after this share it.

    Loading `drivers` ahead pays only for many tests.
    """
    with _lock:
        if _DOOR not in os.environ:
            path = str(Path(tempfile.mkdtemp(prefix="nursery-")) / "door")
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as theirs:
                theirs.bind(path)
                command = [sys.executable, "-P", "-u", __file__, str(theirs.fileno()), *drivers]
                quiet = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
                # It ends with its stdin, and so with this process.
                _nursery.append(
                    subprocess.Popen(
                        command, pass_fds=[theirs.fileno()], stdin=subprocess.PIPE, **quiet
                    )
                )
            os.environ[_DOOR] = path
    return os.environ[_DOOR]


class Forked:
    """As much of a Popen as the harness needs. The nursery reports its end."""

    def __init__(self, command, env, files, namespace):
        """`files` are its stdin, stdout and stderr."""
        self.args, self.returncode = command, None
        self._line, theirs = socket.socketpair()
        order = json.dumps([command, env, str(Path.cwd()), namespace]).encode()
        with theirs, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as orders:
            orders.connect(door())
            socket.send_fds(orders, [order], [theirs.fileno(), *files])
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


def start(command, env, namespace=None):
    """With its stdout and stderr in one pipe."""
    ours, theirs = os.pipe()
    with Path(os.devnull).open() as nothing:
        process = Forked(command, env, [nothing.fileno(), theirs, theirs], namespace)
    os.close(theirs)
    process.stdout = os.fdopen(ours)
    return process


def run(command, env, input, timeout, namespace=None):
    with ExitStack() as stack:
        files = [stack.enter_context(tempfile.TemporaryFile("w+")) for _ in range(3)]
        files[0].write(input)
        files[0].seek(0)
        process = Forked(command, env, [file.fileno() for file in files], namespace)
        stack.callback(process.kill)
        process.wait(timeout)
        for file in files:
            file.seek(0)
        return subprocess.CompletedProcess(
            command, process.returncode, *(f.read() for f in files[1:])
        )


def _serve(orders):
    """Returns in each new process, with its arguments and surroundings in place."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while True:
        if sys.stdin in select.select([sys.stdin, orders], [], [])[0]:
            shutil.rmtree(Path(orders.getsockname()).parent)
            os._exit(0)
        order, files, _, _ = socket.recv_fds(orders, 1 << 20, 4)
        if not os.fork():
            break
        for file in files:
            os.close(file)
    orders.close()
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
    sys.argv, environment, folder, namespace = json.loads(order)
    if namespace:
        _enter(namespace)
    os.environ.clear()
    os.environ.update({"GRPC_VERBOSITY": "NONE"} | environment)
    os.chdir(folder)
    time.tzset()


def _enter(namespace):
    with Path("/run/netns", namespace).open() as file:
        if ctypes.CDLL(None, use_errno=True).setns(file.fileno(), _CLONE_NEWNET):
            raise OSError(ctypes.get_errno(), f"cannot enter {namespace}")


def _preload(drivers):
    from lineshaft_chassis.folder import SERVICES

    services = [f"lineshaft_{each}.service" for each in SERVICES]
    parts = [f"lineshaft_gateway.{d}.{part}" for d in drivers for part in ("driver", "simulator")]
    for name in (*services, *parts, *LATE):
        with suppress(Exception):  # the program that needs it will tell
            import_module(name)


def _abandon_libraries():
    """Taking them apart would copy each of their pages. Lineshaft and gRPC end as they would."""
    ending = {"__main__", "grpc", *sys.stdlib_module_names}
    names = [n for n in sys.modules if n.split(".")[0] not in ending and "lineshaft" not in n]
    ctypes.pythonapi.Py_IncRef(ctypes.py_object([sys.modules.pop(name) for name in names]))


if __name__ == "__main__":
    gc.disable()
    atexit.register(_abandon_libraries)
    from lineshaft_cli.main import main

    _preload(sys.argv[2:])
    gc.freeze()
    gc.enable()
    _serve(socket.socket(fileno=int(sys.argv[1])))
    main()
