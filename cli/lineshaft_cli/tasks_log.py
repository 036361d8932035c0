"""`tasks`: a person's private log of time and defects."""

import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from datetime import tzinfo
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lineshaft import InvalidError, NotFoundError, _times
from lineshaft import v1 as pb
from lineshaft._model import new_id
from lineshaft_cli import output
from lineshaft_cli.options import Data, From, Json, Limit, To, ask, connect
from lineshaft_cli.pages import pages

if TYPE_CHECKING:
    from lineshaft import Plant

_MAX_ID = 2**63 - 1

Id = Annotated[int, typer.Argument(metavar="TASK", min=1, max=_MAX_ID, show_default=False)]
Plan = Annotated[str | None, typer.Option(metavar="TIME", help="The time that you plan: 45m.")]
Took = Annotated[str | None, typer.Option(metavar="TIME", help="The time that it really took.")]

_ENTRY = ("task", "started", "state", "planned", "actual", "defect_count", "title")
_DEFECT = ("id", "kind", "phase", "fix", "note")
_TOTAL = ("kind", "tasks", "actual", "planned", "over_plan", "defects", "defects_an_hour")
#: The keys that hold a length of time. JSON has it in seconds.
_LENGTHS = ("planned", "actual", "compared_actual", "fix", "likely", "low", "high")


def length(text: str | None) -> int | None:
    return None if text is None else _times.duration(0 if text == "0" else text)


def log(
    id: Annotated[int, typer.Argument(metavar="[TASK]", min=0, max=_MAX_ID)] = 0,
    limit: Limit = 100,
    json: Json = False,
    data: Data = None,
) -> None:
    """List your planned and actual times, or show one task's with its steps and defects."""
    with connect(data) as plant:
        entries = islice(_listed(plant, pb.ListWorkRequest(task=id)), limit)
        rows = [_entry(each, plant.timezone) for each in entries]
    if json:
        output.json_array(rows, sys.stdout)
    elif not _table(rows, _ENTRY):
        output.tell("Your log is empty. It fills as you claim and complete tasks.")
    elif id:
        _below(rows[0]["steps"], ("step", "actual"))
        _below(rows[0]["defects"], _DEFECT)


def pause(id: Id, json: Json = False, data: Data = None) -> None:
    """Stop your clock for a task, which stays yours."""
    _change(pb.ChangeWorkRequest(task=id, paused=True), json, data)


def resume(id: Id, json: Json = False, data: Data = None) -> None:
    """Start that clock again."""
    _change(pb.ChangeWorkRequest(task=id, paused=False), json, data)


def correct(
    id: Id, plan: Plan = None, took: Took = None, json: Json = False, data: Data = None
) -> None:
    """Change the planned or the actual time of a task in your log."""
    if plan is None and took is None:
        raise InvalidError('give --plan or --took, such as "--took 40m".')
    _change(pb.ChangeWorkRequest(task=id, planned=length(plan), actual=length(took)), json, data)


def defect(
    id: Id,
    kind: Annotated[str, typer.Argument(metavar="KIND", help='Such as "wrong part".')],
    note: Annotated[str, typer.Option(metavar="TEXT")] = "",
    phase: Annotated[
        str, typer.Option(metavar="TEXT", help="Where in the work it was found.")
    ] = "",
    fix: Annotated[str | None, typer.Option(metavar="TIME", help="The time to fix it.")] = None,
    json: Json = False,
    data: Data = None,
) -> None:
    """Record a mistake in your own work on a task."""
    given = pb.Defect(kind=kind, note=note, phase=phase, fix=length(fix))
    request = pb.RecordDefectRequest(task=id, defect=given, idempotency_key=new_id())
    with connect(data) as plant:
        row = _defect(ask(plant, request, pb.RecordDefectResponse).defect, plant.timezone)
    _one(row, _DEFECT, json)


def remove_defect(
    id: Annotated[int, typer.Argument(metavar="DEFECT", min=1, max=_MAX_ID)], data: Data = None
) -> None:
    """Take a defect out of your log."""
    with connect(data) as plant:
        if not ask(plant, pb.RemoveDefectRequest(id=id), pb.RemoveDefectResponse).found:
            raise NotFoundError(f'your log has no defect {id}. See "lineshaft tasks log TASK".')
    print(f"Defect {id} is removed.")


def summary(start: From = None, end: To = None, json: Json = False, data: Data = None) -> None:
    """Sum up your completed tasks by kind: planned against actual time, and defects."""
    with connect(data) as plant:
        now = time.time_ns()
        first, last = (_times.instant(t, plant.timezone, now) if t else 0 for t in (start, end))
        request = pb.SummarizeWorkRequest(start=first, end=last)
        found = ask(plant, request, pb.SummarizeWorkResponse)
    total, kinds = _total(found.total), list(map(_total, found.kinds))
    defects = [
        {"kind": each.kind, "phase": each.phase, "count": each.count, "fix": each.fix / 1e9}
        for each in found.defects
    ]
    if json:
        output.record({"total": total, "kinds": kinds, "defects": defects}, True)
    elif not kinds:
        output.tell("You have completed no task" + " in that time" * bool(start or end) + ".")
    else:
        _table([*kinds, total | {"kind": "all"}], _TOTAL)
        steps = [{"kind": each["kind"]} | step for each in kinds for step in each["steps"]]
        _below(steps, ("kind", "step", "actual"))
        named = [each | {"defect": each["kind"]} for each in defects]
        _below(named, ("defect", "phase", "count", "fix"))


