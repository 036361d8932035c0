"""Numbers as people write them, read a column at a time."""

import re
from dataclasses import dataclass
from enum import IntFlag, auto
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from lineshaft._files import words
from lineshaft._files.cells import Cells, Ints, Mask, Shape

#: Up to here a float holds each whole number.
EXACT = 2**53

_NUMBER = re.compile(
    r"""(?:'|=")?(?P<open>\()?(?P<sign>[-+])?\ *(?P<body>0[0.,' ]*0|0[.,]?|[.,]0+)
    (?:[eE](?P<down>[-+])?(?P<power>0{1,3}))?(?P<minus>-)?(?(open)\))"?
    (?:(?:\ |(?=[%°℃℉]|[^0]{2}))(?P<unit>[^0].{0,7}))?""",
    re.VERBOSE,
)
#: Groups of three, or of two and a last one of three as in India.
_WHOLE = re.compile(r"0*|0{1,3}(?P<mark>[.,' ])(?:000(?P=mark))*000|00?(?:,00)+,000")


class Trait(IntFlag):
    """What a cell shows about the type of its signal."""

    NUMBER = auto()
    #: It is written with decimals or an exponent.
    DECIMALS = auto()
    FRACTION = auto()
    #: A whole number beyond those of a float, and one beyond 64 bits.
    LARGE = auto()
    HUGE = auto()
    #: A whole number with a leading zero.
    PADDED = auto()
    NO_BIT = auto()
    #: It shows which decimal mark the file uses.
    POINT = auto()
    COMMA = auto()
    #: Like 1.234 and 1,234, whose mark may stand for thousands.
    POINT_IN_DOUBT = auto()
    COMMA_IN_DOUBT = auto()
    TRUTH = auto()
    NO_VALUE = auto()
    PERHAPS_NO_VALUE = auto()
    WORD = auto()
    #: A word that does not stand for a missing number, as "Sensor error" may.
    STATE = auto()
    #: A word with a digit, such as the number of an order.
    CODE = auto()
    #: Where "good" is a value, so is "bad".
    GOOD = auto()


@dataclass(frozen=True, slots=True)
class Numbers:
    #: 0 where the cell is no number.
    traits: NDArray[np.uint32]
    floats: NDArray[np.float64]
    #: The digits without their marks, which is the number itself where it has no decimals.
    digits: Ints
    #: How many of those are decimals, or -1 where `digits` could not hold them.
    places: NDArray[np.int8]
    #: The cells that have each unit after their number.
    units: list[tuple[str, Ints]]

    def have(self, traits: Trait) -> Mask:
        return np.asarray(self.traits & int(traits) != 0)


@dataclass(frozen=True, slots=True)
class _Form:
    match: re.Match[str]
    places: int
    traits: Trait


def read(cells: Cells) -> Numbers:
    count = len(cells)
    found = Numbers(
        np.zeros(count, np.uint32),
        np.full(count, np.nan),
        np.zeros(count, np.int64),
        np.full(count, -1, np.int8),
        [],
    )
    for shape in cells.shapes():
        if form := _form(shape.text):
            _fill(found, shape, form)
    return found


@lru_cache(4096)
def _form(shape: str) -> _Form | None:
    match = _NUMBER.fullmatch(shape.rstrip(" "))
    if not match or (match["unit"] and not words.UNIT.fullmatch(match["unit"])):
        return None
    body, traits = match["body"], Trait.NUMBER | (Trait.DECIMALS if match["power"] else 0)
    if re.fullmatch("0{1,3}[.,]000", body) and not match["power"]:
        doubt = Trait.POINT_IN_DOUBT if "." in body else Trait.COMMA_IN_DOUBT
        return _Form(match, 3, traits | Trait.DECIMALS | doubt)
    if (last := max(body.rfind("."), body.rfind(","))) >= 0 and body.count(body[last]) == 1:
        traits |= Trait.DECIMALS | (Trait.POINT if body[last] == "." else Trait.COMMA)
        whole, decimals = body[:last], body[last + 1 :]
    else:
        traits |= Trait.COMMA if "." in body else Trait.POINT if "," in body else 0
        whole, decimals = body, ""
    if not _WHOLE.fullmatch(whole) or decimals.strip("0"):
        return None
    return _Form(match, len(decimals), traits)


def _fill(found: Numbers, shape: Shape, form: _Form) -> None:
    match, rows = form.match, shape.rows
    positions = shape.digits(match.span("body"))
    negative = bool(match["open"] or match["minus"] or match["sign"] == "-")
    digits = shape.number(match.span("body")) if len(positions) < 20 else np.full(len(rows), -1)
    fits = digits >= 0
    if len(positions) == 19 and negative:
        fits |= digits == -(2**63)
    # Both are exact, so their quotient is the nearest float (Clinger 1990).
    floats = digits / 10.0**form.places
    if (hard := (digits < 0) | (digits > EXACT) | bool(match["power"])).any():
        floats[hard] = _spelt(shape, form, positions)[hard].astype(np.float64)
    traits = np.full(len(rows), int(form.traits), np.uint32)

    def mark(trait: Trait, where: Mask) -> None:
        traits[where] |= np.uint32(trait)

    if form.traits & Trait.DECIMALS:
        broken = (floats != np.floor(floats)) | (floats >= 2.0**63)
        mark(Trait.FRACTION, broken)
    elif len(positions) > 15:
        mark(Trait.LARGE, hard)
        mark(Trait.HUGE, ~fits)
    doubt = form.traits & (Trait.POINT_IN_DOUBT | Trait.COMMA_IN_DOUBT)
    if doubt or (len(positions) > 1 and not form.traits & Trait.DECIMALS):
        padded = shape.characters(positions[0]) == ord("0")
        sure = Trait.POINT if doubt == Trait.POINT_IN_DOUBT else Trait.COMMA
        traits[padded] ^= np.uint32(doubt | sure if doubt else Trait.PADDED)
        if doubt:
            traits[~padded] &= ~np.uint32(Trait.FRACTION)
    floats, digits = (-floats, -digits) if negative else (floats, digits)
    mark(Trait.NO_BIT, (floats != 0) & (floats != 1))
    found.traits[rows], found.floats[rows], found.digits[rows] = traits, floats, digits
    if not match["power"]:
        found.places[rows] = np.where(fits, form.places, -1)
    if match["unit"]:
        found.units.append((match["unit"], rows))


def _spelt(shape: Shape, form: _Form, positions: list[int]) -> NDArray[np.bytes_]:
    """As Python reads them, without the sign."""
    parts: list[int | str] = [*positions]
    parts.insert(len(parts) - form.places, ".")
    if form.match["power"]:
        parts += ["e", form.match["down"] or "+", *shape.digits(form.match.span("power"))]
    matrix = np.empty((len(shape.rows), len(parts)), np.uint8)
    for index, part in enumerate(parts):
        matrix[:, index] = ord(part) if isinstance(part, str) else shape.characters(part)
    return matrix.view(f"S{len(parts)}")[:, 0]
