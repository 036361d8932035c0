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
    "console",
)


def token_file(name: str) -> str:
    """Where the registry leaves the token of the admin or of a service."""
    return ADMIN_TOKEN_FILE if name == "admin" else f"tokens/{name}.token"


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
