"""The registry's first start after a restore."""

import time

from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.database import Transaction
from lineshaft_chassis.restores import Restore
from lineshaft_registry import marks
from lineshaft_registry.ledger import Ledger
from lineshaft_registry.schema import devices

_d = devices.c


def resume(announcer: Announcer, ledger: Ledger, restore: Restore, tx: Transaction) -> None:
    ledger.doubt_all(tx)
    # What a host had kept during its absence may have been sent, and lost, so that gap stands.
    tx.execute(devices.update().where(_d.lapsed.is_not(None)).values(marked=_d.lapsed, lapsed=None))
    # No value is carried over the time that is lost.
    held = _d.instance.is_not(None)
    for row in tx.execute(devices.select().where(held)).all():
        announcer.add(tx, samples=marks.of(row, restore.taken))
    # A gateway then repeats each value that has not changed since now, as its sample may be lost.
    tx.execute(devices.update().where(held).values(marked=max(restore.taken, time.time_ns())))
