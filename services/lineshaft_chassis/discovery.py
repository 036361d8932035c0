"""Finding the registry with zeroconf, on the one interface that the process listens on."""

import asyncio
import ipaddress
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import ifaddr
from zeroconf import Error, InterfaceChoice, IPVersion, ServiceStateChange
from zeroconf.asyncio import AsyncServiceBrowser, AsyncServiceInfo, AsyncZeroconf

from lineshaft import UnavailableError, _retry, _wire
from lineshaft._site import join

SERVICE_TYPE = "_lineshaft._tcp.local."
_BROWSE_SECONDS = 3.0


def site_of(token: str) -> str:
    """A token reads `lsh_SITE_SECRET`, so its holder can tell its own registry from others."""
    return "".join(token.split("_")[1:2])


async def advertise(site: str, host: str, port: int) -> None:
    """Answers for the registry until cancelled. Failing to do so stops nothing else."""
    try:
        async with _zeroconf(host) as zeroconf:
            addresses = _interfaces(host) or _outer_addresses()
            info = AsyncServiceInfo(
                SERVICE_TYPE,
                f"{site}-{port}.{SERVICE_TYPE}",
                port=port,
                properties={"site": site, "protocol": _wire.PROTOCOL},
                server=f"lineshaft-{site}.local.",
                parsed_addresses=addresses,
            )
            await (await zeroconf.async_register_service(info, cooperating_responders=True))
            await asyncio.Event().wait()
    except (OSError, Error, RuntimeError, ValueError) as error:
        _retry.log.warning("zeroconf is off (%s). Gateways will need LINESHAFT_URL.", error)


async def find_registry(host: str, token: str) -> str:
    """The address of the registry that made the token."""
    names: asyncio.Queue[str] = asyncio.Queue()

    def seen(name: str, state_change: ServiceStateChange, **_: object) -> None:
        if name.startswith(f"{site_of(token)}-") and state_change != ServiceStateChange.Removed:
            names.put_nowait(name)

    with suppress(TimeoutError, OSError, Error, RuntimeError, ValueError):
        async with (
            _zeroconf(host) as zeroconf,
            AsyncServiceBrowser(zeroconf.zeroconf, SERVICE_TYPE, handlers=[seen]),
            asyncio.timeout(_BROWSE_SECONDS),
        ):
            while True:
                info = AsyncServiceInfo(SERVICE_TYPE, await names.get())
                if await info.async_request(zeroconf.zeroconf, 1000) and info.port:
                    return join(info.parsed_addresses()[0], info.port)
    raise UnavailableError(
        f"zeroconf on {host} finds no registry for this token. Start it, or set LINESHAFT_URL."
    )


def _interfaces(host: str) -> list[str]:
    """Empty for all of them."""
    if host in ("0.0.0.0", "::"):
        return []
    return ["127.0.0.1" if host == "::1" else socket.gethostbyname(host)]


def _outer_addresses() -> list[str]:
    found = [
        str(each.ip) for adapter in ifaddr.get_adapters() for each in adapter.ips if each.is_IPv4
    ]
    return [address for address in found if not address.startswith("127.")] or found


@asynccontextmanager
async def _zeroconf(host: str) -> AsyncIterator[AsyncZeroconf]:
    interfaces = _interfaces(host)
    zeroconf = AsyncZeroconf(interfaces or InterfaceChoice.All, ip_version=IPVersion.V4Only)
    try:
        await zeroconf.zeroconf.async_wait_for_start()
        on_loopback = interfaces and ipaddress.ip_address(interfaces[0]).is_loopback
        if on_loopback and hasattr(socket, "SO_BINDTODEVICE"):
            # zeroconf listens on 0.0.0.0:5353 whatever its interfaces, so it would still
            # answer a unicast query from the network.
            for reader in zeroconf.zeroconf.engine.readers:
                reader.sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"lo")
        yield zeroconf
    finally:
        await zeroconf.async_close()
