"""Where a value lies in a Modbus device, and how it is written there."""

import builtins
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PlainValidator, model_validator

from lineshaft import InvalidError
from lineshaft._errors import suggest
from lineshaft.drivers import ProblemError, SignalSettings, one_of
from lineshaft_gateway import floats

BIT_TABLES = ("coil", "discrete")
WRITABLE_TABLES = ("coil", "holding")
#: By the first digit of a Modicon number.
_TABLES = {"0": "coil", "1": "discrete", "3": "input", "4": "holding"}
_WIRE_TYPES: dict[str, np.dtype[Any]] = {
    name: np.dtype(code)
    for name, code in {
        "bool": ">u2",
        "int8": ">i2",
        "uint8": ">u2",
        "int16": ">i2",
        "uint16": ">u2",
        "int32": ">i4",
        "uint32": ">u4",
        "int64": ">i8",
        "uint64": ">u8",
        "float32": ">f4",
        "float64": ">f8",
        "mod10k": ">u4",
        "string": ">u2",
    }.items()
}
#: A is the most significant byte. Whether the words, and the bytes in each, are swapped.
_ORDERS = {
    "ABCD": (False, False),
    "CDAB": (True, False),
    "BADC": (False, True),
    "DCBA": (True, True),
}


@dataclass(frozen=True, order=True)
class Address:
    table: str
    #: As on the wire, from 0.
    offset: int


def _address(value: Any) -> Address:
    text = str(value).strip().lower()
    if re.fullmatch(r"[0134]\d{4,5}", text, re.ASCII):
        table, offset = _TABLES[text[0]], int(text[1:]) - 1
    elif match := re.fullmatch(r"([a-z_ ]+?) ?: ?(0x[0-9a-f]{1,8}|\d{1,9})", text, re.ASCII):
        table, offset = match[1], int(match[2], 16 if "x" in match[2] else 10)
        if table not in _TABLES.values():
            raise ValueError(f'unknown table "{table}". {suggest(table, _TABLES.values())}')
    elif match := re.fullmatch(r"([34]\d{4,5}|(?:holding|input):\d{1,5})\.(\d\d?)", text):
        raise ValueError(
            f'"{text}" is no address. A bit has a key of its own, counted from 0: '
            f"{{at: {match[1]}, bit: {int(match[2])}}}"
        )
    else:
        raise ValueError(
            f'"{text[:40]}" is no address. Write "holding:0", "input:0", "coil:0" or "discrete:0", '
            'counted from 0, or a Modicon number such as "40001".'
        )
    if not 0 <= offset <= 0xFFFF:
        raise ValueError(f'"{text}" lies outside a table, which runs from 0 (40001) to 65535.')
    return Address(table, offset)


Order = Annotated[str, one_of("order", _ORDERS)]


