"""What a monitor has found, as a condition for the book of alarms."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from lineshaft import _times
from lineshaft_definitions.monitors import Monitor
from lineshaft_monitor.alarms import Condition, Origin, Reading
from lineshaft_monitor.detection import Change, Kind
from lineshaft_monitor.rates import Rate

SILENT, EVENT_RATE = "silent", "event_rate"
_SIGNS = {"jump": "has jumped", "shift": "has shifted", "drift": "is drifting"}
_SIGNS |= {"noise": "has become noisier"}


def plain(monitor: str, kind: str, path: str, time: int, message: str) -> Condition:
    return Condition(
        origin=Origin.MONITOR, monitor=monitor, kind=kind, path=path, time=time, message=message
    )


def changed(monitor: str, change: Change, paths: Sequence[str]) -> Condition:
    expected = _rounded(change.expected, change.seen)
    numbers = f"expected {expected:.12g}, seen {_rounded(change.seen, expected):.12g}."
    if not change.raised:
        message = f"{'The change is now taken as normal' if change.lasting else 'Back'}: {numbers}"
    elif change.kind is Kind.FROZEN:
        message = f"It used to vary, and is stuck at {change.seen:.7g}."
    elif change.kind is Kind.DISAGREEMENT:
        message = f"It no longer agrees with {' and '.join(paths[1:]) or 'its group'}: {numbers}"
    else:
        message = f"It {_SIGNS.get(change.sign, 'departs from its forecast')}: {numbers}"
    signals = Reading(paths[0], expected, change.seen), *map(Reading, paths[1:])
    condition = plain(monitor, change.kind.value, paths[0], change.time, message)
    return replace(condition, signals=signals, score=change.score)


def silent(monitor: str, path: str, now: int, gap: float, quiet: int) -> Condition:
    usual, seen = (float(f"{length / _times.SECOND:.3g}") for length in (gap, quiet))
    message = f"No sample has come for {seen:g} s, where one came every {usual:g} s."
    signals = (Reading(path, usual, seen, "s"),)
    return replace(plain(monitor, SILENT, path, now, message), signals=signals)


def unusual(monitor: str, source: str, type: str, rate: Rate, now: int) -> Condition:
    expected, seen = (float(f"{each:.3g}") for each in (rate.expected, rate.seen))
    message = (
        f"There are too {'many' if rate.verdict > 0 else 'few'} {type} events: "
        f"expected {expected:,.12g} an hour, seen {seen:,.12g}."
    )
    condition = plain(monitor, EVENT_RATE, source, rate.last if rate.seen else now, message)
    return replace(condition, signals=(Reading(source, expected, seen, "1/h"),))


def ranked(condition: Condition, settings: Monitor) -> Condition:
    return replace(
        condition, priority=settings.priority, delay=settings.delay, off_delay=settings.off_delay
    )


def with_units(condition: Condition, units: Mapping[str, str]) -> Condition:
    signals = (replace(s, unit=s.unit or units.get(s.path, "")) for s in condition.signals)
    return replace(condition, signals=tuple(signals))


def _rounded(value: float, other: float) -> float:
    """To six digits, or to as many more as show how it differs from the other."""
    for digits in (6, 9, 12):
        if abs((short := float(f"{value:.{digits}g}")) - value) <= abs(value - other) / 100:
            return short
    return value
