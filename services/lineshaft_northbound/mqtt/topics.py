"""Where each thing stands in the namespace. Every path has a topic, and no two share one."""

import re
from dataclasses import dataclass
from urllib.parse import quote

from lineshaft._errors import shorten

STATUS, DEVICE, EVENTS = "_status", "_device", "_events"
MAX_PREFIX, MAX_PREFIX_LEVELS = 200, 16

#: Wildcards, and what a broker may hang up on: controls and non-characters (MQTT 5, 1.5.4).
_FORBIDDEN = "[+#\x00-\x1f\x7f-\x9f\ud800-\udfff\ufdd0-\ufdef{}]".format(
    "".join(chr(plane << 16 | last) for plane in range(17) for last in (0xFFFE, 0xFFFF))
)
#: Also a "%" that would be read as an escape, and the start of a level that is our own.
_ESCAPED = re.compile(
    f"{_FORBIDDEN}|%(?=[0-9A-Fa-f]{{2}})|(?<![^/])(?=(?:{STATUS}|{DEVICE}|{EVENTS})(?![^/]))_"
)


def escaped(path: str) -> str:
    """As in a URL, so that any URL decoder gives the path back."""
    return _ESCAPED.sub(lambda found: "%5F" if found[0] == "_" else quote(found[0]), path)


def checked_prefix(given: str) -> str:
    prefix = given.removesuffix("/#").removesuffix("/")
    levels = prefix.split("/")
    if "" in levels or re.search(_FORBIDDEN, prefix):
        problem = 'has an empty level, a "+", a "#" or an unprintable character'
    elif prefix.startswith("$"):
        problem = 'starts with "$", which brokers keep for themselves'
    elif len(prefix) > MAX_PREFIX or len(levels) > MAX_PREFIX_LEVELS:
        problem = f"is longer than {MAX_PREFIX} characters or {MAX_PREFIX_LEVELS} levels"
    else:
        return prefix
    raise ValueError(f'the prefix {shorten(given)} {problem}. One looks like "acme/berlin".')


@dataclass(frozen=True)
class Topics:
    prefix: str

    @property
    def status(self) -> str:
        return f"{self.prefix}/{STATUS}"

    def signal(self, path: str) -> str:
        return f"{self.prefix}/{escaped(path)}"

    def device(self, path: str) -> str:
        return f"{self.signal(path)}/{DEVICE}"

    def event(self, source: str, type_: str) -> str:
        return f"{self.signal(source)}/{EVENTS}/{type_.replace('/', '%2F')}"
