"""`/openapi.json`: the routes that the caller may use, and the plant's operations."""

import asyncio
from importlib.metadata import version
from typing import Any

from aiohttp import web

from lineshaft import InvalidError
from lineshaft import v1 as pb
from lineshaft._access import Caller
from lineshaft._errors import shorten
from lineshaft._link import AsyncLink
from lineshaft_console import encoding, reading, routes
from lineshaft_console.exchange import PATIENCE
from lineshaft_console.openapi import methods, operations, schemas
from lineshaft_console.outlets import JSON, Outlet

_ABOUT = (
    "Times are ISO 8601 text with up to nine decimals, durations are seconds, and integers are "
    "exact to 64 bits. Errors are problem details (RFC 9457). With a token, this document lists "
    "the routes that its role may use, and each operation of the plant. "
    "`/openapi.json?path=line1` narrows those to some devices."
)


async def answer(
    request: web.BaseRequest, link: AsyncLink, caller: Caller | None
) -> web.StreamResponse:
    """Without a caller, it has every route and nothing of the plant."""
    asking = pb.ListDevicesRequest()
    for name, text in reading.query(request):
        if name != "path":
            raise InvalidError(f'unknown parameter {shorten(name)}. There is only "path".')
        asking.path = text
    allowed = [each for each in routes.every() if caller is None or caller.may(each.right)]
    outlet = Outlet(request, JSON)
    # The paths come last and stay open, so that any number of operations can follow.
    text = await asyncio.to_thread(lambda: encoding.dumps(_document(allowed)))
    await outlet.write(text.removesuffix("}}").encode())
    while caller and caller.may(pb.RIGHT_CALL):
        page = await link.ask(asking, pb.ListDevicesResponse, patience=PATIENCE, token=caller.token)
        await outlet.write(await asyncio.to_thread(_members, page))
        if not page.next_page_token:
            break
        asking.page_token = page.next_page_token
    await outlet.write(b"}}\n")
    return await outlet.finish()


def _members(page: pb.ListDevicesResponse) -> bytes:
    found = (pair for device in page.devices for pair in operations.of(device))
    return "".join(f",{encoding.dumps(k)}:{encoding.dumps(v)}" for k, v in found).encode()


def _document(allowed: list[routes.Route]) -> dict[str, Any]:
    known = schemas.Schemas()
    paths: dict[str, dict[str, Any]] = {}
    for route in allowed:
        paths.setdefault(route.path, {})[route.verb.lower()] = methods.describe(route, known)
    services = {route.method.containing_service: None for route in allowed}
    return {
        "openapi": "3.1.0",
        "info": {"title": "Lineshaft", "version": version("lineshaft"), "description": _ABOUT},
        "tags": [{"name": methods.tag(s), "description": schemas.comment(s)} for s in services],
        "security": [{"bearer": []}, {"basic": []}],
        "components": methods.components(known),
        "paths": paths | methods.SESSION,
    }
