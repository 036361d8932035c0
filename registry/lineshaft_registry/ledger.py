"""The life of a call. Every change is one transaction, and takes effect after its commit."""

import json
import time
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import sqlalchemy as sa

from lineshaft import ConflictError, FullError, InvalidError, _json, _schemas, _times
from lineshaft import v1 as pb
from lineshaft._model import word
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.database import Transaction
from lineshaft_registry import catalogue, records
from lineshaft_registry.leases import Lease
from lineshaft_registry.records import BY_ID, Row, find, unpack
from lineshaft_registry.schema import calls, devices, members

QUEUED, SENT, UNKNOWN = pb.CALL_STATE_QUEUED, pb.CALL_STATE_SENT, pb.CALL_STATE_UNKNOWN
SUCCEEDED, FAILED = pb.CALL_STATE_SUCCEEDED, pb.CALL_STATE_FAILED
EXPIRED, CANCELLED = pb.CALL_STATE_EXPIRED, pb.CALL_STATE_CANCELLED

#: A call leaves `sent` for `queued`, `expired` or `cancelled` only on its host's word that it
#: never started. Nothing leads from `unknown` back to the queue, and only a restore the other way.
NEXT: dict[int, Collection[int]] = {
    QUEUED: (SENT, FAILED, EXPIRED, CANCELLED, UNKNOWN),
    SENT: (SUCCEEDED, FAILED, UNKNOWN, QUEUED, EXPIRED, CANCELLED),
    UNKNOWN: (SUCCEEDED, FAILED, UNKNOWN),
}

#: For one device.
MAX_QUEUED = 10_000
#: From this concurrency on a device has no limit, so that its calls need not be counted.
UNLIMITED = 100_000
#: A job is not brief if it checks longer arguments, or moves more calls.
_BRIEF_JSON, _BRIEF_ROWS = 2000, 10
_RESTORED = "the site was restored from a backup, so it may or may not have run."

_c = calls.c
_of_device = _c.device == sa.bindparam("of")
_queued = calls.select().where(_of_device, _c.state == QUEUED)
_BY_KEY = calls.select().where(_c.key == sa.bindparam("key"))
_NEXT_QUEUED = _queued.where(_c.interrupts == sa.bindparam("urgent")).order_by(_c.number)
_NEXT_QUEUED = _NEXT_QUEUED.limit(sa.bindparam("most"))
_COUNT_QUEUED = sa.select(sa.func.count().label("count")).where(_of_device, _c.state == QUEUED)
_d = devices.c
_busy = sa.select(sa.func.count()).where(_c.instance == _d.instance, _c.device == _d.path)
_FACTS = (
    *(_d[name] for name in ("path", "alias", "retired", "host", "instance", "online", "reason")),
    sa.exists().where(_c.device == _d.path, _c.state == QUEUED).label("has_queue"),
    sa.case(
        (_d.concurrency >= UNLIMITED, MAX_QUEUED), else_=_d.concurrency - _busy.scalar_subquery()
    ).label("free"),
)
_STATE = sa.select(*_FACTS).where(_d.path == sa.bindparam("path"))
_TARGET = sa.select(*_FACTS, members.c.interrupts, members.c.schema).where(
    members.c.path == sa.bindparam("member"), members.c.device == _d.path
)
_others = calls.alias().c
_followed = sa.exists().where(_others.device == _c.device, _others.state == QUEUED)
_REPORTED = BY_ID.add_columns(_followed.label("has_queue"))
_HELD = sa.select(_c.id).where(_c.instance == sa.bindparam("held_by")).order_by(_c.number)
_OPEN = sa.select(_c.id).where(_c.state.in_([QUEUED, SENT])).order_by(_c.number)
_INSERT = calls.insert()
_UPDATE = calls.update().where(_c.id == sa.bindparam("call"))


