"""Who sends a request, from where, and whether that is too often."""

import base64
import time
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from aiohttp import web

from lineshaft import DeniedError, FullError, UnauthenticatedError, _site
from lineshaft._access import Caller, Guard
from lineshaft_console.rates import MAX_KNOWN, Rates

#: For each identity: requests a second, how many may come at once, and how many may be open.
RATE, BURST, MAX_OPEN = 500, 2000, 250
#: For each address: requests with a wrong token or code.
WRONG_RATE, WRONG_BURST = 10, 300


class Callers:
    def __init__(self, guard: Guard, cookie: str) -> None:
        self._guard, self.cookie = guard, cookie
        self._rates, self._wrong = Rates(RATE, BURST), Rates(WRONG_RATE, WRONG_BURST)
        self._open: Counter[str] = Counter()
        #: These pass although another at their address, as behind a proxy, sends wrong tokens.
        self._proven: set[str] = set()

    def token(self, request: web.BaseRequest) -> str:
        """Empty for none. Basic is for programs such as Excel, with the token as the password."""
        scheme, _, secret = request.headers.get("Authorization", "").strip().partition(" ")
        if scheme.lower() == "basic":
            with suppress(ValueError):
                user, _, password = base64.b64decode(secret).decode().partition(":")
                return password or user
        if scheme:
            return secret.strip() if scheme.lower() == "bearer" else ""
        session = request.cookies.get(self.cookie, "")
        # Browsers say where each change comes from, and `check_origin` has seen that.
        placed = "Origin" in request.headers or "Sec-Fetch-Site" in request.headers
        if session and request.method not in ("GET", "HEAD") and not placed:
            raise DeniedError("a request with the console's cookie must name its Origin.")
        return session

    @asynccontextmanager
    async def admitted(
        self, request: web.BaseRequest, method: str, right: int, token: str | None = None
    ) -> AsyncIterator[Caller]:
        token = self.token(request) if token is None else token
        if not token and method == "WhoAmI":
            # That is how a page learns that nobody is signed in, which is nothing for the audit.
            raise UnauthenticatedError('nobody is signed in. Send "Authorization: Bearer TOKEN".')
        if token not in self._proven:
            self.check_patience(request)
        # What could not travel in a header of gRPC is no token.
        usable = token if token.isascii() and token.isprintable() and len(token) <= 200 else "?"
        peer = f"http:{_site.join(request.remote or '', 0)}"
        try:
            caller = await self._guard.admit(
                method, right, {"authorization": f"Bearer {usable}"}, peer
            )
        except UnauthenticatedError as error:
            self._proven.discard(token)
            self.note_wrong(request)
            raise UnauthenticatedError(str(error).removesuffix(" Check LINESHAFT_TOKEN.")) from None
        if len(self._proven) >= MAX_KNOWN:
            self._proven.clear()
        self._proven.add(token)
        name, now = caller.name, time.monotonic()
        if not self._rates.allows(name, now):
            raise FullError(f'"{name}" may send {RATE} requests a second. Send fewer, larger ones.')
        if self._open[name] >= MAX_OPEN:
            raise FullError(f'"{name}" has {MAX_OPEN} requests open. Wait for one to end.')
        self._rates.spend(name, now)
        self._open[name] += 1
        try:
            yield caller
        finally:
            self._open[name] -= 1

    def check_patience(self, request: web.BaseRequest) -> None:
        if not self._wrong.allows(request.remote or "", time.monotonic()):
            raise FullError("too many wrong tokens have come from this address. Wait a moment.")

    def note_wrong(self, request: web.BaseRequest) -> None:
        self._wrong.spend(request.remote or "", time.monotonic())


def check_origin(request: web.BaseRequest) -> None:
    """Refuses what a page of another site sends. SameSite alone lets other ports of a host in."""
    site, origin = request.headers.get("Sec-Fetch-Site"), request.headers.get("Origin")
    if site is not None:
        ours = site in ("same-origin", "none")
    else:  # which browsers leave out over plain HTTP beyond loopback
        ours = origin is None or origin.partition("://")[2].lower() == request.host.lower()
    if not ours:
        raise DeniedError("requests from the pages of other sites are refused.")
