"""From the sheets of a list to the signals of a device."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import islice

from lineshaft._errors import suggest
from lineshaft._files.table import Sheet
from lineshaft_gateway.modbus.lists import layout, texts
from lineshaft_gateway.modbus.lists.families import family
from lineshaft_gateway.modbus.lists.findings import Findings, LeftOutError, flow, quoted
from lineshaft_gateway.modbus.lists.kinds import WIDTHS
from lineshaft_gateway.modbus.lists.layout import NONE, Part, Row, same
from lineshaft_gateway.modbus.lists.notation import table_of
from lineshaft_gateway.modbus.lists.reader import Reader, Signal

MAX_ROWS = 20_000
MAX_HEADERS = 100
_PAIRS_SHOWN = 8
#: In `rows`, the key that names signals. Every other key is a column's title.
SIGNALS = "signals"

Filters = dict[str, list[str]]


@dataclass(frozen=True)
class Listed:
    keys: Signal
    sheet: str
    line: int


def read(sheets: list[Sheet], found: Findings, filters: Filters) -> dict[str, Listed]:
    parts = _parts(sheets, found)
    several = len({part.sheet for part in parts}) > 1
    _check_titles(parts, found, filters)
    rows: list[tuple[Reader, Row]] = []
    for part in parts:
        found.sheet = part.sheet * several
        if any(part.index(title) is None for title in filters if title != SIGNALS):
            continue
        reader = Reader(part, found)
        rows += [(reader, row) for row in _kept(part, found, filters) if not reader.unwanted(row)]
    # A list may hold a row twice, as in an overview and in a chapter.
    rows = list({(*row.cells, row.table): (reader, row) for reader, row in rows[::-1]}.values())
    rows.reverse()
    names = texts.unique([reader.naming(row) for reader, row in rows])
    wanted = _wanted(names, parts[0], found, filters)
    signals = {}
    for name, (reader, row) in zip(names, rows, strict=True):
        found.sheet = reader.part.sheet * several
        try:
            if name in wanted:
                signals[name] = Listed(reader.signal(row), found.sheet, row.line)
        except LeftOutError as error:
            if name in filters.get(SIGNALS, ()):
                raise found.error(row.line, f"{name} cannot be read: {error}") from None
            found.warn(row.line, f"left out: {error}")
    if not signals:
        first = next((note for note in found.notes() if "left out" in note), "")
        raise found.error(parts[0].line, f"no row gives a signal. {first}".strip())
    _warn_of_overlaps(signals, found)
    _warn_of_code_page(sheets[0], found)
    return signals


def _parts(sheets: list[Sheet], found: Findings) -> list[Part]:
    chosen = found.given.get("sheet", [])
    for name in chosen:
        if not any(same(name, sheet.name) for sheet in sheets):
            hint = suggest(name, [sheet.name for sheet in sheets if sheet.name], "")
            raise found.error(1, f"there is no sheet {quoted(name)}. {hint}", "columns", "sheet")
    sheets = [s for s in sheets if not chosen or any(same(name, s.name) for name in chosen)]
    if sum(len(sheet.rows) for sheet in sheets) > MAX_ROWS:
        raise found.error(1, f"a register list has at most {MAX_ROWS:,} rows.")
    parts = [part for sheet in sheets for part in layout.parts(sheet, found.given)]
    if not parts:
        rows = [row for sheet in sheets for row in sheet.rows[:20]]
        line, cells = max(rows, key=lambda row: sum(map(bool, row[1])), default=(1, []))
        seen = f" This line has {', '.join(map(quoted, cells[:12]))}." if cells else ""
        raise found.error(
            line,
            f"found no header with a column of addresses, and rows below it.{seen} "
            f"Name the columns: {found.paste(address='TITLE', name='TITLE')}",
        )
    if len(parts) > MAX_HEADERS:
        raise found.error(parts[-1].line, f"a list has at most {MAX_HEADERS} different headers.")
    names = list(dict.fromkeys(part.sheet for part in parts))
    tables = {layout.table_named(name) for name in names} - {""}
    if len(names) > 1 and not chosen and len(tables) < len(names):
        raise found.error(
            parts[0].line,
            f"several sheets hold registers. Keep those of this device: {found.paste(sheet=names)}",
        )
    return parts


def _check_titles(parts: list[Part], found: Findings, filters: Filters) -> None:
    titles = [title for part in parts for title in part.titles if title]
    constant: dict[str, Callable[[str], object]] = {"table": table_of, "type": family}
    named = {
        ("columns", key): title
        for key in layout.COLUMNS
        if (title := found.given.get(key)) and not same(title, NONE)
        if not (key in constant and constant[key](title) and not title.isdecimal())
    }
    named |= {("rows", title): title for title in filters if title != SIGNALS}
    for place, title in named.items():
        if not any(same(title, each) for each in titles):
            what = f"column or {place[1]}" if place[1] in constant else "column"
            message = f"there is no {what} {quoted(title)}. {suggest(title, titles)}"
            raise found.error(parts[0].line, message, *place)
    for title, values in filters.items():
        cells = {cell for part in parts for cell in part.cells(part.index(title))}
        for value in values if title != SIGNALS else ():
            if not any(_matches(cell, value) for cell in cells):
                message = f"no row has {quoted(value)} there. {suggest(value, cells)}"
                raise found.error(parts[0].line, message, "rows", title)


def _matches(text: str, pattern: str) -> bool:
    return fnmatchcase(text.casefold(), re.sub(r"[\[?]", r"[\g<0>]", pattern.casefold()))


def _kept(part: Part, found: Findings, filters: Filters) -> Iterator[Row]:
    tests = {part.index(title): values for title, values in filters.items() if title != SIGNALS}
    for meaning in ("slave", "owner"):
        for column in part.candidates(meaning)[:1]:
            values = list(dict.fromkeys(part.cells(column)))
            if len(values) < 2 or column in tests or (meaning == "owner" and filters):
                continue
            title = part.titles[column]
            text = (
                f"{quoted(title)} has {len(values)} values, and a device is one unit. "
                f"Keep its rows: rows: {flow(filters | {title: values[0]})}"
            )
            if meaning == "slave":
                raise found.error(part.line, text)
            found.warn(part.line, text)
    for row in part.rows:
        if all(any(_matches(row[i], value) for value in values) for i, values in tests.items()):
            yield row


def _wanted(names: list[str], part: Part, found: Findings, filters: Filters) -> set[str]:
    wanted = set()
    for pattern in filters.get(SIGNALS, ["*"]):
        matching = {name for name in names if _matches(name, pattern)}
        if not matching and SIGNALS in filters:
            hint = suggest(texts.slug(pattern), names)
            raise found.error(part.line, f"no signal is named {quoted(pattern)}. {hint}", "rows")
        wanted |= matching
    return wanted


def _warn_of_code_page(sheet: Sheet, found: Findings) -> None:
    cells = ((line, cell) for line, cells in sheet.rows for cell in cells if not cell.isascii())
    for line, cell in islice(cells, sheet.legacy):
        found.warn(
            line,
            f"the file is not UTF-8. Read as Windows-1252, it has {quoted(cell)} here. "
            "Save it as UTF-8.",
        )


def _warn_of_overlaps(signals: dict[str, Listed], found: Findings) -> None:
    spans = []
    for listed in signals.values():
        table, _, address = listed.keys["at"].partition(":")
        if "bit" not in listed.keys:
            width = listed.keys.get("length") or WIDTHS[listed.keys["type"]]
            spans.append((table, int(address), width, listed.sheet, listed.line))
    # By table, the row that reaches furthest so far.
    ends: dict[str, tuple[int, str, int]] = {}
    pairs: dict[str, list[tuple[int, str]]] = {}
    for table, start, width, sheet, line in sorted(spans):
        end, other_sheet, other = ends.get(table, (0, "", 0))
        if start < end:
            elsewhere = f" of the sheet {quoted(other_sheet)}" * (other_sheet != sheet)
            pairs.setdefault(sheet, []).append((line, f"line {other}{elsewhere}"))
        if start + width > end:
            ends[table] = start + width, sheet, line
    # One warning for a sheet, so that these crowd out no others.
    for sheet, overlaps in pairs.items():
        (line, partner), *rest = sorted(overlaps)
        text = f"shares a register with {partner}, so one of them may be wrong."
        if rest:
            shown = ", ".join(f"line {one} with {two}" for one, two in rest[:_PAIRS_SHOWN])
            more = f" and {len(rest) - _PAIRS_SHOWN} more" * (len(rest) > _PAIRS_SHOWN)
            text += f" Likewise {shown}{more}."
        found.sheet = sheet
        found.warn(line, text)
