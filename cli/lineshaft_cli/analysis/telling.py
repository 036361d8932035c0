"""An analysis in words, for the terminal and for the report."""

import itertools
import json
import math
import sys
from collections.abc import Iterator
from typing import Any

from lineshaft import _times
from lineshaft._files.numbers import Trait
from lineshaft._importing.account import listed, many
from lineshaft_cli import output
from lineshaft_cli.analysis.scoring import Alarm, Analysis
from lineshaft_monitor.detection import WARM_UP, Kind

_COLUMNS = ("raised", "row", "lasted", "signal", "what", "expected", "seen")
_UNITS = (("d", _times.DAY), ("h", _times.HOUR), ("min", _times.MINUTE), ("s", _times.SECOND))


def tell(found: Analysis, as_json: bool, listed: bool) -> None:
    if as_json:
        print(json.dumps(_document(found)))
    elif listed:
        output.table((described(found, each) for each in found.alarms), _COLUMNS, sys.stdout)
        print("\n" * bool(found.alarms) + summary(found))
    sys.stdout.flush()
    if not (as_json or listed):
        output.tell(summary(found))
    for line in remarks(found):
        output.tell(line)
    for line in warnings(found):
        output.tell(f"warning: {line}")


def summary(found: Analysis) -> str:
    alarms = many(found.alarm_count, "alarm") if found.alarm_count else "No alarm"
    return f"{alarms} in {many(found.source.rows, 'row')} of {many(len(found.names), 'signal')}."


def described(found: Analysis, alarm: Alarm) -> dict[str, str]:
    raised, cleared = alarm.raised, alarm.cleared
    expected, seen = told_apart(raised.expected, raised.seen)
    lasted = duration(cleared.time - raised.time) if cleared else "to the end"
    return {
        "raised": output.moment(raised.time, found.zone),
        "row": str(alarm.row),
        "lasted": lasted + ", then the new normal" * bool(cleared and cleared.lasting),
        "signal": found.names[raised.signals[0]],
        "what": _what(found, alarm),
        "expected": expected,
        "seen": seen,
    }


def _what(found: Analysis, alarm: Alarm) -> str:
    raised = alarm.raised
    if raised.kind == Kind.FROZEN:
        return "is frozen"
    if raised.kind == Kind.DISAGREEMENT:
        others = ", ".join(found.names[each] for each in raised.signals[1:])
        return f"disagrees with {others or 'the other signals'}"
    if raised.kind != Kind.DEPARTURE:
        return str(raised.kind)
    if raised.sign == "noise":
        return "is noisier than usual"
    if raised.seen > raised.expected or raised.seen < raised.expected:
        side = "higher" if raised.seen > raised.expected else "lower"
        return f"is {side} than expected" + f" (a {raised.sign})" * bool(raised.sign)
    return "departs from its pattern"


def told_apart(*values: float) -> list[str]:
    """With four digits, or as many as show that they differ."""
    for digits in range(4, 18):
        texts = [_number(each, digits) for each in values]
        if len(set(texts)) == len(set(map(repr, values))):
            break
    return texts


def _number(value: float, digits: int) -> str:
    if not math.isfinite(value):
        return ""
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e12 else f"{value + 0.0:.{digits}g}"


def duration(length: int) -> str:
    """In its two largest units."""
    length = max(length, 0)
    for (name, unit), (smaller, part) in itertools.pairwise(_UNITS):
        if length >= unit:
            rest = length % unit // part
            return f"{length // unit} {name}" + f" {rest} {smaller}" * bool(rest)
    return f"{length / _times.SECOND:.3g} s"


def remarks(found: Analysis) -> Iterator[str]:
    """How the file was understood, where that may surprise."""
    source, reasons = found.source, dict[str, list[str]]()
    for name, why in source.left_out.items():
        reasons.setdefault(why, []).append(name)
    if reasons:
        parts = (f"{listed(names)} ({why})" for why, names in reasons.items())
        yield f"Left out: {'; '.join(parts)}."
    if source.newest_first:
        yield "The file starts with its newest row, so it was analysed from its end."
    if source.reading.timeline.reason:
        yield f"Dates are read {source.reading.timeline.reason}."


def warnings(found: Analysis) -> Iterator[str]:
    reading, train = found.source.reading, found.settings.train
    counts = (found.signals["samples"] - found.signals["bad"]).tolist()
    learning = train or WARM_UP
    if short := [name for name, n in zip(found.names, counts, strict=True) if n <= learning]:
        way = "Give a smaller --train." if train else "To learn from fewer, give --train."
        yield (
            f"{'nothing' if len(short) == len(counts) else listed(short)} "
            f"{'was' if len(short) == len(counts) else 'could not be'} judged: the first "
            f"{many(learning, 'value')} of a signal are for learning, and there are no more. {way}"
        )
    if reading.body.skipped:
        yield (
            f"{reading.body.examples[0]} is no data, and has no score "
            f"({many(reading.body.skipped, 'such row')})."
        )
    used = set(found.names)
    if mixed := [s for s in reading.signals if s.counts[Trait.WORD] and s.name in used]:
        yield (
            f"{mixed[0].examples[Trait.WORD]} is no number. Such cells count as bad samples in "
            f"{listed([signal.name for signal in mixed])}."
        )
    if found.alarm_count > len(found.alarms):
        yield f"only the first {len(found.alarms):,} alarms are listed."


def _document(found: Analysis) -> dict[str, Any]:
    def entry(alarm: Alarm) -> dict[str, Any]:
        raised, cleared = alarm.raised, alarm.cleared
        figures = {"expected": raised.expected, "seen": raised.seen, "score": raised.score}
        return {
            "raised": _times.iso(raised.time, found.zone),
            "cleared": cleared and _times.iso(cleared.time, found.zone),
            "lasting": bool(cleared and cleared.lasting),
            "row": alarm.row,
            "kind": raised.kind,
            "sign": raised.sign or None,
            "signals": [found.names[each] for each in raised.signals],
        } | {name: value if math.isfinite(value) else None for name, value in figures.items()}

    return {
        "file": found.file.name,
        "rows": found.source.rows,
        "rows_in_alarm": found.rows_in_alarm,
        "from": _times.iso(found.source.start, found.zone),
        "last": _times.iso(found.source.end, found.zone),
        "signals": found.names,
        "left_out": found.source.left_out,
        "alarms": list(map(entry, found.alarms)),
        "warnings": list(warnings(found)),
    }
