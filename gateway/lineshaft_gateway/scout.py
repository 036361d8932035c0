"""Browsing the gateway's own network, since multicast does not reach the registry's."""

import asyncio
from collections.abc import Awaitable, Callable, Collection, Iterable
from contextlib import AsyncExitStack, suppress
from typing import NoReturn

from lineshaft import (
    DeniedError,
    LineshaftError,
    UnauthenticatedError,
    UnavailableError,
    _retry,
    _zeroconf,
)
from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft._tokens import site_of
from lineshaft._zeroconf import Announcement
from lineshaft_chassis.service import Node
from lineshaft_gateway import sightings
from lineshaft_gateway.adoption import Adoption

_REPORT_SECONDS = 2.0
#: Seconds between attempts at an interface that is not there yet.
_OPEN_SECONDS = 10.0
#: The approvals that fit in one announcement. Each leaves it once its device has joined.
_APPROVALS = 16


class Scout:
    def __init__(
        self,
        node: Node,
        link: AsyncLink,
        hello: pb.Hello,
        adoption: Adoption,
        configured: Callable[[], Collection[sightings.Server]],
        adopted: Callable[[], Awaitable[object]],
    ) -> None:
        self._node, self._link, self._id, self._adoption = node, link, hello.host_id, adoption
        self._configured, self._adopted = configured, adopted
        self._name = hello.name
        self._interface = node.multicast
        self._browser: _zeroconf.Browser | None = None
        self._beacon: _zeroconf.Beacon | None = None
        self._news = asyncio.Event()
        self._turn = 0

    async def browse(self) -> None:
        trouble = _retry.Trouble(f"gateway, zeroconf on {self._interface}", quiet=0)
        while self._interface:
            try:
                async with AsyncExitStack() as stack:
                    zeroconf = await stack.enter_async_context(_zeroconf.responder(self._interface))
                    place = self._id[-20:], self._interface, self._node.port
                    self._beacon = _zeroconf.Beacon(zeroconf, _zeroconf.GATEWAY, *place)
                    stack.callback(self._beacon.stop)
                    self._browser = _zeroconf.Browser(zeroconf, sightings.TYPES, self._news.set)
                    trouble.over()
                    await self._browser.run()
            except* _zeroconf.ERRORS as errors:
                self._browser = self._beacon = None
                trouble.note(errors.exceptions[0])
            await asyncio.sleep(_OPEN_SECONDS)

    async def report(self) -> NoReturn:
        trouble = _retry.Trouble("gateway, reporting what it has found", quiet=0)
        while True:
            self._news.clear()
            try:
                await self._report()
                trouble.over()
            except (UnavailableError, UnauthenticatedError, DeniedError):
                pass  # the host's stream tells of these
            except LineshaftError as error:
                trouble.note(error)
            await asyncio.sleep(0.2)
            with suppress(TimeoutError):
                async with asyncio.timeout(_REPORT_SECONDS - 0.2):
                    await self._news.wait()

    async def _report(self) -> None:
        plant = site_of(self._link.site.token())
        request = pb.ReportSightingsRequest(
            host_id=self._id,
            name=self._name,
            site=self._node.plant.settings.site,
            sightings=self._sightings(self._browser.found.values() if self._browser else (), plant),
        )
        approved = (await self._link.ask(request, pb.ReportSightingsResponse)).approved
        if beacon := self._beacon:
            text = {"site": plant, "name": self._name}
            if ids := [each.id for each in approved if each.token_hash]:
                # They take turns, in case some never join.
                self._turn = (self._turn + _APPROVALS) % len(ids) if len(ids) > _APPROVALS else 0
                text["approved"] = ",".join((ids[self._turn :] + ids)[: min(len(ids), _APPROVALS)])
                text["registry"] = await self._link.address("registry")
            with suppress(*_zeroconf.ERRORS):
                await beacon.say(text)
        if await self._adoption.follow(approved):
            await self._adopted()

    def _sightings(self, found: Iterable[Announcement], plant: str) -> list[pb.Sighting]:
        configured = self._configured()
        seen = [sightings.sighting_of(each, plant, configured) for each in found]
        for sighting in seen:
            sighting.problem = self._adoption.problems.get(sighting.url, "")
        return seen
