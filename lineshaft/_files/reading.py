"""The samples of a file: text with separators, a workbook or Parquet, wide or long.

It is read twice. The first time settles all that only the whole file can show, and finds every
fault. The second gives the samples, a piece at a time.
"""

import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lineshaft import _paths, _status
from lineshaft._errors import FileError, suggest
from lineshaft._files import clocks, signals, sources, words
from lineshaft._files.body import Body, Data, is_marker_name
from lineshaft._files.cells import Ints, groups
from lineshaft._files.layout import Layout
from lineshaft._files.numbers import Trait
from lineshaft._files.options import Options
from lineshaft._files.parquet import Parquet
from lineshaft._files.quality import Qualities
from lineshaft._files.signals import Signal, Tally
from lineshaft._files.timeline import Course, Entries, Timeline
from lineshaft._samples import MAX_TEXT, TEXT, Block, blank

MAX_SIGNALS = 500_000

#: Takes the share of the file that is done.
Progress = Callable[[float], None]


@dataclass(frozen=True, slots=True)
class Piece:
    #: A block's `series` point into the file's signals, and `rows` has the row of each sample.
    blocks: list[Block]
    rows: list[Ints]
    #: Of each row, by its first time column.
    times: Ints


@contextmanager
def opened(file: Path, options: Options, progress: Progress | None = None) -> Iterator["Reading"]:
    with ExitStack() as stack:
        yield Reading(file, options, stack, progress or (lambda _: None))


