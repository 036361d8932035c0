"""The history of signals, as arrays."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from lineshaft import _status
from lineshaft._errors import InvalidError, LineshaftError
from lineshaft._samples import BOOLEAN, FLOAT, INTEGER, TEXT, Block, convert

#: A path, or for `time_in_state` a path and a state.
Key = str | tuple[str, Any]


class Piece(NamedTuple):
    """One of the historian's answers."""

    block: Block
    state_json: str
    labels: Sequence[str]
    sloped: bool


@dataclass(frozen=True, eq=False)
class Series:
    """Samples in order of time. Ranges that overlap come one after the other.

    A bad sample has no value: floats show NaN, text shows None, and integers or booleans with a
    bad sample among them come as a masked array.
    """

    #: Its key in Histories: the path, or for `time_in_state` the path and the state.
    key: Key
    #: datetime64[ns], in UTC.
    times: NDArray[np.datetime64]
    values: NDArray[Any]
    #: OPC UA status codes.
    status: NDArray[np.uint32]
    #: For shifts and ranges, the name of each row's.
    labels: NDArray[Any] | None = None
    #: With `fill`: an estimate is meant to lie within this of the truth 95% of the time. It is NaN
    #: for a sample that was measured.
    error: NDArray[np.float64] | None = None

    def __len__(self) -> int:
        return len(self.times)

    @property
    def path(self) -> str:
        return self.key if isinstance(self.key, str) else self.key[0]

    @cached_property
    def quality(self) -> NDArray[Any]:
        """For each sample one of "good", "uncertain" and "bad"."""
        return np.array(_status.QUALITIES, object).take(self.status >> 30)

    def to_pandas(self) -> Any:
        """A DataFrame by time: `value`, `quality`, and perhaps `error` and `label`."""
        pd = _pandas()
        codes = np.minimum(self.status >> 30, 2).astype(np.int8)
        quality = pd.Categorical.from_codes(codes, _status.QUALITIES[:3], validate=False)
        columns = {"value": _nullable(self.values, always=False), "quality": quality}
        if self.error is not None:
            columns["error"] = self.error
        if self.labels is not None:
            columns["label"] = self.labels
        return pd.DataFrame(columns, pd.DatetimeIndex(self.times, tz="UTC", name="time"))

    @classmethod
    def _unpack(cls, pieces: Sequence[Piece]) -> Self:
        blocks = [piece.block for piece in pieces]
        if len({block.type for block in blocks}) > 1:
            # A device may have changed the signal's type, and a bad sample fits any type.
            types = {block.type for block in blocks if (block.status < _status.BAD).any()}
            with suppress(InvalidError):
                common = FLOAT if FLOAT in types else next(iter(types), blocks[-1].type)
                blocks = [convert(block, common) for block in blocks]
        status = np.concatenate([block.status for block in blocks])
        bad = status >= _status.BAD
        type_ = blocks[0].type
        values: NDArray[Any]
        if any(block.type != type_ for block in blocks):
            values = np.array([s.value for block in blocks for s in block.samples()], object)
        else:
            values = np.concatenate([block.values for block in blocks])
            if type_ == BOOLEAN:
                values = values.astype(bool)
            if bad.any():
                if type_ in (INTEGER, BOOLEAN):
                    values = np.ma.masked_array(values, bad)
                else:
                    values[bad] = None if type_ == TEXT else np.nan
        times = np.concatenate([block.times for block in blocks]).view("datetime64[ns]")
        labels = None
        if any(piece.labels for piece in pieces):
            named = [piece.labels or [""] * len(piece.block) for piece in pieces]
            labels = np.concatenate([np.array(each, object) for each in named])
        path, state = blocks[0].paths[0], pieces[0].state_json
        return cls((path, json.loads(state)) if state else path, times, values, status, labels)


class Histories(Mapping[Key, Series]):
    """A Series for each path. For `time_in_state`, one for each (path, state)."""

    def __init__(self, series: Iterable[Series]) -> None:
        self._series = {each.key: each for each in series}

    def __getitem__(self, key: Key) -> Series:
        return self._series[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._series)

    def __len__(self) -> int:
        return len(self._series)

    def __repr__(self) -> str:
        return f"<Histories: {len(self):,} series, {sum(map(len, self.values())):,} rows>"

    def to_pandas(self, *, wide: bool = False) -> Any:
        """A DataFrame indexed by time, with the columns `path`, `value` and `quality`.

        `state` and `label` follow where the query has them. With `wide` each series is a column,
        in which a bad sample and no sample are both missing, and a label joins the index.
        """
        pd = _pandas()
        if not (filled := [each for each in self.values() if len(each)]):
            columns = self._titles() if wide else ["path", "value", "quality"]
            return pd.DataFrame(columns=columns, index=pd.DatetimeIndex([], tz="UTC", name="time"))
        return self._wide(filled) if wide else _long(filled)

    def _titles(self) -> list[Key]:
        titles: list[Key] = []
        for key, series in self.items():
            titles += [key] if series.error is None else [key, f"{key} error"]
        return titles

    def _wide(self, filled: Sequence[Series]) -> Any:
        pd, columns = _pandas(), dict[Key, Any]()
        for series in filled:
            index = pd.DatetimeIndex(series.times, tz="UTC", name="time")
            if series.labels is not None:
                index = pd.MultiIndex.from_arrays([index, series.labels], names=["time", "label"])
            # Without a type that can be missing, the join would round integers to floats.
            column = pd.Series(_nullable(series.values, always=True), index)
            columns[series.key] = column[~index.duplicated()]
            if series.error is not None:
                columns[f"{series.key} error"] = pd.Series(series.error, index)
        frame = pd.concat(columns.values(), axis=1, sort=True).set_axis(list(columns), axis=1)
        if isinstance(filled[0].key, str):
            return frame.reindex(columns=self._titles())
        return frame.set_axis(pd.MultiIndex.from_tuples(columns, names=["path", "state"]), axis=1)

    @classmethod
    def _unpack(cls, pieces: Iterable[Piece]) -> Self:
        groups: dict[tuple[str, str], list[Piece]] = {}
        for piece in pieces:
            groups.setdefault((piece.block.paths[0], piece.state_json), []).append(piece)
        return cls(map(Series._unpack, groups.values()))


def _long(filled: Sequence[Series]) -> Any:
    # pandas would make floats of integers and booleans that stand beside floats.
    mixed = len({series.values.dtype for series in filled}) > 1
    pd, frames = _pandas(), []
    for series in filled:
        frame = series.to_pandas()
        if not isinstance(series.key, str):
            frame.insert(2, "state", np.full(len(series), series.key[1], object))
        frames.append(frame.astype({"value": object}) if mixed else frame)
    whole, paths = pd.concat(frames), pd.Categorical([series.path for series in filled])
    whole.insert(0, "path", paths.repeat(list(map(len, filled))))
    return whole


def _nullable(values: NDArray[Any], always: bool) -> Any:
    if values.dtype.kind not in "ib" or not (always or np.ma.isMaskedArray(values)):
        return values
    arrays = _pandas().arrays
    nullable = arrays.BooleanArray if values.dtype == bool else arrays.IntegerArray
    return nullable(np.ma.getdata(values), np.ma.getmaskarray(values))


def _pandas() -> Any:
    try:
        import pandas as pd
    except ImportError:
        raise LineshaftError('to_pandas needs pandas: pip install "lineshaft[pandas]"') from None
    return pd
