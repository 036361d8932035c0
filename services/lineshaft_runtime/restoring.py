"""The runtime's first start after a restore."""

import time

import sqlalchemy as sa

from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.database import Transaction
from lineshaft_chassis.restores import Restore
from lineshaft_runtime.interpreter import restored
from lineshaft_runtime.run import OPEN, Run
from lineshaft_runtime.schema import runs


def suspend_runs(announcer: Announcer, restore: Restore, tx: Transaction) -> None:
    for id_ in tx.execute(sa.select(runs.c.id).where(runs.c.state.in_(OPEN))).scalars().all():
        own = runs.c.id == id_
        before = Run.load(tx.execute(sa.select(runs.c.run).where(own)).scalar_one())
        run, events = restored(before, time.time_ns())
        tx.execute(runs.update().where(own).values(state=run.state, run=run.dump()))
        announcer.add(tx, *events)
