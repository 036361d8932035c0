"""A call as a row, as a message and as an event."""

from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa

from lineshaft import NotFoundError
from lineshaft import v1 as pb
from lineshaft._calls import call_event
from lineshaft_registry.schema import calls

BY_ID = calls.select().where(calls.c.id == sa.bindparam("id"))

Row = dict[str, Any]


def unpack(row: Mapping[Any, Any]) -> pb.Call:
    same = (
        "id",
        "path",
        "state",
        "error",
        "actor",
        "created",
        "deadline",
        "updated",
        "resolved_by",
    )
    fields = {name: row[name] for name in same}
    return pb.Call(arguments_json=row["arguments"], result_json=row["result"], **fields)


def find(connection: sa.Connection, id: str) -> Row:
    if row := connection.execute(BY_ID, {"id": id}).mappings().first():
        return dict(row)
    raise NotFoundError(f'there is no call "{id[:60]}". See "lineshaft calls list".')


def event(row: Row, actor: str, note: str) -> pb.Event:
    facts = {"error": row["error"], "resolved_by": row["resolved_by"], "note": note}
    told = call_event(row["id"], row["path"], row["state"], row["arguments"], row["result"], facts)
    told.actor, told.depth = actor, row["depth"]
    return told
