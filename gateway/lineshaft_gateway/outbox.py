"""Batches on their way to the broker, in files that are deleted once it has them.

A batch is in its file before it is sent, and carries its own producer and number. So a restart
sends all the files again, and the broker stores each batch once.
"""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NoReturn

from lineshaft import LineshaftError, _retry
from lineshaft import v1 as pb
from lineshaft._durable import sync_folder
from lineshaft_chassis.changes import Changes
from lineshaft_gateway.segments import Segment

SEGMENT_BYTES = 1 << 20
#: Used only while the disk refuses.
MEMORY_BYTES = 16 << 20
#: What has waited this long is synced, so a power cut costs at most that much.
SYNC_SECONDS = 1.0
#: A request starts small enough to cross a slow link before it times out. It grows while a backlog
#: passes quickly, since a busy gateway has few turns in which to send.
LEAST_REQUEST, LARGEST_REQUEST = 256 << 10, 4 << 20
_QUICK_SECONDS = 3.0

Publish = Callable[[pb.PublishRequest], Awaitable[object]]


class Outbox:
    def __init__(self, folder: Path, limit: int) -> None:
        self._folder, self.limit = folder, limit
        try:
            folder.mkdir(0o700, exist_ok=True)
            files = sorted(file for file in folder.glob("*.batches") if file.stem.isdecimal())
        except OSError as error:
            raise LineshaftError(f"cannot use {folder} as the outbox: {error.strerror}.") from None
        self._segments = deque(Segment(file, file.stat().st_size) for file in files)
        self._number = int(files[-1].stem) if files else 0
        #: Never one from an earlier run, whose end may be torn.
        self._writing: Segment | None = None
        self._changes = Changes()
        self._disk = _retry.Trouble("gateway, writing the outbox", quiet=0)
        self._in_memory, self._portion = 0, LEAST_REQUEST
        self.size = sum(segment.size for segment in self._segments)

    @property
    def has_room(self) -> bool:
        return self.size < self.limit and self._in_memory < MEMORY_BYTES

    @property
    def empty(self) -> bool:
        return all(segment.sent == segment.size for segment in self._segments)

    @property
    def waits_in_memory(self) -> bool:
        return bool(self._in_memory) and not self.empty

    def append(self, batch: pb.Batch) -> None:
        body = batch.SerializeToString()
        if self._writing is None or self._writing.size >= min(SEGMENT_BYTES, self.limit // 4):
            self._number += 1
            self._start(Segment(self._folder / f"{self._number:012}.batches"))
        try:
            self._write(body)
        except OSError as error:
            self._disk.note(error)
            self._start(Segment(None))
            self._write(body)
        self._changes.notify()

    async def send(self, publish: Publish, on_damage: Callable[[int], None]) -> NoReturn:
        await _retry.repeat("gateway, publishing", partial(self._send_next, publish, on_damage), 0)

    async def tidy(self) -> NoReturn:
        try:
            while True:
                await asyncio.sleep(SYNC_SECONDS)
                # A file goes only as a whole, and a busy gateway may never be quite empty.
                if self._writing and (self._writing.sent or self.empty):
                    self._writing.close()
                    self._writing = None
                self._delete_sent()
                await asyncio.to_thread(self._sync, list(self._segments))
        finally:
            self._sync(list(self._segments))

    def _start(self, segment: Segment) -> None:
        if self._writing:
            self._writing.close()
        self._writing = segment
        self._segments.append(segment)

    def _write(self, body: bytes) -> None:
        segment = self._writing
        assert segment
        before = segment.size
        segment.append(body, time.time_ns())
        self.size += segment.size - before
        if segment.file:
            self._disk.over()
        else:
            self._in_memory += segment.size - before

    async def _send_next(self, publish: Publish, on_damage: Callable[[int], None]) -> None:
        self._delete_sent()
        await self._changes.until(lambda: not self.empty)
        self._delete_sent()
        request, places = self._gather()
        if not request.batches:
            on_damage(self._segments[0].skip_damage())
            return
        portion, self._portion, began = self._portion, LEAST_REQUEST, time.monotonic()
        await publish(request)
        for segment, place in places:
            segment.sent = place
        if time.monotonic() - began > _QUICK_SECONDS:
            portion //= 2
        elif not self.empty:
            portion *= 2
        self._portion = min(max(portion, LEAST_REQUEST), LARGEST_REQUEST)

    def _gather(self) -> tuple[pb.PublishRequest, list[tuple[Segment, int]]]:
        """The oldest batches, up to any damage, and the place after them in each segment."""
        request, places, room, now = pb.PublishRequest(), [], self._portion, time.time_ns()
        for segment in self._segments:
            records, place = segment.unsent(room)
            for body, written in records:
                request.batches.add(held=max(now - written, 0)).MergeFromString(body)
            places.append((segment, place))
            if (room := room - (place - segment.sent)) <= 0 or place < segment.size:
                break
        return request, places

    def _delete_sent(self) -> None:
        segments = self._segments
        while (
            segments and segments[0] is not self._writing and segments[0].sent == segments[0].size
        ):
            segment = segments.popleft()
            with suppress(OSError):
                segment.delete()
            self.size -= segment.size
            self._in_memory -= 0 if segment.file else segment.size

    def _sync(self, segments: list[Segment]) -> None:
        waiting = [each for each in segments if each.size > max(each.synced, each.sent)]
        with suppress(OSError):  # a failing disk shows in `append`
            for segment in waiting:
                segment.sync()
            if waiting:
                sync_folder(self._folder)
