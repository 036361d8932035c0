"""Single values that a service keeps, such as its id and its place in the log."""

import json
from typing import Any

import sqlalchemy as sa

from lineshaft_chassis.database import Database, Transaction


class Facts:
    def __init__(self, tables: sa.MetaData, service: str) -> None:
        self._table = sa.Table(
            f"{service}_facts",
            tables,
            sa.Column("name", sa.Text, primary_key=True),
            sa.Column("value", sa.Text, nullable=False),
        )
        named = self._table.c.name == sa.bindparam("key")
        self._select = sa.select(self._table.c.value).where(named)
        self._update = self._table.update().where(named)

    def get(self, connection: sa.Connection, name: str, default: Any = None) -> Any:
        text = connection.scalar(self._select, {"key": name})
        return default if text is None else json.loads(text)

    def set(self, tx: Transaction, name: str, value: Any) -> None:
        if not tx.execute(self._update, {"key": name, "value": json.dumps(value)}).rowcount:
            tx.execute(self._table.insert(), {"name": name, "value": json.dumps(value)})

    async def establish(self, database: Database, name: str, first: Any) -> Any:
        """The value, which is `first` in a new database."""

        def work(tx: Transaction) -> Any:
            if self.get(tx.connection, name) is None:
                self.set(tx, name, first)
            return self.get(tx.connection, name)

        return await database.write(work)
