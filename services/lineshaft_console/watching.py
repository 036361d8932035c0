"""`/v1/watch`: the log as server-sent events."""

import time
from contextlib import suppress
from datetime import tzinfo
from functools import partial

from aiohttp import web

from lineshaft import InvalidError, LineshaftError, _paths
from lineshaft import v1 as pb
from lineshaft._access import CACHE_SECONDS
from lineshaft._errors import shorten
from lineshaft_console import encoding
from lineshaft_console.exchange import Exchange, aside
from lineshaft_console.outlets import Outlet
from lineshaft_console.problems import Refusal

MEDIA_TYPE = "text/event-stream"
HEARTBEAT_SECONDS = 1.9


async def answer(exchange: Exchange) -> web.StreamResponse:
    _complete(exchange.asked.message, exchange.request)
    outlet, zone, told = Outlet(exchange.request, MEDIA_TYPE), exchange.asked.zone, None
    outlet.headers["X-Accel-Buffering"] = "no"  # or nginx would hold the events back
    checked = time.monotonic()
    try:
        async with exchange.stream() as responses:
            async for response in responses:
                if time.monotonic() - checked >= CACHE_SECONDS:
                    await _still_admitted(exchange)
                    checked = time.monotonic()
                text = await aside(response, partial(_messages, response, zone))
                if text or told is None or time.monotonic() - told >= HEARTBEAT_SECONDS:
                    text = text or _message("position", response.position, response.position)
                    await outlet.write(text.encode(), now=True)
                    told = time.monotonic()
    except LineshaftError as error:
        if told is None:
            raise
        with suppress(ConnectionError):
            await outlet.write(f"event: problem\ndata: {Refusal.of(error).json()}\n\n".encode())
    return await outlet.finish()


async def _still_admitted(exchange: Exchange) -> None:
    """This stream has no end of its own, so it would outlive a token that is revoked."""
    await exchange.link.ask(pb.WhoAmIRequest(), pb.WhoAmIResponse, token=exchange.token)


def _complete(message: pb.SubscribeRequest, request: web.BaseRequest) -> None:
    if not message.signals and not message.HasField("events") and request.method == "GET":
        message.events.SetInParent()
    message.signals[:] = [_paths.subtree(each) for each in message.signals]
    if last := request.headers.get("Last-Event-ID", "").strip():
        if not (last.isascii() and last.isdigit() and len(last) < 19):
            raise InvalidError(f"the Last-Event-ID {shorten(last)} is not from this stream.")
        message.after = int(last)
    if message.after < 0:
        raise InvalidError('"after" is a position in the log, from 0 on.')


def _messages(response: pb.SubscribeResponse, zone: tzinfo) -> str:
    notice = {"detail": "the log no longer holds all that came before. The history has it."}
    found = [_message("gap", notice)] if response.gap else []
    for entry in response.entries:
        if not entry.samples:
            found.append(_message("event", encoding.message(entry.event, zone), entry.position))
        elif rows := encoding.rows(entry.samples, zone):
            found.append(
                _message("backfill" if entry.backfill else "samples", rows, entry.position)
            )
    return "".join(found)


def _message(name: str, data: object, position: int | None = None) -> str:
    """JSON has no line break, so users' text cannot end a message."""
    mark = "" if position is None else f"id: {position}\n"
    return f"event: {name}\n{mark}data: {encoding.dumps(data)}\n\n"
