"""Running a constant statement on the driver's own cursor, at a fifth of SQLAlchemy's cost.

SQLAlchemy still writes the SQL, for whichever database it is. Values pass unconverted, so this is
for numbers, text and bytes; SQLite gives a boolean as 0 or 1, and no column's default is filled in.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from operator import itemgetter
from typing import Any

import sqlalchemy as sa

Values = Mapping[str, Any]
Statement = sa.sql.ClauseElement


class Cursor:
    def __init__(self, connection: sa.Connection) -> None:
        self._cursor: Any = connection.connection.cursor()
        self._dialect = connection.dialect

    def run(self, statement: Statement, values: Values) -> int:
        """The number of rows that it has changed."""
        text, bind = _compiled(statement, self._dialect, tuple(values))
        self._cursor.execute(text, bind(values))
        count: int = self._cursor.rowcount
        return count

    def run_many(self, statement: Statement, rows: Sequence[Values]) -> None:
        if rows:
            text, bind = _compiled(statement, self._dialect, tuple(rows[0]))
            self._cursor.executemany(text, map(bind, rows))

    def rows(self, statement: Statement, values: Values) -> list[dict[str, Any]]:
        self.run(statement, values)
        if not (found := self._cursor.fetchall()):
            return []
        names = [column[0] for column in self._cursor.description]
        return [dict(zip(names, row, strict=True)) for row in found]


@lru_cache(512)
def _compiled(
    statement: Statement, dialect: sa.Dialect, names: tuple[str, ...]
) -> tuple[str, Callable[[Values], Any]]:
    compiled: Any = statement.compile(dialect=dialect, column_keys=list(names))
    constants = {
        name: bound.effective_value
        for bound, name in compiled.bind_names.items()
        if name not in names and not bound.required
    }
    if not compiled.positional:
        return compiled.string, lambda values: {**constants, **values}
    order = compiled.positiontup
    pick = itemgetter(*order) if len(order) > 1 else lambda values: [values[n] for n in order]
    return compiled.string, (lambda values: pick({**constants, **values})) if constants else pick
