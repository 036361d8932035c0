"""The data folder."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

from filelock import FileLock, Timeout

from lineshaft import ConflictError, LineshaftError
from lineshaft._site import ADMIN_TOKEN_FILE

SERVICES = (
    "registry",
    "broker",
    "historian",
    "repository",
    "runtime",
    "monitor",
    "gateway",
    "northbound",
    "console",
)
#: Those that have a database.
STORING = SERVICES[:6]
#: In a backup.
MANIFEST = "manifest.json"
#: Each is there only while a backup or a restore is under way, or after it was killed.
UNFINISHED_BACKUP, UNFINISHED_RESTORE = "backup.unfinished", "restore.unfinished"


def token_file(name: str) -> str:
    """Where the registry leaves the token of the admin or of a service."""
    return ADMIN_TOKEN_FILE if name == "admin" else f"tokens/{name}.token"


def database_file(service: str) -> str:
    return f"{service}.sqlite"


def restored_file(service: str) -> str:
    """Where a restore leaves word for a service."""
    return f"{service}.restored"


def entries(service: str) -> list[str]:
    """The files and folders in which a service keeps its state."""
    if service == "gateway":
        # What says how far all is recorded is copied before the records.
        return [
            "gateway.id",
            "gateway.key",
            "gateway.last",
            "found.json",
            "connections.json",
            "outbox",
        ]
    own = [database_file(service), f"{database_file(service)}-wal"]
    return [*own, ADMIN_TOKEN_FILE, "tokens"] if service == "registry" else own


def files(folder: Path, service: str) -> Iterator[str]:
    """Those of a service's files that exist, by their names within the folder."""
    for entry in (folder / name for name in entries(service)):
        for file in sorted(entry.iterdir()) if entry.is_dir() else [entry]:
            if file.is_file():
                yield file.relative_to(folder).as_posix()


def is_backup(folder: Path) -> bool:
    """Whole or not."""
    return (folder / MANIFEST).exists() or (folder / UNFINISHED_BACKUP).exists()


def check_usable(folder: Path) -> None:
    """A backup that ran as it is would send its open calls again."""
    for name, problem in {
        MANIFEST: 'is a backup. Use "lineshaft restore" to make a data folder of it',
        UNFINISHED_BACKUP: "is a backup that was not finished",
        UNFINISHED_RESTORE: 'is half restored. Run "lineshaft restore" again',
    }.items():
        if os.path.lexists(folder / name):
            raise ConflictError(f"{folder} {problem}.")


@contextmanager
def occupy(folder: Path, services: Iterable[str]) -> Iterator[None]:
    """Keeps a second copy of these services out. The system frees the locks of a killed process."""
    with ExitStack() as locks:
        for service in services:
            try:
                folder.mkdir(0o700, parents=True, exist_ok=True)
                locks.enter_context(FileLock(folder / f"{service}.lock", timeout=0))
            except Timeout:
                raise ConflictError(
                    f"the data folder {folder} is in use: a {service} is already running on it. "
                    "Stop that server, or give this one another folder with --data."
                ) from None
            except OSError as error:
                raise LineshaftError(
                    f"cannot use {folder} as the data folder: {error.strerror}. "
                    "Choose another with --data."
                ) from None
        yield


def open_in_place(file: Path) -> BinaryIO:
    """Unbuffered, for its owner alone, and made if it is missing but never emptied."""
    flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0)
    return os.fdopen(os.open(file, flags, 0o600), "r+b", buffering=0)
