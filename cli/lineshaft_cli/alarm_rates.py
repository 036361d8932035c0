"""The figures by which ISA-18.2 judges an alarm system, from the events of a period."""

from collections import Counter, deque
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from lineshaft import _times

if TYPE_CHECKING:
    from lineshaft import Alarm, Event

_SLOT, _FLOOD = 10 * _times.MINUTE, 10
#: An alarm chatters if it is raised this often within a minute.
_CHATTER = 3
_STALE = _times.DAY
_TOP = 10


def summary(
    raised: Iterable["Event"], standing: Iterable["Alarm"], start: int, end: int, now: int
) -> dict[str, Any]:
    slots: Counter[int] = Counter()
    priorities: Counter[str] = Counter()
    counts: Counter[tuple[str, str]] = Counter()
    latest: dict[tuple[str, str], deque[int]] = {}
    chattering = set()
    for event in raised:
        data = event.data if isinstance(event.data, dict) else {}
        key = event.source, str(data.get("monitor", ""))
        slots[event.time_ns // _SLOT] += 1
        priorities[str(data.get("priority", "unknown"))] += 1
        counts[key] += 1
        (times := latest.setdefault(key, deque(maxlen=_CHATTER))).append(event.time_ns)
        if len(times) == _CHATTER and max(times) - min(times) <= _times.MINUTE:
            chattering.add(key)
    ranked = [
        {"path": path, "monitor": monitor, "raised": count}
        for (path, monitor), count in counts.most_common()
    ]
    alarms = list(standing)
    stale = (a for a in alarms if a.active and now - _times.from_datetime(a.raised) > _STALE)
    return {
        "raised": counts.total(),
        "per_hour": round(counts.total() * _times.HOUR / max(end - start, 1), 2),
        "most_in_10_minutes": max(slots.values(), default=0),
        "flooded_10_minutes": sum(count > _FLOOD for count in slots.values()),
        "priorities": dict(priorities.most_common()),
        "states": dict(Counter(alarm.state for alarm in alarms).most_common()),
        "most_frequent": ranked[:_TOP],
        "chattering": [each for each in ranked if (each["path"], each["monitor"]) in chattering],
        "stale": [{"path": a.path, "monitor": a.monitor, "id": a.id} for a in stale],
    }
