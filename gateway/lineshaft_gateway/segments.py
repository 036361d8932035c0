"""A piece of the outbox: records of a length, a CRC-32, the time of writing, and a batch."""

import io
import os
import struct
import zlib
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from lineshaft_chassis.folder import open_in_place

_HEADER = struct.Struct("<IIq")


class Segment:
    """A file, or, while the disk is full, memory."""

    def __init__(self, file: Path | None, size: int = 0) -> None:
        self.file, self.size = file, size
        #: The bytes that the broker has acknowledged.
        self.sent = 0
        self.synced = size
        self._stream: BinaryIO | None = None if file else io.BytesIO()

    def append(self, batch: bytes, written: int) -> None:
        record = _HEADER.pack(len(batch), zlib.crc32(batch), written) + batch
        stream = self._open()
        stream.seek(self.size)
        if stream.write(record) != len(record):
            with suppress(OSError):
                stream.truncate(self.size)
            raise OSError("No space left on device")
        self.size += len(record)

    def unsent(self, most: int) -> tuple[list[tuple[bytes, int]], int]:
        """About `most` bytes of batches with their times, and the place after them.

        Nothing comes back where the next record is damaged.
        """
        stream, records, place = self._open(), [], self.sent
        stream.seek(place)
        while place + _HEADER.size <= self.size and place - self.sent < most:
            length, checksum, written = _HEADER.unpack(
                stream.read(_HEADER.size).ljust(_HEADER.size)
            )
            end = place + _HEADER.size + length
            if (
                not length
                or end > self.size
                or zlib.crc32(batch := stream.read(length)) != checksum
            ):
                break
            records.append((batch, written))
            place = end
        return records, place

    def skip_damage(self) -> int:
        """Moves on to the next whole record, and gives the number of bytes passed over."""
        start = self.sent
        while self.sent < self.size and not self.unsent(1)[0]:
            self.sent += 1
        return self.sent - start

    def sync(self) -> None:
        """May run on another thread, so it has a descriptor of its own."""
        size = self.size
        if self.file:
            with suppress(FileNotFoundError), self.file.open("r+b") as stream:
                os.fsync(stream.fileno())
        self.synced = size

    def close(self) -> None:
        if self.file and self._stream:
            self._stream.close()
            self._stream = None

    def delete(self) -> None:
        self.close()
        if self.file:
            self.file.unlink(missing_ok=True)

    def _open(self) -> BinaryIO:
        if self._stream is None:
            assert self.file
            self._stream = open_in_place(self.file)
        return self._stream
