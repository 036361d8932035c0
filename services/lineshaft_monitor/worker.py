"""The one thread on which the monitors do their sums.

The C library keeps freed memory for each thread, so with a pool the peaks would add up.
"""

import asyncio
import ctypes
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar, TypeVarTuple

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

_thread = ThreadPoolExecutor(1, "monitor")


async def run(work: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
    return await asyncio.get_running_loop().run_in_executor(_thread, work, *arguments)


async def give_back_memory() -> None:
    """After a rare peak. Only glibc has this call, and only it needs it."""
    with suppress(AttributeError, OSError, TypeError):
        await run(ctypes.CDLL(None).malloc_trim, 0)
