"""Signals from a tag table, as TIA Portal and STEP 7 export or copy it."""

import re
from typing import Any

from pydantic import ValidationError

from lineshaft._files.table import Sheet
from lineshaft.drivers import ProblemError
from lineshaft_gateway.modbus.lists.texts import slug
from lineshaft_gateway.s7 import addresses, datatypes
from lineshaft_gateway.s7.tags import Tag

MAX_NOTES = 12
_TITLES = {
    "name": r"name|symbol|tag|variable",
    "at": r"(logical |logische )?add?ress?e?",
    "type": r"(data ?|daten)?type?",
    "unit": r"unit|einheit",
    "description": r"comment|kommentar|description|beschreibung",
}


def read(sheets: list[Sheet]) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """The signals, and why rows were left out."""
    signals: dict[str, dict[str, Any]] = {}
    notes = []
    for sheet in sheets:
        columns: dict[str, int] = {}
        for line, cells in sheet.rows:
            if {"name", "at"} <= (titled := _titled(cells)).keys():
                columns = titled
            elif places := columns or _by_content(cells):
                keys = {key: cell for key, i in places.items() if (cell := "".join(cells[i:][:1]))}
                name = slug(keys.pop("name", "")) or slug(keys.get("at", ""))
                if problem := _refusal(keys):
                    notes.append(f"line {line}: left out: {problem}")
                else:
                    signals[f"{name}_{slug(keys['at'])}" if name in signals else name] = keys
    if not signals:
        raise ProblemError(
            "no row gives a signal. A tag table has the columns Name, Data type and Address, "
            f"with addresses such as %DB1.DBD0 or %MW10. {''.join(notes[:1])}".strip()
        )
    more = [f"{len(notes) - MAX_NOTES} more rows are left out."] * (len(notes) > MAX_NOTES)
    return signals, notes[:MAX_NOTES] + more


def _titled(cells: list[str]) -> dict[str, int]:
    return {
        key: index
        for index, cell in reversed(list(enumerate(cells)))
        for key, pattern in _TITLES.items()
        if re.fullmatch(pattern, cell.strip(), re.IGNORECASE)
    }


def _by_content(cells: list[str]) -> dict[str, int]:
    """Rows that are copied from the editor have no header, and start with the name."""
    first = next(index for index, cell in enumerate(cells) if cell)
    found = {"name": first}
    for index, cell in enumerate(cells[first + 1 :], first + 1):
        for key, parse in (("at", addresses.parse), ("type", datatypes.named)):
            try:
                if cell and parse(cell):
                    found.setdefault(key, index)
            except ValueError:
                continue
    return found if "at" in found else {}


def _refusal(keys: dict[str, str]) -> str:
    try:
        Tag.model_validate(keys)
    except ValidationError as error:
        return str(error.errors()[0].get("ctx", {}).get("error", "it has no address."))
    return ""
