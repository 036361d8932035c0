"""`up` and `serve`."""

import asyncio
import gc
from collections.abc import Awaitable, Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lineshaft import InvalidError
from lineshaft._site import DEFAULT_PORT, data_folder
from lineshaft_cli.checking import check_plant, refuse_named_file
from lineshaft_cli.console import DEFAULT_HTTP_PORT, admin_link
from lineshaft_cli.options import Data, choice
from lineshaft_cli.output import tell

if TYPE_CHECKING:
    from lineshaft_chassis.service import Node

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
            help="registry, broker, historian, repository, runtime, monitor, gateway, "
            "northbound, console"
        ),
    ],
    plant: Annotated[Path | None, typer.Option(metavar="FILE", help="A plant file.")] = None,
    data: Data = None,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="Else 7400 for the registry, or a free one."),
    ] = None,
    http_port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Also serve the HTTP API and the console.")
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


async def run_node(node: "Node", when_ready: Callable[[], Awaitable[object]]) -> None:
    from lineshaft_chassis import server

    openers = {
        name: import_module(f"lineshaft_{name}.service").open_service for name in node.services
    }
    gc.freeze()  # a full collection would walk all that was imported, and stall a rule
    await server.serve(node, openers, when_ready)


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
        refuse_named_file(file)
    node = Node(services, load(file) if file else Plant(), data_folder(data), host, port, http_port)
    if not node.on_loopback and not insecure:
        raise InvalidError(
            f"--host {host} lies beyond loopback, where tokens and data would travel unencrypted. "
            "Add --insecure if that network is trusted."
        )
    check_plant(node.plant, services)
    if not file and "gateway" in services:
        tell("There is no plant file. The console's page Connect adds devices without one.")

    async def announce() -> None:
        http = f" http=http://{node.address(node.http_port)}" if "console" in services else ""
        lines = [f"ready grpc={node.address(node.port)}{http} data={node.folder}"]
        if {"registry", "console"} <= set(services):
            lines.append(f"console {await admin_link(node)} (signs in once, as admin)")
        print("\n".join(lines), flush=True)
        await asyncio.Event().wait()

    run(run_node(node, announce))
