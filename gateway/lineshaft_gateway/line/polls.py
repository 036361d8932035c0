"""The requests of each scan, and which signals a line is for."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

from lineshaft.drivers import Feed
from lineshaft_gateway.line.requests import Request
from lineshaft_gateway.line.settings import LineSettings
from lineshaft_gateway.lines import Reader


@dataclass(frozen=True)
class Poll:
    text: str
    data: bytes
    names: list[str]
    replies: list[re.Pattern[str]]
    #: Of its own signals.
    reader: Reader

    @classmethod
    def of(cls, text: str, settings: LineSettings, feed: Feed) -> Self:
        names = settings.polls[text]
        replies = [match for name in names if (match := settings.signals[name].match)]
        return cls(text, settings.framed(text), names, replies, _reader(settings, feed, names, {}))

    def fits(self, line: str) -> bool:
        return any(self.reader.search(pattern, line) for pattern in self.replies)


def unpolled(settings: LineSettings, feed: Feed) -> Reader:
    """Of the events and the signals to which every line is offered."""
    polled = {name for names in settings.polls.values() for name in names}
    names = [name for name in settings.signals if name not in polled]
    return _reader(settings, feed, names, settings.events)


def addressee(fitting: list[Poll], answered: Request | None) -> Poll | None:
    """Many instruments answer every request with a bare number, so fitting is not enough."""
    if answered is None:
        return fitting[0] if len(fitting) == 1 else None
    in_time = answered.lapses is None
    return next((each for each in fitting if in_time and each.text == answered.poll), None)


def _reader(settings: LineSettings, feed: Feed, names: Collection[str], events: object) -> Reader:
    signals = {name: settings.signals[name] for name in names}
    return Reader(settings.model_copy(update={"signals": signals, "events": events}), feed)
