"""The registry as gRPC services."""

from collections.abc import AsyncGenerator, AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import tzlocal

from lineshaft import InvalidError, UnavailableError, _paths
from lineshaft import v1 as pb
from lineshaft._access import Caller
from lineshaft._link import AsyncLink
from lineshaft._site import join
from lineshaft_chassis import discovery, folder, restores
from lineshaft_chassis.database import Database, Transaction
from lineshaft_chassis.service import Node, Service
from lineshaft_registry import catalogue, restoring, schema
from lineshaft_registry.connections import Connections
from lineshaft_registry.herald import Herald
from lineshaft_registry.hosts import Hosts
from lineshaft_registry.identities import Identities
from lineshaft_registry.invoker import Invoker
from lineshaft_registry.leases import Lease, shut_out
from lineshaft_registry.lifecycle import Lifecycle
from lineshaft_registry.ownership import Ownership
from lineshaft_registry.sessions import Sessions
from lineshaft_registry.sightings import Sightings
from lineshaft_registry.tokens import Tokens

T = TypeVar("T")

#: Seconds for which a change to the catalogue waits to be known to the broker.
_BROKER_WAIT = 10.0


@asynccontextmanager
async def open_service(node: Node, link: AsyncLink) -> AsyncIterator[Service]:
    settings = node.plant.settings
    async with Database(node.folder, schema.SCHEMA) as database:
        announcer = Herald(database, schema.announcements, schema.facts, link)
        leases: dict[str, Lease] = {}
        tokens = Tokens(database, announcer, partial(shut_out, leases))
        invoker = Invoker(database, announcer, leases)
        ownership = Ownership(announcer, invoker.ledger)
        hosts = Hosts(database, leases, ownership, invoker.ledger, settings.limits.lease)
        await tokens.load(node.folder)
        sessions = await Sessions(database, announcer, tokens).load()
        sightings = Sightings(database, announcer, tokens)
        await sightings.load()
        resume = partial(restoring.resume, announcer, invoker.ledger)
        restored = await restores.follow(node.folder, "registry", database, schema.facts, resume)
        await invoker.load(restored)
        await hosts.load()
        addresses = dict.fromkeys(node.services, "")
        lifecycle = Lifecycle(announcer, invoker.ledger, leases)
        zone = settings.timezone or _local_zone()
        registry = Registry(database, hosts, invoker, lifecycle, announcer, addresses, zone)
        advertise = partial(discovery.advertise, tokens.site, node.host, node.port)
        yield Service(
            {
                "RegistryService": registry,
                "InvokerService": invoker,
                "IdentityService": Identities(tokens, sessions, node),
                "DiscoveryService": sightings,
                "ConnectionService": await Connections(database, announcer).load(),
            },
            [announcer.run, invoker.run, hosts.run, advertise],
            identify=sessions.identify,
        )


def _local_zone() -> str:
    try:
        return str(tzlocal.get_localzone_name() or "UTC")
    except (LookupError, ValueError):
        return "UTC"


@dataclass(frozen=True)
class Registry:
    database: Database
    hosts: Hosts
    invoker: Invoker
    lifecycle: Lifecycle
    herald: Herald
    #: By service. Empty for one in this process.
    addresses: dict[str, str]
    timezone: str

    async def Locate(self, request: pb.LocateRequest, caller: Caller) -> pb.LocateResponse:
        return pb.LocateResponse(
            addresses=self.addresses, timezone=self.timezone, now=self.invoker.now()
        )

    async def Advertise(self, request: pb.AdvertiseRequest, caller: Caller) -> pb.AdvertiseResponse:
        if request.service not in folder.SERVICES or not 0 < request.port < 65536:
            raise InvalidError("that is no service of Lineshaft, or no port.")
        if self.addresses.get(request.service) == "":
            raise InvalidError(f"this site has a {request.service} already. Stop one of the two.")
        self.addresses[request.service] = join(request.host or caller.host, request.port)
        return pb.AdvertiseResponse()

    async def ListDevices(
        self, request: pb.ListDevicesRequest, caller: Caller
    ) -> pb.ListDevicesResponse:
        return await self.database.read(partial(catalogue.page, request))

    async def FindMember(
        self, request: pb.FindMemberRequest, caller: Caller
    ) -> pb.FindMemberResponse:
        device = await self.database.read(partial(catalogue.find_member, request.path))
        return pb.FindMemberResponse(device=device)

    async def RenameDevice(
        self, request: pb.RenameDeviceRequest, caller: Caller
    ) -> pb.RenameDeviceResponse:
        old, new = _paths.path(request.path), _paths.path(request.new_path)
        rename = partial(self.lifecycle.rename, old, new, caller.name)
        joined, _, device = await self._change(old, rename, new)
        return pb.RenameDeviceResponse(device=device, joined=joined)

    async def RetireDevice(
        self, request: pb.RetireDeviceRequest, caller: Caller
    ) -> pb.RetireDeviceResponse:
        path = _paths.path(request.path)
        retire = partial(self.lifecycle.retire, path, caller.name)
        _, claimed_as, device = await self._change(path, retire, path)
        return pb.RetireDeviceResponse(device=device, claimed_as=claimed_as)

    async def RestoreDevice(
        self, request: pb.RestoreDeviceRequest, caller: Caller
    ) -> pb.RestoreDeviceResponse:
        path = _paths.path(request.path)
        restore = partial(self.lifecycle.restore, path, caller.name)
        *_, device = await self._change(path, restore, path)
        return pb.RestoreDeviceResponse(device=device)

    async def _change(
        self, path: str, change: Callable[[Transaction], T], new: str
    ) -> tuple[T, str, pb.Device]:
        """Gives its result, the path under which the device was held, and the device afterwards."""

        def work(tx: Transaction) -> tuple[Any, T, pb.Device, int]:
            row = catalogue.device_row(tx.connection, path)
            return row, change(tx), catalogue.find(new, tx.connection), self.herald.last(tx)

        row, result, device, announcement = await self.database.write(work)
        if not await self.herald.delivered(announcement, _BROKER_WAIT):
            raise UnavailableError(
                f"the change to {path} is stored, but the broker does not answer. "
                "The history follows once it is back."
            )
        claimed_as = (row.alias or row.path) if row and row.instance else ""
        if device.state == pb.DEVICE_STATE_RETIRED and claimed_as not in ("", new):
            await self.database.write(partial(self.lifecycle.mark, new))
        return result, claimed_as, device

    def Attach(
        self, requests: AsyncIterator[pb.AttachRequest], caller: Caller
    ) -> AsyncGenerator[pb.AttachResponse, None]:
        return self.hosts.attach(aiter(requests), caller)
