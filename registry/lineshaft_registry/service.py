"""The registry as gRPC services."""

from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from functools import partial
from urllib.parse import unquote

import tzlocal

from lineshaft import InvalidError
from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft_chassis import discovery, folder
from lineshaft_chassis.access import Caller
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.database import Database
from lineshaft_chassis.service import Node, Service, join
from lineshaft_registry import catalogue, schema
from lineshaft_registry.hosts import Hosts
from lineshaft_registry.invoker import Invoker
from lineshaft_registry.leases import Lease
from lineshaft_registry.ownership import Ownership
from lineshaft_registry.tokens import Tokens


@asynccontextmanager
async def open_service(node: Node, link: AsyncLink) -> AsyncIterator[Service]:
    settings = node.plant.settings
    async with Database(node.folder, schema.SCHEMA) as database:
        announcer = Announcer(database, schema.announcements, schema.facts, link)
        leases: dict[str, Lease] = {}
        tokens = Tokens(database, announcer)
        invoker = Invoker(database, announcer, leases)
        ownership = Ownership(announcer, invoker.ledger)
        hosts = Hosts(database, leases, ownership, invoker.ledger, settings.limits.lease)
        await tokens.load(node.folder)
        await invoker.load()
        await hosts.load()
        addresses = dict.fromkeys(node.services, "")
        registry = Registry(database, hosts, invoker, addresses, settings.timezone or _local_zone())
        advertise = partial(discovery.advertise, tokens.site, node.host, node.port)
        yield Service(
            {
                "RegistryService": registry,
                "InvokerService": invoker,
                "IdentityService": Identities(tokens),
            },
            [announcer.run, invoker.run, hosts.run, advertise],
            identify=tokens.identify,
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
        peer = unquote(caller.peer).partition(":")[2].rpartition(":")[0].strip("[]")
        self.addresses[request.service] = join(request.host or peer, request.port)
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

    def Attach(
        self, requests: AsyncIterator[pb.AttachRequest], caller: Caller
    ) -> AsyncGenerator[pb.AttachResponse, None]:
        return self.hosts.attach(aiter(requests), caller)


@dataclass(frozen=True)
class Identities:
    tokens: Tokens

    async def WhoAmI(self, request: pb.WhoAmIRequest, caller: Caller) -> pb.WhoAmIResponse:
        return pb.WhoAmIResponse(identity=caller.identity)

    async def CreateToken(
        self, request: pb.CreateTokenRequest, caller: Caller
    ) -> pb.CreateTokenResponse:
        token = await self.tokens.create(request.name, request.role, caller.name)
        return pb.CreateTokenResponse(token=token)

    async def ListTokens(
        self, request: pb.ListTokensRequest, caller: Caller
    ) -> pb.ListTokensResponse:
        return pb.ListTokensResponse(identities=self.tokens.all())

    async def RevokeToken(
        self, request: pb.RevokeTokenRequest, caller: Caller
    ) -> pb.RevokeTokenResponse:
        await self.tokens.revoke(request.name, caller.name)
        return pb.RevokeTokenResponse()
