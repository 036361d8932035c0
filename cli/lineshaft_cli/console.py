"""`console`, and the links that sign a browser in."""

from typing import TYPE_CHECKING, Annotated

import typer

from lineshaft import _times
from lineshaft import v1 as pb
from lineshaft._site import Site
from lineshaft_cli import output
from lineshaft_cli.options import Data, ask, connect

if TYPE_CHECKING:
    from lineshaft_chassis.service import Node

DEFAULT_HTTP_PORT = 7480


def console(
    name: Annotated[
        str, typer.Option("--as", metavar="NAME", help="For an admin: sign in as this token.")
    ] = "",
    data: Data = None,
) -> None:
    """Print a link that signs a browser in to the console, once."""
    from lineshaft._blocking import finish

    with connect(data) as plant:
        made = ask(plant, pb.CreateSignInRequest(name=name), pb.CreateSignInResponse)
        host = finish(plant._twin._link.address("registry")).rpartition(":")[0]
    print(_link(f"{host}:{made.port or DEFAULT_HTTP_PORT}", made.code), flush=True)
    until = _times.to_datetime(made.expires, plant.timezone)
    output.tell(f"It works once, until {until:%H:%M %Z}.")
    if not made.port:
        output.tell("The console runs apart from the registry. Put its host and port in the link.")


async def admin_link(node: "Node") -> str:
    """For a process that runs the registry and the console."""
    from lineshaft._link import AsyncLink

    link = AsyncLink(Site(node.address(node.port), None, node.folder), patience=10)
    try:
        made = await link.ask(pb.CreateSignInRequest(), pb.CreateSignInResponse)
    finally:
        await link.close()
    return _link(node.address(node.http_port), made.code)


def _link(address: str, code: str) -> str:
    """A browser sends no fragment, so no proxy logs the code and no link preview uses it up."""
    return f"http://{address}/#sign-in={code}"
