"""A call as a row, as a message and as an event."""

import json
from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa

from lineshaft import NotFoundError
from lineshaft import v1 as pb
from lineshaft._model import new_event, word
from lineshaft_registry.schema import calls

#: Longer arguments and results are left out of events, and stay with the call.
_EVENT_JSON = 4096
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
    data: dict[str, Any] = {"id": row["id"]}
    for name in ("arguments", "result"):
        text = row[name]
        if text and len(text) <= _EVENT_JSON and text.count("[") + text.count("{") < 60:
            data[name] = json.loads(text)
    extra = {"error": row["error"], "resolved_by": row["resolved_by"], "note": note}
    data |= {name: value for name, value in extra.items() if value}
    type_ = f"call.{word(pb.CallState, row['state'])}"
    return new_event(type_, row["path"], data, actor, depth=row["depth"])
