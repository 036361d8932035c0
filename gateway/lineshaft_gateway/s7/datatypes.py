"""The data types of a PLC, and the bytes of those that become text."""

import re
import struct
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import NamedTuple

from lineshaft import InvalidError
from lineshaft._errors import shorten, suggest

#: As numpy reads them. Time counts milliseconds, and LTime nanoseconds.
NUMBERS = {
    "Bool": "u1",
    **dict.fromkeys(["Byte", "USInt", "uint8"], "u1"),
    **dict.fromkeys(["SInt", "int8"], "i1"),
    **dict.fromkeys(["Word", "UInt", "uint16"], ">u2"),
    **dict.fromkeys(["Int", "int16"], ">i2"),
    **dict.fromkeys(["DWord", "UDInt", "uint32"], ">u4"),
    **dict.fromkeys(["DInt", "Time", "int32"], ">i4"),
    **dict.fromkeys(["LWord", "ULInt", "uint64"], ">u8"),
    **dict.fromkeys(["LInt", "LTime", "int64"], ">i8"),
    **dict.fromkeys(["Real", "float32"], ">f4"),
    **dict.fromkeys(["LReal", "float64"], ">f8"),
}
#: The capacity of a string that states none.
_USUAL_CAPACITY = 254


class MalformedError(Exception):
    """The bytes hold no value of their type."""


class _Letters(NamedTuple):
    width: int
    codec: str
    most: int


_CHARACTERS = {"Char": _Letters(1, "latin-1", 1), "WChar": _Letters(2, "utf-16-be", 1)}
#: Each starts with its capacity and its length, both as wide as a letter.
_STRINGS = {"String": _Letters(1, "latin-1", 254), "WString": _Letters(2, "utf-16-be", 16382)}


def _date(raw: bytes) -> str:
    return (date(1990, 1, 1) + timedelta(int.from_bytes(raw))).isoformat()


def _time_of_day(raw: bytes) -> str:
    seconds, milliseconds = divmod(int.from_bytes(raw), 1000)
    moment = time(seconds // 3600, seconds // 60 % 60, seconds % 60, milliseconds * 1000)
    return moment.isoformat("milliseconds")


def _date_and_time(raw: bytes) -> str:
    """Decimal digits, two in a byte. The last is the weekday, and the years run from 1990."""
    digits = raw.hex()
    year, month, day, hour, minute, second = (int(digits[i : i + 2]) for i in range(0, 12, 2))
    clock = time(hour, minute, second, int(digits[12:15]) * 1000)
    day_ = date(year + (1900 if year >= 90 else 2000), month, day)
    return datetime.combine(day_, clock).isoformat(timespec="milliseconds")


def _dtl(raw: bytes) -> str:
    year, month, day, hour, minute, second, nanoseconds = struct.unpack(">HBBxBBBI", raw)
    clock = time(hour, minute, second, nanoseconds // 1000)
    moment = datetime.combine(date(year, month, day), clock)
    return f"{moment.isoformat(timespec='seconds')}.{nanoseconds:09}"


DATES: dict[str, tuple[int, Callable[[bytes], str]]] = {
    "Date": (2, _date),
    **dict.fromkeys(["Time_Of_Day", "TOD"], (4, _time_of_day)),
    **dict.fromkeys(["Date_And_Time", "DT"], (8, _date_and_time)),
    "DTL": (12, _dtl),
}
_SPELLED = {name.lower(): name for name in (*NUMBERS, *_CHARACTERS, *_STRINGS, *DATES)}


@dataclass(frozen=True)
class DataType:
    name: str
    #: In bytes.
    size: int
    #: Of a string, in letters; else 0.
    capacity: int = 0

    def __str__(self) -> str:
        return f"{self.name}[{self.capacity}]" if self.capacity else self.name

    @property
    def header_size(self) -> int:
        return 2 * _STRINGS[self.name].width if self.capacity else 0

    def used(self, raw: bytes) -> int:
        """The bytes that a string takes now, by the header with which `raw` starts."""
        width = _STRINGS[self.name].width
        capacity, length = int.from_bytes(raw[:width]), int.from_bytes(raw[width : 2 * width])
        # Both are 0 in memory to which no string has been assigned yet.
        if length > capacity or capacity not in (0, self.capacity):
            raise MalformedError(
                f"its header gives a length of {length} in a {self.name}[{capacity}], and the "
                f"plant file has {self}. Check the address and the type"
            )
        return (2 + length) * width

    def text(self, raw: bytes) -> str:
        try:
            if self.name in DATES:
                return DATES[self.name][1](raw)
            if self.name in _CHARACTERS:
                return raw.decode(_CHARACTERS[self.name].codec).strip("\0")
            return raw[self.header_size : self.used(raw)].decode(_STRINGS[self.name].codec)
        except ValueError:
            raise MalformedError(f"the bytes {raw[:12].hex(' ')} are no {self}") from None

    def encode(self, text: str) -> bytes:
        width, codec, _ = (_CHARACTERS | _STRINGS)[self.name]
        try:
            letters = text.encode(codec)
        except UnicodeEncodeError as error:
            raise InvalidError(f"a {self.name} cannot hold {text[error.start]!r}") from None
        if (length := len(letters) // width) > (self.capacity or 1):
            raise InvalidError(f"{length} characters do not fit a {self}")
        if not self.capacity:
            return letters or bytes(width)
        return self.capacity.to_bytes(width) + length.to_bytes(width) + letters


@lru_cache(1024)
def named(text: str) -> DataType:
    match = re.fullmatch(r"(\w+) *(?:\[ *(\d{1,9}) *\])?", text.strip(), re.ASCII)
    if not match or not (name := _SPELLED.get(match[1].lower())):
        if text.lower().startswith("array"):
            raise ValueError("an array is no signal. Give each element its own.")
        usual = "Use one of TIA Portal's, such as Bool, Int, DInt, Real or String[20]."
        raise ValueError(f"unknown type {shorten(text)}. {suggest(text, _SPELLED.values(), usual)}")
    if letters := _STRINGS.get(name):
        if not 1 <= (capacity := int(match[2] or _USUAL_CAPACITY)) <= letters.most:
            raise ValueError(f"a {name} holds from 1 to {letters.most} characters.")
        return DataType(name, (2 + capacity) * letters.width, capacity)
    if match[2]:
        raise ValueError("only a String or a WString has a length.")
    if name in NUMBERS:
        return DataType(name, int(NUMBERS[name][-1]))
    return DataType(name, DATES[name][0] if name in DATES else _CHARACTERS[name].width)
