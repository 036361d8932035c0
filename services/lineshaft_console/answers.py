"""The answer of any method: as JSON, or its list as CSV."""

from collections.abc import AsyncGenerator, Iterable
from contextlib import aclosing
from datetime import tzinfo
from functools import partial
from typing import Any
from urllib.parse import urlencode

from aiohttp import web

from lineshaft._model import SAMPLE_COLUMNS
from lineshaft_chassis.tables.plain import csv_text
from lineshaft_console import encoding, fields, reading
from lineshaft_console.exchange import Exchange, aside
from lineshaft_console.fields import Field, Kind
from lineshaft_console.outlets import JSON, Outlet, json_response
from lineshaft_console.routes import Route

CSV = "text/csv; charset=utf-8"
CALENDAR = "text/calendar; charset=utf-8"
#: Where a stream has no list, its responses are listed under this name.
ITEMS = "items"
_NEXT = "next_page_token"


async def answer(exchange: Exchange) -> web.StreamResponse:
    route, zone = exchange.asked.route, exchange.asked.zone
    if route.listing and exchange.format("json", "csv") == "csv":
        return await _table(exchange, route.listing)
    if route.method.server_streaming:
        return await _joined(exchange)
    response, field = await exchange.ask(), route.answer_field
    if field and field.kind is Kind.BYTES:
        headers = {"Content-Type": media_type(route)}
        return web.Response(body=getattr(response, field.name), headers=headers)
    plain = partial(encoding.member, field) if field else encoding.message
    headers = _next_page(exchange.request, getattr(response, _NEXT, ""))
    return await aside(response, lambda: json_response(plain(response, zone), headers=headers))


def media_type(route: Route) -> str:
    """Of an answer that is bytes."""
    return CALENDAR if route.path.endswith(".ics") else "application/octet-stream"


def _next_page(request: web.BaseRequest, token: str) -> dict[str, str]:
    if not token or request.method != "GET":
        return {}
    kept = [pair for pair in reading.query(request) if pair[0] != "page_token"]
    query = urlencode([*kept, ("page_token", token)])
    return {"Link": f'<{request.rel_url.raw_path}?{query}>; rel="next"'}


async def _joined(exchange: Exchange) -> web.StreamResponse:
    """A stream as one object. Its lists are joined, and of the rest the last value stands."""
    route, zone = exchange.asked.route, exchange.asked.zone
    outlet, name = Outlet(exchange.request, JSON), route.listing.name if route.listing else ITEMS
    rest = encoding.message(route.response(), zone) if route.listing else {}
    rest.pop(name, None)

    def items(response: Any) -> bytes:
        plain = encoding.message(response, zone)
        found = plain.pop(name) if route.listing else [plain]
        for key in rest:
            if isinstance(rest[key], list):
                rest[key] += plain[key]
            else:
                rest[key] = plain[key] or rest[key]
        return encoding.dumps(found)[1:-1].encode()

    await outlet.write(f'{{"{name}":['.encode())
    comma = b""
    async with exchange.stream() as responses:
        async for response in responses:
            if text := await aside(response, partial(items, response)):
                await outlet.write(comma + text)
                comma = b","
    await outlet.write(f"]{',' * bool(rest)}{encoding.dumps(rest)[1:]}\n".encode())
    outlet.headers |= _next_page(exchange.request, rest.get(_NEXT, ""))
    return await outlet.finish()


async def _table(exchange: Exchange, listing: Field) -> web.StreamResponse:
    outlet = Outlet(exchange.request, CSV, f"{listing.name}.csv")
    is_samples = listing.kind is Kind.SAMPLES
    names = SAMPLE_COLUMNS if is_samples else listing.children
    await outlet.write(_line(names).encode())
    async with aclosing(_all(exchange)) as responses:
        async for response in responses:
            lines = partial(_lines, listing, response, exchange.asked.zone)
            await outlet.write(await aside(response, lines))
    return await outlet.finish()


async def _all(exchange: Exchange) -> AsyncGenerator[Any, None]:
    """A table has no place for a page's token, so it holds all the pages."""
    route = exchange.asked.route
    while True:
        token = ""
        if route.method.server_streaming:
            async with exchange.stream() as responses:
                async for response in responses:
                    token = getattr(response, _NEXT, "")
                    yield response
        else:
            yield (response := await exchange.ask())
            token = getattr(response, _NEXT, "")
        if not token or "page_token" not in fields.of(route.method.input_type):
            return
        exchange.asked.message.page_token = token


def _lines(listing: Field, response: Any, zone: tzinfo) -> bytes:
    return "".join(_line(row.values()) for row in encoding.member(listing, response, zone)).encode()


def _line(values: Iterable[Any]) -> str:
    return ",".join(map(_cell, values)) + "\n"


def _cell(value: Any) -> str:
    if value is None or value == "":
        return ""
    text = value if isinstance(value, str) else encoding.dumps(value)
    return text if isinstance(value, int | float) else csv_text(text)
