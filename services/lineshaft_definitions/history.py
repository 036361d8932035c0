"""How a plant file has its history read and kept."""

import re
from collections.abc import Mapping
from decimal import Decimal
from functools import lru_cache
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from lineshaft import InvalidError, _paths, _times
from lineshaft._errors import shorten
from lineshaft._sections import Duration, PatternText, Section

#: With its share of leap days, so that "10y" never drops a sample early by more than hours.
YEAR = 365 * _times.DAY + 6 * _times.HOUR
MAX_YEARS = 200
_COUNT = re.compile(r"(\d{1,9}(?:\.\d{1,9})?) ?(y|w|d)")
#: Taken as seconds or minutes, these would drop what was meant to stay for days or months.
_UNCLEAR = re.compile(r"[\d.]+ ?(m|ms|mo|months?)?")
_LONG_UNITS = {"y": YEAR, "w": 7 * _times.DAY, "d": _times.DAY}


def _lifetime(given: Any) -> int | None:
    text = str(given).strip().lower()
    if text == "forever":
        return None
    if _UNCLEAR.fullmatch(text):
        raise ValueError(
            f'{shorten(given)} could be misread. Write months as days, as in "180d", '
            'and minutes as "30min".'
        )
    try:
        long = _COUNT.fullmatch(text)
        length = int(Decimal(long[1]) * _LONG_UNITS[long[2]]) if long else _times.duration(text)
    except InvalidError:
        raise ValueError(
            f'{shorten(given)} is no time to keep. Write it as "12h", "90d", "10y" or "forever".'
        ) from None
    if not _times.SECOND <= length <= MAX_YEARS * YEAR:
        raise ValueError(f'the time to keep is between 1s and {MAX_YEARS}y, or "forever".')
    return length


def _step(length: int) -> int:
    if length < _times.SECOND or _times.DAY % length:
        raise ValueError('a roll-up divides a day evenly, as "1s", "15m", "1h" and "1d" do.')
    return length


#: Nanoseconds, or None for ever.
Lifetime = Annotated[int | None, PlainValidator(_lifetime)]


class Rollup(Section):
    every: Annotated[Duration, AfterValidator(_step)]
    keep: Lifetime = None


class Rules(Section):
    """How aggregates read samples. The defaults are those of OPC UA Part 13 (4.2.1.2)."""

    sloped: bool = False
    treat_uncertain_as_bad: bool = True
    percent_bad: int = Field(default=100, ge=0, le=100)
    percent_good: int = Field(default=100, ge=0, le=100)
    sloped_extrapolation: bool = False


class Policy(Rules):
    keep: Lifetime = None
    rollup: Rollup | None = None

    @model_validator(mode="after")
    def _outlives(self) -> Self:
        if self.keep and self.rollup and (self.rollup.keep or self.keep) < self.keep:
            raise ValueError("roll-ups are made as samples go, so they must be kept for longer.")
        return self


#: By path pattern. A plain path stands for itself and all that is below it.
Policies = Annotated[dict[PatternText, Policy], Field(max_length=_paths.MAX_PATTERNS)]

_DEFAULT = Policy()


def policy_for(policies: Mapping[str, Policy], path: str) -> Policy:
    """Each key comes from the most specific matching pattern that sets it."""
    matching = sorted((each for each in policies if _matcher(each)(path)), key=_specificity)
    keys = {
        key: getattr(policies[pattern], key)
        for pattern in matching
        for key in policies[pattern].model_fields_set
    }
    return _DEFAULT.model_copy(update=keys) if keys else _DEFAULT


@lru_cache(_paths.MAX_PATTERNS)
def _matcher(pattern: str) -> _paths.Matcher:
    return _paths.matcher([_paths.subtree(pattern)])


def _specificity(pattern: str) -> list[int]:
    """From the left: a name beats "+", which beats the end of a path, which beats "#"."""
    return [{"#": 0, "+": 2}.get(level, 3) for level in pattern.split("/")] + [1]
