"""Which times of a schedule fire. Pure: the time and the zone come in as arguments."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import tzinfo
from itertools import islice
from typing import Any

from lineshaft import _times
from lineshaft_definitions.cron import Cron
from lineshaft_runtime.library import Edition
from lineshaft_runtime.rules import Rule

#: The newest missed times that `missed: all` fires.
MAX_MADE_UP = 100
MAX_COUNTED = 1000
#: A schedule that is further ahead of the clock than this was kept by a wrong one.
MAX_SET_BACK = _times.DAY

#: A process, since when it is enabled, and one of its schedules.
Key = tuple[str, int, str]


@dataclass(frozen=True)
class Schedule:
    rule: Rule
    cron: Cron
    #: Its times up to this one have been dealt with.
    mark: int


@dataclass(frozen=True)
class Due:
    times: list[int]
    #: For a notice, where other times have passed without firing.
    skipped: dict[str, Any]


def schedules(editions: Iterable[Edition], marks: Mapping[Key, int]) -> dict[Key, Schedule]:
    """A schedule keeps its mark over versions. A new one begins where its version does."""
    reached: dict[tuple[str, int], int] = {}
    for key, mark in marks.items():
        reached[key[:2]] = max(mark, reached.get(key[:2], mark))
    found = {}
    for edition in editions:
        own, twins = (edition.process.name, edition.enabled_since), Counter[str]()
        for trigger in edition.process.triggers:
            if cron := trigger.cron:
                twins[cron.fields] += 1
                key = *own, json.dumps([cron.fields, twins[cron.fields]])
                # The version before may have fired after this one was pushed.
                first = max(edition.enabled_since, edition.pushed, reached.get(own, 0))
                found[key] = Schedule(Rule(edition, trigger), cron, marks.get(key, first))
    return found


def due(schedule: Schedule, now: int, zone: tzinfo, restored: int = 0) -> Due:
    """What has come due since its mark. `restored` is as in Verdict."""
    cron, trigger = schedule.cron, schedule.rule.trigger
    passed = list(islice(cron.between(schedule.mark, now, zone), MAX_COUNTED + 1))
    floor, why = schedule.mark, f'"missed" is "{trigger.missed}"'
    limited = "max_age" in trigger.model_fields_set
    if (limited or trigger.missed == "skip") and passed and passed[0] < now - trigger.max_age:
        floor = now - trigger.max_age - 1
        why = f"max_age is {_times.describe(trigger.max_age)}" if limited else why
    if passed and passed[0] <= restored and floor < restored:
        floor, why = restored, "they may have fired before the site was restored from a backup"
    most = MAX_MADE_UP if trigger.missed == "all" else 1
    if len(passed) <= MAX_COUNTED:
        times = [time for time in passed if time > floor][-most:]
    else:
        times = []
        while len(times) < most and (
            time := cron.last(floor, times[0] - 1 if times else now, zone)
        ):
            times.insert(0, time)
    if len(times) == len(passed):
        return Due(times, {})
    if len(times) == MAX_MADE_UP:
        why = f"at most {MAX_MADE_UP} are made up for"
    count = len(passed) - len(times) if len(passed) <= MAX_COUNTED else None
    since = _times.iso(passed[0], zone)
    many = f"over {MAX_COUNTED - len(times):,}" if count is None else f"{count:,}"
    reason = f"it leaves out {many} of its times from {since} on, as {why}"
    return Due(times, {"cron": cron.text, "since": since, "count": count, "reason": reason})
