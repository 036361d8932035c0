"""Batches that wait on disk, for the formats that must see everything before their first row."""

import os
import pickle
import tempfile
from typing import Generic, Self, TypeVar

from lineshaft import FullError

T = TypeVar("T")


class Spool(Generic[T]):
    """A temporary file without a name, so that only what it pickled is ever unpickled."""

    def __enter__(self) -> Self:
        self._file = tempfile.TemporaryFile(buffering=0)
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def put(self, item: T) -> int:
        """Gives the item's place."""
        place, data = self._file.seek(0, os.SEEK_END), memoryview(pickle.dumps(item))
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            raise FullError(
                f"cannot keep the rows in {tempfile.gettempdir()}: {error.strerror}. "
                "Set TMPDIR to a folder with more room."
            ) from None
        return place

    def get(self, place: int) -> T:
        self._file.seek(place)
        item: T = pickle.load(self._file)
        return item
