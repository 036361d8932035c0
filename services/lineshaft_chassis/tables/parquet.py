"""Parquet. A column has one type, so the rows wait on disk until all types are known."""

from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from lineshaft_chassis.tables.columns import BAD, Column, Table
from lineshaft_chassis.tables.spool import Spool

#: For each of Python's types: Arrow's, numpy's, and the ending of its column among other types.
_TYPES: dict[type, tuple[Any, Any, str]] = {
    float: (pa.float64(), np.float64, ""),
    int: (pa.int64(), np.int64, "_integer"),
    bool: (pa.bool_(), np.bool_, "_boolean"),
    str: (pa.string(), object, "_text"),
}
_KINDS = {"f": float, "i": int, "b": bool}
_GROUP_BYTES = 32 << 20


def write(table: Table, out: BinaryIO) -> int:
    seen: list[set[type]] = [set() for _ in table.names[1:]]
    with Spool[Sequence[Column]]() as spool:
        places, count = [], 0
        for batch in table.batches:
            places.append(spool.put(batch))
            count += len(batch[0])
            for types, column in zip(seen, batch[1:], strict=True):
                types |= _types(column.present)
        time = pa.timestamp("ns", str(table.zone))
        fields, sources = [("time", time)], []
        for index, (name, types) in enumerate(zip(table.names[1:], seen, strict=True), 1):
            is_value = name in ("value", "error") or index >= (
                table.signals_from or len(table.names)
            )
            types = types or {float if is_value else str}
            for kind in _TYPES:
                if kind in types or (kind is float and len(types) > 1):
                    fields.append((name + _TYPES[kind][2] * (len(types) > 1), _TYPES[kind][0]))
                    sources.append((index, kind))
        schema = pa.schema(fields)
        # Times seldom repeat, and their steps take little room.
        packing = {"use_dictionary": schema.names[1:], "compression": "zstd"}
        encoding = {"time": "DELTA_BINARY_PACKED"}
        with pq.ParquetWriter(out, schema, column_encoding=encoding, **packing) as writer:
            group, size = [], 0
            for place in places:
                batch = spool.get(place)
                arrays = [pa.array(batch[0].values.view(np.int64), time)]
                arrays += [_array(batch[index], kind) for index, kind in sources]
                group.append(pa.record_batch(arrays, schema=schema))
                size += group[-1].nbytes
                if size >= _GROUP_BYTES or place == places[-1]:
                    writer.write_table(pa.Table.from_batches(group))
                    group, size = [], 0
    return count


def _types(values: NDArray[Any]) -> set[type]:
    if values.dtype == object:
        return set(map(type, values))
    return {_KINDS[values.dtype.kind]} if len(values) else set()


def _array(column: Column, kind: type) -> Any:
    """The cells of one type. Floats also take the integers that they hold exactly."""
    arrow, dtype, _ = _TYPES[kind]
    values = np.zeros(len(column), dtype)
    missing = np.ones(len(column), bool)
    present = np.flatnonzero(missing if column.gaps is None else column.gaps == 0)
    types = _types(cells := column.values[present])
    for found in types & {kind, int if kind is float else kind}:
        rows = present if len(types) == 1 else present[[type(cell) is found for cell in cells]]
        if found is not kind:
            whole = column.values[rows].astype(np.int64)
            rows = rows[(whole >= -(2**53)) & (whole <= 2**53)]
        values[rows], missing[rows] = column.values[rows], False
    if kind is float and column.gaps is not None:
        values[column.gaps == BAD], missing[column.gaps == BAD] = np.nan, False
    return pa.array(values, arrow, mask=missing)
