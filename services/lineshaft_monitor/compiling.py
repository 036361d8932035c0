"""Getting the kernels ready without holding up the process, whose GIL numba's compiler takes."""

import asyncio
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any

_NICENESS = 10


class _UncachedError(BaseException):
    """No Exception, which numba might catch."""


def prepare() -> None:
    """Compiles all that the monitor runs, or reads it from the cache."""
    import numpy as np

    from lineshaft_monitor import detection, rhythms
    from lineshaft_monitor.sieve import sift

    none = np.zeros(0, np.int64)
    sift(rhythms.fresh(), (none, none, np.zeros(0), none, none), 0, none)
    detection.prepare()


async def load(prepare: Callable[[], None] = prepare) -> None:
    """What the cache lacks is compiled by a process of low priority."""
    if await asyncio.to_thread(_load_cached, prepare):
        return
    with suppress(OSError):
        quiet = subprocess.DEVNULL
        # It ends by itself, and is left to if the server stops first: the next start needs it.
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, prepare.__module__],
            stdin=quiet,
            stdout=quiet,
            stderr=quiet,
        )
        while child.poll() is None:
            await asyncio.sleep(0.1)
    # Where no folder at all can be written, this compiles after all.
    await asyncio.to_thread(prepare)


def _load_cached(prepare: Callable[[], None]) -> bool:
    from numba.core import event

    thread = threading.get_ident()

    class Refusal(event.Listener):
        def on_start(self, _: Any) -> None:
            if threading.get_ident() == thread:
                raise _UncachedError

        def on_end(self, _: Any) -> None:
            pass

    with suppress(_UncachedError), event.install_listener("numba:compile", Refusal()):
        prepare()
        return True
    return False


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    import_module(sys.argv[1]).prepare()
