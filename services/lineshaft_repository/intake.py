"""From a pushed text to a stored version: the checks, and the outline for the search."""

import asyncio
import difflib
import json
import re
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from lineshaft import FileError, InvalidError, LineshaftError, _schemas
from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft_chassis.database import Database
from lineshaft_chassis.devices import list_devices
from lineshaft_definitions import circles, diagrams, documents, process, references
from lineshaft_definitions.activities import Abort
from lineshaft_definitions.documents import Document
from lineshaft_definitions.problems import file_error
from lineshaft_definitions.process import Process
from lineshaft_definitions.surroundings import Surroundings
from lineshaft_repository import marks, outlines, shelf
from lineshaft_repository.search import Index
from lineshaft_repository.shelf import Draft, Shelf

#: With longer ones, the list of all processes could outgrow a gRPC message.
MAX_MESSAGE = 500
MAX_PUSH = 8 << 20
MAX_CHECK = 1 << 20
MAX_WARNINGS = 100
#: Of the processes that run a pushed one, so many are checked again.
MAX_CALLERS = 100
#: After this, a push goes on without the devices.
REGISTRY_SECONDS = 5
#: An editor checks at each pause in typing. For so long, those checks share a list of devices.
RECENT_SECONDS = 3
_HINTS = 10
_PLACE = re.compile(r":\d+: ")

Parsed = list[tuple[Process, Document]]


def drafts(found: Parsed, message: str = "", restores: int = 0) -> dict[str, Draft]:
    return {
        each.name: Draft(document.text, outlines.of(each).dumps(), message, restores)
        for each, document in found
    }


def describe(stored: pb.Process) -> pb.DrawProcessResponse:
    [(found, _)] = process.parse(documents.parse(stored.text, place_of(stored)))
    return pb.DrawProcessResponse(
        process=stored,
        diagram=diagrams.graph(found),
        description=found.description,
        input_schema_json=json.dumps(_schemas.arguments(found.inputs)),
    )


def place_of(stored: pb.Process) -> str:
    """Stands for a file's name in messages."""
    return f"{stored.name} version {stored.version}"


