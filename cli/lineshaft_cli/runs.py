"""`process`: listing, steering and changing runs."""

import itertools
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from lineshaft import (
    ConflictError,
    DeniedError,
    FileError,
    InvalidError,
    LineshaftError,
    NotFoundError,
    UnauthenticatedError,
    UnavailableError,
    _json,
)
from lineshaft import v1 as pb
from lineshaft._model import word, words
from lineshaft_cli import output
from lineshaft_cli.options import Data, Json, Limit, ask, choice, connect
from lineshaft_cli.pages import pages

if TYPE_CHECKING:
    from lineshaft import Plant

T = TypeVar("T")

MAX_VERSION = 2**31 - 1
#: A part of an id has at least this many characters, and is looked for in this many newest runs.
SHORTEST_ID, SEARCHED_RUNS = 6, 10_000
#: Requests under way at once, which the runtime then stores with one fsync.
AT_ONCE = 64
_MAX_TOLD = 20

Id = Annotated[str, typer.Argument(metavar="RUN", help="A run's id, or its start or its end.")]
Which = Annotated[
    str, typer.Argument(metavar="RUN|NAME", help="A run's id, or a process for all its open runs.")
]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Only tell whether it fits.")]

_OPEN = (pb.RUN_STATE_READY, pb.RUN_STATE_RUNNING, pb.RUN_STATE_SUSPENDED)
_COLUMNS = ("id", "started", "process", "version", "state", "actor", "parent", "holds", "step")
_CHANGE_COLUMNS = ("id", "process", "version", "state", "result", "reason")

#: A run, and why a request for it was refused. Empty if it was not.
Outcome = tuple[pb.Run, str]


def list_(
    name: Annotated[str, typer.Argument(metavar="NAME")] = "",
    state: Annotated[
        list[str] | None, typer.Option(help='Only runs in this state, or "open" ones.')
    ] = None,
    limit: Limit = 100,
    json: Json = False,
    data: Data = None,
) -> None:
    """List the newest runs."""
    known = {key: (value,) for key, value in words(pb.RunState).items()} | {"open": _OPEN}
    states = [value for each in state or () for value in known[choice(each, "state", known)]]
    with connect(data) as plant:
        found = _runs(plant, pb.ListRunsRequest(process=name, states=states))
        _show(
            list(itertools.islice(found, min(limit, sys.maxsize))), plant, json, "No run matches."
        )


def suspend(run: Which, json: Json = False, data: Data = None) -> None:
    """Let a run start no further step."""
    _steer(run, pb.RUN_ACTION_SUSPEND, json, data)


def resume(run: Which, json: Json = False, data: Data = None) -> None:
    """Let a suspended run go on."""
    _steer(run, pb.RUN_ACTION_RESUME, json, data)


def abort(
    run: Which,
    undo: Annotated[bool, typer.Option("--undo", help="Also undo its finished steps.")] = False,
    json: Json = False,
    data: Data = None,
) -> None:
    """Stop a run where it is. A call that has started is not stopped."""
    _steer(run, pb.RUN_ACTION_ABORT_AND_UNDO if undo else pb.RUN_ACTION_ABORT, json, data)


def migrate(
    run: Which,
    to: Annotated[
        int | None, typer.Option(min=1, max=MAX_VERSION, metavar="VERSION", help="Else the latest.")
    ] = None,
    dry_run: DryRun = False,
    json: Json = False,
    data: Data = None,
) -> None:
    """Move a run to another version. One that does not fit stays as it is."""
    with connect(data) as plant:
        found = _open_runs(plant, run)
        if found is None:
            found = [by_id(plant, run, lambda id: _get(plant, id))]
        # Asked once, so that a push meanwhile does not send the runs to different versions.
        wanted = pb.GetProcessRequest(name=found[0].process if found else run, version=to)
        version = ask(plant, wanted, pb.GetProcessResponse).process.version

        there = {r.id: r for r in found if r.version == version and r.state in _OPEN}

        def change(id: str) -> pb.Run:
            if id in there:
                return there[id]
            request = pb.ChangeRunRequest(id=id, version=version, dry_run=dry_run)
            return ask(plant, request, pb.ChangeRunResponse).run

        outcomes = _each(found, change)
    done = "fits" if dry_run else "migrated"
    rows = [
        _change_row(each, plant.timezone, "unchanged" if each.id in there else done, reason)
        for each, reason in outcomes
    ]
    output.listing(rows, _CHANGE_COLUMNS, json, f'"{run}" has no open run.')
    _fail_if_refused(outcomes, tell=len(outcomes) == 1)


def replace(
    run: Id,
    step: Annotated[str, typer.Argument(help='Its id, or its place, such as "3.then.1".')],
    file: Annotated[Path, typer.Argument(help="The YAML of a step, or of a list of steps.")],
    dry_run: DryRun = False,
    json: Json = False,
    data: Data = None,
) -> None:
    """Replace a step that has not started, in one run alone."""
    from lineshaft._files.text import read_text
    from lineshaft_definitions import documents, process

    if not step.strip():
        raise InvalidError('name the step by its id, or by its place, such as "3.then.1".')
    text = read_text(file, process.MAX_BYTES)
    if len(documents.parse(text, str(file))) != 1:
        raise FileError(f'{file}: must hold one step or one list of steps, such as "wait: 2s".')

    def change(id: str) -> pb.Run:
        request = pb.ChangeRunRequest(id=id, part=step, text=text, dry_run=dry_run)
        return ask(plant, request, pb.ChangeRunResponse).run

    with connect(data) as plant:
        changed = by_id(plant, run, change)
    result = _change_row(changed, plant.timezone, "fits" if dry_run else "replaced", "")
    output.listing([result], _CHANGE_COLUMNS[:-1], json, "")


