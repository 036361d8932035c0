"""`delete` and `verify`."""

import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Annotated, Any

import typer

from lineshaft import InvalidError, LineshaftError, UnavailableError, _paths, _times
from lineshaft import v1 as pb
from lineshaft_cli import output
from lineshaft_cli.options import Data, During, From, Json, To, Zone, connect, stream

#: A question shows no more series than this, and a line of a report names no more.
_SHOWN, _NAMED = 30, 3
_PROGRESS_SECONDS = 5.0


def delete(
    patterns: Annotated[
        list[str],
        typer.Argument(metavar="PATTERN...", help='A signal, or a pattern with "+" and "#".'),
    ],
    start: From = None,
    end: To = None,
    during: During = None,
    tz: Zone = None,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Goes into the audit event.")] = "",
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show what would go.")] = False,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")] = False,
    json: Json = False,
    data: Data = None,
) -> None:
    """Remove samples for good, such as a wrong import. Shows what would go, and asks."""
    from lineshaft._query import Window

    with connect(data) as plant:
        zone = _times.zone(tz) if tz else plant.timezone
        window = Window.of(start, end, during, zone)
        request = pb.DeleteHistoryRequest(
            paths=map(_paths.pattern, patterns), start=window.start, end=window.end, reason=reason
        )

        def extents(dry_run: bool) -> list[pb.Extent]:
            request.dry_run = dry_run
            answers = stream(plant, request, pb.DeleteHistoryResponse)
            return [extent for answer in answers for extent in answer.series]

        found = extents(dry_run=True)
        rows = (_extent_row(extent, zone) for extent in (found if json else found[:_SHOWN]))
        columns = ["path", "samples", *["rollups"] * any(e.rollups for e in found), "first", "last"]
        output.listing(rows, columns, json, "No sample matches. Nothing was deleted.")
        sys.stdout.flush()
        if len(found) > _SHOWN and not json:
            output.tell(f"And {len(found) - _SHOWN:,} more signals; --dry-run --json lists all.")
        if not found:
            return
        if dry_run:
            output.tell(f"This would delete {_amount(found)}. Nothing was deleted.")
            return
        if not yes:
            _ask(f"Delete {_amount(found)} for good?")
        # What has come in since the list was shown stays.
        first, end_ = min(e.first for e in found), max(e.last for e in found) + 1
        # A step of a roll-up may reach beyond the range, which must not grow for that.
        request.start = first if window.start is None else max(first, window.start)
        request.end = end_ if window.end is None else min(end_, window.end)
        try:
            gone = extents(dry_run=False)
        except UnavailableError as error:
            raise UnavailableError(f"{error} Some may be left, so run this again.") from None
    output.tell(f"Deleted {_amount(gone)}.")


def verify(
    folder: Annotated[
        Path | None,
        typer.Argument(help="A backup, or a data folder. Without it, the running server checks."),
    ] = None,
    json: Json = False,
    data: Data = None,
) -> None:
    """Check every stored chunk against its checksum, and list what is damaged."""
    if folder is not None:
        _report(_folder_steps(folder), UTC, json)
        return
    try:
        plant = connect(data)
    except UnavailableError as error:
        raise UnavailableError(f'{error} Without a server: "lineshaft verify FOLDER".') from None
    with plant:
        steps = stream(plant, pb.VerifyHistoryRequest(), pb.VerifyHistoryResponse)
        _report(steps, plant.timezone, json)


def _folder_steps(folder: Path) -> Iterator[pb.VerifyHistoryResponse]:
    from lineshaft_chassis.folder import database_file, is_backup
    from lineshaft_cli.backup import manifest
    from lineshaft_historian import verifying

    if is_backup(folder):
        problems = manifest.check(folder)
        found = [pb.Damage(part=f"file {name}", detail=text) for name, text in problems.items()]
        yield pb.VerifyHistoryResponse(damage=found)
        if not problems:
            output.tell("Every file of the backup matches its manifest.")
        if not (folder / database_file("historian")).exists():
            return
    yield from verifying.folder(folder)


def _ask(question: str) -> None:
    print(f"{question} [y/N] ", end="", file=sys.stderr, flush=True)
    if not (answer := sys.stdin.readline() if sys.stdin else ""):
        output.tell("")
        raise InvalidError("nobody answered, so nothing was deleted. In a script, add --yes.")
    if answer.strip().lower() not in ("y", "yes"):
        output.tell("Nothing was deleted.")
        raise typer.Exit(1)


def _extent_row(extent: pb.Extent, zone: tzinfo) -> dict[str, Any]:
    span = {"first": _times.iso(extent.first, zone), "last": _times.iso(extent.last, zone)}
    return {"path": extent.path, "samples": extent.samples, "rollups": extent.rollups, **span}


def _amount(extents: Sequence[pb.Extent]) -> str:
    amount = _counted(sum(extent.samples for extent in extents), "sample")
    if rollups := sum(extent.rollups for extent in extents):
        amount += f" and {_counted(rollups, 'roll-up')}"
    return f"{amount} of {_counted(len(extents), 'signal')}"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _report(steps: Iterable[pb.VerifyHistoryResponse], zone: tzinfo, json: bool) -> None:
    chunks = samples = 0
    found: list[pb.Damage] = []
    told = time.monotonic()
    for step in steps:
        chunks, samples = chunks + step.chunks, samples + step.samples
        found += step.damage
        if time.monotonic() > told + _PROGRESS_SECONDS:
            output.tell(f"{_counted(chunks, 'chunk')} checked so far.")
            told = time.monotonic()
    checked = f"{_counted(chunks, 'chunk')} and {_counted(samples, 'sample')}"
    rows = (_damage_row(each, zone, json) for each in found)
    columns = ["part", "paths", "first", "last", "samples"]
    columns += ["detail"] * any(each.detail for each in found)
    output.listing(rows, columns, json, f"Checked {checked}. Nothing is damaged.")
    sys.stdout.flush()
    if found:
        raise LineshaftError(
            f"checked {checked}, and found {_counted(len(found), 'damaged part')}. All else can be "
            'read. Import what is lost again, give it up with "lineshaft delete", or restore it.'
        )


def _damage_row(damage: pb.Damage, zone: tzinfo, json: bool) -> dict[str, Any]:
    paths = damage.paths[:]
    more = f" and {len(paths) - _NAMED} more" * (len(paths) > _NAMED)
    dated = damage.HasField("first")
    return {
        "part": damage.part,
        "paths": paths if json else ", ".join(paths[:_NAMED]) + more,
        "first": _times.iso(damage.first, zone) if dated else None,
        "last": _times.iso(damage.last, zone) if dated else None,
        "samples": damage.samples or None,
        "detail": damage.detail,
    }
