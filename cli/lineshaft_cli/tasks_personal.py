"""`tasks`: the processes that a person keeps for their own use."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lineshaft import FileError, InvalidError
from lineshaft import v1 as pb
from lineshaft_cli import output
from lineshaft_cli.options import Data, Json, ask, connect

if TYPE_CHECKING:
    from lineshaft import Plant

#: Above what the runtime takes, which then names its own limit.
_MAX_BYTES = 4 << 20

Name = Annotated[str, typer.Argument(metavar="NAME")]


def keep(file: Annotated[str, typer.Argument(metavar="FILE")], data: Data = None) -> None:
    """Keep a personal process under its name, for "start"."""
    with connect(data) as plant:
        print(f"{send(plant, file).name} is kept.")


def kept(name: Name = "", json: Json = False, data: Data = None) -> None:
    """List your personal processes, or print one."""
    with connect(data) as plant:
        request = pb.ListPersonalProcessesRequest(name=name)
        found = ask(plant, request, pb.ListPersonalProcessesResponse).processes
    if name and not json:
        print(found[0].text, end="")
        return
    rows = (
        {"name": each.name, "description": each.description}
        | {"updated": output.moment(each.updated, plant.timezone)}
        | ({"text": each.text} if name else {})
        for each in found
    )
    nothing = 'You keep no process. Add one with "lineshaft tasks keep FILE".'
    output.listing(rows, ("name", "updated", "description"), json, nothing)


def forget(name: Name, data: Data = None) -> None:
    """Forget a personal process."""
    with connect(data) as plant:
        request = pb.ForgetPersonalProcessRequest(name=fetch(plant, name).name)
        ask(plant, request, pb.ForgetPersonalProcessResponse)
    print(f"{name} is forgotten.")


def send(plant: "Plant", file: str) -> pb.PersonalProcess:
    from lineshaft._files.text import read_text

    request = pb.KeepPersonalProcessRequest(text=read_text(Path(file), _MAX_BYTES), file=file)
    try:
        return ask(plant, request, pb.KeepPersonalProcessResponse).process
    except InvalidError as error:
        raise FileError(str(error)) from None


def fetch(plant: "Plant", name: str) -> pb.PersonalProcess:
    if not name:
        raise InvalidError('give the name of a personal process. See "lineshaft tasks kept".')
    request = pb.ListPersonalProcessesRequest(name=name)
    return ask(plant, request, pb.ListPersonalProcessesResponse).processes[0]


COMMANDS = (keep, kept, forget)
