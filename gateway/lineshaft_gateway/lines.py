"""From a stream of bytes to lines, and from lines to readings and events."""

import asyncio
import re
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from lineshaft import InvalidError, _paths, _status
from lineshaft._errors import shorten, suggest
from lineshaft.drivers import DeviceSettings, Feed, ProblemError, Section, SignalSettings
from lineshaft_gateway import patterns, payloads
from lineshaft_gateway.conversions import Conversion
from lineshaft_gateway.patterns import Pattern
from lineshaft_gateway.payloads import PayloadError, Selector

#: The largest QR code holds 7,089 characters.
MAX_LINE = 8192
#: Seconds of work after which a source of lines rests three times as long.
_SLICE = 0.005
_ASCII = bytes(range(128))
_THOUSANDS = re.compile(r"[-+]? *\d{1,3}(\.\d{3})+,\d*")


class Splitter:
    def __init__(self, end: bytes = rb"[\r\n]", limit: int = MAX_LINE) -> None:
        """`end` is a pattern for up to two bytes."""
        self._end, self._limit = re.compile(end), limit
        #: The unfinished line, and whether its start is missing.
        self.rest, self.headless = b"", False
        self.too_long = 0

    def take(self, data: bytes) -> list[bytes]:
        """The lines that are now whole."""
        *lines, self.rest = self._end.split(self.rest + data)
        if lines and self.headless:
            lines, self.headless = lines[1:], False
        whole = [line for line in lines if len(line) <= self._limit]
        self.too_long += len(lines) - len(whole)
        if len(self.rest) > self._limit + 1:
            # The last byte may be the first half of a line end.
            self.rest, self.headless, self.too_long = self.rest[-1:], True, self.too_long + 1
        return list(filter(None, whole))

    def finish(self) -> list[bytes]:
        """Ends the line here."""
        rest, headless, self.rest, self.headless = self.rest, self.headless, b"", False
        self.too_long += len(rest) > self._limit
        return [rest] if 0 < len(rest) <= self._limit and not headless else []

    def complain(self, feed: Feed) -> None:
        if self.too_long:
            self.too_long = 0
            feed.warn(f"a line of more than {self._limit:,} bytes is left out")


class Pace:
    """Keeps a flood of lines to a quarter of the event loop's time."""

    def __init__(self) -> None:
        self._began = self._worked = 0.0

    async def __aenter__(self) -> None:
        self._began = time.thread_time()

    async def __aexit__(self, error: object, *_: object) -> None:
        self._worked += time.thread_time() - self._began
        if self._worked > _SLICE and not error:
            worked, self._worked = self._worked, 0.0
            await asyncio.sleep(3 * worked)


def _encoding(name: str) -> str:
    with suppress(LookupError, ValueError):
        if _ASCII.decode("ascii").encode(name) == _ASCII == _ASCII.decode(name).encode():
            return name
    raise ValueError(
        f'"{name[:40]}" is no encoding that extends ASCII, as utf-8, latin-1 and cp437 do.'
    )


def _decimal(sign: str) -> str:
    if sign not in (".", ","):
        raise ValueError('the decimal sign is "." or ",", in quotes.')
    return sign


def _conversion(type: str) -> Conversion:
    try:
        return Conversion(SignalSettings.model_validate({"type": type or "text"}))
    except ValueError:
        raise ValueError(f'"{type}" is none of float, integer, boolean and text.') from None


#: By the name of a group. One that is not named stays text.
Types = dict[str, Annotated[str, AfterValidator(lambda type: _conversion(type).settings.type)]]


def check_types(types: Types, pattern: re.Pattern[str] | None) -> None:
    groups = pattern.groupindex if pattern else {}
    for name in sorted(types.keys() - groups):
        raise ProblemError(f'there is no group "{name}". {suggest(name, groups)}', "types", name)


class Signal(SignalSettings):
    match: Pattern | None = None

    @property
    def raw_type(self) -> type | None:
        return super().raw_type or (float if self.match and not self.enum else None)

    def group(self, name: str) -> str | int | None:
        """The one that holds the value."""
        assert self.match
        named = (each for each in ("value", name) if each in self.match.groupindex)
        return next(named, self.match.groups if self.match.groups < 2 else None)


