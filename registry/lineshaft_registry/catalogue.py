"""Looking devices up."""

from typing import Any

import sqlalchemy as sa

from lineshaft import NotFoundError, _paths
from lineshaft import v1 as pb
from lineshaft._errors import MAX_CHOICES, suggest
from lineshaft_chassis.database import Transaction
from lineshaft_registry import descriptions
from lineshaft_registry.schema import devices, members

_PAGE_ROWS = 1000
_PAGE_BYTES = 1 << 20
_DEVICE = devices.select().where(devices.c.path == sa.bindparam("path"))
_MEMBER = members.select().where(members.c.path == sa.bindparam("path"))


def device_row(connection: sa.Connection, path: str) -> Any:
    return connection.execute(_DEVICE, {"path": path}).first()


def member_row(connection: sa.Connection, path: str) -> Any:
    """The row, or an error that names what is near."""
    if row := connection.execute(_MEMBER, {"path": path}).first():
        return row
    parent = path.rpartition("/")[0]
    owner = path if device_row(connection, path) else parent
    query = sa.select(members.c.path).limit(MAX_CHOICES)
    if device_row(connection, owner):
        near = connection.scalars(query.where(members.c.device == owner)).all()
        hint = suggest(path, near, "" if near else f"{owner} has none.")
    else:
        hint = suggest(path, connection.scalars(query).all(), 'See "lineshaft devices".')
    if parent == _paths.SERVICES:
        hint += ' For those that are disabled or not loaded, see "lineshaft process list".'
    raise NotFoundError(f'there is no operation or signal "{path}". {hint}')


def clashes(connection: sa.Connection, device: str, paths: list[str]) -> list[tuple[str, str]]:
    """What a device with these members would make ambiguous: each path, and its present device."""
    taken = sa.select(members.c.path, members.c.device).where(members.c.device != device)
    found = connection.execute(taken.where(members.c.path == device)).all()
    named = sa.select(devices.c.path, devices.c.path.label("device"))
    for index in range(0, len(paths), 500):
        some = paths[index : index + 500]
        found = [
            *found,
            *connection.execute(taken.where(members.c.path.in_(some))),
            *connection.execute(named.where(devices.c.path.in_(some))),
        ]
    return [(path, owner) for path, owner in found]


def ambiguity(path: str, owner: str) -> str:
    what = "a device" if path == owner else f"a member of {owner}"
    return f"{path} would mean two things: it is {what} already."


def remove(tx: Transaction, device: str) -> None:
    tx.execute(members.delete().where(members.c.device == device))
    tx.execute(devices.delete().where(devices.c.path == device))


def remove_member(tx: Transaction, row: Any, path: str) -> None:
    device, name = pb.Device.FromString(row.description), path[len(row.path) + 1 :]
    group: Any
    for group in (device.signals, device.operations):
        for member in [each for each in group if each.name == name]:
            group.remove(member)
    tx.execute(members.delete().where(members.c.path == path))
    own = devices.c.path == row.path
    tx.execute(devices.update().where(own).values(description=descriptions.stored(device)))


def find_member(path: str, connection: sa.Connection) -> pb.Device:
    return _unpack(device_row(connection, member_row(connection, _paths.path(path)).device))


def page(request: pb.ListDevicesRequest, connection: sa.Connection) -> pb.ListDevicesResponse:
    pattern = _paths.subtree(request.path or "#")
    matches, prefix = _paths.matcher([pattern]), _paths.prefix(pattern)
    query = devices.select().where(devices.c.path >= max(prefix, request.page_token))
    if request.type:
        query = query.where(devices.c.type == request.type)
    response, size = pb.ListDevicesResponse(), 0
    with connection.execute(query.order_by(devices.c.path)) as rows:
        for count, row in enumerate(rows):
            if not row.path.startswith(prefix):
                break
            if count >= _PAGE_ROWS or size >= _PAGE_BYTES:
                response.next_page_token = row.path
                break
            if matches(row.path):
                response.devices.append(_unpack(row))
                size += len(row.description)
    return response


def _unpack(row: Any) -> pb.Device:
    device = pb.Device.FromString(row.description)
    device.online, device.reason = row.online, row.reason
    device.since, device.host = row.since, row.host_name
    return device
