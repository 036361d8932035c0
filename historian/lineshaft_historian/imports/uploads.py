"""The files that wait on disk, each for its uploader alone."""

import asyncio
import shutil
from dataclasses import dataclass, field
from pathlib import Path

from lineshaft import ConflictError, FullError, InvalidError, NotFoundError, _times
from lineshaft import v1 as pb
from lineshaft._errors import shorten
from lineshaft._model import new_id

MAX_PIECE, MAX_FILE = 8 << 20, 2 << 30
MAX_NAME = 255
#: Files and bytes: of one caller, and of all.
OWN_LIMITS, ALL_LIMITS = (10, 4 << 30), (100, 8 << 30)
#: Uploads leave this much of the disk to the databases.
SPARE_DISK = 256 << 20
LIFETIME = _times.HOUR


@dataclass(eq=False)
class Upload:
    owner: str
    #: Named at random: nothing that a caller sends becomes a path.
    path: Path
    told: pb.Import
    #: On the monotonic clock.
    used: int
    work: asyncio.Task[None] | None = None
    #: Held while the file or its work changes.
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)

    @property
    def at_work(self) -> bool:
        return self.work is not None and not self.work.done()

    def reset(self, state: pb.ImportState) -> None:
        """Forgets the last work."""
        old = self.told
        self.told = pb.Import(
            id=old.id, file=old.file, size=old.size, received=old.received, state=state
        )

    def check_not_storing(self) -> None:
        if self.at_work and not self.told.dry_run:
            raise ConflictError(
                f"{shorten(self.told.file)} is being stored. Wait for that, or delete the import."
            )

    async def stop(self) -> None:
        if self.work and self.at_work:
            self.work.cancel()
            await asyncio.wait([self.work])


