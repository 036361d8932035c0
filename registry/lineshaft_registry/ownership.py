"""Which host has which device, and whether it is online. Every change is one transaction."""

import time
from collections.abc import Mapping
from functools import partial
from typing import Any

import sqlalchemy as sa

from lineshaft import InvalidError, _paths
from lineshaft import v1 as pb
from lineshaft._errors import MAX_ERROR
from lineshaft._host import BEATS
from lineshaft._model import new_event
from lineshaft_chassis.database import Transaction
from lineshaft_registry import aliases, catalogue, descriptions, hierarchy, marks
from lineshaft_registry.herald import Herald
from lineshaft_registry.leases import Lease
from lineshaft_registry.ledger import Ledger
from lineshaft_registry.schema import devices, hosts, members

_UPDATE = devices.update().where(devices.c.path == sa.bindparam("device"))


class Ownership:
    def __init__(self, herald: Herald, ledger: Ledger) -> None:
        self._herald, self._ledger = herald, ledger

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

    def claim(
        self, lease: Lease, claim: pb.Claim, is_service: bool, now: int, tx: Transaction
    ) -> None:
        """`now` is when the host sent it, on its own clock."""
        answer = pb.Claimed()
        # The host hears that a device is its own before it gets a call for it.
        tx.after(lambda: lease.send(claimed=answer))
        hierarchy.declare(tx, claim.extends)
        named = {device.path for device in claim.devices}
        tx.after(partial(lease.orphans.difference_update, named, claim.released))
        for name in claim.released:
            self._let_go(tx, lease, name, named, now)
        coming = {device.path: device for device in claim.devices}
        for device in claim.devices:
            name, row = device.path, aliases.claimed_row(tx.connection, device.path)
            if reason := self._obstacle(tx, lease, name, row, named):
                answer.refusals.add(path=name, reason=reason, held=True)
                continue
            try:
                if name.partition("/")[0] in _paths.RESERVED and not is_service:
                    raise InvalidError(f"{name}: that path is Lineshaft's own.")
                marked = self._take(tx, lease, _present(device, row), row, coming, now)
            except InvalidError as error:
                answer.refusals.add(path=name, reason=str(error))
                continue
            answer.accepted.append(name)
            if row and row.retired:
                answer.retired.append(name)
            if marked:
                answer.marked[name] = marked
            if row and row.alias and row.path == name:
                self._vacate(tx, lease, row, now)
                if row.instance == lease.hello.instance and row.alias not in named:
                    tx.after(partial(lease.orphan, row.alias))
        if claim.complete:
            unnamed = devices.c.instance.is_distinct_from(lease.hello.instance)
            for row in self._kept(tx, lease, unnamed):
                self._drop(tx, row, lease, now)

    def presence(self, lease: Lease, presence: pb.Presence, tx: Transaction) -> None:
        if (row := _own_row(tx, lease, presence.path)) and row.instance:
            self._set_online(tx, row, presence.online, presence.reason, lease)

    def interruption(self, lease: Lease, stop: pb.Interruption, tx: Transaction) -> None:
        if row := _own_row(tx, lease, stop.device):
            path = f"{row.path}/{stop.member}"[: _paths.MAX_PATH]
            self._ledger.interrupt(tx, row.path, path, lease.actor)
        tx.after(partial(lease.send, receipt=pb.Receipt(call_id=stop.id)))

    def release(self, lease: Lease, why: str, lost_at: int, tx: Transaction) -> None:
        """Ends a lease."""
        tx.execute(hosts.delete().where(hosts.c.id == lease.hello.host_id))
        if not lease.hello.durable:
            self._ledger.lose(tx, lease.hello.instance, why, for_good=False)
        for row in self._kept(tx, lease, devices.c.instance.is_not(None)):
            self._give_up(tx, row, lease, why, lost_at, lapsed=lost_at)

    def _obstacle(self, tx: Transaction, lease: Lease, name: str, row: Any, named: set[str]) -> str:
        """Why a claim must wait, if it must."""
        if row and row.instance and row.host != lease.hello.host_id:
            return f"{name} already belongs to {row.host_name}. Stop that one first."
        # Until the broker knows, it would send a new device's samples to the renamed one.
        if row:
            leaving = row.alias == name and row.path in named
        else:
            former = aliases.vacated_row(tx.connection, name)
            leaving = former and self._herald.owes(tx.connection, former.announcement)
        return f"{name} is free once the broker knows that a renamed device has left it." * bool(
            leaving
        )

    def _let_go(self, tx: Transaction, lease: Lease, name: str, named: set[str], now: int) -> None:
        if not (row := _own_row(tx, lease, name)):
            return
        if row.alias and row.path in named:
            # The host has caught up with a rename, and the device goes on without a gap.
            self._vacate(tx, lease, row, now)
        else:
            self._drop(tx, row, lease, now, keep_alias=name in named)

    def _drop(
        self, tx: Transaction, row: Any, lease: Lease, at: int, keep_alias: bool = False
    ) -> None:
        marked = marks.latest(at, row.marked, row.lapsed)
        self._give_up(tx, row, lease, "its host no longer has it", at, lapsed=None, marked=marked)
        if row.alias and not keep_alias and not descriptions.is_wild(row.description):
            self._vacate(tx, lease, row, at)

    def _vacate(self, tx: Transaction, lease: Lease, row: Any, at: int) -> None:
        aliases.vacate(tx, self._herald, row.alias, row.path, at, lease.actor)
        # A gateway holds its samples back until its claim is answered, and by then the broker
        # should know that the path may mean another device. So this goes before the answer.
        pause = partial(self._herald.delivered, self._herald.last(tx), lease.term / 1e9 / BEATS)
        tx.callbacks.insert(0, partial(lease.put, pause))

    def _give_up(
        self, tx: Transaction, row: Any, lease: Lease, why: str, at: int, **values: Any
    ) -> None:
        """A bad sample for each signal keeps its last value from looking current."""
        self._set_online(tx, row, False, why, lease, instance=None, **values)
        self._herald.add(tx, samples=marks.of(row, at))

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
        if row is None:
            aliases.check_clear(tx.connection, device.path)
            if former := aliases.vacated_row(tx.connection, device.path):
                # What is stamped earlier would go to the device that had the path.
                marked = former.until
        if row is None or row.description != description:
            new = descriptions.members(device)
            paths = [member["path"] for member in new]
            marked = marks.latest(
                marked, self._make_room(tx, lease, device.path, paths, coming, now)
            )
            catalogue.index(tx, device, new)
            values |= {"type": device.type, "concurrency": device.concurrency or 1}
            values |= {"description": description}
            if row and (dropped := marks.of(row, now, lambda name: name not in declared)):
                self._herald.add(tx, samples=dropped)
                marked = marks.latest(marked, now)
        if row is None:
            unseen = {"path": device.path, "online": False, "reason": "", "since": time.time_ns()}
            tx.execute(devices.insert(), values | unseen)
            row = catalogue.device_row(tx.connection, device.path)
        elif row.lapsed and row.host == hello.host_id:
            # The host has kept its samples, and marks any gap in them itself.
            taken_back = marks.of(row, row.lapsed, declared.__contains__, erase=True)
            self._herald.add(tx, samples=taken_back)
        else:
            marked = marks.latest(marked, row.lapsed)
        self._set_online(tx, row, device.online, device.reason, lease, marked=marked, **values)
        return marks.latest(marked)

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
                names = descriptions.names(coming[owner])
                left = path != owner and path[len(owner) + 1 :] not in names
            else:
                left = row.instance != lease.hello.instance
            if not left or row.host != lease.hello.host_id:
                raise InvalidError(catalogue.ambiguity(path, owner))
        for owner in {owner for _, owner in clashes}:
            lost = {path for path, each in clashes if each == owner}
            for row in [] if owner in coming else self._kept(tx, lease, devices.c.path == owner):
                self._drop(tx, row, lease, now)
            row = catalogue.device_row(tx.connection, owner)
            marked = marks.latest(marked, now if owner in coming else row.marked)
            if owner in lost:
                self._ledger.abandon(tx, owner, f"{owner} is no longer a device.")
                catalogue.remove(tx, owner)
            elif owner in coming:
                # Its description stays until its turn comes, so that what it drops is marked.
                tx.execute(members.delete().where(members.c.path.in_(lost)))
            else:
                catalogue.remove_members(tx, row, lost)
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
            if not row.retired:
                self._herald.add(tx, new_event(type_, row.path, data, lease.actor))
        tx.execute(_UPDATE, {"device": row.path, **values})
        if online:
            self._ledger.dispatch(tx, row.path)
        else:
            self._ledger.refuse_impatient(tx, row.path, reason)


def _own_row(tx: Transaction, lease: Lease, name: str) -> Any:
    """The device that a host has, or had until its lease ended, under this name."""
    row = aliases.claimed_row(tx.connection, name)
    if row and row.host == lease.hello.host_id and (row.alias or row.path) == name:
        return row if row.instance or row.lapsed else None
    return None


def _present(device: pb.Device, row: Any) -> pb.Device:
    """Under its present path. The claim stays as it is, since a job may be run again."""
    if row is None or row.path == device.path:
        return device
    copy = pb.Device()
    copy.CopyFrom(device)
    copy.path = row.path
    return copy
