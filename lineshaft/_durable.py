"""Small files that survive a crash."""

import os
from pathlib import Path

from lineshaft._errors import FullError


def replace(file: Path, text: str) -> None:
    """Writes a small file for its owner alone. A crash leaves the old or the new one whole."""
    try:
        if file.exists() and file.read_bytes() == text.encode():
            return
        file.parent.mkdir(0o700, parents=True, exist_ok=True)
        draft = file.with_name(file.name + ".new")
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as stream:
            stream.write(text)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(file)
        sync_folder(file.parent)
    except OSError as error:
        raise FullError(f"cannot write {file}: {error.strerror}.") from None


def sync_folder(folder: Path) -> None:
    """Makes the names in a folder durable."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
