"""Identities, and the tokens that prove them."""

import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import sqlalchemy as sa

from lineshaft import (
    ConflictError,
    FullError,
    InvalidError,
    NotFoundError,
    UnauthenticatedError,
    _durable,
    _paths,
)
from lineshaft import v1 as pb
from lineshaft._access import ROLES
from lineshaft._errors import suggest
from lineshaft._model import new_event
from lineshaft._tokens import hashed
from lineshaft_chassis import folder
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.database import Database, Transaction
from lineshaft_registry.schema import facts, tokens

MAX_TOKENS = 100_000
SOURCE = "lineshaft/registry"
#: The identities whose tokens lie in the data folder, with their roles.
_BUILT_IN = dict.fromkeys(folder.SERVICES, "service") | {"admin": "admin", "gateway": "device"}


class Tokens:
    def __init__(
        self, database: Database, announcer: Announcer, ended: Callable[[str], None]
    ) -> None:
        self._database, self._announcer, self._ended = database, announcer, ended
        self._by_hash: dict[str, pb.Identity] = {}
        self.site = ""

    async def load(self, data: Path) -> None:
        """Also makes anew each built-in token whose file is missing or no longer valid."""
        self.site = await facts.establish(self._database, "site", secrets.token_hex(4))
        for row in await self._database.read(lambda c: c.execute(tokens.select()).all()):
            self._by_hash[row.hash] = _identity(row.name, row.role, row.created)
        for name, role in _BUILT_IN.items():
            file, known = data / folder.token_file(name), None
            with suppress(OSError):
                known = self._by_hash.get(hashed(file.read_text(errors="replace").strip()))
            if known is None or known.name != name:
                token = self.new()
                await self._database.write(partial(self._store, name, role, hashed(token)))
                _durable.replace(file, token + "\n")

    async def identify(self, token: str) -> pb.Identity:
        if identity := self._by_hash.get(hashed(token)):
            return identity
        raise UnauthenticatedError(
            "this server does not know the token. It was revoked, or belongs to another site. "
            "Check LINESHAFT_TOKEN."
        )

    def all(self) -> list[pb.Identity]:
        return sorted(self._by_hash.values(), key=lambda identity: identity.name)

    async def create(self, name: str, role: str, by: str) -> str:
        name, token = _paths.name(name, "token"), self.new()
        if role not in ROLES:
            raise InvalidError(f'unknown role "{role[:60]}". {suggest(role, ROLES)}')
        if name in (*_BUILT_IN, "anonymous"):
            raise ConflictError(f'the name "{name}" is Lineshaft\'s own. Choose another.')

        def work(tx: Transaction) -> None:
            if tx.scalar(tokens.select().where(tokens.c.name == name)):
                raise ConflictError(
                    f'there is a token "{name}" already. Choose another name, or end that one '
                    f'with "lineshaft token revoke {name}".'
                )
            self._add(name, role, hashed(token), by, tx)

        await self._database.write(work)
        return token

    async def revoke(self, name: str, by: str) -> None:
        if name in _BUILT_IN:
            raise ConflictError(
                f'"{name}" is built in. To replace it, delete {folder.token_file(name)} in the '
                "data folder and restart the registry."
            )

        if not await self._database.write(partial(self.end, name, by)):
            raise self._unknown(name)

    def holder(self, hash: str) -> pb.Identity | None:
        return self._by_hash.get(hash)

    def hash_of(self, name: str) -> str:
        for hash, identity in self._by_hash.items():
            if identity.name == name:
                return hash
        raise self._unknown(name)

    def admit(self, name: str, hash: str, by: str, tx: Transaction) -> None:
        """Takes a token that a device has made up for itself."""
        if tx.scalar(sa.select(tokens.c.name).where(tokens.c.hash == hash, tokens.c.name != name)):
            raise ConflictError("it has announced a token that belongs to another.")
        self._add(name, "device", hash, by, tx)

    def end(self, name: str, by: str, tx: Transaction) -> bool:
        if found := self._remove(name, tx):
            self._announcer.add(tx, new_event("token.revoked", SOURCE, {"name": name}, by))
            tx.after(partial(self._ended, name))
        return found

    def _unknown(self, name: str) -> NotFoundError:
        names = (identity.name for identity in self._by_hash.values())
        return NotFoundError(f'there is no token "{name[:100]}". {suggest(name, names)}')

    def _add(self, name: str, role: str, hash: str, by: str, tx: Transaction) -> None:
        if len(self._by_hash) >= MAX_TOKENS:
            raise FullError(f"a site has at most {MAX_TOKENS:,} tokens. Revoke some.")
        self._store(name, role, hash, tx)
        data = {"name": name, "role": role}
        self._announcer.add(tx, new_event("token.created", SOURCE, data, by))

    def new(self) -> str:
        return f"lsh_{self.site}_{secrets.token_hex(24)}"

    def _store(self, name: str, role: str, hash: str, tx: Transaction) -> None:
        self._remove(name, tx)
        now = time.time_ns()
        tx.execute(tokens.insert().values(name=name, role=role, hash=hash, created=now))
        tx.after(partial(self._by_hash.setdefault, hash, _identity(name, role, now)))

    def _remove(self, name: str, tx: Transaction) -> bool:
        old = tx.scalar(tokens.delete().where(tokens.c.name == name).returning(tokens.c.hash))
        if old:
            tx.after(partial(self._by_hash.pop, old))
        return bool(old)


def _identity(name: str, role: str, created: int) -> pb.Identity:
    return pb.Identity(name=name, role=role, rights=ROLES[role], created=created)
