"""Renaming, retiring and restoring devices. Every change is one transaction, and safe to repeat."""

import time
from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa

from lineshaft import ConflictError, InvalidError, _paths, _times
from lineshaft import v1 as pb
from lineshaft._model import new_event
from lineshaft_chassis import moves
from lineshaft_chassis.database import Transaction
from lineshaft_chassis.moves import Move
from lineshaft_registry import aliases, catalogue, descriptions, marks
from lineshaft_registry.herald import Herald
from lineshaft_registry.leases import Lease
from lineshaft_registry.ledger import Ledger
from lineshaft_registry.schema import devices, members, vacated

_c = devices.c


class Lifecycle:
    def __init__(self, herald: Herald, ledger: Ledger, leases: Mapping[str, Lease]) -> None:
        self._herald, self._ledger, self._leases = herald, ledger, leases

    def rename(self, old: str, new: str, actor: str, tx: Transaction) -> bool:
        """Whether it has joined two devices."""
        if old == new:
            raise InvalidError(f"{old} has that path already.")
        if aliases.successor(tx.connection, old) == new:
            return False
        row, other = _existing(tx, old), catalogue.device_row(tx.connection, _changeable(new))
        if other and other.instance and row.instance:
            raise ConflictError(
                f"{old} is held by {row.host_name}, and {new} by {other.host_name}. If they are "
                "one machine, remove one of the two from its plant file or stop its program first."
            )
        # Of two that are joined, the one that was in use last describes the result.
        kept = max(filter(None, [other, row]), key=_recency)
        device = pb.Device.FromString(kept.description)
        device.path = new
        rows = descriptions.members(device)
        move = Move(old, new, _below(tx, old, new))
        _check_room(tx, move, [each["path"] for each in rows], is_new=not other)

        joined = {"joined": True} if other else {}
        self._herald.add(tx, new_event(moves.RENAMED, new, move.data() | joined, actor))
        self._ledger.rename(tx, old, new)
        tx.execute(vacated.update().where(vacated.c.device == old).values(device=new))
        tx.execute(vacated.delete().where(vacated.c.path == new))
        left = other if kept is row else row
        values: dict[str, Any] = dict(kept._mapping)
        values |= {"path": new, "description": descriptions.stored(device)}
        values["marked"] = marks.latest(kept.marked, left and left.marked, left and left.lapsed)
        # A host that has only lost its lease may come back with the path that it knows.
        returns = kept.instance or kept.lapsed or device.made_by
        in_use = kept.alias or (kept.path if returns else None)
        values["alias"] = None if in_use == new else in_use
        for path in (old, new):
            catalogue.remove(tx, path)
        tx.execute(devices.insert(), values)
        catalogue.index(tx, device, rows)
        for path in {old, left and left.alias} - {None, new, values["alias"]}:
            at = marks.latest(self._now(row), values["marked"]) or 0
            aliases.vacate(tx, self._herald, path, new, at, actor)
        if kept.retired:
            self._shelve(tx, new, actor)
        else:
            self._ledger.dispatch(tx, new)
        return bool(other)

    def retire(self, path: str, actor: str, tx: Transaction) -> None:
        if not _existing(tx, path).retired:
            tx.execute(devices.update().where(_c.path == path).values(retired=time.time_ns()))
            data = Move(path, path, _below(tx, path, path)).data()
            self._herald.add(tx, new_event(moves.RETIRED, path, data, actor))
            self._shelve(tx, path, actor)

    def restore(self, path: str, actor: str, tx: Transaction) -> None:
        if _existing(tx, path).retired:
            values = {"retired": None, "since": time.time_ns()}
            tx.execute(devices.update().where(_c.path == path).values(values))
            self._herald.add(tx, new_event("device.restored", path, {}, actor))
            self._tell_host(tx, path)

    def mark(self, path: str, tx: Transaction) -> None:
        """For a device that has been taken from its host, once the broker has stopped forwarding.

        Until then it sent on what came, and the last of that would look current for ever.
        """
        if (row := catalogue.device_row(tx.connection, path)) and not row.instance:
            self._mark(tx, row, self._now(row))

    def _shelve(self, tx: Transaction, path: str, actor: str) -> None:
        """A retired device has no calls, and leaves its old path to whatever comes next."""
        self._ledger.abandon(tx, path, f"{path} was retired by {actor}.", actor)
        if not (row := catalogue.device_row(tx.connection, path)).alias:
            self._tell_host(tx, path)
            return
        now = self._now(row)
        aliases.vacate(tx, self._herald, row.alias, path, now, actor)
        self._mark(tx, row, now)
        values = {"instance": None, "online": False, "reason": "its host no longer has it"}
        tx.execute(devices.update().where(_c.path == path).values(values))
        if row.instance and (lease := self._leases.get(row.host)):
            tx.after(lambda: lease.start_over(f"{row.alias} is no longer {path}"))

    def _tell_host(self, tx: Transaction, path: str) -> None:
        """It refuses the direct calls to a retired device."""
        row = catalogue.device_row(tx.connection, path)
        if row.instance and (lease := self._leases.get(row.host)):
            news = pb.Retirement(path=row.alias or path, retired=bool(row.retired))
            tx.after(lambda: lease.send(retirement=news))

    def _mark(self, tx: Transaction, row: Any, at: int) -> None:
        self._herald.add(tx, samples=marks.of(row, at))
        marked = marks.latest(at, row.marked, row.lapsed)
        tx.execute(devices.update().where(_c.path == row.path).values(marked=marked, lapsed=None))

    def _now(self, row: Any) -> int:
        """On the clock that stamps the device's samples, where that is known."""
        lease = self._leases.get(row.host)
        return lease.wall_clock(_times.monotonic()) if lease else time.time_ns()


def _changeable(path: str) -> str:
    if path.partition("/")[0] in _paths.RESERVED:
        raise InvalidError(f"{path}: that path is Lineshaft's own.")
    return path


def _existing(tx: Transaction, path: str) -> Any:
    return catalogue.existing_row(tx.connection, _changeable(path))


def _recency(row: Any) -> tuple[bool, bool, bool, int]:
    return bool(row.instance), not row.retired, bool(row.lapsed), row.since


def _below(tx: Transaction, old: str, new: str) -> dict[str, bool]:
    """See `Move.below`."""
    others = {new} if new.startswith(old + "/") else set()
    for column in (_c.path, _c.alias):
        others.update(tx.connection.scalars(sa.select(column).where(moves.beneath(column, old))))
    own = []
    named = sa.select(members.c.path, members.c.device).where(moves.beneath(members.c.path, old))
    for path, device in tx.execute(named).all():
        if device == old:
            own.append(path)
        elif old.startswith(device + "/"):
            others.add(path)
    below = dict.fromkeys(sorted(others), False)
    below |= {path: True for path in own if not others.isdisjoint(moves.lineage(path))}
    return {path[len(old) + 1 :]: is_own for path, is_own in below.items()}


def _check_room(tx: Transaction, move: Move, paths: list[str], is_new: bool) -> None:
    if is_new:
        aliases.check_clear(tx.connection, move.new, unless=move.old)
    for path, owner in catalogue.clashes(tx.connection, move.new, paths):
        if owner != move.old:
            raise ConflictError(catalogue.ambiguity(path, owner))
    for path in (move.new, *paths):
        if move.apply(path):
            raise ConflictError(
                f"{path} would mean two things: it belongs to {move.old} as it is now. "
                "Choose another path."
            )
