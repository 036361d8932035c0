"""Writing the files of a backup or a data folder: durable, and for their owner alone."""

import os
from collections.abc import Iterable
from pathlib import Path

from lineshaft._durable import sync_folder
from lineshaft_chassis.folder import open_in_place

#: A large file is synced as it grows. All at once, that would hold up a server on the same disk.
_SYNC_BYTES = 16 << 20


def write(file: Path, pieces: Iterable[bytes]) -> None:
    file.parent.mkdir(0o700, exist_ok=True)
    open_in_place(file).close()
    with file.open("wb") as stream:
        synced = 0
        for piece in pieces:
            stream.write(piece)
            if stream.tell() - synced >= _SYNC_BYTES:
                os.fsync(stream.fileno())
                synced = stream.tell()
        stream.flush()
        os.fsync(stream.fileno())
    sync_folder(file.parent)
