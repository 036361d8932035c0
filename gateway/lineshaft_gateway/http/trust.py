"""Which servers HTTPS trusts."""

import asyncio
import ssl
import threading
from functools import cache, lru_cache
from pathlib import Path

from lineshaft.drivers import NotSentError

_building = threading.Lock()


async def context(url: str, ca: Path | None = None, *, also_system: bool = False) -> ssl.SSLContext:
    """The authorities in `ca`, or else the system's. Loading is slow, so it is done once."""
    if not url.lower().startswith("https"):
        return _unused()
    try:
        return await asyncio.to_thread(_shared, ca, also_system or not ca)
    except (OSError, ValueError):
        raise NotSentError(f"the certificates in {ca} cannot be read") from None


def checked(ca: Path) -> Path:
    try:
        _add(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), ca.read_bytes())
    except (OSError, ValueError):
        raise ValueError(f"{ca} holds no certificate in the format PEM or DER.") from None
    return ca


def _shared(ca: Path | None, system: bool) -> ssl.SSLContext:
    with _building:
        return _built(ca.read_bytes() if ca else None, system)


@lru_cache(256)
def _built(certificates: bytes | None, system: bool) -> ssl.SSLContext:
    built = ssl.create_default_context() if system else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    if certificates is not None:
        _add(built, certificates)
    return built


def _add(to: ssl.SSLContext, certificates: bytes) -> None:
    text = certificates.decode("ascii", "ignore")
    to.load_verify_locations(cadata=text if "-----BEGIN" in text else certificates)


@cache
def _unused() -> ssl.SSLContext:
    """Given none, the library would load its own authorities for plain HTTP too."""
    return ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