class Register(SignalSettings):
    """A signal of a Modbus device."""

    at: Annotated[Address, PlainValidator(_address)]
    type: Annotated[str, one_of("type", _WIRE_TYPES)] = ""
    order: Order = ""
    #: Of a string, in registers. One write carries 123 (Modbus Application Protocol 1.1b3, 6.12).
    length: int | None = Field(None, ge=1, le=123)
    #: From the least significant.
    bit: int | None = Field(None, ge=0, le=15)

    @property
    def kind(self) -> str:
        is_bit = self.at.table in BIT_TABLES or self.bit is not None
        return self.type or ("bool" if is_bit else "uint16")

    @property
    def dtype(self) -> np.dtype[Any]:
        return _WIRE_TYPES[self.kind]

    @property
    def width(self) -> int:
        """In registers or bits."""
        return self.length or self.dtype.itemsize // 2

    @property
    def shape(self) -> tuple[str, str]:
        """The same for those that one Decoder can take."""
        return self.kind, self.order

    @property
    def wire_bit(self) -> int:
        """Its place in the register as that travels."""
        return (self.bit or 0) ^ 8 * _ORDERS[self.order or "ABCD"][1]

    @property
    def raw_type(self) -> builtins.type:
        return {"bool": bool, "string": str}.get(
            self.kind, float if self.dtype.kind == "f" else int
        )

    @property
    def raw_limits(self) -> tuple[float, float]:
        if self.kind == "mod10k":
            return 0, 0xFFFF * 10_000 + 9999
        if self.dtype.kind == "f":
            return -(most := float(np.finfo(self.dtype).max)), most
        limits = np.iinfo(self.kind if self.kind.endswith("8") else self.dtype)
        return limits.min, limits.max

    @property
    def read_only_because(self) -> str:
        table = self.at.table
        return "" if table in WRITABLE_TABLES else f'Modbus cannot write the table "{table}".'

    @model_validator(mode="after")
    def _fits_its_table(self) -> Self:
        table = self.at.table
        if table in BIT_TABLES and (self.kind != "bool" or self.bit is not None):
            raise ProblemError(
                f'the table "{table}" holds bits, so the type is bool, with no "bit".', "type"
            )
        if self.bit is not None and self.kind != "bool":
            raise ProblemError(
                'a "bit" is a bool. For bit 16 and above, use the other register.', "bit"
            )
        if (self.kind == "string") != bool(self.length):
            raise ProblemError(
                'a string needs a "length" in registers, and no other type has one.', "type"
            )
        if self.at.offset + self.width > 0x10000:
            raise ProblemError("the value runs past the end of the table.", "at")
        return self

    def encode(self, raw: Any) -> list[int]:
        """The registers for a raw value that lies within its limits."""
        if self.kind == "string":
            if len(encoded := raw.encode()) > 2 * self.width:
                raise InvalidError(f"it takes {len(encoded)} bytes, and holds {2 * self.width}")
            words = self._letters(np.frombuffer(encoded.ljust(2 * self.width, b"\0"), ">u2"))
        elif self.at.table in BIT_TABLES or self.bit is not None:
            return [int(raw)]
        else:
            if self.kind == "mod10k":
                raw = (raw // 10_000 << 16) + raw % 10_000
            given = np.array([raw], self.dtype)
            swap_words, swap_bytes = _ORDERS[self.order or "ABCD"]
            words = given.view(">u2")[:: -1 if swap_words else 1]
            words = words.byteswap() if swap_bytes else words
        return [int(word) for word in words]

    def text(self, words: NDArray[Any]) -> str:
        raw = self._letters(words).tobytes().lstrip(b"\0").partition(b"\0")[0].rstrip(b" \xff")
        try:
            return raw.decode()
        except UnicodeDecodeError:
            return raw.decode("latin-1")

    def _letters(self, words: NDArray[Any]) -> NDArray[Any]:
        """A string's registers are never in reverse, but the two letters in each may be."""
        return words.byteswap() if _ORDERS[self.order or "ABCD"][1] else words


class Decoder:
    """For numbers or bits of one shape, which start at `slots` in an array of big-endian words."""

    def __init__(self, registers: Sequence[Register], slots: Sequence[int]) -> None:
        first = registers[0]
        self._kind, self._dtype = first.kind, first.dtype
        swap_words, self._swap_bytes = _ORDERS[first.order or "ABCD"]
        within = np.arange(first.width)[:: -1 if swap_words else 1]
        self._places = (np.array(slots)[:, None] + within).ravel()
        masks = [0xFFFF if each.bit is None else 1 << each.bit for each in registers]
        self._masks = np.array(masks, np.uint16)

    def decode(self, words: NDArray[Any]) -> NDArray[Any]:
        """The raw values."""
        own = words.take(self._places)
        raw: NDArray[Any] = (own.byteswap() if self._swap_bytes else own).view(self._dtype)
        match self._kind:
            case "bool":
                raw = raw & self._masks != 0
            case "float32":
                raw = floats.widened(raw)
            case "int8":
                # Some devices extend the sign to the upper byte, and some do not.
                raw = np.where((raw >= 128) & (raw < 256), raw - 256, raw)
            case "mod10k":
                raw = (raw >> 16) * 10_000 + (raw & 0xFFFF)
        return raw
