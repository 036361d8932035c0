"""Settled rows as bytes, without loss. docs/storage.md describes the format."""

import json
import struct
import zlib
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pcodec import ChunkConfig, DeltaSpec, ModeSpec, standalone

from lineshaft._samples import FLOAT, TEXT
from lineshaft_historian.rows import Room, Rows, same, spread

FORMAT = 1
#: The format, how the times are laid out, and the lengths of the seven sections.
_HEADER = struct.Struct("<BB7I")
#: A stretch of rows with one series and one type.
_SEGMENT = np.dtype([("series", "<u4"), ("count", "<u4"), ("type", "u1"), ("decimals", "u1")])
_LISTED, _EVEN, _SHARED = 0, 1, 2
#: The multiples of a step that are remembered: enough for a chunk of one series.
_RAMP = 65_536
_POWERS = 10.0 ** np.arange(12)
#: Where in a segment its values are tried for their number of decimals.
_PROBES = np.linspace(0, 1, 16)
#: A segment with more exceptions than this share is left to pcodec whole.
_EXCEPTIONS = 1 / 8

_SEARCH = ChunkConfig()
#: For fewer numbers than this, pcodec's search for the best method costs more than it saves.
_WORTH_A_SEARCH = 4096
_STEPS = ChunkConfig(mode_spec=ModeSpec.classic(), delta_spec=DeltaSpec.try_consecutive(1))


class DamagedError(Exception):
    """Stored bytes are not as they were written."""