def by_id(plant: "Plant", given: str, use: Callable[[str], T]) -> T:
    """Uses the run that has this id, or else the only one whose id starts or ends so."""
    try:
        return use(given)
    except NotFoundError:
        if given and (own := next(_runs(plant, pb.ListRunsRequest(process=given)), None)):
            raise NotFoundError(
                f'"{given}" is a process. Give one of its runs, such as the newest, {own.id}.'
            ) from None
        if len(given) < SHORTEST_ID:
            raise
        newest = itertools.islice(_runs(plant, pb.ListRunsRequest()), SEARCHED_RUNS)
        ids = [run.id for run in newest if run.id.startswith(given) or run.id.endswith(given)]
        if not ids or given in ids:
            raise
    if len(ids) > 1:
        raise InvalidError(
            f'"{given}" fits {len(ids):,} runs, such as {ids[0]} and {ids[1]}. Give more of the id.'
        )
    return use(ids[0])


def row(run: pb.Run, zone: tzinfo) -> output.Row:
    return {
        "id": run.id,
        "process": run.process,
        "version": run.version,
        "changed": run.changed,
        "state": word(pb.RunState, run.state),
        "step": run.step,
        "output": _json.loads(run.output_json, "the output"),
        "error": run.error or None,
        "actor": run.actor,
        "parent": run.parent or None,
        "holds": list(run.holds),
        "started": output.moment(run.started, zone),
        "updated": output.moment(run.updated, zone),
    }


def _show(found: list[pb.Run], plant: "Plant", json: bool, nothing: str) -> None:
    rows = [row(run, plant.timezone) for run in found]
    if not json:
        for index, run in enumerate(found):
            version = f"{run.version}{' changed' * run.changed}"
            rows[index] = {**rows[index], "version": version, "holds": ", ".join(run.holds)}
    unused = [name for name in ("parent", "holds") if not any(each[name] for each in rows)]
    output.listing(rows, [*(c for c in _COLUMNS if c not in unused), "error"], json, nothing)


def _change_row(run: pb.Run, zone: tzinfo, result: str, reason: str) -> output.Row:
    return {**row(run, zone), "result": "refused" if reason else result, "reason": reason or None}


def _get(plant: "Plant", id: str) -> pb.Run:
    return ask(plant, pb.GetRunRequest(id=id), pb.GetRunResponse).run


def _runs(plant: "Plant", request: pb.ListRunsRequest) -> Iterator[pb.Run]:
    return (run for page in pages(plant, request, pb.ListRunsResponse) for run in page.runs)


def _open_runs(plant: "Plant", name: str) -> list[pb.Run] | None:
    """None if no process has this name."""
    if not name:
        raise InvalidError("give the id of a run, or the name of a process.")
    if found := list(_runs(plant, pb.ListRunsRequest(process=name, states=_OPEN))):
        return found
    # A run must be steerable while the repository is away.
    with suppress(NotFoundError, UnavailableError):
        ask(plant, pb.GetProcessRequest(name=name), pb.GetProcessResponse, patience=0)
        return []
    return None


def _steer(which: str, action: pb.RunAction, json: bool, data: Path | None) -> None:
    def steer(id: str) -> pb.Run:
        return ask(plant, pb.SteerRunRequest(id=id, action=action), pb.SteerRunResponse).run

    def steer_if_open(id: str) -> pb.Run:
        try:
            return steer(id)
        except ConflictError:
            # That it has ended since it was listed is no failure.
            if (run := _get(plant, id)).state in _OPEN:
                raise
            return run

    with connect(data) as plant:
        if (found := _open_runs(plant, which)) is None:
            outcomes = [(by_id(plant, which, steer), "")]
        elif not found:
            raise NotFoundError(f'"{which}" is no run, and no process with an open run.')
        else:
            # First those that wait their turn, or the end of the others would start them.
            outcomes = _each([r for r in found if r.state == pb.RUN_STATE_READY], steer_if_open)
            outcomes += _each([r for r in found if r.state != pb.RUN_STATE_READY], steer_if_open)
    if (done := [run for run, reason in outcomes if not reason]) or json:
        _show(done, plant, json, "")
    _fail_if_refused(outcomes, tell=True)


def _each(found: list[pb.Run], act: Callable[[str], pb.Run]) -> list[Outcome]:
    """A refusal for one run does not keep the others from their turn."""
    from concurrent.futures import ThreadPoolExecutor

    def attempt(run: pb.Run) -> Outcome:
        try:
            return act(run.id), ""
        except (DeniedError, UnauthenticatedError, UnavailableError):
            raise
        except LineshaftError as error:
            return run, str(error)

    with ThreadPoolExecutor(AT_ONCE) as threads:
        return list(threads.map(attempt, found))


def _fail_if_refused(outcomes: list[Outcome], tell: bool) -> None:
    refused = [(run, reason) for run, reason in outcomes if reason]
    for run, reason in refused[: _MAX_TOLD * tell]:
        output.tell(f"lineshaft: {reason if run.id in reason else f'{run.id}: {reason}'}")
    if refused and len(outcomes) > 1:
        output.tell(f"lineshaft: refused for {len(refused):,} of {len(outcomes):,} runs.")
    if refused:
        raise typer.Exit(1)
