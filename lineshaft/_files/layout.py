"""What each column of a table is for.

A sample's name is made of the cells of the key columns, and then of its own column's name. So a
wide file has no keys, and a long one has a column of values whose name adds nothing.
"""

import bisect
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC

import numpy as np

from lineshaft._errors import FileError
from lineshaft._files import clocks, moments, quality, stamps, words
from lineshaft._files.cells import Cells
from lineshaft._files.header import Column, Header
from lineshaft._files.options import Options
from lineshaft._files.stamps import Stamp

_TYPED = {word: rank for rank, word in enumerate(words.TYPED_VALUES)}
_IDENTIFIER = re.compile("(id|key|index|no|nr|number|table|version|resolution|rowcount)$")
_GRADES = re.compile("|".join(sorted({*words.QUALITIES, *words.STATUSES}, key=len, reverse=True)))


@dataclass(frozen=True)
class Value:
    #: The first of these that a row fills holds the value.
    columns: Sequence[Column]
    #: Empty in a long file.
    name: str
    stamp: int = 0
    quality: Column | None = None


class Layout:
    def __init__(self, header: Header, options: Options) -> None:
        self.header, self._options = header, options
        #: Why a column gives no signal.
        self.left_out: dict[str, str] = {}
        self._free = dict(enumerate(header.columns))
        for word in options.ignore:
            self._leave(header.find(word), "--ignore")
        self._forced = {column.index for word in options.text for column in header.find(word)}
        self.keys = self._take([c for word in options.name_columns for c in header.need(word)])
        #: Why the rows have no times, where they need none.
        self.timeless: FileError | None = None
        self.stamps = self._stamps()
        self.values = self._long() if len(self.stamps) == 1 else []
        self.values = self.values or self._wide()
        across = moments.read(Cells.of([value.name for value in self.values]), UTC).found
        if across.sum() > max(len(across) / 2, 2):
            raise FileError(
                f"{header.source}:{header.line}: the times run along this row. "
                "Arrange the table with a row for each time."
            )
        if not self.values:
            raise FileError(f"{header.source}: has no column of values beside the time.")
        #: As Lineshaft exports it, so that the spelling of a value gives its type.
        self.native = [each.name for each in header.columns[:3]] == [
            "time",
            "path",
            "value",
        ] and any(each.name == "quality" for each in header.columns)

    def _take(self, columns: Sequence[Column]) -> list[Column]:
        return [self._free.pop(each.index) for each in columns if each.index in self._free]

    def _leave(self, columns: Sequence[Column], why: str) -> None:
        for column in self._take(columns):
            if column.name or column.texts:
                self.left_out[column.title] = why

    def _stamps(self) -> list[Stamp]:
        header = self.header
        try:
            found = clocks.find(header, list(self._free.values()), self._options)
        except clocks.NoTimeError as error:
            if not self._options.relative:
                raise
            self.timeless = error
            return []
        if not self._are_several(found):
            best = max(found, key=lambda stamp: clocks.rank(stamp, header))
            for other in (stamp for stamp in found if stamp is not best and not stamp.scale):
                if header.columns[other.column].is_named_as_time:
                    self._leave([header.columns[i] for i in other.parts.values()], "another time")
            found = [best]
        self._take([header.columns[i] for stamp in found for i in stamp.parts.values()])
        again = [c for c in self._free.values() if clocks.repeats(c, found[0], header)]
        self._leave(again, "the time again")
        ends = [c for c in self._free.values() if words.names_an_end(c.name)]
        ends = [c for c in ends if c.index not in self._forced and c.mostly(c.moments.found)]
        self._leave(ends, "another time")
        return found

    def _are_several(self, found: list[Stamp]) -> bool:
        """Whether each signal has its own times, which is so if the columns repeat a pattern."""
        if len(found) > 1 and found[0].start:
            return True
        columns = self.header.columns
        taken = {index for stamp in found for index in stamp.parts.values()}
        own = [c for c in self._free.values() if c.index not in taken and (c.name or c.texts)]
        sizes = Counter(self._stamps_of(own, found, strict=True))
        if len(found) < 2 or not all(sizes[index] for index in range(len(found))):
            return False
        if self._options.time_columns:
            return True
        alike = len({columns[stamp.column].is_named_as_time for stamp in found}) == 1
        return alike and (
            all(columns[stamp.column].is_named_as_time for stamp in found)
            or len({sizes[index] for index in range(len(found))}) == 1
        )

    def _stamps_of(
        self, columns: Sequence[Column], found: Sequence[Stamp], strict: bool = False
    ) -> list[int | None]:
        """For each column the time that shares its name, or else the nearest to its left."""
        stems = [_stem(self.header.columns[stamp.column].name) for stamp in found]
        counts, places = Counter(stems), [stamp.column for stamp in found]
        by_stem = {stem: index for index, stem in enumerate(stems) if stem and counts[stem] == 1}

        def of(column: Column) -> int | None:
            if (stem := _stem(column.name)) in by_stem:
                return by_stem[stem]
            left = bisect.bisect(places, column.index) - 1
            foreign = strict and stem and stems[left].strip("0123456789")
            return None if left < 0 or foreign else left

        return [of(column) if len(found) > 1 else 0 for column in columns]

    def _long(self) -> list[Value]:
        free = list(self._free.values())
        names = [c for c in free if _names_signals(c)]
        values = self._shared_values([c for c in free if c not in names], names)
        if not self.keys and not names:
            names = self._telling_apart([c for c in free if c not in values])
            if names and not values and self.header.line is None:
                values = [c for c in free if c.index > names[-1].index and not _is_grade(c)][:1]
        if not values or not (self.keys or names):
            return []
        self._take(values)
        if not self.keys:
            order = {word: rank for rank, word in enumerate(words.NAMES)}
            name = min(names, key=lambda c: (len(c.numbers) > 0, order.get(c.key, len(order))))
            # Any other text may tell signals apart. One that turns out not to is dropped.
            levels = [
                c
                for c in self._free.values()
                if c is not name
                and (c in names or (c.texts and not len(c.numbers) and not _is_detail(c)))
            ]
            self.keys = self._take([*levels, name])
        grade = self._grade([c for c in self._free.values() if _is_grade(c, lenient=True)])
        # Such as a minimum and a maximum beside the value.
        more = self._take([c for c in self._free.values() if _is_measured(c)])
        self._leave(list(self._free.values()), "neither name nor value")
        value = Value(sorted(values, key=lambda c: _TYPED.get(c.key, 0)), "", 0, grade)
        return [value, *(Value([c], c.name, 0, grade) for c in more)]

    def _shared_values(self, columns: list[Column], names: list[Column]) -> list[Column]:
        """The columns in which all signals have their values."""
        values = [c for c in columns if c.key in _TYPED or c.key in words.VALUES]
        if values:
            return values if len(values) in (1, len({c.key for c in values} & {*_TYPED})) else []
        values = [c for c in columns if c.key in words.STATES]
        others = [c for c in columns if c not in values and not _is_detail(c) and not _counts(c)]
        named = self.keys or any(not len(each.numbers) for each in names)
        return values if named and len(values) == 1 and not others else []

    def _telling_apart(self, columns: Sequence[Column]) -> list[Column]:
        """A column without which times would repeat."""
        if not self.stamps:
            return []
        times = stamps.Reader(self.stamps[0]).read(self.header.sample).local.max(axis=0)
        distinct, codes = np.unique(times, return_inverse=True)
        if 3 * len(distinct) > 2 * len(times):
            return []
        for column in columns:
            numbered = _is_whole(column) and _IDENTIFIER.search(column.key)
            worded = not len(column.numbers) and not _is_detail(column)
            if column.cells.filled.all() and (numbered or worded):
                pairs = len(np.unique(column.cells.distinct()[1] * len(times) + codes))
                if 10 * pairs > 9 * len(times) and 2 * len(column.texts) <= len(times) + 2:
                    return [column]
        return []

    def _grade(self, columns: Sequence[Column]) -> Column | None:
        order = {word: rank for rank, word in enumerate(words.QUALITIES)}
        ranked = sorted(columns, key=lambda c: (not c.texts, order.get(c.key, len(order))))
        self._leave(ranked[1:], "another quality")
        return next(iter(self._take(ranked[:1])), None)

    def _wide(self) -> list[Value]:
        free = [c for c in self._free.values() if c.index not in self._forced]
        self._leave([c for c in free if _counts(c) and self.stamps], "counts the rows")
        if not self.keys and len(self.stamps) == 1:
            owners = [c for c in free if c.key in words.OWNERS and c.cells.filled.all()]
            owners = [c for c in owners if _names_signals(c)]
            self.keys = self._take(owners or self._telling_apart(free))
        grades, shared = self._own_grades()
        grade, columns = self._grade(shared), list(self._free.values())
        values = [
            Value([column], "", stamp or 0, grades.get(column.index, grade))
            for column, stamp in zip(columns, self._stamps_of(columns, self.stamps), strict=True)
        ]
        names = self._names(values)
        return [replace(value, name=name) for value, name in zip(values, names, strict=True)]

    def _own_grades(self) -> tuple[dict[int, Column], list[Column]]:
        """The quality of each column that has its own, and the qualities of whole rows."""
        free = list(self._free.values())
        candidates = {c for c in free if c.index not in self._forced and _may_grade(c)}
        owners = {_stem(c.name): c for c in free if c not in candidates}
        unnamed = sum(not _stem(c.name).strip("0123456789") for c in candidates)
        grades, shared = {}, []
        for before, column in zip([None, *free], free, strict=False):
            if column in candidates:
                stem = _stem(column.name)
                # As in `Sts_01`, or where each value is followed by a column called "Quality".
                follows = stem.isdigit() or (not stem and unnamed > 1)
                follows |= bool(stem and before and _stem(before.name) == stem)
                owner = before if follows else owners.get(stem) if stem else None
                if owner and _is_grade(column, lenient=stem.isdigit(), own=True):
                    grades[owner.index] = self._take([column])[0]
                elif not stem and _is_grade(column):
                    shared.append(column)
        return grades, shared

    def _names(self, values: Sequence[Value]) -> list[str]:
        """As written. Where that says nothing or repeats, other cells of the header help."""
        columns, found = self.header.columns, []
        twins: dict[str, list[Column]] = {}
        for value in values:
            twins.setdefault(value.columns[0].name, []).append(value.columns[0])
        # A cell may stand for the empty ones to its right.
        rows: list[list[str]] = [
            list(itertools.accumulate(row, lambda left, cell: cell or left))
            for row in zip(*(column.labels for column in columns), strict=True)
        ]
        if grouped := self._grouped(values, rows):
            return grouped
        labels = {
            column.index: row[column.index]
            for name, same in twins.items()
            if name and (len(same) > 1 or same[0].key in words.VALUES)
            for row in reversed(rows)
            if len({row[column.index] for column in same} - {"", name}) == len(same) > 1
            for column in same
        }
        for value in values:
            column = value.columns[0]
            name, above = column.name, labels.get(column.index, "")
            bare = not name or (len(twins[name]) > 1 and column.key in words.VALUES)
            if bare and not above and self.stamps:
                stamp = columns[self.stamps[value.stamp].column]
                paired = len(self.stamps) > 1 or len(values) == 1
                above = stamp.name if paired and not words.names_a_time(stamp.name) else ""
            found.append((above if bare else above and f"{above}/{name}") or column.title)
        return found

    def _grouped(self, values: Sequence[Value], rows: list[list[str]]) -> list[str]:
        """Where the names are those of groups, and a row below them tells the members apart."""
        columns, above = [value.columns[0] for value in values], self.header.above
        columns = [column for column in columns if len(self.stamps) == 1 and rows]
        groups = [rows[above][column.index] for column in columns]
        if len(set(groups)) == len(groups) or not all(groups):
            return []
        for row in range(above + 1, len(rows)):
            own = [column.labels[row] for column in columns]
            names = ["/".join(filter(None, pair)) for pair in zip(groups, own, strict=True)]
            worded = 2 * sum(map(words.is_unit, own)) < sum(map(bool, own))
            if worded and len(set(names)) == len(names):
                return names
        return []


