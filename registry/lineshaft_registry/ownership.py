"""Which host has which device, and whether it is online. Every change is one transaction."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import sqlalchemy as sa

from lineshaft import InvalidError, _paths, _samples, _status
from lineshaft import v1 as pb
from lineshaft._errors import MAX_ERROR
from lineshaft._model import new_event
from lineshaft._samples import Block
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.database import Transaction
from lineshaft_registry import catalogue, descriptions, hierarchy
from lineshaft_registry.leases import Lease
from lineshaft_registry.ledger import Ledger
from lineshaft_registry.schema import devices, hosts, members

_UPDATE = devices.update().where(devices.c.path == sa.bindparam("device"))


class Ownership:
    def __init__(self, announcer: Announcer, ledger: Ledger) -> None:
        self._announcer, self._ledger = announcer, ledger

    def greet(self, hello: pb.Hello, tx: Transaction) -> None:
        own = hosts.c.id == hello.host_id
        before = tx.scalar(sa.select(hosts.c.instance).where(own))
        if before != hello.instance:
            if before:
                self._ledger.lose(tx, before, "its host restarted", for_good=True)
            tx.execute(hosts.delete().where(own))
            row = {"id": hello.host_id, "instance": hello.instance, "durable": hello.durable}
            tx.execute(hosts.insert(), row)
        self._ledger.reconcile(tx, hello.instance, set(hello.open_calls))

    def claim(self, lease: Lease, claim: pb.Claim, is_service: bool, tx: Transaction) -> None:
        answer, now = pb.Claimed(), lease.stamp[2]
        # The host hears that a device is its own before it gets a call for it.
        tx.after(lambda: lease.send(claimed=answer))
        hierarchy.declare(tx, claim.extends)
        for path in claim.released:
            for row in self._kept(tx, lease, devices.c.path == path):
                self._drop(tx, row, lease, now)
        coming = {device.path: device for device in claim.devices}
        for device in claim.devices:
            row = catalogue.device_row(tx.connection, device.path)
            if row and row.instance and row.host != lease.hello.host_id:
                reason = f"{device.path} already belongs to {row.host_name}. Stop that one first."
                answer.refusals.add(path=device.path, reason=reason, held=True)
                continue
            try:
                if device.path.partition("/")[0] in _paths.RESERVED and not is_service:
                    raise InvalidError(f"{device.path}: that path is Lineshaft's own.")
                marked = self._take(tx, lease, device, row, coming, now)
            except InvalidError as error:
                answer.refusals.add(path=device.path, reason=str(error))
            else:
                answer.accepted.append(device.path)
                if marked:
                    answer.marked[device.path] = marked
        if claim.complete:
            unnamed = devices.c.instance.is_distinct_from(lease.hello.instance)
            for row in self._kept(tx, lease, unnamed):
                self._drop(tx, row, lease, now)

    def presence(self, lease: Lease, presence: pb.Presence, tx: Transaction) -> None:
        for row in self._held(tx, lease, devices.c.path == presence.path):
            self._set_online(tx, row, presence.online, presence.reason, lease)

    def release(self, lease: Lease, why: str, lost_at: int, tx: Transaction) -> None:
        """Ends a lease."""
        tx.execute(hosts.delete().where(hosts.c.id == lease.hello.host_id))
        if not lease.hello.durable:
            self._ledger.lose(tx, lease.hello.instance, why, for_good=False)
        for row in self._held(tx, lease):
            self._give_up(tx, row, lease, why, lost_at, lapsed=lost_at)

    def _drop(self, tx: Transaction, row: Any, lease: Lease, at: int) -> None:
        marked = _latest(at, row.marked, row.lapsed)
        self._give_up(tx, row, lease, "its host no longer has it", at, lapsed=None, marked=marked)

    def _give_up(
        self, tx: Transaction, row: Any, lease: Lease, why: str, at: int, **values: Any
    ) -> None:
        """A bad sample for each signal keeps its last value from looking current."""
        self._set_online(tx, row, False, why, lease, instance=None, **values)
        self._announcer.add(tx, samples=_marks(row, at))

    def _held(self, tx: Transaction, lease: Lease, *conditions: Any) -> list[Any]:
        return self._kept(tx, lease, devices.c.instance.is_not(None), *conditions)

    def _kept(self, tx: Transaction, lease: Lease, *conditions: Any) -> list[Any]:
        """Also those whose lease ended, of which the host may have taken samples since."""
        kept = devices.c.instance.is_not(None) | devices.c.lapsed.is_not(None)
        own = devices.c.host == lease.hello.host_id
        return list(tx.execute(devices.select().where(own, kept, *conditions)))

    def _take(
        self,
        tx: Transaction,
        lease: Lease,
        device: pb.Device,
        row: Any,
        coming: Mapping[str, pb.Device],
        now: int,
    ) -> int | None:
        """Gives the time of the last bad samples that stand."""
        hello, description = lease.hello, descriptions.stored(device)
        values: dict[str, Any] = {"host": hello.host_id, "host_name": hello.name}
        values |= {"instance": hello.instance, "lapsed": None}
        marked, declared = row and row.marked, {signal.name for signal in device.signals}
        if row is None or row.description != description:
            new = descriptions.members(device)
            paths = [member["path"] for member in new]
            marked = _latest(marked, self._make_room(tx, lease, device.path, paths, coming, now))
            tx.execute(members.delete().where(members.c.device == device.path))
            if new:
                tx.execute(members.insert(), new)
            values |= {"type": device.type, "concurrency": device.concurrency or 1}
            values |= {"description": description}
            if row and (dropped := _marks(row, now, lambda name: name not in declared)):
                self._announcer.add(tx, samples=dropped)
                marked = _latest(marked, now)
        if row is None:
            unseen = {"path": device.path, "online": False, "reason": "", "since": time.time_ns()}
            tx.execute(devices.insert(), values | unseen)
            row = catalogue.device_row(tx.connection, device.path)
        elif row.lapsed and row.host == hello.host_id:
            # The host has kept its samples, and marks any gap in them itself.
            taken_back = _marks(row, row.lapsed, declared.__contains__, erase=True)
            self._announcer.add(tx, samples=taken_back)
        else:
            marked = _latest(marked, row.lapsed)
        self._set_online(tx, row, device.online, device.reason, lease, marked=marked, **values)
        return _latest(marked)

    def _make_room(
        self,
        tx: Transaction,
        lease: Lease,
        device: str,
        paths: list[str],
        coming: Mapping[str, pb.Device],
        now: int,
    ) -> int | None:
        """Takes paths from the devices that the host has left, and refuses any other clash.

        Gives the time of the last bad samples under those paths.
        """
        clashes, marked = catalogue.clashes(tx.connection, device, paths), None
        for path, owner in clashes:
            row = catalogue.device_row(tx.connection, owner)
            if owner in coming:
                left = path != owner and path[len(owner) + 1 :] not in descriptions.names(
                    coming[owner]
                )
            else:
                left = row.instance != lease.hello.instance
            if not left or row.host != lease.hello.host_id:
                raise InvalidError(catalogue.ambiguity(path, owner))
        for path, owner in clashes:
            for row in [] if owner in coming else self._kept(tx, lease, devices.c.path == owner):
                self._drop(tx, row, lease, now)
            if row := catalogue.device_row(tx.connection, owner):
                marked = _latest(marked, now if owner in coming else row.marked)
                if path == owner:
                    self._ledger.abandon(tx, owner, f"{owner} is no longer a device.")
                    catalogue.remove(tx, owner)
                elif owner in coming:
                    tx.execute(members.delete().where(members.c.path == path))
                else:
                    catalogue.remove_member(tx, row, path)
        return marked

    def _set_online(
        self, tx: Transaction, row: Any, online: bool, reason: str, lease: Lease, **values: Any
    ) -> None:
        reason = "" if online else reason[:MAX_ERROR] or "its host cannot reach it"
        values |= {"online": online, "reason": reason}
        if online != row.online:
            values["since"] = time.time_ns()
            data = {"host": lease.hello.name or row.host_name} | (
                {} if online else {"reason": reason}
            )
            type_ = "device.online" if online else "device.offline"
            self._announcer.add(tx, new_event(type_, row.path, data, lease.actor))
        tx.execute(_UPDATE, {"device": row.path, **values})
        if online:
            self._ledger.dispatch(tx, row.path)
        else:
            self._ledger.refuse_impatient(tx, row.path, reason)


def _latest(*times: int | None) -> int | None:
    return max(filter(None, times), default=None)


def _marks(
    row: Any, moment: int, wanted: Callable[[str], bool] = bool, *, erase: bool = False
) -> list[pb.Samples]:
    signals = pb.Device.FromString(row.description).signals
    device = pb.Device(path=row.path, signals=[each for each in signals if wanted(each.name)])
    blocks = _samples.marks(device, moment, _status.BAD_NO_COMMUNICATION)
    if erase:
        blocks = [Block.scan(_samples.ERASED, b.paths, moment, None, b.status) for b in blocks]
    return [block.pack() for block in blocks]
