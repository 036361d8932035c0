"""The compiled code that estimators run."""

import asyncio
import subprocess
import sys
from contextlib import suppress

from lineshaft import estimation

_CHILD = f"import os, {__name__} as k; getattr(os, 'nice', int)(10); k.prepare()"
_loaded: list[bool] = []


def prepare() -> None:
    """Compiles it, or reads it from the cache."""
    estimation.kalman(estimation.LinearModel([[1]], [[1]], [[1]], [[1]]), [0.0], [0], [[1]])
    estimation.ScalarIntervalFilter(1, 1, 1, 1, 0, 1).update([0.0])
    estimation.Classifier([estimation.Gaussian([0], [[1]])]).update([0.0])


async def load() -> None:
    """A process of low priority fills the cache, since numba's compiler takes the GIL."""
    if _loaded:
        return
    with suppress(OSError):
        quiet = subprocess.DEVNULL
        child = subprocess.Popen(
            [sys.executable, "-P", "-c", _CHILD], stdin=quiet, stdout=quiet, stderr=quiet
        )
        while child.poll() is None:
            await asyncio.sleep(0.1)
    await asyncio.to_thread(prepare)
    _loaded.append(True)
