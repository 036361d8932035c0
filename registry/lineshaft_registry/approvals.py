"""The found devices that wait for approval or have been decided on, as they are on disk."""

from collections.abc import Container
from functools import partial

import sqlalchemy as sa

from lineshaft import ConflictError, FullError
from lineshaft import v1 as pb
from lineshaft._model import new_event, word
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.database import Database, Transaction
from lineshaft_registry import catalogue
from lineshaft_registry.schema import sightings
from lineshaft_registry.tokens import Tokens

WAITING, APPROVED = pb.SIGHTING_STATE_WAITING, pb.SIGHTING_STATE_APPROVED
REJECTED = pb.SIGHTING_STATE_REJECTED
#: Beyond this, those are forgotten that are neither decided nor in sight.
MAX_KEPT = 20_000
_SOURCE = "lineshaft/registry"


class Approvals:
    def __init__(self, announcer: Announcer, tokens: Tokens) -> None:
        self._announcer, self._tokens = announcer, tokens
        self.kept: dict[str, pb.Sighting] = {}
        #: By gateway: the ids of the servers that were approved for it.
        self.adopted: dict[str, set[str]] = {}

    async def load(self, database: Database) -> None:
        for row in await database.read(lambda c: c.execute(sightings.select()).all()):
            self._remember(row.host, pb.Sighting.FromString(row.body))

    def decided(self, id: str) -> pb.Sighting | None:
        kept = self.kept.get(id)
        return kept if kept and (kept.state == REJECTED or self._stands(kept)) else None

    def add(self, host: str, new: list[pb.Sighting], by: str, tx: Transaction) -> None:
        count = tx.execute(sa.select(sa.func.count()).select_from(sightings)).scalar_one()
        for sighting in new[: max(MAX_KEPT - count, 0)]:
            if not _host(tx, sighting.id):  # another gateway may have seen it too
                self._store(tx, host, sighting, "device.found", by)

    def forget(self, in_sight: Container[str], tx: Transaction) -> None:
        waiting = sa.select(sightings.c.id).where(sightings.c.state == WAITING)
        if gone := [id_ for id_ in tx.connection.scalars(waiting) if id_ not in in_sight]:
            named = sightings.c.id == sa.bindparam("gone")
            tx.execute(sightings.delete().where(named), [{"gone": id_} for id_ in gone])
            tx.after(lambda: [self.kept.pop(id_, None) for id_ in gone])

    def approve(self, sighting: pb.Sighting, by: str, tx: Transaction) -> bool:
        """Whether the registry knew a device at its path."""
        host, path = _known_host(tx, sighting.id), sighting.path
        bodies = tx.connection.scalars(sa.select(sightings.c.body).where(sightings.c.path == path))
        namesakes = [pb.Sighting.FromString(body) for body in bodies]
        for other in namesakes:
            if other.id != sighting.id and self._stands(other):
                raise ConflictError(
                    f"{other.id} is approved as {path} already. If this one replaces it, first "
                    f'run "lineshaft device reject {other.id}".'
                )
        device = catalogue.device_row(tx.connection, path)
        way_out = "Change its program." if sighting.token_hash else "Choose another with --as."
        if device and device.instance:
            if any(other.state == REJECTED for other in namesakes):
                way_out += " If you have just rejected its holder, try again in a few seconds."
            raise ConflictError(f"the path {path} belongs to {device.host_name}. {way_out}")
        for clash in catalogue.clashes(tx.connection, path, []):
            raise ConflictError(f"{catalogue.ambiguity(*clash)} {way_out}")
        if sighting.token_hash:
            self._tokens.admit(_token_name(sighting), sighting.token_hash, by, tx)
        sighting.state, sighting.decided_by = APPROVED, by
        self._store(tx, host, sighting, "device.approved", by)
        return bool(device)

    def reject(self, sighting: pb.Sighting, by: str, tx: Transaction) -> None:
        host = _known_host(tx, sighting.id)
        if sighting.token_hash:
            self._tokens.end(_token_name(sighting), by, tx)
        sighting.state, sighting.decided_by = REJECTED, by
        self._store(tx, host, sighting, "device.rejected", by)

    def _stands(self, sighting: pb.Sighting) -> bool:
        """Whether it is approved. That ends with the device's token."""
        hash_ = sighting.token_hash
        return sighting.state == APPROVED and (not hash_ or bool(self._tokens.holder(hash_)))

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
        self.kept[sighting.id] = sighting
        if sighting.state == APPROVED and not sighting.token_hash:
            self.adopted.setdefault(host, set()).add(sighting.id)
        else:
            self.adopted.get(host, set()).discard(sighting.id)


def _token_name(sighting: pb.Sighting) -> str:
    return f"device.{sighting.id}"


def _host(tx: Transaction, id: str) -> str:
    """The gateway that found it, if one has."""
    return str(tx.scalar(sa.select(sightings.c.host).where(sightings.c.id == id)) or "")


def _known_host(tx: Transaction, id: str) -> str:
    if host := _host(tx, id):
        return host
    raise FullError(f"the registry keeps at most {MAX_KEPT:,} found devices.")
