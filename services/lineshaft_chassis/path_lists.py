"""Remembering what a list of paths stands for, since a publisher sends the same again and again."""

from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

from lineshaft import _samples

T = TypeVar("T")

#: Shorter lists are quicker to look up path by path.
_SHORTEST = 32
_MAX_CHARACTERS = 16 << 20


class PathLists(Generic[T]):
    def __init__(self, look_up: Callable[[Sequence[str]], T | None]) -> None:
        """`look_up` gives None unless it knows every path. Call `clear` when an answer changes."""
        self._look_up = look_up
        self.clear()

    def clear(self) -> None:
        self._known: dict[tuple[int, str], T] = {}
        self._size = 0

    def get(self, paths: Sequence[str]) -> T | None:
        if len(paths) < _SHORTEST:
            return self._look_up(paths)
        # No known path holds a line feed, so no other list of this length gives the same text.
        key = len(paths), _samples.lines(paths)
        if (found := self._known.get(key)) is None and (found := self._look_up(paths)) is not None:
            if self._size > _MAX_CHARACTERS:
                self.clear()
            self._known[key] = found
            self._size += len(key[1])
        return found
