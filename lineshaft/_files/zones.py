"""From wall clocks to UTC, across the hours that daylight saving repeats and leaves out."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta, tzinfo
from functools import lru_cache

import numpy as np

from lineshaft._files.cells import Ints, groups
from lineshaft._times import DAY, MINUTE, SECOND


def offsets(local: Ints, zone: tzinfo) -> Ints:
    """(2, times): the offset before and after a change of the clocks, which is mostly the same.

    The first is greater where the time comes twice, and less where it never comes.
    """
    days = local // DAY
    examples, codes = groups(days)
    starts = (days[examples] * (DAY // MINUTE)).tolist()
    edges = [(_offset(zone, at, 0), _offset(zone, at + DAY // MINUTE, 1)) for at in starts]
    found: Ints = np.array(edges, np.int64).reshape(-1, 2).T[:, codes]
    if len(rows := np.flatnonzero(found[0] != found[1])):
        minutes, codes = np.unique(local[rows] // MINUTE, return_inverse=True)
        exact = [(_offset(zone, at, 0), _offset(zone, at, 1)) for at in minutes.tolist()]
        found[:, rows] = np.array(exact, np.int64).T[:, codes]
    return found


@lru_cache(1 << 16)
def _offset(zone: tzinfo, minute: int, fold: int) -> int:
    moment = datetime(1970, 1, 1, tzinfo=zone) + timedelta(minutes=minute)
    return int((moment.replace(fold=fold).utcoffset() or timedelta()).total_seconds()) * SECOND


@dataclass
class RepeatedHour:
    """The rows of one signal within an hour that comes twice. Only their order tells which."""

    #: The place and the text of the first.
    example: str
    last: int | None = None
    #: For steps back, on the spot and forward: how many, and the row after the first of them.
    counts: list[int] = field(default_factory=lambda: [0, 0, 0])
    firsts: list[int] = field(default_factory=lambda: [0, 0, 0])

    def add(self, local: Ints, rows: Ints) -> None:
        steps = np.sign(np.diff(local, prepend=local[0] if self.last is None else self.last)) + 1
        skipped = int(self.last is None)
        for kind in range(3):
            found = rows[skipped:][steps[skipped:] == kind]
            if len(found) and not self.counts[kind]:
                self.firsts[kind] = int(found[0])
            self.counts[kind] += len(found)
        self.last = int(local[-1])

    def turns(self, newest_first: bool, alone: bool) -> tuple[int, int]:
        """How often the hour starts again, and the row with which it first does.

        Among the rows of one signal `alone`, a time that is repeated does so too.
        """
        kind = 2 if newest_first else 0
        kind = 1 if alone and not self.counts[kind] else kind
        return self.counts[kind], self.firsts[kind]
