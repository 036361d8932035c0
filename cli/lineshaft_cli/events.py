"""`events`, `watch`, `emit` and `pull-points`."""

import json as jsonlib
from collections.abc import Iterable
from datetime import tzinfo
from typing import TYPE_CHECKING, Annotated

import typer

from lineshaft import InvalidError, _times
from lineshaft import v1 as pb
from lineshaft_cli import destinations, output
from lineshaft_cli.destinations import Destination
from lineshaft_cli.devices import sample_row
from lineshaft_cli.options import (
    Assignments,
    Data,
    During,
    From,
    Json,
    Out,
    Pattern,
    Stale,
    To,
    Where,
    Zone,
    ask,
    assignments,
    connect,
    group,
    pairs,
)

if TYPE_CHECKING:
    from lineshaft import Event
    from lineshaft._event_queries import Filter

pull_points = group("See and remove the places where events wait for applications.")

_COLUMNS = ("time", "type", "source", "actor", "data")
#: The events that a table on a terminal shows.
_SCREEN_ROWS = 40
_PAGE = 100


def events(
    pattern: Pattern = "#",
    type: Annotated[
        list[str] | None, typer.Option(metavar="T", help='Only this type, such as "alarm.*".')
    ] = None,
    start: From = None,
    end: To = None,
    during: During = None,
    text: Annotated[
        str, typer.Option(metavar="WORDS", help="Only events with this text, in any letter case.")
    ] = "",
    actor: Annotated[str, typer.Option(metavar="NAME", help="Only what this one caused.")] = "",
    where: Where = None,
    last: Annotated[int | None, typer.Option(min=1, metavar="N", help="Only the latest.")] = None,
    limit: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Stop after a page of this many.")
    ] = None,
    page: Annotated[str, typer.Option(metavar="TOKEN", help="Go on after a page.")] = "",
    tz: Zone = None,
    format: Annotated[str | None, destinations.option(destinations.TABLES)] = None,
    out: Out = None,
    json: Json = False,
    stale: Stale = False,
    data: Data = None,
) -> None:
    """List stored events, oldest first."""
    target = Destination.of(format, out, json, destinations.TABLES)
    paged, next_page = bool(limit or page), ""
    if paged and last:
        raise InvalidError("--last gives no pages. Use it without --limit and --page.")
    on_screen = target.is_screen and not (start or during or paged or last)
    wanted: Filter = {"types": type or (), "text": text, "where": pairs(where), "during": during}
    wanted |= {"actor": actor, "tz": tz, "allow_stale": stale}
    found: Iterable[Event]
    with connect(data) as plant:
        zone = _times.zone(tz) if tz else plant.timezone
        if paged:
            some = plant.event_page(pattern, start, end, limit=limit or _PAGE, page=page, **wanted)
            found, next_page = some.events, some.next_page
        else:
            last = _SCREEN_ROWS if on_screen else last or 0
            found = plant.events(pattern, start, end, last=last, **wanted)
        count = _write(found, zone, target)
    if not count:
        families = [f' For a family of types, use "{t}.*".' for t in type or () if t.isalpha()]
        output.tell("".join(["No event matches.", *families[:1]]))
    elif target.file:
        output.tell(f"Wrote {count:,} event{'s' * (count > 1)} to {out}.")
    elif on_screen and count >= _SCREEN_ROWS:
        output.tell(f"These are the latest {count} events. For more, use --from or --limit.")
    if next_page:
        output.tell(f"More follow. For the next page, add: --page {next_page}")


def _write(found: Iterable["Event"], zone: tzinfo, target: Destination) -> int:
    if target.format not in ("table", "json"):
        from lineshaft_chassis.tables import layouts

        return target.write(layouts.events(found, zone))
    rows = (_row(event, zone) for event in found)
    with target.text() as file:
        if target.format == "json":
            return output.json_array(rows, file)
        return output.table(rows, _COLUMNS, file)


def watch(pattern: Pattern = "#", json: Json = False, data: Data = None) -> None:
    """Print samples and events as they come, a line each, until Ctrl-C."""
    from lineshaft import Sample

    with connect(data) as plant:
        items, zone = plant.watch(pattern), plant.timezone
        output.tell(f"Watching {pattern}. Ctrl-C ends it.")
        for item in items:
            if isinstance(item, Sample):
                row = shown = sample_row(item, zone)
            else:
                row = _row(item, zone)
                shown = {key: row[key] for key in ("time", "source", "type", "data")}
            line = jsonlib.dumps(row) if json else "  ".join(map(output.cell, shown.values()))
            print(line, flush=True)


def emit(
    type: Annotated[str, typer.Argument(help="Such as part.scanned.")],
    source: Annotated[str, typer.Argument(help="A path.")],
    fields: Assignments = None,
    data: Data = None,
) -> None:
    """Publish an event, and print its id."""
    with connect(data) as plant:
        print(plant.emit(type, source, assignments(fields)))


@pull_points.command("list")
def list_(json: Json = False, data: Data = None) -> None:
    """List your pull points. An admin sees all."""
    with connect(data) as plant:
        found = ask(plant, pb.ListPullPointsRequest(), pb.ListPullPointsResponse).pull_points
    rows = (
        {"name": each.name, "owner": each.owner, "state": "expired" if each.expired else "active"}
        | {"last_used": output.moment(each.last_used, plant.timezone)}
        | {"paths": list(each.filter.paths), "types": list(each.filter.types)}
        for each in found
    )
    columns = ("name", "owner", "state", "last_used", "paths", "types")
    output.listing(rows, columns, json, "There is no pull point.")


@pull_points.command()
def delete(name: str, data: Data = None) -> None:
    """Remove a pull point with all that waits in it."""
    with connect(data) as plant:
        ask(plant, pb.DeletePullPointRequest(name=name), pb.DeletePullPointResponse)


def _row(event: "Event", zone: tzinfo) -> output.Row:
    row = {"id": event.id, "time": _times.iso(event.time_ns, zone), "type": event.type}
    return row | {"source": event.source, "actor": event.actor, "data": event.data}
