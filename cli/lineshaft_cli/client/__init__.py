"""`client`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from lineshaft import NotFoundError
from lineshaft_cli import output
from lineshaft_cli.options import Data, Pattern, connect


def client(
    pattern: Pattern = "#",
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Else stdout.")] = None,
    data: Data = None,
) -> None:
    """Write a typed Python module with a class for each device."""
    from lineshaft_cli.client.module import source

    with connect(data) as plant:
        found = plant.devices(pattern)
    if not found:
        raise NotFoundError(f'no device matches "{pattern}". See "lineshaft devices".')
    # Python reads source as UTF-8, whatever the terminal's encoding is.
    text = source(found).encode()
    if out:
        out.write_bytes(text)
        output.tell(f"Wrote {len(found):,} device{'s' * (len(found) > 1)} to {out}.")
    else:
        sys.stdout.buffer.write(text)
