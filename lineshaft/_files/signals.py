"""The type of each signal, from all its cells, and the cells as values of that type."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lineshaft import v1 as pb
from lineshaft._errors import FileError, shorten
from lineshaft._files import numbers, words
from lineshaft._files.cells import Cells, Ints, Mask, groups
from lineshaft._files.numbers import Numbers, Trait
from lineshaft._samples import BOOLEAN, FLOAT, INTEGER, PLURALS, TEXT

_TRAITS = {trait: index for index, trait in enumerate(Trait)}
#: Messages quote the first cell with each of these.
_QUOTED = Trait.FRACTION | Trait.LARGE | Trait.HUGE | Trait.NO_BIT | Trait.WORD
_QUOTED |= Trait.STATE | Trait.POINT_IN_DOUBT | Trait.COMMA_IN_DOUBT
#: What a series of each type cannot take. Measurements do not belong in one of text.
_CLASHES = {FLOAT: Trait.LARGE, INTEGER: Trait.FRACTION | Trait.HUGE, BOOLEAN: Trait.NO_BIT}
_CLASHES[TEXT] = Trait.FRACTION
_MARKS = {".": (Trait.POINT, Trait.POINT_IN_DOUBT), ",": (Trait.COMMA, Trait.COMMA_IN_DOUBT)}


@dataclass
class Signal:
    #: A path, below the device's.
    name: str
    counts: Counter[Trait]
    #: The place and the text of the first cell with a trait.
    examples: dict[Trait, str]
    units: dict[str, str]
    type: pb.ValueType = FLOAT
    decimal: str = "."
    #: The user or the file has said that it is text.
    is_text: bool = False

    @property
    def has_values(self) -> bool:
        return self.type == TEXT or self.counts[Trait.NUMBER] + self.counts[Trait.TRUTH] > 0

    def choose_type(self, integers: bool, spelt: bool) -> None:
        """Whole numbers become floats, since the next file may have decimals, unless `integers`.

        A `spelt` file writes nothing but a value where it has one.
        """
        counts = self.counts
        values, others = counts[Trait.NUMBER] + counts[Trait.TRUTH], counts[Trait.WORD]
        if spelt:
            text = others + counts[Trait.PADDED] + counts[Trait.PERHAPS_NO_VALUE] > 0
        elif any(counts[trait] for pair in _MARKS.values() for trait in pair):
            text = counts[Trait.CODE] > values
        else:
            text = counts[Trait.STATE] > values or 20 * counts[Trait.CODE] > values
        text |= others > 0 and not values
        whole = values and (integers or spelt) and not counts[Trait.DECIMALS]
        if text or self.is_text or (counts[Trait.HUGE] and not counts[Trait.DECIMALS]):
            self.type = TEXT
        elif counts[Trait.TRUTH] and not counts[Trait.NO_BIT]:
            self.type = BOOLEAN
        elif whole or (counts[Trait.LARGE] and not counts[Trait.FRACTION]):
            self.type = INTEGER

    def choose_decimal(self, shown: set[str], separator: str) -> None:
        """`shown` are the marks that the whole file proves."""
        own = {mark for mark, (sure, _) in _MARKS.items() if self.counts[sure]} or shown
        # Files have semicolons because their numbers have commas.
        usual = "," if separator == ";" else "."
        for mark, (_, doubt) in _MARKS.items():
            if not (count := self.counts[doubt]):
                continue
            # Three decimals throughout are a format. Beside 987, they are more likely thousands.
            likely = mark == usual and (separator == "," or count == self.counts[Trait.NUMBER])
            if len(own) > 1 or not (own or likely):
                raise FileError(
                    f'{self.examples[doubt]} in "{self.name}" may have decimals or thousands. '
                    'Name the decimal mark with --decimal "." or --decimal ",".'
                )
            self.decimal = next(iter(own), mark)

    def check(self) -> None:
        if len(self.units) > 1 and self.type != TEXT:
            first, second, *_ = self.units
            raise FileError(
                f'{self.units[second]} in "{self.name}" follows values in {first}. Export the '
                "numbers in one unit, or keep them as they are written with --text."
            )
        if self.type == FLOAT and self.counts[Trait.LARGE]:
            raise FileError(
                f'{self.examples[Trait.LARGE]} in "{self.name}" stands among decimals, and no '
                "float equals it. Keep it exact with --text, or leave it out with --ignore."
            )

    def adopt(self, stored: pb.ValueType, path: str) -> None:
        """Takes the type that the series has, if that changes no value."""
        clash = _CLASHES[stored] | (_MARKS[self.decimal][1] if stored == INTEGER else 0)
        if self.type == TEXT:
            clash = Trait(0) if stored == TEXT else clash | Trait.STATE
        for trait in clash:
            if self.counts[trait]:
                way = ", or keep the cells as text with --text" * (stored == TEXT)
                raise FileError(
                    f"{self.examples[trait]} does not fit {path}, which holds {PLURALS[stored]}. "
                    f"Import to another --device, leave the signal out with --ignore{way}."
                )
        self.type = stored


class Tally:
    """Counts the traits of each series' cells."""

    def __init__(self) -> None:
        self._counts = np.zeros((0, len(_TRAITS)), np.int64)
        self._examples: dict[int, dict[Trait, str]] = {}
        self._units: dict[int, dict[str, str]] = {}
        self._present: set[int] = set()

    def add(self, cells: Cells, series: Ints, place: Callable[[int], str]) -> None:
        found = read(cells)
        if (size := int(series.max(initial=-1)) + 1) > len(self._counts):
            self._counts = np.pad(self._counts, ((0, 2 * size - len(self._counts)), (0, 0)))

        def firsts(rows: Ints) -> list[tuple[int, str]]:
            rows = rows[groups(series[rows])[0]].tolist()
            return [(int(series[row]), f"{place(row)}: {shorten(cells.text(row))}") for row in rows]

        for trait in Trait(int(np.bitwise_or.reduce(found.traits))):
            have, column = found.have(trait), self._counts[:size, _TRAITS[trait]]
            counts = np.bincount(series[have], minlength=size)
            if trait in _QUOTED and (new := (counts > 0) & (column == 0)).any():
                for number, example in firsts(np.flatnonzero(have & new[series])):
                    self._examples.setdefault(number, {})[trait] = example
            column += counts
        for unit, rows in found.units:
            for number, example in firsts(rows):
                self._units.setdefault(number, {}).setdefault(unit, example)

    def note(self, series: Ints) -> None:
        """These have a sample, if only by its quality."""
        self._present.update(np.flatnonzero(np.bincount(series)).tolist())

    def has(self, series: int) -> bool:
        return series in self._present

    def signal(self, name: str, series: int) -> Signal:
        row = self._counts[series].tolist() if series < len(self._counts) else []
        counts = Counter({trait: n for trait, n in zip(_TRAITS, row, strict=False) if n})
        return Signal(name, counts, self._examples.get(series, {}), self._units.get(series, {}))


