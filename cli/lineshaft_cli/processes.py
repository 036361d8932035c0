"""`process`: the commands for definitions. Those for runs are in `runs` and `traces`."""

import itertools
import sys
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lineshaft import ConflictError, FileError, UnavailableError
from lineshaft import v1 as pb
from lineshaft_cli import output, rehearsal, runs, traces
from lineshaft_cli.options import Data, Json, Limit, ask, connect, group
from lineshaft_cli.pages import pages

if TYPE_CHECKING:
    from lineshaft import Plant

app = group("Store, find and draw processes, and see and steer their runs.")

Name = Annotated[str, typer.Argument(metavar="NAME")]
Message = Annotated[
    str, typer.Option("--message", "-m", metavar="TEXT", help="Why; kept with the version.")
]

#: Bytes of a push, on a slow server.
_CHECKED_A_SECOND = 5000
#: Characters, in a table.
_DESCRIPTION = 60
_COLUMNS = ("name", "version", "state", "author", "created")
_VERSION_COLUMNS = ("version", "created", "author", "restores", "message")
_MATCH_COLUMNS = ("name", "score", "state", "matched", "lacks", "needs", "description")


@app.command()
def push(files: list[Path], message: Message = "", json: Json = False, data: Data = None) -> None:
    """Check YAML or BPMN files, and store what has changed as new versions."""
    from lineshaft._files.text import read_text
    from lineshaft_cli import drawings
    from lineshaft_definitions import documents, markup, process, sources

    request, found = pb.PushProcessesRequest(message=message), []
    for file in dict.fromkeys(files):
        # A pipe can be read only once.
        if file.is_file() and markup.is_xml(file):
            found += (read := sources.read(file, output.tell))
            request.files.add(name=f"{file} as YAML", text=drawings.joined(read))
        else:
            # Whole, so that the server's warnings name the right lines.
            sent = request.files.add(name=str(file), text=read_text(file, documents.MAX_BYTES))
            found += documents.parse(sent.text, sent.name)
    if not process.parse(found):
        raise FileError(f'{files[0]}: is empty. A process starts with "process: NAME".')
    with connect(data) as plant:
        wait = request.ByteSize() / _CHECKED_A_SECOND
        answer = ask(plant, request, pb.PushProcessesResponse, wait=wait)
        for warning in answer.warnings:
            output.tell(warning)
        _changed(plant, list(answer.processes), json)


@app.command("list")
def list_(json: Json = False, data: Data = None) -> None:
    """List the latest version of each process."""
    with connect(data) as plant:
        found = ask(plant, pb.ListProcessesRequest(), pb.ListProcessesResponse).processes
    rows = (_row(each, plant.timezone) for each in found)
    output.listing(rows, _COLUMNS, json, 'There is no process. Add one with "process push".')


@app.command()
def show(
    subject: Annotated[str, typer.Argument(metavar="NAME|RUN|FILE")],
    version: Annotated[
        int, typer.Option(min=0, max=runs.MAX_VERSION, metavar="N", help="Else the latest.")
    ] = 0,
    source: Annotated[bool, typer.Option("--source", help="Print its YAML instead.")] = False,
    json: Json = False,
    data: Data = None,
) -> None:
    """Draw a process, or where a run is, as a Mermaid flowchart."""
    from lineshaft_cli import drawings
    from lineshaft_definitions import mermaid

    shown = drawings.find(subject, version, data)
    facts = _row(shown.stored, shown.zone) if shown.stored else shown.facts
    if json:
        output.record({**facts, "text": shown.text, "mermaid": shown.draw()}, as_json=True)
    elif source:
        print(shown.text.rstrip("\n"))
    else:
        print(mermaid.within(shown.draw(), sys.stdout.encoding), end="")


@app.command()
def search(
    words: Annotated[list[str] | None, typer.Argument(metavar="[WORDS]...")] = None,
    input: Annotated[
        list[str] | None, typer.Option(metavar="NAME[:TYPE]", help="A value that you have.")
    ] = None,
    outputs: Annotated[
        list[str] | None, typer.Option("--output", metavar="NAME[:TYPE]", help="One that you want.")
    ] = None,
    role: Annotated[
        list[str] | None, typer.Option(metavar="R", help="A role of people, or a device type.")
    ] = None,
    limit: Limit = 20,
    json: Json = False,
    data: Data = None,
) -> None:
    """Rank processes by words, and by what they take, give and need."""
    request = pb.SearchProcessesRequest(
        words=" ".join(words or ()),
        inputs=map(_product, input or ()),
        outputs=map(_product, outputs or ()),
        roles=role,
        page_size=min(limit, 100),
    )
    found: list[pb.ProcessMatch] = []
    with connect(data) as plant:
        for page in pages(plant, request, pb.SearchProcessesResponse):
            if len(found := [*found, *page.matches]) >= limit:
                break
    rows = (_match_row(each, plant.timezone, json) for each in found[:limit])
    output.listing(rows, _MATCH_COLUMNS, json, "No process matches.")
    if page.total > limit and not json:
        output.tell(f"These are the best {limit:,} of {page.total:,}. For more, raise --limit.")


