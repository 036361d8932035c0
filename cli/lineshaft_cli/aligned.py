"""A table of samples or events for a terminal."""

from functools import partial
from typing import TextIO

from lineshaft_chassis.tables import clock
from lineshaft_chassis.tables.columns import Style, Table
from lineshaft_chassis.tables.plain import GAPS, NUMBERS
from lineshaft_cli import output


def write(table: Table, out: TextIO) -> int:
    values = NUMBERS | {str: output.printable}
    if table.computed:
        values[float] = _rounded
    style = Style(partial(clock.iso, zone=table.zone), values, GAPS)
    own = table.names[: table.signals_from]
    titles = [*map(output.title, own), *map(output.printable, table.names[len(own) :])]
    return output.aligned(titles, ([*map(style.spell, batch)] for batch in table.batches), out)


def _rounded(value: float) -> str:
    """A result whose digits never end is cut to ten. A stored decimal stays as it is."""
    ends = float(f"{value:.14g}") == value
    return repr(value if ends or abs(value) > 1e9 else float(f"{value:.10g}"))
