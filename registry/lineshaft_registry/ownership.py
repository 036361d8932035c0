"""Which host has which device, and whether it is online. Every change is one transaction."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import sqlalchemy as sa

from lineshaft import InvalidError, _paths, _samples, _status
from lineshaft import v1 as pb
from lineshaft._errors import MAX_ERROR
from lineshaft._model import new_event
from lineshaft._samples import Block
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.database import Transaction
from lineshaft_registry import catalogue, descriptions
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
        answer = pb.Claimed()
        # The host hears that a device is its own before it gets a call for it.
        tx.after(lambda: lease.send(claimed=answer))
        for device in claim.devices:
            row = catalogue.device_row(tx.connection, device.path)
            if row and row.instance and row.host != lease.hello.host_id:
                reason = f"{device.path} already belongs to {row.host_name}. Stop that one first."
                answer.refusals.add(path=device.path, reason=reason, held=True)
                continue
            try:
                if device.path.partition("/")[0] in _paths.RESERVED and not is_service:
                    raise InvalidError(f"{device.path}: that path is Lineshaft's own.")
                self._take(tx, lease, device, row)
            except InvalidError as error:
                answer.refusals.add(path=device.path, reason=str(error))
            else:
                answer.accepted.append(device.path)
        if claim.complete:
            for row in self._held(tx, lease, devices.c.instance != lease.hello.instance):
                self._give_up(tx, row, lease, "its host no longer has it", lease.stamp[2])

    def presence(self, lease: Lease, presence: pb.Presence, tx: Transaction) -> None:
        for row in self._held(tx, lease, devices.c.path == presence.path):
            self._set_online(tx, row, presence.online, presence.reason, lease)

    def release(self, lease: Lease, why: str, lost_at: int, tx: Transaction) -> None:
        """Ends a lease."""
        tx.execute(hosts.delete().where(hosts.c.id == lease.hello.host_id))
        if not lease.hello.durable:
            self._ledger.lose(tx, lease.hello.instance, why, for_good=False)
        for row in self._held(tx, lease):
            self._give_up(tx, row, lease, why, lost_at, marked=lost_at)

    def _give_up(
        self, tx: Transaction, row: Any, lease: Lease, why: str, at: int, **values: Any
    ) -> None:
        """A bad sample for each signal keeps its last value from looking current."""
        self._set_online(tx, row, False, why, lease, instance=None, **values)
        self._announcer.add(tx, samples=_marks(row, at, erase=False))

    def _held(self, tx: Transaction, lease: Lease, *conditions: Any) -> list[Any]:
        own = devices.c.host == lease.hello.host_id, devices.c.instance.is_not(None)
        return list(tx.execute(devices.select().where(*own, *conditions)))

    def _take(self, tx: Transaction, lease: Lease, device: pb.Device, row: Any) -> None:
        hello, description = lease.hello, descriptions.stored(device)
        values: dict[str, Any] = {"host": hello.host_id, "host_name": hello.name}
        values |= {"instance": hello.instance, "marked": None}
        if row is None or row.description != description:
            new = descriptions.members(device)
            _check_unambiguous(tx, device.path, [member["path"] for member in new])
            tx.execute(members.delete().where(members.c.device == device.path))
            if new:
                tx.execute(members.insert(), new)
            values |= {"type": device.type, "concurrency": device.concurrency or 1}
            values |= {"description": description}
        if row is None:
            unseen = {"path": device.path, "online": False, "reason": "", "since": time.time_ns()}
            tx.execute(devices.insert(), values | unseen)
            row = catalogue.device_row(tx.connection, device.path)
        elif row.marked and row.host == hello.host_id:
            # The host has kept its samples, and marks any gap in them itself.
            self._announcer.add(tx, samples=_marks(row, row.marked, erase=True))
        self._set_online(tx, row, device.online, device.reason, lease, **values)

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


def _check_unambiguous(tx: Transaction, device: str, paths: list[str]) -> None:
    taken = partial(sa.select(members.c.path, members.c.device).where, members.c.device != device)
    for index in range(0, len(paths) + 1, 500):
        some = paths[index : index + 500]
        for path, owner in tx.execute(taken(members.c.path.in_([device, *some]))).all():
            raise InvalidError(f"{path} would mean two things: it is a member of {owner} already.")
        for (path,) in tx.execute(sa.select(devices.c.path).where(devices.c.path.in_(some))).all():
            raise InvalidError(f"{path} would mean two things: it is a device already.")


def _marks(row: Any, moment: int, *, erase: bool) -> Iterator[pb.Samples]:
    device = pb.Device.FromString(row.description)
    for block in _samples.marks(device, moment, _status.BAD_NO_COMMUNICATION):
        if erase:
            block = Block.scan(_samples.ERASED, block.paths, moment, None, block.status)
        yield block.pack()
