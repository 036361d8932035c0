"""`process rehearse`."""

import json
import sys
from collections import Counter
from collections.abc import Iterator
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lineshaft import FileError, InvalidError, _times
from lineshaft import v1 as pb
from lineshaft._model import word
from lineshaft_cli import output, runs
from lineshaft_cli.options import Data, During, From, Json, To, connect, stream

if TYPE_CHECKING:
    from lineshaft import Plant

_SUFFIXES = (".yaml", ".yml", ".json", ".bpmn", ".bpmn2", ".xml")
_ENDINGS = {
    "succeeded": "would succeed",
    "failed": "would fail",
    "skipped": "would be skipped",
    "replaced": "would be replaced",
    "unknown": "cannot be followed further",
}


def rehearse(
    subject: Annotated[str, typer.Argument(metavar="NAME|FILE")],
    start: From = None,
    end: To = None,
    during: During = None,
    version: Annotated[
        int, typer.Option(min=0, max=runs.MAX_VERSION, metavar="N", help="Else the latest.")
    ] = 0,
    limit: Annotated[
        int, typer.Option(min=1, max=10_000, metavar="N", help="Stop after this many firings.")
    ] = 1000,
    json: Json = False,
    data: Data = None,
) -> None:
    """List what its triggers would have done over stored history. It calls no device."""
    from lineshaft._query import Window

    requests = _requests(subject, version)
    with connect(data) as plant:
        window = Window.of(start, end, during, plant.timezone)
        for request in requests.values():
            request.MergeFrom(pb.RehearseRequest(start=window.start, end=window.end, limit=limit))
        rows = (row for name, request in requests.items() for row in _rows(plant, name, request))
        if json:
            output.json_array(rows, sys.stdout)
        else:
            for row in rows:
                print("\n".join(map(output.printable, _lines(row))), flush=True)


def _requests(subject: str, version: int) -> dict[str, pb.RehearseRequest]:
    """By process. A bare word is never a file, as for `process show`."""
    file = Path(subject)
    if file.name == subject and file.suffix.lower() not in _SUFFIXES:
        return {subject: pb.RehearseRequest(name=subject, version=version)}
    if version:
        raise InvalidError(f"--version is for a stored process, and {subject} is a file.")
    from lineshaft_definitions import process, sources

    found = [each for each in process.parse(sources.read(file)) if each[0].triggers]
    if not found:
        raise FileError(f"{file}: has no process with triggers, so nothing would start.")
    return {each.name: pb.RehearseRequest(text=document.text) for each, document in found}


def _rows(plant: "Plant", name: str, request: pb.RehearseRequest) -> Iterator[output.Row]:
    counts, part = Counter[str](), pb.RehearseResponse()
    for part in stream(plant, request, pb.RehearseResponse):
        for warning in part.warnings:
            output.tell(f"warning: {name}: {warning}")
        for firing in part.firings:
            row = _row(name, firing, plant.timezone)
            counts[row["outcome"]] += 1
            yield row
    total = counts.total()
    told = "".join(f"; {count:,} {_ENDINGS[outcome]}" for outcome, count in counts.items())
    output.tell(
        f"{name}: {_counted(total, 'firing')} over {_counted(part.samples, 'sample')} and "
        f"{_counted(part.events, 'event')}{told}."
        + " Nothing was sent: each request is assumed to succeed at once."
        * bool(total)
    )


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _row(name: str, firing: pb.RehearsedFiring, zone: tzinfo) -> output.Row:
    actions = [
        {"time": _times.iso(each.time, zone), "kind": each.kind, "target": each.target}
        | {"arguments": json.loads(each.arguments_json), "step": each.step or None}
        for each in firing.actions
    ]
    return {
        "time": _times.iso(firing.time, zone),
        "process": name,
        "cause": json.loads(firing.cause_json),
        "inputs": json.loads(firing.inputs_json),
        "actions": actions,
        "outcome": word(pb.RehearsedOutcome, firing.outcome),
        "reason": firing.reason or None,
        "started": _times.iso(firing.started, zone),
        "ended": _times.iso(firing.ended, zone),
        "doubt": firing.doubt or None,
    }


def _lines(row: output.Row) -> Iterator[str]:
    def at(time: str) -> str:
        return "" if time == row["time"] else f"at {time}: "

    yield f"{row['time']}  {row['process']}  {_cause(row['cause'])}"
    yield f"  inputs {output.cell(row['inputs'])}"
    if row["started"] != row["time"]:
        yield f"  would be queued until {row['started']}"
    for each in row["actions"]:
        arguments = output.cell(each["arguments"]) if each["arguments"] != {} else ""
        yield f"  {at(each['time'])}{each['kind']} {each['target']} {arguments}".rstrip()
    reason = f": {row['reason']}" if row["reason"] else ""
    yield f"  {at(row['ended'])}{_ENDINGS[row['outcome']]}{reason}"
    if row["doubt"]:
        yield f"  but {row['doubt']}"


def _cause(cause: dict[str, Any]) -> str:
    if "signal" in cause:
        return f"{cause['signal']} = {output.cell(cause['value'])}"
    return f"cron {cause['cron']}" if "cron" in cause else f"{cause['type']} from {cause['source']}"
