"""Which batches have been stored. Nothing here expires, so a retry may be as late as it likes."""

import sqlalchemy as sa

from lineshaft_broker.schema import receipts
from lineshaft_chassis.database import Transaction

_own = receipts.c.producer == sa.bindparam("id")
_stretch = sa.and_(_own, receipts.c.first == sa.bindparam("start"))
_BEFORE = (
    sa.select(receipts.c.first, receipts.c.last)
    .where(_own, receipts.c.first <= sa.bindparam("sequence"))
    .order_by(receipts.c.first.desc())
    .limit(2)
)
_newest = sa.select(sa.func.max(receipts.c.first)).where(_own).correlate(None).scalar_subquery()
#: The usual case in one statement: the batches follow the producer's highest.
_NEXT = (
    receipts.update()
    .where(_own, receipts.c.first == _newest, receipts.c.last + 1 == sa.bindparam("sequence"))
    .values(last=sa.bindparam("through"))
)
_EXTEND = receipts.update().where(_stretch)
_INSERT = receipts.insert()
_DELETE = receipts.delete().where(_stretch)


def follow(tx: Transaction, producer: str, first: int, last: int) -> bool:
    """Notes a stretch of batches, if it is the very next of its producer."""
    return bool(tx.run(_NEXT, {"id": producer, "sequence": first, "through": last}))


def has_other(producer: str, sequence: int, connection: sa.Connection) -> bool:
    """Whether a producer that sends only one batch has sent a different one."""
    other = sa.select(receipts.c.first).where(_own, receipts.c.first != sequence).limit(1)
    return connection.scalar(other, {"id": producer}) is not None


def is_new(tx: Transaction, producer: str, sequence: int) -> bool:
    """Notes the batch, and tells whether this is its first arrival."""
    if follow(tx, producer, sequence, sequence):
        return True
    near = tx.execute(_BEFORE, {"id": producer, "sequence": sequence + 1}).all()
    if any(first <= sequence <= last for first, last in near):
        return False
    end = sequence
    if near and near[0].first == sequence + 1:
        end = near[0].last
        tx.execute(_DELETE, {"id": producer, "start": sequence + 1})
    if joined := [first for first, last in near if last == sequence - 1]:
        tx.execute(_EXTEND, {"id": producer, "start": joined[0], "last": end})
    else:
        tx.execute(_INSERT, {"producer": producer, "first": sequence, "last": end})
    return True
