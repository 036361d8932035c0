"""RehearsalService. A rehearsal works on a thread, and has nothing but queries to work with."""

import asyncio
import time
from collections.abc import AsyncIterator, Generator, Iterator
from concurrent import futures
from contextlib import suppress
from typing import Any

from lineshaft import FileError, FullError, InvalidError, LineshaftError, NotFoundError, _times
from lineshaft import v1 as pb
from lineshaft._access import Caller
from lineshaft._link import AsyncLink
from lineshaft_definitions import documents, process
from lineshaft_definitions.process import Process
from lineshaft_runtime.rehearsal.archive import Archive
from lineshaft_runtime.rehearsal.report import Report

AT_ONCE = 2
MAX_SECONDS = 600
USUAL_FIRINGS, MAX_FIRINGS = 1000, 10_000
#: Seconds. A busy thread keeps the interpreter for much longer, each time that a rule needs it.
_WORK, _REST = 0.0002, 0.00002
_LOOK_SECONDS = 0.2


class _BrokenError(BaseException):
    """Passes through rules and steps, which would take an Exception for their own failure."""

    def __init__(self, cause: LineshaftError) -> None:
        self.cause = cause


class _Worker:
    """What the thread of one rehearsal needs of the event loop."""

    def __init__(self, link: AsyncLink) -> None:
        self._link, self._loop = link, asyncio.get_running_loop()
        self._rest_at, self._end = 0.0, time.monotonic() + MAX_SECONDS

    def pace(self) -> None:
        if (now := time.monotonic()) >= self._rest_at:
            if now > self._end:
                message = (
                    f"a rehearsal takes at most {MAX_SECONDS // 60} minutes. Shorten its range."
                )
                raise _BrokenError(FullError(message))
            time.sleep(_REST)
            self._rest_at = time.monotonic() + _WORK

    def stop(self) -> None:
        self._end = 0.0

    def fetch(self, request: Any, response: Any) -> Generator[Any, None, None]:
        stream, pending = self._link.stream(request, response), None

        async def more() -> Any:
            return await anext(stream, None)

        try:
            while True:
                pending = asyncio.run_coroutine_threadsafe(more(), self._loop)
                while not futures.wait([pending], _LOOK_SECONDS).done:
                    self.pace()
                if (answer := pending.result()) is None:
                    return
                yield answer
        except NotFoundError:
            raise
        except LineshaftError as error:
            raise _BrokenError(error) from None
        finally:
            # The server may be stopping.
            with suppress(RuntimeError):
                if not (pending and pending.cancel()):
                    asyncio.run_coroutine_threadsafe(stream.aclose(), self._loop)


class Rehearsals:
    def __init__(self, link: AsyncLink) -> None:
        self._link, self._running = link, 0

    async def Rehearse(
        self, request: pb.RehearseRequest, caller: Caller
    ) -> AsyncIterator[pb.RehearseResponse]:
        if bool(request.name) == bool(request.text) or (request.text and request.version):
            raise InvalidError("give either the name of a process, or its text.")
        if not 0 <= request.limit <= MAX_FIRINGS:
            raise InvalidError(f"a rehearsal lists at most {MAX_FIRINGS:,} firings.")
        if self._running >= AT_ONCE:
            raise FullError(f"{AT_ONCE} rehearsals are under way, which is the limit. Try again.")
        self._running += 1
        worker = _Worker(self._link)
        try:
            parts = self._parts(request, request.text or await self._stored(request), worker)
            while part := await asyncio.to_thread(_next, parts):
                yield part
        finally:
            self._running -= 1
            worker.stop()

    async def _stored(self, request: pb.RehearseRequest) -> str:
        asked = pb.GetProcessRequest(name=request.name, version=request.version)
        return (await self._link.ask(asked, pb.GetProcessResponse)).process.text

    def _parts(
        self, request: pb.RehearseRequest, text: str, worker: _Worker
    ) -> Iterator[pb.RehearseResponse]:
        definition, now = _parse(text), time.time_ns()
        start = request.start if request.HasField("start") else _times.EARLIEST
        end = request.end if request.HasField("end") else max(now, start)
        if not _times.EARLIEST <= start <= end <= _times.LATEST:
            raise InvalidError("a range starts before it ends, in the years 1701 to 2254.")
        if not request.HasField("start") and any(each.cron for each in definition.triggers):
            raise InvalidError('a schedule has no first time. Give a start, as in "--from -7d".')
        archive, zone = Archive(worker.fetch, now), _times.zone(self._link.timezone)
        report = Report(definition, archive, zone, worker.pace)
        yield from report.parts(start, end, request.limit or USUAL_FIRINGS)


def _next(parts: Iterator[pb.RehearseResponse]) -> pb.RehearseResponse | None:
    try:
        return next(parts, None)
    except _BrokenError as broken:
        raise broken.cause from None


def _parse(text: str) -> Process:
    if len(text) > process.MAX_BYTES:
        raise InvalidError(f"a process is at most {process.MAX_BYTES >> 10} kB.")
    try:
        found = process.parse(documents.parse(text, "the text"))
    except FileError as error:
        raise InvalidError(str(error)) from None
    if len(found) != 1:
        raise InvalidError(f"a rehearsal is of one process, and the text has {len(found)}.")
    if not found[0][0].triggers:
        raise InvalidError(f'"{found[0][0].name}" has no triggers, so nothing would start it.')
    return found[0][0]
