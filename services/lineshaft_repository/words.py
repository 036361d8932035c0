"""Text as the words that are searched, and which words count as the same."""

import re
import unicodedata
from collections.abc import Iterable

MAX_LENGTH = 60
#: How much a word counts that is not the one asked for.
_SAME_STEM, _PREFIX, _INSIDE, _TYPO = 0.9, 0.6, 0.4, 0.5

_WORD = re.compile(r"\d+|[^\W\d_]+")
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
#: Unicode does not take these apart.
_STROKES = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "ı": "i", "æ": "ae", "œ": "oe"})
_PLURAL = re.compile(r"(?<=..[^su])s$")
_ENDING = re.compile(r"(?<=...)(ing|ed|e)$")


def split(text: str) -> list[str]:
    """`readRFIDTag`, `read_rfid_tag` and `Réad-RFID-tag` give the same three words."""
    if not text.isascii():
        apart = unicodedata.normalize("NFKD", text)
        bare = "".join(c for c in apart if not unicodedata.category(c).startswith("M"))
        text = unicodedata.normalize("NFC", bare)
    folded = _HUMP.sub(" ", text).casefold().translate(_STROKES)
    return [word[:MAX_LENGTH] for word in _WORD.findall(folded)]


def stem(word: str) -> str:
    """The same for `box` and `boxes`, `battery` and `batteries`, `stop` and `stopping`."""
    if not word.isalpha():
        return word
    word = _ENDING.sub("", _PLURAL.sub("", word))
    if len(word) > 3 and word[-1] == word[-2]:
        return word[:-1]
    return word[:-1] + "i" if len(word) > 2 and word[-1] == "y" else word


def alike(word: str, stems: dict[str, str]) -> dict[str, float]:
    """Those of the known words, given with their stems, that may be meant, and how surely."""
    found: dict[str, float] = {}
    if word.isalpha():
        # Chinese and Japanese put no spaces between their short words.
        unspaced = unicodedata.east_asian_width(word[0]) == "W"
        for known in [known for known in stems if word in known]:
            if known.startswith(word) and (len(word) >= 2 or unspaced):
                found[known] = _PREFIX
            elif len(word) >= 4 or unspaced:
                found[known] = _INSIDE
    own = stem(word)
    same = [known for known, its in stems.items() if its == own]
    found |= {known: 1.0 if known == word else _SAME_STEM for known in same}
    # Who asks for a pump, where there is one, does not mean a dump.
    if not same and len(word) >= 4 and word.isalpha():
        meant = {stems[known] for known in _slips(word, stems)} | set(_slips(own, stems.values()))
        found = {known: _TYPO for known, its in stems.items() if its in meant} | found
    return found


def _slips(word: str, known: Iterable[str]) -> list[str]:
    size, first, last = len(word), word[0], word[-1]
    near = (k for k in known if (k[0] == first or k[-1] == last) and -2 < len(k) - size < 2)
    return [each for each in near if size >= 4 and one_slip(word, each)]


def one_slip(a: str, b: str) -> bool:
    """Whether at most one letter is added, left out, wrong, or swapped with the next."""
    same = next((i for i, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), None)
    if same is None:
        return abs(len(a) - len(b)) <= 1
    a, b = a[same:], b[same:]
    return a[1:] in (b, b[1:]) or a == b[1:] or a[1::-1] + a[2:] == b
