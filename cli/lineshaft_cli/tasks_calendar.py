"""`tasks calendar`."""

import secrets
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from lineshaft import InvalidError
from lineshaft import v1 as pb
from lineshaft_cli import output
from lineshaft_cli.console import DEFAULT_HTTP_PORT
from lineshaft_cli.options import Data, Out, ask, connect

if TYPE_CHECKING:
    from lineshaft import Plant


def calendar(
    out: Out = None,
    new_url: Annotated[
        bool, typer.Option("--new-url", help="Print a secret URL for it, and end any earlier one.")
    ] = False,
    revoke: Annotated[bool, typer.Option("--revoke", help="End that URL.")] = False,
    person: Annotated[str, typer.Option(metavar="NAME", help="For an admin: whose to end.")] = "",
    data: Data = None,
) -> None:
    """Print your work as iCalendar, or make a URL to which a calendar program subscribes."""
    if bool(out) + new_url + revoke > 1 or (person and not revoke):
        raise InvalidError(
            "give one of --out, --new-url and --revoke. --person goes with the last."
        )
    with connect(data) as plant:
        if revoke:
            found = ask(plant, pb.RevokeFeedRequest(person=person), pb.RevokeFeedResponse).found
            print("The URL has ended." if found else "There is no URL.")
        elif new_url:
            print(_new_url(plant))
        else:
            body = ask(plant, pb.ReadCalendarRequest(), pb.ReadCalendarResponse).calendar
            (out.write_bytes if out else sys.stdout.buffer.write)(body)


def _new_url(plant: "Plant") -> str:
    from lineshaft._blocking import finish

    request = pb.CreateFeedRequest(idempotency_key=secrets.token_hex(24))
    feed = ask(plant, request, pb.CreateFeedResponse)
    host = finish(plant._twin._link.address("runtime")).rpartition(":")[0]
    output.tell("Whoever has this URL can read your calendar. It is shown this once.")
    if feed.replaced:
        output.tell("Your earlier URL has ended.")
    if not feed.port:
        output.tell("The console runs apart from the runtime. Put its host and port in the URL.")
    return f"http://{host}:{feed.port or DEFAULT_HTTP_PORT}{feed.path}"
