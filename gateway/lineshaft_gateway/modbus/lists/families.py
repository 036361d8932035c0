"""What vendors call their types."""

import re
from functools import lru_cache

from lineshaft_gateway.modbus.lists.titles import words

_BITS = "(8|16|32|64)"
_UNSIGNED = "u|ui|uint|un|unsigned|unsignedint|unsignedinteger|uinteger|uword|e|enum|acc|bcount"
_FLAGS = "bitfield|bitmap|bitmask|bits|word|hex"
_SIGNED = "s|i|si|int|sint|integer|signed|signedint|signedinteger"
#: A name's family and, where the name leaves no doubt, its bits.
_NAMES = [
    (rf"(?:{_UNSIGNED}|{_FLAGS}){_BITS}(?:t|bits?)?|int{_BITS}u", "uint", 0),
    (rf"(?:{_SIGNED}){_BITS}(?:t|s|bits?)?", "int", 0),
    (rf"{_BITS}(?:bits?)?(?:{_UNSIGNED}|{_FLAGS}|ohnevorzeichen)", "uint", 0),
    (rf"{_BITS}(?:bits?)?(?:{_SIGNED}|mitvorzeichen)", "int", 0),
    (
        r"(?:f|fp|float|real)(32|64)|(32|64)(?:bits?)?(?:ieee)?(?:float|floatingpoint|real)",
        "float",
        0,
    ),
    (r"(?:ieee(?:754)?)?(?:float|floatingpoint|real|single)(?:ieee(?:754)?)?|ieee754", "float", 32),
    (r"double|lreal|dfloat", "float", 64),
    (r"byte|usint|uchar", "uint", 8),
    (r"word|uword|ushort|unsignedshort", "uint", 16),
    (r"short|signedshort|sword|signedword", "int", 16),
    (r"dword|udint|doubleword", "uint", 32),
    (r"dint", "int", 32),
    (r"qword|lword|ulint|ulong64", "uint", 64),
    (r"lint|long64|longlong", "int", 64),
    (rf"{_UNSIGNED}|{_FLAGS}|ulong|unsignedlong", "uint", 0),
    (rf"{_SIGNED}|long|signedlong", "int", 0),
    (r"bool|boolean|bit|binary", "bool", 0),
    (r"mod10k|u?int32m10k", "mod10k", 0),
    (r"utf8", "string", 0),
    (r"(?:string|str|ascii|char|text)(\d{1,3})?", "string", 0),
]


@lru_cache(1024)
def family(cell: str) -> tuple[str, int] | None:
    """With the bits of a number or the length of a string, or 0 where the name does not say."""
    text = "".join(words(cell[:60]).split())
    for pattern, name, size in _NAMES:
        if match := re.fullmatch(pattern, text, re.ASCII):
            return name, next((int(group) for group in match.groups() if group), size)
    return None
