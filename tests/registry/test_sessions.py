import asyncio
import time
from types import SimpleNamespace

import pytest

from lineshaft import InvalidError, UnauthenticatedError
from lineshaft._access import Caller
from lineshaft._times import DAY, HOUR
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.database import Database
from lineshaft_registry import schema, sessions
from lineshaft_registry.tokens import Tokens


def test_session_lasts_while_it_is_used_and_codes_and_idle_ones_end(tmp_path, monkeypatch):
    clock = [time.time_ns()]
    monkeypatch.setattr(sessions, "time", SimpleNamespace(time_ns=lambda: clock[0]))
    monkeypatch.setattr(sessions, "MAX_EACH", 3)

    async def main():
        async with Database(tmp_path, schema.SCHEMA) as database:
            announcer = Announcer(database, schema.announcements, schema.facts, None)
            await (tokens := Tokens(database, announcer, print)).load(tmp_path)
            token = await tokens.create("wall", "viewer", "admin")
            caller = Caller(await tokens.identify(token), "", token)
            known = await sessions.Sessions(database, announcer, tokens).load()

            async def sign_in():
                return (await known.open(known.invite("", caller)[0])).token

            async def has_ended(session):
                try:
                    return not await known.identify(session)
                except UnauthenticatedError:
                    return True

            oldest, used, idle, _ = [await sign_in() for _ in range(4)]
            assert [await has_ended(each) for each in (oldest, used, idle)] == [True, False, False]
            code, _ = known.invite("", caller)
            clock[0] += HOUR
            with pytest.raises(InvalidError, match="expired"):
                await known.open(code)
            for _ in range(3):
                clock[0] += 20 * DAY
                known = await sessions.Sessions(database, announcer, tokens).load()
                assert not await has_ended(used)
            assert await has_ended(idle)

    asyncio.run(main())
