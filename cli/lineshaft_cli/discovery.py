"""`discover`, `device approve` and `device reject`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lineshaft import InvalidError, _times
from lineshaft import v1 as pb
from lineshaft._model import word
from lineshaft_cli.options import Assignments, Data, Json, ask, assignments, connect
from lineshaft_cli.output import listing, printable, tell
from lineshaft_cli.pages import pages

if TYPE_CHECKING:
    from lineshaft import Plant

Found = Annotated[
    str, typer.Argument(metavar="ID", help='From "lineshaft discover". A name will do too.')
]
_LONGEST = _times.HOUR


def discover(
    url: Annotated[
        str | None,
        typer.Argument(
            metavar="[URL]", help="An OPC UA server, an MQTT broker or a Thing Description."
        ),
    ] = None,
    keys: Assignments = None,
    listen: Annotated[
        str, typer.Option("--for", metavar="TIME", help="How long to sample a broker.")
    ] = "5s",
    as_json: Json = False,
    data: Data = None,
) -> None:
    """List what the gateways have found, or print a plant file for what a URL has.

    A KEY is one of a device's in a plant file, such as username or topic.
    """
    if url is None:
        _list(as_json, data)
        return
    if as_json:
        raise InvalidError("with a URL the result is a plant file. Leave out --json.")
    if not 0 < (length := _times.duration(listen)) <= _LONGEST:
        raise InvalidError("--for is more than 0 and at most 1h.")
    from lineshaft_cli.browsing import browse
    from lineshaft_cli.running import run

    texts = {key: {"type": "string"} for key in ("username", "password", "topic", "client_id")}
    given = assignments(keys, texts) | {"url": url}

    async def work() -> None:
        print(await browse(given, length / 1e9), end="")

    run(work())


def approve(
    id: Found,
    path: Annotated[
        str, typer.Option("--as", metavar="PATH", help="Its path. Else one made from its name.")
    ] = "",
    data: Data = None,
) -> None:
    """Let a device that a gateway has found into the plant."""
    with connect(data) as plant:
        request = pb.ApproveSightingRequest(id=id, path=path)
        answer = ask(plant, request, pb.ApproveSightingResponse)
    found = answer.sighting
    print(printable(f"Approved {found.id} at {found.url} as {found.path}."), flush=True)
    if answer.successor:
        tell(f"It takes the place of the former {found.path}, and goes on with its history.")
    tell('It will be in "lineshaft devices" shortly. If not, "lineshaft discover" tells why.')


def reject(id: Found, data: Data = None) -> None:
    """Keep a found device out, or take its approval back. Its history stays."""
    with connect(data) as plant:
        found = ask(plant, pb.RejectSightingRequest(id=id), pb.RejectSightingResponse).sighting
    print(printable(f"Rejected {found.id} at {found.url}."))


def _list(as_json: bool, data: Data) -> None:
    with connect(data) as plant:
        rows = sorted(map(_row, _sightings(plant)), key=_order)
    columns = ["id", "state", "kind", "name", "url", "site", "note"]
    listing(rows, columns, as_json, "No gateway reports anything.")
    if not as_json and all(row["kind"] == "gateway" for row in rows):
        tell('No device is in sight. A gateway browses only loopback unless "discovery:" is set.')
    if not as_json and any(row["state"] == "waiting" for row in rows):
        tell('To let one in: "lineshaft device approve ID [--as PATH]".')


def _sightings(plant: "Plant") -> Iterator[pb.Sighting]:
    for page in pages(plant, pb.ListSightingsRequest(), pb.ListSightingsResponse):
        yield from page.sightings


def _row(found: pb.Sighting) -> dict[str, Any]:
    row = {"id": found.id, "state": word(pb.SightingState, found.state)}
    row["kind"] = word(pb.SightingKind, found.kind)
    same = ("name", "url", "path", "type", "site", "gateway", "present", "decided_by", "problem")
    notes = [f"as {found.path}" * (found.state == pb.SIGHTING_STATE_APPROVED)]
    notes += ["out of sight" * (not found.present), found.problem]
    return (
        row | {key: getattr(found, key) for key in same} | {"note": "; ".join(filter(None, notes))}
    )


def _order(row: dict[str, Any]) -> tuple[bool, str, str, str]:
    return row["state"] != "waiting", row["site"], row["kind"], row["name"]
