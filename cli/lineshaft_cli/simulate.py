"""`simulate`."""

import asyncio
import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lineshaft import InvalidError, _times
from lineshaft_cli.options import group
from lineshaft_cli.output import tell

if TYPE_CHECKING:
    from lineshaft_gateway.modbus.simulator import Simulator

app = group("Stand in for a machine.")


@app.command()
def modbus(
    replay: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A CSV recording. Else a sine wave.")
    ] = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free one.")] = 5020,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    speed: Annotated[
        float | None, typer.Option(min=1e-6, max=1e9, help="Play this many times as fast.")
    ] = None,
    every: Annotated[
        str | None, typer.Option(metavar="1s", help="A row at this interval, whatever its time.")
    ] = None,
    per_scan: Annotated[
        bool, typer.Option("--per-scan", help="A row for each scan, so none is missed or repeated.")
    ] = False,
    loop: Annotated[bool, typer.Option("--loop", help="Start again at the end.")] = False,
) -> None:
    """Serve a recording as a Modbus TCP device, and print a plant file for it.

    It plays from the first read, at the pace of the recording's times, and exits at the end.
    """
    import numpy as np

    from lineshaft._files import recording
    from lineshaft_cli.running import run
    from lineshaft_gateway.modbus.simulator import ByClock, ByScan, Simulator

    if sum(map(bool, (speed, every, per_scan))) > 1:
        raise InvalidError("give one of --speed, --every and --per-scan.")
    interval = _times.duration(every or "100ms") / 1e9
    if not interval:
        raise InvalidError("--every cannot be 0.")
    names, values = (
        ["temperature"],
        (20 + 5 * np.sin(np.arange(600) * np.pi / 300)).round(2)[:, None],
    )
    found = recording.read(replay) if replay else None
    if found:
        names, values = found.names, found.values
        if empty := int(np.isnan(values).sum()):
            tell(f"{empty:,} cells hold no number, and play as NaN.")
        if found.left_out:
            tell(f"These columns hold text, and are left out: {', '.join(found.left_out)}.")
    timed = found and not every and not per_scan
    offsets = found.offsets() if found and timed else np.arange(len(values), dtype=float) * interval
    pace = ByScan() if per_scan else ByClock(offsets / (speed or 1))
    run(_play(Simulator(values, pace, loop=loop or not replay), names, host, port))


async def _play(simulator: "Simulator", names: list[str], host: str, port: int) -> None:
    async with simulator.serving(host, port) as port:
        url = f"modbus://{host}:{port}/1"
        lines = ["devices:", "  simulator:", f"    url: {url}", "    signals:"]
        taken = {"row"}
        for index, column in enumerate(names):
            name = re.sub(r"\W+", "_", column).strip("_").lower() or "column"
            name = f"{name}_{index + 1}" if name in taken else name
            taken.add(name)
            key = name if name.isidentifier() else json.dumps(name)
            lines.append(f'      {key}: {{at: "holding:{2 * index}", type: float32}}')
        lines.append(f'      row: {{at: "holding:{2 * len(names)}", type: uint32}}')
        print(f"ready {url} rows={len(simulator.values)}", *lines, sep="\n", flush=True)
        await simulator.finished.wait()
        await asyncio.sleep(0.1)  # lets the last answer leave
        tell("The recording has ended.")
