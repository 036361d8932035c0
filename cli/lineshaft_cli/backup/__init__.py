"""`backup` and `restore`."""

from pathlib import Path
from typing import Annotated

import typer

from lineshaft import _times
from lineshaft._site import Site, data_folder
from lineshaft_cli.options import Data, choice
from lineshaft_cli.output import printable, tell

_AFTERWARDS = """\
The plant has moved on since. Once Lineshaft is started:
  Calls that were open are unknown: see "lineshaft calls list --state unknown".
  Runs are suspended: see "lineshaft process runs --state suspended".
  Tokens that were revoked after the backup are valid again, and newer ones are gone:
    see "lineshaft token list".
  Processes that were disabled after it are enabled again: see "lineshaft process list"."""


def backup(
    dest: Annotated[Path, typer.Argument(metavar="DEST", help="A new or empty folder.")],
    without: Annotated[
        list[str] | None, typer.Option(metavar="SERVICE", help="Leave this service out.")
    ] = None,
    data: Data = None,
) -> None:
    """Copy all that the services have stored, while they run or from a stopped data folder."""
    from lineshaft_cli.backup.taking import take

    manifest = take(Site.find(data=data), dest.expanduser(), _services(without))
    names = ", ".join(manifest.services)
    print(printable(f"Backed up to {dest}: {names} ({manifest.size / 1e6:,.1f} MB)."))


def restore(
    source: Annotated[Path, typer.Argument(metavar="SOURCE", help="A backup's folder.")],
    service: Annotated[
        list[str] | None,
        typer.Option("--service", metavar="SERVICE", help="Only this one. Else all."),
    ] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Set aside the data that the folder holds.")
    ] = False,
    data: Data = None,
) -> None:
    """Make a data folder from a backup. Open calls become unknown, and runs are suspended."""
    from lineshaft_cli.backup.restoring import bring_back

    folder = data_folder(data)
    done = bring_back(source.expanduser(), folder, _services(service), replace)
    taken = _times.iso(done.taken - done.taken % _times.SECOND)
    print(printable(f"Restored to {folder}, as of {taken}: {', '.join(done.services)}."))
    if done.old:
        tell(f"What the folder held is now in {folder / done.aside}.")
    if {"registry", "runtime"} & set(done.services):
        tell(_AFTERWARDS)


def _services(words: list[str] | None) -> set[str]:
    from lineshaft_chassis.folder import STORING

    return {choice(word, "service", (*STORING, "gateway")) for word in words or ()}
