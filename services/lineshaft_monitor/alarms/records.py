"""Alarms in the database. One that is normal, with no delay running, has no row."""

from typing import Any

import sqlalchemy as sa
from pydantic import TypeAdapter

from lineshaft_chassis.database import Transaction
from lineshaft_monitor.alarms.conditions import Condition
from lineshaft_monitor.alarms.states import Alarm
from lineshaft_monitor.schema import alarms

_JSON = TypeAdapter(Alarm)
_c = alarms.c
_BY_KEY = sa.select(_c.id, _c.record).where(_c.key == sa.bindparam("wanted"))
_INSERT = alarms.insert()
_UPDATE = alarms.update().where(_c.id == sa.bindparam("wanted"))
_DELETE = alarms.delete().where(_c.id == sa.bindparam("wanted"))


def find(tx: Transaction, condition: Condition) -> Alarm | None:
    rows = tx.rows(_BY_KEY, {"wanted": condition.key})
    return _alarm(**rows[0]) if rows else None


def where(connection: sa.Connection, *conditions: Any, limit: int | None = None) -> list[Alarm]:
    """In the order in which they came."""
    query = sa.select(_c.id, _c.record).where(*conditions).order_by(_c.id).limit(limit)
    return [_alarm(*row) for row in connection.execute(query)]


def number(tx: Transaction, alarm: Alarm) -> None:
    """Gives a new alarm its row, and so its id."""
    tx.run(_INSERT, _row(alarm))
    alarm.id = tx.rows(_BY_KEY, {"wanted": alarm.condition.key})[0]["id"]


def store(tx: Transaction, alarm: Alarm) -> None:
    if alarm.is_over:
        tx.run(_DELETE, {"wanted": alarm.id})
    else:
        tx.run(_UPDATE, _row(alarm) | {"wanted": alarm.id})


def _alarm(id: int, record: str) -> Alarm:
    alarm = _JSON.validate_json(record)
    alarm.id = id
    return alarm


def _row(alarm: Alarm) -> dict[str, Any]:
    condition = alarm.condition
    return {
        "key": condition.key,
        "origin": condition.origin.value,
        "monitor": condition.monitor,
        "path": condition.path,
        "first_out": alarm.group or None,
        "wake": alarm.pending.wake if alarm.pending else None,
        "until": alarm.until or None,
        "record": _JSON.dump_json(alarm, exclude={"id", "steps"}).decode(),
    }
