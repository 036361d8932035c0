"""A chunk: samples of one series and one type, compressed without loss.

Its bytes are a CRC-32 of the rest, the format (1), the type, the lengths of the times and of the
values, and then the times, the values and the status codes. Numbers are pcodec, texts are
deflated JSON, and the status codes are left out where all are good.
"""

import json
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pcodec import ChunkConfig, standalone

from lineshaft import LineshaftError
from lineshaft._samples import DTYPES, TEXT, runs
from lineshaft_historian.rows import ROW_BYTES, Rows

#: Decoded: 16,384 numbers.
MAX_SIZE = 16_384 * ROW_BYTES
_FORMAT = 1
_HEADER = struct.Struct("<BBII")
_CONFIG = ChunkConfig()


def cut(rows: Rows) -> Iterator[Rows]:
    """The settled rows of one series, in pieces that each make a chunk."""
    for stretch in runs(rows.types):
        part = rows[stretch]
        if part.size <= MAX_SIZE:
            yield part
            continue
        sizes = np.full(len(part), ROW_BYTES)
        if part.texts is not None:
            sizes += np.fromiter(map(len, part.texts), np.int64, len(part))
        yield from (part[piece] for piece in runs((np.cumsum(sizes) - 1) // MAX_SIZE))


def encode(rows: Rows) -> bytes:
    type_, times = int(rows.types[0]), _compress(rows.times)
    if type_ == TEXT and rows.texts is not None:
        values = zlib.compress(json.dumps(rows.texts.tolist()).encode())
    else:
        values = _compress(rows.words.view(DTYPES[type_]))
    status = _compress(rows.status) if rows.status.any() else b""
    body = _HEADER.pack(_FORMAT, type_, len(times), len(values)) + times + values + status
    return zlib.crc32(body).to_bytes(4, "little") + body


def decode(series: int, data: bytes) -> Rows:
    body = data[4:]
    if zlib.crc32(body).to_bytes(4, "little") != data[:4] or body[0] != _FORMAT:
        raise LineshaftError(
            "a chunk of this history is damaged on disk. Restore it from a backup."
        )
    _, type_, times_length, values_length = _HEADER.unpack_from(body)
    values_at = _HEADER.size + times_length
    status_at = values_at + values_length
    times = standalone.simple_decompress(body[_HEADER.size : values_at])
    if type_ == TEXT:
        values = np.array(json.loads(zlib.decompress(body[values_at:status_at])), object)
    else:
        values = standalone.simple_decompress(body[values_at:status_at])
    packed = body[status_at:]
    status = standalone.simple_decompress(packed) if packed else np.zeros(len(times), np.uint32)
    return Rows.of(series, type_, times, values, status)


def _compress(array: NDArray[Any]) -> bytes:
    return bytes(standalone.simple_compress(np.require(array, requirements=["C", "A"]), _CONFIG))
