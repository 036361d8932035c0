"""What an SDK device has to say, kept in memory until the broker has it."""

import asyncio
import threading
import time
from functools import partial
from typing import Any

import numpy as np

from lineshaft import _retry
from lineshaft import v1 as pb
from lineshaft._errors import FullError
from lineshaft._link import AsyncLink
from lineshaft._publisher import Producer
from lineshaft._samples import DTYPES, Block, join

MAX_BYTES = 128 << 20
_ROW_BYTES = 128


class Backlog:
    """Any thread may add to it."""

    def __init__(self, device: str) -> None:
        self._device, self._producer = device, Producer()
        self._lock = threading.Lock()
        self._rows: dict[tuple[str, pb.ValueType], list[tuple[int, Any, int]]] = {}
        self._events: list[pb.Event] = []
        self._batches: list[pb.Batch] = []
        self._size = self._unsent = self._last_time = 0
        self._wake: Any = lambda: None

    def __bool__(self) -> bool:
        return self._size > 0

    def add_sample(
        self, path: str, type: pb.ValueType, moment: int | None, value: Any, status: int
    ) -> int:
        """Gives its time."""
        with self._lock:
            self._grow(_ROW_BYTES + (len(value) if isinstance(value, str) else 0))
            if moment is None:
                # Two samples with one time would be one sample.
                moment = time.time_ns()
                if 0 <= self._last_time - moment < 10**8:
                    moment = self._last_time + 1
                self._last_time = moment
            self._rows.setdefault((path, type), []).append((moment, value, status))
            return moment

    def add_event(self, event: pb.Event) -> None:
        with self._lock:
            self._grow(_ROW_BYTES + event.ByteSize())
            self._events.append(event)

    async def send(self, link: AsyncLink) -> None:
        """Sends for ever."""
        more = asyncio.Event()
        self._wake = partial(asyncio.get_running_loop().call_soon_threadsafe, more.set)
        try:
            while True:
                more.clear()
                self._seal()
                while self._batches:
                    request = pb.PublishRequest(batches=self._batches[:1])
                    ask = partial(link.ask, request, pb.PublishResponse)
                    await _retry.persist(f"{self._device}, publishing", ask)
                    del self._batches[0]
                with self._lock:
                    self._size = self._unsent
                if not self._unsent:
                    await more.wait()
        finally:
            self._wake = lambda: None

    def _grow(self, size: int) -> None:
        if self._size + size > MAX_BYTES:
            raise FullError(
                f"{self._device} holds {MAX_BYTES >> 20} MB that it could not publish yet. "
                "Check that the broker is running, and that the device has been started."
            )
        if not self._unsent:
            self._wake()
        self._size += size
        self._unsent += size

    def _seal(self) -> None:
        with self._lock:
            rows, events = self._rows, self._events
            self._rows, self._events, self._unsent = {}, [], 0
        blocks = []
        for (path, type_), samples in rows.items():
            times, values, status = zip(*samples, strict=True)
            columns = np.array(times), np.array(values, DTYPES[type_]), np.array(status, np.uint32)
            blocks.append(Block(type_, [path], np.zeros(len(times), np.uint32), *columns, True))
        self._batches += self._producer.batches(join(blocks), events)
