"""The type of each row, and the length of a string."""

import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator

from lineshaft_gateway.modbus.lists.addresses import Addresses
from lineshaft_gateway.modbus.lists.families import family
from lineshaft_gateway.modbus.lists.findings import Findings, LeftOutError, quoted
from lineshaft_gateway.modbus.lists.layout import NONE, Part, Row, same
from lineshaft_gateway.modbus.lists.notation import BIT_TABLES
from lineshaft_gateway.modbus.lists.titles import words

#: The registers of each type but string.
WIDTHS = {
    **dict.fromkeys(["bool", "int8", "uint8", "int16", "uint16"], 1),
    **dict.fromkeys(["int32", "uint32", "float32", "mod10k"], 2),
    **dict.fromkeys(["int64", "uint64", "float64"], 4),
}

_SPELT = ("int16", "uint16", "int32", "uint32", "int64", "uint64", "float", "float32", "float64")


def _corrected(cell: str) -> str | None:
    """The one type that the cell misses by a letter left out, or by two swapped."""

    def slips(name: str) -> Iterator[str]:
        for i in range(len(name.rstrip("0123456789"))):
            yield name[:i] + name[i + 1 :]
            yield name[:i] + name[i + 1 : i + 2] + name[i] + name[i + 2 :]

    near = [name for name in _SPELT if cell.lower() in slips(name)]
    return near[0].replace("float", "float32", near[0] == "float") if len(near) == 1 else None


