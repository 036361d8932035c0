"""From what users hand to `publish` to the arrays that travel."""

import time
import warnings
from collections.abc import Mapping, Sequence
from functools import lru_cache
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lineshaft import _paths, _status, _times
from lineshaft import v1 as pb
from lineshaft._errors import InvalidError, shorten
from lineshaft._samples import (
    BOOLEAN,
    DTYPES,
    FLOAT,
    INTEGER,
    TEXT,
    Block,
    PathLines,
    blank,
    checked,
    table_rows,
)

_TYPES = {"f": FLOAT, "i": INTEGER, "u": INTEGER, "b": BOOLEAN}
_PLAIN = {np.dtype(code): _TYPES[np.dtype(code).kind] for code in ("f8", "f4", "i8", "i4", "?")}


def blocks(times: Any, columns: Mapping[str, Any], quality: Any = None) -> list[Block]:
    """A table with shared times, as one block for each type."""
    moments, given = _moments(times), _codes(quality)
    if given.shape not in ((), moments.shape):
        raise InvalidError(f"there are {len(moments)} times, but {given.size} qualities.")
    _warn_of_slips(moments)
    if plain := _plain(columns, len(moments)):
        return [_table(*plain, moments, given)]
    groups: dict[pb.ValueType, list[tuple[str, NDArray[Any], NDArray[np.bool_] | None]]] = {}
    for name, column in columns.items():
        path = _paths.path(name)
        type_, values, missing = _values(path, column)
        if values.shape != moments.shape:
            raise InvalidError(f"{path}: there are {len(moments)} times, but {values.size} values.")
        groups.setdefault(type_, []).append((path, values, missing))
    result = []
    for type_, group in groups.items():
        paths, arrays, gaps = zip(*group, strict=True)
        status = np.broadcast_to(given, (len(group), len(moments))).copy()
        for row, missing in enumerate(gaps):
            if missing is not None:
                status[row, missing & (status[row] < _status.BAD)] = _status.BAD
        result.append(_table(type_, paths, np.concatenate(arrays), moments, status))
    return result


def _plain(
    columns: Mapping[str, Any], count: int
) -> tuple[pb.ValueType, Sequence[str], NDArray[Any]] | None:
    """The usual table, whose columns are arrays of one type, with no Python step for each."""
    arrays = list(columns.values()) if type(columns) is dict else []
    if set(map(type, arrays)) != {np.ndarray}:
        return None
    type_ = _PLAIN.get(dtype := arrays[0].dtype)
    if type_ is None or set(map(type, columns)) != {str}:
        return None
    try:
        values = np.concatenate(arrays, dtype=dtype, casting="no")
    except (TypeError, ValueError):
        return None
    if values.ndim != 1 or set(map(len, arrays)) != {count}:
        return None
    return type_, _checked_paths(tuple(columns)), values.astype(DTYPES[type_], copy=False)


@lru_cache(16)  # a publisher sends the same few tables again and again
def _checked_paths(names: tuple[str, ...]) -> PathLines:
    return PathLines("\n".join(map(_paths.path, names)))


def _table(
    type_: pb.ValueType,
    paths: Sequence[str],
    values: NDArray[Any],
    moments: NDArray[np.int64],
    status: NDArray[np.uint32],
) -> Block:
    codes = np.empty((len(paths), len(moments)), np.uint32)
    codes[:] = status
    return checked(Block(type_, paths, *table_rows(len(paths), moments), values, codes.ravel()))


def type_of(value: Any, path: str) -> pb.ValueType:
    """The type of one value."""
    if isinstance(value, bool | np.bool_):
        return BOOLEAN
    if isinstance(value, str):
        try:
            value.encode()
        except UnicodeEncodeError:
            raise InvalidError(f"{path}: {shorten(value)} is not valid Unicode.") from None
        return TEXT
    if isinstance(value, Integral):
        if not -(2**63) <= int(value) < 2**63:
            raise InvalidError(f"{path}: {shorten(value)} does not fit in a signed 64-bit integer.")
        return INTEGER
    if isinstance(value, Real):
        return FLOAT
    raise InvalidError(f"{path}: {shorten(value)} is no float, integer, boolean or text.")


