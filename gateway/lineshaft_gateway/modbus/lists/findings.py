"""What a list leaves in doubt, each with the line of the plant file that settles it."""

import json
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

from lineshaft.drivers import ProblemError

MAX_NOTES = 12
_LINES_SHOWN = 8

Setting = dict[str, Any]


class LeftOutError(Exception):
    """A row gives no signal. Rows with the same message share a warning."""


class Findings:
    def __init__(self, file: Path, given: Setting) -> None:
        self.file = file
        #: The device's `columns`.
        self.given = given
        #: Named in each message, where several are read.
        self.sheet = ""
        self._lines: dict[tuple[str, str], set[int]] = defaultdict(set)

    def paste(self, **setting: Any) -> str:
        """With what the plant file has already, so that the line can replace the old one."""
        if "types" in setting:
            setting["types"] = self.given.get("types", {}) | setting["types"]
        return f"columns: {flow(self.given | setting)}"

    def error(self, line: int, text: str, *below: str) -> ProblemError:
        return ProblemError(self._place(line, self.sheet) + text, *(below or ["signals"]))

    def warn(self, line: int, text: str) -> None:
        self._lines[self.sheet, text].add(line)

    def notes(self) -> list[str]:
        notes = []
        for (sheet, text), found in sorted(self._lines.items(), key=lambda item: min(item[1])):
            first, *others = sorted(found)
            if others:
                more = len(others) - _LINES_SHOWN
                shown = ", ".join(map(str, others[:_LINES_SHOWN])) + f" and {more} more" * (
                    more > 0
                )
                text = f"(also line{'s' * (len(others) > 1)} {shown}) {text}"
            notes.append((first, self._place(first, sheet) + text))
        if hidden := notes[MAX_NOTES:]:
            line = hidden[0][0]
            notes[MAX_NOTES:] = [(line, f"{self._place(line, '')}{len(hidden)} more warnings.")]
        return [note for _, note in notes]

    def _place(self, line: int, sheet: str) -> str:
        return f"{self.file}:{line}: " + (f"in the sheet {quoted(sheet)}, " if sheet else "")


def quoted(cell: str) -> str:
    return json.dumps(cell if len(cell) <= 40 else cell[:37] + "...", ensure_ascii=False)


def flow(value: Any) -> str:
    """As YAML on one line."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{flow(key)}: {flow(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return flow(value[0]) if len(value) == 1 else f"[{', '.join(map(flow, value))}]"
    plain = isinstance(value, str) and re.fullmatch(
        r"(?i)(?!true$|false$|null$)[a-z][\w.-]*", value
    )
    return str(value) if plain else json.dumps(value, ensure_ascii=False)
