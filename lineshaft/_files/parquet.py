"""The rows of a Parquet file, as the text that spells each value exactly."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np

from lineshaft._errors import FileError
from lineshaft._files.cells import Cells, Rows

_BATCH_CELLS = 200_000


class Parquet:
    """The names count as line 0, so that a line is the number of a row."""

    form, separator = "Parquet", ""

    def __init__(self, stream: BinaryIO, name: str) -> None:
        try:
            import pyarrow.parquet
        except ImportError:
            raise FileError(
                f'{name}: reading Parquet needs pyarrow. Run: pip install "lineshaft[parquet]"'
            ) from None
        self.name, self.done = name, 0.0
        with self._guarded():
            self._file = pyarrow.parquet.ParquetFile(stream, buffer_size=1 << 16, pre_buffer=False)
            fields = list(self._file.schema_arrow)
        types = pyarrow.types
        self._names = [field.name for field in fields]
        kinds = [getattr(field.type, "value_type", field.type) for field in fields]
        #: The columns whose type the file states.
        self.integers = {i for i, kind in enumerate(kinds) if types.is_integer(kind)}
        self.texts = {i for i, kind in enumerate(kinds) if "string" in str(kind)}

    def rows(self) -> Iterator[Rows]:
        yield Rows.of([(0, self._names)], self.name)
        width, line = len(self._names), 1
        with self._guarded():
            for batch in self._file.iter_batches(max(_BATCH_CELLS // width, 1), use_threads=False):
                count = len(batch)
                data, lengths = zip(*map(_spelt, batch.columns), strict=True)
                sizes = np.concatenate(lengths)
                cells = Cells.within(b"".join(data), np.cumsum(sizes) - sizes, sizes)
                by_row = np.arange(width * count).reshape(width, count).T.ravel()
                rows = np.arange(count)
                self.done = (line + count - 1) / self._file.metadata.num_rows
                yield Rows(
                    cells[by_row], rows * width, np.full(count, width), line + rows, self.name
                )
                line += count

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        import pyarrow

        try:
            yield
        except (pyarrow.ArrowException, OSError, UnicodeError) as error:
            cause = str(error).partition("\n")[0][:200]
            raise FileError(f"{self.name}: is damaged, or no Parquet file: {cause}") from None


def _spelt(column: Any) -> tuple[bytes, Any]:
    """The texts of a column one after the other, and their lengths."""
    import pyarrow as pa
    import pyarrow.compute

    if pa.types.is_nested(column.type) or "binary" in str(column.type):
        return b"", np.zeros(len(column), np.int64)
    if pa.types.is_timestamp(column.type) and column.type.tz:
        wall = column.cast(pa.timestamp(column.type.unit)).cast(pa.string())
        column = pa.compute.binary_join_element_wise(wall, "Z", "")
    if pa.types.is_duration(column.type):  # in seconds, whichever unit the writer chose
        per_second = 1000.0 ** ("s", "ms", "us", "ns").index(column.type.unit)
        column = pa.compute.divide(column.cast(pa.int64()).cast(pa.float64(), False), per_second)
    texts = column.cast(pa.large_string()).fill_null("")
    _, offsets, data = texts.buffers()
    edges = np.frombuffer(offsets, np.int64)[texts.offset :][: len(texts) + 1]
    return bytes(memoryview(data or b"")[edges[0] : edges[-1]]), np.diff(edges)
