"""Sharing the event loop."""

import asyncio
from collections.abc import AsyncIterator, Coroutine, Iterable
from itertools import islice
from typing import Any, TypeVar

T = TypeVar("T")


async def race(*jobs: Coroutine[Any, Any, object]) -> None:
    """Ends as the first of them does, with its plain error, once the others are cancelled."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        task.result()


async def sliced(items: Iterable[T], size: int = 200) -> AsyncIterator[list[T]]:
    """Lets others run between the slices, so that no rule waits for long."""
    rest = iter(items)
    while some := list(islice(rest, size)):
        yield some
        await asyncio.sleep(0)
