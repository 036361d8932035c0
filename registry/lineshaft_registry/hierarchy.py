"""Which type extends which. Hosts may disagree, so every walk here is safe against cycles."""

from collections.abc import Mapping

import sqlalchemy as sa

from lineshaft_chassis.database import Transaction
from lineshaft_registry.descriptions import MAX_TYPE
from lineshaft_registry.schema import types

#: A type has at most this many supertypes; those further up are left out.
MAX_DEPTH = 32


def declare(tx: Transaction, extends: Mapping[str, str]) -> None:
    """The last word on a type holds."""
    if extends:
        named = types.c.name == sa.bindparam("type")
        tx.execute(types.delete().where(named), [{"type": name} for name in extends])
    if rows := [
        {"name": name, "parent": parent}
        for name, parent in extends.items()
        if 0 < len(name) <= MAX_TYPE and 0 < len(parent) <= MAX_TYPE
    ]:
        tx.execute(types.insert(), rows)


class Hierarchy:
    def __init__(self, connection: sa.Connection) -> None:
        self._parents = {row.name: row.parent for row in connection.execute(types.select())}

    def supertypes(self, type: str) -> list[str]:
        """Nearest first."""
        line = [type]
        while (parent := self._parents.get(line[-1])) and parent not in line:
            line.append(parent)
            if len(line) > MAX_DEPTH:
                break
        return line[1:]

    def family(self, type: str) -> set[str]:
        """The type and all its subtypes."""
        return {type, *(name for name in self._parents if type in self.supertypes(name))}
