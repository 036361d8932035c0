"""Finding the registry with zeroconf."""

import asyncio
from contextlib import suppress

from lineshaft import UnavailableError, _retry, _wire, _zeroconf
from lineshaft._site import join
from lineshaft._tokens import site_of

_BROWSE_SECONDS = 3.0


async def advertise(site: str, host: str, port: int) -> None:
    """Answers for the registry until cancelled. Failing to do so stops nothing else."""
    try:
        async with _zeroconf.responder(host) as zeroconf:
            beacon = _zeroconf.Beacon(zeroconf, _zeroconf.REGISTRY, f"{site}-{port}", host, port)
            await beacon.say({"site": site, "protocol": _wire.PROTOCOL})
            try:
                await asyncio.Event().wait()
            finally:
                beacon.stop()
    except _zeroconf.ERRORS as error:
        _retry.log.warning("zeroconf is off (%s). Gateways will need LINESHAFT_URL.", error)


async def find_registry(host: str, token: str) -> str:
    """The address of the registry that made the token."""
    with suppress(*_zeroconf.ERRORS):
        async with _zeroconf.responder(host) as zeroconf, asyncio.timeout(_BROWSE_SECONDS):
            found = await _zeroconf.first(
                zeroconf, _zeroconf.REGISTRY, lambda each: each.text.get("site") == site_of(token)
            )
            return join(found.host, found.port)
    raise UnavailableError(
        f"zeroconf on {host} finds no registry for this token. Start it, or set LINESHAFT_URL."
    )
