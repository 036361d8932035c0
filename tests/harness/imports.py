"""Reading a file in-process, into plain values that a test can compare."""

from zoneinfo import ZoneInfo

from lineshaft import _times
from lineshaft._files import reading
from lineshaft._files.options import Options

BERLIN = ZoneInfo("Europe/Berlin")


def samples(file, **options):
    """For each signal its (time in UTC, value), where a bad sample has None."""
    found = {}
    with reading.opened(file, Options(**options)) as opened:
        for piece in opened.pieces():
            for sample in (sample for block in piece.blocks for sample in block.samples()):
                value = (
                    (sample.value, "uncertain") if sample.quality == "uncertain" else sample.value
                )
                time = _times.iso(sample.time_ns).removesuffix("+00:00").replace("T", " ")
                found.setdefault(sample.path, []).append((time, value))
    return found


def values(file, **options):
    return {name: [value for _, value in rows] for name, rows in samples(file, **options).items()}


def times(file, **options):
    (rows,) = samples(file, **options).values()
    return [time for time, _ in rows]


def notes(file, **options):
    with reading.opened(file, Options(**options)) as opened:
        return "\n".join([*opened.timeline.notes, *opened.body.examples])
