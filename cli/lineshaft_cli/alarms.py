"""`alarms` and its subcommands."""

import json as jsonlib
import sys
import time
from dataclasses import asdict
from datetime import tzinfo
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lineshaft import NotFoundError, _times
from lineshaft import v1 as pb
from lineshaft._model import words
from lineshaft_cli import alarm_rates, output
from lineshaft_cli.options import (
    Data,
    From,
    Json,
    Limit,
    Pattern,
    To,
    ask,
    choice,
    connect,
    group,
    stream,
)

if TYPE_CHECKING:
    from lineshaft import Event, Plant

app = group("List alarms, and acknowledge and shelve them. Alone, it lists.")
app.info.no_args_is_help = False

Targets = Annotated[
    list[str],
    typer.Argument(
        metavar="ID... | PATTERN", help="Ids, or a path with all below it, or a pattern."
    ),
]
Group = Annotated[bool, typer.Option("--group", help="Also all others of its group.")]
States = Annotated[
    list[str] | None,
    typer.Option(
        metavar="S", help="Only these: unacknowledged, acknowledged, returned, shelved, suppressed."
    ),
]
Active = Annotated[bool, typer.Option("--active", help="Only those whose condition holds.")]
Expand = Annotated[bool, typer.Option("--expand", help="A line for each alarm of a group.")]

_COLUMNS = ("id", "priority", "state", "raised", "path", "monitor", "expected", "seen", "message")
_SILENT = ("shelved", "suppressed")
#: The paths that a line of the summary names.
_NAMED = 10


@app.callback(invoke_without_command=True)
def _alone(
    context: typer.Context,
    state: States = None,
    active: Active = False,
    expand: Expand = False,
    json: Json = False,
    data: Data = None,
) -> None:
    if not context.invoked_subcommand:
        list_("#", state, active, expand, json, data)
    elif state or active or expand or json or data:
        raise typer.BadParameter(f'put the options after "{context.invoked_subcommand}".')


@app.command("list")
def list_(
    pattern: Pattern = "#",
    state: States = None,
    active: Active = False,
    expand: Expand = False,
    json: Json = False,
    data: Data = None,
) -> None:
    """List the alarms that are not normal, the most urgent first."""
    states = {choice(each, "state", words(pb.AlarmState)) for each in state or ()}
    with connect(data) as plant:
        rows, flood_began = _fetch(plant, _selection([pattern], ids=False))
        zone = plant.timezone
    rows = [r for r in rows if (not states or r["state"] in states) and (r["active"] or not active)]
    if json:
        output.json_array(rows, sys.stdout)
        return
    ranks = words(pb.AlarmPriority)
    rows.sort(key=lambda row: (row["state"] in _SILENT, ranks[row["priority"]]))
    lines = rows if expand else _collapsed(rows)
    output.listing(map(_line, lines), _COLUMNS, False, "No alarm stands. Past ones: alarms history")
    if flood_began:
        output.tell(f"A flood of alarms began at {output.moment(flood_began, zone)}.")
    if len(lines) < len(rows):
        output.tell('"+N" is a group. See it with --expand; take it with "alarms ack ID --group".')


@app.command()
def show(targets: Targets, json: Json = False, data: Data = None) -> None:
    """Show all that is known of alarms, with each of their signals."""
    with connect(data) as plant:
        rows = _fetch(plant, _selection(targets))[0]
    if not rows:
        raise NotFoundError(f"no alarm is {' or '.join(targets)}. Past ones: alarms history")
    if json:
        output.json_array(rows, sys.stdout)
        return
    for index, row in enumerate(rows):
        print(end="\n" * bool(index))
        left_out = ("signals", "expected", "seen", "unit")
        output.record(
            {k: v for k, v in row.items() if k not in left_out and v not in (None, "")}, False
        )
        print()
        output.table(row["signals"], ("path", "expected", "seen", "unit"), sys.stdout)


@app.command()
def ack(
    targets: Targets,
    group: Group = False,
    note: Annotated[str, typer.Option(metavar="TEXT", help="For the history.")] = "",
    data: Data = None,
) -> None:
    """Acknowledge alarms: say that somebody has seen them."""
    request = pb.AcknowledgeAlarmsRequest(selection=_selection(targets, group), note=note)
    with connect(data) as plant:
        count = ask(plant, request, pb.AcknowledgeAlarmsResponse).count
    output.tell(f"Acknowledged {_some(count)}." if count else "None of them needs acknowledging.")


@app.command()
def shelve(
    targets: Targets,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why it may be silent.")],
    length: Annotated[
        str | None, typer.Option("--for", metavar="DURATION", help="Such as 8h. At most 30d.")
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="T", help="An ISO time.")] = None,
    group: Group = False,
    data: Data = None,
) -> None:
    """Silence alarms for a time. Those that are active at its end are raised again."""
    if (length is None) == (until is None):
        raise typer.BadParameter("a shelf has an end: give either --for or --until.")
    request = pb.ShelveAlarmsRequest(selection=_selection(targets, group), reason=reason)
    with connect(data) as plant:
        if length is None:
            request.until = _times.instant(until, plant.timezone)
        else:
            request.length = _times.duration(length)
        answer = ask(plant, request, pb.ShelveAlarmsResponse)
        end = output.moment(answer.until, plant.timezone)
    output.tell(f"Shelved {_some(answer.count)} until {end}.")


@app.command()
def unshelve(targets: Targets, data: Data = None) -> None:
    """End shelves early."""
    request = pb.UnshelveAlarmsRequest(selection=_selection(targets))
    with connect(data) as plant:
        count = ask(plant, request, pb.UnshelveAlarmsResponse).count
    output.tell(f"Unshelved {_some(count)}." if count else "None of them is shelved.")