def guarded(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(4, "little") + body


def unguarded(data: bytes | None) -> bytes:
    if not isinstance(data, bytes) or len(data) <= 4:
        raise DamagedError
    if zlib.crc32(body := data[4:]).to_bytes(4, "little") != data[:4]:
        raise DamagedError
    return body


def encode(rows: Rows) -> bytes:
    changes = (rows.series[1:] != rows.series[:-1]) | (rows.types[1:] != rows.types[:-1])
    starts = np.append(0, np.flatnonzero(changes) + 1)
    segments = np.zeros(len(starts), _SEGMENT)
    segments["series"], segments["type"] = rows.series[starts], rows.types[starts]
    segments["count"] = counts = np.diff(starts, append=len(rows))
    whole, odd = rows.words, None
    if (segments["type"] == FLOAT).any():
        segments["decimals"], whole, odd = _as_decimals(rows, starts, counts)
    layout, times = _pack_times(rows.times, counts)
    texts = None if rows.texts is None else rows.texts[rows.types == TEXT].tolist()
    sections = [
        segments.tobytes(),
        times,
        _pack_whole(whole if odd is None else whole[~odd]),
        b"" if odd is None else zlib.compress(np.packbits(odd).tobytes()),
        b"" if odd is None else _compress(rows.words[odd].view(np.float64)),
        _compress(rows.status) if rows.status.any() else b"",
        zlib.compress(json.dumps(texts).encode()) if texts else b"",
    ]
    return guarded(_HEADER.pack(FORMAT, layout, *map(len, sections)) + b"".join(sections))


def decode(data: bytes | None, room: Room | None = None) -> Rows:
    body = unguarded(data)
    format, layout, *lengths = _HEADER.unpack_from(body)
    if format != FORMAT:
        raise DamagedError
    at = _HEADER.size
    table, times, whole, mask, exceptions, status, texts = [
        body[at : (at := at + length)] for length in lengths
    ]
    segments = np.frombuffer(table, _SEGMENT)
    counts = segments["count"].astype(np.int64)
    count, types = int(counts.sum()), spread(segments["type"], counts)
    room = np.empty((2, count), np.int64) if room is None else room
    if count != room.shape[1]:
        raise DamagedError
    _unpack_times(layout, times, counts, room[0])
    if whole:
        _unpack_words(segments, types, whole, mask, exceptions, room[1])
    else:
        room[1] = standalone.simple_decompress(exceptions).view(np.int64)
    column = None
    if texts:
        column = np.full(count, "", object)
        column[types == TEXT] = np.array(json.loads(zlib.decompress(texts)), object)
    codes = standalone.simple_decompress(status) if status else same(np.uint32(0), count)
    return Rows(spread(segments["series"], counts), room[0], types, room[1], codes, column)


def _as_decimals(
    rows: Rows, starts: NDArray[np.int64], counts: NDArray[np.int64]
) -> tuple[NDArray[Any], NDArray[np.int64], NDArray[np.bool_] | None]:
    """Each segment's decimals, each row as a whole number, and the rows for which that fails.

    Most measurements are short decimals. As whole numbers they take a tenth less room than pcodec
    needs for them as floats, and a quarter of the time. The idea is ALP's (Afroozeh, Kuffo and
    Boncz, 2023).
    """
    values, floats = rows.words.view(np.float64), rows.types[starts] == FLOAT
    with np.errstate(all="ignore"):
        probes = values[starts[:, None] + (_PROBES * (counts[:, None] - 1)).astype(int), None]
        fits = ((np.rint(probes * _POWERS) / _POWERS == probes) | np.isnan(probes)).all(axis=1)
        decimals = np.where(floats, fits.argmax(axis=1), 0)
        scale = spread(_POWERS[decimals], counts)
        whole = np.rint(values * scale).astype(np.int64)
        odd = (whole / scale).view(np.int64) != rows.words
    if not floats.all():
        whole = np.where(is_float := rows.types == FLOAT, whole, rows.words)
        odd &= is_float
    if not odd.any():
        return decimals, whole, None
    misses = np.add.reduceat(odd & ~np.isnan(values), starts, dtype=np.int64)
    return decimals, whole, odd | spread(misses > _EXCEPTIONS * counts, counts)


def _unpack_words(
    segments: NDArray[Any],
    types: NDArray[np.uint8],
    whole: bytes,
    mask: bytes,
    exceptions: bytes,
    words: NDArray[np.int64],
) -> None:
    numbers = standalone.simple_decompress(whole)
    if mask:
        bits = np.frombuffer(zlib.decompress(mask), np.uint8)
        odd = np.unpackbits(bits, count=len(types)).view(bool)
        numbers, regular = np.zeros(len(types), numbers.dtype), numbers
        numbers[~odd] = regular
    if floats := np.count_nonzero(segments["type"] == FLOAT):
        scale = spread(_POWERS[segments["decimals"]], segments["count"])
        np.divide(numbers, scale, out=words.view(np.float64))
    if floats < len(segments):
        np.copyto(words, numbers, where=types != FLOAT if floats else True)
    if mask:
        words[odd] = standalone.simple_decompress(exceptions).view(np.int64)


def _pack_whole(numbers: NDArray[np.int64]) -> bytes:
    if not len(numbers):
        return b""
    narrow = numbers.astype(np.int32)
    config = _SEARCH if len(numbers) >= _WORTH_A_SEARCH else _STEPS
    return _compress(narrow if (narrow == numbers).all() else numbers, config)


def _pack_times(times: NDArray[np.int64], counts: NDArray[np.int64]) -> tuple[int, bytes]:
    layout = _LISTED
    if len(counts) > 1 and (counts == counts[0]).all():
        table = times.reshape(len(counts), -1)
        if (table == table[0]).all():
            layout, times = _SHARED, table[0]
    steps = np.diff(times)
    if len(steps) and (steps == steps[0]).all():
        return layout | _EVEN, struct.pack("<qq", times[0], steps[0])
    return layout, _compress(times)


def _unpack_times(
    layout: int, data: bytes, counts: NDArray[np.int64], times: NDArray[np.int64]
) -> None:
    table = times.reshape(len(counts) if layout & _SHARED else 1, -1)
    if layout & _EVEN:
        first, step = struct.unpack("<qq", data)
        count = table.shape[1]
        np.add(_ramp(step)[:count] if count <= _RAMP else np.arange(count) * step, first, out=table)
    else:
        table[:] = standalone.simple_decompress(data)


@lru_cache(8)
def _ramp(step: int) -> NDArray[np.int64]:
    return np.arange(_RAMP) * step


def _compress(array: NDArray[Any], config: ChunkConfig = _SEARCH) -> bytes:
    return bytes(standalone.simple_compress(np.require(array, requirements=["C", "A"]), config))
