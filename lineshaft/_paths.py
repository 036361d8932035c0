"""Paths, patterns over them, and event types."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable
from functools import lru_cache

from lineshaft._errors import InvalidError, shorten

MAX_PATH = 512
MAX_LEVELS = 32
MAX_PATTERNS = 1000
WILDCARDS = ("+", "#")
#: The device whose operations are the processes.
SERVICES = "services"
#: First levels that no other device may have.
RESERVED = (SERVICES, "lineshaft")

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_EVENT_TYPE = re.compile(r"[\w:/-][\w.:/-]{0,199}")
_NAME = re.compile(r"\w[\w.@-]{0,99}")

Matcher = Callable[[str], bool]


def pattern(text: str) -> str:
    """Checks a pattern and gives its normal form."""
    if not isinstance(text, str) or not text:
        raise InvalidError(f'{shorten(text)} is no path. A path looks like "line1/oven".')
    text = unicodedata.normalize("NFC", text)
    levels = text.split("/")
    if len(text) > MAX_PATH or len(levels) > MAX_LEVELS:
        problem = f"is longer than {MAX_PATH} characters or {MAX_LEVELS} levels"
    elif _UNPRINTABLE.search(text):
        problem = "holds a control character"
    elif "" in levels:
        problem = 'has an empty level. Remove the extra "/"'
    elif "." in levels or ".." in levels:
        problem = 'has "." or ".." as a level'
    elif "#" in levels[:-1]:
        problem = 'has "#" before its end. Use "+" for one level'
    else:
        return text
    raise InvalidError(f"the path {shorten(text)} {problem}.")


def is_pattern(text: str) -> bool:
    return any(level in WILDCARDS for level in text.split("/"))


def path(text: str) -> str:
    """Checks a path and gives its normal form."""
    return _path(text) if type(text) is str else _path.__wrapped__(text)


@lru_cache(1 << 16)  # a publisher names the same paths again and again
def _path(text: str) -> str:
    text = pattern(text)
    if is_pattern(text):
        raise InvalidError(f'{shorten(text)} is a pattern. Give one path, without "+" or "#".')
    return text


def subtree(text: str) -> str:
    """As a pattern: a plain path stands for itself and all that is below it."""
    text = pattern(text)
    return text if is_pattern(text) else f"{text}/#"


def prefix(text: str) -> str:
    """The text with which every match of a pattern starts."""
    levels = text.split("/")
    fixed = next((i for i, level in enumerate(levels) if level in WILDCARDS), len(levels))
    return "/".join(levels[:fixed])


def matcher(patterns: Iterable[str]) -> Matcher:
    """Whether a path matches any pattern. As in MQTT 5 (4.7.1.2), `a/#` also matches `a`."""
    options = []
    for text in _few(patterns):
        *levels, last = pattern(text).split("/")
        parts = ["[^/]+" if level == "+" else re.escape(level) for level in (*levels, last)]
        if last == "#":
            options.append("/".join(parts[:-1]) + "(?:/.+)?" if levels else ".+")
        else:
            options.append("/".join(parts))
    match = re.compile("|".join(options) or "(?!)").fullmatch
    return lambda candidate: match(candidate) is not None


def event_type(text: str) -> str:
    if not isinstance(text, str) or not _EVENT_TYPE.fullmatch(text):
        raise InvalidError(
            f"{shorten(text)} is no event type. "
            'Use up to 200 letters, digits and dots, as in "part.scanned".'
        )
    return text


def type_matcher(patterns: Iterable[str]) -> Matcher:
    """Whether an event type matches any pattern, in which `*` stands for any text."""
    options = []
    for text in _few(patterns):
        try:
            event_type(text.replace("*", "x"))
        except InvalidError:
            raise InvalidError(
                f'{shorten(text)} is no pattern for event types. One looks like "order.*".'
            ) from None
        first, *rest = map(re.escape, text.split("*"))
        # Atomic groups keep many stars from taking exponential time.
        middle = "".join(f"(?>.*?{part})" for part in rest[:-1])
        options.append(first + middle + (f".*{rest[-1]}" if rest else ""))
    match = re.compile("|".join(options) or "(?!)").fullmatch
    return lru_cache(1024)(lambda candidate: match(candidate) is not None)


def event_matcher(paths: Iterable[str], types: Iterable[str]) -> Callable[[str, str], bool]:
    """Whether (source, type) passes a filter, in which an empty list lets everything through."""
    source_matches = matcher(list(paths) or ["#"])
    type_matches = type_matcher(list(types) or ["*"])
    return lambda source, type_: type_matches(type_) and source_matches(source)


def name(text: str, what: str) -> str:
    """Checks the name of a token, a pull point or a process."""
    if not isinstance(text, str) or not _NAME.fullmatch(unicodedata.normalize("NFC", text)):
        raise InvalidError(
            f"{shorten(text)} is no name for a {what}. Use up to 100 letters, digits and _ - . @"
        )
    return unicodedata.normalize("NFC", text)


def covering(patterns: Collection[str], everything: str) -> Collection[str]:
    """The patterns, or the one for everything where they are too many for a filter."""
    return patterns if len(patterns) <= MAX_PATTERNS else [everything]


def _few(patterns: Iterable[str]) -> list[str]:
    found = list(patterns)
    if len(found) > MAX_PATTERNS:
        raise InvalidError(f"a filter has at most {MAX_PATTERNS} patterns. Use wildcards.")
    return found