class Ledger:
    def __init__(
        self, announcer: Announcer, leases: Mapping[str, Lease], moved: Callable[[pb.Call], None]
    ) -> None:
        self._announcer, self._leases, self._moved = announcer, leases, moved

    def submit(
        self, request: pb.SubmitCallRequest, key: str | None, actor: str, due: int, tx: Transaction
    ) -> pb.Call:
        if len(request.arguments_json) > _BRIEF_JSON:
            tx.take_time()
        arguments = _json.loads(request.arguments_json or "{}", f"the arguments of {request.path}")
        for known in tx.rows(_BY_KEY, {"key": key}) if key else ():
            same_path = request.path in (known["path"], known["asked"])
            if not same_path or json.loads(known["arguments"]) != arguments:
                raise ConflictError(
                    f"the idempotency key belongs to call {known['id']}, with another path "
                    "or other arguments. Use a new key for a new call."
                )
            return self.cancel(known["id"], actor, tx) if request.withdraw else unpack(known)
        device = _target(tx, request.path)
        _schemas.check_arguments(request.path, device["schema"], arguments)
        row = records.new(request, key, actor, due, device["path"], bool(device["interrupts"]))
        to_send, in_time = not (request.withdraw or request.doubtful), due > _times.monotonic()
        lease = self._lease(device)
        if to_send and in_time and row["interrupts"]:
            self.interrupt(tx, device["path"], request.path, actor)
        elif to_send and device["has_queue"]:
            if tx.rows(_COUNT_QUEUED, {"of": device["path"]})[0]["count"] >= MAX_QUEUED:
                raise FullError(f"{device['path']} has {MAX_QUEUED:,} calls queued. Cancel some.")
        elif to_send and in_time and lease and device["free"] > 0:
            # Its turn has come already, so it is written once.
            row |= {"state": SENT, "instance": lease.hello.instance}
            tx.run(_INSERT, row)
            _hand_over(tx, row, lease, device)
            return self._tell(tx, row, actor)
        tx.run(_INSERT, row)
        if request.doubtful:
            self._move(tx, row, UNKNOWN, error=_RESTORED)
        elif request.withdraw:
            self._move(tx, row, CANCELLED, error=f"cancelled by {actor}.")
        elif not device["online"] and not request.queue:
            self._move(tx, row, FAILED, error=_offline(device["path"], device["reason"]))
        elif moved := self.dispatch(tx, device["path"]).get(row["id"]):
            row = moved
        else:
            self._tell(tx, row, actor)
        return unpack(row)

    def dispatch(self, tx: Transaction, path: str) -> dict[str, Row]:
        """Sends the calls whose turn it is, and gives those that have left the queue."""
        moved: dict[str, Row] = {}
        for urgent in (True, False):
            while (device := _state(tx, path)) and device["has_queue"]:
                if not (lease := self._lease(device)):
                    return moved
                most = MAX_QUEUED if urgent else max(device["free"], 0)
                rows = tx.rows(_NEXT_QUEUED, {"of": path, "urgent": urgent, "most": most})
                if len(moved) + len(rows) > _BRIEF_ROWS:
                    tx.take_time()
                for row in rows:
                    moved[row["id"]] = row
                    if row["due"] <= _times.monotonic():
                        self._move(tx, row, EXPIRED, error=_too_late(row))
                    else:
                        _hand_over(tx, row, lease, device)
                        self._move(tx, row, SENT, instance=lease.hello.instance)
                if all(row["state"] == SENT for row in rows):
                    break
            else:
                break
        return moved

    def report(self, report: pb.Report, instance: str, tx: Transaction) -> None:
        for row in tx.rows(_REPORTED, {"id": report.call_id}):
            if row["instance"] != instance:
                return  # a repeat, or a person has settled it
            if report.state == QUEUED:
                self._unstarted(tx, row)
            else:
                outcome: Row = {"result": report.result_json, "error": report.error}
                self._move(tx, row, report.state, instance=None, **outcome)
            if row["has_queue"] or row["state"] == QUEUED:
                self.dispatch(tx, row["device"])

    def reconcile(self, tx: Transaction, instance: str, open_calls: Collection[str]) -> None:
        """An instance is back. What it does not know of never reached it."""
        for id_ in tx.execute(_HELD, {"held_by": instance}).scalars().all():
            if id_ not in open_calls:
                self._unstarted(tx, find(tx.connection, id_))

    def lose(self, tx: Transaction, instance: str, why: str, *, for_good: bool) -> None:
        """An instance is out of reach. Unless that is for good, it may still report."""
        for row in self._rows(tx, _c.instance == instance):
            holder = None if for_good else instance
            if row["state"] == SENT:
                error = f"{why} during the call, so it may or may not have run."
                self._move(tx, row, UNKNOWN, error=error, instance=holder)
            else:
                tx.execute(_UPDATE, {"call": row["id"], "instance": holder})

    def doubt_all(self, tx: Transaction) -> None:
        """After a restore. An instance that still has one of the calls may report on it."""
        tx.execute(calls.update().where(_c.instance.is_not(None)).values(restored=True))
        for id_ in tx.execute(_OPEN).scalars().all():
            self._move(tx, find(tx.connection, id_), UNKNOWN, error=_RESTORED)

    def refuse_impatient(self, tx: Transaction, device: str, reason: str) -> None:
        """A device has gone offline, for which only some calls may wait."""
        for row in self._rows(tx, _c.device == device, _c.state == QUEUED, ~_c.queue):
            self._move(tx, row, FAILED, error=_offline(device, reason))

    def abandon(self, tx: Transaction, device: str, why: str, by: str = "") -> None:
        """A device will not come back, so no call may wait for it."""
        own = _c.device == device
        self._withdraw(tx, device, own)
        for row in self._rows(tx, own, _c.state == QUEUED):
            self._move(tx, row, CANCELLED, by, error=why)

    def rename(self, tx: Transaction, old: str, new: str) -> None:
        path = sa.literal(new) + sa.func.substr(_c.path, len(old) + 1)
        tx.execute(calls.update().where(_c.device == old).values(device=new, path=path))

    def expire(self, tx: Transaction) -> None:
        for row in self._rows(tx, _c.state == QUEUED, _c.due <= _times.monotonic()):
            self._move(tx, row, EXPIRED, error=_too_late(row))

    def cancel(self, id: str, by: str, tx: Transaction) -> pb.Call:
        row = find(tx.connection, id)
        if row["state"] == QUEUED:
            self._move(tx, row, CANCELLED, by, error=f"cancelled by {by}.")
        elif row["state"] == SENT:
            self._withdraw(tx, row["device"], _c.id == id)
        return unpack(row)

    def resolve(self, request: pb.ResolveCallRequest, by: str, tx: Transaction) -> pb.Call:
        row = find(tx.connection, request.id)
        if (row["state"], row["resolved_by"]) == (request.state, by):
            return unpack(row)
        if row["state"] not in (SENT, UNKNOWN):
            hint = ' Take it back with "calls cancel".' if row["state"] == QUEUED else ""
            raise ConflictError(
                f"call {request.id} is {word(pb.CallState, row['state'])}. "
                f"Only one that is unknown or sent can be resolved.{hint}"
            )
        error = (request.note or f"resolved as failed by {by}.") if request.state == FAILED else ""
        outcome = {"result": request.result_json, "error": error, "resolved_by": by}
        self._move(tx, row, request.state, by, request.note, instance=None, **outcome)
        self.dispatch(tx, row["device"])
        return unpack(row)

    def _lease(self, device: Row) -> Lease | None:
        """The one by which a device can be sent a call now."""
        lease = self._leases.get(device["host"])
        held = lease and lease.open and lease.hello.instance == device["instance"]
        return lease if held and device["online"] else None

    def interrupt(self, tx: Transaction, device: str, stop: str, by: str) -> None:
        tx.take_time()
        # One stop does not cancel another, which may be the only one that waits for the device.
        own = sa.and_(_c.device == device, ~_c.interrupts)
        self._withdraw(tx, device, own)
        for row in self._rows(tx, own, _c.state == QUEUED):
            self._move(tx, row, CANCELLED, by, error=f"cancelled by {stop}.")

    def _withdraw(self, tx: Transaction, device: str, which: Any) -> None:
        """Sent calls may still be waiting in their host, as for a link that devices share."""
        update = calls.update().where(which, _c.state == SENT).values(withdrawn=True)
        ids = tx.execute(update.returning(_c.id)).scalars().all()
        state = _state(tx, device) if ids else None
        if state and (lease := self._leases.get(state["host"])):
            for id_ in ids:
                tx.after(partial(lease.send, withdrawal=pb.Withdrawal(call_id=id_)))

    def _unstarted(self, tx: Transaction, row: Row) -> None:
        if row["restored"]:
            tx.execute(_UPDATE, {"call": row["id"], "instance": None})
            return
        device = _state(tx, row["device"])
        if row["state"] == UNKNOWN:
            state, error = FAILED, "it never reached its device."
        elif row["withdrawn"] or device is None:
            state, error = CANCELLED, "cancelled before it reached its device."
        elif row["due"] <= _times.monotonic():
            state, error = EXPIRED, _too_late(row)
        elif not device["online"] and not row["queue"]:
            state, error = FAILED, _offline(device["path"], device["reason"])
        else:
            state, error = QUEUED, ""
        self._move(tx, row, state, error=error, instance=None)

    def _move(
        self, tx: Transaction, row: Row, state: int, by: str = "", note: str = "", **values: Any
    ) -> None:
        if state not in NEXT.get(row["state"], ()):
            raise ConflictError(f"call {row['id']} cannot go from state {row['state']} to {state}.")
        values |= {"state": state, "updated": time.time_ns()}
        tx.run(_UPDATE, {"call": row["id"], **values})
        row |= values
        self._tell(tx, row, by or row["actor"], note)

    def _tell(self, tx: Transaction, row: Row, actor: str, note: str = "") -> pb.Call:
        tx.after(partial(self._moved, call := unpack(row)))
        self._announcer.add(tx, records.event(row, actor, note))
        return call

    def _rows(self, tx: Transaction, *conditions: Any) -> list[Row]:
        rows = tx.execute(calls.select().where(*conditions)).mappings()
        return sorted(map(dict, rows), key=lambda row: row["number"])