@app.command()
def history(
    pattern: Pattern = "#",
    start: From = None,
    end: To = None,
    last: Limit = 100,
    json: Json = False,
    data: Data = None,
) -> None:
    """List what has happened to alarms, and who did it, oldest first."""
    with connect(data) as plant:
        events = plant.events(pattern, start, end, types="alarm.*", last=last)
        rows = (_happening(event, plant.timezone) for event in events)
        columns = ("time", "what", "id", "priority", "path", "monitor", "actor", "text")
        if output.listing(rows, columns, json, "No alarm was raised.") >= last:
            output.tell(f"These are the latest {last:,}. For more, use --last.")


@app.command()
def summary(
    pattern: Pattern = "#",
    start: From = "-24h",
    end: To = None,
    json: Json = False,
    data: Data = None,
) -> None:
    """Tell the rate of alarms, their floods, and those that chatter or are stale."""
    now = time.time_ns()
    with connect(data) as plant:
        zone = plant.timezone
        first, last = (_times.instant(each or "now", zone, now) for each in (start, end))
        raised = plant.events(pattern, first, last, types="alarm.raised")
        figures = alarm_rates.summary(raised, plant.alarms(pattern), first, last, now)
    period = {"from": output.moment(first, zone), "to": output.moment(last, zone)}
    if json:
        print(jsonlib.dumps(period | figures))
    else:
        lines = {key.replace("_", " "): _short(value) for key, value in figures.items()}
        output.record(period | lines, False)


def _selection(targets: list[str], group: bool = False, ids: bool = True) -> pb.AlarmSelection:
    from lineshaft._alarms import selection

    if ids and all(each.isascii() and each.isdigit() and len(each) < 19 for each in targets):
        return selection(map(int, targets), group)
    if len(targets) > 1:
        raise typer.BadParameter("give either ids or one pattern.")
    return selection(targets[0], group)


def _fetch(plant: "Plant", selection: pb.AlarmSelection) -> tuple[list[dict[str, Any]], int]:
    """With the time at which a flood began."""
    rows, flood_began = [], 0
    for answer in stream(plant, pb.ListAlarmsRequest(selection=selection), pb.ListAlarmsResponse):
        rows += [_row(each, plant.timezone) for each in answer.alarms]
        flood_began = answer.flood_began
    return rows, flood_began


def _row(alarm: pb.Alarm, zone: tzinfo) -> dict[str, Any]:
    from lineshaft._alarms import Alarm

    row = asdict(Alarm._unpack(alarm))
    main = row["signals"][0] if row["signals"] else {}
    times = {
        name: getattr(alarm, name) for name in ("raised", "cleared", "handled", "shelved_until")
    }
    row |= {name: _times.iso(at, zone) if at else None for name, at in times.items()}
    return row | {name: main.get(name) for name in ("expected", "seen", "unit")}


def _collapsed(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A group is its first-out alarm or, once that is gone, the oldest of the others."""
    groups: dict[int, list[dict[str, Any]]] = {}
    for row in rows:
        groups.setdefault(row["group"] or -row["id"], []).append(row)
    lines = []
    for members in groups.values():
        head = min(members, key=lambda row: (row["id"] != row["group"], row["id"]))
        if len(members) > 1:
            # Nothing may hide behind an alarm that is less urgent, or dealt with.
            states = {row["state"] for row in members}
            state = next(
                s for s in ("unacknowledged", "acknowledged", head["state"]) if s in states
            )
            name = f"{head['id']} +{len(members) - 1}"
            head = head | {"id": name, "state": state, "priority": members[0]["priority"]}
        lines.append(head)
    return lines


def _line(row: dict[str, Any]) -> output.Row:
    values = {k: float(f"{v:.6g}") for k in ("expected", "seen") if isinstance(v := row[k], float)}
    shown: dict[str, Any] = {"raised": _to_second(row["raised"] or "")}
    if row["shelved_until"]:
        shown["message"] = (
            f"{row['actor']}, until {_to_second(row['shelved_until'])}: {row['note']}"
        )
    return row | values | shown


def _to_second(iso: str) -> str:
    return iso[:19] + iso[19:].lstrip(".0123456789")


def _happening(event: "Event", zone: tzinfo) -> output.Row:
    data = event.data if isinstance(event.data, dict) else {}
    flood = f"{data['alarms']} alarms" if "alarms" in data else None
    text = data.get("note") or data.get("reason") or data.get("message") or flood
    row = {"time": _times.iso(event.time_ns, zone), "what": event.type.removeprefix("alarm.")}
    row |= {"path": event.source, "actor": event.actor}
    return dict.fromkeys(("id", "priority", "monitor")) | data | row | {"text": text}


def _short(figure: Any) -> Any:
    if isinstance(figure, dict):
        parts = [f"{count:,} {name}" for name, count in figure.items()]
    elif isinstance(figure, list):
        parts = [_named(each) for each in figure[:_NAMED]]
        parts += [f"and {len(figure) - _NAMED:,} more"] * (len(figure) > _NAMED)
    else:
        return figure
    return ", ".join(parts) or "none"


def _named(alarm: dict[str, Any]) -> str:
    count = f": {alarm['raised']:,}" if "raised" in alarm else ""
    return f"{alarm['path']} ({alarm['monitor']}{count})"


def _some(count: int) -> str:
    return f"{count:,} alarm{'s' * (count != 1)}"
