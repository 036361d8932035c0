"""An array of records that grows, and whose free places are used again.

A page of it takes memory only once it is written to, and most of a cycle's profile never is.
"""

import mmap
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: In bytes: so much is moved at a time as it grows.
_PIECE = 256 * mmap.PAGESIZE


class Records:
    def __init__(self, dtype: np.dtype[Any]) -> None:
        self.array: NDArray[Any] = np.zeros(0, dtype)
        self._memory: mmap.mmap | None = None
        self._free: list[int] = []
        self._stamp = zlib.crc32(repr(dtype.descr).encode()).to_bytes(4)

    def take(self) -> int:
        if not self._free:
            size = len(self.array)
            self._grow(size + size // 2 + 1)
            self._free = list(reversed(range(size, len(self.array))))
        return self._free.pop()

    def put(self, index: int, record: Any) -> None:
        _write(self.array[index : index + 1].view(np.uint8), record.tobytes())

    def release(self, index: int) -> None:
        self.put(index, np.zeros((), self.array.dtype))
        self._free.append(index)

    def dump(self, index: int) -> bytes:
        data: bytes = self.array[index].tobytes().rstrip(b"\0")
        return self._stamp + zlib.crc32(data).to_bytes(4) + data

    def parse(self, state: bytes | None) -> Any:
        """The kernels trust a record, so one that is damaged or of another layout is None."""
        if not state or state[:8] != self._stamp + zlib.crc32(state[8:]).to_bytes(4):
            return None
        return np.frombuffer(state[8:].ljust(self.array.itemsize, b"\0"), self.array.dtype)[0]

    def _grow(self, size: int) -> None:
        # Numpy's own memory would be filled with zeros as it grows, or come in huge pages.
        new = mmap.mmap(-1, size * self.array.itemsize, access=mmap.ACCESS_COPY)
        if old := self._memory:
            for start in range(0, len(old), _PIECE):
                data = old[start : start + _PIECE]
                _write(np.frombuffer(new, np.uint8, len(data), start), data)
                if hasattr(mmap, "MADV_DONTNEED"):
                    # So the two are never both held in full.
                    old.madvise(mmap.MADV_DONTNEED, start, len(data))
        self._memory, self.array = new, np.frombuffer(new, self.array.dtype, size)


def _write(target: NDArray[np.uint8], data: bytes) -> None:
    """Touches only the words that differ."""
    old, new = target.view(np.uint64), np.frombuffer(data, np.uint64)
    places = np.flatnonzero(old != new)
    old[places] = new[places]