def _state(tx: Transaction, device: str) -> Row | None:
    return next(iter(tx.rows(_STATE, {"path": device})), None)


def _target(tx: Transaction, path: str) -> Row:
    """The facts of a member that can be called, and of its device."""
    if not (found := tx.rows(_TARGET, {"member": path})):
        tx.take_time()
        catalogue.member_row(tx.connection, path)  # which names what is near
    if (device := found[0])["retired"]:
        raise ConflictError(
            f"{device['path']} is retired, and takes no calls. "
            f'To put it back into service, use "lineshaft device restore {device["path"]}".'
        )
    if device["schema"] is None:
        raise InvalidError(
            f"{path} is a signal that cannot be written. "
            'Use "lineshaft read", or declare it "writable: true".'
        )
    return device


def _hand_over(tx: Transaction, row: Row, lease: Lease, device: Row) -> None:
    dispatch = records.dispatch(row, device["alias"] or device["path"], lease.start_by(row["due"]))
    tx.after(partial(lease.send, dispatch=dispatch))


def _offline(device: str, reason: str) -> str:
    return f"{device} is offline: {reason.rstrip('.')}. To wait for it, use queue (--queue 10m)."


def _too_late(row: Row) -> str:
    if (within := round(row["deadline"] - row["created"], -8)) <= 0:
        return "its deadline had passed when it reached the registry."
    return f"it could not start within {_times.describe(within)}."