def estimate(id: Id, json: Json = False, data: Data = None) -> None:
    """Tell how long a task will take you, from your own past tasks of its kind."""
    with connect(data) as plant:
        found = ask(plant, pb.EstimateWorkRequest(task=id), pb.EstimateWorkResponse)
    row = {"kind": found.kind, "runs": found.runs, "chance": round(found.chance, 3) or None}
    row |= {name: _seconds(found, name) for name in ("likely", "low", "high")}
    kind, shown = output.printable(found.kind), _readable(row)
    if json:
        output.record(row, True)
    elif not found.runs:
        print(f'No estimate: you have completed no timed task of the kind "{kind}".')
    elif found.runs == 1:
        print(f'{shown["likely"]}, from your 1 run of "{kind}", which gives no range.')
    else:
        print(
            f"{shown['likely']}, and between {shown['low']} and {shown['high']} with a chance of "
            f'{found.chance:.0%}, from your last {found.runs} runs of "{kind}".'
        )


def _listed(plant: "Plant", request: pb.ListWorkRequest) -> Iterator[pb.Work]:
    for page in pages(plant, request, pb.ListWorkResponse):
        yield from page.entries


def _change(request: pb.ChangeWorkRequest, json: bool, data: Path | None) -> None:
    with connect(data) as plant:
        _one(_entry(ask(plant, request, pb.ChangeWorkResponse).entry, plant.timezone), _ENTRY, json)


def _seconds(message: Any, name: str) -> float | None:
    return getattr(message, name) / 1e9 if message.HasField(name) else None


def _steps(steps: Iterable[pb.StepTime]) -> list[output.Row]:
    return [{"step": each.step, "actual": each.actual / 1e9} for each in steps]


def _entry(work: pb.Work, zone: tzinfo) -> dict[str, Any]:
    return {
        "task": work.task,
        "title": work.title,
        "kind": work.kind,
        "state": work.state,
        "started": output.moment(work.started, zone),
        "planned": _seconds(work, "planned"),
        "estimated": work.estimated,
        "actual": _seconds(work, "actual"),
        "steps": _steps(work.steps),
        "defect_count": len(work.defects),
        "defects": [_defect(each, zone) for each in work.defects],
    }


def _defect(found: pb.Defect, zone: tzinfo) -> output.Row:
    row = {"id": found.id, "kind": found.kind, "phase": found.phase, "note": found.note}
    return row | {"fix": found.fix / 1e9, "recorded": output.moment(found.recorded, zone)}


def _total(total: pb.WorkTotal) -> dict[str, Any]:
    planned, rated = total.compared_planned, total.HasField("defects_per_hour")
    return {
        "kind": total.kind or None,
        "tasks": total.tasks,
        "actual": _seconds(total, "actual"),
        "compared": total.compared,
        "planned": planned / 1e9 if total.compared else None,
        "compared_actual": total.compared_actual / 1e9 if total.compared else None,
        "over_plan": round(total.compared_actual / planned - 1, 4) if planned else None,
        "defects": total.defects,
        "defects_an_hour": round(total.defects_per_hour, 2) if rated else None,
        "steps": _steps(total.steps),
    }


def _readable(row: output.Row) -> output.Row:
    shown = {name: _span(row[name]) for name in _LENGTHS if row.get(name) is not None}
    if row.get("over_plan") is not None:
        some = f" in {row['compared']} of {row['tasks']}" * (row["compared"] < row["tasks"])
        shown["over_plan"] = f"{row['over_plan']:+.0%}{some}"
    return {**row, **shown}


def _span(seconds: float) -> str:
    """Such as 1h05m, 4m10s or 9s."""
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return "{}h{:02}m".format(*divmod(round(seconds / 60), 60)).removesuffix("00m")
    return f"{minutes}m{rest:02}s".removesuffix("00s") if minutes else f"{rest}s"


def _table(rows: Iterable[output.Row], columns: Sequence[str]) -> int:
    return output.table(map(_readable, rows), columns, sys.stdout)


def _below(rows: Sequence[output.Row], columns: Sequence[str]) -> None:
    if rows:
        print()
        _table(rows, columns)


def _one(row: output.Row, columns: Sequence[str], json: bool) -> None:
    if json:
        output.record(row, True)
    else:
        _table([row], columns)


COMMANDS = (log, pause, resume, correct, defect, remove_defect, summary, estimate)
