"""Storing and finding versions. Every change is one transaction."""

import time
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from lineshaft import ConflictError, FullError, NotFoundError, _paths
from lineshaft import v1 as pb
from lineshaft._errors import suggest
from lineshaft._model import new_event
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.changes import Changes
from lineshaft_chassis.database import Transaction
from lineshaft_repository.schema import facts, processes, versions

MAX_PROCESSES = 5000
VERSIONS_A_PAGE = 500
#: The author of what the plant file lists. No token can have this name.
PLANT_FILE = "plant file"

_p, _v = processes.c, versions.c
_ALL = sa.select(*(c for c in _v if c is not _v.text), _p.disabled_by, _p.enabled_since)
_ALL = _ALL.join_from(versions, processes, _p.name == _v.name)
_LATEST = _ALL.where(_v.version == _p.latest)
_ONE = _ALL.add_columns(_v.text).where(
    _p.name == sa.bindparam("key"),
    _v.version == sa.func.coalesce(sa.bindparam("number", type_=sa.Integer), _p.latest),
)
_COUNT = sa.select(sa.func.count()).select_from(processes)
_UPDATE = processes.update().where(_p.name == sa.bindparam("key"))
_NEWEST_OUTLINE = sa.select(sa.func.max(_p.outlined))


@dataclass(frozen=True)
class Draft:
    """A checked text."""

    text: str
    #: As JSON.
    outline: str
    message: str = ""
    restores: int = 0
    #: The version that must still be the latest. 0 means that there must be none.
    edited_from: int | None = None


class Shelf:
    def __init__(self, announcer: Announcer) -> None:
        self._announcer = announcer
        self.changes = Changes()

    def push(self, drafts: Mapping[str, Draft], author: str, tx: Transaction) -> list[pb.Process]:
        count = tx.execute(_COUNT).scalar_one()
        for name, draft in drafts.items():
            latest = find(name, 0, tx.connection)
            if latest and latest.text == draft.text:
                continue
            if draft.edited_from not in (None, latest.version if latest else 0):
                raise ConflictError(_overtaken(name, latest, draft))
            now, version = time.time_ns(), latest.version + 1 if latest else 1
            if latest:
                tx.execute(_UPDATE, {"key": name, "latest": version})
            elif (count := count + 1) > MAX_PROCESSES:
                raise FullError(f"a site has at most {MAX_PROCESSES:,} processes.")
            else:
                tx.execute(processes.insert(), {"name": name, "latest": 1, "enabled_since": now})
            number = (tx.scalar(_NEWEST_OUTLINE) or 0) + 1
            tx.execute(_UPDATE, {"key": name, "outline": draft.outline, "outlined": number})
            about = {"version": version, "message": draft.message, "restores": draft.restores}
            about = {key: value for key, value in about.items() if value}
            row = {"name": name, "author": author, "created": now, "text": draft.text}
            tx.execute(versions.insert(), row | about)
            event = "process.rolled_back" if draft.restores else "process.pushed"
            self._changed(tx, event, name, author, about)
        return [get(name, 0, tx.connection) for name in drafts]

    def enable(self, name: str, enabled: bool, by: str, tx: Transaction) -> pb.Process:
        if get(name, 0, tx.connection).enabled != enabled:
            values = {"disabled_by": None if enabled else by, "enabled_since": time.time_ns()}
            tx.execute(_UPDATE, {"key": name} | values)
            self._changed(tx, "process.enabled" if enabled else "process.disabled", name, by, {})
        return get(name, 0, tx.connection)

    def follow_plant_file(self, drafts: Mapping[str, Draft], tx: Transaction) -> list[str]:
        """Applies what has changed in the files, and leaves alone what people have done since."""
        listed = _ALL.add_columns(_v.text).where(_v.version == _p.listed)
        before = {row.name: row.text for row in tx.execute(listed)}
        changed = {name: each for name, each in drafts.items() if before.get(name) != each.text}
        touched = set(changed)
        for process in self.push(changed, PLANT_FILE, tx):
            tx.execute(_UPDATE, {"key": process.name, "listed": process.version})
        for name in (
            tx.execute(sa.select(_p.name).where(_p.disabled_by == PLANT_FILE)).scalars().all()
        ):
            if name in drafts:
                touched.add(self.enable(name, True, PLANT_FILE, tx).name)
        for name in sorted(before.keys() - drafts.keys()):
            tx.execute(_UPDATE, {"key": name, "listed": None})
            origin = get(name, 0, tx.connection)
            while origin.restores:
                origin = get(name, origin.restores, tx.connection)
            # A rule that was taken out of the plant must not go on moving machines.
            if origin.enabled and (origin.author == PLANT_FILE or origin.text == before[name]):
                touched.add(self.enable(name, False, PLANT_FILE, tx).name)
        return sorted(touched)

    def _changed(self, tx: Transaction, type: str, name: str, by: str, data: object) -> None:
        facts.set(tx, "revision", time.time_ns())
        self._announcer.add(tx, new_event(type, f"{_paths.SERVICES}/{name}", data, by))
        tx.after(self.changes.notify)