class Types:
    def __init__(self, part: Part, found: Findings, addresses: Addresses) -> None:
        self._part, self._found, self._addresses = part, found, addresses
        self._own = {name.casefold(): kind for name, kind in found.given.get("types", {}).items()}
        self.column = part.take_only("type", self._sized, found)
        if self.column is None:
            self.column = part.take("type", self._family)
        if self.column is None:  # a column of names that only the vendor knows
            self.column = part.take("type", lambda cell: not cell.isdecimal())
        self._default = "" if part.chosen("type") is not None else found.given.get("type", "")
        self._signs = part.take("sign")
        self._lengths = part.take("length", _count)
        self._starts = sorted({w.number for row in part.rows if (w := addresses.written(row))})
        self._per_register = self._length_unit()
        self._strings: int | None = None
        self._gaps: dict[str, list[int]] = {}

    def _family(self, cell: str) -> tuple[str, int] | None:
        return family(self._own.get(cell.casefold(), cell))

    def _sized(self, cell: str) -> tuple[str, int] | None:
        known = self._family(cell)
        return known if known and (known[1] or known[0] == "bool") else None

    def unwanted(self, row: Row) -> bool:
        own = self._own.get(row[self.column].casefold(), "")
        return same(own if row[self.column] else self._default, NONE) and self.column is not None

    def read(self, row: Row, table: str, bit: int | None) -> tuple[str, int | None]:
        """The type, and the registers of a string."""
        found, cell = self._found, row[self.column] or self._default
        known = self._family(cell)
        narrow = not known or (known[0] in ("bool", "int", "uint") and known[1] <= 16)
        if table in BIT_TABLES or bit is not None:
            if not narrow:
                raise LeftOutError(f"its address is a bit's, and its type {quoted(cell)}.")
            return "bool", None
        if self.column is None and not known:
            raise found.error(
                self._part.line,
                "no column gives the types. Name the column, or the type of all rows: "
                + found.paste(type="uint16"),
            )
        if not cell:
            raise LeftOutError(
                f"it has no type. Give such rows one, or none: {found.paste(type='uint16')}"
            )
        if not known and (meant := _corrected(cell)):
            found.warn(
                row.line,
                f"the type {quoted(cell)} is read as {meant}. "
                f"Confirm it: {found.paste(types={cell: meant})}",
            )
            known = family(meant)
        if not known:
            raise LeftOutError(
                f"the type {quoted(cell)} is unknown. "
                f"Say what it is, or none: {found.paste(types={cell[:60]: 'uint16'})}"
            )
        name, size = known
        if name in ("int", "uint") and (sign := words(row[self._signs])):
            name = "uint" if re.fullmatch(r"u.*|n|no|nein|false|0|ohne", sign) else "int"
        count = _count(row[self._lengths])
        if name == "string":
            return name, self._string_length(row, size, count)
        if name in WIDTHS:
            return name, None
        registers = -(-count // self._per_register) if count and self._per_register else 0
        if (name, size, registers) == ("float", 32, 4) and not any(map(str.isdigit, cell)):
            size = 64
        kind = f"{name}{size or 16 * registers or self._usual_size(row, cell, name)}"
        if kind not in WIDTHS or registers not in (0, WIDTHS[kind]):
            raise LeftOutError(f"a length of {count} does not fit the type {quoted(cell)}.")
        return kind, None

    def _gap(self, row: Row) -> int | None:
        """The registers up to the next row."""
        written = self._addresses.written(row)
        after = bisect_right(self._starts, written.number) if written else len(self._starts)
        return self._starts[after] - self._starts[after - 1] if after < len(self._starts) else None

    def _length_unit(self) -> int | None:
        """What the column of lengths counts for each register: 1, 2 bytes or 16 bits."""
        part, column = self._part, self._lengths
        if column is None:
            return None
        if given := self._found.given.get("lengths"):
            return 1 if given == "registers" else 2
        votes = Counter(
            _count(row[column]) * 16 / known[1]
            for row in part.rows
            if (known := self._family(row[self.column])) and known[0] != "string" and known[1] > 8
        )
        if ratios := [ratio for ratio, _ in votes.most_common() if ratio in (1, 2, 16)]:
            return int(ratios[0])
        said = words(" ".join([part.titles[column], *part.cells(column)[:1]]))
        units = {"byte": 2, "reg|word|wort|int16": 1, "bit": 16}
        if named := [size for pattern, size in units.items() if re.search(pattern, said)]:
            return named[0]
        return self._by_gaps({row: _count(row[column]) for row in part.rows})

    def _by_gaps(self, lengths: dict[Row, int]) -> int | None:
        gaps = [(gap, n) for row, n in lengths.items() if n and (gap := self._gap(row))]
        if any(gap < n for gap, n in gaps):
            return None if any(gap == n > 1 for gap, n in gaps) else 2
        return 1 if any(gap == n for gap, n in gaps) or 1 in lengths.values() else None

    def _string_length(self, row: Row, size: int, count: int) -> int:
        found = self._found
        if count and self._per_register:
            return -(-count // self._per_register)
        if not (size := size or count):
            raise LeftOutError("its string has no length.")
        if self._strings is None:
            kinds = {each: self._family(each[self.column]) for each in self._part.rows}
            sizes = {each: kind[1] for each, kind in kinds.items() if kind and kind[0] == "string"}
            given = {"registers": 1, "bytes": 2}.get(found.given.get("lengths", ""))
            self._strings = given or self._by_gaps(sizes) or 0
        if not self._strings:
            found.warn(
                row.line,
                "a string's length is taken to count bytes. "
                f"Confirm it, or say registers: {found.paste(lengths='bytes')}",
            )
        return -(-size // (self._strings or 2))

    def _usual_size(self, row: Row, cell: str, name: str) -> int:
        """For "int" and "long", which are as wide as each vendor likes."""
        found, size = self._found, 32 if "long" in cell.lower() else 16
        if (gaps := self._gaps.get(cell)) is None:
            alike = [each for each in self._part.rows if each[self.column] == cell]
            gaps = self._gaps[cell] = [gap for each in alike if (gap := self._gap(each))]
        if min(gaps, default=0) * 16 == size:
            return size
        usual, wide = (found.paste(types={cell: f"{name}{bits}"}) for bits in (size, 2 * size))
        if min(gaps, default=0) * 8 == size:
            raise found.error(
                row.line,
                f"the type {quoted(cell)} may have {size} or {2 * size} bits. "
                f"Choose {usual} or {wide}",
            )
        found.warn(
            row.line, f"the type {quoted(cell)} is read as {name}{size}. Confirm it: {usual}"
        )
        return size


def _count(cell: str) -> int:
    match = re.fullmatch(r"(\d{1,4})(?:[.,]0)?(?: ?[a-zA-Z]+)?", cell, re.ASCII)
    return int(match[1]) if match else 0
