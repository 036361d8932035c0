"""Browsers that are signed in. A session stands in for a token, which so never reaches a cookie."""

import secrets
import time
from contextlib import suppress
from functools import partial
from typing import NamedTuple, Self

from lineshaft import DeniedError, InvalidError, LineshaftError, UnauthenticatedError, _times
from lineshaft import v1 as pb
from lineshaft._access import Caller
from lineshaft._model import new_event
from lineshaft._tokens import hashed
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.database import Database, Transaction
from lineshaft_registry.schema import sessions
from lineshaft_registry.tokens import SOURCE, Tokens

CODE_LIFE = _times.HOUR
#: From the last day on which it was used, so that a screen on a wall stays signed in.
SESSION_LIFE = 30 * _times.DAY
#: Of each token, and for codes and sessions alike. One more ends the oldest.
MAX_EACH = 100


class _Grant(NamedTuple):
    #: The hash of the token that it stands in for.
    token: str
    expires: int


class Sessions:
    def __init__(self, database: Database, announcer: Announcer, tokens: Tokens) -> None:
        self._database, self._announcer, self._tokens = database, announcer, tokens
        #: By their hashes, oldest first. Codes end with the process.
        self._codes: dict[str, _Grant] = {}
        self._open: dict[str, _Grant] = {}

    async def load(self) -> Self:
        query = sessions.select().order_by(sessions.c.expires)
        rows = await self._database.read(lambda connection: connection.execute(query).all())
        self._open = {row.hash: _Grant(row.token, row.expires) for row in rows}
        return self

    async def identify(self, token: str) -> pb.Identity:
        if not (session := self._open.get(hashed(token))):
            return await self._tokens.identify(token)
        if identity := self._holder(session):
            if session.expires < time.time_ns() + SESSION_LIFE - _times.DAY:
                with suppress(LineshaftError):  # a full disk must sign nobody out
                    await self._database.write(partial(self._prolong, hashed(token)))
            return identity
        raise UnauthenticatedError("the session has ended. Sign in again.")

    def invite(self, name: str, caller: Caller) -> tuple[str, int]:
        """A code, and when it expires."""
        if name and name != caller.name and not caller.may(pb.RIGHT_ADMINISTER):
            raise DeniedError("only an admin may make a link that signs in somebody else.")
        if hashed(caller.token) in self._open and name in ("", caller.name):
            raise DeniedError("a session cannot make another. Use the token.")
        grant = _Grant(self._tokens.hash_of(name or caller.name), time.time_ns() + CODE_LIFE)
        for hash in self._spent(self._codes, grant.token):
            del self._codes[hash]
        self._codes[hashed(code := secrets.token_hex(16))] = grant
        return code, grant.expires

    async def open(self, code: str) -> pb.OpenSessionResponse:
        invitation = self._codes.pop(hashed(code), None)
        if not invitation or not (identity := self._holder(invitation)):
            raise InvalidError(
                'the link has been used, or has expired. "lineshaft console" prints a new one.'
            )
        token, grant = self._tokens.new(), _Grant(invitation.token, time.time_ns() + SESSION_LIFE)

        def work(spent: list[str], tx: Transaction) -> None:
            for hash in spent:
                self._end(hash, tx)
            tx.execute(sessions.insert().values(hash=hashed(token), **grant._asdict()))
            tx.after(partial(self._open.setdefault, hashed(token), grant))
            self._announcer.add(tx, new_event("session.opened", SOURCE, {}, identity.name))

        await self._database.write(partial(work, self._spent(self._open, grant.token)))
        return pb.OpenSessionResponse(token=token, expires=grant.expires, identity=identity)

    async def close(self, caller: Caller) -> None:
        def work(tx: Transaction) -> None:
            self._end(hashed(caller.token), tx)
            self._announcer.add(tx, new_event("session.closed", SOURCE, {}, caller.name))

        if hashed(caller.token) in self._open:
            await self._database.write(work)

    def _prolong(self, hash: str, tx: Transaction) -> None:
        expires = time.time_ns() + SESSION_LIFE
        own = sessions.update().where(sessions.c.hash == hash)
        if token := tx.scalar(own.values(expires=expires).returning(sessions.c.token)):
            tx.after(partial(self._open.pop, hash, None))
            tx.after(partial(self._open.setdefault, hash, _Grant(token, expires)))

    def _end(self, hash: str, tx: Transaction) -> None:
        tx.execute(sessions.delete().where(sessions.c.hash == hash))
        tx.after(partial(self._open.pop, hash, None))

    def _holder(self, grant: _Grant) -> pb.Identity | None:
        return self._tokens.holder(grant.token) if grant.expires > time.time_ns() else None

    def _spent(self, grants: dict[str, _Grant], token: str) -> list[str]:
        """Those that have ended, and those that must make room for one more of this token."""
        ended = [hash for hash, grant in grants.items() if not self._holder(grant)]
        own = [hash for hash, grant in grants.items() if grant.token == token]
        return list({*ended, *own[: 1 - MAX_EACH]})
