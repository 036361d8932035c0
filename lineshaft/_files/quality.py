"""What a column of qualities says, in words or in one of several kinds of code."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lineshaft._errors import FileError, shorten
from lineshaft._files import words
from lineshaft._files.cells import Cells, Rows
from lineshaft._files.header import Column
from lineshaft._status import BAD, GOOD, UNCERTAIN

MAX_QUALITIES = 1000

_WORDS = {
    GOOD: re.compile(r"good.*|ok|g|gut|valid|gultig|true|wahr|bon|bonne|buen[oa]|normal|"),
    UNCERTAIN: re.compile(
        r"uncertain.*|doubtful|questionable|suspect|unsicher|estimated|substituted|stale|s"
    ),
    BAD: re.compile(r"bad.*|schlecht|invalid|ungultig|false|falsch|error.*|[bdeu]"),
}


_FLAGS = re.compile(r"\{([a-zA-Z, ]+)\}( ?@ ?\w+)?")
_BAD_FLAGS = {"bad", "fault", "down", "disabled", "null"}


def by_word(text: str) -> int | None:
    if flags := _FLAGS.fullmatch(text):  # the worst counts, and most say nothing of the quality
        named = set(flags[1].lower().replace(",", " ").split())
        return BAD if named & _BAD_FLAGS else UNCERTAIN if "stale" in named else GOOD
    for status, pattern in _WORDS.items():
        if pattern.fullmatch(words.key(text)):
            return status
    tests = words.is_no_value, words.may_be_no_value, words.tells_of_a_fault
    return BAD if any(test(text) for test in tests) else None


def code(text: str) -> int | None:
    match = re.fullmatch(r"(-?\d{1,10})(?:[.,]0*)?|(?:0x|16#)([0-9a-f]{1,8})", text.lower())
    return match and (int(match[1]) if match[1] else int(match[2], 16)) % 2**32


def looks_like_one(texts: Sequence[str]) -> bool:
    """By words and codes that a signal would not have."""
    if "192" in texts:
        return all(code(text) is not None for text in texts)
    return is_named_in(texts) and all(by_word(text) is not None for text in texts)


def is_named_in(texts: Sequence[str]) -> bool:
    return any(re.match(r"good|bad|uncertain|\{ok\}", text, re.IGNORECASE) for text in texts)


class Qualities:
    """A code means little alone: 0 is good in OPC UA and bad in OPC DA."""

    def __init__(self, good: Sequence[str]) -> None:
        self._good = {text.lower() for text in good}
        self._seen: dict[str, tuple[str, Column]] = {}
        self.meanings: dict[str, int] = {}

    def add(self, column: Column, rows: Rows) -> None:
        texts, codes = rows.column(column.index).distinct()
        for number, text in enumerate(texts):
            if text not in self._seen:
                self._seen[text] = rows.place((codes == number).argmax()), column
                if len(self._seen) > MAX_QUALITIES:
                    raise self._unclear(text, "is one of too many qualities")

    def settle(self) -> None:
        codes = {text: number for text in self._seen if (number := code(text)) is not None}
        known = set(codes.values())
        for text, (_, column) in self._seen.items():
            if self._good and text:
                status: int | None = GOOD if text.lower() in self._good else BAD
            elif text in codes:
                status = _by_code(codes[text], known, column.key in words.VALIDITIES)
            else:
                status = by_word(text)
            if status is None:
                raise self._unclear(text, "may be a good quality or a bad one")
            self.meanings[text] = status

    def read(self, cells: Cells) -> NDArray[np.uint32]:
        texts, codes = cells.distinct()
        return np.array([self.meanings[text] for text in texts], np.uint32)[codes]

    def _unclear(self, text: str, problem: str) -> FileError:
        place, column = self._seen[text]
        return FileError(
            f'{place}: {shorten(text)} in "{column.title}" {problem}. Name each good one with '
            "--good, or leave the column out with --ignore."
        )


def _by_code(number: int, known: set[int], validity: bool) -> int | None:
    if validity:
        return GOOD if number == 1 else BAD
    if all(each == 0 or each >= UNCERTAIN for each in known):
        return number
    if known == {1} or known <= {0, 100}:
        return GOOD if number else BAD
    # OPC DA keeps the quality in bits 6 and 7. Some add bits above, and some count on from 256.
    if not any(each & 0xFF in (128, 192, 216) for each in known) or max(known) >= UNCERTAIN:
        return None
    return BAD if 256 <= number < 1024 else (BAD, UNCERTAIN, GOOD, GOOD)[number >> 6 & 3]
