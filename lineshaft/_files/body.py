"""The rows under a header, parted into data and the notes, totals and headers among them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lineshaft._errors import FileError, shorten
from lineshaft._files import header, numbers, stamps, words
from lineshaft._files.cells import Cells, Ints, Mask, Rows
from lineshaft._files.layout import Layout
from lineshaft._files.moments import WRONG
from lineshaft._files.options import Options
from lineshaft._files.sources import Source

#: The cells that are worked on at once.
_CELLS = 400_000
#: More rows without a time at the end are no closing rows, but data that has lost its times.
_CLOSING_ROWS = 100
_WAY_OUT = "Correct the file, or leave such rows out with --skip-bad-rows."


@dataclass(frozen=True, slots=True)
class Data:
    rows: Rows
    #: Of each row, counted over the whole file.
    numbers: Ints
    #: For each stamp.
    times: list[stamps.Times]
    #: (values, rows), and which of them make a sample.
    cells: Cells
    present: Mask


class Body:
    """One reading, from start to end."""

    def __init__(self, sources: Sequence[Source], layout: Layout, options: Options) -> None:
        self._sources, self._layout, self._lenient = sources, layout, options.skip_bad_rows
        self._readers = [stamps.Reader(stamp) for stamp in layout.stamps]
        self._titles = {_trimmed(cells) for cells in layout.header.titles}
        self._stamp_of = np.array([value.stamp for value in layout.values])
        #: The rows that were no data, and the first few of them.
        self.skipped, self.examples = 0, list[str]()
        self.count, self.done = 0, 0.0
        #: The fewest cells that a row of data has had.
        self._shortest = len(layout.header.columns)
        #: Why the rows since the last data cannot be followed by more, and how many they are.
        self._objection, self._doubtful = "", 0

    def __iter__(self) -> Iterator[Data]:
        head = self._layout.header
        step = max(_CELLS // len(head.columns), 1)
        for index, source in enumerate(self._sources):
            for rows in source.rows():
                self.done = (index + source.done) / len(self._sources)
                rows = rows[(rows.lines >= head.first_line) & rows.filled()]
                for start in range(0, len(rows), step):
                    if len((data := self._data(rows[start : start + step])).rows):
                        yield data

    def _data(self, rows: Rows) -> Data:
        layout = self._layout
        times = [reader.read(rows) for reader in self._readers]
        cells = self._values(rows)
        if times:
            timed = np.array([each.timed for each in times])
            if self._lenient:
                timed &= np.array([each.local.max(axis=0) > WRONG for each in times])
        else:
            timed = (
                numbers.read(cells[np.ones(cells.starts.shape, bool)]).traits.reshape(-1, len(rows))
                != 0
            )
            timed = timed.any(axis=0, keepdims=True) & ~_labelled(rows, layout)
        usable = timed[self._stamp_of]
        overlong = rows.filled(len(layout.header.columns))
        wrong = (cells.filled & ~usable).any(axis=0) | overlong
        for column in layout.keys[-1:]:
            wrong |= cells.filled.any(axis=0) & ~rows.column(column.index).filled
        has_time = np.asarray(timed.any(axis=0))
        keep = has_time & ~wrong
        ended = rows.lines != rows.open_line
        self._shortest = int(rows.counts[keep & ended].min(initial=self._shortest))
        cut = keep & ~ended & (rows.counts < self._shortest) & (self.count + keep.sum() > 1)
        if cut.any() and not self._lenient:
            raise FileError(
                f"{rows.place(-1)}: seems cut off, since it has no line end and fewer cells than "
                f"the rows above. {_WAY_OUT}"
            )
        keep &= ~cut
        self._judge(rows, keep, has_time, overlong)
        present = cells.filled
        for index, value in enumerate(layout.values):
            if value.quality:
                present[index] |= rows.column(value.quality.index).filled & usable[index]
        numbered = self.count + np.arange(keep.sum())
        self.count += len(numbered)
        if keep.all():
            return Data(rows, numbered, times, cells, present)
        kept = [each[keep] for each in times]
        return Data(rows[keep], numbered, kept, cells[:, keep], present[:, keep])

    def _values(self, rows: Rows) -> Cells:
        values = self._layout.values
        cells = rows.column(np.array([[value.columns[0].index] for value in values]))
        for index, value in enumerate(values):
            for column in value.columns[1:]:
                other = rows.column(column.index)
                texts, codes = cells[index].distinct()
                free = np.array([text.lower() in ("", "null", "\\n") for text in texts])[codes]
                free &= other.filled
                cells.starts[index, free] = other.starts[free]
                cells.lengths[index, free] = other.lengths[free]
        return cells

    def _judge(self, rows: Rows, keep: Mask, timed: Mask, overlong: Mask) -> None:
        """A row that may hold values is left out only if no data follows it."""
        last = -1
        for row in [*np.flatnonzero(~keep).tolist(), len(rows)]:
            if self._objection and row > last + 1:
                raise FileError(self._objection)
            if (last := row) == len(rows):
                return
            cells = rows.texts(row)
            if _trimmed(cells) in self._titles or header.is_comment(cells):
                continue
            self.skipped += 1
            if len(self.examples) < 3:
                shown = " ".join(filter(None, cells))
                self.examples.append(f"{rows.place(row)}: {shorten(shown)}")
            objection, final = self._fault(rows, row, cells, timed[row], overlong[row])
            self._doubtful += bool(objection)
            if final or self._doubtful > _CLOSING_ROWS:
                raise FileError(self._objection or objection)
            self._objection = self._objection or objection

    def _fault(
        self, rows: Rows, row: int, cells: list[str], timed: bool, overlong: bool
    ) -> tuple[str, bool]:
        """What is wrong with leaving a row out, and whether it is so even at the end."""
        layout, place = self._layout, rows.place(row)
        width, filled = len(layout.header.columns), [cell for cell in cells if cell]
        valued = any(re.match(r"[-+]?[.,]?\d", cell) for cell in filled[1:])
        if not timed and not valued and len(filled) > 1 and any(map(words.names_a_time, filled)):
            way = "Split the file, or name the line of the header that counts with --header."
            return f"{place}: starts another table, with other columns. {way}", False
        if self._lenient or (not timed and _is_marker(filled)):
            return "", False
        if timed and overlong:
            count = len(_trimmed(cells))
            way = "Check --separator and --header."
            return f"{place}: has {count} cells, and the header {width}. {way} {_WAY_OUT}", True
        for value in layout.values if layout.stamps else ():
            stamp = layout.stamps[value.stamp]
            text = stamp.text(rows, row)
            title = '", "'.join(layout.header.columns[i].title for i in stamp.parts.values())
            holds = any("".join(cells[c.index : c.index + 1]) for c in value.columns)
            if holds and not stamps.Reader(stamp).read(rows[row : row + 1]).timed[0]:
                what = f"{shorten(text)} is no time" if text else "there is no time"
                final = bool(timed) or text[:1].isdigit()
                return f'{place}: in "{title}" {what}, and the row has values. {_WAY_OUT}', final
        if timed:
            return f'{place}: "{layout.keys[-1].title}" names no signal. {_WAY_OUT}', True
        return "", False


def _trimmed(cells: Sequence[str]) -> tuple[str, ...]:
    end = max((index + 1 for index, cell in enumerate(cells) if cell), default=0)
    return tuple(cells[:end])


def _is_marker(filled: list[str]) -> bool:
    """A line of dashes, a total, or a logger's own entry such as `$COUNT$`."""
    label = "".join(words.tokens(filled[0])[:1]) if filled else ""
    return (
        label in words.TOTALS
        or is_marker_name("".join(filled[:1]))
        or not words.key("".join(filled))
    )


def is_marker_name(name: str) -> bool:
    return len(name) > 2 and name[0] == name[-1] == "$"


def _labelled(rows: Rows, layout: Layout) -> Mask:
    """Without times, only its label tells a total from data."""
    texts, codes = rows.column(0).distinct()
    first = layout.header.columns[0].name
    odd = [
        text == first != "" or words.key(text) in words.TOTALS or text[:2] == "# " for text in texts
    ]
    return np.array(odd, bool)[codes]
