"""A call as a row, as a message and as an event."""

import time
from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa

from lineshaft import NotFoundError, _times
from lineshaft import v1 as pb
from lineshaft._calls import call_event
from lineshaft._model import new_id
from lineshaft_registry.schema import calls

BY_ID = calls.select().where(calls.c.id == sa.bindparam("id"))

Row = dict[str, Any]


def new(
    request: pb.SubmitCallRequest, key: str | None, actor: str, due: int, device: str, stop: bool
) -> Row:
    now, path = time.time_ns(), request.path
    return {
        "id": new_id(),
        "key": key,
        "device": device,
        "path": path,
        "asked": path,
        "state": pb.CALL_STATE_QUEUED,
        "interrupts": stop,
        "queue": request.queue,
        "instance": None,
        "withdrawn": False,
        "restored": False,
        "actor": actor,
        "depth": request.depth,
        "resolved_by": "",
        "created": now,
        "updated": now,
        "deadline": now + due - _times.monotonic(),
        "due": due,
        "error": "",
        "arguments": request.arguments_json or "{}",
        "result": "",
    }


def unpack(row: Mapping[Any, Any]) -> pb.Call:
    return pb.Call(
        id=row["id"],
        path=row["path"],
        arguments_json=row["arguments"],
        state=row["state"],
        result_json=row["result"],
        error=row["error"],
        actor=row["actor"],
        created=row["created"],
        deadline=row["deadline"],
        updated=row["updated"],
        resolved_by=row["resolved_by"],
    )


def dispatch(row: Row, known_as: str, start_by: int) -> pb.Dispatch:
    return pb.Dispatch(
        call_id=row["id"],
        device=known_as,
        member=row["path"][len(row["device"]) + 1 :],
        arguments_json=row["arguments"],
        actor=row["actor"],
        start_by=start_by,
        depth=row["depth"],
        interrupts=bool(row["interrupts"]),
    )


def find(connection: sa.Connection, id: str) -> Row:
    if row := connection.execute(BY_ID, {"id": id}).mappings().first():
        return dict(row)
    raise NotFoundError(f'there is no call "{id[:60]}". See "lineshaft calls list".')


def event(row: Row, actor: str, note: str) -> pb.Event:
    facts = {"error": row["error"], "resolved_by": row["resolved_by"], "note": note}
    told = call_event(row["id"], row["path"], row["state"], row["arguments"], row["result"], facts)
    told.actor, told.depth = actor, row["depth"]
    return told