class Uploads:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._all: dict[tuple[str, str], Upload] = {}
        self._admitting = asyncio.Lock()

    async def clear(self) -> None:
        """Also of what a killed process has left."""
        for upload in list(self._all.values()):
            await upload.stop()
        self._all.clear()
        await asyncio.to_thread(shutil.rmtree, self.folder, ignore_errors=True)

    def of(self, owner: str) -> list[Upload]:
        """Oldest first."""
        return [each for each in self._all.values() if each.owner == owner]

    def get(self, owner: str, id: str, now: int) -> Upload:
        if not (upload := self._all.get((owner, id))):
            raise NotFoundError(
                f"you have no import {shorten(id)}. One is forgotten an hour after its last use, "
                "and at a restart. Upload the file again."
            )
        upload.used = now
        return upload

    async def put(self, owner: str, piece: pb.UploadImportRequest, now: int) -> Upload:
        data, offset = piece.data, piece.offset
        size = _check(piece, len(data))
        if offset == 0:
            async with self._admitting:
                await self._admit(owner, piece.id, size, now)
        upload = self.get(owner, piece.id, now)
        async with upload.lock:
            if size != upload.told.size:
                raise ConflictError(
                    f"this import has {upload.told.size:,} bytes, not {size:,}. "
                    "Start another file at offset 0."
                )
            if offset > upload.told.received:
                raise ConflictError(
                    f"the next piece starts at offset {upload.told.received}, not {offset}."
                )
            await self._take(upload, offset, data)
            if offset == 0 and not upload.at_work:
                upload.told.file = piece.file or piece.id
        return upload

    async def remove(self, owner: str, id: str) -> None:
        if upload := self._all.pop((owner, id), None):
            async with upload.lock:
                await upload.stop()
                await asyncio.to_thread(upload.path.unlink, missing_ok=True)

    async def expire(self, now: int) -> None:
        for upload in list(self._all.values()):
            if upload.at_work:
                upload.used = now
            elif upload.used + LIFETIME <= now and self.holds(upload):
                await self.remove(upload.owner, upload.told.id)

    def holds(self, upload: Upload) -> bool:
        return self._all.get((upload.owner, upload.told.id)) is upload

    async def _admit(self, owner: str, id: str, size: int, now: int) -> None:
        if before := self._all.get((owner, id)):
            if before.told.size == size:
                return
            before.check_not_storing()
            await self.remove(owner, id)
        await self._make_room(self.of(owner), OWN_LIMITS, size, "you have", "Delete one")
        await self._make_room([*self._all.values()], ALL_LIMITS, size, "there are", "Try later")
        promised = sum(each.told.size - each.told.received for each in self._all.values())
        usage = await asyncio.to_thread(shutil.disk_usage, self.folder.parent)
        if usage.free - promised - size < SPARE_DISK:
            raise FullError(
                "the server's disk has no room for this file. Free some, or use "
                '"lineshaft import", which needs no copy.'
            )
        told = pb.Import(id=id, file=id, size=size, state=pb.IMPORT_STATE_RECEIVING)
        self._all[owner, id] = Upload(owner, self.folder / new_id(), told, now)

    async def _make_room(
        self, held: list[Upload], limits: tuple[int, int], size: int, who: str, way_out: str
    ) -> None:
        """Files that have been stored give way, so that a loop over many needs no deleting."""
        while len(held) >= limits[0] or size + sum(each.told.size for each in held) > limits[1]:
            done = next((e for e in held if e.told.state == pb.IMPORT_STATE_STORED), None)
            if done is None:
                raise FullError(
                    f"{who} {len(held)} imports that wait, and the limit is {limits[0]} files or "
                    f"{limits[1] >> 30} GB. {way_out}."
                )
            held.remove(done)
            await self.remove(done.owner, done.told.id)

    async def _take(self, upload: Upload, offset: int, data: bytes) -> None:
        end = offset + len(data)
        try:
            if end > upload.told.received or not await asyncio.to_thread(
                _has, upload.path, offset, data
            ):
                upload.check_not_storing()
                await upload.stop()
                upload.told.received = offset
                upload.reset(pb.IMPORT_STATE_RECEIVING)
                if self.holds(upload):
                    await asyncio.to_thread(_write, upload.path, offset, data)
                    upload.told.received = end
        except OSError as error:
            raise FullError(f"the server cannot keep the file: {error.strerror}.") from None
        # Who sends a file again means to store it again, perhaps after deleting its samples.
        if upload.told.received == upload.told.size and not upload.at_work:
            upload.reset(pb.IMPORT_STATE_UPLOADED)


def _check(piece: pb.UploadImportRequest, length: int) -> int:
    """Gives the size of the whole file."""
    for name in (piece.id, piece.file or piece.id):
        if not 0 < len(name) <= MAX_NAME or any(c < " " or "\x7f" <= c <= "\x9f" for c in name):
            raise InvalidError(
                f"{shorten(name)} is no name for an import. Use 1 to {MAX_NAME} characters, and "
                "no control characters."
            )
    if not length:
        raise InvalidError("the file is empty. Send its bytes as the body of the request.")
    if length > MAX_PIECE:
        raise InvalidError(f"a piece has at most {MAX_PIECE >> 20} MB. Send the file in several.")
    if piece.offset and not piece.size:
        raise InvalidError('each of several pieces needs the "size" of the whole file.')
    if (size := piece.size or length) > MAX_FILE:
        raise InvalidError(
            f'an upload has at most {MAX_FILE >> 30} GB. Split the file, or use "lineshaft import".'
        )
    if not 0 <= piece.offset <= size - length:
        raise InvalidError(
            f"{length:,} bytes at offset {piece.offset} do not lie within a file of {size:,}."
        )
    return size


def _has(path: Path, offset: int, data: bytes) -> bool:
    with path.open("rb") as file:
        file.seek(offset)
        return file.read(len(data)) == data


def _write(path: Path, offset: int, data: bytes) -> None:
    """What came after the piece belonged to another file."""
    path.parent.mkdir(0o700, exist_ok=True)
    with path.open("ab") as file:
        file.truncate(offset)
        file.write(data)
