"""`simulate`."""

import asyncio
import re
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lineshaft import InvalidError, _times
from lineshaft_cli.options import group
from lineshaft_cli.output import tell

if TYPE_CHECKING:
    from lineshaft_gateway.playback import Options, Playback

#: What each plays, and the flags that only some have.
_PROTOCOLS = {
    "modbus": ("A Modbus device.", {"--per-scan", "--serial", "--rtu"}),
    "opcua": ("An OPC UA server.", set()),
    "mqtt": ("A device that publishes to the MQTT broker at --host and --port.", set()),
    "s7": ("A Siemens S7 PLC.", set()),
    "line": ("A scale that prints a line for each reading.", {"--serial"}),
    "program": ("A program that prints a line of JSON for each reading.", set()),
    "http": ("A device with a JSON API.", {"--per-scan"}),
}

app = group(
    "Stand in for a machine, and print a plant file for it. It plays a sine wave, or a "
    "recording at the pace of its times."
)


def _simulate(
    context: typer.Context,
    replay: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A file as for import. Else a sine wave.")
    ] = None,
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="0 picks a free one.")] = None,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    speed: Annotated[
        float | None, typer.Option(min=1e-6, max=1e9, help="Play this many times as fast.")
    ] = None,
    every: Annotated[
        str | None, typer.Option(metavar="1s", help="A row at this interval, whatever its time.")
    ] = None,
    per_scan: Annotated[
        bool, typer.Option("--per-scan", help="modbus, http: a row for each scan.")
    ] = False,
    loop: Annotated[bool, typer.Option("--loop", help="Start again at the end.")] = False,
    serial: Annotated[
        bool, typer.Option("--serial", help="modbus, line: on a pseudo-terminal.")
    ] = False,
    rtu: Annotated[bool, typer.Option("--rtu", help="modbus: RTU over TCP.")] = False,
) -> None:
    from lineshaft_cli.running import run
    from lineshaft_gateway.playback import Options

    protocol = context.info_name or ""
    for flag, given in {"--per-scan": per_scan, "--serial": serial, "--rtu": rtu}.items():
        if given and flag not in _PROTOCOLS[protocol][1]:
            raise InvalidError(f"the {protocol} simulator has no {flag}.")
    if sum(map(bool, (speed, every, per_scan))) > 1:
        raise InvalidError("give one of --speed, --every and --per-scan.")
    playback = _playback(replay, speed or 1, every, per_scan, loop)
    run(_play(protocol, playback, Options(host, port, serial, rtu)))


def _playback(
    replay: Path | None, speed: float, every: str | None, per_scan: bool, loop: bool
) -> "Playback":
    import numpy as np

    from lineshaft._files import recording
    from lineshaft_gateway.playback import Playback

    interval = _times.duration(every or "100ms") / 1e9
    if not interval:
        raise InvalidError("--every cannot be 0.")
    columns, values = ["temperature"], 20 + 5 * np.sin(np.arange(600) * np.pi / 300)[:, None]
    found = recording.read(replay) if replay else None
    if found:
        columns, values = found.names, found.values
        if empty := int(np.isnan(values).sum()):
            tell(f"{empty:,} cells hold no number, and play as NaN.")
        if found.left_out:
            tell(f"These columns hold text, and are left out: {', '.join(found.left_out)}.")
    names: list[str] = []
    for index, column in enumerate(columns):
        name = re.sub(r"\W+", "_", column).strip("_").lower() or "column"
        names.append(f"{name}_{index + 1}" if name in (*names, "row") else name)
    timed = found and not every and not per_scan
    offsets = found.offsets() if found and timed else np.arange(len(values), dtype=float) * interval
    values = values if found else values.round(2)
    return Playback(names, values, None if per_scan else offsets / speed, loop=loop or not replay)


async def _play(protocol: str, playback: "Playback", options: "Options") -> None:
    from lineshaft_definitions.printing import plant_file

    try:
        simulator = import_module(f"lineshaft_gateway.{protocol}.simulator")
    except ImportError as error:
        raise InvalidError(
            f'this simulator needs {error.name}: pip install "lineshaft[{protocol}]".'
        ) from None
    async with simulator.serve(playback, options) as device:
        text = f"ready {device['url']} rows={len(playback.values)}\n"
        text += plant_file({"simulator": device}).rstrip()
        # That one's output is its readings.
        tell(text) if protocol == "program" else print(text, flush=True)
        await playback.finished.wait()
        await asyncio.sleep(0.1)  # lets the last answer leave
        tell("The recording has ended.")


for _name, (_help, _) in _PROTOCOLS.items():
    app.command(_name, help=_help)(_simulate)