def _overtaken(name: str, latest: pb.Process | None, draft: Draft) -> str:
    if latest is None:
        return f'there is no process "{name}" that could have been edited. Nothing was stored.'
    if not draft.edited_from:
        return f'there is a process "{name}" already. Nothing was stored. Choose another name.'
    return (
        f'{latest.author} has stored version {latest.version} of "{name}", and this text was '
        f"edited from version {draft.edited_from}. Nothing was stored. Compare the two first."
    )


def listing(connection: sa.Connection) -> pb.ListProcessesResponse:
    found = [_unpack(row) for row in connection.execute(_LATEST.order_by(_v.name))]
    return pb.ListProcessesResponse(processes=found, revision=facts.get(connection, "revision", 1))


def some(names: Collection[str], connection: sa.Connection) -> dict[str, pb.Process]:
    """The latest versions, without their text."""
    return {row.name: _unpack(row) for row in connection.execute(_LATEST.where(_p.name.in_(names)))}


def texts(names: Iterable[str], connection: sa.Connection) -> list[pb.Process]:
    """The latest versions of those that there are."""
    return [found for name in sorted(names) if (found := find(name, 0, connection))]


def find(name: str, version: int, connection: sa.Connection) -> pb.Process | None:
    row = connection.execute(_ONE, {"key": name, "number": version or None}).first()
    return _unpack(row, row.text) if row else None


def get(name: str, version: int, connection: sa.Connection) -> pb.Process:
    if found := find(name, version, connection):
        return found
    if latest := connection.scalar(sa.select(_p.latest).where(_p.name == name)):
        has = f"the versions 1 to {latest}" if latest > 1 else "only version 1"
        raise NotFoundError(f'"{name}" has {has}, and no version {version}.')
    names = connection.scalars(sa.select(_p.name)).all()
    raise NotFoundError(f'there is no process "{name[:100]}". {suggest(name[:100], names)}')


def history(name: str, newest: int, connection: sa.Connection) -> pb.ListVersionsResponse:
    """A page that starts at this version, or at the latest."""
    newest = get(name, newest, connection).version
    rest = max(newest - VERSIONS_A_PAGE, 0)
    page = _ALL.where(_v.name == name, _v.version > rest, _v.version <= newest)
    found = map(_unpack, connection.execute(page.order_by(_v.version.desc())))
    return pb.ListVersionsResponse(versions=found, next_page_token=str(rest or ""))


def outlines_after(number: int, connection: sa.Connection) -> list[tuple[int, str, str]]:
    query = sa.select(_p.outlined, _p.name, _p.outline).where(_p.outlined > number)
    return [(a, b, c) for a, b, c in connection.execute(query.order_by(_p.outlined))]


def _unpack(row: Any, text: str = "") -> pb.Process:
    return pb.Process(
        name=row.name,
        version=row.version,
        text=text,
        author=row.author,
        created=row.created,
        enabled=row.disabled_by is None,
        enabled_since=row.enabled_since,
        message=row.message,
        restores=row.restores,
    )
