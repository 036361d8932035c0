"""From a row to the keys of its signal."""

import re
from typing import Any

from pydantic import ValidationError

from lineshaft_gateway.modbus.lists import texts
from lineshaft_gateway.modbus.lists.addresses import Addresses
from lineshaft_gateway.modbus.lists.factors import Factors
from lineshaft_gateway.modbus.lists.families import family
from lineshaft_gateway.modbus.lists.findings import Findings, LeftOutError, flow, quoted
from lineshaft_gateway.modbus.lists.kinds import WIDTHS, Types
from lineshaft_gateway.modbus.lists.layout import NONE, Part, Row, same
from lineshaft_gateway.modbus.lists.titles import words
from lineshaft_gateway.modbus.registers import Register

MAX_DESCRIPTION = 500
#: Longer text in the column of units is a remark.
MAX_UNIT = 24

_ORDERS = {
    "ABCD": r"ab ?cd|big(?: endian)?|(?:msw|high word) first",
    "CDAB": r"cd ?ab|word swap(?:ped)?|(?:lsw|low word) first",
    "BADC": r"ba ?dc",
    "DCBA": r"dc ?ba",
}

Signal = dict[str, Any]


class Reader:
    """Of one part of a list."""

    def __init__(self, part: Part, found: Findings) -> None:
        self.part, self._found = part, found
        self.addresses = Addresses(part, found)
        self._types = Types(part, found, self.addresses)
        self._units = part.take("unit")
        names = part.candidates("name", lambda cell: not cell.isdecimal())
        full = [i for i in names if 2 * len(part.cells(i)) >= len(part.rows)]
        self._names = next(iter(full or names), None)
        part.taken.update(full[:1] or names[:1])
        self._descriptions = part.take("description")
        self._enums = part.take("enum", texts.enumeration)
        self._orders = part.take("order", lambda cell: not cell.isdecimal())
        part.rows = [row for row in part.rows if self._is_register(row)]
        self.addresses.settle()
        self._factors = Factors(part, found, self._types, self._units)
        if self._names is None and "name" not in found.given:
            found.warn(
                part.line,
                "no column gives names, so the addresses do. "
                f"Name the column, or say none: {found.paste(name='TITLE')}",
            )

    def _is_register(self, row: Row) -> bool:
        """Not a heading, a footnote or a placeholder."""
        if any(texts.is_reserved(row[i]) for i in (self._names, self._types.column)):
            return False
        blank = not (row[self._names] or row[self._types.column])
        if blank and any(map(texts.is_reserved, row.cells)):
            return False
        numbered = row[self.addresses.column][:1].isdigit() and row[self._names]
        return bool(self.addresses.written(row) or numbered or family(row[self._types.column]))

    def unwanted(self, row: Row) -> bool:
        return self._types.unwanted(row)

    def naming(self, row: Row) -> tuple[str, ...]:
        name = texts.slug(row[self._names]) or texts.slug(row[self._descriptions])
        address = texts.slug(row[self.addresses.column])
        place = texts.slug(f"{self.part.sheet} line{row.line}")
        return name or f"register_{address}", address, *self.addresses.details(row), place

    def signal(self, row: Row) -> Signal:
        if any(row.cells[len(self.part.titles) :]) and not self.part.sheet:
            raise LeftOutError("it has more cells than the header, so they may have shifted.")
        table, address, bit = self.addresses.locate(row)
        kind, length = self._types.read(row, table, bit)
        keys: Signal = {"at": f"{table}:{address}", "type": kind, "length": length, "bit": bit}
        keys |= {"order": self._order(row, kind)} | self._factors.read(row, kind)
        remarks = [row[self._names], row[self._descriptions]]
        enum = texts.enumeration(row[self._enums]) or texts.enumeration(keys["unit"])
        if "int" in keys["type"] and not keys.keys() & {"scale", "divisor", "offset"}:
            keys["enum"] = None if same(self._found.given.get("enum", ""), NONE) else enum or None
        if "=" in keys["unit"] or len(keys["unit"]) > MAX_UNIT or enum:
            remarks.append("" if keys.get("enum") else keys["unit"])
            keys["unit"] = ""
        keys["description"] = ": ".join(dict.fromkeys(filter(None, remarks)))[:MAX_DESCRIPTION]
        keys = {key: value for key, value in keys.items() if value not in (None, "")}
        if problem := refusal(keys):
            raise LeftOutError(problem[0])
        return keys

    def _order(self, row: Row, kind: str) -> str | None:
        if not (cell := row[self._orders]) or WIDTHS.get(kind, 1) == 1:
            return None
        for order, pattern in _ORDERS.items():
            if re.fullmatch(pattern, words(cell)):
                return order
        raise LeftOutError(
            f"the order {quoted(cell)} is unclear. "
            f"Give the device an order, and {self._found.paste(order=NONE)}"
        )


def refusal(keys: Signal) -> tuple[str, tuple[str | int, ...]] | None:
    """Why these keys make no signal, and the key at fault."""
    try:
        Register.model_validate(keys)
    except ValidationError as error:
        detail = error.errors()[0]
        cause = detail.get("ctx", {}).get("error")
        message = str(cause or detail["msg"].replace("Input", flow(list(detail["loc"]))) + ".")
        return message, (*detail["loc"], *getattr(cause, "below", ()))
    return None
