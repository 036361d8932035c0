"""The topics that may be retained at the broker, kept so that they can be cleared after a restart.

Asking the broker would take a subscription, and could not tell ours from those of others.
"""

import asyncio
import json
import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from lineshaft import FullError, _durable, _retry


class Ledger:
    """A file with a line of JSON for each topic."""

    def __init__(self, name: str, file: Path) -> None:
        self._file, self.topics = file, set[str]()
        self._trouble = _retry.Trouble(f"{name}, noting its topics", quiet=0)
        #: The file lacks some of them.
        self._behind = False

    async def load(self) -> None:
        await self._attempt(self._read)

    async def add(self, topics: Iterable[str]) -> None:
        """Before they are published."""
        if new := set(topics) - self.topics:
            self.topics |= new
            await self._attempt(self._write if self._behind else lambda: self._append(new))

    async def remove(self, topics: Iterable[str]) -> None:
        """After they have been cleared."""
        if old := self.topics.intersection(topics):
            self.topics -= old
            await self._attempt(self._write)

    async def _attempt(self, work: Callable[[], None]) -> None:
        """A full disk stops no value."""
        try:
            await asyncio.to_thread(work)
        except (OSError, FullError) as error:
            self._behind = True
            self._trouble.note(error)
        else:
            self._behind = False
            self._trouble.over()

    def _read(self) -> None:
        with suppress(FileNotFoundError):
            for line in self._file.read_bytes().splitlines():
                with suppress(ValueError):  # a crash may have torn it
                    if isinstance(topic := json.loads(line), str):
                        self.topics.add(topic)

    def _append(self, topics: Iterable[str]) -> None:
        self._file.parent.mkdir(0o700, parents=True, exist_ok=True)
        with self._file.open("a") as stream:
            stream.write(_lines(topics))
            stream.flush()
            os.fsync(stream.fileno())

    def _write(self) -> None:
        _durable.replace(self._file, _lines(list(self.topics)))


def _lines(topics: Iterable[str]) -> str:
    """The line feed comes first, and so ends a torn line."""
    return "".join(f"\n{json.dumps(topic)}" for topic in topics)
