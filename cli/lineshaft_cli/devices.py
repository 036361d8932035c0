"""`devices` and `read`."""

from dataclasses import asdict
from datetime import tzinfo
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lineshaft import _paths, _times
from lineshaft_cli import output
from lineshaft_cli.options import Data, Json, Pattern, Stale, connect

if TYPE_CHECKING:
    from lineshaft import DeviceInfo, Sample

SAMPLE_COLUMNS = ("time", "path", "value", "quality")
#: A table names this many members of a device.
_NAMES = 4


def devices(
    pattern: Pattern = "#",
    type: Annotated[str, typer.Option(metavar="T", help="Only devices of this type.")] = "",
    json: Json = False,
    data: Data = None,
) -> None:
    """List devices. For one device, also list its signals and operations."""
    with connect(data) as plant:
        found, zone = plant.devices(pattern, type=type), plant.timezone
    rows: list[dict[str, Any]] = [
        asdict(device)
        | {"since": device.since.astimezone(zone).isoformat(timespec="seconds")}
        | {"state": "online" if device.online else "offline"}
        for device in found
    ]
    for row in [] if json else rows:
        for key in ("signals", "operations"):
            names = [member["name"] for member in row[key]]
            row[key] = " ".join(names) if len(names) <= _NAMES else str(len(names))
    columns = ["path", "type", "state", "signals", "operations"]
    columns += ["reason"] if any(device.reason for device in found) else []
    output.listing(rows, columns, json, "No device matches.")
    for device in () if json else found:
        if device.path == pattern:
            print()
            output.listing(_members(device), ("member", "kind", "details"), False, "")


def _members(device: "DeviceInfo") -> list[output.Row]:
    rows: list[output.Row] = []
    for signal in device.signals:
        facts = [signal.type, signal.unit, "writable" * signal.writable, signal.description]
        details = ", ".join(filter(None, facts))
        rows.append(
            {"member": f"{device.path}/{signal.name}", "kind": "signal", "details": details}
        )
    for operation in device.operations:
        required = operation.input.get("required", ())
        arguments = " ".join(
            f"{name}=..." if name in required else f"[{name}=...]"
            for name in operation.input.get("properties", ())
        )
        facts = [
            arguments,
            "idempotent" * operation.idempotent,
            "interrupts" * operation.interrupts,
        ]
        details = ", ".join(filter(None, [*facts, operation.description.partition("\n")[0]]))
        path = f"{device.path}/{operation.name}"
        rows.append({"member": path, "kind": "operation", "details": details})
    return rows


def sample_row(sample: "Sample", zone: tzinfo) -> output.Row:
    time = _times.iso(sample.time_ns, zone)
    return {"time": time, "path": sample.path, "value": sample.value, "quality": sample.quality}


def read(
    path: Annotated[str, typer.Argument(help="A signal, or a pattern.")],
    json: Json = False,
    stale: Stale = False,
    data: Data = None,
) -> None:
    """Print the latest value of a signal."""
    with connect(data) as plant:
        rows = [sample_row(each, plant.timezone) for each in plant.latest(path, allow_stale=stale)]
    if json and not _paths.is_pattern(path):
        output.record(rows[0], as_json=True)
    else:
        output.listing(rows, SAMPLE_COLUMNS, json, "No signal matches.")
