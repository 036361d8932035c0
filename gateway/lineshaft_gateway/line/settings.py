"""A line device's keys in the plant file, and the requests that they make."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    field_validator,
    model_validator,
)

from lineshaft import InvalidError, _times
from lineshaft._errors import shorten
from lineshaft.drivers import Interval, OperationSettings, ProblemError, Section, one_of
from lineshaft_gateway import lines
from lineshaft_gateway.patterns import Pattern
from lineshaft_gateway.placeholders import Phrase, Text
from lineshaft_gateway.transports import Endpoint, SerialPort

#: By name: the pattern that ends a line from the device, and the bytes that end a request.
ENDS = {
    "any": (rb"[\r\n]", b"\r\n"),
    "crlf": (b"\r\n", b"\r\n"),
    "cr": (b"\r", b"\r"),
    "lf": (b"\n", b"\n"),
    "etx": (b"\x03", b"\x03"),
    "none": (b"(?!)", b""),
}
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029]")
#: SCPI starts another command after the first, and the second would end a quoted text.
_SEPARATOR = re.compile('[;"]')
#: An escape that single quotes have left as it is.
_UNESCAPED = re.compile(r"^\\(x[01][0-9a-fA-F]|e)|\\[rn]$")
_URL_OPTIONS = re.compile("baud.*|(data|stop)?_?bits|parity|stop|flow|port")
_SCHEMA_TYPES = {"float": "number", "integer": "integer", "boolean": "boolean", "text": "string"}


def place(url: str) -> Endpoint | SerialPort:
    if url.lower().startswith("serial:"):
        return SerialPort.of(url, "serial:///dev/ttyUSB0?baud=9600")
    endpoint, parts = Endpoint.of(url, 0, "tcp://scale:4001"), urlsplit(url)
    if "@" in parts.netloc or parts.path.strip("/"):
        raise ValueError("the url has a host and a port, and nothing else: tcp://scale:4001")
    return endpoint


def _url(url: str) -> str:
    place(url)
    return url


def _end_by_name(given: Any) -> Any:
    """Takes the characters too, also where single quotes have kept their backslashes."""
    for name, (_, end) in reversed(ENDS.items()):
        if given in (end.decode(), repr(end)[2:-1]):
            return name
    return given


def _poll(given: Any) -> str | Literal[False]:
    if given is not False and not (isinstance(given, str) and given):
        raise ValueError('"poll" is the text of a request, or false. Put quotes around a number.')
    return given and _sendable(given)


def _sendable(text: str) -> str:
    if found := _UNESCAPED.search(text):
        raise ValueError(
            f"{found[0]} would be sent as it stands. Write the request in double quotes."
        )
    return text


Poll = Annotated[str | Literal[False], PlainValidator(_poll)]


class Command(Section):
    send: Text | None = None
    reply: Pattern | None = None
    #: These two are the device's, unless given.
    refused: Pattern | None = None
    timeout: Interval | None = None

    @field_validator("send")
    @classmethod
    def _escaped(cls, send: Phrase) -> Phrase:
        _sendable(send.text)
        return send


class Signal(lines.Signal, Command):
    #: None is the device's.
    poll: Poll | None = None

    @property
    def raw_type(self) -> type | None:
        return super().raw_type or (None if self.enum else float)

    @property
    def read_only_because(self) -> str:
        return "" if self.send else 'writing needs a request, as in send: "SP ${value}".'

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.match and (self.poll or not self.send):
            raise ValueError("it needs a pattern, as in match: '^S S +(\\S+) kg'.")
        if self.send and self.send.names != {"value"}:
            raise ProblemError('this request holds "${value}", and no other name.', "send")
        return self


class Event(lines.Event):
    match: Pattern


class Operation(OperationSettings, Command):
    send: Text
    types: lines.Types = Field(default_factory=dict)

    @property
    def output_schema(self) -> dict[str, Any]:
        groups = {
            name: {"type": [_SCHEMA_TYPES[self.types.get(name, "text")], "null"]}
            for name in (self.reply.groupindex if self.reply else ())
        }
        return {"type": "object", "properties": groups} if groups else {}

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self.send.check(self.inputs, "send")
        lines.check_types(self.types, self.reply)
        return self


class LineSettings(lines.Settings):
    url: Annotated[str, AfterValidator(_url)]
    end: Annotated[str, BeforeValidator(_end_by_name), one_of("line end", ENDS)] = "any"
    timeout: Interval = 3 * _times.SECOND
    poll: Poll = False
    refused: Pattern | None = None
    signals: dict[str, Signal] = Field(default_factory=dict)
    events: dict[lines.EventType, Event] = Field(default_factory=dict)
    operations: dict[str, Operation] = Field(default_factory=dict)

    @property
    def polls(self) -> dict[str, list[str]]:
        """The signals that each request asks for."""
        polls: dict[str, list[str]] = {self.poll: []} if self.poll else {}
        for name, signal in self.signals.items():
            if signal.match and (poll := self.poll if signal.poll is None else signal.poll):
                polls.setdefault(poll, []).append(name)
        return polls

    def request(
        self, send: Phrase, arguments: Mapping[str, Any], inputs: Mapping[str, Any]
    ) -> bytes:
        pieces = list(send.pieces(arguments, self.decimal))
        for text, sources in pieces:
            for name in sources:
                if found := _CONTROL.search(text):
                    raise InvalidError(f'"{name}" cannot hold the character {found[0]!r}.')
                vetted = inputs.get(name, {}).keys() & {"pattern", "enum", "const"}
                if not vetted and (found := _SEPARATOR.search(text)):
                    raise InvalidError(
                        f'"{name}" holds {found[0]!r}, which could start another command. '
                        'Only an input with a "pattern" or an "enum" may.'
                    )
        return self.framed("".join(piece.text for piece in pieces))

    def framed(self, text: str) -> bytes:
        port = place(self.url)
        # Without its eighth bit, a byte of another character may be a line end.
        encoding = "ascii" if isinstance(port, SerialPort) and port.bits != "8" else self.encoding
        try:
            data = text.encode(encoding)
        except UnicodeError:
            raise InvalidError(f"{shorten(text)} cannot be written in {encoding}.") from None
        if len(data) > lines.MAX_LINE:
            raise InvalidError(f"a request has at most {lines.MAX_LINE:,} bytes.")
        end = ENDS[self.end][1]
        # A second end would be an empty request, and its refusal would count for this one.
        ended = data.endswith((b"\r", b"\n") if end.isspace() else end)
        return data if ended else data + end

    @model_validator(mode="before")
    @classmethod
    def _options_in_url(cls, data: Any) -> Any:
        for key in filter(_URL_OPTIONS.fullmatch, data if isinstance(data, dict) else ()):
            example = "serial:///dev/ttyUSB0?baud=9600&bits=7&parity=even&stop=1"
            raise ProblemError(f'"{key}" goes in the url, as in {example}', key)
        return data

    @model_validator(mode="after")
    def _polls_can_be_sent(self) -> Self:
        for poll in self.polls:
            self.framed(poll)
        return self
