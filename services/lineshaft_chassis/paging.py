"""Listings that go back in time. A page token is the number of the next row."""

from collections.abc import Callable
from typing import Any, TypeVar

import sqlalchemy as sa
from google.protobuf.message import Message

from lineshaft import InvalidError

M = TypeVar("M", bound=Message)

_PAGE_ROWS = 500
_PAGE_BYTES = 1 << 20


def newest_first(
    connection: sa.Connection,
    table: sa.Table,
    conditions: list[Any],
    token: str,
    unpack: Callable[[sa.RowMapping], M | None],
    most: int = 0,
) -> tuple[list[M], str]:
    """A page, and the token of the next. `unpack` gives None for a row that is not wanted."""
    if token and not (token.isascii() and token.isdigit() and len(token) < 19):
        raise InvalidError("the page token is not one that this server gave.")
    if most < 0:
        raise InvalidError("a page cannot have a negative size.")
    query = table.select().where(table.c.number <= int(token or 2**63 - 1), *conditions)
    page: list[M] = []
    size = 0
    with connection.execute(query.order_by(table.c.number.desc()).limit(_PAGE_ROWS + 1)) as rows:
        for count, row in enumerate(rows.mappings()):
            if count >= _PAGE_ROWS or size >= _PAGE_BYTES or 0 < most <= len(page):
                return page, str(row["number"])
            if (item := unpack(row)) is not None:
                page.append(item)
                size += item.ByteSize()
    return page, ""
