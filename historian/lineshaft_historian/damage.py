"""Finding damaged chunks, and telling of them."""

from collections.abc import Collection, Mapping

import sqlalchemy as sa

from lineshaft import _times
from lineshaft_historian import chunks, codec, schema
from lineshaft_historian.chunks import Chunk
from lineshaft_historian.head import Batch
from lineshaft_historian.rows import Rows

#: One query tells of no more damaged chunks than this.
MAX_WARNINGS = 20
_HEAD = schema.head.select().where(schema.head.c.number.in_(sa.bindparam("ids", expanding=True)))


def head_rows(connection: sa.Connection, number: int, lost: list[int]) -> Rows:
    """One batch of the stored head. A damaged one gives no rows, and is added to `lost`."""
    try:
        data = chunks.fetch(connection, [number], _HEAD).get(number)
        return Rows.join(Batch.from_bytes(data).rows)
    except codec.DamagedError:
        lost.append(number)
        return Rows.join([])


def paths(series: Collection[int], ids: Mapping[str, int]) -> list[str]:
    # A copy, since this runs on other threads than the one that adds series.
    return sorted(path for path, id in dict(ids).items() if id in series)


def describe(chunk: Chunk, ids: Mapping[str, int]) -> dict[str, object]:
    span = {"first": _times.iso(chunk.first), "last": _times.iso(chunk.last)}
    return {"paths": paths(set(chunk.series), ids), **span, "samples": chunk.samples}


def warning(series: int, chunk: Chunk, ids: Mapping[str, int]) -> str:
    return (
        f"{''.join(paths([series], ids))}: the samples from {_times.iso(chunk.first)} to "
        f"{_times.iso(chunk.last)} are damaged on disk, and read as bad. "
        'See "lineshaft verify".'
    )
