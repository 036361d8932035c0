"""`token`."""

from typing import Annotated

import typer

from lineshaft import v1 as pb
from lineshaft_cli import output
from lineshaft_cli.options import Data, Json, ask, connect, group

app = group("Make, list and revoke tokens.")


@app.command()
def create(
    name: str,
    role: Annotated[str, typer.Option(help="admin, operator, viewer, device or service.")],
    data: Data = None,
) -> None:
    """Make a token and print it. It cannot be shown again."""
    with connect(data) as plant:
        request = pb.CreateTokenRequest(name=name, role=role.lower())
        print(ask(plant, request, pb.CreateTokenResponse).token)


@app.command("list")
def list_(json: Json = False, data: Data = None) -> None:
    """List the names and roles of all tokens."""
    with connect(data) as plant:
        found = ask(plant, pb.ListTokensRequest(), pb.ListTokensResponse).identities
    rows = (
        {
            "name": each.name,
            "role": each.role,
            "created": output.moment(each.created, plant.timezone),
        }
        for each in found
    )
    output.listing(rows, ("name", "role", "created"), json, "")


@app.command()
def revoke(name: str, data: Data = None) -> None:
    """End a token. Every service refuses it within three seconds."""
    with connect(data) as plant:
        ask(plant, pb.RevokeTokenRequest(name=name), pb.RevokeTokenResponse)
