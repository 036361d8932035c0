"""All that is learnt, as one record for a signal and one for a group. A new record is zeros."""

from typing import Any

import numpy as np

from lineshaft_monitor.detection.settings import MAX_EVENTS, MAX_GROUP, MAX_ORDER, MAX_PERIOD

#: Numba types the records itself.
Record = Any

#: The kinds of condition, in the order of `Kind`.
DEPARTURE, DISAGREEMENT, FROZEN = range(3)
NEVER = np.iinfo(np.int64).min

#: In samples. What is learnt counts one or two blocks later, so a trouble cannot excuse itself.
BLOCK = 32
#: In samples: how long an extreme takes to fade to a third.
MEMORY = 200_000
#: So many alarms of one size make it usual.
REPEATS = 3

#: An event's effect is a quick part and a slow part, each with a gain that is learnt.
DECAYS = np.tile([0.5, 0.95], MAX_EVENTS)
STATES = 1 + 2 * len(DECAYS)
#: Two of the longest cycles, and what comes in during a search of them.
HISTORY = 2 * MAX_PERIOD + 576
VIEWS = 6
#: The gauges: of one innovation and of a few, the quick and the slow level, the noise, and the
#: agreement with others.
SPIKE, SWAY, LEVEL, TREND, NOISE, AGREEMENT = range(6)


#: The constants of each gauge.
TUNING = {
    # Its first limit, in standard deviations of a Gaussian.
    "rare": (5.7, 5.7, 4.8, 5, 5, 5),
    # In samples: its smoothing, and the memory of its mean, which follows a healthy drift.
    "span": (1, 6, 8, 64, 32, 8),
    "drift": (1000, 1000, 1000, 1000, 4000, 4000),
    # The degrees of freedom that one independent value counts for.
    "freedom": (1.5, 1.5, 1.5, 1, 1.5, 1),
    # The most that one value counts for in the variance, in variances.
    "growth": (9, 9, 9, 4, 4, 9),
}


def _record(whole: str, real: str, *others: tuple[Any, ...]) -> np.dtype[Any]:
    scalars = [(name, "<i8") for name in whole.split()] + [(name, "<f8") for name in real.split()]
    return np.dtype([*scalars, *others], align=True)


CONDITION = _record(
    "raised lasting time partner second gauge kind signal row", "expected seen score"
)
MOMENTS = _record("count", "mean variance roughness peak")
GAUGE = _record(
    "fed age stale",
    "rare span drift freedom growth value limit former least bound worst swing lately",
    ("live", MOMENTS),
    ("recent", MOMENTS),
    ("trusted", MOMENTS),
    ("alarms", "<f8", REPEATS),
)
HABITS = _record(
    "analogue fractional run freezes",
    "longest last direction quantum changes lively turns rises falls slips jitter",
)
CLOCK = _record("last credit", "step regular")
FORECAST = _record(
    "order count model_step eventful strays unsure",
    "expected innovation level",
    ("due", "<i8", MAX_EVENTS),
    ("met", "<i8", MAX_EVENTS),
    ("echoes", "<f8", len(DECAYS)),
    # The adaptive filter's flat state, or a model's rows: A, then C, K, x and its covariance.
    ("filter", "<f8", max(5 + STATES + STATES**2, (2 * MAX_ORDER + 3) * MAX_ORDER)),
)
NOVELTY = _record(
    "count age since",
    "base last",
    ("views", "<f8", VIEWS),
    # For each view the lowest and highest: of this block, of the last, and of all before.
    ("ranges", "<f8", (VIEWS, 3, 2)),
)
RELATION = _record(
    "partner second count fresh time sound",
    "value strength expected seen",
    ("means", "<f8", 3),
    ("moments", "<f8", (3, 3)),
)
CYCLE = _record(
    "fixed period active adrift phase age count filled end lag best_lag blank",
    "mean spread total best own own_ratio sum height",
    ("slips", "<f8", 3),
    ("history", "i1", HISTORY),
    ("profile", "<f4", MAX_PERIOD),
)
SIGNAL = _record(
    "used group seat paused settling latest given count missed steps early lost model "
    "hushed stood steady calm hold cleared excused apart accord loudest known waits turned",
    "centre unit usual unrest gravest opening closing shaking jump shift",
    ("conditions", CONDITION, 3),
    ("gauges", GAUGE, AGREEMENT + 1),
    ("habits", HABITS),
    ("clock", CLOCK),
    ("relation", RELATION),
    ("novelty", NOVELTY),
    ("forecast", FORECAST),
    # Last, since the unused end of its profile is not saved.
    ("cycle", CYCLE),
)
GROUP = _record(
    "worst",
    "",
    ("members", "<i8", MAX_GROUP),
    ("count", "<i8", MAX_GROUP),
    ("means", "<f8", MAX_GROUP),
    # The lower triangle, row by row.
    ("moments", "<f8", MAX_GROUP * (MAX_GROUP + 1) // 2),
)
