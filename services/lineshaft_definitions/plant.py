"""The plant file."""

import ipaddress
import os
import re
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, ByteSize, Field, PlainValidator, model_validator

from lineshaft import FileError, _times
from lineshaft._sections import ONE_OR_MORE, Duration, Section
from lineshaft_definitions import documents, models, process, sources
from lineshaft_definitions.alarms import Rules
from lineshaft_definitions.documents import Document, Place
from lineshaft_definitions.estimators import Estimators
from lineshaft_definitions.history import Policies
from lineshaft_definitions.monitors import Monitors, check_shifts
from lineshaft_definitions.notify import Channels
from lineshaft_definitions.people import People
from lineshaft_definitions.problems import file_error, validate
from lineshaft_definitions.process import Process
from lineshaft_definitions.shifts import Shifts

_REFERENCE = re.compile(r"\$(\$)(?=\{env:)|\$\{env:([^}]*)\}")


def _zone(name: str) -> str:
    _times.zone(name)
    return name


def _lease(length: int) -> int:
    if not _times.SECOND <= length <= 10 * _times.MINUTE:
        raise ValueError("a lease is between 1s and 10m.")
    return length


def _interface(given: Any) -> str:
    text = "off" if given is False else str(given).lower()
    if text in ("all", "off"):
        return text
    try:
        return str(ipaddress.IPv4Address(text))
    except ValueError:
        raise ValueError(
            'this is "all", "off", or the IPv4 address of one of the gateway\'s interfaces.'
        ) from None


def _embedded_only(_: str) -> str:
    raise ValueError("this version keeps everything in SQLite in the data folder. Remove the key.")


class Limits(Section):
    #: How long a gateway or SDK device may be silent before its devices are offline.
    lease: Annotated[Duration, AfterValidator(_lease)] = 5 * _times.SECOND
    log: ByteSize = Field(default=ByteSize(10**9), ge=10**6)
    outbox: ByteSize = Field(default=ByteSize(10**9), ge=10**4)


class Settings(Section):
    timezone: Annotated[str, AfterValidator(_zone)] = ""
    site: str = ""
    #: The address of the interface on which the gateway uses zeroconf, "all" or "off".
    discovery: Annotated[str, PlainValidator(_interface)] = ""
    #: Whether the gateway takes devices and previews from the API.
    connections: bool = True
    database: Annotated[str, AfterValidator(_embedded_only)] = ""
    log: Annotated[str, AfterValidator(_embedded_only)] = ""
    limits: Limits = Limits()
    #: Left to the gateway, since each driver has keys of its own.
    devices: dict[str, Any] = Field(default_factory=dict)
    types: dict[str, Any] = Field(default_factory=dict)
    processes: Annotated[list[str], ONE_OR_MORE] = Field(default_factory=list)
    monitors: Monitors = Field(default_factory=dict)
    alarms: Rules = Field(default_factory=dict)
    estimators: Estimators = Field(default_factory=dict)
    shifts: Shifts = Field(default_factory=dict)
    history: Policies = Field(default_factory=dict)
    #: See `Plant.channels`.
    notify: dict[str, Any] = Field(default_factory=dict)
    #: Left to that service, with `${env:NAME}` still in place.
    northbound: dict[str, Any] = Field(default_factory=dict)
    people: People = Field(default_factory=dict)

    @model_validator(mode="after")
    def _known_shifts(self) -> Self:
        check_shifts(self.monitors, self.shifts)
        return self


@dataclass(frozen=True)
class Plant:
    settings: Settings = field(default_factory=Settings)
    document: Document = field(default_factory=lambda: Document(""))
    #: Whoever reads a part of it adds the other files that it names, and any warnings.
    files: set[Path] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    #: Nanoseconds. No file of it was read before.
    read_at: int = 0

    def sources(self) -> list[Path]:
        """The files that it is made from, as far as they are known."""
        found = [Path(self.document.file), *self.files.copy()]
        with suppress(FileError):
            found += self._process_files()
        return found

    def processes(self) -> list[tuple[Process, Document]]:
        return process.parse(each for file in self._process_files() for each in sources.read(file))

    def channels(self) -> Channels:
        data = with_environment(self.settings.notify, self.document, ("notify",))
        return validate(Channels, data, self.document, ("notify",))

    @cached_property
    def models(self) -> dict[str, models.Models]:
        """Of each monitor. Only its service needs the files."""
        monitors = self.settings.monitors.items()
        return {name: models.read(name, each, self.document, self.files) for name, each in monitors}

    def _process_files(self) -> list[Path]:
        folder, found = Path(self.document.file).parent, []
        for index, pattern in enumerate(self.settings.processes):
            given = Path(pattern)
            base = Path(given.anchor) if given.is_absolute() else folder
            try:
                matches = base.glob(str(given.relative_to(given.anchor)))
                files = sorted(file for file in matches if file.is_file())
            except (ValueError, IndexError):
                files = []
            # An empty folder is a plant without processes yet, but a missing one is a slip.
            if not files and not ("*" in given.name and (folder / given).parent.is_dir()):
                message = f'no file matches "{pattern}" in {folder.resolve()}.'
                raise FileError(self.document.problem(("processes", index), message))
            found += files
        return list(dict.fromkeys(found))


def load(file: Path) -> Plant:
    # A file system's clock may lag by a tick.
    read_at = time.time_ns() - 10**7
    return replace(parse(documents.read(file), file), read_at=read_at)


def parse(found: list[Document], file: Path) -> Plant:
    found = found or [Document(str(file), data={})]
    document, data = found[0], found[0].data
    if isinstance(data, dict) and "process" in data:
        message = 'this is a process file. List it under "processes:" in a plant file.'
        raise FileError(document.problem(("process",), message))
    if isinstance(data, dict) and "@context" in data:
        message = (
            f'this is a Thing Description. Give a device in a plant file "thing: {file.name}".'
        )
        raise FileError(document.problem(("@context",), message))
    if len(found) > 1:
        raise FileError(found[1].problem((), 'a plant file is one document. Remove the "---".'))
    if isinstance(data, dict):
        # Secrets need only exist where the service runs that uses them.
        later = ("devices", "types", "notify", "northbound")
        data = {
            key: value if key in later else with_environment(value, document, (key,))
            for key, value in data.items()
        }
    return Plant(validate(Settings, data, document), document)


def with_environment(
    data: Any, document: Document, place: Place, environment: Mapping[str, str] = os.environ
) -> Any:
    """Fills in each `${env:NAME}`. `$${env:` stands for the text `${env:`."""
    if isinstance(data, dict):
        return {k: with_environment(v, document, (*place, k), environment) for k, v in data.items()}
    if isinstance(data, list):
        return [with_environment(v, document, (*place, i), environment) for i, v in enumerate(data)]
    if not isinstance(data, str):
        return data
    if missing := [
        name for plain, name in _REFERENCE.findall(data) if not plain and name not in environment
    ]:
        raise file_error(
            document.problem(place, f"the environment variable {name} is not set.")
            for name in missing
        )
    return _REFERENCE.sub(lambda match: match[1] or environment[match[2]], data)
