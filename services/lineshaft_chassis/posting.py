"""Posting to a URL that may be a secret, at a server that may do anything."""

import asyncio
import ssl
from collections.abc import Mapping
from contextlib import suppress

import httpx

from lineshaft_chassis.outbound import UnsentError, cause

#: The refusals that time may mend. 409 is for a key whose first request is still being served.
_PASSING = (408, 409, 425, 429)
#: A connection is kept only if the answer's body ends within these.
_BODY_BYTES, _BODY_SECONDS = 1 << 16, 0.02


class Poster:
    """Keeps its connection until it is closed. The caller limits the time of a post."""

    def __init__(self, tls: ssl.SSLContext, who: str, ca_place: str) -> None:
        # Unlike a client, a transport follows no redirect, uses no proxy and logs no URL.
        self._transport = httpx.AsyncHTTPTransport(verify=tls)
        self._who, self._ca_place = who, ca_place

    async def post(self, url: str, headers: Mapping[str, str], body: bytes) -> int:
        """Gives a status of success. The answer's body is never shown: it may echo a secret."""
        who, sent = self._who, httpx.Headers({"User-Agent": "Lineshaft"})
        for name, value in headers.items():
            sent[name] = value
        try:
            request = httpx.Request("POST", url, headers=sent, content=body)
            response = await self._transport.handle_async_request(request)
            await _discard(response)
        except (httpx.HTTPError, OSError) as error:
            why, lasting = cause(error, isinstance(error, httpx.ConnectError), self._ca_place)
            raise UnsentError(f"{who} {why}.", lasting) from None
        except (httpx.InvalidURL, ValueError):
            raise UnsentError(f"{who} has a character that no URL can have.", True) from None
        code = response.status_code
        if response.is_success:
            return code
        status = f"{code} {httpx.codes.get_reason_phrase(code)}".strip()
        hint = " Redirects are not followed: give the new URL." * response.is_redirect
        lasting, wait = code < 500 and code not in _PASSING, response.headers.get("retry-after", "")
        raise UnsentError(f"{who} answered {status}.{hint}", lasting, code, wait)

    async def aclose(self) -> None:
        await self._transport.aclose()


async def _discard(response: httpx.Response) -> None:
    """The status has decided, whatever becomes of the body."""
    try:
        with suppress(httpx.HTTPError, OSError):  # TimeoutError is one
            async with asyncio.timeout(_BODY_SECONDS):
                async for _ in response.aiter_raw():
                    if response.num_bytes_downloaded > _BODY_BYTES:
                        break
    finally:
        await response.aclose()
