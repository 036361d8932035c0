"""`analyze`."""

import inspect
import os
from contextlib import ExitStack
from datetime import UTC
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from lineshaft import InvalidError
from lineshaft._files.options import Options, Order
from lineshaft._importing import spellings
from lineshaft_cli import destinations, importing, output
from lineshaft_cli.destinations import Destination
from lineshaft_cli.options import Json

#: The flags of `import` that say how a file is read. These go to `Options` as they are.
_PLAIN = ("start", "sheet", "encoding", "header", "skip_bad_rows")
_LISTS = {"time_column": "time_columns", "name_column": "name_columns"}
_LISTS |= {"text": "text", "good": "good"}
_ORDERS = {order.name.lower(): order for order in Order}
_BORROWED = {*_PLAIN, *_LISTS, *_ORDERS, "separator", "decimal"}


class Command(TyperCommand):
    """Lets one --ignore take several words."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spelt: list[str] = []
        for word in args:
            before = ["", "", *spelt]
            follows = before[-2] == "--ignore" or before[-1].startswith("--ignore=")
            spelt += ["--ignore", word] if follows and not word.startswith("-") else [word]
        return super().parse_args(ctx, spelt)


def _option(metavar: str, help: str, **limits: Any) -> Any:
    return typer.Option(metavar=metavar, help=help, show_default=False, **limits)


def analyze(
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="Any file that `import` reads.")
    ] = None,
    train: Annotated[
        int, _option("ROWS", "So many first rows are healthy.", min=0, max=10**12)
    ] = 0,
    ignore: Annotated[list[str] | None, _option("COLUMN...", "Columns to leave out.")] = None,
    scores: Annotated[Path | None, _option("OUT.csv", "Write time,score,alarm by row.")] = None,
    report: Annotated[Path | None, _option("OUT.html", "Write a report with plots.")] = None,
    sensitivity: Annotated[float, _option("N", "Above 1, less evidence raises an alarm.")] = 1.0,
    json: Json = False,
    tz: Annotated[str | None, _option("ZONE", "Of times without an offset. Else UTC.")] = None,
    **reading: Any,
) -> None:
    """Run the monitor's detector over a file, with no server, and list its alarms.

    \b
    lineshaft analyze pump.csv --report pump.html
    lineshaft analyze pump.csv --train 400 --ignore anomaly changepoint --scores scores.csv
    """
    from lineshaft_cli import compiling
    from lineshaft_cli.analysis import page, scoring, telling
    from lineshaft_cli.importing.report import progress
    from lineshaft_monitor.detection import Settings

    ignored = list(ignore or ())
    file = file or _file_among(ignored)
    options = _options(tz, ignored, reading)
    settings = Settings(train=train, sensitivity=sensitivity)
    table, html = _targets(file, scores, report, json)
    with ExitStack() as stack:
        with compiling.announced("the detector"):
            found = stack.enter_context(
                scoring.analysed(file, options, settings, progress, traced=bool(html))
            )
        if table:
            table.write(found.table())
        if html:
            with html.text() as stream:
                stream.write(page.render(found))
    telling.tell(found, json, listed=not (table or html))
    if written := [str(each.file) for each in (table, html) if each and each.file]:
        output.tell(f"Wrote {' and '.join(written)}.")


def _file_among(words: list[str]) -> Path:
    """Takes it out of the words that follow --ignore."""
    if len(words) < 2:
        raise InvalidError("name the file: lineshaft analyze FILE")
    files = [word for word in words[1:] if os.path.isfile(word)]  # noqa: PTH113 - it never raises
    words.remove(chosen := (files or words)[-1])
    return Path(chosen)


def _options(tz: str | None, ignore: list[str], flags: dict[str, Any]) -> Options:
    orders = [order for name, order in _ORDERS.items() if flags[name]]
    separator, decimal = flags["separator"], flags["decimal"]
    if orders[1:]:
        raise InvalidError(f"{' and '.join(order.flag for order in orders)} exclude each other.")
    given = {name: flags[name] for name in _PLAIN}
    given |= {field: flags[name] or () for name, field in _LISTS.items()}
    # UTC has no hour that is missing or comes twice, and is the same on every machine.
    return Options(
        spellings.zone(tz) if tz else UTC,
        bool(tz),
        orders[0] if orders else None,
        separator=spellings.separator(separator),
        decimal=spellings.decimal(decimal),
        ignore=ignore,
        **given,
    )


def _targets(
    file: Path, scores: Path | None, report: Path | None, json: bool
) -> tuple[Destination | None, Destination | None]:
    """Refuses what cannot be written, before the work is done."""
    taken = {file.resolve(): "FILE"} | ({Path("-").resolve(): "--json"} if json else {})
    for flag, out in (("--scores", scores), ("--report", report)):
        if out and out.is_dir():
            raise InvalidError(f"{out} is a folder. Give {flag} the name of a file.")
        if out and (other := taken.setdefault(out.resolve(), flag)) != flag:
            raise InvalidError(f"{flag} {out} would write over {other}. Choose another name.")
    suffix = scores.suffix[1:].lower() if scores else ""
    format = suffix if suffix in destinations.TABLES else "csv"
    return (
        Destination.of(format, scores, False, destinations.TABLES) if scores else None,
        Destination.of("html", report, False, ["html"]) if report else None,
    )


*_own, _ = inspect.signature(analyze).parameters.values()
_theirs = inspect.signature(importing.import_).parameters.values()
analyze.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
    [*_own, *(each for each in _theirs if each.name in _BORROWED)]
)
