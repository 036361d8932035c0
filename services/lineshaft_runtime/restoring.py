"""The runtime's first start after a restore."""

import sqlalchemy as sa

from lineshaft_chassis.database import Transaction
from lineshaft_chassis.restores import Restore
from lineshaft_runtime.interpreter.life import OPEN
from lineshaft_runtime.interpreter.messages import Restored
from lineshaft_runtime.schema import runs
from lineshaft_runtime.store import Store


def suspend_runs(store: Store, restore: Restore, tx: Transaction) -> None:
    # Children first, so that each gives the restore as its reason, and not its parent.
    query = sa.select(runs.c.id).where(runs.c.state.in_(OPEN)).order_by(runs.c.number.desc())
    for id_ in tx.execute(query).scalars().all():
        store.steer(id_, Restored(), tx)