class Event(Section):
    match: Pattern | None = None
    types: Types = Field(default_factory=dict)

    @model_validator(mode="wrap")
    @classmethod
    def _pattern_alone(cls, data: Any, handler: Any) -> Any:
        event = handler(data if isinstance(data, dict) else {"match": data})
        check_types(event.types, event.match)
        return event


EventType = Annotated[str, AfterValidator(_paths.event_type)]


class Settings(DeviceSettings):
    encoding: Annotated[str, AfterValidator(_encoding)] = "utf-8"
    decimal: Annotated[str, AfterValidator(_decimal)] = "."
    events: Mapping[EventType, Event] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _values_are_clear(self) -> Self:
        for name, each in self.signals.items():
            if each.match and each.group(name) is None:
                message = f"the pattern of {name} has several groups. Mark one as (?P<value>...)."
                raise ProblemError(message, "signals", name, "match")
        return self


class Reader:
    """Gives a feed what a device's patterns find."""

    def __init__(self, settings: Settings, feed: Feed, time: Selector | None = None) -> None:
        self._settings, self._feed, self._time = settings, feed, time
        self._signals = [(n, s, s.group(n)) for n, s in settings.signals.items() if s.match]
        self._told = False

    def decode(self, line: bytes) -> str | None:
        """None for noise. A serial port gives a zero for a character that it could not read."""
        with suppress(UnicodeError):
            if b"\0" not in line:
                return line.decode(self._settings.encoding).strip("\r\n") or None
        self._feed.warn(f"the line {line[:40]!r} is no {self._settings.encoding} text")
        return None

    def search(self, pattern: re.Pattern[str] | None, line: str) -> re.Match[str] | None:
        try:
            return patterns.search(pattern, line) if pattern else None
        except patterns.SlowError:
            assert pattern
            self._feed.warn(
                f"the pattern {shorten(pattern.pattern)} takes too long on {shorten(line, 40)}. "
                "Start it with ^, and put no repetition inside another"
            )
            return None

    def read(self, line: str) -> tuple[set[str], bool]:
        """The signals that it has given a reading, and whether it was an event."""
        names, happened = set(), False
        for name, signal, group in self._signals:
            if found := self.search(signal.match, line):
                names.add(name)
                if found[group] is None:
                    self._feed.fail(name, f"it says {shorten(line)}")
                else:
                    self.set(name, found[group].strip(), self.moment(found.groupdict()))
        for type, event in self._settings.events.items():
            if found := self.search(event.match, line):
                happened = True
                data = self.data(found, event.types)
                self._feed.emit(type, data, time=self.moment(found.groupdict()))
        return names, happened

    def set(self, name: str, value: Any, time: int | None) -> None:
        signal = self._settings.signals[name]
        try:
            if isinstance(value, str) and signal.raw_type in (float, int):
                value = self._number(value.removesuffix(signal.unit))
        except InvalidError as error:
            self._feed.fail(name, str(error), _status.BAD_TYPE_MISMATCH)
        else:
            self._feed.set(name, value, time=time)

    def data(self, found: re.Match[str], types: Types) -> dict[str, Any]:
        """The named groups. One that does not fit its type is null."""
        data = found.groupdict()
        for name, type in types.items():
            try:
                if (text := data[name]) is not None and type != "text":
                    data[name] = _conversion(type).read(self._number(text))
            except InvalidError as error:
                self._feed.warn(f'the group "{name}": {error}')
                data[name] = None
        return data

    def moment(self, document: Any) -> int | None:
        try:
            return payloads.moment(self._time.pick(document)) if self._time else None
        except PayloadError as error:
            self._feed.warn(f"{error}, so the gateway's time is used")
            return None

    def unknown(self, line: str) -> None:
        """Told once for each link, since many devices also print lines that are of no interest."""
        if not self._told and (self._settings.signals or self._settings.events):
            self._told = True
            self._feed.warn(f"no signal or event fits the line {shorten(line, 100)}")

    def _number(self, text: str) -> str:
        if self._settings.decimal == ".":
            return text
        if "." in text and not _THOUSANDS.fullmatch(text.strip()):
            raise InvalidError(f"{shorten(text, 40)} is no number with a decimal comma")
        return text.replace(".", "").replace(",", ".")
