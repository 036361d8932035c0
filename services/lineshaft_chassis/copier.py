"""The BackupService of a process."""

import asyncio
import sqlite3
from collections.abc import AsyncIterator, Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import IO, TypeVar

from lineshaft import ConflictError, FullError, InvalidError, LineshaftError
from lineshaft import v1 as pb
from lineshaft._access import Caller
from lineshaft._errors import shorten
from lineshaft._link import AsyncLink
from lineshaft_chassis import consumer, folder
from lineshaft_chassis.snapshots import Snapshot

T = TypeVar("T")

_WATCH_SECONDS = 0.25


class Copier:
    def __init__(self, data: Path, links: Mapping[str, AsyncLink]) -> None:
        """`links` has those of the services in this process."""
        self._folder, self._links = data, links
        self._databases: dict[str, IO[bytes]] = {}
        self._snapshots: dict[str, Snapshot] = {}
        #: One, since an SQLite connection keeps to its thread.
        self._thread = ThreadPoolExecutor(1, "backup")

    def close(self) -> None:
        """Only after the services: closing a file ends the process's POSIX locks on it."""
        while self._snapshots:
            self._thread.submit(self._snapshots.popitem()[1].close)
        self._thread.shutdown()
        for database in self._databases.values():
            database.close()

    async def HoldLog(
        self, request: pb.HoldLogRequest, caller: Caller
    ) -> AsyncIterator[pb.HoldLogResponse]:
        with consumer.holding(self._links[self._own(request.service)]):
            yield pb.HoldLogResponse()
            await asyncio.Event().wait()

    async def CopyService(
        self, request: pb.CopyServiceRequest, caller: Caller
    ) -> AsyncIterator[pb.CopyServiceResponse]:
        service = request.service if request.service == "gateway" else self._own(request.service)
        if service in self._snapshots:
            raise ConflictError(f"another backup is copying the {service}. Wait for its end.")
        snapshot = self._snapshots[service] = Snapshot(self._folder, service)
        watch: asyncio.Future[None] = asyncio.Future()
        try:
            time = await self._run(lambda: snapshot.take(self._database(service)))
            watch = asyncio.create_task(self._watch(service, snapshot))
            yield pb.CopyServiceResponse(time=time)
            pieces = snapshot.pieces()
            while not watch.done():
                if not (piece := await self._run(lambda: next(pieces, None))):
                    return
                yield pb.CopyServiceResponse(file=piece[0], data=piece[1])
            raise FullError(
                f"what the {service} has written during the backup takes half of the free space "
                f"in {self._folder}. Free some space there, or back up to a faster disk."
            )
        except (OSError, sqlite3.Error) as error:
            raise LineshaftError(f"cannot copy the {service} in {self._folder}: {error}.") from None
        finally:
            watch.cancel()
            if self._snapshots.pop(service, None):
                self._thread.submit(snapshot.close)

    async def _watch(self, service: str, snapshot: Snapshot) -> None:
        """Gives the snapshot up before it fills the disk, also while its client reads nothing."""
        while service in self._snapshots:
            if snapshot.crowds_the_disk():
                self._thread.submit(snapshot.close)
                return
            await asyncio.sleep(_WATCH_SECONDS)

    def _own(self, service: str) -> str:
        if service not in folder.STORING or service not in self._links:
            raise InvalidError(f"this process runs no service {shorten(service)} that stores data.")
        return service

    def _database(self, service: str) -> IO[bytes] | None:
        if service in folder.STORING and service not in self._databases:
            self._databases[service] = (self._folder / folder.database_file(service)).open("rb", 0)
        return self._databases.get(service)

    async def _run(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work)
