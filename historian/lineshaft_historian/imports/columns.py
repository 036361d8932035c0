"""What a file's columns say of each signal beyond its values."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from lineshaft._files import words
from lineshaft._files.header import Column
from lineshaft._files.reading import Reading

_MAX_UNIT = 20
_LAST_WORD = re.compile(r"\[([^\[\]]+)\]$|\(([^()]+)\)$|[ ,]([^ ,()\[\]]{2,}|%)$")


def of_signals(reading: Reading) -> Iterator[tuple[str, str]]:
    """For each signal: the word by which an option finds it, and its unit, if the file has one."""
    layout, by_name = reading.layout, _units_by_name(reading)
    titles = Counter(column.title for column in layout.header.columns)
    pairs = np.flatnonzero(reading._numbers >= 0).tolist()
    for signal, pair in zip(reading.signals, pairs, strict=True):
        value = layout.values[pair % len(layout.values)]
        column, name = value.columns[0], signal.name
        if not layout.keys:
            name = column.title if titles[column.title] == 1 else str(column.index + 1)
        stated = _in_header(column) if value.name else by_name.get(signal.name, "")
        yield name, next(iter(signal.units), stated)[:_MAX_UNIT]


def _in_header(column: Column) -> str:
    """A row of units, or the end of the name: `Flow [m3/h]`, `Flow (m3/h)`, `Flow m3/h`."""
    for label in column.labels:
        if label != column.name and words.is_unit(label):
            return label.strip("[]()-")
    if match := _LAST_WORD.search(column.name):
        text = match[1] or match[2] or match[3]
        if words.UNIT.fullmatch(text) or (match[1] and not text.isdigit()):
            return text
    return ""


def _units_by_name(reading: Reading) -> dict[str, str]:
    """From the first rows of a long file that has a column of units."""
    layout = reading.layout
    for column in layout.header.columns if layout.keys else ():
        unused = column.title in layout.left_out
        if unused and 2 * sum(map(words.is_unit, column.texts)) >= len(column.texts) > 0:
            names = layout.keys[-1].cells
            return {
                names.text(row): column.cells.text(row) for row in range(len(layout.header.sample))
            }
    return {}
