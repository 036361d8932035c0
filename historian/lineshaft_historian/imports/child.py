"""The process that reads one file, as the historian sees it.

It is sent a job as one line. It answers with a line for each piece of news, an `Import` in base64,
and ends when its standard input closes, so also when the historian is killed.
"""

import asyncio
import base64
import json
import os
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from lineshaft import LineshaftError
from lineshaft import v1 as pb

MAX_SECONDS = 3600
MAX_MEMORY = 2 << 30
WAY_OUT = 'Split the file, or use "lineshaft import".'

_AT_WORK = (pb.IMPORT_STATE_CHECKING, pb.IMPORT_STATE_READING, pb.IMPORT_STATE_STORING)
# Both libraries would reserve much of the memory that the process may have.
_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"}


@dataclass(frozen=True)
class Job:
    path: Path
    told: pb.Import
    url: str
    #: The caller's. It goes through the pipe, since others can read a command line.
    token: str = field(repr=False)
    memory: int = MAX_MEMORY

    def line(self) -> bytes:
        parts = [str(self.path), encoded(self.told).decode(), self.url, self.token, self.memory]
        return json.dumps(parts).encode() + b"\n"

    @classmethod
    def of(cls, line: bytes) -> Self:
        path, told, *rest = json.loads(line)
        return cls(Path(path), _decoded(told), *rest)


def encoded(news: pb.Import) -> bytes:
    return base64.b64encode(news.SerializeToString()) + b"\n"


def _decoded(line: bytes | str) -> pb.Import:
    return pb.Import.FromString(base64.b64decode(line))


async def run(
    job: Job, note: Callable[[pb.Import], None], threads: Executor, seconds: float = MAX_SECONDS
) -> pb.Import:
    """Gives the outcome. However this ends, the process has ended too."""
    loop = asyncio.get_running_loop()
    try:
        # Popen uses vfork. uvloop's subprocesses fork, which runs gRPC's fork handlers.
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __package__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ENVIRONMENT | {"TMPDIR": str(job.path.parent)},
            start_new_session=True,  # Ctrl-C is for the server, which then ends this
        )
    except OSError as error:
        raise LineshaftError(f"the server cannot start a process: {error.strerror}.") from None

    def listen(line: bytes) -> pb.Import | None:
        assert process.stdin
        assert process.stdout
        with suppress(OSError), process:
            process.stdin.write(line)
            process.stdin.flush()
            for answer in process.stdout:
                if not answer.endswith(b"\n"):
                    break
                if (news := _decoded(answer)).state not in _AT_WORK:
                    return news
                loop.call_soon_threadsafe(note, news)
        return None

    listening = loop.run_in_executor(threads, listen, job.line())
    try:
        in_time, _ = await asyncio.wait([listening], timeout=seconds)
    finally:
        process.kill()
        await asyncio.wait([listening])
    if outcome := listening.result():
        return outcome
    if not in_time:
        raise LineshaftError(f"the file takes longer than {seconds / 60:g} minutes. {WAY_OUT}")
    if process.returncode == 1:
        raise LineshaftError("the file could not be read; the server's log has the cause.")
    raise LineshaftError(
        f"the process that read the file ended with status {process.returncode}, perhaps for "
        f"lack of memory. {WAY_OUT}"
    )
