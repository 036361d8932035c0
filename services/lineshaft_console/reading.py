"""From an HTTP request to the message that it stands for."""

import asyncio
import json
from collections.abc import Collection
from datetime import tzinfo
from typing import Any

from aiohttp import web

from lineshaft import InvalidError, _json, _times
from lineshaft import v1 as pb
from lineshaft._errors import shorten, suggest
from lineshaft_console import cloud_events, fields
from lineshaft_console.decoding import Decoder, at
from lineshaft_console.fields import Kind
from lineshaft_console.problems import Refusal
from lineshaft_console.routes import KEY, Route, unescaped

MAX_BODY = 8 << 20
BODY_SECONDS = 120
#: More than this is read or written on a thread, since rules share the event loop.
BRIEF_BYTES = 16 << 10
_PUBLISHING = pb.PublishEventsRequest, pb.PublishSamplesRequest

Query = list[tuple[str, str]]


def query(request: web.BaseRequest) -> Query:
    parts = (part.replace("+", " ") for part in request.rel_url.raw_query_string.split("&") if part)
    pairs = (part.partition("=") for part in parts)
    return [(unescaped(name), unescaped(value)) for name, _, value in pairs]


async def body(request: web.BaseRequest, limit: int = MAX_BODY) -> bytes:
    too_large = Refusal(413, f"this route takes a body of at most {limit:,} bytes.")
    if (request.content_length or 0) > limit:
        raise too_large
    if request.headers.get("Content-Encoding", "identity").lower() != "identity":
        raise Refusal(415, "send the body as it is, without a Content-Encoding.")
    if request.headers.get("Expect", "").lower() == "100-continue" and request.transport:
        request.transport.write(b"HTTP/1.1 100 Continue\r\n\r\n")
    data = bytearray()
    try:
        async with asyncio.timeout(BODY_SECONDS):
            while piece := await request.content.readany():
                data += piece
                if len(data) > limit:
                    raise too_large
    except TimeoutError:
        raise Refusal(408, f"the body did not arrive within {BODY_SECONDS} seconds.") from None
    except (web.RequestPayloadError, ConnectionError):
        raise InvalidError("the body is cut short or malformed.") from None
    return bytes(data)


def parsed(data: bytes, media_type: str) -> Any:
    """Whatever the type says, since curl calls every body a form unless it is told otherwise."""
    if media_type.startswith("multipart/") or media_type.endswith(("xml", "csv", "yaml")):
        raise Refusal(415, f"the body is JSON, not {shorten(media_type)}.")
    try:
        # Windows PowerShell writes UTF-16, or UTF-8 with a byte-order mark.
        text = data.decode(json.detect_encoding(data))
    except UnicodeError as error:
        raise InvalidError(f"the body is not UTF-8: {error}.") from None
    return _json.loads(text.strip(), "the body", 2 * MAX_BODY)


def _key(request: web.BaseRequest) -> str:
    """Many APIs spell the header with an X, and to overlook that would run a command twice."""
    key = request.headers.get("Idempotency-Key", request.headers.get("X-Idempotency-Key"))
    if key is None:
        return ""
    # The header's draft puts it in quotes, and most clients do not.
    if not (key := key.strip('"')) or not (key.isascii() and key.isprintable()):
        raise InvalidError("an Idempotency-Key is printable ASCII, such as a UUID.")
    return key


class Asked:
    """A request's message, with what its query says to the bridge itself."""

    def __init__(self, route: Route, zone: tzinfo, own: Collection[str]) -> None:
        self.route, self.zone, self._own = route, zone, own
        self.message: Any = route.request()
        self.options: dict[str, str] = {}

    async def read(self, request: web.BaseRequest, variables: list[str]) -> None:
        data = await body(request) if self.route.body else b""
        given = variables, query(request), data, request.content_type
        key = _key(request) if self.route.takes_key else ""
        if len(data) > BRIEF_BYTES:
            await asyncio.to_thread(self._fill, *given, key)
        else:
            self._fill(*given, key)

    def _fill(
        self, variables: list[str], pairs: Query, data: bytes, media_type: str, key: str
    ) -> None:
        route, field = self.route, self.route.body_field
        raw = field is not None and field.kind is Kind.BYTES
        content = None if raw else parsed(data, media_type)
        decoder = Decoder(self._zone(pairs, content))
        if field is None:
            decoder.fill(self.message, {} if content is None else content)
        elif raw:
            setattr(self.message, field.proto.name, data)
        else:
            with at(field.name):
                decoder.assign(self.message, field, content)
        seen: set[object] = set()
        for name, text in pairs:
            if name in self._own:
                self.options[name] = text
                continue
            if not (place := route.spellings.get(name)):
                hint = suggest(name[:100], {*route.parameters, *self._own}, "")
                raise InvalidError(f"unknown parameter {shorten(name)}. {hint}")
            if place in seen and name == "path" and "more_path" in route.parameters:
                place = route.parameters["more_path"]
            elif place in seen and not (place[-1].many or place[-1].kind is Kind.MAP):
                raise InvalidError(f'"{name}" is given twice.')
            seen.add(place)
            with at(name):
                decoder.assign_text(self.message, place, text)
        for place, text in zip(route.variables, variables, strict=True):
            with at(place[-1].name):
                decoder.assign_text(self.message, place, text)
        if route.takes_key:
            self._set_key(key or getattr(self.message, KEY), content, decoder.relative)
        if isinstance(self.message, pb.ReadLatestRequest) and not self.message.path:
            raise InvalidError('give "path": a signal, or a pattern such as "line1/oven/%23".')

    def _set_key(self, key: str, content: Any, relative: str) -> None:
        if isinstance(self.message, pb.PublishEventsRequest):
            key = key or cloud_events.key(content)
        # A repeat would hold other data, and so be told to take a new key and be stored twice.
        if key and relative and isinstance(self.message, _PUBLISHING):
            raise InvalidError(
                f"{shorten(relative)} would be another time when this request is repeated. With an "
                'idempotency key, write it like "2026-03-09T10:14:33+01:00", or leave it out.'
            )
        setattr(self.message, KEY, key)

    def _zone(self, pairs: Query, content: Any) -> tzinfo:
        """A request that names a zone has its times read and written in it."""
        if "timezone" in fields.of(self.route.method.input_type):
            named: list[Any] = [text for name, text in pairs if name in ("timezone", "tz")]
            if self.route.body == "*" and isinstance(content, dict):
                named.append(content.get("timezone"))
            if name := next((each for each in named if each and isinstance(each, str)), None):
                with at("timezone"):
                    self.zone = _times.zone(name[:100])
        return self.zone
