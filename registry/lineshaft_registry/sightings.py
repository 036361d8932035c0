"""What the gateways have found. What is in sight is in memory, and what is decided on disk."""

import hashlib
import re
import time
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import sqlalchemy as sa

from lineshaft import ConflictError, FullError, InvalidError, NotFoundError, _paths
from lineshaft import v1 as pb
from lineshaft._access import Caller
from lineshaft._errors import MAX_ERROR, suggest
from lineshaft._model import new_event, word
from lineshaft._tokens import sighting_id
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.database import Database, Transaction
from lineshaft_registry import catalogue
from lineshaft_registry.schema import sightings
from lineshaft_registry.tokens import Tokens

WAITING, APPROVED = pb.SIGHTING_STATE_WAITING, pb.SIGHTING_STATE_APPROVED
REJECTED = pb.SIGHTING_STATE_REJECTED
_REPORTED = (WAITING, pb.SIGHTING_STATE_KNOWN, pb.SIGHTING_STATE_SEEN)
_APPROVABLE = (pb.SIGHTING_KIND_DEVICE, pb.SIGHTING_KIND_OPCUA, pb.SIGHTING_KIND_THING)

MAX_PER_GATEWAY = 1000
MAX_GATEWAYS = 1000
#: On disk. Beyond this, those are forgotten that are neither decided nor in sight.
MAX_KEPT = 20_000
#: Seconds for which a gateway's report stands.
_STANDS = 10.0
_MAX_TEXT = 600
_PAGE = 500
_SOURCE = "lineshaft/registry"


@dataclass(frozen=True)
class _Report:
    until: float
    #: As it came, to tell at little cost that nothing has changed.
    request: pb.ReportSightingsRequest
    sightings: dict[str, pb.Sighting]


@dataclass(frozen=True)
class _Kept:
    #: The gateway that found it.
    host: str
    sighting: pb.Sighting


