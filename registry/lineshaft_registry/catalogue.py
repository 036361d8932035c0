"""Looking devices up, and the tables that serve that."""

from collections.abc import Iterator
from typing import Any

import sqlalchemy as sa

from lineshaft import InvalidError, NotFoundError, _paths
from lineshaft import v1 as pb
from lineshaft._errors import MAX_CHOICES, suggest
from lineshaft_chassis.database import Transaction
from lineshaft_chassis.moves import lineage
from lineshaft_registry import aliases, descriptions
from lineshaft_registry.hierarchy import Hierarchy
from lineshaft_registry.schema import devices, members, traits

MAX_TAGS = 100
_PAGE_ROWS = 1000
_PAGE_BYTES = 1 << 20
#: A brief page is small, but the whole descriptions are read for it.
_READ_BYTES = 8 << 20
_DEVICE = devices.select().where(devices.c.path == sa.bindparam("path"))
_MEMBER = members.select().where(members.c.path == sa.bindparam("path"))
_device = sa.bindparam("device", type_=sa.Text)
_among = sa.bindparam("paths", [""], type_=sa.Text, expanding=True)
_CLASHES = sa.union_all(
    *(
        sa.select(path, owner.label("owner")).where(path.in_(_among), owner != _device)
        for path, owner in ((members.c.path, members.c.device), (devices.c.path, devices.c.path))
    )
)
_IN_SERVICE = devices.c.retired.is_(None)
_STATES = {
    pb.DEVICE_STATE_UNSPECIFIED: _IN_SERVICE,
    pb.DEVICE_STATE_ONLINE: _IN_SERVICE & devices.c.online,
    pb.DEVICE_STATE_OFFLINE: _IN_SERVICE & ~devices.c.online,
    pb.DEVICE_STATE_RETIRED: ~_IN_SERVICE,
}
_FORGET = [t.delete().where(t.c.device == sa.bindparam("of")) for t in (members, traits)]


def device_row(connection: sa.Connection, path: str) -> Any:
    return connection.execute(_DEVICE, {"path": path}).first()


def existing_row(connection: sa.Connection, path: str) -> Any:
    """The row, or an error that names what is near."""
    if row := device_row(connection, path):
        return row
    if present := aliases.successor(connection, path):
        raise NotFoundError(f'there is no device "{path}". It was renamed to {present}.')
    near = connection.scalars(sa.select(devices.c.path).limit(MAX_CHOICES)).all()
    hint = suggest(path, near, 'See "lineshaft devices".')
    raise NotFoundError(f'there is no device "{path}". {hint}')


def member_row(connection: sa.Connection, path: str) -> Any:
    """The row, or an error that names what is near."""
    if row := connection.execute(_MEMBER, {"path": path}).first():
        return row
    for old in lineage(path):
        if device_row(connection, old):
            break
        if present := aliases.successor(connection, old):
            raise NotFoundError(
                f"{old} was renamed to {present}. Use {present}{path[len(old) :]} instead."
            )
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
    found: list[tuple[str, str]] = []
    for start in range(0, len(paths) + 1, 500):
        given = {"device": device, "paths": [device, *paths][start : start + 500]}
        found += connection.execute(_CLASHES, given).tuples()
    return found


def ambiguity(path: str, owner: str) -> str:
    what = "a device" if path == owner else f"a member of {owner}"
    return f"{path} would mean two things: it is {what} already."


def index(tx: Transaction, device: pb.Device, rows: list[dict[str, Any]]) -> None:
    """Replaces a device's members and traits."""
    found = {("site", device.site), *(("tag", tag) for tag in device.tags)}
    found |= {("unit", signal.unit) for signal in device.signals}
    found |= {("operation", operation.name) for operation in device.operations}
    for statement in _FORGET:
        tx.execute(statement, {"of": device.path})
    if rows:
        tx.execute(members.insert(), rows)
    if new := [{"kind": k, "value": v, "device": device.path} for k, v in found if v]:
        tx.execute(traits.insert(), new)


def remove(tx: Transaction, device: str) -> None:
    index(tx, pb.Device(path=device), [])
    tx.execute(devices.delete().where(devices.c.path == device))


def remove_members(tx: Transaction, row: Any, paths: set[str]) -> None:
    device = pb.Device.FromString(row.description)
    group: Any
    for group in (device.signals, device.operations):
        staying = [each for each in group if f"{row.path}/{each.name}" not in paths]
        del group[:]
        group.extend(staying)
    index(tx, device, descriptions.members(device))
    own = devices.c.path == row.path
    tx.execute(devices.update().where(own).values(description=descriptions.stored(device)))


def find(path: str, connection: sa.Connection) -> pb.Device:
    return _unpack(existing_row(connection, path), Hierarchy(connection))


def find_member(path: str, connection: sa.Connection) -> pb.Device:
    return find(member_row(connection, _paths.path(path)).device, connection)


def page(request: pb.ListDevicesRequest, connection: sa.Connection) -> pb.ListDevicesResponse:
    pattern, types = _paths.subtree(request.path or "#"), Hierarchy(connection)
    matches, prefix = _paths.matcher([pattern]), _paths.prefix(pattern)
    query = devices.select().where(devices.c.path >= max(prefix, request.page_token))
    query = query.where(*_conditions(request, types)).order_by(devices.c.path)
    if request.page_size < 0:
        raise InvalidError("a page size is not negative.")
    response, size, read = pb.ListDevicesResponse(), 0, 0
    most = request.page_size or _PAGE_ROWS
    with connection.execute(query) as rows:
        for count, row in enumerate(rows):
            if not row.path.startswith(prefix):
                break
            full = len(response.devices) >= most or size >= _PAGE_BYTES
            if full or count >= _PAGE_ROWS or read >= _READ_BYTES:
                response.next_page_token = row.path
                break
            if matches(row.path):
                device = _unpack(row, types)
                if request.brief:
                    del device.signals[:], device.operations[:]
                response.devices.append(device)
                size += device.ByteSize() if request.brief else len(row.description)
                read += len(row.description)
    return response


def _conditions(request: pb.ListDevicesRequest, types: Hierarchy) -> Iterator[Any]:
    if request.state not in _STATES or len(request.tags) > MAX_TAGS:
        raise InvalidError(f"a search has a known state or none, and at most {MAX_TAGS} tags.")
    if request.state or not request.with_retired:
        yield _STATES[request.state]
    if request.type:
        yield devices.c.type.in_(types.family(request.type))
    wanted = [("site", request.site), ("unit", request.unit), ("operation", request.operation)]
    for kind, value in wanted + [("tag", tag) for tag in request.tags]:
        if value:
            having = traits.c.kind == kind, traits.c.value == value
            yield devices.c.path.in_(sa.select(traits.c.device).where(*having))


def _unpack(row: Any, types: Hierarchy) -> pb.Device:
    device = pb.Device.FromString(row.description)
    device.host, device.alias = row.host_name, row.alias or ""
    device.supertypes.extend(types.supertypes(row.type))
    if row.retired:
        device.state, device.since = pb.DEVICE_STATE_RETIRED, row.retired
        device.reason = "its host still reaches it" if row.online else ""
    else:
        device.state = pb.DEVICE_STATE_ONLINE if row.online else pb.DEVICE_STATE_OFFLINE
        device.online, device.reason, device.since = row.online, row.reason, row.since
    return device
