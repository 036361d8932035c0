"""Absolute addresses, as TIA Portal writes them."""

import re
from dataclasses import dataclass
from typing import Any

from lineshaft._errors import shorten

#: By bytes; a bit has none.
SIZE_LETTERS = {0: "X", 1: "B", 2: "W", 4: "D"}
#: A request gives the place in bits, in 24 bits.
AREA_SIZE = 2**21
_GERMAN = {"E": "I", "A": "Q"}
_ADDRESS = re.compile(
    r"(?P<pointer>P#)?%?(?:DB(?P<block>\d{1,9})\.DB|(?P<area>[MIQEA]))"
    r"(?P<size>[XBWD]?) *(?P<byte>\d{1,9})(?:\.(?P<bit>\d{1,3}))?",
    re.ASCII,
)
_EXAMPLES = '"%DB1.DBX0.3", "%DB1.DBD4", "%MW10", "%I0.1" or "P#DB1.DBX8.0"'
#: What else people write, and the way out of each.
_MISTAKES = {
    r"P#\S+ +[A-Z_]+ +\d+": 'has a length. Leave that out, and give the signal a "type".',
    r"%?P[IQEA][BWD] *\d+|.*:P": 'is a peripheral address. Use the process image, as in "%IW64".',
    r"%?[TCZ] *\d+": "is an S5 timer or counter. Have the program copy its value to a data block.",
    r"%?DB[XBWD] *[\d.]+": 'lacks its data block, as in "%DB1.DBW2".',
    r"%?DB\d+(,.*|\.DB[A-Z]? *[\d.]*|\.[\d.]*)?|%.*|P#.*|[\d.]*": (
        f"is no address. Write it as in {_EXAMPLES}."
    ),
    r"(?s).*": (
        "looks like a symbolic name, and this protocol knows only absolute addresses such as "
        f'{_EXAMPLES}. Turn off "Optimized block access" for the data block and compile it, and '
        "TIA Portal shows each offset. To read by name, use the PLC's OPC UA server (opc.tcp://)."
    ),
}


@dataclass(frozen=True, order=True)
class Address:
    #: DB, I, Q or M.
    area: str
    #: The number of a data block, or 0.
    block: int
    byte: int
    bit: int = 0
    #: In bytes. It is 0 for a bit and for a pointer.
    size: int = 0
    pointer: bool = False

    def __str__(self) -> str:
        letter = SIZE_LETTERS[self.size]
        start = f"DB{self.block}.DB{letter}" if self.block else self.area + letter.strip("X")
        return f"{'P#' if self.pointer else '%'}{start}{self.byte}" + (
            "" if self.size else f".{self.bit}"
        )


def parse(value: Any) -> Address:
    given = str(value).strip()
    text, quoted = given[:200].upper(), shorten(given)
    if not (match := _ADDRESS.fullmatch(text)):
        advice = next(each for shape, each in _MISTAKES.items() if re.fullmatch(shape, text))
        raise ValueError(f"{quoted} {advice}")
    size = {"B": 1, "W": 2, "D": 4}.get(match["size"], 0)
    block, byte, bit = (int(match[part] or 0) for part in ("block", "byte", "bit"))
    if match["pointer"] and (size or not match["bit"]):
        raise ValueError(f'{quoted} is no pointer, which names a bit, as in "P#DB1.DBX8.0".')
    if size and match["bit"]:
        raise ValueError(f'{quoted} has both a size and a bit. Write "%DB1.DBX0.3" or "%M0.3".')
    if not size and not match["bit"]:
        raise ValueError(f'{quoted} needs a bit or a size, as in "%DB1.DBX0.3" or "%MW10".')
    if bit > 7:
        raise ValueError(f"{quoted} names bit {bit}, and those of a byte run from 0 to 7.")
    if match["block"] and not 1 <= block <= 0xFFFF:
        raise ValueError(f"{quoted} names DB{block}, and data blocks run from 1 to 65535.")
    if byte >= AREA_SIZE:
        raise ValueError(f"{quoted} lies past byte {AREA_SIZE - 1}, the last that can be named.")
    area = match["area"] or "DB"
    return Address(_GERMAN.get(area, area), block, byte, bit, size, bool(match["pointer"]))
