"""`process`."""

from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lineshaft import FileError, UnavailableError, _json
from lineshaft import v1 as pb
from lineshaft._model import word, words
from lineshaft_cli import output
from lineshaft_cli.options import Data, Json, Limit, ask, choice, connect, group

if TYPE_CHECKING:
    from lineshaft import Plant

app = group("Store processes, and see and steer their runs.")

Name = Annotated[str, typer.Argument(metavar="NAME")]
Which = Annotated[
    str, typer.Argument(metavar="RUN", help="A run's id, or a process for all its open runs.")
]

_PROCESS_COLUMNS = ("name", "version", "state", "author", "created")
_RUN_COLUMNS = ("id", "started", "process", "version", "state", "actor", "step", "error")


@app.command()
def push(files: list[Path], json: Json = False, data: Data = None) -> None:
    """Check process files, and store what has changed as new versions."""
    from lineshaft._files.text import read_text
    from lineshaft_definitions import documents, process

    request = pb.PushProcessesRequest()
    for file in files:
        request.files.add(name=str(file), text=read_text(file, documents.MAX_BYTES))
    if not process.parse(each for f in request.files for each in documents.parse(f.text, f.name)):
        raise FileError(f'{files[0]}: is empty. A process starts with "process: NAME".')
    with connect(data) as plant:
        _changed(plant, list(ask(plant, request, pb.PushProcessesResponse).processes), json)


@app.command("list")
def list_(json: Json = False, data: Data = None) -> None:
    """List the latest version of each process."""
    with connect(data) as plant:
        found = ask(plant, pb.ListProcessesRequest(), pb.ListProcessesResponse).processes
    rows = (_process_row(each, plant.timezone) for each in found)
    output.listing(
        rows, _PROCESS_COLUMNS, json, 'There is no process. Add one with "process push".'
    )


@app.command()
def show(
    name: Name,
    version: Annotated[int, typer.Option(min=0, max=2**31 - 1, help="Else the latest.")] = 0,
    json: Json = False,
    data: Data = None,
) -> None:
    """Print a process as it was written."""
    with connect(data) as plant:
        request = pb.GetProcessRequest(name=name, version=version)
        found = ask(plant, request, pb.GetProcessResponse).process
    if json:
        output.record({**_process_row(found, plant.timezone), "text": found.text}, as_json=True)
    else:
        print(found.text.rstrip("\n"))


@app.command()
def enable(name: Name, json: Json = False, data: Data = None) -> None:
    """Let a process be triggered and called."""
    _switch(name, True, json, data)


@app.command()
def disable(name: Name, json: Json = False, data: Data = None) -> None:
    """Keep a process from starting. Its open runs go on."""
    _switch(name, False, json, data)


@app.command()
def runs(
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


@app.command()
def suspend(run: Which, json: Json = False, data: Data = None) -> None:
    """Let a run start no further step."""
    _steer(run, pb.RUN_ACTION_SUSPEND, json, data)


@app.command()
def resume(run: Which, json: Json = False, data: Data = None) -> None:
    """Let a suspended run go on."""
    _steer(run, pb.RUN_ACTION_RESUME, json, data)


@app.command()
def abort(
    run: Which,
    undo: Annotated[bool, typer.Option("--undo", help="Also undo its finished steps.")] = False,
    json: Json = False,
    data: Data = None,
) -> None:
    """Stop a run where it is. A call that has started is not stopped."""
    _steer(run, pb.RUN_ACTION_ABORT_AND_UNDO if undo else pb.RUN_ACTION_ABORT, json, data)


def _switch(name: str, enabled: bool, json: bool, data: Path | None) -> None:
    with connect(data) as plant:
        request = pb.EnableProcessRequest(name=name, enabled=enabled)
        _changed(plant, [ask(plant, request, pb.EnableProcessResponse).process], json)


def _changed(plant: "Plant", processes: list[pb.Process], json: bool) -> None:
    output.listing((_process_row(p, plant.timezone) for p in processes), _PROCESS_COLUMNS, json, "")
    try:
        ask(plant, pb.RefreshRequest(), pb.RefreshResponse)
    except UnavailableError as error:
        output.tell(f"This is stored, but not in force until the runtime has it: {error}")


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


def _process_row(process: pb.Process, zone: tzinfo) -> output.Row:
    return {
        "name": process.name,
        "version": process.version,
        "state": "enabled" if process.enabled else "disabled",
        "author": process.author,
        "created": output.moment(process.created, zone),
    }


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
