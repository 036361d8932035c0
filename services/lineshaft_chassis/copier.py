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
        self._busy: set[str] = set()
        #: One, since an SQLite connection keeps to its thread.
        self._thread = ThreadPoolExecutor(1, "backup")

    def close(self) -> None:
        """Only after the services: closing a file ends the process's POSIX locks on it."""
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
        if service in self._busy:
            raise ConflictError(f"another backup is copying the {service}. Wait for its end.")
        self._busy.add(service)
        snapshot = Snapshot(self._folder, service)
        watch = asyncio.create_task(self._watch(snapshot))
        try:
            time = await self._run(lambda: snapshot.take(self._database(service)))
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
            self._thread.submit(snapshot.close)
            self._busy.remove(service)

    async def _watch(self, snapshot: Snapshot) -> None:
        """Gives the snapshot up before it fills the disk, also while its client reads nothing."""
        while not await self._run(snapshot.crowds_the_disk):
            await asyncio.sleep(_WATCH_SECONDS)
        self._thread.submit(snapshot.close)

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
