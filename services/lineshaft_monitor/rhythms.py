"""What the service knows of each signal beside its detector, and when one is silent. No I/O."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lineshaft_monitor.detection import MAX_EVENTS
from lineshaft_monitor.stops import NEVER

Records = NDArray[Any]

RHYTHM = np.dtype(
    [
        # Whether it has changed since it was saved, and the place in the log that it was saved at.
        *((name, "<i8") for name in ("dirty", "since")),
        # Whether its values are numbers, the detector has had one, and its path leaves room for
        # those of derived signals. Its device, as a number.
        *((name, "<i8") for name in ("numeric", "fed", "shown", "scope")),
        # The time of its last sample; when that arrived; and for how long nobody listened since.
        *((name, "<i8") for name in ("latest", "arrived", "excused")),
        # Counts of the gaps and arrivals learnt from, and of live samples since the last stop.
        *((name, "<i8") for name in ("gaps", "arrivals", "live")),
        # It was bad or offline last, so that no sample is due. It is known to send only changes.
        *((name, "<i8") for name in ("waiting", "on_change")),
        # The end of the last stop that it has come out of.
        ("resumed", "<i8"),
        # The usual gap, the share of gaps that are far from it, and the longest wait of late.
        *((name, "<f8") for name in ("gap", "irregular", "longest")),
        # The last value and the usual step. The gap after which it has last told nothing new.
        *((name, "<f8") for name in ("value", "step", "idle")),
        # The time of the last known event of each kind that its detector was told of.
        ("cued", "<i8", MAX_EVENTS),
    ]
)

#: So many gaps and arrivals make a rhythm, unless this share of the gaps is irregular.
_GAPS, _ARRIVALS, _IRREGULAR = 30, 5, 0.2
#: A signal is silent after this many times its longest wait.
_WAITS = 5


def fresh() -> Records:
    record = np.zeros(1, RHYTHM)
    record["latest"], record["resumed"], record["cued"], record["waiting"] = NEVER, NEVER, NEVER, 1
    return record


def silent(records: Records, now: int, since: int, least: int) -> NDArray[np.int64]:
    """Those that are overdue. Only the time from `since` on counts, and at least `least`."""
    quiet = now - np.maximum(records["arrived"] + records["excused"], since)
    # One that is sent only on change has never been seen to tell nothing new.
    polled = (records["idle"] > 0) & (records["on_change"] == 0)
    regular = (records["gaps"] >= _GAPS) & (records["irregular"] < _IRREGULAR)
    due = (records["arrivals"] >= _ARRIVALS) & (records["waiting"] == 0)
    limit = np.maximum(_WAITS * np.maximum(records["longest"], records["idle"]), least)
    return np.flatnonzero(polled & regular & due & (quiet > limit))
