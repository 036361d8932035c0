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
from zeroconf import DNSPointer, Error, InterfaceChoice, IPVersion  # type: ignore[attr-defined]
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
#: Seconds after which a browser starts anew. zeroconf asks who is there only at its start, when
#: the switch may still be booting.
_BROWSE_AGAIN = 60.0
#: Seconds between two looks at a name's records, and at this machine's addresses.
_LOOK_AGAIN = 2.0
#: The bytes of one label, and the type and class of a pointer (RFC 1035, 2.3.4 and 3.2).
_MAX_LABEL, _PTR, _IN = 63, 12, 1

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
    """One announcement of ours."""

    def __init__(self, zeroconf: AsyncZeroconf, type: str, name: str, host: str, port: int) -> None:
        self._zeroconf, self._type, self._name, self._port = zeroconf, type, name, port
        self._addresses = _interfaces(host) or _outer_addresses()
        self._text: Mapping[str, str] | None = None
        self._sending: asyncio.Future[object] | None = None
        self._following = asyncio.create_task(self._follow()) if host in EVERYWHERE else None

    def stop(self) -> None:
        """To be called before its responder ends, since a repeat would undo the goodbye."""
        for task in (self._following, self._sending):
            if task is not None:
                task.cancel()

    async def say(self, text: Mapping[str, str]) -> None:
        """Values that are too long are left out."""
        if text != self._text:
            await self._announce(text)

    async def _follow(self) -> None:
        """A machine may get its address after the program has started, or get another."""
        while not self._zeroconf.zeroconf.done:
            await asyncio.sleep(_LOOK_AGAIN)
            with suppress(*ERRORS):
                if (addresses := _outer_addresses()) != self._addresses:
                    self._addresses = addresses
                    if self._text is not None:
                        await self._announce(self._text)
                    await self._zeroconf.async_update_interfaces()

    async def _announce(self, text: Mapping[str, str]) -> None:
        if self._sending:  # the repeats of the last announcement would undo this one
            self._sending.cancel()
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


@dataclass
class _Name:
    type: str
    name: str
    look_at: float = 0.0
    asking: bool = False
    #: When it may next be asked for its address.
    ask_at: float = 0.0


class Browser:
    """Keeps `found` up to date while it runs, and calls `changed` when it has changed."""

    def __init__(
        self, zeroconf: AsyncZeroconf, types: Iterable[str], changed: Callable[[], object]
    ) -> None:
        self._zeroconf, self._types, self._changed = zeroconf.zeroconf, list(types), changed
        #: Both by name in lower case, since case does not count (RFC 6762, 16).
        self.found: dict[str, Announcement] = {}
        self._names: dict[str, _Name] = {}
        self._news = asyncio.Event()
        self._full = False

    async def run(self) -> NoReturn:
        async with asyncio.TaskGroup() as questions:
            questions.create_task(self._browse())
            while True:
                self._news.clear()
                networks, now = _networks(), time.monotonic()
                for key in [key for key, each in self._names.items() if each.look_at <= now]:
                    if key in self._names:
                        self._resolve(self._names[key], networks, questions, now)
                    await asyncio.sleep(0)  # a thousand names would hold up a gateway's scans
                timer = asyncio.get_running_loop().call_later(_LOOK_AGAIN, self._news.set)
                await self._news.wait()
                timer.cancel()
                await asyncio.sleep(0.05)

    async def _browse(self) -> NoReturn:
        while True:
            async with AsyncServiceBrowser(self._zeroconf, self._types, handlers=[self._heard]):
                await asyncio.sleep(_BROWSE_AGAIN)

    def _heard(self, service_type: str, name: str, **_: object) -> None:
        """zeroconf also tells of names that nothing points to, and never of their end."""
        cache, key = self._zeroconf.cache, name.lower()
        pointer = cache.async_get_unique(DNSPointer(service_type, _PTR, _IN, 0, name))
        if pointer and any(len(label.encode()) > _MAX_LABEL for label in name.split(".")):
            # It was not UTF-8. zeroconf would fail to repeat it in its next question, and never
            # ask another.
            cache.async_remove_records([pointer])
        elif not pointer:
            self._names.pop(key, None)
            self._note(key, None)
        elif known := self._names.get(key):
            known.look_at = 0.0
        elif self._make_room():
            self._names[key] = _Name(service_type, name)
        self._news.set()

    def _make_room(self) -> bool:
        """A name outlives its owner by up to 75 minutes, and must not keep the living out."""
        if len(self._names) < MAX_NAMES:
            return True
        if silent := next((key for key in self._names if key not in self.found), None):
            del self._names[silent]
        elif not self._full:
            self._full = True
            log.warning("zeroconf: announcements beyond the first %d are left out.", MAX_NAMES)
        return bool(silent)

    def _resolve(
        self, name: _Name, networks: Networks, questions: asyncio.TaskGroup, now: float
    ) -> None:
        name.look_at = now + _LOOK_AGAIN
        try:
            info = AsyncServiceInfo(name.type, name.name)
        except ERRORS:  # a name that the RFC does not allow
            return
        if info.load_from_cache(self._zeroconf):
            name.ask_at = 0.0
            self._note(name.name.lower(), _announcement(info, networks))
        elif now >= name.ask_at:
            name.asking, name.ask_at = True, now + _ASK_AGAIN
            questions.create_task(self._ask(name, info))
        elif not name.asking:
            self._note(name.name.lower(), None)

    async def _ask(self, name: _Name, info: AsyncServiceInfo) -> None:
        with suppress(*ERRORS):
            await info.async_request(self._zeroconf, _ASK_MS)
        name.asking, name.look_at = False, 0.0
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
