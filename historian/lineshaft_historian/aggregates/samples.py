"""Samples of one series and one type, and their grouping by interval."""

import json
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from lineshaft import _status
from lineshaft import v1 as pb
from lineshaft._samples import BOOLEAN, DTYPES, FLOAT, TEXT, blank
from lineshaft_definitions.history import Rules
from lineshaft_historian.aggregates.frame import Array, Mask, touched
from lineshaft_historian.rows import Rows


@dataclass(frozen=True, slots=True)
class Samples:
    times: Array
    values: Array
    status: Array
    #: All are known to be good, which spares looking at each.
    flawless: bool

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: Any) -> "Samples":
        return Samples(self.times[rows], self.values[rows], self.status[rows], self.flawless)

    def __add__(self, later: "Samples") -> "Samples":
        if not len(self):
            return later
        return Samples(
            np.concatenate([self.times, later.times]),
            np.concatenate([self.values, later.values]),
            np.concatenate([self.status, later.status]),
            self.flawless and later.flawless,
        )

    def below(self, severity: int) -> "Samples":
        return self if self.flawless else self[self.status < severity]


def unusable_from(rules: Rules) -> int:
    """The least status whose value does not count."""
    return _status.UNCERTAIN if rules.treat_uncertain_as_bad else _status.BAD


def is_flawless(rows: Rows) -> bool:
    return not len(rows) or bool(_distinct(rows.status).max() < _status.UNCERTAIN)


def _distinct(column: Array) -> Array:
    """Most chunks give one status and one type, spread over all rows without memory."""
    return column[:1] if column.strides == (0,) else column


def types_of(rows: Rows, flawless: bool) -> set[int]:
    """The types of the rows that have a value."""
    types = _distinct(rows.types) if flawless else rows.types[rows.status < _status.BAD]
    if not len(types):
        return set()
    return {int(types[0])} if types.min() == types.max() else set(np.unique(types).tolist())


def read_as(type: pb.ValueType, rows: Rows, found: set[int], flawless: bool) -> Samples:
    """Numbers of any type make floats or text. Where numbers are wanted, text is a bad sample."""
    if found == {type}:
        values: Any = rows.texts if type == TEXT else rows.words.view(DTYPES[type])
        return Samples(rows.times, values, rows.status, flawless)
    values, status = blank(type, len(rows)), rows.status
    for each in found:
        own = rows.types == each
        if each == TEXT and type != TEXT:
            status = np.where(own & (status < _status.BAD), _status.BAD_TYPE_MISMATCH, status)
        elif each == TEXT:
            values[own] = rows[own].texts
        else:
            numbers = rows.words[own].view(DTYPES[each])
            values[own] = _spelled(numbers, each) if type == TEXT else numbers
    return Samples(rows.times, values, status, False)


def _spelled(numbers: Array, type: int) -> Array:
    distinct, which = np.unique(numbers, return_inverse=True)
    words = [spelling(value, type) for value in distinct.tolist()]
    return np.array(words, object)[which]


def spelling(value: Any, type: int) -> str:
    """As JSON. A state that an import has stored as 2.0 is the state 2."""
    if type == FLOAT and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    return json.dumps(bool(value) if type == BOOLEAN else value, ensure_ascii=False)


def coded(values: Array) -> tuple[list[Any], Array]:
    """The distinct values, and each value's place among them."""
    if values.dtype != object:
        distinct, codes = np.unique(values, return_inverse=True)
        return distinct.tolist(), codes
    # Hashing texts is many times quicker than sorting them.
    places = {text: place for place, text in enumerate(dict.fromkeys(values))}
    return list(places), np.fromiter(map(places.__getitem__, values), np.intp, len(values))


def essential(usable: Mask) -> Array:
    """The rows that bear on later time: the last two usable, the one after those, and the last."""
    kept = np.flatnonzero(usable)[-2:].tolist()
    rest = [row for row in (kept[-1] + 1 if kept else 0, len(usable) - 1) if 0 <= row < len(usable)]
    return np.array(sorted({*kept, *rest}), np.intp)


@dataclass(frozen=True, slots=True)
class Groups:
    """The samples inside some intervals. Only intervals that have any are listed."""

    samples: Samples
    #: Each group's interval, first row, and number of rows.
    at: Array
    starts: Array
    counts: Array

    @classmethod
    def of(cls, samples: Samples, edges: Array) -> Self:
        if not len(samples):
            return cls(samples, *np.zeros((3, 0), np.intp))
        first, edges = touched(edges, samples.times)
        cuts = samples.times.searchsorted(edges)
        counts = cuts[1:] - cuts[:-1]
        filled = counts.nonzero()[0]
        inside = samples[cuts[0] : cuts[-1]]
        return cls(inside, filled + first, cuts[filled] - cuts[0], counts[filled])

    def __len__(self) -> int:
        return len(self.at)

    @property
    def lasts(self) -> Array:
        return np.asarray(self.starts + self.counts - 1)

    def sum(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts)

    def spread(self, values: Array) -> Array:
        """For each row, the value of its group."""
        return np.repeat(values, self.counts)

    def find(self, values: Array, targets: Array) -> tuple[Array, Array]:
        """The first row of each group that has the group's target, and how many have it."""
        hits = np.flatnonzero(values == self.spread(targets))
        firsts = hits.searchsorted(self.starts)
        return hits[firsts], np.append(firsts[1:], len(hits)) - firsts
