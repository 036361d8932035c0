"""How an import understood its file, and what it found, in words."""

import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from lineshaft import _status
from lineshaft import v1 as pb
from lineshaft._files.numbers import Trait
from lineshaft._files.reading import Reading
from lineshaft._files.stamps import Stamp
from lineshaft._importing.transfer import Transfer
from lineshaft._model import word
from lineshaft._samples import TEXT
from lineshaft._times import MINUTE

#: A line names no more signals than this.
_NAMED = 8


def understood(transfer: Transfer) -> dict[str, str]:
    reading = transfer.reading
    layout, header = reading.layout, reading.layout.header
    names = "no names" if header.line is None else f"names in line {header.line}"
    lines = "" if header.line == 0 else f"; {names}, data from line {header.first_line}"
    shape = "wide" if layout.values[0].name else "long"
    if layout.keys:
        shape += f", signals named by {listed([column.title for column in layout.keys])}"
    if not layout.values[0].name:
        shape += f", values in {listed([column.title for column in layout.values[0].columns])}"
    numeric = [signal for signal in reading.signals if signal.type != TEXT]
    commas = any(signal.counts[Trait.COMMA] or signal.decimal == "," for signal in numeric)
    several = f", and {len(layout.stamps) - 1} more for other signals" * (len(layout.stamps) > 1)
    grades = dict.fromkeys(value.quality.title for value in layout.values if value.quality)
    meanings = [
        f"{text} is {_status.quality(status)}"
        for text, status in reading.qualities.meanings.items()
        if text and text.lower() != _status.quality(status)
    ]
    reasons: dict[str, list[str]] = {}
    for name, why in layout.left_out.items():
        reasons.setdefault(why, []).append(name)
    found = {
        "file": reading.sources[0].form + ", decimal comma" * commas,
        "layout": f"{shape}; {many(reading.body.count, 'row')}{lines}",
        "time": _stamp(reading, layout.stamps[0]) + several,
        "dates": reading.timeline.reason,
        "zone": _zone(transfer),
        "range": "{from} to {last}".format(**transfer.summary()),
        "quality": ", ".join([listed(list(grades)), *meanings[:_NAMED]]),
        "left out": "; ".join(f"{listed(names)} ({why})" for why, names in reasons.items()),
    }
    return {key: text for key, text in found.items() if text}


def _stamp(reading: Reading, stamp: Stamp) -> str:
    columns = reading.layout.header.columns
    text = listed([columns[index].title for index in stamp.parts.values()])
    if stamp.start:
        return (
            f"{text}, from the start that {'--start' if reading.options.start else 'a title'} gives"
        )
    return f"{text}, as {stamp.scale.name}" if stamp.scale else text


def _zone(transfer: Transfer) -> str:
    reading = transfer.reading
    options, stamp = reading.options, reading.layout.stamps[0]
    unused = ", whatever --tz says" * options.zone_is_given
    if stamp.offset is not None:
        hours, minutes = divmod(abs(stamp.offset) // MINUTE, 60)
        return f"UTC{'+-'[stamp.offset < 0]}{hours:02}:{minutes:02}, as the header says{unused}"
    if reading.course and not reading.course.zoned and not stamp.start:
        return f"as each time says{unused}"
    if stamp.zone != options.zone:
        return f"{stamp.zone}, as the header says{unused}"
    whose = (
        "a title's"
        if reading.stated_zone
        else "the plant's"
        if transfer.plant
        else "this machine's"
    )
    return f"{options.zone}" + f" ({whose}: see --tz)" * (not options.zone_is_given)


def assumes_zone(transfer: Transfer) -> bool:
    """Neither the file nor the user has said in which zone its times are."""
    reading = transfer.reading
    options, stamp = reading.options, reading.layout.stamps[0]
    local = bool(reading.course and reading.course.zoned)
    stated = stamp.offset is not None or stamp.zone != options.zone or reading.stated_zone
    return local and not stated and not options.zone_is_given


def signals(transfer: Transfer) -> Iterator[dict[str, Any]]:
    counts = transfer.counts.tolist()
    for index, (path, signal) in enumerate(
        zip(transfer.paths, transfer.reading.signals, strict=True)
    ):
        good, uncertain, bad = counts[index]
        yield {
            "path": path,
            "type": word(pb.ValueType, signal.type),
            "samples": good + uncertain + bad,
            "uncertain": uncertain,
            "bad": bad,
            "first_value": transfer.firsts.get(index),
        }


def warnings(transfer: Transfer) -> Iterator[str]:
    reading = transfer.reading
    yield from reading.timeline.notes
    used = reading.layout.stamps[0].zone
    if reading.course and reading.course.zoned and reading.stated_zone not in (None, used):
        yield f"a title names the zone {reading.stated_zone}, but the times are read in {used}."
    for example in reading.body.examples:
        yield f"{example} is no data, and is left out."
    if more := reading.body.skipped - len(reading.body.examples):
        yield f"{many(more, 'more row')} left out."
    mixed = [s for s in reading.signals if s.counts[Trait.WORD] and s.type != TEXT]
    for signal in mixed[:_NAMED]:
        yield (
            f'{signal.examples[Trait.WORD]} in "{signal.name}" is no number, and counts as bad '
            f"({many(signal.counts[Trait.WORD], 'such cell')}). For a text signal, see --text."
        )
    if len(mixed) > _NAMED:
        yield f"words count as bad in {many(len(mixed) - _NAMED, 'more signal')}."


def undo(transfer: Transfer, data: Path | None = None) -> str:
    paths, summary = transfer.paths, transfer.summary()
    if len(paths) > 1 and transfer.known <= set(paths):
        paths = [f"{transfer.device}/#"]
    options = [
        "--from",
        summary["from"],
        "--to",
        summary["to"],
        *["--data", str(data)] * bool(data),
    ]
    words = [*options, "--", *paths] if transfer.device.startswith("-") else [*paths, *options]
    return shlex.join(["lineshaft", "delete", *words])


def listed(names: list[str]) -> str:
    more = f" and {len(names) - _NAMED:,} more" * (len(names) > _NAMED)
    return ", ".join(f'"{name}"' for name in names[:_NAMED]) + more


def many(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
