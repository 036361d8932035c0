"""`process trace` and `process replay`."""

import itertools
import sys
from collections.abc import Iterable, Iterator
from datetime import tzinfo
from typing import Annotated

import typer

from lineshaft import InvalidError, _json, _times
from lineshaft import v1 as pb
from lineshaft_cli import output, runs
from lineshaft_cli.options import Data, Json, connect, stream
from lineshaft_cli.pages import pages

_COLUMNS = ("number", "time", "step", "action", "duration", "details")
_ENDINGS = ("succeeded", "failed", "aborted")


def trace(run: runs.Id, json: Json = False, data: Data = None) -> None:
    """List what a run has done, with inputs, results and times."""

    def entries(id: str) -> Iterator[pb.TraceEntry]:
        for page in pages(plant, pb.ReadTraceRequest(id=id), pb.ReadTraceResponse):
            yield from page.entries

    with connect(data) as plant:
        rows = map(_Rows(plant.timezone), runs.by_id(plant, run, lambda id: _begun(entries(id))))
        output.listing(rows if json else map(_cells, rows), _COLUMNS, json, "Its trace is empty.")


def replay(
    run: runs.Id,
    step: Annotated[bool, typer.Option("--step", help="Wait for Enter after each step.")] = False,
    json: Json = False,
    data: Data = None,
) -> None:
    """Go through a run again, with the variables that each step changed. Nothing is called."""
    if step and json:
        raise InvalidError("--step is for people, and --json for programs. Give one of them.")

    def steps(id: str) -> Iterator[pb.ReplayRunResponse]:
        return _begun(stream(plant, pb.ReplayRunRequest(id=id), pb.ReplayRunResponse))

    with connect(data) as plant:
        row = _Rows(plant.timezone)
        rows = (
            {**row(each.entry), "variables": _json.loads(each.variables_json, "variables") or {}}
            for each in runs.by_id(plant, run, steps)
        )
        if json:
            output.json_array(rows, sys.stdout)
        else:
            _page(rows, step)


def _page(rows: Iterable[output.Row], waiting: bool) -> None:
    if waiting and sys.stdin.isatty():
        output.tell('Enter goes on, "c" goes to the end, and "q" stops.')
    for index, row in enumerate(rows):
        if waiting and index:
            typed = sys.stdin.readline()
            if typed.strip().lower() == "q":
                return
            waiting = bool(typed) and typed.strip().lower() != "c"
        cells = _cells(row)
        lines = ["  ".join(filter(None, (output.cell(cells[name]) for name in _COLUMNS)))]
        lines += (
            output.printable(f"    {name} = {_json.dumps(value, name)}")
            for name, value in row["variables"].items()
        )
        print("\n".join(lines), flush=waiting)


def _begun(items: Iterator[runs.T]) -> Iterator[runs.T]:
    """Asks for the first item now, so that an unknown run is an error here."""
    return itertools.chain(list(itertools.islice(items, 1)), items)


class _Rows:
    """Gives the end of each part the seconds since its start."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self._starts: dict[str, int] = {}

    def __call__(self, entry: pb.TraceEntry) -> output.Row:
        if entry.action == "started":
            self._starts[entry.place_json] = entry.time
        start = self._starts.pop(entry.place_json, None) if entry.action in _ENDINGS else None
        return {
            "number": entry.number,
            "time": _times.iso(entry.time - entry.time % 10**6, self._zone),
            "place": _json.loads(entry.place_json, "the place"),
            "step": entry.step,
            "action": entry.action,
            "duration": None if start is None else (entry.time - start) / _times.SECOND,
            "details": _json.loads(entry.details_json, "the details"),
        }


def _cells(row: output.Row) -> output.Row:
    seconds = row["duration"]
    return {
        **row,
        "step": row["step"] or "run",
        "duration": None if seconds is None else f"{seconds:.3f}s",
        "details": None if row["details"] == {} else row["details"],
    }
