"""A small process between the gateway and a program, which sees to it that nothing is left.

It is a script, and imports little, since it starts for every run. Its input is a socket: first
comes the job, and the socket's end, as when the gateway dies, means "stop". It writes lines there:
`pid N`, then one of `late`, `errno N`, `folder N`, `overdue` and `exit N`.
"""

# ruff: noqa: PTH123, PTH208
import marshal
import os
import select
import signal
import sys
import time
from contextlib import suppress

#: Seconds between SIGTERM and SIGKILL, and for which SIGKILL is then repeated.
GRACE = 2.0
_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36


def main() -> None:
    control = os.dup(0)
    try:
        with open(control, "rb", closefd=False) as stream:
            words, environment, folder, stdin, start_by, limit = marshal.load(stream)
    except (EOFError, OSError):
        return
    # Orphans become this process's children, even those that leave their session.
    _prctl(_PR_SET_CHILD_SUBREAPER, 1)
    signals, wake = os.pipe()
    os.set_blocking(wake, False)
    signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
    for number in (signal.SIGCHLD, signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: None)
    keeper = os.getpid()
    try:
        _become_input(stdin)
        pid = os.fork()
    except OSError as error:
        _say(control, f"errno {error.errno}")
        return
    if not pid:
        step = "folder"
        try:
            os.chdir(folder)
            step = "errno"
            os.setsid()
            _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
            _say(control, f"pid {os.getpid()}")
            # Python ignores the first two, and the program would inherit that.
            for number in (signal.SIGPIPE, signal.SIGXFSZ, signal.SIGTERM):
                signal.signal(number, signal.SIG_DFL)
            wanted = os.getppid() == keeper and not select.select([control], [], [], 0)[0]
            if wanted and time.monotonic() < start_by:
                os.execvpe(words[0], words, environment)
            _say(control, "late")
        except OSError as error:
            _say(control, f"{step} {error.errno}")
        finally:
            os._exit(127)
    try:
        _watch(pid, control, signals, limit and time.monotonic() + limit)
    finally:
        _sweep(pid)


def _become_input(data: bytes) -> None:
    """A file, so that the program can never find half of it."""
    if hasattr(os, "memfd_create"):
        file = open(os.memfd_create("stdin"), "w+b")  # noqa: SIM115
    else:
        file = __import__("tempfile").TemporaryFile()
    with file:
        file.write(data)
        file.flush()
        os.dup2(file.fileno(), 0)
    os.lseek(0, 0, os.SEEK_SET)


def _watch(pid: int, control: int, signals: int, end: float | None) -> None:
    while True:
        while (ended := os.waitpid(-1, os.WNOHANG))[0]:
            if ended[0] == pid:
                _say(control, f"exit {os.waitstatus_to_exitcode(ended[1])}")
                return
        if end and time.monotonic() >= end:
            _say(control, "overdue")
            return
        left = end and min(max(end - time.monotonic(), 0), 3600)
        ready = select.select([control, signals], [], [], left)[0]
        if control in ready or (ready and set(os.read(signals, 512)) - {signal.SIGCHLD}):
            return


def _sweep(group: int) -> None:
    began, asked = time.monotonic(), False
    while _any_left(group) and (waited := time.monotonic() - began) < 2 * GRACE:
        if waited > GRACE or not asked:
            for pid in _descendants() if sys.platform == "linux" else [-group]:
                with suppress(OSError):
                    os.kill(pid, signal.SIGKILL if asked else signal.SIGTERM)
            asked = True
        time.sleep(0.005)


def _any_left(group: int) -> bool:
    with suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
        return True
    with suppress(OSError):
        os.killpg(group, 0)
        return True
    return False


def _descendants() -> list[int]:
    children: dict[int, list[int]] = {}
    for name in filter(str.isdecimal, os.listdir("/proc")):
        with suppress(OSError, IndexError), open(f"/proc/{name}/stat", "rb") as file:
            parent = int(file.read().rpartition(b")")[2].split()[1])
            children.setdefault(parent, []).append(int(name))
    found = [os.getpid()]
    for pid in found:
        found += children.pop(pid, ())
    return found[1:]


def _prctl(option: int, value: int) -> None:
    if sys.platform == "linux":
        with suppress(ImportError):
            import ctypes

            ctypes.CDLL(None).prctl(option, *map(ctypes.c_ulong, (value, 0, 0, 0)))


def _say(control: int, line: str) -> None:
    with suppress(OSError):  # the gateway has died
        os.write(control, f"{line}\n".encode())


if __name__ == "__main__":
    main()
