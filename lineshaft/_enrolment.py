"""How a device without a token joins a plant.

It makes up a token and announces its hash. Once a person has approved that, the registry knows the
hash, and the gateways announce the approval with the registry's address. No secret is handed out.
"""

import asyncio
import hashlib
import json
import secrets
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import replace

from zeroconf.asyncio import AsyncZeroconf

from lineshaft import _durable, _site, _zeroconf
from lineshaft import v1 as pb
from lineshaft._errors import LineshaftError, UnauthenticatedError
from lineshaft._link import AsyncLink
from lineshaft._retry import Trouble, log
from lineshaft._site import Site
from lineshaft._tokens import hashed, sighting_id, site_of


class Enrolment:
    """Kept in the data folder, so that one approval lasts."""

    def __init__(self, device: pb.Device, site: Site, host: str, port: int) -> None:
        self._device, self._site, self._host, self._port = device, site, host, port
        self._path = path = device.path
        self._on_air: tuple[AsyncZeroconf, _zeroconf.Beacon] | Exception = OSError("it is off")
        name = hashlib.sha256(path.encode()).hexdigest()[:16]
        self._file = site.folder / "devices" / f"{name}.json"
        self._token, self._url = f"lsh_device_{secrets.token_hex(24)}", ""
        if site.secret:  # a token that it is given comes first
            return
        try:
            saved = json.loads(self._file.read_bytes())
            self._token, self._url = str(saved["token"]), str(saved["url"])
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (OSError, ValueError, KeyError, TypeError):
            raise LineshaftError(
                f"{self._file} cannot be read. Delete it, and approve {path} again."
            ) from None

    @property
    def id(self) -> str:
        return sighting_id(hashed(self._token))

    @property
    def approved(self) -> bool:
        """Whether it goes by its own token."""
        return bool(self._url)

    @asynccontextmanager
    async def announcing(self) -> AsyncIterator[None]:
        """A device that has a token also works where zeroconf does not."""
        async with AsyncExitStack() as stack:
            try:
                zeroconf = await stack.enter_async_context(_zeroconf.responder(self._host))
                place = secrets.token_hex(8), self._host, self._port
                self._on_air = zeroconf, _zeroconf.Beacon(zeroconf, _zeroconf.DEVICE, *place)
                stack.callback(self._on_air[1].stop)
            except _zeroconf.ERRORS as error:
                self._on_air = error
            yield

    async def joined(self) -> None:
        if self.approved:
            await self._say(token=hashed(self._token))
        else:
            await self._say(site=site_of(self._site.token()))

    def site(self) -> Site | None:
        """Where the device belongs, if it has been approved or needs no approval."""
        if self.approved:
            return self._at(self._url)
        try:
            self._site.token()
        except UnauthenticatedError:
            if not self._site.secret:
                return None
        return self._site

    def withdraw(self) -> None:
        self._url = ""

    async def wait(self) -> Site:
        if isinstance(self._on_air, Exception):
            raise UnauthenticatedError(
                f"{self._path} has no token, and cannot ask for approval without zeroconf "
                f"({self._on_air}). Set LINESHAFT_TOKEN."
            )
        if len(f"path={self._path}".encode()) > _zeroconf.MAX_TEXT:
            raise UnauthenticatedError(
                f"{self._path} has no token, and too long a path to ask for approval. "
                "Set LINESHAFT_TOKEN."
            )
        self._save()
        await self._say(token=hashed(self._token), waiting="1")
        zeroconf, id_, news = self._on_air[0], self.id, asyncio.Event()
        log.warning(
            '%s has no token, and waits for "lineshaft device approve %s".', self._path, id_
        )
        # A gateway announces an approval for some seconds after it has been taken back.
        trouble = Trouble(f"{self._path} is approved, but cannot join", quiet=5)
        async with _zeroconf.browsing(zeroconf, [_zeroconf.GATEWAY], news.set) as browser:
            # A server that starts on the same data folder leaves a token there.
            while not (site := self.site()):
                news.clear()
                for gateway in list(browser.found.values()):
                    if id_ in gateway.text.get("approved", "").split(",") and not self._url:
                        await self._try(gateway, trouble)
                timer = asyncio.get_running_loop().call_later(0 if self._url else 1, news.set)
                await news.wait()
                timer.cancel()
        return site

    async def _try(self, gateway: _zeroconf.Announcement, trouble: Trouble) -> None:
        if not (place := _site.split(gateway.text.get("registry", ""))):
            return
        beside_it = _site.is_loopback(place[0]) or place[0] in _site.EVERYWHERE
        url = _site.join(gateway.host if beside_it else place[0], place[1])
        link = AsyncLink(self._at(url))
        try:
            await link.ask(pb.WhoAmIRequest(), pb.WhoAmIResponse)
        except LineshaftError as error:
            trouble.note(error)
        else:
            self._url = url
            self._save()
        finally:
            await link.close()

    async def _say(self, **text: str) -> None:
        if not isinstance(self._on_air, Exception):
            with suppress(*_zeroconf.ERRORS):
                await self._on_air[1].say({"path": self._path, "type": self._device.type} | text)

    def _at(self, url: str) -> Site:
        return replace(self._site, url=self._site.url or url, secret=self._token)

    def _save(self) -> None:
        saved = {"path": self._path, "token": self._token, "url": self._url}
        _durable.replace(self._file, json.dumps(saved) + "\n")
