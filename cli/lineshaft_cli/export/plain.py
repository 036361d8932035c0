"""Tables, CSV and JSON."""

import json
import re
from collections.abc import Callable
from functools import partial
from typing import Any, TextIO

from lineshaft_cli import output
from lineshaft_cli.export import clock
from lineshaft_cli.export.columns import ABSENT, BAD, BAD_TEXT, NULL, Style, Table

#: What a spreadsheet may run as a formula, which a bare number is not. Text that only looks
#: guarded gets an apostrophe too, so that a reader can always take one off.
_FORMULA = re.compile(r"(?![+-][0-9]+(\.[0-9]+)?\Z)'*(\s*[=+@＝＋－＠-]|[\t\r])")
#: Spreadsheets of many countries also split cells at a semicolon or a tab.
_NEEDS_QUOTES = re.compile('[,;"\t\r\n]|^$')
_NUMBERS: dict[type, Callable[[Any], str]] = {float: repr, int: repr, bool: json.dumps}
_GAPS = {NULL: "", BAD: BAD_TEXT, ABSENT: ""}


def aligned(table: Table, out: TextIO) -> int:
    values = _NUMBERS | {str: output.printable}
    if table.computed:
        values[float] = _rounded
    style = Style(partial(clock.iso, zone=table.zone), values, _GAPS)
    own = table.names[: table.signals_from]
    titles = [*map(output.title, own), *map(output.printable, table.names[len(own) :])]
    return output.aligned(titles, ([*map(style.spell, batch)] for batch in table.batches), out)


def _rounded(value: float) -> str:
    """A result whose digits never end is cut to ten. A stored decimal stays as it is."""
    ends = float(f"{value:.14g}") == value
    return repr(value if ends or abs(value) > 1e9 else float(f"{value:.10g}"))


def csv(table: Table, out: TextIO) -> int:
    style = Style(partial(clock.iso, zone=table.zone), _NUMBERS | {str: _csv_text}, _GAPS)
    out.write(",".join(map(_csv_text, table.names)) + "\n")
    count = 0
    for batch in table.batches:
        out.write("\n".join(map(",".join, zip(*map(style.spell, batch), strict=True))) + "\n")
        count += len(batch[0])
    return count


def _csv_text(text: str) -> str:
    if _FORMULA.match(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def json_array(table: Table, out: TextIO) -> int:
    """A row leaves out the signals that have no sample in it."""

    def member(name: str) -> Style:
        key = f", {json.dumps(name)}: "
        values = {
            kind: _after(key, spell) for kind, spell in (_NUMBERS | {str: json.dumps}).items()
        }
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


WRITERS = {"table": aligned, "csv": csv, "json": json_array}
