"""A person's work as iCalendar (RFC 5545), and the secret address at which it is served.

Each task is a VEVENT, since many calendar programs show no VTODO from a subscription.
"""

import hmac
import re
import secrets
from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

import sqlalchemy as sa

from lineshaft import NotFoundError, _times
from lineshaft import v1 as pb
from lineshaft._model import word
from lineshaft._tokens import hashed
from lineshaft_chassis.database import Transaction
from lineshaft_runtime.people import logbook, tasks, worklists
from lineshaft_runtime.people.staff import Staff, Worker
from lineshaft_runtime.people.tasks import CANCELLED, OPEN, UNDATED, Task
from lineshaft_runtime.people.timesheets import Entry
from lineshaft_runtime.schema import facts, feeds
from lineshaft_runtime.schema import tasks as table

if TYPE_CHECKING:
    from icalendar import Event

MAX_ENTRIES = 500
#: For which a task that has ended stays.
_KEPT = 30 * _times.DAY
#: The length of an entry that has no plan, and the least of any.
_USUAL, _SHORTEST = 30 * _times.MINUTE, 5 * _times.MINUTE
_REFRESH = timedelta(minutes=15)
_DESCRIBED = 2000
#: Text holds no control character but the tab and the line break (RFC 5545, 3.3.11).
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f]")


def work_of(who: Worker, now: int, connection: sa.Connection) -> list[tuple[Task, Entry | None]]:
    """What they hold comes first, then what they may take, then what they have ended of late."""
    own, rank = table.c.holder == who.name, table.c.rank
    parts = [
        (own, rank <= UNDATED),
        (~own, rank <= UNDATED, worklists.meant_for(who).is_(sa.true())),
        (own, rank > UNDATED, rank <= tasks.ended_rank(now - _KEPT)),
    ]
    found: list[tuple[Task, Entry | None]] = []
    for conditions in parts:
        query = worklists.in_order(who, *conditions).limit(MAX_ENTRIES - len(found))
        for task in tasks.select(connection, query):
            task.data = task.form = task.result = ""
            # The items of a checklist are part of their task, unless they have a time of their own.
            if not task.hidden_from(who.name) and (task.due or not task.owner):
                found.append((task, logbook.get(connection, who.name, task.number)))
    return found


def render(person: str, work: Iterable[tuple[Task, Entry | None]]) -> bytes:
    from icalendar import Calendar, Timezone, TimezoneStandard, vDuration

    calendar = Calendar()
    calendar.add("version", "2.0")
    calendar.add("prodid", "-//Lineshaft//Tasks//EN")
    for name in ("name", "x-wr-calname"):
        calendar.add(name, f"Tasks of {person}")
    calendar.add("refresh-interval", vDuration(_REFRESH), {"VALUE": "DURATION"})
    calendar.add("x-published-ttl", vDuration(_REFRESH))
    for task, entry in work:
        calendar.add_component(_event(person, task, entry))
    if not calendar.subcomponents:
        # A calendar has at least one component (RFC 5545, 3.6).
        offsets = {"tzoffsetfrom": timedelta(), "tzoffsetto": timedelta()}
        zone, rule = Timezone(), TimezoneStandard()
        for name, value in (offsets | {"dtstart": _moment(0).replace(tzinfo=None)}).items():
            rule.add(name, value)
        zone.add("tzid", "UTC")
        zone.add_component(rule)
        calendar.add_component(zone)
    return bytes(calendar.to_ical())


def _event(person: str, task: Task, entry: Entry | None) -> "Event":
    from icalendar import Event

    own, (start, end) = task.holder == person, _period(task, entry)
    state = word(pb.TaskState, task.state)
    mark = state if task.state not in OPEN else "overdue" if task.overdue else "" if own else state
    about = [f"Task {task.number} of {task.process}: {state}."]
    about += [f"Held by {task.holder}."] if task.holder and not own else []
    about += [f"See: lineshaft tasks show {task.number}"]
    fields = {
        "uid": f"{task.id}@lineshaft",
        "sequence": task.revision + (entry.revision if entry else 0),
        "dtstamp": _moment(task.updated),
        "dtstart": _moment(start),
        "dtend": _moment(end),
        "summary": f"{mark.capitalize()}: {task.title}" if mark else task.title,
        "description": "\n".join([task.description[:_DESCRIBED], *about]).strip(),
        "status": "CANCELLED" if task.state == CANCELLED else "CONFIRMED" if own else "TENTATIVE",
        # A due time is no appointment, and leaves the person free for others.
        "transp": "TRANSPARENT",
    }
    event = Event()
    for name, value in fields.items():
        event.add(name, _CONTROL.sub("", value) if isinstance(value, str) else value)
    return event


def _period(task: Task, entry: Entry | None) -> tuple[int, int]:
    """Open work ends at its due time. Work that is over stands where it was done."""
    start = entry.started if entry else task.created
    if task.state not in OPEN:
        return min(start, task.updated - _SHORTEST), task.updated
    length = max((entry and entry.planned) or _USUAL, _SHORTEST)
    return (task.due - length, task.due) if task.due else (start, start + length)


def _moment(time: int) -> datetime:
    return _times.to_datetime(time - time % _times.SECOND)


def create_feed(identity: pb.Identity, key: str, tx: Transaction) -> pb.CreateFeedResponse:
    """The address follows from the request's key, which is not stored, and so can be repeated."""
    if not (salt := facts.get(tx.connection, "feeds", "")):
        facts.set(tx, "feeds", salt := secrets.token_hex(24))
    message = f"{identity.name} {key or secrets.token_hex(24)}"
    path = f"/calendar/{hmac.new(salt.encode(), message.encode(), 'sha256').hexdigest()[:48]}.ics"
    old = tx.scalar(sa.select(feeds.c.hash).where(feeds.c.person == identity.name))
    revoke_feed(identity.name, tx)
    row = {"person": identity.name, "role": identity.role, "hash": hashed(path)}
    tx.execute(feeds.insert(), row)
    return pb.CreateFeedResponse(path=path, replaced=old not in (None, hashed(path)))


def revoke_feed(person: str, tx: Transaction) -> bool:
    return bool(tx.execute(feeds.delete().where(feeds.c.person == person)).rowcount)


def subscriber(staff: Staff, path: str, connection: sa.Connection) -> Worker:
    if row := connection.execute(feeds.select().where(feeds.c.hash == hashed(path))).first():
        return staff.worker(row.person, row.role)
    raise NotFoundError(
        'no calendar has this address. Make a new one with "lineshaft tasks calendar --new-url".'
    )
