"""A row's name and its enumeration."""

import re
import unicodedata
from collections import Counter

MAX_NAME = 100
#: Numbers beyond these read as their digits.
MAX_STATES = 512

_RESERVED = re.compile(
    r"\W*(?:reserved?|reserviert|not used|unused|spare|nicht belegt|frei)[\W\d]*", re.IGNORECASE
)
_ENTRY = re.compile(
    r"(?:^|[;,|] ?| )(-?\d{1,10}|0x[\da-fA-F]{1,8})(?:-(\d{1,10}))? ?(?:=|:(?!\d)) ?", re.ASCII
)


def is_reserved(text: str) -> bool:
    return len(text) < 40 and bool(_RESERVED.fullmatch(text))


def slug(text: str) -> str:
    """ "L1 Power (total)" is l1_power_total."""
    text = unicodedata.normalize("NFKC", text).lower()
    kept = "".join(c if unicodedata.category(c)[0] in "LMN" else " " for c in text)
    return unicodedata.normalize("NFC", "_".join(kept.split()))[:MAX_NAME].rstrip("_")


def unique(choices: list[tuple[str, ...]]) -> list[str]:
    """For each row, as many of its parts as it takes to tell it from the others.

    All rows that share a name get their address, the first one too. Were it to keep the bare
    name, a row added above it would take over its history and its `writable`.
    """
    used = [1] * len(choices)
    while True:
        names = ["_".join(filter(None, each[:n])) for each, n in zip(choices, used, strict=True)]
        counts = Counter(names)
        shared = [i for i, name in enumerate(names) if counts[name] > 1]
        if not (shared := [i for i in shared if used[i] < len(choices[i])]):
            return names
        for i in shared:
            used[i] += 1


def enumeration(cell: str) -> dict[int, str]:
    """From "0=Off;1=On" or "0: Off, 1: On". Other text, and one entry alone, give none."""
    before, *pieces = _ENTRY.split(cell)
    if before or len(pieces) < 6:
        return {}
    texts: dict[int, str] = {}
    for first, last, text in zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True):
        start = int(first, 16 if "x" in first else 10)
        numbers = range(start, int(last or start) + 1)
        if (text := text.strip(" ;,|")) and len(texts) + len(numbers) <= MAX_STATES:
            texts |= {number: text for number in numbers if number not in texts}
    return dict(sorted(texts.items()))
