"""BPMN 2.0 diagrams, translated into processes whose bodies are nets."""

from dataclasses import dataclass
from pathlib import Path

from lineshaft import FileError
from lineshaft_definitions import markup
from lineshaft_definitions.bpmn import pools, reading, writing
from lineshaft_definitions.bpmn.model import ACTIVITIES, Findings
from lineshaft_definitions.documents import Document


@dataclass(frozen=True)
class Diagram:
    #: Its processes. There are none while it has problems.
    documents: list[Document]
    #: Tasks, sub-processes and call activities, at any depth.
    activities: int
    #: A line for each element that cannot run.
    problems: list[str]
    warnings: list[str]


def is_bpmn(root: markup.Element) -> bool:
    return root.tag == "definitions" and "bpmn" in (root.namespace.lower() or "bpmn")


def read(file: Path) -> Diagram:
    """Raises a FileError only if the file is no BPMN at all."""
    root = markup.read(file)
    if not is_bpmn(root):
        raise FileError(
            f"{file}:{root.line}: this <{root.tag[:60]}> is not BPMN. "
            "Export the diagram as BPMN 2.0 XML."
        )
    findings, found = Findings(str(file)), []
    elements = reading.own_elements(root)
    if why := reading.excess(elements):
        findings.refuse(root, why)
    else:
        stem = file.stem.removesuffix(".bpmn20").removesuffix(".bpmn")
        processes = pools.translate(reading.Reader(root, findings).pools(), stem, findings)
        if not processes and not findings.problems:
            findings.refuse(root, "it has no process with anything in it.")
        if not findings.problems:
            found = [writing.document(each, findings) for each in processes]
    return Diagram(
        [] if findings.problems else [each for each in found if each],
        sum(each.tag in ACTIVITIES for each in elements),
        findings.lines(findings.problems),
        findings.lines(findings.warnings),
    )