class Sightings:
    def __init__(self, database: Database, announcer: Announcer, tokens: Tokens) -> None:
        self._database, self._announcer, self._tokens = database, announcer, tokens
        self._reports: dict[str, _Report] = {}
        self._kept: dict[str, _Kept] = {}
        #: By gateway: the ids of the servers that were approved for it.
        self._adopted: dict[str, set[str]] = {}

    async def load(self) -> None:
        for row in await self._database.read(lambda c: c.execute(sightings.select()).all()):
            self._remember(row.host, pb.Sighting.FromString(row.body))

    async def ReportSightings(
        self, request: pb.ReportSightingsRequest, caller: Caller
    ) -> pb.ReportSightingsResponse:
        host, last = request.host_id, self._reports.get(request.host_id)
        if last and last.request == request:
            seen = last.sightings
        else:
            seen = {each.id: each for each in _checked(request)}
            if not last and len(self._standing()) >= MAX_GATEWAYS:
                raise FullError(f"at most {MAX_GATEWAYS:,} gateways report what they find.")
            new = [s for s in seen.values() if s.state == WAITING and s.id not in self._kept]
            if new:
                await self._database.write(partial(self._found, host, new, caller.name))
        self._reports[host] = _Report(time.monotonic() + _STANDS, request, seen)
        ids = {id_ for id_, each in seen.items() if each.token_hash and each.state == WAITING}
        stored = (self._stored(id_) for id_ in sorted(ids | self._adopted.get(host, set())))
        return pb.ReportSightingsResponse(approved=[s for s in stored if s.state == APPROVED])

    async def ListSightings(
        self, request: pb.ListSightingsRequest, caller: Caller
    ) -> pb.ListSightingsResponse:
        rest = [each for id_, each in sorted(self._all().items()) if id_ >= request.page_token]
        more = rest[_PAGE].id if len(rest) > _PAGE else ""
        return pb.ListSightingsResponse(sightings=rest[:_PAGE], next_page_token=more)

    async def ApproveSighting(
        self, request: pb.ApproveSightingRequest, caller: Caller
    ) -> pb.ApproveSightingResponse:
        sighting = self._find(request.id)
        path = _wanted_path(sighting, request.path)
        if sighting.state == APPROVED and sighting.path != path:
            raise ConflictError(
                f'{sighting.id} is approved as {sighting.path}. Use "lineshaft device rename".'
            )
        if sighting.state == APPROVED:
            return pb.ApproveSightingResponse(sighting=sighting)
        sighting.path = path
        successor = await self._database.write(partial(self._approve, sighting, caller.name))
        return pb.ApproveSightingResponse(sighting=self._find(sighting.id), successor=successor)

    async def RejectSighting(
        self, request: pb.RejectSightingRequest, caller: Caller
    ) -> pb.RejectSightingResponse:
        sighting = _decidable(self._find(request.id))
        if sighting.state != REJECTED:
            await self._database.write(partial(self._reject, sighting, caller.name))
        return pb.RejectSightingResponse(sighting=self._find(sighting.id))

    def _found(self, host: str, new: list[pb.Sighting], by: str, tx: Transaction) -> None:
        count = tx.execute(sa.select(sa.func.count()).select_from(sightings)).scalar_one()
        if count + len(new) > MAX_KEPT:
            count -= self._forget(tx)
        for sighting in new[: max(MAX_KEPT - count, 0)]:
            if _row(tx, sighting.id) is None:  # another gateway may have seen it too
                self._store(tx, host, sighting, "device.found", by)

    def _forget(self, tx: Transaction) -> int:
        present = {id_ for report in self._standing() for id_ in report.sightings}
        waiting = sa.select(sightings.c.id).where(sightings.c.state == WAITING)
        gone = [id_ for id_ in tx.connection.scalars(waiting) if id_ not in present]
        if gone:
            named = sightings.c.id == sa.bindparam("gone")
            tx.execute(sightings.delete().where(named), [{"gone": id_} for id_ in gone])
            tx.after(lambda: [self._kept.pop(id_, None) for id_ in gone])
        return len(gone)

    def _approve(self, sighting: pb.Sighting, by: str, tx: Transaction) -> bool:
        row, path = _known_row(tx, sighting.id), sighting.path
        device = catalogue.device_row(tx.connection, path)
        way_out = "Change its program." if sighting.token_hash else "Choose another with --as."
        if device and device.instance:
            raise ConflictError(f"the path {path} belongs to {device.host_name}. {way_out}")
        for clash in catalogue.clashes(tx.connection, path, []):
            raise ConflictError(f"{catalogue.ambiguity(*clash)} {way_out}")
        rivals = sightings.select().where(sightings.c.state == APPROVED, sightings.c.path == path)
        for rival in tx.execute(rivals).all():
            other = pb.Sighting.FromString(rival.body)
            if other.id != sighting.id and self._valid(other):
                raise ConflictError(
                    f"{other.id} is approved as {path} already. If this one replaces it, first "
                    f'run "lineshaft device reject {other.id}".'
                )
        if sighting.token_hash:
            self._tokens.admit(_token_name(sighting), sighting.token_hash, by, tx)
        sighting.state, sighting.decided_by = APPROVED, by
        self._store(tx, row.host, sighting, "device.approved", by)
        return bool(device)

    def _reject(self, sighting: pb.Sighting, by: str, tx: Transaction) -> None:
        row = _known_row(tx, sighting.id)
        if sighting.token_hash:
            self._tokens.end(_token_name(sighting), by, tx)
        sighting.state, sighting.decided_by = REJECTED, by
        self._store(tx, row.host, sighting, "device.rejected", by)

    def _store(self, tx: Transaction, host: str, given: pb.Sighting, event: str, by: str) -> None:
        sighting = pb.Sighting()
        sighting.CopyFrom(given)
        sighting.present, sighting.problem = False, ""
        row = {"id": sighting.id, "host": host, "state": sighting.state, "path": sighting.path}
        tx.execute(sightings.delete().where(sightings.c.id == sighting.id))
        tx.execute(sightings.insert(), row | {"body": sighting.SerializeToString()})
        tx.after(partial(self._remember, host, sighting))
        data = {key: getattr(sighting, key) for key in ("id", "name", "url", "path", "site")}
        data["kind"] = word(pb.SightingKind, sighting.kind)
        self._announcer.add(tx, new_event(event, _SOURCE, data, by))

    def _remember(self, host: str, sighting: pb.Sighting) -> None:
        self._kept[sighting.id] = _Kept(host, sighting)
        if sighting.state == APPROVED and not sighting.token_hash:
            self._adopted.setdefault(host, set()).add(sighting.id)
        else:
            self._adopted.get(host, set()).discard(sighting.id)

    def _standing(self) -> list[_Report]:
        now = time.monotonic()
        for host in [host for host, report in list(self._reports.items()) if report.until < now]:
            self._reports.pop(host, None)
        return list(self._reports.values())

    def _valid(self, sighting: pb.Sighting) -> bool:
        """An approval ends with the device's token."""
        return not sighting.token_hash or self._tokens.knows(sighting.token_hash)

    def _stored(self, id: str) -> pb.Sighting:
        """A copy; empty if there is none."""
        sighting = pb.Sighting()
        if kept := self._kept.get(id):
            sighting.CopyFrom(kept.sighting)
            if sighting.state == APPROVED and not self._valid(sighting):
                sighting.state, sighting.decided_by = WAITING, ""
        return sighting

    def _all(self) -> dict[str, pb.Sighting]:
        stored = map(self._stored, list(self._kept))
        found = {each.id: each for each in stored if each.state in (APPROVED, REJECTED)}
        for report in self._standing():
            for id_, seen in report.sightings.items():
                if id_ not in found:
                    found[id_] = pb.Sighting()
                    found[id_].CopyFrom(seen)
                found[id_].present = True
                found[id_].problem = seen.problem
                if seen.token_hash:
                    found[id_].url = seen.url
        return found

    def _find(self, wanted: str) -> pb.Sighting:
        every = self._all()
        if wanted in every:
            return every[wanted]
        named = [each for each in every.values() if wanted and wanted in (each.path, each.name)]
        if len(named) > 1:
            ids = ", ".join(sorted(each.id for each in named)[:10])
            raise ConflictError(f'several have announced "{wanted}". Give one of the ids {ids}.')
        if not named:
            hint = suggest(wanted, every, 'See "lineshaft discover".')
            raise NotFoundError(f'nothing in sight has the id or name "{wanted[:100]}". {hint}')
        return named[0]


