"""Starting the demo's parts on free ports, in a data folder that is deleted afterwards."""

import asyncio
import logging
import os
import shlex
import shutil
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

import lineshaft
from lineshaft import v1 as pb
from lineshaft._site import ADMIN_TOKEN_FILE
from lineshaft_chassis.folder import SERVICES
from lineshaft_chassis.service import Node
from lineshaft_cli.console import admin_link
from lineshaft_cli.demo import arm, verdict
from lineshaft_cli.demo.erp import Erp
from lineshaft_cli.demo.sensor import Cell
from lineshaft_cli.demo.story import TEMPERATURE, InterruptedStoryError, Story
from lineshaft_cli.options import ask
from lineshaft_cli.output import tell
from lineshaft_cli.running import run
from lineshaft_cli.serving import run_node
from lineshaft_definitions.plant import load
from lineshaft_monitor import compiling

_SUGGESTIONS = (
    "console",
    "devices",
    f"history {TEMPERATURE} --every 2s --aggregate maximum",
    'events --type "process.*"',
    "process show overheat",
    "call services/transport target=A",
    "write line1/sensor/heater true",
    "watch line1/arm",
)


def perform(check: bool) -> None:
    passed = threading.Event()
    tell("Starting the plant...")
    compiling.prepare()  # now, so that the story keeps its order
    with tempfile.TemporaryDirectory(prefix="lineshaft-demo-") as folder, Erp() as erp:
        run(_stage(Path(folder), erp, check, passed), logging.ERROR)
    if check and not passed.is_set():
        raise lineshaft.LineshaftError("the demo's check has failed.")


async def _stage(folder: Path, erp: Erp, check: bool, passed: threading.Event) -> None:
    async def play() -> None:
        over = threading.Event()
        link = None if check else await admin_link(node)
        playing = asyncio.ensure_future(asyncio.to_thread(_play, node, erp, link, passed, over))
        try:
            await asyncio.shield(playing)
        finally:
            over.set()
            await asyncio.wait([playing])

    async with Cell().simulator.serving("127.0.0.1", 0) as port:
        os.environ.update(
            DEMO_SENSOR_PORT=str(port), DEMO_ERP_PORT=str(erp.server_port), DEMO_ERP_KEY=erp.key
        )
        node = Node(SERVICES, load(Path(__file__).with_name("plant.yaml")), folder)
        await run_node(node, play)


def _play(
    node: Node, erp: Erp, link: str | None, passed: threading.Event, over: threading.Event
) -> None:
    """Without a link to the console, it checks the outcome and ends."""
    if link:
        print(f"Watch it in the console (the link signs in once): {link}\n", flush=True)
    url = node.address(node.port)
    with lineshaft.connect(url, (node.folder / ADMIN_TOKEN_FILE).read_text()) as admin:
        arm_token, erp_token = (
            ask(admin, pb.CreateTokenRequest(name=name, role=role), pb.CreateTokenResponse).token
            for name, role in (("arm", "device"), ("erp", "operator"))
        )
    with (
        suppress(InterruptedStoryError),
        arm.build(url, arm_token),
        lineshaft.connect(url, erp_token) as plant,
        erp.collecting(plant),
    ):
        Story(plant, erp, over).tell()
        if link:
            _suggest(node.folder)
            over.wait()
            return
        print("\nRead back through the public API:")
        findings = list(verdict.findings(plant, erp.inbox))
        for claim, true in findings:
            print(f"    {'ok' if true else 'WRONG':7}{claim}")
        if all(true for _, true in findings):
            passed.set()


def _suggest(folder: Path) -> None:
    own = Path(sys.argv[0]).resolve()
    on_path = (found := shutil.which("lineshaft")) and Path(found).resolve() == own
    print("\nThe plant keeps running until Ctrl-C. In another terminal, try:\n")
    if own.stem == "lineshaft" and not on_path:
        print(f'    export PATH={shlex.quote(str(own.parent))}:"$PATH"')
    print(f"    export LINESHAFT_DATA={shlex.quote(str(folder))}")
    print(*(f"    lineshaft {command}" for command in _SUGGESTIONS), sep="\n", flush=True)
