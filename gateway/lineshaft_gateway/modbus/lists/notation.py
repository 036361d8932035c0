"""How vendors write an address and a table."""

import re
from dataclasses import dataclass

from lineshaft_gateway.modbus.lists.titles import words

#: By the first digit of a Modicon number.
PREFIXES = {0: "coil", 1: "discrete", 3: "input", 4: "holding"}
BIT_TABLES = ("coil", "discrete")

# Modbus Application Protocol 1.1b3, 5.1.
_READS = {3: "holding", 4: "input", 1: "coil", 2: "discrete"}
_WRITES = {6: "holding", 16: "holding", 23: "holding", 5: "coil", 15: "coil"}
_TABLE_WORDS = {
    "holding": r".*holding.*|halteregister|hr|hreg|hold|4 ?x+|analog output.*",
    "coil": r".*coils?|co|0 ?x+|(?:discrete|digital) outputs?",
    "discrete": r".*discrete(?: ?input.*)?|di|1 ?x+|input (?:status|bits?)|digital inputs?",
    "input": r"(?:.* )?input ?reg.*|inputs?|eingangsregister|ir|ireg|3 ?x+|analog input.*",
}
_ADDRESS = re.compile(
    r"(?:(?P<table>holding|input|coil|discrete) ?: ?|(?P<prefix>[134])x ?)?"
    r"(?:(?:0x|\$|16#|&h)(?P<hex>[\da-f]{1,8})|(?P<tail>[\da-f]{1,8}) ?h|"
    r"(?P<bare>[1-9]\d{0,2}[.,' ]\d{3}(?!\d)|[\da-f]{1,9}))"
    r"(?:(?:[.:/]|,? ?bit ?)(?P<bit>\d\d?))?"
    r"(?: ?(?:-|–|~|\.\.+|…|to|bis|,|/|&) ?[\da-fx]{1,9}h?| ?\([\da-fx]{1,9}h?\))?",
    re.ASCII,
)


@dataclass(frozen=True)
class Written:
    """An address as a list writes it."""

    number: int
    #: `named` for "holding:0", `prefixed` for "4x0001", `hex` or `plain`.
    form: str
    table: str = ""
    bit: int | None = None
    digits: int = 0

    @property
    def modicon(self) -> tuple[str, int] | None:
        """The table, and the register counted from 1."""
        prefix, number = divmod(self.number, 100_000 if self.number > 99_999 else 10_000)
        return (PREFIXES[prefix], number) if prefix in PREFIXES else None


def parse(cell: str, is_hex: bool = False) -> Written | None:
    if not (match := _ADDRESS.fullmatch(cell.lower())):
        return None
    digits = match["hex"] or match["tail"] or re.sub("[.,' ]", "", match["bare"])
    is_hex = is_hex or not match["bare"]
    if not is_hex and not digits.isdecimal():
        return None
    table = match["table"] or (PREFIXES[int(match["prefix"])] if match["prefix"] else "")
    form = "named" if match["table"] else "prefixed" if table else "hex" if is_hex else "plain"
    bit = int(match["bit"]) if match["bit"] else None
    return Written(int(digits, 16 if is_hex else 10), form, table, bit, len(digits))


def table_of(cell: str) -> str:
    """From a table's name or from function codes."""
    text = words(cell[:80])
    for table, pattern in _TABLE_WORDS.items():
        if re.fullmatch(pattern, text):
            return table
    codes = []
    for code in re.sub(r"\b(?:fc|f|read|write|r|w|or|and)(?=\d|\b)", "", text).split():
        if not (written := parse(code)):
            return ""
        codes.append(written.number)
    return next((table for code, table in (_READS | _WRITES).items() if code in codes), "")


def is_address(cell: str) -> bool:
    return any(map(str.isdigit, cell)) and parse(cell, True) is not None
