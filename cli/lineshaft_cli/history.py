"""`history`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, TextIO

import typer

from lineshaft import LineshaftError, _times
from lineshaft import v1 as pb
from lineshaft_cli import output
from lineshaft_cli.devices import SAMPLE_COLUMNS, sample_row
from lineshaft_cli.options import Data, From, Json, Stale, To, Zone, choice, connect, stream

_FORMATS = ("table", "csv", "json")
#: The rows of each signal that a table on a terminal shows.
_SCREEN_ROWS = 20


def history(
    pattern: Annotated[str, typer.Argument(help='A signal, or a pattern such as "line1/oven/#".')],
    start: From = None,
    end: To = None,
    every: Annotated[
        str | None, typer.Option(metavar="1h", help="The length of an interval.")
    ] = None,
    aggregate: Annotated[
        str | None, typer.Option(metavar="NAME", help="average, minimum, maximum or count.")
    ] = None,
    tz: Zone = None,
    format: Annotated[
        str | None, typer.Option(metavar="table|csv|json", help="Else as --out ends, or a table.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write to this file.")] = None,
    json: Json = False,
    stale: Stale = False,
    data: Data = None,
) -> None:
    """Print stored samples, or an aggregate for each interval."""
    from lineshaft._samples import Block

    implied = (
        "json" if json else out and {".txt": "table", "": "csv"}.get(out.suffix, out.suffix[1:])
    )
    format = choice(format or implied or "table", "format", _FORMATS)
    with connect(data) as plant, _opened(out) as file:
        zone = _times.zone(tz) if tz else plant.timezone
        query = plant._twin._query(pattern, start, end, every, aggregate, tz, stale)
        on_screen = format == "table" and file.isatty() and start is None
        query.last = _SCREEN_ROWS if on_screen else 0
        rows = (
            sample_row(sample, zone)
            for answer in stream(plant, query, pb.ReadHistoryResponse)
            for sample in Block.unpack(answer.samples).samples()
        )
        if format == "json":
            count = output.json_array(rows, file)
        else:
            count = (output.csv_file if format == "csv" else output.table)(
                rows, SAMPLE_COLUMNS, file
            )
    if not count:
        output.tell("No sample matches.")
    elif out:
        output.tell(f"Wrote {count:,} rows to {out}.")
    elif on_screen and count >= _SCREEN_ROWS:
        output.tell(
            f"These are the latest {_SCREEN_ROWS} rows of each signal. "
            "For more, use --from, --format csv or --out."
        )


@contextmanager
def _opened(file: Path | None) -> Iterator[TextIO]:
    """A query that fails leaves an older file whole."""
    if file is None:
        yield sys.stdout
        return
    is_plain = file.is_file() or not file.exists()
    draft = file.with_name(file.name + ".part") if is_plain else file
    try:
        with draft.open("w", encoding="utf-8", newline="") as stream:
            yield stream
        if is_plain:
            draft.replace(file)
    except OSError as error:
        raise LineshaftError(f"cannot write {file}: {error.strerror}.") from None
    finally:
        if is_plain:
            draft.unlink(missing_ok=True)
