"""`connections`."""

from collections.abc import Iterator
from datetime import tzinfo
from typing import TYPE_CHECKING, Any

from lineshaft import NotFoundError
from lineshaft import v1 as pb
from lineshaft_cli import output
from lineshaft_cli.options import Data, Json, ask, connect, group
from lineshaft_cli.pages import pages

if TYPE_CHECKING:
    from lineshaft import Plant

app = group("The devices that were connected in the console or over HTTP.")


@app.command("list")
def list_(json: Json = False, data: Data = None) -> None:
    """List them, with their gateways and why any is not online."""
    with connect(data) as plant:
        rows = [_row(each, plant.timezone) for each in _connections(plant)]
    columns = ("path", "url", "gateway", "signals", "state", "problem")
    output.listing(rows, columns, json, "There are none. The console's page Connect makes them.")


@app.command()
def show(path: str, data: Data = None) -> None:
    """Print one as a plant file, without its password."""
    with connect(data) as plant:
        request = pb.GetConnectionRequest(path=path, yaml=True)
        print(ask(plant, request, pb.GetConnectionResponse).connection.yaml, end="")


@app.command()
def remove(path: str, data: Data = None) -> None:
    """End one. Its history stays."""
    with connect(data) as plant:
        answer = ask(plant, pb.RemoveConnectionRequest(path=path), pb.RemoveConnectionResponse)
    if not answer.removed:
        raise NotFoundError(f'there is no connection "{path}". See "lineshaft connections list".')
    output.tell('Its device is listed as offline until "lineshaft device retire".')


def _connections(plant: "Plant") -> Iterator[pb.Connection]:
    for page in pages(plant, pb.ListConnectionsRequest(), pb.ListConnectionsResponse):
        yield from page.connections


def _row(found: pb.Connection, zone: tzinfo) -> dict[str, Any]:
    same = ("path", "device", "url", "signals", "problem", "revision", "saved_by")
    return {key: getattr(found, key) for key in same} | {
        "gateway": found.gateway.name,
        "state": "online" if found.online else "offline",
        "saved": output.moment(found.saved, zone),
    }
