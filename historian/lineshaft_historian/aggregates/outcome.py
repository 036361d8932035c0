"""What an aggregate gives, and the rules for its status (5.3.3, 5.4.3.2)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lineshaft import _status
from lineshaft import v1 as pb
from lineshaft_definitions.history import Rules
from lineshaft_historian.aggregates.frame import Array, Mask
from lineshaft_historian.aggregates.sample_folds import Tally
from lineshaft_historian.aggregates.time_folds import Cover

#: The historian bits of a status, which count only with the info type DataValue (Part 4, 7.39).
CALCULATED, INTERPOLATED, PARTIAL, MULTIPLE = 0x1, 0x2, 0x4, 0x10
DATA_VALUE = 0x400
#: The bits that an aggregate sets anew on a sample's own status.
HISTORIAN_BITS = 0x1F


@dataclass(frozen=True)
class Outcome:
    """A row for each interval."""

    values: Array
    #: Without the historian bits.
    status: Array
    bits: Any = CALCULATED
    #: Absent means integers or floats, as the values are.
    type: pb.ValueType | None = None
    #: Absent means the start of each interval.
    times: Array | None = None
    #: For time_in_state, as JSON.
    state: str = ""


def graded(present: Mask, doubted: Any = False) -> Array:
    return np.where(present, doubted * _status.UNCERTAIN_DATA_SUBNORMAL, _status.BAD_NO_DATA)


def by_count(tally: Tally) -> Array:
    """Good where there are no samples at all."""
    return _by_share(tally.frame.rules, tally.real - tally.good, tally.usable, tally.real)


def of_good(tally: Tally) -> Array:
    """The status of a figure that takes good samples to make."""
    return np.where(tally.good > 0, by_count(tally), _status.BAD_NO_DATA)


def by_time(cover: Cover) -> Array:
    frame = cover.frame
    sound = cover.sure if frame.rules.treat_uncertain_as_bad else cover.known
    status = _by_share(frame.rules, frame.elapsed - sound, sound, frame.elapsed)
    return np.where(cover.known > 0, status, _status.BAD_NO_DATA)


def _by_share(rules: Rules, not_good: Array, not_bad: Array, whole: Array) -> Array:
    """Compares what is left over, so that at 100% a single nanosecond tells."""
    good = not_good * 100.0 <= whole * (100.0 - rules.percent_good)
    bad = not_bad * 100.0 <= whole * (100.0 - rules.percent_bad)
    return np.where(good, 0, np.where(bad, _status.BAD, _status.UNCERTAIN_DATA_SUBNORMAL))
