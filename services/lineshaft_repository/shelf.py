"""Storing and finding versions. Every change is one transaction."""

import time
from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa

from lineshaft import FullError, NotFoundError, _paths
from lineshaft import v1 as pb
from lineshaft._errors import suggest
from lineshaft._model import new_event
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.changes import Changes
from lineshaft_chassis.database import Transaction
from lineshaft_repository.schema import facts, processes, versions

MAX_PROCESSES = 5000
#: The author of what the plant file lists. No token can have this name.
PLANT_FILE = "plant file"

_p, _v = processes.c, versions.c
_ALL = sa.select(_v.name, _v.version, _v.author, _v.created, _p.disabled_by, _p.enabled_since)
_ALL = _ALL.join_from(versions, processes, _p.name == _v.name)
_COUNT = sa.select(sa.func.count()).select_from(processes)


class Shelf:
    def __init__(self, announcer: Announcer) -> None:
        self._announcer = announcer
        self.changes = Changes()

    def push(self, texts: Mapping[str, str], author: str, tx: Transaction) -> list[pb.Process]:
        for name, text in texts.items():
            latest = tx.scalar(sa.select(_p.latest).where(_p.name == name))
            if latest and get(name, 0, tx.connection).text == text:
                continue
            now, version = time.time_ns(), (latest or 0) + 1
            if latest:
                tx.execute(processes.update().where(_p.name == name).values(latest=version))
            elif tx.execute(_COUNT).scalar_one() >= MAX_PROCESSES:
                raise FullError(f"a site has at most {MAX_PROCESSES:,} processes.")
            else:
                tx.execute(processes.insert().values(name=name, latest=1, enabled_since=now))
            row = {"name": name, "version": version, "author": author, "created": now, "text": text}
            tx.execute(versions.insert(), row)
            self._changed(tx, "process.pushed", name, author, {"version": version})
        return [get(name, 0, tx.connection) for name in texts]

    def enable(self, name: str, enabled: bool, by: str, tx: Transaction) -> pb.Process:
        if get(name, 0, tx.connection).enabled != enabled:
            values = {"disabled_by": None if enabled else by, "enabled_since": time.time_ns()}
            tx.execute(processes.update().where(_p.name == name).values(values))
            self._changed(tx, "process.enabled" if enabled else "process.disabled", name, by, {})
        return get(name, 0, tx.connection)

    def follow_plant_file(self, texts: Mapping[str, str], tx: Transaction) -> list[str]:
        """Applies what has changed in the files, and leaves alone what people have done since."""
        own = sa.select(_v.name, _v.text).where(_v.author == PLANT_FILE).order_by(_v.version)
        before = {row.name: row.text for row in tx.execute(own)}
        changed = {name: text for name, text in texts.items() if before.get(name) != text}
        touched = [process.name for process in self.push(changed, PLANT_FILE, tx)]
        for row in tx.execute(_ALL.where(_v.version == _p.latest)).all():
            # A rule that was taken out of the plant must not go on moving machines.
            left = row.name not in texts and row.author == PLANT_FILE and not row.disabled_by
            if left or (row.name in texts and row.disabled_by == PLANT_FILE):
                touched.append(self.enable(row.name, not left, PLANT_FILE, tx).name)
        return sorted(set(touched))

    def _changed(self, tx: Transaction, type: str, name: str, by: str, data: object) -> None:
        facts.set(tx, "revision", time.time_ns())
        self._announcer.add(tx, new_event(type, f"{_paths.SERVICES}/{name}", data, by))
        tx.after(self.changes.notify)


def listing(connection: sa.Connection) -> pb.ListProcessesResponse:
    rows = connection.execute(_ALL.where(_v.version == _p.latest).order_by(_v.name))
    found = [_unpack(row) for row in rows]
    return pb.ListProcessesResponse(processes=found, revision=facts.get(connection, "revision", 1))


def get(name: str, version: int, connection: sa.Connection) -> pb.Process:
    query = _ALL.add_columns(_v.text).where(_v.name == name, _v.version == (version or _p.latest))
    if row := connection.execute(query).first():
        return _unpack(row, row.text)
    if latest := connection.scalar(sa.select(_p.latest).where(_p.name == name)):
        raise NotFoundError(f'"{name}" has the versions 1 to {latest}, and no version {version}.')
    names = connection.scalars(sa.select(_p.name)).all()
    raise NotFoundError(f'there is no process "{name[:100]}". {suggest(name, names)}')


def _unpack(row: Any, text: str = "") -> pb.Process:
    return pb.Process(
        name=row.name,
        version=row.version,
        text=text,
        author=row.author,
        created=row.created,
        enabled=row.disabled_by is None,
        enabled_since=row.enabled_since,
    )
