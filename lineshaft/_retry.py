"""Trying again: how long to pause, and what to say about it."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterator
from random import SystemRandom
from typing import NoReturn, TypeVar

from lineshaft._errors import LineshaftError

log = logging.getLogger("lineshaft")
#: Its own, so that a program's seeded `random` is left alone.
_jitter = SystemRandom()
T = TypeVar("T")


def pauses(longest: float = 1.0) -> Iterator[float]:
    """Growing pauses in seconds, with jitter so that many clients do not return at once."""
    pause = 0.05
    while True:
        yield pause * _jitter.uniform(0.7, 1.0)
        pause = min(2 * pause, longest)


def is_cancelled() -> bool:
    """Whether this very task has been cancelled, whatever a library has raised or swallowed."""
    return bool((task := asyncio.current_task()) and task.cancelling())


class Trouble:
    """Warns once for each kind of failure in a row, and says when things work again."""

    def __init__(self, what: str, longest: float = 1.0, quiet: int = 3) -> None:
        """`quiet` failures pass without a word, as they do whenever services start together."""
        self._what, self._longest, self._quiet = what, longest, quiet
        self._said: set[type] = set()
        self._failures = 0
        self._pauses = pauses(longest)

    def note(self, error: Exception) -> None:
        self._failures += 1
        if self._failures > self._quiet and type(error) not in self._said:
            self._said.add(type(error))
            log.warning("%s: %s. Trying again.", self._what, str(error).rstrip("."))

    async def pause(self, error: Exception) -> None:
        self.note(error)
        await asyncio.sleep(next(self._pauses))

    def over(self) -> None:
        if self._said:
            log.info("%s: working again.", self._what)
        if self._failures:
            self._said, self._failures, self._pauses = set(), 0, pauses(self._longest)


async def persist(what: str, attempt: Callable[[], Awaitable[T]]) -> T:
    """Tries until it works."""
    trouble = Trouble(what)
    while True:
        try:
            result = await attempt()
        except LineshaftError as error:
            await trouble.pause(error)
        else:
            trouble.over()
            return result


async def repeat(what: str, step: Callable[[], Awaitable[object]], every: float) -> NoReturn:
    """Does a chore for ever."""
    while True:
        await persist(what, step)
        await asyncio.sleep(every)
