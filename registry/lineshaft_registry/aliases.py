"""The old paths of renamed devices.

A host does not hear of a rename. The path that it goes on using is the device's alias, which the
registry and the broker translate. Once that path is vacated, another device may have it.
"""

from typing import Any

import sqlalchemy as sa

from lineshaft import InvalidError
from lineshaft._model import new_event
from lineshaft_chassis import moves
from lineshaft_chassis.database import Transaction
from lineshaft_registry.herald import Herald
from lineshaft_registry.schema import devices, vacated

_c, _name = devices.c, sa.bindparam("name", type_=sa.Text)
_CLAIMED = devices.select().where((_c.path == _name) | (_c.alias == _name))
_VACATED = vacated.select().where(vacated.c.path == _name)
_ABOVE = sa.select(_c.path, _c.alias).where(_c.alias.in_(sa.bindparam("paths", expanding=True)))


def claimed_row(connection: sa.Connection, name: str) -> Any:
    """The device that a host means by a path. No alias is the path of a device."""
    return connection.execute(_CLAIMED, {"name": name}).first()


def vacated_row(connection: sa.Connection, path: str) -> Any:
    return connection.execute(_VACATED, {"name": path}).first()


def successor(connection: sa.Connection, path: str) -> str | None:
    """The present path of the device that had this one, unless another has it now."""
    if row := claimed_row(connection, path):
        return row.path if row.alias == path else None
    former = vacated_row(connection, path)
    return str(former.device) if former else None


def check_clear(connection: sa.Connection, path: str, unless: str = "") -> None:
    """The samples of a new device at or below an alias would go to the renamed one."""
    for device, alias in connection.execute(_ABOVE, {"paths": list(moves.lineage(path))}).all():
        if (device, alias) != (unless, path):
            raise InvalidError(
                f"{path} is not free, since the host of {device} still calls that {alias}. "
                f"Change it to {device} there first."
            )


def vacate(tx: Transaction, herald: Herald, path: str, device: str, at: int, actor: str) -> None:
    """What is stamped up to `at` under the path still belongs to the device."""
    herald.add(tx, new_event(moves.VACATED, device, {"path": path, "until": at}, actor))
    tx.execute(devices.update().where(_c.alias == path).values(alias=None))
    tx.execute(vacated.delete().where(vacated.c.path == path))
    row = {"path": path, "device": device, "until": at, "announcement": herald.last(tx)}
    tx.execute(vacated.insert(), row)
