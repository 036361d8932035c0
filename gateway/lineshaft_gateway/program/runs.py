"""One run of a program, from the gateway's side."""

import asyncio
import errno
import marshal
import math
import os
import signal
import socket
import subprocess
import sys
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import ExitStack, asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from lineshaft import _json, _times
from lineshaft_gateway.program import keeper

MAX_OUTPUT = _json.MAX_BYTES
#: The characters and the lines of stderr that are quoted.
_TAIL, _TAIL_LINES = 1000, 10
_CHUNK = 1 << 16
#: Seconds that a keeper gets beyond its own limits.
_PATIENCE = 2 * keeper.GRACE + 0.5


class NoStartError(Exception):
    """The program has not run."""


class LateError(NoStartError):
    """Its deadline came first."""


class CutShortError(Exception):
    """The program has run, and did not end by its own will."""


class ExitError(Exception):
    """The program says that it has failed."""


@dataclass(frozen=True)
class Job:
    words: Sequence[str]
    environment: Mapping[str, str]
    folder: Path
    #: Nanoseconds.
    limit: int | None = None
    stdin: bytes = b""
    #: On `time.monotonic`, which all processes share.
    start_by: float = math.inf

    def packed(self) -> bytes:
        words = list(map(os.fsencode, self.words))
        environment = {os.fsencode(k): os.fsencode(v) for k, v in self.environment.items()}
        seconds = self.limit and self.limit / 1e9
        folder = bytes(self.folder)
        return marshal.dumps((words, environment, folder, self.stdin, self.start_by, seconds))


class Run:
    def __init__(self, job: Job) -> None:
        self._job, self._name, self._loop = job, job.words[0], asyncio.get_running_loop()
        self._news: dict[str, int] = {}
        self._cut, self._tail = "", b""

    @asynccontextmanager
    async def going(self) -> AsyncIterator[None]:
        """Starts it. Afterwards it has ended, with all that it has started."""
        with ExitStack() as stack:
            try:
                self._spawn(stack)
            except OSError as error:
                raise self._no_start(error.errno or errno.EIO) from None
            self._following = asyncio.create_task(self._follow())
            self._errors = asyncio.create_task(self._read_errors())
            try:
                yield
            finally:
                self.stop("was stopped")
                try:
                    await asyncio.wait([self._following], timeout=_PATIENCE)
                finally:
                    self._following.cancel()
                    self._errors.cancel()
                    await asyncio.wait([self._following, self._errors])

    def stop(self, why: str) -> None:
        self._cut = self._cut or why
        with suppress(OSError):
            self._control.shutdown(socket.SHUT_WR)

    async def read(self) -> bytes:
        """Some of stdout, or nothing at its end."""
        return await self._read(self._stdout)

    async def output(self) -> bytes:
        """All of stdout, if the program succeeds."""
        output = bytearray()
        while data := await self.read():
            output += data
            if len(output) > MAX_OUTPUT:
                raise CutShortError(f"{self._name} printed more than {MAX_OUTPUT >> 20} MB")
        await self.succeeded()
        return bytes(output)

    async def succeeded(self) -> None:
        await asyncio.wait([self._following])
        await asyncio.wait([self._errors], timeout=1)
        news, name = self._news, self._name
        if "late" in news:
            raise LateError(f"{name} could not start in time")
        if "folder" in news:
            raise NoStartError(f"{name} cannot start in {self._job.folder}: {_why(news['folder'])}")
        if "errno" in news:
            raise self._no_start(news["errno"])
        if "overdue" in news:
            limit = _times.describe(self._job.limit or 0)
            raise CutShortError(f"{name} was killed after its timeout of {limit}{self.last_words}")
        if "exit" not in news:
            raise CutShortError(
                f"{name} {self._cut or 'was stopped from outside'}{self.last_words}"
            )
        if (code := news["exit"]) < 0:
            raise CutShortError(f"{name} was ended by signal {-code}{self.last_words}")
        if code:
            raise ExitError(f"{name} ended with status {code}{self.last_words}")

    @property
    def last_words(self) -> str:
        text = self._tail.decode(errors="replace").strip()
        for key, value in self._job.environment.items():
            if value and any(word in key.upper() for word in ("TOKEN", "SECRET", "PASS", "KEY")):
                text = text.replace(value, "***")
        if (end := "\n".join(text[-_TAIL:].split("\n")[-_TAIL_LINES:])) != text:
            text = f"...{end}"
        return f": {text}" if text else ""

    def _spawn(self, stack: ExitStack) -> None:
        with ExitStack() as theirs:
            self._control, far = socket.socketpair()
            stack.enter_context(self._control).setblocking(False)
            theirs.enter_context(far)
            ends = []
            for _ in range(2):
                ends.append(pipe := os.pipe())
                stack.callback(os.close, pipe[0])
                theirs.callback(os.close, pipe[1])
                os.set_blocking(pipe[0], False)
            (self._stdout, stdout), (self._stderr, stderr) = ends
            # Popen uses vfork. uvloop's subprocesses fork, which runs gRPC's fork handlers.
            self._keeper = subprocess.Popen(
                [sys.executable, "-I", "-S", keeper.__file__],
                stdin=far.fileno(),
                stdout=stdout,
                stderr=stderr,
                env={key: os.environ[key] for key in os.environ.keys() & {"LD_LIBRARY_PATH"}},
                start_new_session=True,
            )

    async def _follow(self) -> None:
        """Ends when the keeper has."""
        said, limit = b"", self._job.limit
        try:
            with suppress(OSError):
                async with asyncio.timeout(limit and limit / 1e9 + 2 * _PATIENCE):
                    await self._loop.sock_sendall(self._control, self._job.packed())
                    while data := await self._loop.sock_recv(self._control, 256):
                        said += data
                    while self._keeper.poll() is None:
                        await asyncio.sleep(0.001)
        finally:
            for line in said.decode().splitlines():
                word, _, number = line.partition(" ")
                self._news[word] = int(number or 0)
            if self._keeper.poll() != 0:
                self._keeper.kill()
                with suppress(OSError, KeyError):
                    os.killpg(self._news["pid"], signal.SIGKILL)

    async def _read_errors(self) -> None:
        while data := await self._read(self._stderr):
            self._tail = (self._tail + data)[-8 * _TAIL :]
            await asyncio.sleep(0.005)  # a flood slows the program, and not the gateway

    async def _read(self, pipe: int) -> bytes:
        """What could not be killed may hold a pipe open, so the keeper's end is its end too."""
        await asyncio.sleep(0)
        while True:
            over = self._following.done()
            with suppress(BlockingIOError):
                return os.read(pipe, _CHUNK)
            if over:
                return b""
            ready = self._loop.create_future()
            self._loop.add_reader(pipe, ready.cancel)
            try:
                await asyncio.wait([ready, self._following], return_when=asyncio.FIRST_COMPLETED)
            finally:
                self._loop.remove_reader(pipe)

    def _no_start(self, code: int) -> NoStartError:
        return NoStartError(f"{self._name} cannot be started: {_why(code)}")


def _why(code: int) -> str:
    hint = '. A script needs a first line such as "#!/bin/sh"' if code == errno.ENOEXEC else ""
    return os.strerror(code).lower() + hint
