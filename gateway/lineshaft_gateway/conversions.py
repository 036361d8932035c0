"""Between a device's raw values and a signal's: type, scale and enumeration."""

import math
import re
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lineshaft import InvalidError, _samples
from lineshaft import v1 as pb
from lineshaft._errors import shorten, suggest
from lineshaft.drivers import SignalSettings

_TYPES = {float: _samples.FLOAT, int: _samples.INTEGER, bool: _samples.BOOLEAN, str: _samples.TEXT}
_NAMES = {float: "number", int: "whole number", bool: "truth value", str: "text"}
_TRUTH = {"true": True, "on": True, "yes": True, "1": True}
_TRUTH |= {"false": False, "off": False, "no": False, "0": False}
#: Scales print a sign apart from the digits.
_NUMBER = re.compile(
    r"([-+]?) *(\d{1,400}(?:\.\d{0,400})?|\.\d{1,400})([eE][-+]?\d{1,3})?", re.ASCII
)
#: For a number below each magnitude, the power of ten that gives it at most nine whole digits.
_MAGNITUDES, _POWERS = 10.0 ** np.arange(9), 10.0 ** np.arange(9, -1, -1)


def is_beyond_floats(value: Any) -> bool:
    """A whole number, such as an id, whose neighbours a float could not tell apart."""
    return isinstance(value, int) and 2**53 <= abs(value) < 2**63


class Conversion:
    def __init__(self, settings: SignalSettings) -> None:
        self.settings = settings
        self._scaled = settings.scaled
        #: None until the first reading tells.
        self.raw_type = settings.raw_type or (
            int if settings.enum else float if self._scaled else None
        )

    @property
    def type(self) -> pb.ValueType:
        if self.settings.enum:
            return _samples.TEXT
        return _TYPES[float if self._scaled else self.raw_type or float]

    def learn(self, raw: Any) -> bool:
        """Whether it has told the type. A sensor that says 21 may say 21.5 next."""
        raw = raw.item() if isinstance(raw, np.generic) else raw
        if isinstance(raw, int | float | str):
            self.raw_type = next((kind for kind in (bool, str) if isinstance(raw, kind)), float)
            if is_beyond_floats(raw):
                self.raw_type = int
        return self.raw_type is not None

    def read(self, raw: Any) -> Any:
        """Raises InvalidError, and never rounds a value to make it fit."""
        kind = self.raw_type or float
        if (value := _as(kind, raw.item() if isinstance(raw, np.generic) else raw)) is None:
            raise InvalidError(f"{shorten(raw, 40)} is no {_NAMES[kind]}")
        if self.settings.enum:
            return self.settings.enum.get(value, str(int(value)))
        if self._scaled:
            factor, offset = _terms(self.settings)
            if (value := _as(float, Fraction(str(value)) * factor + offset)) is None:
                raise InvalidError(f"{shorten(raw, 40)} is too large for its scale")
        elif kind is int and not -(2**63) <= value < 2**63:
            raise InvalidError(f"{shorten(raw, 40)} does not fit 64 bits with a sign")
        return value

    def write(self, value: Any) -> Any:
        """The raw value. A scaled one goes to the nearest step."""
        kind = self.raw_type or type(value)
        if self.settings.enum:
            number = self._number_of(value)
            low, high = (0, 1) if kind is bool else self.settings.raw_limits or (number, number)
            if not low <= number <= high:
                raise InvalidError(f'"{value}" is {number}, which lies outside {low} to {high}')
            return kind(number)
        if kind in (bool, str) or isinstance(value, bool) or not isinstance(value, int | float):
            if type(value) is not kind or kind not in _NAMES:
                raise InvalidError(f"{shorten(value, 40)} is no {_NAMES.get(kind, 'value')}")
            return value
        if isinstance(value, float) and not math.isfinite(value):
            raise InvalidError(f"{value} is no number")
        factor, offset = _terms(self.settings)
        raw = (Fraction(str(value)) - offset) / factor
        if kind is int:
            if raw.denominator != 1 and not self._scaled:
                raise InvalidError(f"{value} is no whole number")
            raw = Fraction(round(raw))
        low, high = self.settings.raw_limits or (-1e308, 1e308)
        if not low <= raw <= high:
            ends = sorted(end * float(factor) + float(offset) for end in (low, high))
            raise InvalidError(f"{shorten(value)} lies outside {ends[0]:.10g} to {ends[1]:.10g}")
        return kind(raw)

    def _number_of(self, text: Any) -> int:
        numbers = [number for number, name in self.settings.enum.items() if name == text]
        if len(numbers) > 1:
            raise InvalidError(f'"{text}" stands for both {numbers[0]} and {numbers[1]}')
        if not numbers:
            hint = suggest(str(text), self.settings.enum.values())
            raise InvalidError(f"{shorten(text, 40)} is not among its values. {hint.rstrip('.')}")
        return numbers[0]


class Scales:
    """`Conversion.read` for arrays of scaled numbers."""

    def __init__(self, settings: Sequence[SignalSettings]) -> None:
        # Over a common denominator the arithmetic is exact, so -121 at 0.1 reads -12.1.
        rows = []
        for factor, offset in map(_terms, settings):
            over = math.lcm(factor.denominator, offset.denominator)
            rows.append((factor * over, offset * over, over))
        self._factor, self._offset, self._over = np.array(rows, float).T.copy()

    def read(self, raw: NDArray[Any]) -> NDArray[np.float64]:
        if raw.dtype.kind == "f":
            return self._read_floats(raw)
        values: NDArray[np.float64] = (raw * self._factor + self._offset) / self._over
        return values

    def _read_floats(self, raw: NDArray[Any]) -> NDArray[np.float64]:
        """One of up to nine digits, as each float32 is, becomes a whole number first."""
        with np.errstate(all="ignore"):
            power = _POWERS[_MAGNITUDES.searchsorted(np.abs(raw), "right")]
            whole = np.rint(raw * power)
            short = whole / power == raw
            raw, power = np.where(short, whole, raw), np.where(short, power, 1.0)
            above = raw * self._factor + self._offset * power
            values: NDArray[np.float64] = above / (self._over * power)
        return values


def _terms(settings: SignalSettings) -> tuple[Fraction, Fraction]:
    return Fraction(settings.scale) / Fraction(settings.divisor), Fraction(settings.offset)


def _as(kind: type, value: Any) -> Any:
    """None where it does not fit."""
    if kind is str:
        text = str(value).lower() if isinstance(value, bool) else value
        text = str(text) if isinstance(text, int | float) else text
        fits = isinstance(text, str) and len(text) <= _samples.MAX_TEXT
        return text.encode(errors="replace").decode() if fits else None
    if isinstance(value, str):
        if kind is bool:
            return _TRUTH.get(value.strip().lower())
        if not (number := _NUMBER.fullmatch(value.strip())):
            return None
        digits = "".join(filter(None, number.groups()))
        value = float(digits) if kind is float else Fraction(digits)
    if not isinstance(value, int | float | Fraction):
        return None
    if kind is bool:
        return bool(value) if value in (0, 1) else None
    try:
        result = kind(value)
    except (OverflowError, ValueError):
        return None
    if kind is float:
        return result if math.isfinite(result) else None
    return result if result == value else None
