"""`up`, `serve` and `check`."""

import asyncio
import gc
from collections.abc import Awaitable, Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lineshaft import FileError, InvalidError
from lineshaft._site import DEFAULT_PORT, data_folder
from lineshaft_cli.options import Data, choice
from lineshaft_cli.output import printable, tell

if TYPE_CHECKING:
    from lineshaft_chassis.service import Node
    from lineshaft_definitions.plant import Plant

DEFAULT_HTTP_PORT = 7480
#: Files that a plant file names: their endings, what they are, and the key that takes them.
_NAMED_FILES = [
    ((".csv", ".tsv", ".xlsx"), "a Modbus register list", "signals"),
    ((".td.json", ".tm.json", ".jsonld"), "a Thing Description", "thing"),
]

Host = Annotated[str, typer.Option(help="The address to listen on.")]
Insecure = Annotated[
    bool, typer.Option("--insecure", help="Allow a --host beyond loopback, with no encryption.")
]


def up(
    plant: Annotated[Path | None, typer.Argument(help="A plant file.")] = None,
    data: Data = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="For gRPC; 0 picks one.")
    ] = DEFAULT_PORT,
    http_port: Annotated[int, typer.Option(min=0, max=65535)] = DEFAULT_HTTP_PORT,
    host: Host = "127.0.0.1",
    insecure: Insecure = False,
) -> None:
    """Run every service in one process."""
    from lineshaft_chassis.folder import SERVICES

    _serve(SERVICES, plant, data, port, http_port, host, insecure)


def serve(
    services: Annotated[
        list[str],
        typer.Argument(
            help="registry, broker, historian, repository, runtime, monitor, gateway, console"
        ),
    ],
    plant: Annotated[Path | None, typer.Option(metavar="FILE", help="A plant file.")] = None,
    data: Data = None,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="Else 7400 for the registry, or a free one."),
    ] = None,
    http_port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Also serve /healthz and /metrics.")
    ] = None,
    host: Host = "127.0.0.1",
    insecure: Insecure = False,
) -> None:
    """Run some services in this process. They may start in any order."""
    from lineshaft_chassis.folder import SERVICES

    named = {choice(name, "service", SERVICES) for name in services}
    named |= set() if http_port is None else {"console"}
    port = (DEFAULT_PORT if "registry" in named else 0) if port is None else port
    http_port = DEFAULT_HTTP_PORT if http_port is None else http_port
    _serve(
        [name for name in SERVICES if name in named], plant, data, port, http_port, host, insecure
    )


def check(
    files: Annotated[list[Path], typer.Argument(help="Plant files and process files.")],
) -> None:
    """Find the problems in plant and process files, without a server."""
    from lineshaft_definitions import documents, process
    from lineshaft_definitions.plant import parse
    from lineshaft_definitions.problems import file_error

    problems = []
    for file in files:
        try:
            _refuse_named_file(file)
            found = documents.read(file)
            if not found:
                raise FileError(f"{file}: is empty.")
            keys = {
                key.lower() for each in found if isinstance(each.data, dict) for key in each.data
            }
            if keys & {"process", "steps", "triggers"} and "devices" not in keys:
                counts = {"process": len(process.parse(found))}
            else:
                counts = _check_plant(parse(found, file), ("gateway", "repository"))
        except FileError as error:
            problems.append(str(error))
        else:
            plural = {"process": "processes", "device": "devices", "monitor": "monitors"}
            parts = (f"{n} {kind if n == 1 else plural[kind]}" for kind, n in counts.items())
            print(printable(f"{file}: ok ({', '.join(parts)})"))
    if problems:
        raise file_error(problems)


async def run_node(node: "Node", when_ready: Callable[[], Awaitable[object]]) -> None:
    from lineshaft_chassis import server

    openers = {
        name: import_module(f"lineshaft_{name}.service").open_service for name in node.services
    }
    gc.freeze()  # a full collection would walk all that was imported, and stall a rule
    await server.serve(node, openers, when_ready)


def _refuse_named_file(file: Path) -> None:
    for endings, what, key in _NAMED_FILES:
        if file.name.lower().endswith(endings):
            raise FileError(
                f"{file}: is no plant file. If it is {what}, give a device in a plant file "
                f'"{key}: {file.name}".'
            )


def _check_plant(plant: "Plant", services: Sequence[str]) -> dict[str, int]:
    """Checks the parts that these services use, and counts them."""
    from lineshaft_definitions.problems import file_error
    from lineshaft_definitions.references import doubts
    from lineshaft_gateway.configuration import configure

    devices, processes, problems = [], [], []
    try:
        devices = configure(plant) if "gateway" in services else []
    except FileError as error:
        problems.append(str(error))
    try:
        processes = plant.processes() if "repository" in services else []
    except FileError as error:
        problems.append(str(error))
    if problems:
        raise file_error(problems)
    members = [
        f"{each.path}/{name}"
        for each in devices
        if not each.settings.open_ended
        for name in (*each.settings.signals, *each.operations)
    ]
    for doubt in (*dict.fromkeys(plant.notes), *doubts(plant, members, processes)):
        tell(doubt)
    monitors = plant.settings.monitors
    return {"device": len(devices), "process": len(processes), "monitor": len(monitors)}


def _serve(
    services: Sequence[str],
    file: Path | None,
    data: Path | None,
    port: int,
    http_port: int,
    host: str,
    insecure: bool,
) -> None:
    from lineshaft_chassis.service import Node
    from lineshaft_cli.running import run
    from lineshaft_definitions.plant import Plant, load

    if file:
        _refuse_named_file(file)
    node = Node(services, load(file) if file else Plant(), data_folder(data), host, port, http_port)
    if not node.on_loopback and not insecure:
        raise InvalidError(
            f"--host {host} lies beyond loopback, where tokens and data would travel unencrypted. "
            "Add --insecure if that network is trusted."
        )
    _check_plant(node.plant, services)
    if not file and "gateway" in services:
        tell("There is no plant file, so the gateway has no devices.")

    async def announce() -> None:
        http = f" http=http://{node.address(node.http_port)}" if "console" in services else ""
        print(f"ready grpc={node.address(node.port)}{http} data={node.folder}", flush=True)
        await asyncio.Event().wait()

    run(run_node(node, announce))
