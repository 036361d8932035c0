"""Announcing and browsing with zeroconf (DNS-SD, RFC 6763), on chosen interfaces alone."""

import asyncio
import ipaddress
import socket
import time
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import NoReturn

import ifaddr
from zeroconf import Error, InterfaceChoice, IPVersion, ServiceStateChange
from zeroconf.asyncio import AsyncServiceBrowser, AsyncServiceInfo, AsyncZeroconf

from lineshaft._retry import log
from lineshaft._site import EVERYWHERE, is_loopback

REGISTRY = "_lineshaft._tcp.local."
GATEWAY = "_lineshaft-gw._tcp.local."
DEVICE = "_lineshaft-dev._tcp.local."

#: What zeroconf raises over interfaces and names.
ERRORS = (OSError, Error, RuntimeError, ValueError, TimeoutError)
#: The announcements that one browser follows.
MAX_NAMES = 1000
#: A key, "=" and a value together (RFC 6763, 6.1).
MAX_TEXT = 255
#: Seconds for which others remember our address, and so list us after a crash.
_TTL = 30
_ASK_MS = 2000
#: Seconds between questions to one that has not answered.
_ASK_AGAIN = 10.0

#: Each address of this machine, and the name of its adapter.
Networks = dict[ipaddress.IPv4Interface, str]


@dataclass(frozen=True)
class Announcement:
    type: str
    name: str
    #: Of its addresses, the one that is nearest.
    host: str
    port: int
    #: With keys in lower case.
    text: Mapping[str, str]
    #: Its host name and all its addresses.
    names: frozenset[str]


@asynccontextmanager
async def responder(host: str) -> AsyncIterator[AsyncZeroconf]:
    """On the interface with this address, or on all."""
    interfaces = await asyncio.to_thread(_interfaces, host)
    zeroconf = AsyncZeroconf(interfaces or InterfaceChoice.All, ip_version=IPVersion.V4Only)
    try:
        await zeroconf.zeroconf.async_wait_for_start()
        if interfaces and hasattr(socket, "SO_BINDTODEVICE"):
            # zeroconf listens on 0.0.0.0:5353 whatever its interfaces, so it would still hear
            # the other networks, and answer a unicast query from them.
            for reader in zeroconf.zeroconf.engine.readers:
                device = _adapter(interfaces[0]).encode()
                reader.sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, device)
        yield zeroconf
    finally:
        await zeroconf.async_close()


class Beacon:
    """One announcement of ours. It ends with its responder."""

    def __init__(self, zeroconf: AsyncZeroconf, type: str, name: str, host: str, port: int) -> None:
        self._zeroconf, self._type, self._name, self._port = zeroconf, type, name, port
        self._addresses = _interfaces(host) or _outer_addresses()
        self._text: Mapping[str, str] | None = None
        self._sending: asyncio.Future[object] | None = None

    def stop(self) -> None:
        """Ends the repeats of the last announcement, which would undo the next or a goodbye."""
        if self._sending:
            self._sending.cancel()

    async def say(self, text: Mapping[str, str]) -> None:
        """Values that are too long are left out."""
        if text == self._text:
            return
        self.stop()
        info = AsyncServiceInfo(
            self._type,
            f"{self._name}.{self._type}",
            port=self._port,
            properties={k: v for k, v in text.items() if len(f"{k}={v}".encode()) <= MAX_TEXT},
            server=f"lineshaft-{self._name}.local.",
            host_ttl=_TTL,
            other_ttl=_TTL,
            parsed_addresses=self._addresses,
        )
        if self._text is None:
            sending = await self._zeroconf.async_register_service(info, cooperating_responders=True)
        else:
            sending = await self._zeroconf.async_update_service(info)
        self._text, self._sending = text, asyncio.ensure_future(sending)


