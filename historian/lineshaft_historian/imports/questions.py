"""The refusals that a person can settle, as questions with choices.

A reader's message ends with its way out, which names the command's flags. That ending tells the
question, and the rest of the message stays as its reason.
"""

import json
import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from lineshaft import v1 as pb
from lineshaft._files.options import Order

MAX_CHOICES = 50

_ORDERS = {
    Order.DAY_FIRST: "Day first: 01/02 is 1 February",
    Order.MONTH_FIRST: "Month first: 01/02 is 2 January",
    Order.YEAR_FIRST: "Year first: 26/01/02 is 2 January 2026",
}
_ENCODINGS = {
    "cp1252": "Western European",
    "cp1250": "Central European",
    "cp1251": "Cyrillic",
    "shift_jis": "Japanese",
    "gb18030": "Chinese",
    "utf-8": "Unicode",
}


class Doubt(NamedTuple):
    #: Of the ending.
    match: re.Match[str]
    #: The titles of the file's columns, and the plant's zone.
    columns: Sequence[str]
    zone: str


def within(message: str, columns: Sequence[str], zone: str) -> tuple[str, pb.ImportQuestion] | None:
    """The reason and the question, if a choice can settle the refusal."""
    for ending, ask in _ENDINGS.items():
        if match := re.search(rf" {ending}\Z", message, re.DOTALL):
            reason = message[: match.start()].rstrip(".,") + "."
            return reason, ask(Doubt(match, columns, zone))
    return None


def about_zone(plant: str) -> pb.ImportQuestion:
    zones = {"UTC": "UTC"} | {plant: f"The plant's: {plant}"}
    choices = [_choice(zones[name], "timezone", name) for name in dict.fromkeys([plant, "UTC"])]
    return _question("The file names no time zone. In which are its times?", choices, "timezone")


def _choice(label: str, option: str, value: object) -> pb.ImportChoice:
    return pb.ImportChoice(label=label, option=option, value_json=json.dumps(value))


def _question(text: str, choices: Iterable[pb.ImportChoice], option: str = "") -> pb.ImportQuestion:
    return pb.ImportQuestion(text=text, choices=list(choices)[:MAX_CHOICES], option=option)


def _order(doubt: Doubt) -> pb.ImportQuestion:
    named = [order for order in Order if order.flag in doubt.match[0]]
    choices = (_choice(_ORDERS[order], "date_order", order.name.lower()) for order in named)
    if len(named) == 1:
        return _question("Export the file again, or confirm the order of its dates.", choices)
    return _question("In which order are the dates written?", choices)


def _sheet(doubt: Doubt) -> pb.ImportQuestion:
    choices = (_choice(title, "sheet", title) for title in doubt.match[1].split('", "'))
    return _question("Which sheet is meant?", choices, "sheet")


def _zone(doubt: Doubt) -> pb.ImportQuestion:
    text = "In which zone are the times? For a clock without daylight saving, give such as +01:00."
    return _question(text, [_choice("UTC", "timezone", "UTC")], "timezone")


def _abbreviation(doubt: Doubt) -> pb.ImportQuestion:
    return _question("Which zone is meant? Name one such as America/Chicago.", (), "timezone")


def _decimal(doubt: Doubt) -> pb.ImportQuestion:
    marks = {".": "A point: 1,234.5", ",": "A comma: 1.234,5"}
    choices = (_choice(label, "decimal", mark) for mark, label in marks.items())
    return _question("Which is the decimal mark?", choices)


def _start(doubt: Doubt) -> pb.ImportQuestion:
    return _question("When does the file start? Write it like 2026-03-09 10:14.", (), "start")


def _time_column(doubt: Doubt) -> pb.ImportQuestion:
    choices = (_choice(title, "time_columns", [title]) for title in doubt.columns)
    return _question("Which column holds the time?", choices, "time_columns")


def _encoding(doubt: Doubt) -> pb.ImportQuestion:
    choices = (_choice(f"{words} ({name})", "encoding", name) for name, words in _ENCODINGS.items())
    return _question("In which encoding is the file?", choices, "encoding")


def _bad_rows(doubt: Doubt) -> pb.ImportQuestion:
    choice = _choice("Leave such rows out", "skip_bad_rows", True)
    return _question("Correct the file, or go on without such rows?", [choice])


def _quality(doubt: Doubt) -> pb.ImportQuestion:
    choices = [_choice("Leave the column out", "ignore", [c]) for c in _named(doubt)]
    return _question("Which qualities mean good? All others are then bad.", choices, "good")


def _as_text(doubt: Doubt) -> pb.ImportQuestion:
    ways = {"text": "Keep it as text", "ignore": "Leave it out"}
    choices = (_choice(ways[option], option, [name]) for name in _named(doubt) for option in ways)
    return _question("What is to become of this signal?", choices)


def _named(doubt: Doubt) -> list[str]:
    """The column or signal of which the reason speaks."""
    return re.findall(r' in "(.*?)" (?:may|is|follows|stands) ', doubt.match.string)[-1:]


_FIXED = r"If the file's clock knew no daylight saving, give its offset, as in --tz \S+"
_ENDINGS: dict[str, Callable[[Doubt], pb.ImportQuestion]] = {
    r"Give --\w+-first(?: or --\w+-first)*\.": _order,
    r"Export the file again, or confirm it with --\w+-first\.": _order,
    r'on the sheets "(.*)"\. Choose one with --sheet\.': _sheet,
    rf"(?:Name the right zone with --tz|Export with offsets or in UTC)\. {_FIXED}": _zone,
    r"Name the one that is meant with --tz, as in --tz \S+": _abbreviation,
    r'Name the decimal mark with --decimal "\." or --decimal ","\.': _decimal,
    r'Say it with --start "[^"]*"\.': _start,
    r"Name it with --time-column\.": _time_column,
    r"Name the file's encoding with --encoding\.": _encoding,
    r"Correct the file, or leave such rows out with --skip-bad-rows\.": _bad_rows,
    r"Name each good one with --good, or leave the column out with --ignore\.": _quality,
    r"Export the numbers in one unit, or keep them as they are written with --text\.": _as_text,
    r"Keep it exact with --text, or leave it out with --ignore\.": _as_text,
}
