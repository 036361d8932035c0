"""Which tasks a person sees."""

import re
from contextlib import closing
from typing import Any

import sqlalchemy as sa

from lineshaft import InvalidError
from lineshaft import v1 as pb
from lineshaft_runtime.people import tasks
from lineshaft_runtime.people.staff import Staff, Worker
from lineshaft_runtime.people.tasks import OFFERED, OPEN, UNDATED
from lineshaft_runtime.schema import tasks as table

_PAGE_ROWS, _PAGE_BYTES = 500, 1 << 20
#: The roles that are looked at for one that nobody has.
_ROLES_LOOKED_AT = 100
_TOKEN = re.compile(r"([0-9]{1,19})-([0-9]{1,18})")

_c = table.c


def meant_for(who: Worker) -> sa.ColumnElement[bool]:
    """What they hold, and what is offered or has escalated to one of their roles."""
    offered = sa.and_(_c.holder == "", _c.role_key.in_(who.roles))
    return sa.or_(_c.holder == who.name, offered, _c.escalate_key.in_(who.roles))


def in_order(who: Worker, *conditions: Any) -> sa.Select[Any]:
    visible = _c.owner.in_(["", who.name])
    return table.select().where(visible, *conditions).order_by(_c.rank, _c.number)


def page(
    staff: Staff, who: Worker, request: pb.ListTasksRequest, connection: sa.Connection
) -> pb.ListTasksResponse:
    answer, size, token = pb.ListTasksResponse(), 0, request.page_token
    query = in_order(who, *_conditions(who, request)).limit(_PAGE_ROWS + 1)
    with closing(tasks.select(connection, query)) as found:
        for count, task in enumerate(found):
            if count >= _PAGE_ROWS or size >= _PAGE_BYTES:
                answer.next_page_token = f"{task.columns()['rank']}-{task.number}"
                break
            if request.everyone or not task.hidden_from(who.name):
                answer.tasks.append(task.describe(who.name))
                size += answer.tasks[-1].ByteSize()
    answer.warning = "" if token else _vacancy(staff, connection)
    return answer


def _conditions(who: Worker, request: pb.ListTasksRequest) -> list[Any]:
    states, found = set(request.states or OPEN), list[Any]()
    if states <= set(OPEN):
        found.append(_c.rank <= UNDATED)
    elif states.isdisjoint(OPEN):
        found.append(_c.rank > UNDATED)
    # The sum keeps the planner to the index that has the rows in order.
    found.append((_c.state + 0).in_(states))
    if request.held:
        found.append(_c.holder == who.name)
    elif not request.everyone and not who.admin:
        found.append(meant_for(who).is_(sa.true()))
    found += [_c[key] == value for key in ("process", "run") if (value := getattr(request, key))]
    if token := request.page_token:
        if not (match := _TOKEN.fullmatch(token)) or int(match[1]) >> 63:
            raise InvalidError("the page token is not one that this server gave.")
        found.append(sa.tuple_(_c.rank, _c.number) >= (int(match[1]), int(match[2])))
    return found


def _vacancy(staff: Staff, connection: sa.Connection) -> str:
    """Steps from role to role in the index, however many tasks each has."""
    query = sa.select(_c.role_key, _c.role).where(_c.state == OFFERED).order_by(_c.role_key)
    query, last = query.where(_c.role_key > sa.bindparam("last")).limit(1), ""
    for _ in range(_ROLES_LOOKED_AT):
        if not (row := connection.execute(query, {"last": last}).first()):
            break
        if text := staff.vacancy(row.role):
            return text
        last = row.role_key
    return ""
