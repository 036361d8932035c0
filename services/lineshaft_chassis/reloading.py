"""Applying a changed plant file while the services run: to all of them, or to none."""

import asyncio
import socket
from collections import deque
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from lineshaft import FileError, LineshaftError, _retry
from lineshaft import v1 as pb
from lineshaft._errors import MAX_ERROR, explain
from lineshaft._link import AsyncLink
from lineshaft._model import new_event
from lineshaft._publisher import Publisher
from lineshaft_chassis.changes import Changes
from lineshaft_chassis.service import Apply, Node, Prepare
from lineshaft_definitions import documents
from lineshaft_definitions.plant import Plant, parse

#: Files are looked at this often, and must be the same twice, so that none is read half written.
LOOK_SECONDS = 0.5
#: The keys that are read only at the start.
_FIXED = ("timezone", "limits", "discovery")
_NAMED = 10
_MAX_EVENTS = 100

States = dict[Path, tuple[int, int, int] | None]


class Reloader:
    def __init__(self, node: Node, services: Sequence[Prepare], link: AsyncLink) -> None:
        self._node, self._services, self._publisher = node, services, Publisher(link)
        self._file, self._first = Path(node.plant.document.file), node.plant.settings
        #: The last one that was read, whether it was applied or not.
        self._tried = node.plant
        self._refused = False
        self._events: deque[pb.Event] = deque(maxlen=_MAX_EVENTS)
        self._changes = Changes()

    async def run(self) -> NoReturn:
        seen = before = await asyncio.to_thread(self._look)
        if any(state and state[0] >= self._node.plant.read_at for state in seen.values()):
            seen = {}
        while True:
            await asyncio.sleep(LOOK_SECONDS)
            now = await asyncio.to_thread(self._look)
            if now == before != seen:
                seen = now
                await self._reload()
            before = now

    async def announce(self) -> NoReturn:
        while True:
            await self._changes.until(lambda: self._events)
            publish = partial(self._publisher.publish, events=[self._events.popleft()])
            await _retry.persist("announcing a change of the plant file", publish)

    async def _reload(self) -> None:
        try:
            plant, steps = await asyncio.to_thread(self._prepare)
            outcome: dict[str, list[str]] = {}
            for apply in steps:
                outcome |= {kind: names for kind, names in (await apply()).items() if names}
        except Exception as error:
            problem = str(error) if isinstance(error, LineshaftError) else explain(error)
            _retry.log.warning("%s is refused, and the plant runs on as it was:", self._file)
            for line in problem.splitlines():
                _retry.log.warning("%s", line)
            self._refused = True
            self._tell("plant.refused", {"error": problem[:MAX_ERROR]})
            return
        before, self._node.plant = self._node.plant, plant
        for note in dict.fromkeys(note for note in plant.notes if note not in before.notes):
            _retry.log.warning("%s", note)
        for key in _FIXED:
            new = getattr(plant.settings, key)
            if new not in (getattr(self._first, key), getattr(before.settings, key)):
                _retry.log.warning('%s: a change to "%s" needs a restart.', self._file, key)
        if outcome or self._refused:
            parts = [f"{kind.replace('_', ' ')}: {_few(names)}" for kind, names in outcome.items()]
            _retry.log.info("%s is applied (%s).", self._file, "; ".join(parts) or "no change")
            self._tell("plant.reloaded", {kind: names[:100] for kind, names in outcome.items()})
        self._refused = False

    def _prepare(self) -> tuple[Plant, list[Apply]]:
        if not (found := documents.read(self._file)):
            raise FileError(f'{self._file}: is empty. For a plant without devices, write "{{}}".')
        self._tried = plant = parse(found, self._file)
        return plant, [prepare(plant) for prepare in self._services]

    def _look(self) -> States:
        return {
            file: _state(file)
            for each in (self._node.plant, self._tried)
            for file in each.sources()
        }

    def _tell(self, type_: str, data: dict[str, Any]) -> None:
        place = {"file": str(self._file), "host": socket.gethostname()}
        self._events.append(new_event(type_, "lineshaft/plant", place | data))
        self._changes.notify()


def _state(file: Path) -> tuple[int, int, int] | None:
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_ctime_ns, status.st_size, status.st_ino


def _few(names: Sequence[str]) -> str:
    return ", ".join(names[:_NAMED]) + f" and {len(names) - _NAMED:,} more" * (len(names) > _NAMED)
