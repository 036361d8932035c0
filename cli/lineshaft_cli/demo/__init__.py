"""`demo`: the scenario of the SOCRADES paper, over real sockets."""

from typing import Annotated

import typer


def demo(
    check: Annotated[
        bool, typer.Option("--check", help="Read the outcome back, exit, and fail if it is wrong.")
    ] = False,
) -> None:
    """Show a rule stopping an overheated line and telling the ERP."""
    from lineshaft_cli.demo.stage import perform

    perform(check)