class Browser:
    """Keeps `found` up to date while it runs, and calls `changed` when it has changed."""

    def __init__(
        self, zeroconf: AsyncZeroconf, types: Iterable[str], changed: Callable[[], object]
    ) -> None:
        self._zeroconf, self._types, self._changed = zeroconf.zeroconf, list(types), changed
        self.found: dict[str, Announcement] = {}
        #: By name: its type, and when it may next be asked for its address.
        self._names: dict[str, tuple[str, float]] = {}
        self._asking: set[str] = set()
        self._news = asyncio.Event()
        self._full = False

    async def run(self) -> NoReturn:
        async with (
            AsyncServiceBrowser(self._zeroconf, self._types, handlers=[self._heard]),
            asyncio.TaskGroup() as questions,
        ):
            while True:
                self._news.clear()
                networks = _networks()
                for name in self._names.keys() - self._asking:
                    self._resolve(name, networks, questions)
                timer = asyncio.get_running_loop().call_later(_ASK_MS / 1000, self._news.set)
                await self._news.wait()
                timer.cancel()
                await asyncio.sleep(0.05)

    def _heard(
        self, service_type: str, name: str, state_change: ServiceStateChange, **_: object
    ) -> None:
        if state_change == ServiceStateChange.Removed:
            self._names.pop(name, None)
            self._note(name, None)
        elif name in self._names or len(self._names) < MAX_NAMES:
            self._names[name] = service_type, 0.0
            self._news.set()
        elif not self._full:
            self._full = True
            log.warning("zeroconf: announcements beyond the first %d are left out.", MAX_NAMES)

    def _resolve(self, name: str, networks: Networks, questions: asyncio.TaskGroup) -> None:
        """A name outlives its owner by over an hour, and its address by two minutes at most."""
        type_, ask_at = self._names[name]
        try:
            info = AsyncServiceInfo(type_, name)
        except ERRORS:  # a name that the RFC does not allow
            return
        if info.load_from_cache(self._zeroconf):
            self._note(name, _announcement(info, networks))
        elif time.monotonic() >= ask_at:
            self._names[name] = type_, time.monotonic() + _ASK_AGAIN
            self._asking.add(name)
            questions.create_task(self._ask(info))
        else:
            self._note(name, None)

    async def _ask(self, info: AsyncServiceInfo) -> None:
        with suppress(*ERRORS):
            await info.async_request(self._zeroconf, _ASK_MS)
        self._asking.discard(info.name)
        self._news.set()

    def _note(self, name: str, now: Announcement | None) -> None:
        if self.found.get(name) != now:
            self.found.pop(name, None)
            self.found |= {name: now} if now else {}
            self._changed()


@asynccontextmanager
async def browsing(
    zeroconf: AsyncZeroconf, types: Iterable[str], changed: Callable[[], object]
) -> AsyncIterator[Browser]:
    browser = Browser(zeroconf, types, changed)
    task = asyncio.create_task(browser.run())
    try:
        yield browser
    finally:
        task.cancel()
        await asyncio.wait([task])
        if not task.cancelled():
            task.result()


async def first(
    zeroconf: AsyncZeroconf, type: str, wanted: Callable[[Announcement], bool]
) -> Announcement:
    news = asyncio.Event()
    async with browsing(zeroconf, [type], news.set) as browser:
        while not (found := next(filter(wanted, browser.found.values()), None)):
            await news.wait()
            news.clear()
    return found


def _announcement(info: AsyncServiceInfo, networks: Networks) -> Announcement | None:
    addresses = info.parsed_addresses(IPVersion.V4Only)
    if not addresses or not info.port:
        return None
    text = {
        key.decode(errors="replace").lower(): (value or b"").decode(errors="replace")
        for key, value in reversed(info.properties.items())  # the first one counts (6.4)
    }
    names = frozenset([*addresses, (info.server or "").rstrip(".").lower()])
    name = info.name[: -len(info.type) - 1]
    return Announcement(info.type, name, _nearest(addresses, networks), info.port, text, names)


def _nearest(addresses: Iterable[str], networks: Networks) -> str:
    """One on a network of ours, where there is one. The same addresses give the same choice."""

    def rank(address: str) -> tuple[bool, bool, str]:
        ip = ipaddress.ip_address(address)
        return ip.is_loopback, not any(ip in each.network for each in networks), address

    return min(addresses, key=rank)


def _networks() -> Networks:
    return {
        ipaddress.IPv4Interface(f"{each.ip}/{each.network_prefix}"): adapter.name.partition(":")[0]
        for adapter in ifaddr.get_adapters()
        for each in adapter.ips
        if each.is_IPv4
    }


def _adapter(address: str) -> str:
    if is_loopback(address):
        return "lo"
    return next((name for each, name in _networks().items() if str(each.ip) == address), "")


def _interfaces(host: str) -> list[str]:
    """Empty for all of them."""
    if host in EVERYWHERE:
        return []
    address = "127.0.0.1" if host == "::1" else socket.gethostbyname(host)
    if not _adapter(address):
        raise OSError(f"no interface of this machine has the address {address}")
    return [address]


def _outer_addresses() -> list[str]:
    found = [str(each.ip) for each in _networks()]
    return [address for address in found if not is_loopback(address)] or found