def read(cells: Cells) -> Numbers:
    """Numbers, with truths as 0 and 1, and the traits of all other cells."""
    found = numbers.read(cells)
    if len(rows := np.flatnonzero((found.traits == 0) & cells.filled)):
        texts, codes = cells[rows].distinct()
        traits, truths = np.array(list(map(_word, texts)), np.int64).T[:, codes]
        found.traits[rows], found.digits[rows] = traits, truths
        found.floats[rows], found.places[rows] = truths, 0
    return found


@lru_cache(4096)
def _word(text: str) -> tuple[int, int]:
    if len(text) < 100:
        if (truth := words.TRUTHS.get(words.key(text))) is not None:
            return Trait.TRUTH, truth
        if words.is_no_value(text):
            return Trait.NO_VALUE, 0
        if words.may_be_no_value(text):
            return Trait.PERHAPS_NO_VALUE, 0
        if words.tells_of_a_fault(text):
            return Trait.WORD, 0
    code = Trait.CODE if any(map(str.isdigit, text[:100])) else 0
    good = Trait.GOOD if text.lower() in words.VERDICTS else 0
    return Trait.WORD | Trait.STATE | code | good, 0


def as_numbers(cells: Cells, type_: pb.ValueType, commas: Mask) -> tuple[NDArray[Any], Mask]:
    """The values, and which cells have none. `commas` marks cells with a decimal comma."""
    found = read(cells)
    thousands = np.where(commas, found.have(Trait.POINT_IN_DOUBT), found.have(Trait.COMMA_IN_DOUBT))
    floats = np.where(thousands, found.digits, found.floats)
    bad = ~found.have(Trait.NUMBER | Trait.TRUTH) | ~np.isfinite(floats)
    if type_ == FLOAT:
        return np.where(bad, np.nan, floats), bad
    exact = thousands | (found.places >= 0)
    whole = found.digits // 10 ** np.where(thousands, 0, found.places.clip(0, 18)).astype(np.int64)
    rounded = np.where(bad | exact, 0, floats).astype(np.int64)
    return np.where(bad, 0, np.where(exact, whole, rounded)), bad


def as_texts(cells: Cells, literal: Mask) -> tuple[NDArray[Any], Mask]:
    """`literal` marks the cells in which a word such as "Bad" is a value."""
    texts, codes = cells.distinct()
    bad = np.array([_word(text)[0] == Trait.NO_VALUE for text in texts], bool)[codes] & ~literal
    return np.array(list(map(words.unguarded, texts)), object)[codes], bad