@app.command()
def versions(name: Name, limit: Limit = 100, json: Json = False, data: Data = None) -> None:
    """List the versions of a process, newest first."""
    with connect(data) as plant:
        found = pages(plant, pb.ListVersionsRequest(name=name), pb.ListVersionsResponse)
        rows = (_row(each, plant.timezone) for page in found for each in page.versions)
        output.listing(itertools.islice(rows, min(limit, sys.maxsize)), _VERSION_COLUMNS, json, "")


@app.command()
def diff(
    name: Name,
    old: Annotated[
        int | None,
        typer.Argument(metavar="[A]", min=1, max=runs.MAX_VERSION, help="Else the last but one."),
    ] = None,
    new: Annotated[
        int | None,
        typer.Argument(metavar="[B]", min=1, max=runs.MAX_VERSION, help="Else the latest."),
    ] = None,
    json: Json = False,
    data: Data = None,
) -> None:
    """Show what has changed from version A to version B."""
    request = pb.DiffVersionsRequest(name=name, from_version=old, to_version=new)
    with connect(data) as plant:
        found = ask(plant, request, pb.DiffVersionsResponse)
    if json:
        versions = {"from": found.from_version, "to": found.to_version}
        output.record({"name": name, **versions, "diff": found.diff}, as_json=True)
    elif found.diff:
        print(found.diff, end="")
    else:
        output.tell(f"The versions {found.from_version} and {found.to_version} have the same text.")


@app.command()
def rollback(
    name: Name,
    version: Annotated[
        int | None,
        typer.Argument(
            metavar="[VERSION]", min=1, max=runs.MAX_VERSION, help="Else the last but one."
        ),
    ] = None,
    message: Message = "",
    json: Json = False,
    data: Data = None,
) -> None:
    """Store the text of an earlier version as a new one. Open runs keep theirs."""
    with connect(data) as plant:
        latest = ask(plant, pb.GetProcessRequest(name=name), pb.GetProcessResponse).process.version
        if not (version := version or latest - 1):
            raise ConflictError(f'"{name}" has only version 1, so there is none to go back to.')
        request = pb.RollBackProcessRequest(name=name, version=version, message=message)
        answer = ask(plant, request, pb.RollBackProcessResponse)
        for warning in answer.warnings:
            output.tell(warning)
        if answer.process.version == latest:
            output.tell(f"Nothing has changed: the latest version has the text of {version}.")
        _changed(plant, [answer.process], json)


@app.command()
def enable(name: Name, json: Json = False, data: Data = None) -> None:
    """Let a process be triggered and called."""
    _switch(name, True, json, data)


@app.command()
def disable(name: Name, json: Json = False, data: Data = None) -> None:
    """Keep a process from starting. Its open runs go on."""
    _switch(name, False, json, data)


app.command("runs")(runs.list_)
app.command()(runs.suspend)
app.command()(runs.resume)
app.command()(runs.abort)
app.command()(runs.migrate)
app.command()(runs.replace)
app.command()(traces.trace)
app.command()(traces.replay)
app.command()(rehearsal.rehearse)


def _switch(name: str, enabled: bool, json: bool, data: Path | None) -> None:
    with connect(data) as plant:
        request = pb.EnableProcessRequest(name=name, enabled=enabled)
        _changed(plant, [ask(plant, request, pb.EnableProcessResponse).process], json)


def _changed(plant: "Plant", processes: list[pb.Process], json: bool) -> None:
    output.listing((_row(each, plant.timezone) for each in processes), _COLUMNS, json, "")
    try:
        ask(plant, pb.RefreshRequest(), pb.RefreshResponse)
    except UnavailableError as error:
        output.tell(f"This is stored, but not in force until the runtime has it: {error}")


def _product(text: str) -> pb.Product:
    name, _, type = text.partition(":")
    return pb.Product(name=name.strip(), type=type.strip())


def _row(process: pb.Process, zone: tzinfo) -> output.Row:
    return {
        "name": process.name,
        "version": process.version,
        "state": "enabled" if process.enabled else "disabled",
        "author": process.author,
        "created": output.moment(process.created, zone),
        "message": process.message or None,
        "restores": process.restores or None,
    }


def _match_row(match: pb.ProcessMatch, zone: tzinfo, json: bool) -> output.Row:
    found = {**_row(match.process, zone), "description": match.description}
    lists = {"matched": list(match.matched), "lacks": list(match.lacks)}
    if json:
        needs = {"inputs": list(match.needs_inputs), "roles": list(match.needs_roles)}
        return {**found, "score": round(match.score, 4), **lists, "needs": needs}
    lists["needs"] = [*match.needs_inputs, *(f"role {role}" for role in match.needs_roles)]
    cells = {name: "; ".join(each) for name, each in lists.items()}
    about = match.description[: _DESCRIPTION - 1] + "…" * (len(match.description) >= _DESCRIPTION)
    return {**found, **cells, "score": f"{match.score:.2f}", "description": about}