def _stem(name: str) -> str:
    """What `Oven_VALUE`, `Oven Time` and `Oven quality` have in common."""
    parts = list(words.tokens(re.sub(r"(?<=.)[(\[][^()\[\]]*[)\]]", " ", name)))
    if parts[-2:] == ["value", "y"]:
        parts.pop()
    return "".join(
        part
        for part in parts
        if not words.names_a_time(part) or part == "t"
        if part not in ("value", "val", "wert", "code") and not _GRADES.fullmatch(part)
    )


def _may_grade(column: Column) -> bool:
    parts = words.tokens(column.name)
    named = any(_GRADES.fullmatch(part) for part in (*parts[:1], *parts[-1:], column.key))
    return named or (not column.name and quality.looks_like_one(column.texts))


def _is_grade(column: Column, lenient: bool = False, own: bool = False) -> bool:
    """A column called "quality" may also hold that of a product, and "status" a machine's."""
    if quality.looks_like_one(column.texts):
        return _may_grade(column)
    last = "".join(words.tokens(column.name)[-1:])
    named = column.key in words.QUALITIES or (own and last in words.QUALITIES)
    worded = all(quality.by_word(text) is not None for text in column.texts)
    spoken = quality.is_named_in(column.texts)
    if lenient:
        coded = all(quality.code(text) is not None for text in column.texts)
        return named or ((own or column.key in words.STATUSES) and (worded or spoken or coded))
    plain = {quality.code(text) for text in column.texts} <= {0, 1}
    return (
        named
        and column.key != "good"
        and (worded or spoken or (plain and (own or "valid" in last)))
    )


def _is_detail(column: Column) -> bool:
    return (
        column.key in words.REMARKS
        or column.key in words.QUALITIES
        or quality.looks_like_one(column.texts)
        or column.mostly(column.moments.found)
    )


def _names_signals(column: Column) -> bool:
    if column.key == "tag" and all(map(words.is_weekday, column.texts)):
        return False  # the German for "day"
    ends = words.tokens(column.name)[-2:]
    named = column.key in words.NAMES or column.key in words.OWNERS
    named |= ends[-1:] in (("tag",), ("path",)) or ends in (("tag", "name"), ("point", "name"))
    return named and bool(column.texts) and _is_whole(column)


def _is_measured(column: Column) -> bool:
    known = _is_detail(column) or _IDENTIFIER.search(column.key) or _counts(column)
    return bool(column.name and len(column.numbers) and not known)


def _is_whole(column: Column) -> bool:
    return not (column.numbers % 1).any()


def _counts(column: Column) -> bool:
    named = column.key in words.COUNTERS and column.index < 2 if column.key else column.index == 0
    steps = np.diff(column.numbers)
    counting = len(column.numbers) > 0 and _is_whole(column) and (np.abs(steps) == 1).all()
    return bool(named and (counting or (column.key == "record" and len(column.numbers))))
