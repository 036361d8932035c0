"""A list's doubts as questions with choices, for a person who has no plant file to paste into.

The list is read again after each answer, since one answer may raise the next question. Starting
from nothing each time keeps the questions that are answered, so that an answer can be changed.
"""

import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from lineshaft import v1 as pb
from lineshaft._errors import shorten, suggest
from lineshaft._files.table import Sheet
from lineshaft.drivers import ProblemError
from lineshaft_gateway.modbus.lists import layout, signals
from lineshaft_gateway.modbus.lists.findings import Findings, Setting, quoted
from lineshaft_gateway.modbus.lists.kinds import WIDTHS
from lineshaft_gateway.modbus.lists.layout import NONE

MAX_READINGS = 20
MAX_QUESTIONS = 30
MAX_CHOICES = 64

#: Around a setting in a message. No cell holds it, since the layout removes control characters.
_MARK = "\x1f"
_SEVERAL_UNITS = "Keep its rows"
_WAY_OUT = re.compile(
    r"\s*(Choose|Confirm it|If a raw|Name (it|the)|Say what|Give (such|the)|Keep (those|its)"
    r"|For function codes)\b.*"
)
_TYPES = {name: name for name in WIDTHS} | {NONE: "Leave them out"}
#: Where any of these may be right, whichever the reader has offered.
_CHOICES: dict[str, dict[Any, str]] = {
    "numbering": {0: "As written", 1: "Counted from 1", "modicon": "Modicon: 40001 is the first"},
    "table": {"holding": "Holding registers", "input": "Input registers"},
    "type": _TYPES,
    "hex": {False: "Decimal", True: "Hexadecimal"},
    "lengths": {"bytes": "Bytes", "registers": "Registers"},
}
_FACTORS = {"scale": "Multiply by", "divisor": "Divide by", "exponent": "Power of ten in"}
_ORDERS = {
    "ABCD": "High word first",
    "CDAB": "Low word first",
    "BADC": "Bytes swapped",
    "DCBA": "Both swapped",
}

#: By answer: its label, and what it adds to `columns`. The keys "rows" and "words" are no columns.
Choices = dict[str, tuple[str, Setting]]


class _Marking(Findings):
    """Its messages carry their settings as data."""

    def __init__(self, file: Path, given: Setting) -> None:
        super().__init__(file, given)
        self.doubts: dict[str, None] = {}

    def paste(self, **setting: Any) -> str:
        return _MARK + json.dumps(setting) + _MARK

    def warn(self, line: int, text: str) -> None:
        if doubtful := _MARK in text or _SEVERAL_UNITS in text:
            self.doubts[text] = None
        if not doubtful or text.startswith("left out"):
            super().warn(line, text)