def _moments(times: Any) -> NDArray[np.int64]:
    if getattr(getattr(times, "dtype", None), "tz", None) is not None:  # pandas, with a zone
        times = np.asarray(times, "datetime64[ns]")
    array = np.atleast_1d(np.asarray(times if hasattr(times, "dtype") else _objects(times)))
    if array.ndim != 1:
        raise InvalidError(f"times need one dimension, and have the shape {array.shape}.")
    if array.dtype.kind == "M":
        seconds = array.astype("datetime64[s]").astype(np.int64)
        if ((seconds < _times.EARLIEST // 10**9) | (seconds > _times.LATEST // 10**9)).any():
            raise InvalidError("a time is NaT, or not between the years 1701 and 2254.")
        return array.astype("datetime64[ns]").view(np.int64)
    if array.dtype.kind == "i":
        return array.astype(np.int64, copy=False)
    if array.dtype.kind == "f" and (np.abs(array) < _times.LATEST / 1e9).all():
        return np.round(array.astype(np.float64) * 1e6).astype(np.int64) * 1000
    return np.array([_times.instant(moment, None) for moment in array.tolist()], np.int64)


def _warn_of_slips(moments: NDArray[np.int64]) -> None:
    if not len(moments):
        return
    newest, now = int(moments.max()), time.time_ns()
    if newest > now + _times.FAR_AHEAD:
        message = "a sample is dated in the future. Check the clock; datetime64 is taken as UTC."
    elif any(0.9 < newest * unit / now < 1.01 for unit in (10**3, 10**6, 10**9)):
        message = "these samples are dated 1970. An integer time is nanoseconds: time.time_ns()."
    else:
        return
    warnings.warn(message, stacklevel=2)


def _objects(items: Any) -> NDArray[Any]:
    """An array that changes no item, where numpy alone would make text or floats of a mixture."""
    items = list(items) if isinstance(items, list | tuple | range) else [items]
    kinds = set(map(type, items))
    if len(kinds) == 1 and not kinds & {str, list, tuple}:
        array = np.array(items)
        if array.dtype.kind in "ib" or not kinds & {int}:
            return array
    return np.fromiter(items, object, len(items))


def _values(path: str, column: Any) -> tuple[pb.ValueType, NDArray[Any], NDArray[np.bool_] | None]:
    if type(column) is np.ndarray and column.ndim and column.dtype == np.float64:
        return FLOAT, column, None
    missing = None
    if isinstance(column, np.ma.MaskedArray):
        missing, column = np.ma.getmaskarray(column), column.data
    elif hasattr(column, "isna") and not isinstance(column.dtype, np.dtype):  # pandas' own types
        column = column.to_numpy(object, na_value=None)
    array = np.atleast_1d(np.asarray(column)) if hasattr(column, "dtype") else _objects(column)
    too_large = array.dtype == np.uint64 and array.size and array.max() >= 2**63
    if (kind := array.dtype.kind) in _TYPES and not too_large:
        return _TYPES[kind], array.astype(DTYPES[_TYPES[kind]], copy=False), missing
    if kind not in "OUTu":
        raise InvalidError(f"{path}: {array.dtype} is no float, integer, boolean or text.")
    items = array.ravel().tolist()
    absent = np.array([item is None or item != item for item in items], bool)
    absent = absent if missing is None else absent | missing
    present = [item for item, gone in zip(items, absent, strict=True) if not gone]
    types = {type_of(item, path) for item in present} or {FLOAT}
    if types == {FLOAT, INTEGER}:
        for item in present:
            if isinstance(item, Integral) and int(float(item)) != int(item):
                raise InvalidError(f"{path}: {item} stands among floats, and no float equals it.")
        types = {FLOAT}
    if len(types) > 1:
        raise InvalidError(f"{path}: the values mix numbers, booleans or text. Send one type.")
    values = blank(type_ := types.pop(), len(items))
    values[~absent] = np.array(present, DTYPES[type_])
    return type_, values.reshape(array.shape), absent


def _codes(quality: Any) -> NDArray[np.uint32]:
    array = np.asarray(_status.GOOD if quality is None else quality)
    if array.dtype.kind in "iu" and ((array >= 0) & (array < 2**32)).all():
        return array.astype(np.uint32)
    codes = np.zeros(array.shape, np.uint32)
    known = np.zeros(array.shape, bool)
    for word, code in _status.BY_QUALITY.items():
        codes[rows := array.astype(str) == word] = code
        known |= rows
    if not known.all():
        raise InvalidError('a quality is "good", "uncertain", "bad" or an OPC UA status code.')
    return codes
