"""The aggregates by name."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache, partial

from lineshaft import InvalidError
from lineshaft._errors import shorten, suggest
from lineshaft_historian.aggregates import formulas as f
from lineshaft_historian.aggregates.frame import Frame
from lineshaft_historian.aggregates.outcome import Outcome
from lineshaft_historian.aggregates.page import Fold
from lineshaft_historian.aggregates.sample_folds import (
    Extent,
    First,
    FirstGood,
    Highest,
    HighestUsable,
    Increase,
    Last,
    LastGood,
    Lowest,
    LowestUsable,
    Percentile,
    Spread,
    Sum,
    Tally,
    Transitions,
    Worst,
)
from lineshaft_historian.aggregates.time_folds import (
    Area,
    Bounds,
    BridgedArea,
    BridgedBounds,
    Cover,
    GoodTime,
    States,
)


@dataclass(frozen=True)
class Aggregate:
    formula: Callable[..., Outcome | Iterable[Outcome]]
    #: The formula's arguments. Aggregates that are computed together share them.
    folds: tuple[Callable[[Frame], Fold], ...]
    takes_text: bool = False
    #: Part 13 has a few aggregates that never set the Partial bit.
    marks_partial: bool = True


_A, _TEXT = Aggregate, partial(Aggregate, takes_text=True)
_SPREAD = Tally, Spread
AGGREGATES: dict[str, Aggregate] = {
    "average": _A(f.average, (Tally, Sum), marks_partial=False),
    "time_average": _A(partial(f.integral, mean=True), (BridgedArea,)),
    "time_average2": _A(partial(f.integral, mean=True), (Area,)),
    "total": _A(partial(f.integral, mean=False), (BridgedArea,)),
    "total2": _A(partial(f.integral, mean=False), (Area,)),
    "minimum": _A(f.extreme, (Tally, Lowest)),
    "maximum": _A(f.extreme, (Tally, Highest)),
    "minimum_actual_time": _A(f.extreme_at, (Tally, Lowest)),
    "maximum_actual_time": _A(f.extreme_at, (Tally, Highest)),
    "range": _A(f.range_, (Tally, Lowest, Highest)),
    "minimum2": _A(f.extreme2, (Cover, Bounds, LowestUsable)),
    "maximum2": _A(f.extreme2, (Cover, Bounds, HighestUsable)),
    "minimum_actual_time2": _A(f.extreme_at2, (Cover, Bounds, LowestUsable)),
    "maximum_actual_time2": _A(f.extreme_at2, (Cover, Bounds, HighestUsable)),
    "range2": _A(f.range2, (Cover, Bounds, LowestUsable, HighestUsable)),
    "count": _TEXT(f.count, (Tally,)),
    "annotation_count": _TEXT(f.annotation_count, (Tally,)),
    "number_of_transitions": _TEXT(f.number_of_transitions, (Tally, Extent, Transitions)),
    "duration_in_state_zero": _A(partial(f.duration_in_state, zero=True), (Cover, GoodTime)),
    "duration_in_state_non_zero": _A(partial(f.duration_in_state, zero=False), (Cover, GoodTime)),
    "start": _TEXT(f.raw, (First,)),
    "end": _TEXT(f.raw, (Last,)),
    "delta": _A(f.delta, (Tally, First, Last, FirstGood, LastGood)),
    "interpolative": _TEXT(f.start_bound, (BridgedBounds,), marks_partial=False),
    "start_bound": _TEXT(f.start_bound, (Bounds,)),
    "end_bound": _TEXT(f.end_bound, (Bounds,)),
    "delta_bounds": _A(f.delta_bounds, (Bounds,)),
    "duration_good": _TEXT(partial(f.duration_good, percent=False), (Extent, GoodTime)),
    "duration_bad": _TEXT(partial(f.duration_bad, percent=False), (Extent, Cover)),
    "percent_good": _TEXT(partial(f.duration_good, percent=True), (Extent, GoodTime)),
    "percent_bad": _TEXT(partial(f.duration_bad, percent=True), (Extent, Cover)),
    "worst_quality": _TEXT(f.worst_quality, (Worst,)),
    "worst_quality2": _TEXT(f.worst_quality2, (Extent, Bounds, Worst)),
    "standard_deviation_sample": _A(partial(f.spread, sample=True, root=True), _SPREAD),
    "standard_deviation_population": _A(partial(f.spread, sample=False, root=True), _SPREAD),
    "variance_sample": _A(partial(f.spread, sample=True, root=False), _SPREAD),
    "variance_population": _A(partial(f.spread, sample=False, root=False), _SPREAD),
    # Lineshaft's own.
    "sum": _A(f.sum_, (Tally, Sum)),
    "increase": _A(f.increase, (Cover, Increase)),
    "time_in_state": _TEXT(f.time_in_state, (States,)),
}
ALIASES = {
    "avg": "average",
    "mean": "average",
    "min": "minimum",
    "max": "maximum",
    "first": "start",
    "last": "end",
    "integral": "total",
    "std": "standard_deviation_sample",
    "stddev": "standard_deviation_sample",
    "variance": "variance_sample",
    "median": "percentile_50",
}
_BY_LETTERS = {name.replace("_", ""): name for name in AGGREGATES} | ALIASES
_PERCENTILE = re.compile(r"p(?:ercentile)?(\d{1,3}(?:\.\d{1,6})?)")


def checked(name: str) -> str:
    """The usual spelling of an aggregate. "TimeAverage", "avg" and "p95" are understood too."""
    letters = re.sub("[_ -]", "", name.lower())
    if letters in _BY_LETTERS:
        return _BY_LETTERS[letters]
    if match := _PERCENTILE.fullmatch(letters):
        if float(match[1]) > 100:
            raise InvalidError('a percentile is between 0 and 100, as in "percentile_99.9".')
        return f"percentile_{match[1]}"
    usual = (
        "The usual ones are average, time_average, minimum, maximum, count, sum, increase, "
        "time_in_state, median and percentile_95."
    )
    hint = suggest(name[:60], [*AGGREGATES, "median", "percentile_95"], usual)
    raise InvalidError(f"unknown aggregate {shorten(name)}. {hint}")


@lru_cache(256)
def named(name: str) -> Aggregate:
    if (name := checked(name)) in AGGREGATES:
        return AGGREGATES[name]
    percent = float(name.removeprefix("percentile_"))
    return Aggregate(f.percentile, (Tally, partial(Percentile, percent=percent)))
