"""Where a value lies in a Modbus device, and how it is written there."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from math import lcm
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainValidator, model_validator

from lineshaft import InvalidError, _status
from lineshaft import v1 as pb
from lineshaft._errors import suggest
from lineshaft._samples import BOOLEAN, FLOAT, INTEGER
from lineshaft._sections import ProblemError, Section, one_of

BIT_TABLES = ("coil", "discrete")
WRITABLE_TABLES = ("coil", "holding")
#: By the first digit of a Modicon number.
_TABLES = {"0": "coil", "1": "discrete", "3": "input", "4": "holding"}
_TYPES = ("bool", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64")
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
    else:
        raise ValueError(
            f'"{text[:40]}" is no address. Write "holding:0", "input:0", "coil:0" or "discrete:0", '
            'counted from 0, or a Modicon number such as "40001".'
        )
    if not 0 <= offset <= 0xFFFF:
        raise ValueError(f'"{text}" lies outside a table, which runs from 0 (40001) to 65535.')
    return Address(table, offset)


class Register(Section):
    """A signal of a Modbus device."""

    at: Annotated[Address, PlainValidator(_address)]
    type: Annotated[str, one_of("type", _TYPES)] = ""
    order: Annotated[str, one_of("order", _ORDERS)] = "ABCD"
    #: The value is raw * scale + offset.
    scale: Decimal = Decimal(1)
    offset: Decimal = Decimal(0)
    unit: str = ""
    description: str = ""
    writable: bool = False

    @property
    def kind(self) -> str:
        return self.type or ("bool" if self.at.table in BIT_TABLES else "uint16")

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype("uint16" if self.kind == "bool" else self.kind).newbyteorder(">")

    @property
    def width(self) -> int:
        """In registers or bits."""
        return self.dtype.itemsize // 2

    @property
    def scaled(self) -> bool:
        return self.scale != 1 or self.offset != 0

    @property
    def value_type(self) -> pb.ValueType:
        if self.kind == "bool":
            return BOOLEAN
        return FLOAT if self.scaled or self.dtype.kind == "f" else INTEGER

    @model_validator(mode="after")
    def _fits_its_table(self) -> Self:
        table = self.at.table
        if table in BIT_TABLES and self.kind != "bool":
            raise ProblemError(f'the table "{table}" holds bits, so the type is bool.', "type")
        if self.writable and table not in WRITABLE_TABLES:
            raise ProblemError(f'Modbus cannot write the table "{table}".', "writable")
        if self.scaled and (self.kind == "bool" or not self.scale):
            raise ProblemError("a scale cannot be 0, and a bool has none.", "scale")
        if any(abs(n.adjusted()) > 100 for n in (self.scale, self.offset)):
            raise ProblemError("a scale or an offset lies between 1e-100 and 1e100.", "scale")
        if self.at.offset + self.width > 0x10000:
            raise ProblemError("the value runs past the end of the table.", "at")
        return self

    def encode(self, value: Any) -> list[int]:
        """The registers for a value. A scaled one goes to the nearest step."""
        if isinstance(value, bool) != (self.kind == "bool") or not isinstance(value, int | float):
            raise InvalidError(f"{value!r:.40} is no {'bool' if self.kind == 'bool' else 'number'}")
        raw = (Fraction(str(+value)) - Fraction(self.offset)) / Fraction(self.scale)
        limits: Any = np.finfo(self.dtype) if self.dtype.kind == "f" else np.iinfo(self.dtype)
        low, high = (Fraction(np.asarray(each).item()) for each in (limits.min, limits.max))
        if self.dtype.kind != "f":
            if raw.denominator != 1 and not self.scaled:
                raise InvalidError(f"{value} is no whole number")
            raw = Fraction(round(raw))
        if not low <= raw <= high:
            ends = sorted(
                float(end * Fraction(self.scale) + Fraction(self.offset)) for end in (low, high)
            )
            raise InvalidError(f"{value} lies outside {ends[0]:.10g} to {ends[1]:.10g}")
        number = float(raw) if self.dtype.kind == "f" else int(raw)
        words = np.array([[number]], self.dtype).view(">u2")
        return [int(word) for word in _reordered(words, self.order)[0]]


class Decoder:
    """For registers of one type and order, all scaled or none."""

    def __init__(self, registers: Sequence[Register]) -> None:
        self._first = registers[0]
        # Over a common denominator the arithmetic is exact, so -121 at 0.1 reads -12.1.
        pairs = [(Fraction(each.scale), Fraction(each.offset)) for each in registers]
        over = [lcm(scale.denominator, offset.denominator) for scale, offset in pairs]
        terms = [(scale * n, offset * n, n) for (scale, offset), n in zip(pairs, over, strict=True)]
        self._scale, self._offset, self._over = np.array(terms, float).T

    def decode(self, words: NDArray[np.uint16]) -> tuple[NDArray[Any], NDArray[np.uint32] | int]:
        """From (signals, width) to values and status codes."""
        first = self._first
        raw = _reordered(words, first.order).view(first.dtype)[:, 0]
        if first.kind == "bool":
            return raw != 0, _status.GOOD
        with np.errstate(all="ignore"):
            if first.kind == "float32":
                # The shortest decimal of a float32, so that 21.3 does not read 21.299999237.
                raw = raw.astype(np.float32).astype("S32").astype(float)
            if first.scaled:
                return (raw * self._scale + self._offset) / self._over, _status.GOOD
        if first.kind == "uint64":
            return raw.astype(np.int64), (raw >= 2**63) * np.uint32(_status.BAD_OUT_OF_RANGE)
        return raw, _status.GOOD


def _reordered(words: NDArray[Any], order: str) -> NDArray[Any]:
    """Between the wire's order and the big-endian one. It is its own inverse."""
    swap_words, swap_bytes = _ORDERS[order]
    words = np.array(words[:, ::-1] if swap_words else words, ">u2", order="C")
    return words.byteswap() if swap_bytes else words
