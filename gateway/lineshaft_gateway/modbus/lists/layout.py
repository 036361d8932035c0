"""Where the tables of a sheet are, and which of their columns is which."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

from lineshaft._files.table import Sheet
from lineshaft_gateway.modbus.lists.findings import Findings, Setting, quoted
from lineshaft_gateway.modbus.lists.titles import meanings, words

#: As the value of a key in `columns`: the list has no such column.
NONE = "none"
COLUMNS = (
    *("name", "description", "address", "table", "type", "length", "bit", "unit", "enum"),
    *("order", "scale", "divisor", "decimals", "exponent", "offset"),
)
MAX_CELL = 4000

_BLANK = re.compile(r"[-–—/_.]*|n[/.]?a\.?|none|null|nan", re.IGNORECASE)
_CONTROL = re.compile(r"\x1b\[[\d;]*m|[\x00-\x1f\x7f-\x9f]")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_HEADINGS = {
    "holding": r"holding|halteregister",
    "input": r"input ?reg|eingangsregister",
    "coil": r"\bcoils?\b",
    "discrete": r"discrete ?inputs?|input status",
}


@dataclass(frozen=True, eq=False)
class Row:
    line: int
    cells: list[str]
    #: The table that the heading above it names.
    table: str

    def __getitem__(self, column: int | None) -> str:
        """With "" for a dash, "N/A" and the like."""
        cell = self.cells[column] if column is not None and column < len(self.cells) else ""
        return "" if _BLANK.fullmatch(cell) else cell


@dataclass
class Part:
    """The rows under one header, wherever in a sheet it is repeated."""

    sheet: str
    line: int
    titles: list[str]
    given: Setting
    rows: list[Row] = field(default_factory=list)
    #: Columns that have their meaning.
    taken: set[int] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.taken = {i for key in COLUMNS if (i := self.chosen(key)) is not None}
        # The column of units may hold factors or enumerations as well.
        self.taken -= {i for i in self.taken if "unit" in meanings(self.titles[i])}

    def index(self, title: str) -> int | None:
        return next((i for i, each in enumerate(self.titles) if same(each, title)), None)

    def chosen(self, meaning: str) -> int | None:
        return self.index(self.given[meaning]) if meaning in self.given else None

    def cells(self, column: int | None) -> list[str]:
        return [cell for row in self.rows if (cell := row[column])]

    def mostly(self, column: int, fits: Callable[[str], object]) -> bool:
        cells = self.cells(column)
        return bool(cells) and 2 * sum(bool(fits(cell)) for cell in cells) >= len(cells)

    def candidates(self, meaning: str, fits: Callable[[str], object] = bool) -> list[int]:
        """The column that the plant file names, or else those whose title and cells fit."""
        if (column := self.chosen(meaning)) is not None:
            return [column]
        # `type: none` is about the rows without one, since no list can do without the column.
        if same(self.given.get(meaning, ""), NONE) and meaning != "type":
            return []
        ranks = {
            i: meanings(title)[meaning]
            for i, title in enumerate(self.titles)
            if i not in self.taken and meaning in meanings(title) and self.mostly(i, fits)
        }
        return sorted(ranks, key=ranks.__getitem__)

    def take(self, meaning: str, fits: Callable[[str], object] = bool) -> int | None:
        found = self.candidates(meaning, fits)[:1]
        self.taken.update(found)
        return found[0] if found else None

    def take_only(self, meaning: str, read: Callable[[str], object], found: Findings) -> int | None:
        """Where several columns fit, they must agree."""
        columns = self.candidates(meaning, read)
        for row in self.rows if len(columns) > 1 else ():
            readings = {value: i for i in columns if (value := read(row[i]))}
            if len(readings) > 1:
                first, second = (self.titles[i] for i in list(readings.values())[:2])
                raise found.error(
                    row.line,
                    f"{quoted(first)} and {quoted(second)} give different {meaning}s. Choose "
                    f"{found.paste(**{meaning: first})} or {found.paste(**{meaning: second})}",
                )
        self.taken.update(columns)
        return max(columns, key=lambda i: sum(bool(read(c)) for c in self.cells(i)), default=None)


def same(one: str, other: str) -> bool:
    return one.casefold().split() == other.casefold().split()


def table_named(heading: str) -> str:
    named = [table for table, pattern in _HEADINGS.items() if re.search(pattern, words(heading))]
    return named[0] if len(named) == 1 else ""


def parts(sheet: Sheet, given: Setting) -> list[Part]:
    found: dict[tuple[str, ...], Part] = {}
    part, table = None, table_named(sheet.name)
    rows = [(line, list(map(_tidy, cells))) for line, cells in sheet.rows]
    for at, (line, cells) in enumerate(rows):
        texts = set(cells) - {""}
        if _is_second_line(cells) and at and _is_header(rows[at - 1][1], given):
            continue
        if _is_header(cells, given):
            below = rows[at + 1][1] if at + 1 < len(rows) else []
            titles = _titles(cells, below if _is_second_line(below) else [])
            key = tuple(title.casefold() for title in titles)
            part = found.setdefault(key, Part(sheet.name, line, titles, given))
        elif len(texts) == 1:
            table = table_named(texts.pop()) or table
        elif part and not cells[0].startswith("# "):
            part.rows.append(Row(line, cells, table))
    return [part for part in found.values() if part.rows]


def _tidy(cell: str) -> str:
    return " ".join(_CONTROL.sub(" ", cell[:MAX_CELL].translate(_FULL_WIDTH)).split())


def _is_header(cells: list[str], given: Setting) -> bool:
    if any(re.fullmatch(r"\d[\dA-Fa-fxXhH.,:]*", cell) for cell in cells):
        return False
    if "address" in given and any(same(cell, given["address"]) for cell in cells):
        return True
    known = [found for cell in cells if (found := meanings(cell))]
    others = {"name", "type", "unit", "length"}
    return any("address" in each for each in known) and (
        len(known) > 1 and any(others & each.keys() for each in known)
    )


def _is_second_line(cells: list[str]) -> bool:
    """Such as "Dec" and "Hex" under one "Address"."""
    said = {words(cell)[:3] for cell in cells}
    return "hex" in said and bool(said & {"dec", "dez"}) and not re.search(r"\d", "".join(cells))


def _titles(cells: list[str], below: list[str]) -> list[str]:
    titles: list[str] = []
    above = ""
    for i in range(max(len(cells), len(below))):
        top, bottom = "".join(cells[i : i + 1]), "".join(below[i : i + 1])
        above = top or above
        title = f"{above} {bottom}" if bottom and bottom != top else top
        titles.append(f"{title} ({i + 1})" if title and title in titles else title)
    while not titles[-1]:
        titles.pop()
    return titles
