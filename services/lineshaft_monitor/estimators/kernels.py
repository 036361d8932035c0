"""The compiled code that estimators run, made ready as in `lineshaft_monitor.compiling`."""

import asyncio
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

from lineshaft import estimation

_CHILD = f"import os, {__name__} as k; getattr(os, 'nice', int)(10); k.prepare()"


class _UncachedError(BaseException):
    """No Exception, which numba might catch."""


def prepare() -> None:
    """Compiles it, or reads it from the cache."""
    estimation.kalman(estimation.LinearModel([[1]], [[1]], [[1]], [[1]]), [0.0], [0], [[1]])
    estimation.ScalarIntervalFilter(1, 1, 1, 1, 0, 1).update([0.0])
    estimation.Classifier([estimation.Gaussian([0], [[1]])]).update([0.0])


async def load() -> None:
    """A process of low priority compiles what the cache lacks, since the compiler takes the GIL."""
    with suppress(_UncachedError):
        await asyncio.to_thread(_load_cached)
        return
    with suppress(OSError):
        quiet = subprocess.DEVNULL
        child = subprocess.Popen(
            [sys.executable, "-P", "-c", _CHILD], stdin=quiet, stdout=quiet, stderr=quiet
        )
        while child.poll() is None:
            await asyncio.sleep(0.1)
    await asyncio.to_thread(prepare)


def _load_cached() -> None:
    from numba.core import event

    thread = threading.get_ident()

    class Refusal(event.Listener):
        def on_start(self, _: Any) -> None:
            if threading.get_ident() == thread:
                raise _UncachedError

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Refusal()):
        prepare()
