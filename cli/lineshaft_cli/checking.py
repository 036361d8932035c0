"""`check`, and the lighter check with which `up` starts."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lineshaft import FileError
from lineshaft import v1 as pb
from lineshaft_cli.options import Json
from lineshaft_cli.output import printable, tell

if TYPE_CHECKING:
    from lineshaft_definitions.documents import Document
    from lineshaft_definitions.findings import Findings
    from lineshaft_definitions.nets.reports import Report
    from lineshaft_definitions.plant import Plant
    from lineshaft_definitions.process import Process
    from lineshaft_gateway.configuration import Configured

MAX_STATES = 5_000_000
#: For each net, as a server starts.
_STATES_AT_START = 1000
#: Files that a plant file names: their endings, what they are, and the key that takes them.
_NAMED_FILES = [
    ((".csv", ".tsv", ".xlsx"), "a Modbus register list", "signals"),
    ((".td.json", ".tm.json", ".jsonld"), "a Thing Description", "thing"),
]
_PROCESS_KEYS = {"process", "steps", "triggers", "reactions", "net", "rules"}
_SINGULAR = {"processes": "process", "activities": "activity"}


@dataclass
class _Checked:
    """One file, with those that it names."""

    file: str
    counts: dict[str, int] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    nets: list["Report"] = field(default_factory=list)
    processes: list[tuple["Process", "Document"]] = field(default_factory=list)
    plant: "Plant | None" = None
    #: None where it does not tell of devices.
    devices: list[pb.Device] | None = None
    closed: list[str] = field(default_factory=list)

    @contextmanager
    def noting(self) -> Iterator[None]:
        try:
            yield
        except FileError as error:
            self.problems += str(error).splitlines()

    def add(self, findings: "Findings") -> None:
        self.problems += findings.errors
        self.warnings += findings.warnings
        self.nets += findings.nets

    def data(self) -> dict[str, Any]:
        nets = [each.data() for each in self.nets]
        states = {"states": sum(each["states"] for each in nets) if nets else None}
        return (
            {"file": self.file, "ok": not self.problems, **self.counts}
            | (nets[0] if len(nets) == 1 else states)
            | {"nets": nets, "problems": self.problems, "warnings": self.warnings}
        )

    def summary(self) -> str:
        parts = [_counted(count, what) for what, count in self.counts.items()]
        if spaces := [each.space for each in self.nets]:
            over = "over " if any(each.cut for each in spaces) else ""
            parts.append(over + _counted(sum(each.states for each in spaces), "states"))
            parts += [] if over else [_counted(sum(each.edges for each in spaces), "edges")]
        verdict = _counted(len(self.problems), "problems") if self.problems else "ok"
        return f"{self.file}: {verdict} ({', '.join(parts)})"


def check(
    files: Annotated[list[Path], typer.Argument(help="Plant, process, PNML and BPMN files.")],
    as_json: Json = False,
    max_states: Annotated[
        int, typer.Option(min=1, max=500_000_000, help="Where the search of a net stops.")
    ] = MAX_STATES,
) -> None:
    """Find the problems in plants, processes and nets, without a server."""
    from lineshaft_definitions.problems import file_error

    results = [_Checked(str(file)) for file in files]
    for file, result in zip(files, results, strict=True):
        with result.noting():
            _read(file, result, max_states)
    for result in results:
        _examine(result, results, max_states, strict=True)
    problems = [line for each in results for line in each.problems]
    if as_json:
        found = [each.data() for each in results]
        print(json.dumps(found[0] if len(found) == 1 else found))
        raise typer.Exit(1 if problems else 0)
    for warning in dict.fromkeys(line for each in results for line in each.warnings):
        tell(warning)
    for result in results:
        if not result.problems or result.nets or "activities" in result.counts:
            print(printable(result.summary()), flush=True)
    if problems:
        raise file_error(problems)


def check_plant(plant: "Plant", services: Sequence[str]) -> None:
    """Checks the parts that these services use. One wrong process does not keep a plant down."""
    from lineshaft_definitions.problems import file_error

    result = _Checked(plant.document.file)
    _read_plant(plant, services, result)
    if result.problems:
        raise file_error(result.problems)
    _examine(result, [result], _STATES_AT_START, strict=False)
    for line in (*result.warnings, *result.problems):
        tell(line)


def refuse_named_file(file: Path) -> None:
    for endings, what, key in _NAMED_FILES:
        if file.name.lower().endswith(endings):
            raise FileError(
                f"{file}: is no plant file. If it is {what}, give a device in a plant file "
                f'"{key}: {file.name}".'
            )


def _read(file: Path, result: _Checked, max_states: int) -> None:
    from lineshaft_definitions import documents, markup, plant, process

    refuse_named_file(file)
    if file.suffix.lower() in (".pnml", ".bpmn", ".xml") or markup.is_xml(file):
        _read_xml(file, result, max_states)
        return
    if not (found := documents.read(file)):
        raise FileError(f"{file}: is empty.")
    keys = {key.lower() for each in found if isinstance(each.data, dict) for key in each.data}
    if keys & _PROCESS_KEYS and "devices" not in keys:
        result.processes = process.parse(found)
        result.counts["processes"] = len(result.processes)
    else:
        services = ("gateway", "repository", "runtime", "monitor", "northbound")
        _read_plant(plant.parse(found, file), services, result)


def _read_xml(file: Path, result: _Checked, max_states: int) -> None:
    from lineshaft_definitions import bpmn, markup, process
    from lineshaft_definitions.nets import pnml

    root = markup.read(file)
    if root.tag in ("pnml", "net"):
        result.add(pnml.examine(root, str(file), max_states))
    elif bpmn.is_bpmn(root):
        diagram = bpmn.read(file)
        result.counts["activities"] = diagram.activities
        result.problems += diagram.problems
        result.warnings += (each.replace(": ", ": warning: ", 1) for each in diagram.warnings)
        result.processes = process.parse(diagram.documents)
        if result.processes:
            result.counts["processes"] = len(result.processes)
    else:
        raise FileError(
            f"{file}:{root.line}: is neither PNML nor BPMN 2.0: it starts with <{root.tag[:60]}>."
        )


def _read_plant(plant: "Plant", services: Sequence[str], result: _Checked) -> None:
    from lineshaft_gateway.configuration import configure

    result.plant = plant
    if "gateway" in services:
        with result.noting():
            devices = configure(plant)
            result.devices = list(_described(plant, devices))
            result.closed = [
                each.path
                for each in devices
                if not each.settings.open_ended and "+" not in each.path.split("/")
            ]
    if "repository" in services:
        with result.noting():
            result.processes = plant.processes()
    if "runtime" in services:
        with result.noting():
            plant.channels()
    if "monitor" in services:
        with result.noting():
            plant.models  # noqa: B018
    if "northbound" in services and plant.settings.northbound:
        from lineshaft_northbound import settings

        with result.noting():
            settings.read(plant)
    result.warnings += dict.fromkeys(plant.notes)
    result.counts = {
        "devices": len(plant.settings.devices),
        "processes": len(result.processes),
        "monitors": len(plant.settings.monitors),
    }


def _described(plant: "Plant", devices: list["Configured"]) -> Iterator[pb.Device]:
    """As their gateway will describe them, as far as the file tells."""
    from lineshaft_definitions import device_types
    from lineshaft_gateway.conversions import Conversion

    parents = device_types.parents(plant.settings.types, plant.document)
    for each in devices:
        settings = each.settings
        device = pb.Device(path=each.path, type=settings.type, tags=settings.tags)
        device.supertypes.extend(device_types.lineage(settings.type, parents)[1:])
        for name, signal in settings.signals.items():
            conversion = Conversion(signal)
            device.signals.add(
                name=name,
                type=conversion.type if conversion.raw_type else pb.VALUE_TYPE_UNSPECIFIED,
                writable=signal.writable,
                choices=dict.fromkeys(signal.enum.values()),
            )
        for name, operation in each.operations.items():
            schema = json.dumps(operation.input_schema)
            device.operations.add(
                name=name, input_schema_json=schema, idempotent=operation.idempotent
            )
        yield device


def _examine(result: _Checked, together: list[_Checked], max_states: int, strict: bool) -> None:
    from lineshaft_definitions import references

    if not (result.processes or result.plant):
        return
    # Where two files define one name, its own counts.
    files = [*(each for each in together if each is not result), result]
    devices = [device for each in files for device in each.devices or ()]
    known = references.Surroundings(
        devices if any(each.devices is not None for each in files) else None,
        [process for each in files for process, _ in each.processes],
        closed=[path for each in files for path in each.closed],
        partial=not strict,
    )
    if result.plant:
        result.warnings += references.monitor_doubts(result.plant, known)
    result.add(references.examine(result.processes, known, strict=strict, max_states=max_states))


def _counted(count: int, plural: str) -> str:
    return f"{count:,} {_SINGULAR.get(plural, plural[:-1]) if count == 1 else plural}"