class Reading:
    def __init__(self, file: Path, options: Options, stack: ExitStack, progress: Progress) -> None:
        header, self.sources = sources.table(file, options, stack)
        #: By a title.
        self.stated_zone = clocks.stated_zone(header)
        stated = None if options.zone_is_given else self.stated_zone
        self.options = options = replace(options, zone=stated or options.zone)
        self.layout = layout = Layout(header, options)
        self.timeline, self.qualities = Timeline(layout.stamps, options), Qualities(options.good)
        self._keys: dict[tuple[str, ...], int] = {} if layout.keys else {(): 0}
        self.body, tally = Body(self.sources, layout, options), Tally()
        for data in self.body:
            self._survey(data, tally)
            progress(self.body.done)
        self.qualities.settle()
        self.signals, self._numbers = self._signals(tally)
        #: None where the rows have no usable times, and need none.
        self.course: Course | None = None
        try:
            self.course = self.timeline.settle() if layout.stamps else None
        except clocks.NoTimeError as error:
            if not options.relative:
                raise
            layout.timeless = error

    def pieces(self, progress: Progress | None = None) -> Iterator[Piece]:
        """In the types that the signals have by now."""
        layout, names = self.layout, [signal.name for signal in self.signals]
        types = np.array([signal.type for signal in self.signals])
        commas = np.array([signal.decimal == "," for signal in self.signals])
        literal = np.array([layout.native or s.counts[Trait.GOOD] > 0 for s in self.signals])
        stamp_of = np.array([value.stamp for value in layout.values])
        for data in (body := Body(self.sources, layout, self.options)):
            keys = self._keys_of(data)
            times = np.zeros((max(len(layout.stamps), 1), len(keys)), np.int64)
            for index, entries in enumerate(self._entries(data, keys)):
                if self.course and len(entries.rows):
                    times[index, data.times[index].timed] = self.course.universal(entries)
            grades = np.zeros(data.present.shape, np.uint32)
            for index, value in enumerate(layout.values):
                if value.quality:
                    grades[index] = self.qualities.read(data.rows.column(value.quality.index))
            numbers = self._numbers[self._series(keys)]
            wanted = data.cells.filled | (grades >= _status.BAD)
            wanted |= layout.native & (types[numbers] == TEXT)
            wanted &= data.present & (numbers >= 0)
            piece = Piece([], [], times[0])
            for type_ in np.unique(types).tolist():
                columns, rows = np.nonzero(chosen := wanted & (types[numbers] == type_))
                if not len(rows):
                    continue
                cells, series, status = data.cells[chosen], numbers[chosen], grades[chosen]
                if type_ == TEXT:
                    values, bad = signals.as_texts(cells, literal[series])
                else:
                    values, bad = signals.as_numbers(cells, type_, commas[series])
                status[bad & (status < _status.BAD)] = _status.BAD
                values[status >= _status.BAD] = blank(type_, 1)
                moments = times[stamp_of[columns], rows]
                piece.blocks.append(
                    Block(type_, names, series.astype(np.uint32), moments, values, status)
                )
                piece.rows.append(rows)
            yield piece
            if progress:
                progress(body.done)

    def _survey(self, data: Data, tally: Tally) -> None:
        keys, filled = self._keys_of(data), data.cells.filled
        for entries in self._entries(data, keys):
            self.timeline.add(entries)
        for column in dict.fromkeys(value.quality for value in self.layout.values):
            if column:
                self.qualities.add(column, data.rows)
        cells, rows = data.cells[filled], np.nonzero(filled)[1]
        for index in np.flatnonzero(cells.lengths > MAX_TEXT).tolist():
            if len(cells.text(index)) > MAX_TEXT:
                place = data.rows.place(rows[index])
                raise FileError(f"{place}: a cell has more than {MAX_TEXT:,} characters.")
        series = self._series(keys)
        tally.add(cells, series[filled], lambda index: data.rows.place(rows[index]))
        tally.note(series[data.present])

    def _keys_of(self, data: Data) -> Ints:
        """The number of each row's names."""
        codes = np.zeros(len(data.rows), np.int64)
        if not self.layout.keys:
            return codes
        columns = [data.rows.column(column.index).distinct() for column in self.layout.keys]
        for texts, own in columns:
            firsts, codes = groups(codes * len(texts) + own)
        numbers = np.zeros(len(firsts), np.int64)
        order = np.argsort(firsts)
        names = [np.array(texts, object)[own[firsts[order]]].tolist() for texts, own in columns]
        known = self._keys
        numbers[order] = [known.setdefault(key, len(known)) for key in zip(*names, strict=True)]
        if len(known) * len(self.layout.values) > MAX_SIGNALS:
            titles = ", ".join(f'"{column.title}"' for column in self.layout.keys)
            raise FileError(
                f"{data.rows.place(-1)}: by here {titles} name more than {MAX_SIGNALS:,} signals. "
                "Choose the column of names with --name-column."
            )
        return np.asarray(numbers[codes])

    def _series(self, keys: Ints) -> Ints:
        """(values, rows): a number for each pair of names and column."""
        count = len(self.layout.values)
        return keys * count + np.arange(count)[:, None]

    def _entries(self, data: Data, keys: Ints) -> Iterator[Entries]:
        for index, (stamp, times) in enumerate(zip(self.layout.stamps, data.times, strict=True)):
            rows, tracks = times.timed, keys * len(self.layout.stamps) + index
            yield Entries(stamp, data.rows[rows], times[rows], data.numbers[rows], tracks[rows])

    def _levels(self) -> list[int]:
        """The key columns that tell signals apart."""
        layout, levels = self.layout, list(range(len(self.layout.keys)))
        needed = levels if self.options.name_columns else levels[-1:] * (not layout.values[0].name)
        for level in levels[::-1]:
            rest = [each for each in levels if each != level]
            if level not in needed and len(self._keys) == len(
                {tuple(key[each] for each in rest) for key in self._keys}
            ):
                levels = rest
                layout.left_out[layout.keys[level].title] = "tells no signals apart"
        return levels

    def _signals(self, tally: Tally) -> tuple[list[Signal], Ints]:
        """The signals, and which of them each pair of names and column is, or -1."""
        layout, options, levels = self.layout, self.options, self._levels()
        source, header = self.sources[0], layout.header
        typed = source if isinstance(source, Parquet) else None
        asked = {word: bool(header.find(word)) for word in (*options.ignore, *options.text)}
        texts = {c.index for word in options.text for c in header.find(word)}
        found: dict[str, Signal] = {}
        numbers = np.full(len(self._keys) * len(layout.values), -1)
        pairs = ((key, value) for key in self._keys for value in layout.values)
        for number, (key, value) in enumerate(pairs):
            parts = [*(words.unguarded(key[level]) for level in levels), value.name]
            written, column = "/".join(filter(None, parts)), value.columns[0]
            called = {written, name := _path(written), *key[-1:]}
            asked |= dict.fromkeys(called & asked.keys(), True)
            if not tally.has(number):
                if not layout.keys and column.name:
                    layout.left_out[written] = "empty"
            elif is_marker_name(written) or called & {*options.ignore}:
                layout.left_out[written] = "a marker" if is_marker_name(written) else "--ignore"
            else:
                twin = 1
                while (unique := name + f" ({twin})" * (twin > 1)) in found:
                    twin += 1
                numbers[number], found[unique] = len(found), tally.signal(unique, number)
                signal = found[unique]
                signal.is_text = column.index in texts or bool(called & {*options.text})
                signal.is_text |= bool(typed and value.name and signal.counts[Trait.PADDED])
                integers = bool(typed and column.index in typed.integers and len(value.columns) < 2)
                signal.choose_type(integers, layout.native and not typed)
        for word in (word for word, known in asked.items() if not known):
            hint = suggest(word, [*(column.title for column in header.columns), *found])
            raise FileError(f'{header.source}: has no column or signal "{word}". {hint}')
        if not found:
            raise FileError(f"{header.source}: has no values.")
        self._choose_decimals(list(found.values()))
        return list(found.values()), numbers

    def _choose_decimals(self, found: list[Signal]) -> None:
        numeric = [signal for signal in found if signal.type != TEXT]
        marks = {".": Trait.POINT, ",": Trait.COMMA}
        shown = {mark for mark, trait in marks.items() if any(s.counts[trait] for s in numeric)}
        for signal in numeric:
            if given := self.options.decimal or "." * isinstance(self.sources[0], Parquet):
                signal.decimal = given
            else:
                signal.choose_decimal(shown, self.sources[0].separator)
            signal.check()


def _path(name: str) -> str:
    """As written, as far as a path can be."""
    name = re.sub("[\x00-\x1f\x7f-\x9f]+", " ", unicodedata.normalize("NFC", name))
    special = (*_paths.WILDCARDS, ".", "..")
    levels = [f"({level})" if level in special else level for level in name.split("/") if level]
    return "/".join(levels) or "(unnamed)"
