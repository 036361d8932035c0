"""The history of one signal, as arrays."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lineshaft import _status
from lineshaft._errors import InvalidError, LineshaftError
from lineshaft._samples import BOOLEAN, FLOAT, INTEGER, TEXT, Block, convert


@dataclass(frozen=True, eq=False)
class Series:
    """Samples in order of time.

    A bad sample has no value: floats show NaN, text shows None, and integers or booleans with a
    bad sample among them come as a masked array.
    """

    path: str
    #: datetime64[ns], in UTC.
    times: NDArray[np.datetime64]
    values: NDArray[Any]
    #: OPC UA status codes.
    status: NDArray[np.uint32]

    def __len__(self) -> int:
        return len(self.times)

    @cached_property
    def quality(self) -> NDArray[Any]:
        """For each sample one of "good", "uncertain" and "bad"."""
        return np.array(_status.QUALITIES, object).take(self.status >> 30)

    def to_pandas(self) -> Any:
        """A DataFrame with the columns `value` and `quality`, indexed by time."""
        try:
            import pandas as pd
        except ImportError:
            raise LineshaftError("to_pandas needs pandas: pip install pandas") from None
        values: Any = self.values
        if isinstance(values, np.ma.MaskedArray):
            nullable = pd.arrays.BooleanArray if values.dtype == bool else pd.arrays.IntegerArray
            values = nullable(values.data, np.ma.getmaskarray(values))
        index = pd.DatetimeIndex(self.times, tz="UTC", name="time")
        return pd.DataFrame({"value": values, "quality": self.quality}, index=index)

    @classmethod
    def _unpack(cls, blocks: Sequence[Block]) -> Self:
        # A device may have changed the signal's type, and a bad sample fits any type.
        types = {block.type for block in blocks if (block.status < _status.BAD).any()}
        with suppress(InvalidError):
            common = FLOAT if FLOAT in types else next(iter(types), blocks[-1].type)
            blocks = [convert(block, common) for block in blocks]
        status = np.concatenate([block.status for block in blocks])
        bad = status >= _status.BAD
        type_ = blocks[0].type
        values: NDArray[Any]
        if type_ == TEXT or any(block.type != type_ for block in blocks):
            values = np.array([s.value for block in blocks for s in block.samples()], object)
        else:
            values = np.concatenate([block.values for block in blocks])
            if type_ == FLOAT:
                values[bad] = np.nan
            elif type_ == BOOLEAN:
                values = values.astype(bool)
            if type_ in (INTEGER, BOOLEAN) and bad.any():
                values = np.ma.masked_array(values, bad)
        times = np.concatenate([block.times for block in blocks]).view("datetime64[ns]")
        return cls(blocks[0].paths[0], times, values, status)
