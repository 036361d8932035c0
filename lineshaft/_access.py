"""Who is calling, and whether they may."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from typing import NoReturn
from urllib.parse import unquote

from lineshaft import _retry, _wire
from lineshaft import v1 as pb
from lineshaft._errors import (
    ConflictError,
    DeniedError,
    LineshaftError,
    UnauthenticatedError,
    UnavailableError,
)
from lineshaft._link import AsyncLink
from lineshaft._model import new_event
from lineshaft._publisher import Publisher

_OPERATOR = (pb.RIGHT_READ, pb.RIGHT_PUBLISH, pb.RIGHT_CALL, pb.RIGHT_OPERATE)
ROLES: dict[str, tuple[pb.Right, ...]] = {
    "viewer": (pb.RIGHT_READ,),
    "device": (pb.RIGHT_READ, pb.RIGHT_PUBLISH, pb.RIGHT_CALL, pb.RIGHT_HOST),
    "operator": _OPERATOR,
    "service": (*_OPERATOR, pb.RIGHT_HOST, pb.RIGHT_SERVE),
    "admin": (*_OPERATOR, pb.RIGHT_HOST, pb.RIGHT_SERVE, pb.RIGHT_CONFIGURE, pb.RIGHT_ADMINISTER),
}

_ACTIONS: dict[int, str] = {
    pb.RIGHT_PUBLISH: "publish",
    pb.RIGHT_CALL: "call operations or write signals",
    pb.RIGHT_OPERATE: "settle calls, steer runs, do tasks, handle alarms or verify the history",
    pb.RIGHT_HOST: "host devices",
    pb.RIGHT_CONFIGURE: "change processes, the catalogue of devices or the history",
    pb.RIGHT_ADMINISTER: "manage tokens and webhooks, or take backups",
    pb.RIGHT_SERVE: "act as a service",
}

#: How long an answer from the registry is trusted, and so how long a revoked token lives on.
CACHE_SECONDS = 3.0
MAX_CACHED = 10_000
#: Refusals are published once a second; beyond this many in between, they are only counted.
MAX_REFUSALS = 20

Identify = Callable[[str], Awaitable[pb.Identity]]


@dataclass(frozen=True, slots=True)
class Caller:
    identity: pb.Identity
    #: gRPC's name for the other end, such as "ipv4:127.0.0.1:50412".
    peer: str
    token: str = field(default="", repr=False)

    @property
    def name(self) -> str:
        return self.identity.name

    @property
    def host(self) -> str:
        """The address from which it calls."""
        return unquote(self.peer).partition(":")[2].rpartition(":")[0].strip("[]")

    def may(self, right: int) -> bool:
        return right in self.identity.rights

    def acting_for(self, name: str) -> str:
        """Only a service may name another as the cause."""
        return name if name and self.may(pb.RIGHT_SERVE) else self.name


class RemoteIdentities:
    """Asks the registry."""

    def __init__(self, link: AsyncLink) -> None:
        self._link = link
        self._known: dict[str, tuple[float, pb.Identity]] = {}

    async def __call__(self, token: str) -> pb.Identity:
        known = self._known.get(token)
        if known is None or known[0] < time.monotonic():
            try:
                await self._link.address("registry")
            except LineshaftError as error:
                raise UnavailableError(f"the token cannot be checked: {error}") from None
            answer = await self._link.ask(pb.WhoAmIRequest(), pb.WhoAmIResponse, token=token)
            if len(self._known) >= MAX_CACHED:
                self._known.clear()
            known = self._known[token] = time.monotonic() + CACHE_SECONDS, answer.identity
        return known[1]


class Guard:
    """Stands before every method of a service or a device, and publishes its refusals."""

    def __init__(self, source: str, identify: Identify, link: AsyncLink) -> None:
        self._source, self._identify, self._publisher = source, identify, Publisher(link)
        self._refusals: list[pb.Event] = []
        self._uncounted = 0
        self._refused = asyncio.Event()

    async def admit(self, method: str, right: int, headers: Mapping[str, str], peer: str) -> Caller:
        if (protocol := headers.get(_wire.PROTOCOL_HEADER, _wire.PROTOCOL)) != _wire.PROTOCOL:
            raise ConflictError(
                f"the client speaks version {protocol[:10]} of the protocol, and this server "
                f"version {_wire.PROTOCOL}. Upgrade the older of the two."
            )
        scheme, _, token = headers.get("authorization", "").partition(" ")
        name = "anonymous"
        try:
            if scheme.lower() != "bearer" or not (token := token.strip()):
                raise UnauthenticatedError(
                    'this needs a token: send the header "authorization: Bearer TOKEN".'
                )
            caller = Caller(await self._identify(token), peer, token)
            if caller.may(right):
                return caller
            name = caller.name
            enough = [
                role for role, rights in ROLES.items() if right in rights and role != "service"
            ]
            raise DeniedError(
                f'the token "{name}" has the role {caller.identity.role}, which may not '
                f"{_ACTIONS.get(right, method)}. That takes the role {' or '.join(enough)}."
            )
        except (UnauthenticatedError, DeniedError) as error:
            self._note(name, {"method": method, "peer": peer, "reason": str(error)})
            raise

    def _note(self, actor: str, data: dict[str, object]) -> None:
        if len(self._refusals) < MAX_REFUSALS:
            self._refusals.append(self._event(data, actor))
        else:
            self._uncounted += 1
        self._refused.set()

    def _event(self, data: dict[str, object], actor: str = "") -> pb.Event:
        return new_event("access.denied", self._source, data, actor)

    async def run(self) -> NoReturn:
        await _retry.repeat(f"{self._source}, publishing refusals", self._publish, 1.0)

    async def _publish(self) -> None:
        await self._refused.wait()
        if self._uncounted and len(self._refusals) <= MAX_REFUSALS:
            self._refusals.append(self._event({"further_refusals": self._uncounted}))
            self._uncounted = 0
        events = list(self._refusals)
        await self._publisher.publish(events=events)
        del self._refusals[: len(events)]
        if not self._refusals and not self._uncounted:
            self._refused.clear()
