"""One request and its answer, bounded in time and size."""

import asyncio
import re
import ssl
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

import httpx

from lineshaft import _json
from lineshaft_gateway.transports import Endpoint, discard_on_close

CONNECT_SECONDS = 5.0
HEADERS = {"Accept": "application/json", "Accept-Encoding": "identity", "User-Agent": "Lineshaft"}


class NoAnswerError(Exception):
    """The request may have arrived."""


class _StaleError(NoAnswerError):
    """A kept connection broke."""


class UnreachedError(Exception):
    """Nothing was sent."""


class UntrustedError(UnreachedError):
    """TLS failed."""


@dataclass(frozen=True)
class Answer:
    response: httpx.Response
    #: No more than a byte past its limit.
    body: bytes

    @property
    def code(self) -> int:
        return self.response.status_code

    @property
    def status(self) -> str:
        return f"{self.code} {httpx.codes.get_reason_phrase(self.code)}".strip()

    @property
    def is_json(self) -> bool:
        return "json" in self.response.headers.get("content-type", "json").lower()

    @property
    def text(self) -> str:
        return self._decoded("replace")

    @property
    def is_text(self) -> bool:
        """Whether `text` has lost nothing."""
        try:
            self._decoded("strict")
        except UnicodeError:
            return False
        return True

    def _decoded(self, errors: str) -> str:
        try:
            text = self.body.decode(self.response.charset_encoding or "utf-8", errors)
        except (LookupError, ValueError):
            text = self.body.decode(errors=errors)
        # .NET starts its text with a byte order mark, whichever charset it declares.
        return text.removeprefix("\ufeff")


def endpoint(url: str) -> Endpoint:
    """Raises ValueError without quoting the URL."""
    example = "https://erp.example/api"
    if not re.match("https?://", url, re.IGNORECASE):
        raise ValueError(f"the url starts with http:// or https://, as in {example}")
    if "@" in url.split("/")[2]:
        raise ValueError('a url holds no user name or password. Give them under "auth".')
    found = Endpoint.of(url, 443 if url.lower().startswith("https") else 80, example)
    try:
        httpx.URL(url).host  # noqa: B018 (it decodes an international name)
    except (httpx.InvalidURL, ValueError):
        raise ValueError(f"the url holds a character that it cannot have: {example}") from None
    return found


def connections(tls: ssl.SSLContext) -> httpx.AsyncHTTPTransport:
    """Unlike a client, it has no retries, redirects, proxies or cookies, and logs no URL."""
    limits = httpx.Limits(max_connections=None, max_keepalive_connections=4, keepalive_expiry=60)
    return httpx.AsyncHTTPTransport(verify=tls, limits=limits)


async def send_once(
    request: httpx.Request,
    tls: ssl.SSLContext,
    seconds: float,
    check: Callable[[], None] = lambda: None,
    limit: int = _json.MAX_BYTES,
) -> Answer:
    """On a connection of its own: on a kept one, a close by the server looks like a lost answer."""
    request.headers["Connection"] = "close"
    async with connections(tls) as own:
        return await _send(request, own, seconds, check, limit)


async def send_again_if_stale(
    request: httpx.Request, kept: httpx.AsyncHTTPTransport, seconds: float
) -> Answer:
    """For reading only. A server may close a kept connection at any time (RFC 9112, 9.3.1)."""
    end = asyncio.get_running_loop().time() + seconds
    while True:
        with suppress(_StaleError):
            return await _send(request, kept, end - asyncio.get_running_loop().time())


async def _send(
    request: httpx.Request,
    over: httpx.AsyncHTTPTransport,
    seconds: float,
    check: Callable[[], None] = lambda: None,
    limit: int = _json.MAX_BYTES,
) -> Answer:
    """`check` runs right before the first byte leaves."""
    sent = False
    stream: Any = None

    async def trace(step: str, facts: dict[str, Any]) -> None:
        nonlocal sent, stream
        if step.endswith("connect_tcp.complete"):
            stream = facts["return_value"]
            discard_on_close(stream.get_extra_info("socket"))
        elif step.endswith("send_request_headers.started"):
            check()
            sent = True
        elif step.endswith("receive_response_headers.complete") and stream:
            discard_on_close(stream.get_extra_info("socket"), False)

    request.extensions = {"trace": trace, "timeout": {"connect": CONNECT_SECONDS}}
    try:
        # The library's own limits start again with each byte, so a dripping server meets none.
        async with asyncio.timeout(seconds):
            response = await over.handle_async_request(request)
            try:
                return Answer(response, await _body(response, limit))
            finally:
                await response.aclose()
    except (httpx.HTTPError, OSError, zlib.error) as error:
        late = isinstance(error, TimeoutError | httpx.TimeoutException)
        cause = "it timed out" if late else _cause(error)
        if sent:
            raise (NoAnswerError if stream or late else _StaleError)(cause) from None
        if "SSL" in cause:
            raise UntrustedError(re.sub(r"\[SSL.*?\] | \(_ssl.*", "", cause)) from None
        raise UnreachedError(f"cannot connect to {request.url.netloc.decode()}: {cause}") from None
    finally:
        if stream and not sent:
            await stream.aclose()  # the library leaves it open when a handshake is cancelled


def without(secrets: Iterable[str], text: str) -> str:
    """A server's words for a message. It may have echoed what it was sent."""
    forms = {form for each in secrets if each for form in (each, quote(each, safe=""))}
    forms |= {_json.dumps(each, "text")[1:-1] for each in forms}
    for form in sorted(forms | {each.replace("/", "\\/") for each in forms}, key=len, reverse=True):
        text = text.replace(form, "***")
    return "".join(c if c.isprintable() else " " for c in text[:300]).strip()


async def _body(response: httpx.Response, limit: int) -> bytes:
    body = bytearray()
    async for piece in response.aiter_raw():
        body += piece
        if len(body) > limit:
            return bytes(body[: limit + 1])
    # Some devices compress unasked, and the library would unpack without a limit.
    if body and response.headers.get("content-encoding", "").lower() in ("gzip", "deflate"):
        unpacker = zlib.decompressobj(zlib.MAX_WBITS | 32)
        unpacked = unpacker.decompress(body, limit + 1)
        if len(unpacked) <= limit and not unpacker.eof:
            raise zlib.error("its compressed body breaks off")
        return unpacked
    return bytes(body)


def _cause(error: BaseException) -> str:
    text = str(error)
    if text == "All connection attempts failed":
        return "it accepts no connection"
    # The library quotes a malformed answer, which may be an echo of the request.
    return re.sub(r":? *(bytearray\(|b['\"]).*", "", text) or "the connection broke"
