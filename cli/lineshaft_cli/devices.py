"""`devices` and `read`."""

import sys
from collections import Counter
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lineshaft import InvalidError, NotFoundError, _paths, _times
from lineshaft._model import SAMPLE_COLUMNS
from lineshaft_cli import output
from lineshaft_cli.options import Data, Json, Pattern, Stale, connect

if TYPE_CHECKING:
    from lineshaft import DeviceInfo, Sample

#: A table names this many members of a device.
_NAMES = 4
_MEMBERS = ("signals", "operations")
_RETIRED: dict[str, Any] = {"state": "retired"}


def _only(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=f"Only devices {help}.")


def devices(
    pattern: Pattern = "#",
    type: Annotated[str, _only("T", "of this type or a subtype")] = "",
    tag: Annotated[list[str] | None, _only("T", "with this tag; repeat it for several")] = None,
    site: Annotated[str, _only("S", "at this site")] = "",
    state: Annotated[str, _only("S", "that are online, offline or retired")] = "",
    unit: Annotated[str, _only("U", "with a signal in this unit")] = "",
    operation: Annotated[str, _only("NAME", "with this operation")] = "",
    expect: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Compare with an inventory: CSV, XLSX or a plant file."),
    ] = None,
    json: Json = False,
    data: Data = None,
) -> None:
    """List devices. For one device, also list its signals and operations."""
    wanted: dict[str, Any] = {"type": type, "tags": tag or (), "site": site, "unit": unit}
    wanted |= {"state": state.lower(), "operation": operation}
    if expect:
        if any(wanted.values()):
            raise InvalidError("--expect takes no other condition. Narrow it with a PATTERN.")
        _compare(expect, pattern, json, data)
        return
    with connect(data) as plant:
        found, zone = plant.devices(pattern, **wanted), plant.timezone
        hidden = not (found or state or json) and plant.devices(pattern, **wanted | _RETIRED)
    if json:
        output.listing((_record(device, zone) for device in found), (), True, "")
        return
    columns = ["path", "type", "state", "signals", "operations"]
    columns += [key for key in ("alias", "reason") if any(getattr(each, key) for each in found)]
    nothing = "Only retired devices match. See --state retired." if hidden else "No device matches."
    if "*" in pattern:
        nothing += ' In a pattern, "+" stands for one level and "#" for all that follow, not "*".'
    output.listing(map(_row, found), columns, False, nothing)
    for device in found:
        if device.path == pattern:
            facts = {"extends": " < ".join(device.supertypes), "tags": ", ".join(device.tags)}
            facts |= {"site": device.site, "host": device.host, "address": device.address}
            print()
            output.record({key: value for key, value in facts.items() if value}, as_json=False)
            print()
            output.listing(_members(device), ("member", "kind", "details"), False, "")


def _record(device: "DeviceInfo", zone: tzinfo) -> output.Row:
    since = device.since.astimezone(zone).isoformat(timespec="seconds")
    members = {key: list(map(_fields, getattr(device, key))) for key in _MEMBERS}
    return _fields(device) | members | {"since": since}


def _row(device: "DeviceInfo") -> output.Row:
    row = _fields(device)
    for key in _MEMBERS:
        names = [member.name for member in row[key]]
        row[key] = " ".join(names) if len(names) <= _NAMES else str(len(names))
    return row


def _fields(info: Any) -> dict[str, Any]:
    """`asdict` copies each value, which takes seconds for a large plant."""
    return {name: getattr(info, name) for name in info.__slots__}


def _compare(file: Path, pattern: str, json: bool, data: Path | None) -> None:
    from lineshaft_cli import inventory

    within = _paths.matcher([_paths.subtree(pattern)])
    listed = inventory.read(file, output.tell)
    expected = [each for each in listed if within(each.path) or _paths.is_pattern(each.path)]
    with connect(data) as plant:
        present = [*plant.devices(pattern), *plant.devices(pattern, **_RETIRED)]
    if not present and not expected:
        raise NotFoundError(f'no device matches "{pattern}", in the plant or in {file}.')
    rows = inventory.compare(expected, present)
    if output.listing(rows, ("path", "problem", "details"), json, f"The plant matches {file}."):
        counts = Counter(problem for _, problem in {(r["path"], r["problem"]) for r in rows})
        summary = ", ".join(f"{count:,} {problem}" for problem, count in sorted(counts.items()))
        sys.stdout.flush()
        output.tell(f"The plant differs from {file}: {summary}.")
        raise typer.Exit(1)


def _members(device: "DeviceInfo") -> list[output.Row]:
    rows: list[output.Row] = []
    for signal in device.signals:
        facts = ["|".join(signal.choices) or signal.type, signal.unit]
        facts += ["writable" * signal.writable, signal.description]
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
