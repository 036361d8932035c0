"""Files that hold processes, in YAML or in BPMN."""

from collections.abc import Callable
from pathlib import Path

from lineshaft import FileError
from lineshaft_definitions import documents, markup
from lineshaft_definitions.documents import Document


def read(file: Path, warn: Callable[[str], object] = lambda warning: None) -> list[Document]:
    if not markup.is_xml(file) and file.suffix.lower() not in (".bpmn", ".bpmn2", ".xml"):
        return documents.read(file)
    from lineshaft_definitions import bpmn

    diagram = bpmn.read(file)
    if diagram.problems:
        raise FileError("\n".join(diagram.problems))
    for warning in diagram.warnings:
        warn(warning)
    return diagram.documents
