"""`device`."""

import json
import re
from typing import TYPE_CHECKING, Annotated

import typer

from lineshaft import NotFoundError, UnavailableError, _paths
from lineshaft import v1 as pb
from lineshaft._errors import suggest
from lineshaft_cli.options import Data, ask, connect, group
from lineshaft_cli.output import printable, tell

if TYPE_CHECKING:
    from lineshaft import Plant

app = group("Approve, describe, rename, retire and restore a device.")

DevicePath = Annotated[str, typer.Argument(metavar="PATH")]


@app.command()
def describe(path: DevicePath, data: Data = None) -> None:
    """Print a device as a W3C Thing Description."""
    from lineshaft._blocking import finish
    from lineshaft_cli import thing

    with connect(data) as plant:
        path = _paths.path(path)
        found = [*plant.devices(path), *plant.devices(path, state="retired")]
        if not (device := next((each for each in found if each.path == path), None)):
            near = (each.path for each in found or plant.devices())
            hint = suggest(path, near, 'See "lineshaft devices".')
            raise NotFoundError(f'there is no device "{path}". {hint}')
        addresses = {name: finish(plant._twin._link.address(name)) for name in thing.SERVICES}
    description = thing.describe(device, addresses)
    print(json.dumps(description, indent=2))


@app.command()
def rename(
    old: Annotated[str, typer.Argument(metavar="OLD")],
    new: Annotated[str, typer.Argument(metavar="NEW")],
    data: Data = None,
) -> None:
    """Give a device another path, with its history and calls.

    Do it before or after changing the plant file. If NEW is a device too, the two are joined for
    good.
    """
    old, new = _paths.path(old), _paths.path(new)
    with connect(data) as plant:
        request = pb.RenameDeviceRequest(path=old, new_path=new)
        answer = ask(plant, request, pb.RenameDeviceResponse)
        _say(f"Renamed {old} to {new}{', and joined their histories' * answer.joined}.")
        if (alias := answer.device.alias) and answer.device.made_by:
            tell(f"What {answer.device.made_by} finds as {alias} is taken for {new} from now on.")
        elif alias:
            tell(
                f"Still to edit: where the plant file or program of {answer.device.host} says "
                f"{alias}, change it to {new}. Until then, whatever claims {alias} is taken for it."
            )
        _warn_of_processes(plant, old)
    tell(f"Monitors, pull points and applications that name {old} need the new path too.")


@app.command()
def retire(path: DevicePath, data: Data = None) -> None:
    """Take a device out of service. Its history stays, and its offline alerts stop."""
    path = _paths.path(path)
    with connect(data) as plant:
        answer = ask(plant, pb.RetireDeviceRequest(path=path), pb.RetireDeviceResponse)
        _say(f'Retired {path}. To undo that, use "lineshaft device restore {path}".')
        if name := answer.claimed_as:
            then = "It stays retired all the same" if name == path else "That is now a new device"
            tell(f"The plant file or program of {answer.device.host} still has {name}. {then}.")
        _warn_of_processes(plant, path)


@app.command()
def restore(path: DevicePath, data: Data = None) -> None:
    """Put a retired device back into service."""
    with connect(data) as plant:
        device = plant.restore_device(path)
    _say(f"{device.path} is in service, and {device.state}.")


def _say(message: str) -> None:
    print(printable(message), flush=True)


def _warn_of_processes(plant: "Plant", path: str) -> None:
    """By their text, since a path may also stand within an expression."""
    named = re.compile(rf"(?<![\w/.-]){re.escape(path)}(?![\w.-])").search
    try:
        listed = ask(plant, pb.ListProcessesRequest(), pb.ListProcessesResponse, patience=0)
        found = [
            name
            for name in (each.name for each in listed.processes)
            if named(
                ask(plant, pb.GetProcessRequest(name=name), pb.GetProcessResponse).process.text
            )
        ]
    except UnavailableError:
        tell(f"The repository does not answer. Check yourself which processes name {path}.")
        return
    if found:
        tell(
            f"Still to edit: these processes name {path}, so their calls to it fail and their "
            f"triggers may not fire: {', '.join(found)}."
        )
