"""Telling the user why the first run takes longer."""

from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event

from lineshaft_cli.output import tell


class _Listener(event.Listener):
    def __init__(self, what: str) -> None:
        self._notices = [f"Compiling {what} for this machine. Later runs start at once."]

    def on_start(self, event: event.Event) -> None:
        if self._notices:
            tell(self._notices.pop())

    def on_end(self, event: event.Event) -> None:
        pass


@contextmanager
def announced(what: str) -> Iterator[None]:
    """A kernel that comes from the cache is not announced."""
    with event.install_listener("numba:compile", _Listener(what)):
        yield
