"""CSV and JSON."""

import json
import re
from collections.abc import Callable
from functools import partial
from typing import Any, TextIO

from lineshaft_chassis.tables import clock
from lineshaft_chassis.tables.columns import ABSENT, BAD, BAD_TEXT, NULL, Style, Table

#: What a spreadsheet may run as a formula, which a bare number is not. Text that only looks
#: guarded gets an apostrophe too, so that a reader can always take one off.
_FORMULA = re.compile(r"(?![+-][0-9]+(\.[0-9]+)?\Z)'*(\s*[=+@＝＋－＠-]|[\t\r])")
#: Spreadsheets of many countries also split cells at a semicolon or a tab.
_NEEDS_QUOTES = re.compile('[,;"\t\r\n]|^$')
NUMBERS: dict[type, Callable[[Any], str]] = {float: repr, int: repr, bool: json.dumps}
GAPS = {NULL: "", BAD: BAD_TEXT, ABSENT: ""}


def csv(table: Table, out: TextIO) -> int:
    style = Style(partial(clock.iso, zone=table.zone), NUMBERS | {str: csv_text}, GAPS)
    out.write(",".join(map(csv_text, table.names)) + "\n")
    count = 0
    for batch in table.batches:
        out.write("\n".join(map(",".join, zip(*map(style.spell, batch), strict=True))) + "\n")
        count += len(batch[0])
    return count


def csv_text(text: str) -> str:
    if _FORMULA.match(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def json_array(table: Table, out: TextIO) -> int:
    """A row leaves out the signals that have no sample in it."""

    def member(name: str) -> Style:
        key = f", {json.dumps(name)}: "
        values = {kind: _after(key, spell) for kind, spell in (NUMBERS | {str: json.dumps}).items()}
        times = partial(clock.iso, zone=table.zone, quote=b'"')
        return Style(times, values, {NULL: key + "null", BAD: key + "null", ABSENT: ""})

    styles, opening, count = list(map(member, table.names)), '{"time": ', 0
    for batch in table.batches:
        rows = map("".join, zip(*map(Style.spell, styles, batch), strict=True))
        out.write((",\n" if count else "[\n") + opening + f"}},\n{opening}".join(rows) + "}")
        count += len(batch[0])
    out.write("\n]\n" if count else "[]\n")
    return count


def _after(key: str, spell: Callable[[Any], str]) -> Callable[[Any], str]:
    return lambda value: key + spell(value)