def _checked(request: pb.ReportSightingsRequest) -> Iterable[pb.Sighting]:
    own = (request.host_id, request.name, request.site)
    if not request.host_id or len(request.sightings) > MAX_PER_GATEWAY or _too_long(*own):
        raise InvalidError(f"a report has an id, and at most {MAX_PER_GATEWAY:,} sightings.")
    for given in request.sightings:
        if (
            given.state not in _REPORTED
            or given.kind not in pb.SightingKind.values()[1:]
            or _too_long(given.name, given.url, given.path, given.type)
            or (given.token_hash and not re.fullmatch("[0-9a-f]{64}", given.token_hash))
            or (given.token_hash and given.kind != pb.SIGHTING_KIND_DEVICE)
        ):
            raise InvalidError(f'the sighting of "{given.name[:100]}" is malformed.')
        sighting = pb.Sighting()
        sighting.CopyFrom(given)
        # A server's approval holds for one address, reached from one gateway.
        place = f"{request.host_id} {given.kind} {given.url}"
        sighting.id = sighting_id(given.token_hash or hashlib.sha256(place.encode()).hexdigest())
        sighting.site, sighting.gateway, sighting.decided_by = request.site, request.name, ""
        sighting.problem = given.problem[:MAX_ERROR]
        yield sighting


def _too_long(*texts: str) -> bool:
    return any(len(text) > _MAX_TEXT for text in texts)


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
    if not (given or _decidable(sighting).path):
        raise InvalidError(f"{sighting.id} has no name that makes a path. Give one with --as.")
    path = _paths.path(given or sighting.path)
    if _decidable(sighting).token_hash and path != sighting.path:
        raise InvalidError(
            f"its program calls it {sighting.path}. Approve it as that, and then use "
            '"lineshaft device rename".'
        )
    if path.partition("/")[0] in _paths.RESERVED:
        raise InvalidError(f"{path}: that path is Lineshaft's own. Choose another.")
    return path


def _token_name(sighting: pb.Sighting) -> str:
    return f"device.{sighting.id}"


def _row(tx: Transaction, id: str) -> Any:
    return tx.execute(sightings.select().where(sightings.c.id == id)).first()


def _known_row(tx: Transaction, id: str) -> Any:
    if row := _row(tx, id):
        return row
    raise FullError(f"the registry keeps at most {MAX_KEPT:,} found devices.")
