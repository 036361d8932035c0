"""The saved connections, as they are on disk."""

import json
import time
from collections.abc import Sequence
from functools import partial
from typing import Any

import sqlalchemy as sa

from lineshaft import ConflictError, FullError, InvalidError, NotFoundError, _json, _wire
from lineshaft import v1 as pb
from lineshaft._errors import MAX_CHOICES, suggest
from lineshaft._model import new_event
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.database import Database, Transaction
from lineshaft_registry import aliases, catalogue
from lineshaft_registry.gateways import Contact
from lineshaft_registry.schema import connections

#: Of one gateway.
MAX_CONNECTIONS = 1000
#: The writable signals that an event names.
_NAMED = 100
_c = connections.c
SUMMARY = [column for column in _c if column is not _c.device_keys]

Keys = dict[str, Any]


class Wiring:
    def __init__(self, announcer: Announcer) -> None:
        self._announcer = announcer
        #: By gateway and path, when each was saved.
        self.saved: dict[str, dict[str, int]] = {}

    async def load(self, database: Database) -> None:
        query = sa.select(_c.gateway, _c.path, _c.saved)
        for gateway, path, saved in await database.read(lambda c: c.execute(query).all()):
            self._remember(gateway, path, saved)

    def save(
        self, path: str, keys: Keys, to: Contact, revision: int | None, by: str, tx: Transaction
    ) -> None:
        old, text = find(path, tx.connection), json.dumps(keys, ensure_ascii=False)
        if old and (old.device_keys, old.gateway) == (text, to.id):
            return
        if revision is not None and revision != (old.revision if old else 0):
            raise ConflictError(_overtaken(path, old, revision))
        if not old:
            _check_free(tx.connection, path, to)
        for clash in catalogue.clashes(
            tx.connection, _device(tx.connection, path), [f"{path}/{n}" for n in keys["signals"]]
        ):
            raise ConflictError(f"{catalogue.ambiguity(*clash)} Choose another path.")
        others = sa.select(sa.func.count()).where(_c.gateway == to.id, _c.path != path)
        if tx.execute(others).scalar_one() >= MAX_CONNECTIONS:
            raise FullError(f"a gateway has at most {MAX_CONNECTIONS:,} connections.")
        row = {
            "path": path,
            "gateway": to.id,
            "gateway_name": to.report.name,
            "url": keys["url"],
            "signals": len(keys["signals"]),
            "has_password": "password" in keys,
            "revision": old.revision + 1 if old else 1,
            "saved": time.time_ns(),
            "saved_by": by,
        }
        if old:
            self._delete(tx, old)
        tx.execute(connections.insert(), row | {"device_keys": text})
        tx.after(partial(self._remember, to.id, path, row["saved"]))
        data = {key: row[key] for key in ("url", "gateway", "gateway_name", "signals", "revision")}
        writable = [name for name, each in keys["signals"].items() if each.get("writable")]
        data["writable"] = writable[:_NAMED]
        self._announcer.add(tx, new_event("connection.saved", path, data, by))

    def remove(self, path: str, by: str, tx: Transaction) -> str:
        """The gateway that had it, if one did."""
        if not (old := find(path, tx.connection)):
            return ""
        self._delete(tx, old)
        data = {"url": old.url, "gateway": old.gateway, "gateway_name": old.gateway_name}
        self._announcer.add(tx, new_event("connection.removed", path, data, by))
        return str(old.gateway)

    def _delete(self, tx: Transaction, row: Any) -> None:
        tx.execute(connections.delete().where(_c.path == row.path))
        tx.after(lambda: self.saved[row.gateway].pop(row.path))

    def _remember(self, gateway: str, path: str, saved: int) -> None:
        self.saved.setdefault(gateway, {})[path] = saved


def find(path: str, connection: sa.Connection) -> Any:
    return connection.execute(connections.select().where(_c.path == path)).first()


def existing(path: str, connection: sa.Connection) -> Any:
    if row := find(path, connection):
        return row
    hint = suggest(path, connection.scalars(sa.select(_c.path).limit(MAX_CHOICES)).all())
    raise NotFoundError(f'there is no connection "{path}". {hint}')


def for_gateway(id: str, paths: Sequence[str], connection: sa.Connection) -> list[pb.Connection]:
    """As many as suit one message."""
    found, size = [], 0
    for path in paths:
        if size < _wire.BUNDLE_BYTES and (row := find(path, connection)) and row.gateway == id:
            found.append(pb.Connection(path=path, saved=row.saved, keys_json=row.device_keys))
            size += len(row.device_keys)
    return found


def keys_of(text: str, old: Any) -> Keys:
    """A request's keys, with the password of the connection that they change."""
    keys = _json.loads(text, '"keys"')
    if not (isinstance(keys, dict) and isinstance(keys.get("url"), str)):
        raise InvalidError('"keys" needs a url, as in {"url": "modbus://plc:502/1"}.')
    if not isinstance(password := keys.pop("password", None), str | None):
        raise InvalidError('"password" must be text.')
    if password is None and old and old.has_password:
        before = json.loads(old.device_keys)
        # Otherwise a changed address would send it to a server that should not have it.
        if all(before.get(key) == keys.get(key) for key in ("url", "username")):
            password = before["password"]
        elif keys.get("username"):
            raise InvalidError("the url or the username has changed, so give the password again.")
    return keys | ({"password": password} if password else {})


def _device(connection: sa.Connection, path: str) -> str:
    row = aliases.claimed_row(connection, path)
    return str(row.path) if row else path


def _check_free(connection: sa.Connection, path: str, to: Contact) -> None:
    """The gateway itself knows best which paths it has."""
    row = aliases.claimed_row(connection, path)
    if row and row.instance and row.host != to.report.host_id:
        raise ConflictError(f"{path} belongs to {row.host_name}. Choose another path.")
    if row and row.retired:
        raise ConflictError(
            f'{path} is retired. Choose another path, or run "lineshaft device restore" first.'
        )


def _overtaken(path: str, old: Any, revision: int) -> str:
    if not old:
        return f"{path} has been removed meanwhile. Save it as a new connection."
    if not revision:
        return f"{path} is a connection already. Edit that one, or choose another path."
    return f"{old.saved_by} has changed {path} meanwhile. Open it again."
