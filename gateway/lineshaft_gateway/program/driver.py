"""The driver for command-line programs."""

import asyncio
import json
import os
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from typing import Any

from lineshaft import InvalidError, LineshaftError, OutcomeUnknownError, _json, _status, _times
from lineshaft._errors import shorten
from lineshaft.drivers import Driver, Invocation, LinkError
from lineshaft_gateway import payloads
from lineshaft_gateway.lines import MAX_LINE, Pace, Reader, Splitter
from lineshaft_gateway.payloads import PayloadError, Selector
from lineshaft_gateway.program.runs import (
    MAX_OUTPUT,
    CutShortError,
    ExitError,
    Job,
    LateError,
    NoStartError,
    Run,
)
from lineshaft_gateway.program.settings import ProgramSettings

#: Seconds for which a stream without readings must last before its device is online.
_PROOF = 1.0


class Program(Driver[ProgramSettings]):
    Settings = ProgramSettings

    @asynccontextmanager
    async def connect(self) -> AsyncIterator[None]:
        if os.name != "posix":
            raise LinkError("programs run only on Linux and other POSIX systems")
        settings = self.settings
        self._reader, self._pace = Reader(settings, self.feed, settings.time), Pace()
        self._fields = {
            name: signal.field or Selector((name,))
            for name, signal in settings.signals.items()
            if not signal.match
        }
        self._events = {type: each.field for type, each in settings.events.items() if each.field}
        all_fields = len(self._fields) + len(self._events)
        self._matches = all_fields < len(settings.signals) + len(settings.events)
        self._proven = asyncio.Event()
        self._calls: set[Run] = set()
        await self._find_programs()
        try:
            yield
        except asyncio.CancelledError:
            # Only when the device is closed. A stream that ends is no reason to kill a call.
            for run in self._calls:
                run.stop("was stopped with its device")
            raise

    async def scan(self) -> None:
        if self.settings.poll:
            await self._poll(self.settings.poll)
        elif not self.settings.stream:
            await self._find_programs()
        elif not self._proven.is_set():
            with suppress(TimeoutError):
                async with asyncio.timeout(_PROOF):
                    await self._proven.wait()
            self._proven.set()

    async def listen(self) -> None:
        if not (words := self.settings.stream):
            return await super().listen()
        run, splitter = Run(self._job(words)), self._splitter()
        try:
            async with run.going():
                await self._follow(run, splitter)
                await run.succeeded()
        except TimeoutError:
            quiet = _times.describe(self.settings.stale_after or 0)
            raise LinkError(f"{words[0]} gave no reading for {quiet}, and was stopped") from None
        except (NoStartError, CutShortError, ExitError) as error:
            raise LinkError(_one_line(error)) from None
        for line in splitter.finish():
            await self._read(line, self._reader.unknown)
        raise LinkError(_one_line(f"{words[0]} has ended{run.last_words}"))

    async def call(self, invocation: Invocation) -> Any:
        operation, arguments = self.settings.operations[invocation.member], invocation.arguments
        job = replace(
            self._job(operation.words(arguments), operation.timeout or self.settings.timeout),
            stdin=operation.input(arguments, self.settings.encoding),
            start_by=time.monotonic() + invocation.time_left(),
        )
        invocation.check_deadline()
        self._calls.add(run := Run(job))
        try:
            async with run.going():
                output = await run.output()
        except CutShortError as error:
            raise OutcomeUnknownError(f"{str(error).rstrip('.')}. It may have acted.") from None
        except (NoStartError, ExitError) as error:
            if isinstance(error, LateError):
                invocation.check_deadline()
            raise LineshaftError(f"{str(error).rstrip('.')}.") from None
        finally:
            self._calls.discard(run)
        text = output.decode(self.settings.encoding, "replace").rstrip("\r\n")
        try:
            return _json.loads(text, "the output")
        except InvalidError:
            return text

    async def _follow(self, run: Run, splitter: Splitter) -> None:
        """Raises TimeoutError for a stream that hangs. It may take `timeout` to start."""
        limit, loop = self.settings.stale_after, asyncio.get_running_loop()
        async with asyncio.timeout(limit and max(limit, self.settings.timeout) / 1e9) as watchdog:
            while data := await run.read():
                async with self._pace:
                    lines = splitter.take(data)
                for line in lines:
                    if any(await self._read(line, self._reader.unknown)):
                        self._proven.set()
                        watchdog.reschedule(limit and loop.time() + limit / 1e9)
                splitter.complain(self.feed)

    def _job(self, words: list[str], limit: int | None = None) -> Job:
        return Job(words, self.settings.environment, self.settings.folder, limit)

    def _splitter(self) -> Splitter:
        return Splitter(limit=MAX_LINE if self._matches else MAX_OUTPUT)

    async def _find_programs(self) -> None:
        """One operation that lacks its program does not take the others offline."""
        settings = self.settings
        needed = settings.programs[: 1 if settings.stream or settings.poll else None]
        lacks = await asyncio.to_thread(lambda: list(map(settings.lack, needed)))
        if lacks and all(lacks):
            raise LinkError(lacks[0])

    async def _poll(self, words: list[str]) -> None:
        run = Run(self._job(words, self.settings.timeout))
        try:
            async with run.going():
                output = await run.output()
        except NoStartError as error:
            raise LinkError(str(error)) from None
        except (CutShortError, ExitError) as error:
            # A lost link would be tried again within seconds, whatever "every" says.
            self.feed.warn(_one_line(error))
            self.feed.present(False, _one_line(error))
            return
        self.feed.present(True)
        splitter = self._splitter()
        whole = not self._matches and self._is_document(output)
        lines = [output] if whole else splitter.take(output) + splitter.finish()
        lacking, unknown = set(self.settings.signals), list[str]()
        for line in lines:
            lacking -= (await self._read(line, unknown.append))[0]
        # Where each signal has its reading, the other lines are headings and the like.
        if unknown and (lacking or self.settings.events):
            self._reader.unknown(unknown[0])
        for name in lacking:
            what = "line that matches"
            if name in self._fields:
                hint = "" if b"{" in output else '. For plain text, give a "match" or "field: $"'
                what = f'JSON with the field "{self._fields[name]}"{hint}'
            self.feed.fail(name, f"{words[0]} printed no {what}", _status.BAD_NO_DATA)
        splitter.complain(self.feed)

    def _is_document(self, output: bytes) -> bool:
        """JSON may be spread over many lines."""
        with suppress(ValueError, RecursionError):
            json.loads(output.decode(self.settings.encoding))
            return True
        return False

    async def _read(self, data: bytes, unknown: Callable[[str], None]) -> tuple[set[str], bool]:
        """The signals that a line has given a reading, and whether it was an event."""
        async with self._pace:
            if not (line := self._reader.decode(data)):
                return set(), False
            names, happened = self._reader.read(line)
            if self._fields or self._events:
                happened |= self._read_fields(line, names)
            if not names and not happened:
                unknown(line)
            return names, happened

    def _read_fields(self, line: str, names: set[str]) -> bool:
        """Adds to `names`, and tells whether there was an event."""
        try:
            document = payloads.parse(line)
        except PayloadError:
            if not self._matches:
                self.feed.warn(f"the line {shorten(line, 40)} is not valid JSON")
            return False
        values, events = _picked(self._fields, document), _picked(self._events, document)
        events = {type: data for type, data in events.items() if data is not None}
        moment = self._reader.moment(document) if values or events else None
        for name, value in values.items():
            self._reader.set(name, value, moment)
        for type, data in events.items():
            self.feed.emit(type, data, time=moment)
        names.update(values)
        return bool(events)


def _picked(fields: dict[str, Selector], document: Any) -> dict[str, Any]:
    picked = {}
    for name, field in fields.items():
        with suppress(PayloadError):  # another line may have it
            picked[name] = field.pick(document)
    return picked


def _one_line(reason: object) -> str:
    text = " ".join(str(reason).split())
    return text if len(text) <= 400 else f"{text[:100]} ... {text[-295:]}"
