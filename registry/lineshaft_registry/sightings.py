"""The discovery service: what the gateways see, together with what people have decided."""

import heapq
import time
from collections.abc import Mapping
from functools import partial

from lineshaft import ConflictError, InvalidError, NotFoundError, _paths
from lineshaft import v1 as pb
from lineshaft._access import Caller
from lineshaft._errors import suggest
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.database import Database
from lineshaft_registry.approvals import APPROVED, MAX_KEPT, REJECTED, WAITING, Approvals
from lineshaft_registry.reports import Reports
from lineshaft_registry.tokens import Tokens

_APPROVABLE = (pb.SIGHTING_KIND_DEVICE, pb.SIGHTING_KIND_OPCUA, pb.SIGHTING_KIND_THING)
_PAGE = 500


class Sightings:
    def __init__(self, database: Database, announcer: Announcer, tokens: Tokens) -> None:
        self._database = database
        self._reports, self._approvals = Reports(), Approvals(announcer, tokens)

    async def load(self) -> None:
        await self._approvals.load(self._database)

    async def ReportSightings(
        self, request: pb.ReportSightingsRequest, caller: Caller
    ) -> pb.ReportSightingsResponse:
        host, approvals, now = request.host_id, self._approvals, time.monotonic()
        waiting = [s for s in self._reports.take(request, now).values() if s.state == WAITING]
        if new := [each for each in waiting if each.id not in approvals.kept]:
            if len(approvals.kept) + len(new) > MAX_KEPT:
                await self._database.write(partial(approvals.forget, self._reports.in_sight(now)))
            await self._database.write(partial(approvals.add, host, new, caller.name))
        ids = {each.id for each in waiting if each.token_hash} | approvals.adopted.get(host, set())
        decided = filter(None, map(approvals.decided, sorted(ids)))
        return pb.ReportSightingsResponse(approved=[s for s in decided if s.state == APPROVED])

    async def ListSightings(
        self, request: pb.ListSightingsRequest, caller: Caller
    ) -> pb.ListSightingsResponse:
        seen = self._reports.in_sight(time.monotonic())
        every, first = self._all(seen), request.page_token
        ids = heapq.nsmallest(_PAGE + 1, (id_ for id_ in every if id_ >= first))
        page = [_as_it_stands(every[id_], seen) for id_ in ids[:_PAGE]]
        return pb.ListSightingsResponse(sightings=page, next_page_token="".join(ids[_PAGE:]))

    async def ApproveSighting(
        self, request: pb.ApproveSightingRequest, caller: Caller
    ) -> pb.ApproveSightingResponse:
        sighting = _decidable(self._find(request.id))
        path = _wanted_path(sighting, request.path)
        if sighting.state == APPROVED and sighting.path != path:
            raise ConflictError(
                f'{sighting.id} is approved as {sighting.path}. Use "lineshaft device rename".'
            )
        if sighting.state == APPROVED:
            return pb.ApproveSightingResponse(sighting=sighting)
        sighting.path = path
        approve = partial(self._approvals.approve, sighting, caller.name)
        successor = await self._database.write(approve)
        return pb.ApproveSightingResponse(sighting=self._find(sighting.id), successor=successor)

    async def RejectSighting(
        self, request: pb.RejectSightingRequest, caller: Caller
    ) -> pb.RejectSightingResponse:
        sighting = _decidable(self._find(request.id))
        if sighting.state != REJECTED:
            await self._database.write(partial(self._approvals.reject, sighting, caller.name))
        return pb.RejectSightingResponse(sighting=self._find(sighting.id))

    def _all(self, seen: dict[str, pb.Sighting]) -> dict[str, pb.Sighting]:
        decided = filter(None, map(self._approvals.decided, self._approvals.kept))
        return seen | {each.id: each for each in decided}

    def _find(self, wanted: str) -> pb.Sighting:
        every = self._all(seen := self._reports.in_sight(time.monotonic()))
        if wanted in every:
            return _as_it_stands(every[wanted], seen)
        named = [each for each in every.values() if wanted and wanted in (each.path, each.name)]
        if len(named) > 1:
            ids = ", ".join(sorted(each.id for each in named)[:10])
            raise ConflictError(f'several have announced "{wanted}". Give one of the ids {ids}.')
        if not named:
            hint = suggest(wanted, every, 'See "lineshaft discover".')
            raise NotFoundError(f'nothing in sight has the id or name "{wanted[:100]}". {hint}')
        return _as_it_stands(named[0], seen)


def _as_it_stands(sighting: pb.Sighting, seen: Mapping[str, pb.Sighting]) -> pb.Sighting:
    """A copy, with what has changed since a decision."""
    copy = pb.Sighting()
    copy.CopyFrom(sighting)
    if now := seen.get(sighting.id):
        copy.present, copy.problem, copy.url = True, now.problem, now.url
    return copy


def _decidable(sighting: pb.Sighting) -> pb.Sighting:
    name = f"{sighting.id} ({sighting.name})"
    if sighting.state == pb.SIGHTING_STATE_KNOWN:
        raise ConflictError(f"{name} has a token or is in a plant file, and needs no decision.")
    if sighting.state == pb.SIGHTING_STATE_SEEN or sighting.kind not in _APPROVABLE:
        hint = f"To connect it, add {sighting.url} to a plant file."
        if sighting.kind in (pb.SIGHTING_KIND_DEVICE, pb.SIGHTING_KIND_GATEWAY):
            hint = "It belongs to another plant."
        raise ConflictError(f"{name} is only listed. {hint}")
    return sighting


def _wanted_path(sighting: pb.Sighting, given: str) -> str:
    if not (given or sighting.path):
        raise InvalidError(f"{sighting.id} has no name that makes a path. Give one with --as.")
    path = _paths.path(given or sighting.path)
    if sighting.token_hash and path != sighting.path:
        raise InvalidError(
            f"its program calls it {sighting.path}. Approve it as that, and then use "
            '"lineshaft device rename".'
        )
    if path.partition("/")[0] in _paths.RESERVED:
        raise InvalidError(f"{path}: that path is Lineshaft's own. Choose another.")
    return path
