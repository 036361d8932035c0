"""What an import tells: its progress, how it understood the file, and what it stored."""

import json
import shlex
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lineshaft import _status
from lineshaft import v1 as pb
from lineshaft._files.numbers import Trait
from lineshaft._files.reading import Progress, Reading
from lineshaft._files.stamps import Stamp
from lineshaft._model import word
from lineshaft._samples import TEXT
from lineshaft._times import MINUTE
from lineshaft_cli import output
from lineshaft_cli.importing.transfer import Transfer

#: Seconds between reports of progress: on a terminal, and in a log.
_EVERY = {True: 0.3, False: 2.0}
#: A table shows no more signals than this, and a line names no more.
_SHOWN, _NAMED = 100, 8
_COLUMNS = ("path", "type", "samples", "bad", "first_value")


@contextmanager
def progress(doing: str) -> Iterator[Progress]:
    terminal = sys.stderr.isatty()
    due, shown = time.monotonic() + 1, ""

    def update(share: float) -> None:
        nonlocal due, shown
        if time.monotonic() >= due and (text := f"{doing}: {share:.0%}") != shown:
            due, shown = time.monotonic() + _EVERY[terminal], text
            print(text, end="\r" if terminal else "\n", file=sys.stderr, flush=True)

    try:
        yield update
    finally:
        if terminal and shown:
            print(" " * len(shown), end="\r", file=sys.stderr, flush=True)


def show(transfer: Transfer, dry_run: bool, as_json: bool, data: Path | None) -> None:
    summary, understood = transfer.summary(), _understood(transfer)
    signals, warnings = list(_signals(transfer)), list(_warnings(transfer))
    undo = None if dry_run else _undo(transfer, summary, data)
    if as_json:
        more = {"series": signals, "understood": understood, "warnings": warnings, "undo": undo}
        print(json.dumps(summary | {"stored": not dry_run} | more))
    else:
        output.record(understood, as_json=False)
        print()
        output.table(signals[: None if dry_run else _SHOWN], _COLUMNS, sys.stdout)
        if len(signals) > _SHOWN and not dry_run:
            print(f"And {len(signals) - _SHOWN:,} more; --json lists all.")
        amount = f"{_many(summary['samples'], 'sample')} of {_many(len(signals), 'signal')}"
        print(
            f"\n{'Would store' if dry_run else 'Stored'} {amount}, {summary['bad']:,} of them bad."
        )
        if undo:
            print(f"To remove them, with all else that these signals have in that time:\n  {undo}")
    sys.stdout.flush()
    for warning in warnings:
        output.tell(f"warning: {warning}")
    if dry_run:
        unchecked = (
            "" if transfer.plant else " No server answers, so stored types were not checked."
        )
        output.tell(f"Nothing was stored.{unchecked}")


def _understood(transfer: Transfer) -> dict[str, str]:
    reading = transfer.reading
    layout, header = reading.layout, reading.layout.header
    names = "no names" if header.line is None else f"names in line {header.line}"
    lines = "" if header.line == 0 else f"; {names}, data from line {header.first_line}"
    shape = "wide" if layout.values[0].name else "long"
    if layout.keys:
        shape += f", signals named by {_listed([column.title for column in layout.keys])}"
    if not layout.values[0].name:
        shape += f", values in {_listed([column.title for column in layout.values[0].columns])}"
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
        "layout": f"{shape}; {_many(reading.body.count, 'row')}{lines}",
        "time": _stamp(reading, layout.stamps[0]) + several,
        "dates": reading.timeline.reason,
        "zone": _zone(transfer),
        "range": "{from} to {last}".format(**transfer.summary()),
        "quality": ", ".join([_listed(list(grades)), *meanings[:_NAMED]]),
        "left out": "; ".join(f"{_listed(names)} ({why})" for why, names in reasons.items()),
    }
    return {key: text for key, text in found.items() if text}


def _stamp(reading: Reading, stamp: Stamp) -> str:
    columns = reading.layout.header.columns
    text = _listed([columns[index].title for index in stamp.parts.values()])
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


def _signals(transfer: Transfer) -> Iterator[dict[str, Any]]:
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


def _warnings(transfer: Transfer) -> Iterator[str]:
    reading = transfer.reading
    yield from reading.timeline.notes
    used = reading.layout.stamps[0].zone
    if reading.course and reading.course.zoned and reading.stated_zone not in (None, used):
        yield f"a title names the zone {reading.stated_zone}, but the times are read in {used}."
    for example in reading.body.examples:
        yield f"{example} is no data, and is left out."
    if more := reading.body.skipped - len(reading.body.examples):
        yield f"{_many(more, 'more row')} left out."
    mixed = [s for s in reading.signals if s.counts[Trait.WORD] and s.type != TEXT]
    for signal in mixed[:_NAMED]:
        yield (
            f'{signal.examples[Trait.WORD]} in "{signal.name}" is no number, and counts as bad '
            f"({_many(signal.counts[Trait.WORD], 'such cell')}). For a text signal, see --text."
        )
    if len(mixed) > _NAMED:
        yield f"words count as bad in {_many(len(mixed) - _NAMED, 'more signal')}."


def _undo(transfer: Transfer, summary: dict[str, Any], data: Path | None) -> str:
    paths = transfer.paths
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
    return output.printable(shlex.join(["lineshaft", "delete", *words]))


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _NAMED:,} more" * (len(names) > _NAMED)
    return ", ".join(f'"{name}"' for name in names[:_NAMED]) + more


def _many(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
