"""All that is learnt, as one record for a signal and one for a group."""

import numpy as np

from lineshaft_monitor.detection.settings import MAX_EVENTS, MAX_GROUP, MAX_ORDER

#: The kinds of condition, in the order of `Kind`.
DEPARTURE, DISAGREEMENT, FROZEN = range(3)
NEVER = np.iinfo(np.int64).min

CONDITION = np.dtype(
    [
        *((name, "<i8") for name in ("raised", "time", "partner", "kind", "signal", "row")),
        *((name, "<f8") for name in ("expected", "seen", "score")),
    ]
)
MODEL = np.dtype(
    [
        ("order", "<i8"), ("step", "<i8"), ("variance", "<f8"), ("mean", "<f8"),
        ("A", "<f8", (MAX_ORDER, MAX_ORDER)), ("C", "<f8", MAX_ORDER), ("K", "<f8", MAX_ORDER),
    ]
)  # fmt: skip
SIGNAL = np.dtype(
    [
        *((name, "<i8") for name in ("used", "group", "seat", "paused", "latest", "fixed")),
        *((name, "<i8") for name in ("period", "count", "calm", "settling", "on_change")),
        *((name, "<f8") for name in ("level", "variance")),
        ("due", "<i8", MAX_EVENTS),
        ("model", MODEL),
        ("conditions", CONDITION, 3),
    ]
)
GROUP = np.dtype([("members", "<i8", MAX_GROUP), ("count", "<i8", MAX_GROUP)])
