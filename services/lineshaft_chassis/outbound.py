"""Reaching a server outside Lineshaft: whom to trust, and how to tell of a failure."""

import asyncio
import socket
import ssl
from functools import cached_property


class UnsentError(Exception):
    def __init__(
        self, message: str, lasting: bool = False, status: int = 0, retry_after: str = ""
    ) -> None:
        super().__init__(message)
        #: Time alone will not mend it.
        self.lasting = lasting
        #: Of an answer over HTTP.
        self.status, self.retry_after = status, retry_after


class Trust:
    """The system's authorities, and those of a plant."""

    def __init__(self, content: bytes | None = None) -> None:
        """Takes certificates in the format PEM or DER. Raises OSError or ValueError."""
        self._loading = asyncio.Lock()
        self._bare = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        self._authorities: str | bytes = ""
        if content is not None:
            pem = b"-----BEGIN" in content
            self._authorities = content.decode("ascii", "ignore") if pem else content
            self._bare.load_verify_locations(cadata=self._authorities)

    async def tls(self, needed: bool) -> ssl.SSLContext:
        if not needed:
            return self._bare
        async with self._loading:
            return await asyncio.to_thread(lambda: self._trusting)

    @cached_property
    def _trusting(self) -> ssl.SSLContext:
        """The system's authorities are slow to load."""
        context = ssl.create_default_context()
        if self._authorities:
            context.load_verify_locations(cadata=self._authorities)
        return context


def cause(error: BaseException, connecting: bool, ca_place: str) -> tuple[str, bool]:
    """Why a connection failed, and whether that lasts. A library's own words may quote secrets."""
    chain: list[BaseException] = []
    link: BaseException | None = error
    while link and link not in chain:
        chain.append(link)
        link = link.__cause__ or link.__context__
    for each in chain:
        if isinstance(each, ssl.SSLCertVerificationError):
            why = each.verify_message.rstrip(".")
            return f"is not trusted: {why}. Give its authority {ca_place}", True
        if isinstance(each, ssl.SSLError) and each.reason:
            return f"failed at TLS: {each.reason.lower().replace('_', ' ')}", False
    if any(isinstance(each, socket.gaierror) for each in chain):
        return "has a name that is not found", False
    if connecting:
        return "cannot be reached", False
    return "broke off, or gave an answer that makes no sense", False
