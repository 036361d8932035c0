"""How people write the options of a file."""

import re
from datetime import timedelta, timezone, tzinfo

from lineshaft import _times
from lineshaft._errors import InvalidError

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_MARKS = {".": ".", ",": ",", "point": ".", "comma": ","}


def zone(name: str) -> tzinfo:
    if match := re.fullmatch(r"(?:UTC|GMT)?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?", name, re.I):
        size = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-size if match[1] == "-" else size)
    return _times.zone(name)


def separator(given: str | None) -> str | None:
    return given and _SEPARATORS.get(given.lower(), given)


def decimal(given: str | None) -> str | None:
    if given is not None and given not in _MARKS:
        raise InvalidError('--decimal is "." or ",".')
    return given and _MARKS[given]
