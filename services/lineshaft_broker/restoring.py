"""Fitting a restored log to the readers that have seen it go further."""

from dataclasses import replace

import sqlalchemy as sa

from lineshaft import _times
from lineshaft import v1 as pb
from lineshaft._model import new_event
from lineshaft_broker.pull_point import Notice, State
from lineshaft_broker.schema import events, pull_points, webhooks
from lineshaft_broker.webhooks.records import Record
from lineshaft_chassis.database import Transaction
from lineshaft_chassis.restores import Restore

_REASON = "the site was restored from a backup"


def resume(restore: Restore, tx: Transaction) -> None:
    """The log goes on from the audit event, so no position and no receipt means two entries."""
    data = {"source": restore.source, "taken": _times.iso(restore.taken), "user": restore.by}
    event = new_event("backup.restored", "lineshaft/backup", data, at=restore.time)
    entry = pb.Entry(position=restore.origin, received=restore.time, event=event)
    tx.execute(events.insert(), {"position": entry.position, "entry": entry.SerializeToString()})
    for table in (pull_points, webhooks):
        for name, text in tx.execute(sa.select(table.c.name, table.c.state)).all():
            state = State.load(text)
            notice = Notice.of(None, restore.taken, restore.time, _REASON, state.notice)
            # Its lease would otherwise have run on in the backup.
            used = state.last_used if state.expired else restore.time
            state = replace(state, notice=notice, last_used=used)
            tx.execute(table.update().where(table.c.name == name), {"state": state.dump()})
    # One may have been removed since, and a copy for a trial must not post to the real receivers.
    for name, text in tx.execute(sa.select(webhooks.c.name, webhooks.c.record)).all():
        record = Record.load(text).pausing(f"{_REASON}.", restore.time)
        tx.execute(webhooks.update().where(webhooks.c.name == name), {"record": record.dump()})
