"""What `process show` shows: a file, a stored process or a run."""

from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING

from lineshaft import FileError, InvalidError
from lineshaft import v1 as pb
from lineshaft_cli import output
from lineshaft_cli.options import ask, connect
from lineshaft_definitions import diagrams, documents, process, sources
from lineshaft_definitions.documents import Document

if TYPE_CHECKING:
    pass

_SUFFIXES = (".yaml", ".yml", ".json", ".bpmn", ".bpmn2", ".xml")


@dataclass(frozen=True)
class Shown:
    text: str
    facts: output.Row = field(default_factory=dict)
    stored: pb.Process | None = None
    zone: tzinfo = UTC
    #: For a file. Else they are read from `text`.
    read: list[Document] = field(default_factory=list)
    progress: diagrams.Progress | None = None

    def draw(self) -> str:
        found = process.parse(self.read or documents.parse(self.text, "the stored text"))
        return diagrams.draw(*(each for each, _ in found), progress=self.progress)


def find(subject: str, version: int, data: Path | None) -> Shown:
    """A bare word is never a file, so what lies in the working folder hides no process."""
    file = Path(subject)
    if file.name != subject or file.suffix.lower() in _SUFFIXES:
        if version:
            raise InvalidError(f"--version is for a stored process, and {subject} is a file.")
        return _of_file(file)
    with connect(data) as plant:
        request = pb.GetProcessRequest(name=subject, version=version)
        stored = ask(plant, request, pb.GetProcessResponse).process
    return Shown(stored.text, stored=stored, zone=plant.timezone)


def joined(read: list[Document]) -> str:
    return "---\n".join(each.text.rstrip("\n") + "\n" for each in read)


def _of_file(file: Path) -> Shown:
    if not (read := sources.read(file)):
        raise FileError(f'{file}: is empty. A process starts with "process: NAME".')
    return Shown(joined(read), {"file": str(file)}, read=read)
