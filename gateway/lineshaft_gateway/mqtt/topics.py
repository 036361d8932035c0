"""Topics and filters over them (MQTT 5, 4.7), and the names that they give."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Generic, TypeVar

from lineshaft._errors import shorten

T = TypeVar("T")
#: What a topic has in the places of a filter's `+`.
Levels = tuple[str, ...]

MAX_LENGTH = 1000
#: A broker may hang up on control characters and non-characters (MQTT 5, 1.5.4).
_FORBIDDEN = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufdd0-\ufdef\ufffe\uffff]")


def checked(topic: str) -> str:
    if len(topic) > MAX_LENGTH or _FORBIDDEN.search(topic):
        raise ValueError(f"a topic has at most {MAX_LENGTH:,} characters, all of them printable.")
    if "#" in topic or any("+" in level and level != "+" for level in topic.split("/")):
        raise ValueError(f'{shorten(topic)} may hold no "#", and "+" only as a whole level.')
    if "${" in topic:
        raise ValueError('a topic is fixed, and holds no "${...}". A "+" stands for a device.')
    if topic.startswith("$share/"):
        raise ValueError("a shared subscription would miss readings. Give the topic alone.")
    return topic


def below(prefix: str, topic: str) -> str:
    return f"{prefix.removesuffix('/')}/{topic}" if prefix and topic else prefix or topic


def fill(filter_: str, levels: Iterable[str]) -> str:
    given = iter(levels)
    return "/".join(next(given) if each == "+" else each for each in filter_.split("/"))


def match(filter_: str, topic: str) -> Levels | None:
    """None unless the topic is the filter's, or lies below it."""
    wanted, found = filter_.split("/"), topic.split("/")
    pairs = list(zip(wanted, found, strict=False))
    if len(found) < len(wanted) or any(want not in ("+", level) for want, level in pairs):
        return None
    return tuple(level for want, level in pairs if want == "+")


def name(levels: Iterable[str | int]) -> str:
    """As a path, with `_` for what none can hold."""
    clean = (unicodedata.normalize("NFC", _FORBIDDEN.sub("_", str(each))) for each in levels)
    parts = "/".join(clean).split("/")
    return "/".join("_" if each in (".", "..", "+", "#") else each for each in parts if each)


class Routes(Generic[T]):
    """Filters without `#`. A look-up costs the same however many there are."""

    def __init__(self) -> None:
        #: By the number of levels, then by the places of the `+`.
        self._shapes: dict[int, dict[tuple[int, ...], dict[str, list[T]]]] = {}

    def add(self, filter_: str, target: T) -> None:
        levels = filter_.split("/")
        places = tuple(index for index, level in enumerate(levels) if level == "+")
        filters = self._shapes.setdefault(len(levels), {}).setdefault(places, {})
        filters.setdefault(filter_, []).append(target)

    def find(self, topic: str) -> Iterator[tuple[Levels, list[T]]]:
        levels = topic.split("/")
        for places, filters in self._shapes.get(len(levels), {}).items():
            masked = "/".join("+" if i in places else each for i, each in enumerate(levels))
            if targets := filters.get(masked):
                yield tuple(levels[place] for place in places), targets

    def subscriptions(self) -> list[str]:
        """No two of them overlap, since a broker may send a copy for each (MQTT 5, 3.3.4)."""
        found: list[str] = []
        for shapes in self._shapes.values():
            filters = [each for alike in shapes.values() for each in alike]
            found += filters if len(shapes) == 1 else _apart(filters)
        return found


def _apart(filters: list[str]) -> list[str]:
    """Filters of one length. Those that overlap give way to one that covers them."""
    done: list[list[str]] = []
    for new in (each.split("/") for each in filters):
        while other := next((each for each in done if _overlap(each, new)), None):
            done.remove(other)
            new = [a if a == b else "+" for a, b in zip(new, other, strict=True)]
        done.append(new)
    return ["/".join(each) for each in done]


def _overlap(one: list[str], other: list[str]) -> bool:
    return all(a == b or "+" in (a, b) for a, b in zip(one, other, strict=True))
