"""Answers that are written piece by piece."""

import asyncio
from collections.abc import Mapping
from typing import Any

from aiohttp import web

from lineshaft_console import encoding

JSON = "application/json"
#: A reader that takes nothing for this long is cut off.
STALL_SECONDS = 60
_HELD_BYTES = 64 << 10


def json_response(
    data: Any, status: int = 200, headers: Mapping[str, str] | None = None
) -> web.Response:
    body = encoding.dumps(data).encode() + b"\n"
    return web.Response(status=status, body=body, content_type=JSON, headers=headers)


class HeadSent(Exception):
    """Ends the work on an answer of which only the headers were asked for."""

    def __init__(self, response: web.StreamResponse) -> None:
        self.response = response


class Outlet:
    """Holds back the first bytes, so that an early error is still a problem with its status.

    After those, an error cuts the connection: a part of an answer never looks like the whole.
    """

    def __init__(self, request: web.BaseRequest, media_type: str, file: str = "") -> None:
        self._request, self._held = request, bytearray()
        self.headers = {"Content-Type": media_type}
        if file:
            self.headers["Content-Disposition"] = f'attachment; filename="{file}"'
        self._response: web.StreamResponse | None = None

    async def write(self, data: bytes, now: bool = False) -> None:
        self._held += data
        if now or len(self._held) >= _HELD_BYTES:
            await self._flush()

    async def finish(self) -> web.StreamResponse:
        if self._response is None:
            return web.Response(body=bytes(self._held), headers=self.headers)
        await self._flush()
        return self._response

    async def _flush(self) -> None:
        if self._response is None:
            self._response = web.StreamResponse(headers=SAFE_HEADERS | self.headers)
            await self._response.prepare(self._request)
        if self._request.method == "HEAD":
            raise HeadSent(self._response)
        data, self._held = self._held, bytearray()
        try:
            async with asyncio.timeout(STALL_SECONDS):
                await self._response.write(data)
        except TimeoutError:
            raise ConnectionResetError from None


#: On every answer, unless it says otherwise.
SAFE_HEADERS = {
    "Server": "Lineshaft",
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data: blob:; base-uri 'none'; "
    "object-src 'none'; form-action 'self'; frame-ancestors 'none'",
}
