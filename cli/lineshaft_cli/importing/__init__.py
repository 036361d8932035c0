"""`import`."""

from contextlib import ExitStack
from datetime import tzinfo
from pathlib import Path
from typing import Annotated, Any

import typer

import lineshaft
from lineshaft import InvalidError, LineshaftError, _paths
from lineshaft._files.options import Options, Order
from lineshaft._importing import spellings
from lineshaft_cli import output
from lineshaft_cli.options import Data, Json


def _flag(name: str, help: str) -> Any:
    return typer.Option(name, help=help)


def _value(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, show_default=False)


def import_(
    file: Annotated[Path, typer.Argument(help="CSV, TSV, XLSX or Parquet, wide or long.")],
    device: Annotated[str, _value("PATH", "The signals go below this path.")],
    tz: Annotated[
        str | None, _value("ZONE", "Of times without an offset: IANA, or +01:00. Else the plant's.")
    ] = None,
    day_first: Annotated[bool, _flag("--day-first", "01/02/2026 is 1 February.")] = False,
    month_first: Annotated[bool, _flag("--month-first", "01/02/2026 is 2 January.")] = False,
    year_first: Annotated[bool, _flag("--year-first", "26/01/02 is 2 January 2026.")] = False,
    dry_run: Annotated[bool, _flag("--dry-run", "Only show how the file is understood.")] = False,
    start: Annotated[str | None, _value("T", "When a file starts whose rows have no date.")] = None,
    sheet: Annotated[str | None, _value("NAME", "The sheet of a workbook.")] = None,
    encoding: Annotated[str | None, _value("NAME", "Such as cp1250 or shift_jis.")] = None,
    separator: Annotated[str | None, _value("C", "A character, tab or space.")] = None,
    decimal: Annotated[str | None, _value(".|,", "The decimal mark.")] = None,
    header: Annotated[int | None, _value("LINE", "The line with the columns' names.")] = None,
    time_column: Annotated[list[str] | None, _value("COLUMN", "Holds the time, or a part.")] = None,
    name_column: Annotated[list[str] | None, _value("COLUMN", "Names each row's signal.")] = None,
    ignore: Annotated[list[str] | None, _value("COLUMN", "Leave out a column or signal.")] = None,
    text: Annotated[list[str] | None, _value("COLUMN", "Keep a column or signal as text.")] = None,
    good: Annotated[list[str] | None, _value("CODE", "A quality that means good.")] = None,
    skip_bad_rows: Annotated[
        bool, _flag("--skip-bad-rows", "Leave out rows without a time, or with too many cells.")
    ] = False,
    json: Json = False,
    data: Data = None,
) -> None:
    """Store the samples of a file that a historian, a logger or a spreadsheet has written.

    The whole file is checked first, and a refused one stores nothing. A COLUMN is a name or a
    number from 1, and its option may be given several times.
    """
    from lineshaft._files import reading
    from lineshaft._importing.transfer import PATIENCE, Transfer
    from lineshaft_cli.importing import report

    device, zone = _paths.path(device), spellings.zone(tz) if tz else None
    orders = [order for order in Order if (day_first, month_first, year_first)[order]]
    if len(orders) > 1:
        raise InvalidError(f"give one of {' and '.join(order.flag for order in orders)}.")
    decimal = spellings.decimal(decimal)
    with ExitStack() as stack:
        plant = _connect(data, stack, PATIENCE, optional=dry_run)
        options = Options(
            zone=zone or (plant.timezone if plant else _own_zone()),
            zone_is_given=zone is not None,
            order=next(iter(orders), None),
            start=start,
            sheet=sheet,
            encoding=encoding,
            separator=spellings.separator(separator),
            decimal=decimal,
            header=header,
            time_columns=time_column or (),
            name_columns=name_column or (),
            ignore=ignore or (),
            text=text or (),
            good=good or (),
            skip_bad_rows=skip_bad_rows,
        )
        with report.progress("Checking") as progress:
            found = stack.enter_context(reading.opened(file, options, progress))
        transfer = Transfer(found, file, device, plant)
        try:
            with report.progress("Reading" if dry_run else "Storing") as progress:
                transfer.run(progress, store=not dry_run)
        except (LineshaftError, KeyboardInterrupt):
            if not dry_run and transfer.counts.any():
                output.tell(
                    "The import has stopped, and may be stored in part. Run it again to finish."
                )
            raise
    report.show(transfer, dry_run, json, data)


def _connect(
    data: Path | None, stack: ExitStack, patience: float, optional: bool
) -> "lineshaft.Plant | None":
    try:
        return stack.enter_context(lineshaft.connect(data=data, timeout=patience))
    except LineshaftError:
        if optional:
            return None
        raise


def _own_zone() -> tzinfo:
    from tzlocal import get_localzone

    return get_localzone()