class Intake:
    def __init__(self, database: Database, store: Shelf, index: Index, link: AsyncLink) -> None:
        self._database, self._shelf, self._index, self._link = database, store, index, link
        # Two pushes that each pass alone could close a circle together.
        self._turn = asyncio.Lock()
        # However many editors are open, they keep one thread busy.
        self._checking = asyncio.Lock()
        self._recent: tuple[float, list[pb.Device] | None] = (float("-inf"), None)

    async def push(
        self,
        files: Sequence[pb.ProcessFile],
        author: str,
        message: str,
        restores: int = 0,
        edited_from: Mapping[str, int] | None = None,
    ) -> tuple[list[pb.Process], list[str]]:
        """Gives the latest version of each process in the files, and the warnings."""
        if len(message) > MAX_MESSAGE:
            raise InvalidError(f"a message has at most {MAX_MESSAGE:,} characters.")
        if sum(len(file.text.encode()) for file in files) > MAX_PUSH:
            raise InvalidError(f"one push takes at most {MAX_PUSH >> 20} MB. Push in parts.")
        read = (each for file in files for each in documents.parse(file.text, file.name))
        found = await asyncio.to_thread(process.parse, read)
        checked = await asyncio.to_thread(drafts, found, message.strip(), restores)
        for name, version in (edited_from or {}).items():
            if name not in checked:
                raise InvalidError(f'"edited_from" names "{name[:100]}", which the files lack.')
            checked[name] = replace(checked[name], edited_from=version)
        devices = await self._devices()
        async with self._turn:
            warnings = await self._warnings(found, devices)
            pushed = await self._database.write(partial(self._shelf.push, checked, author))
        return pushed, warnings

    async def check(self, text: str) -> pb.CheckProcessesResponse:
        if len(text.encode()) > MAX_CHECK:
            raise InvalidError(f"a check takes at most {MAX_CHECK >> 20} MB. Check in parts.")
        answer, source = pb.CheckProcessesResponse(), marks.Source(text)
        problems: list[str] = []
        warnings: list[str] = []
        async with self._checking:
            try:
                found = await asyncio.to_thread(lambda: process.parse(source.documents()))
                answer.names.extend(each.name for each, _ in found)
                drawn = await asyncio.to_thread(diagrams.graph, *(each for each, _ in found))
                answer.diagram.CopyFrom(drawn)
                if time.monotonic() - self._recent[0] > RECENT_SECONDS:
                    devices = await self._devices()
                    self._recent = time.monotonic(), devices
                warnings = await self._warnings(found, self._recent[1])
            except FileError as error:
                problems = str(error).splitlines()
            answer.problems.extend(await asyncio.to_thread(source.located, problems))
            answer.warnings.extend(await asyncio.to_thread(source.located, warnings))
        return answer

    async def _warnings(self, found: Parsed, devices: list[pb.Device] | None) -> list[str]:
        """Raises the errors."""
        await self.update_index()
        named, callers = await asyncio.to_thread(self._relatives, found)
        stored = await self._database.read(partial(shelf.texts, named | callers))
        warnings = await asyncio.to_thread(_examine, found, stored, callers, devices)
        if devices is None:
            warnings.insert(0, "warning: the registry did not answer, so no path was checked.")
        if (more := len(warnings) - MAX_WARNINGS) > 0:
            warnings[MAX_WARNINGS:] = [f"... and {more:,} more warnings."]
        return warnings

    async def update_index(self) -> None:
        if rows := await self._database.read(partial(shelf.outlines_after, self._index.newest)):
            await asyncio.to_thread(self._index.update, rows)

    async def _devices(self) -> list[pb.Device] | None:
        request = pb.ListDevicesRequest()
        with suppress(LineshaftError, TimeoutError):
            async with asyncio.timeout(REGISTRY_SECONDS):
                return [each async for each in list_devices(self._link, request, patience=0)]
        return None

    def _relatives(self, found: Parsed) -> tuple[set[str], set[str]]:
        """The stored processes that the checks need, since parsing all would take too long.

        These are the ones that it names or may mean, those that lead back to it, and its callers.
        """
        pushed, stored = {each.name for each, _ in found}, self._index.names()
        steps = [step for each, _ in found for step in each.places.values()]
        children = {name for step in steps if (name := circles.child_of(step))}
        named = children | {step.abort for step in steps if isinstance(step, Abort)}
        for name in sorted(named.difference(pushed, stored))[:_HINTS]:
            named.update(difflib.get_close_matches(name, stored, 1))
        named |= self._index.between(children, pushed)
        return named - pushed, set(sorted(self._index.callers(pushed) - pushed)[:MAX_CALLERS])


def _examine(
    found: Parsed, stored: list[pb.Process], callers: set[str], devices: list[pb.Device] | None
) -> list[str]:
    """Raises the errors, and gives the warnings."""
    others = [pair for each in stored for pair in _parsed(each)]
    known = [each for each, _ in others]
    findings = references.examine(found, Surroundings(devices, known))
    doubts = findings.errors
    if doubts:
        # An offline device may come back with other operations than it had.
        online = [each for each in devices or () if each.online]
        if len(online) < len(devices or ()):
            findings.errors = references.examine(found, Surroundings(online, known)).errors
        if findings.errors:
            raise file_error(findings.errors)
    # That a caller no longer fits is no error, or the two could only change in one push.
    calling = [pair for pair in others if pair[0].name in callers]
    pushed = Surroundings(processes=(each for each, _ in found))
    doubts += references.examine(calling, pushed, max_states=1).errors
    return [*(_PLACE.sub(r"\g<0>warning: ", line, 1) for line in doubts), *findings.warnings]


def _parsed(stored: pb.Process) -> Parsed:
    """Nothing for a text that only an older Lineshaft took."""
    try:
        return process.parse(documents.parse(stored.text, place_of(stored)))
    except FileError:
        return []
