"""What `process show` shows: a file, a stored process or a run."""

import json
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING

from lineshaft import FileError, InvalidError, NotFoundError, UnavailableError
from lineshaft import v1 as pb
from lineshaft_cli import output, runs
from lineshaft_cli.options import ask, connect
from lineshaft_definitions import diagrams, documents, process, sources
from lineshaft_definitions.documents import Document

if TYPE_CHECKING:
    from lineshaft import Plant

_SUFFIXES = (".yaml", ".yml", ".bpmn", ".bpmn2")
#: A process may well have such a name, so these mean a file only if there is one.
_VAGUE_SUFFIXES = (".json", ".xml")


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
    suffixes = _SUFFIXES + _VAGUE_SUFFIXES * (len(subject) < 200 and file.is_file())
    if file.name != subject or file.suffix.lower() in suffixes:
        if version:
            raise InvalidError(f"--version is for a stored process, and {subject} is a file.")
        return _of_file(file)
    with connect(data) as plant:
        try:
            request = pb.GetProcessRequest(name=subject, version=version)
            stored = ask(plant, request, pb.GetProcessResponse).process
        except (NotFoundError, UnavailableError) as error:
            if version:
                raise
            try:
                return runs.by_id(plant, subject, lambda id: _of_run(plant, id))
            except (NotFoundError, UnavailableError):
                message = str(error).replace("there is no process", "there is no process or run")
                raise type(error)(message) from None
    return Shown(stored.text, stored=stored, zone=plant.timezone)


def joined(read: list[Document]) -> str:
    return "---\n".join(each.text.rstrip("\n") + "\n" for each in read)


def _of_file(file: Path) -> Shown:
    if not (read := sources.read(file)):
        raise FileError(f'{file}: is empty. A process starts with "process: NAME".')
    return Shown(joined(read), {"file": str(file)}, read=read)


def _of_run(plant: "Plant", id: str) -> Shown:
    found = ask(plant, pb.GetRunRequest(id=id), pb.GetRunResponse)
    progress = diagrams.Progress.of(found.run, found.parts)
    states, tokens = progress.states, progress.tokens
    facts = {
        **runs.row(found.run, plant.timezone),
        "variables": json.loads(found.variables_json or "{}"),
        "parts": [{"place": p, "state": states[p], "tokens": tokens.get(p)} for p in states],
    }
    return Shown(found.text, facts, progress=progress)
