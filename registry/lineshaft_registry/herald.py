"""The registry's announcer, which also tells whether the broker has an announcement yet."""

import asyncio
import time

import sqlalchemy as sa

from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.database import Transaction


class Herald(Announcer):
    def last(self, tx: Transaction) -> int:
        """The number of the newest announcement."""
        return tx.scalar(sa.select(sa.func.max(self._table.c.sequence))) or 0

    def owes(self, connection: sa.Connection, number: int) -> bool:
        kept = sa.select(self._table.c.sequence).where(self._table.c.sequence == number)
        return number > self._sent and connection.scalar(kept) is not None

    async def delivered(self, number: int, seconds: float) -> bool:
        end = time.monotonic() + seconds
        while await self._database.read(lambda connection: self.owes(connection, number)):
            if time.monotonic() > end:
                return False
            await asyncio.sleep(0.02)
        return True