class Interview:
    def __init__(self, sheets: list[Sheet], file: Path, answers: Iterable[str]) -> None:
        self._sheets, self._file, self._answers = sheets, file, list(answers)
        self._settled: Setting = {}
        self.questions: dict[str, pb.ListQuestion] = {}

    def hold(self) -> tuple[dict[str, Any] | None, list[str]]:
        """The keys of the device and the warnings, or None where it takes an answer to go on."""
        for _ in range(MAX_READINGS):
            before = self._settled
            columns = {key: each for key, each in before.items() if key != "rows"}
            found = _Marking(self._file, columns)
            try:
                listed = signals.read(self._sheets, found, before.get("rows", {}))
            except ProblemError as error:
                asked = self._ask(str(error), usual=False)
                if self._settled != before:
                    continue
                if asked:
                    return None, []
                raise ProblemError(_plain(str(error))) from None
            for doubt in found.doubts:
                self._ask(doubt, usual=True)
            if self._settled == before:
                return self._keys(listed), [_plain(note) for note in found.notes()]
        raise ProblemError("the list leaves too much open. Name it in a plant file instead.")

    def _keys(self, listed: dict[str, signals.Listed]) -> dict[str, Any]:
        found = {name: each.keys for name, each in listed.items()}
        if any(WIDTHS.get(keys["type"], 1) > 1 and "order" not in keys for keys in found.values()):
            choices: Choices = {k: (label, {"words": k}) for k, label in _ORDERS.items()}
            self._put("order", "The list does not name the word order.", choices, "ABCD")
        order = self._settled.get("words")
        return ({"order": order} if order else {}) | {"signals": found}

    def _ask(self, message: str, usual: bool) -> bool:
        """Whether it has made a new question. With `usual`, the reader has gone on without it."""
        offers = [json.loads(part) for part in message.split(_MARK)[1::2]]
        if not offers and _SEVERAL_UNITS not in message:
            return False
        id_, choices = self._choices(offers) if offers else self._units()
        if id_ in self.questions or not choices or len(self.questions) >= MAX_QUESTIONS:
            return False
        text = re.sub(r"^.*left out: |^\S+:\d+: ", "", _plain(message))
        text = re.sub("^it ", "a row ", text)
        taken = ""
        if usual:
            offered = offers and "left out" not in message
            taken = next((k for k, (_, s) in choices.items() if offered and s == offers[0]), NONE)
            choices.setdefault(taken, ("All" if not offers else "None", {}))
        self._put(id_, text[:1].upper() + text[1:], choices, taken)
        return True

    def _put(self, id: str, text: str, choices: Choices, usual: str) -> None:
        question = self.questions[id] = pb.ListQuestion(id=id, text=text)
        question.chosen = usual and f"{id}={usual}"
        for key, (label, _) in choices.items():
            question.choices.add(answer=f"{id}={key}", label=label)
        for answer in (each for each in self._answers if each.startswith(f"{id}=")):
            if (key := answer[len(id) + 1 :]) not in choices:
                raise ProblemError(f"{shorten(answer)} is no answer. {suggest(key, choices)}")
            question.chosen, setting = answer, choices[key][1]
            if "types" in setting:
                setting = {"types": self._settled.get("types", {}) | setting["types"]}
            self._settled = self._settled | setting

    def _choices(self, offers: list[Setting]) -> tuple[str, Choices]:
        key, value = next(iter(offers[0].items()))
        if key == "types":
            name = next(iter(value))
            return f"type of {name}", {k: (v, {key: {name: k}}) for k, v in _TYPES.items()}
        if key == "sheet":
            return key, {name: (name, {key: [name]}) for name in value[:MAX_CHOICES]}
        if key in _CHOICES and value in _CHOICES[key]:
            return key, {str(k).lower(): (v, {key: k}) for k, v in _CHOICES[key].items()}
        if value == "TITLE":
            titles = list(self._titles())[:MAX_CHOICES] if key not in self._settled else []
            return key, {title: (f"The column {quoted(title)}", {key: title}) for title in titles}
        pairs = [pair for offer in offers for pair in offer.items()]
        if key in _FACTORS and len({title for _, title in pairs}) == 1:
            ways = dict.fromkeys([*(way for way, _ in pairs), "scale", "divisor"])
            choices: Choices = {w: (f"{_FACTORS[w]} {quoted(value)}", {w: value}) for w in ways}
            return f"factor {value}", choices | {NONE: ("Ignore it", {"scale": NONE})}
        pairs += [(key, NONE)] * (key == "decimals")
        return f"{key} column", {
            title: ("Ignore it" if title == NONE else f"Use {quoted(title)}", {each: title})
            for each, title in pairs
        }

    def _titles(self) -> Iterator[str]:
        """Of the line that looks most like a header."""
        rows = [cells for sheet in self._sheets for _, cells in sheet.rows[:20]]
        header = max(rows, key=lambda cells: sum(map(bool, cells)), default=[])
        return (cell for cell in header if cell and not cell[0].isdigit())

    def _units(self) -> tuple[str, Choices]:
        """Of a list that holds several devices."""
        for part in (p for sheet in self._sheets for p in layout.parts(sheet, self._settled)):
            for column in part.candidates("slave")[:1] + part.candidates("owner")[:1]:
                title, values = part.titles[column], list(dict.fromkeys(part.cells(column)))
                if len(values) > 1:
                    kept = values[:MAX_CHOICES]
                    return "rows", {v: (f"Only {v}", {"rows": {title: [v]}}) for v in kept}
        return "rows", {}


def _plain(message: str) -> str:
    """Without what it says to write in a plant file."""
    return _WAY_OUT.sub("", message.partition(_MARK)[0])
