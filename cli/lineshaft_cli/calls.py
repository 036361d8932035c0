"""`call`, `write` and `calls`."""

from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lineshaft import CallError, InvalidError, _paths
from lineshaft import v1 as pb
from lineshaft_cli import output
from lineshaft_cli.options import (
    Assignments,
    Data,
    Json,
    Limit,
    Pattern,
    ask,
    assignments,
    choice,
    connect,
    group,
    value_of,
)

if TYPE_CHECKING:
    from lineshaft import Call, Plant

app = group("List calls, and settle one that is stuck or unknown.")

CallId = Annotated[str, typer.Argument(metavar="ID")]
Queue = Annotated[
    str | None, typer.Option(metavar="10m", help="Wait this long, also for an offline device.")
]
NoWait = Annotated[bool, typer.Option("--no-wait", help="Return once the call is stored.")]
Key = Annotated[str | None, typer.Option(help="With the same key, a repeat starts nothing.")]

_SIGNAL_SCHEMAS = {"text": {"type": "string"}, "boolean": {"type": "boolean"}}


def call(
    path: Annotated[str, typer.Argument(help="An operation, such as services/transport.")],
    arguments: Assignments = None,
    queue: Queue = None,
    no_wait: NoWait = False,
    key: Key = None,
    json: Json = False,
    data: Data = None,
) -> None:
    """Run an operation, and print its id, state, result and error."""
    with connect(data) as plant:
        given = assignments(arguments, _schemas(plant, path)[0])
        _follow(plant.submit(path, given, queue=queue, key=key), no_wait, json)


def write(
    path: Annotated[str, typer.Argument(help="A writable signal.")],
    value: str,
    queue: Queue = None,
    no_wait: NoWait = False,
    key: Key = None,
    json: Json = False,
    data: Data = None,
) -> None:
    """Set a signal. This is a call like any other."""
    with connect(data) as plant:
        schemas, is_signal = _schemas(plant, path)
        if not is_signal:
            raise InvalidError(f'{path} is an operation. Use "lineshaft call {path}".')
        given = {"value": value_of(value, schemas["value"])}
        _follow(plant.submit(path, given, queue=queue, key=key), no_wait, json)


@app.command("list")
def list_(
    pattern: Pattern = "#",
    state: Annotated[list[str] | None, typer.Option(help="Only calls in this state.")] = None,
    limit: Limit = 100,
    json: Json = False,
    data: Data = None,
) -> None:
    """List the newest calls."""
    with connect(data) as plant:
        found = plant.calls(pattern, states=state or (), limit=limit)
    rows = (_details(each, plant) for each in found)
    output.listing(
        rows, ("id", "created", "path", "state", "actor", "error"), json, "No call matches."
    )


@app.command()
def show(id: CallId, json: Json = False, data: Data = None) -> None:
    """Print one call."""
    with connect(data) as plant:
        found = plant.get_call(id)
    output.record(_details(found, plant), json)


@app.command()
def cancel(id: CallId, json: Json = False, data: Data = None) -> None:
    """Take back a call that is still queued."""
    with connect(data) as plant:
        found = plant.get_call(id)
        found.cancel()
    output.record(_row(found), json)


@app.command()
def resolve(
    id: CallId,
    outcome: Annotated[str, typer.Argument(metavar="succeeded|failed")],
    result: Annotated[str, typer.Option(metavar="JSON", help="What it gave.")] = "null",
    note: Annotated[str, typer.Option(help="What you found, for the record.")] = "",
    json: Json = False,
    data: Data = None,
) -> None:
    """Record what became of a call that is unknown or stuck. A run that waits for it goes on."""
    succeeded = choice(outcome, "outcome", ("succeeded", "failed")) == "succeeded"
    with connect(data) as plant:
        found = plant.get_call(id)
        found.resolve(succeeded=succeeded, result=value_of(result), note=note)
    output.record(_row(found), json)


def _schemas(plant: "Plant", path: str) -> tuple[dict[str, Any], bool]:
    """The schema of each argument, and whether the path is a signal."""
    from lineshaft import DeviceInfo

    request = pb.FindMemberRequest(path=_paths.path(path))
    device = DeviceInfo._unpack(ask(plant, request, pb.FindMemberResponse).device)
    name = request.path[len(device.path) + 1 :]
    for operation in device.operations:
        if operation.name == name:
            return operation.input.get("properties", {}), False
    kind = next((signal.type for signal in device.signals if signal.name == name), "")
    return {"value": _SIGNAL_SCHEMAS.get(kind)}, True


def _follow(call: "Call", no_wait: bool, json: bool) -> None:
    try:
        with suppress(CallError):
            try:
                call.wait(0 if no_wait else 2)
            except TimeoutError:
                if not no_wait:
                    output.tell(f"Call {call.id} is {call.state}. Waiting; Ctrl-C leaves it be.")
                    call.wait()
    finally:
        output.record(_row(call), json)
    if _row(call)["state"] not in ("queued", "sent", "succeeded"):
        output.tell(f"lineshaft: {call.path} ended {call._twin.state}: {call.error}")
        raise typer.Exit(1)


def _row(call: "Call") -> dict[str, Any]:
    return {"id": call.id, "state": call._twin.state, "result": call.result, "error": call.error}


def _details(call: "Call", plant: "Plant") -> dict[str, Any]:
    row = _row(call) | {"path": call.path, "arguments": call.arguments, "actor": call.actor}
    times = {"created": call._call.created, "updated": call._call.updated}
    row |= {name: output.moment(time, plant.timezone) for name, time in times.items()}
    return row | {"resolved_by": call._call.resolved_by or None}
