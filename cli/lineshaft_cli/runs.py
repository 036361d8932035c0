"""`process`: listing and steering runs."""

from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lineshaft import _json
from lineshaft import v1 as pb
from lineshaft._model import word, words
from lineshaft_cli import output
from lineshaft_cli.options import Data, Json, Limit, ask, choice, connect

if TYPE_CHECKING:
    from lineshaft import Plant

MAX_VERSION = 2**31 - 1

Name = Annotated[str, typer.Argument(metavar="NAME")]
Which = Annotated[
    str, typer.Argument(metavar="RUN", help="A run's id, or a process for all its open runs.")
]

_RUN_COLUMNS = ("id", "started", "process", "version", "state", "actor", "step", "error")


def list_(
    name: Name = "",
    state: Annotated[list[str] | None, typer.Option(help="Only runs in this state.")] = None,
    limit: Limit = 100,
    json: Json = False,
    data: Data = None,
) -> None:
    """List the newest runs."""
    known = words(pb.RunState)
    states = [known[choice(each, "state", known)] for each in state or ()]
    with connect(data) as plant:
        found = _runs(plant, pb.ListRunsRequest(process=name, states=states), limit)
    output.listing(
        (_run_row(r, plant.timezone) for r in found), _RUN_COLUMNS, json, "No run matches."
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


def _runs(plant: "Plant", request: pb.ListRunsRequest, limit: float) -> list[pb.Run]:
    found: list[pb.Run] = []
    while True:
        page = ask(plant, request, pb.ListRunsResponse)
        found += page.runs
        if not page.next_page_token or len(found) >= limit:
            return found[: int(min(limit, len(found)))]
        request.page_token = page.next_page_token


def _steer(which: str, action: pb.RunAction, json: bool, data: Path | None) -> None:
    with connect(data) as plant:
        states = [pb.RUN_STATE_RUNNING, pb.RUN_STATE_SUSPENDED]
        named = _runs(plant, pb.ListRunsRequest(process=which, states=states), float("inf"))
        steered = [
            ask(plant, pb.SteerRunRequest(id=id, action=action), pb.SteerRunResponse).run
            for id in ([run.id for run in named] if which and named else [which])
        ]
    output.listing((_run_row(run, plant.timezone) for run in steered), _RUN_COLUMNS, json, "")


def _run_row(run: pb.Run, zone: tzinfo) -> output.Row:
    return {
        "id": run.id,
        "process": run.process,
        "version": run.version,
        "state": word(pb.RunState, run.state),
        "step": run.step,
        "output": _json.loads(run.output_json, "the output"),
        "error": run.error or None,
        "actor": run.actor,
        "started": output.moment(run.started, zone),
        "updated": output.moment(run.updated, zone),
    }
