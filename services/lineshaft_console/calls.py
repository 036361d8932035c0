"""`POST /v1/call/PATH`, whose status tells how the call ended."""

from aiohttp import web

from lineshaft import UnavailableError, _calls, _times, _wire
from lineshaft import v1 as pb
from lineshaft._model import new_id
from lineshaft_console import encoding
from lineshaft_console.decoding import at, truth
from lineshaft_console.exchange import PATIENCE, Exchange
from lineshaft_console.outlets import json_response
from lineshaft_console.problems import Refusal

OPTIONS = ("queue", "wait")
#: Under the time after which proxies commonly give up.
DEFAULT_WAIT = 25 * _times.SECOND
#: Clients and proxies repeat a request after a 5xx by themselves. So only a call that never
#: started gets one.
STATUSES = {"failed": 424, "unknown": 409, "cancelled": 409, "expired": 504}


async def answer(exchange: Exchange) -> web.Response:
    request, link = _completed(exchange), exchange.link
    due = _times.monotonic() + request.start_within
    try:
        found = await link.insist(
            lambda: _calls.submit(link, request, due, exchange.token), PATIENCE
        )
    except UnavailableError as error:
        raise Refusal(
            503,
            f"{error} The call may have been stored: repeat it with the Idempotency-Key "
            f'"{request.idempotency_key}", and it will not run twice.',
            {"idempotency_key": request.idempotency_key},
            headers={},
        ) from None
    call, place = encoding.message(found, exchange.asked.zone), f"/v1/calls/{found.id}"
    if status := STATUSES.get(state := call["state"]):
        kind = {"type": f"urn:lineshaft:call-{state}", "title": f"The call ended {state}"}
        detail = f"call {found.id} to {found.path} ended {state}: {found.error}"
        raise Refusal(status, detail, kind | {"instance": place} | call)
    if found.state in _calls.OPEN:
        return json_response(call, 202, {"Location": place})
    return json_response(call)


def _completed(exchange: Exchange) -> pb.SubmitCallRequest:
    request: pb.SubmitCallRequest = exchange.asked.message
    options = exchange.asked.options
    at_once = "respond-async" in exchange.request.headers.get("Prefer", "").lower()
    request.wait = 0 if at_once else DEFAULT_WAIT
    with at("wait"):
        if "wait" in options:
            request.wait = min(_length(options["wait"]), _wire.MAX_WAIT)
    with at("queue"):
        if (queue := options.get("queue", "false"))[:1].isdigit():
            # A call that has no time at all could only expire, so 0 means no queue.
            request.queue, request.start_within = _length(queue) > 0, _length(queue)
        else:
            request.queue = truth(queue)
    request.start_within = request.start_within or _times.MINUTE
    request.arguments_json = request.arguments_json or "{}"
    request.idempotency_key = request.idempotency_key or new_id()
    return request


def _length(text: str) -> int:
    return _times.duration(f"{text}s" if text[-1:].isdigit() else text)
