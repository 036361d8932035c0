"""A process as YAML text, with lines that point into the diagram's file."""

import io
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq
from ruamel.yaml.scalarstring import DoubleQuotedScalarString

from lineshaft import FileError
from lineshaft_definitions import documents, process
from lineshaft_definitions.bpmn.model import Findings, Located
from lineshaft_definitions.documents import Document, Place
from lineshaft_definitions.markup import Element

#: No process of the greatest size has more values.
MAX_VALUES = 40_000


class _TooLargeError(Exception):
    pass


def document(data: Located, findings: Findings) -> Document | None:
    """Nothing if it is no valid process. The elements at fault are then among the findings."""
    elements: dict[Place, Element] = {}
    yaml, stream = YAML(), io.StringIO()
    yaml.width = 1 << 20
    try:
        yaml.dump(_styled(data, (), data.element, elements), stream)
        (found,) = documents.parse(stream.getvalue(), findings.file)
    except (_TooLargeError, FileError):
        findings.refuse(data.element, "it is too large or too deep. Move parts to call activities.")
        return None
    # Many elements may share a line, so the check is given their numbers instead.
    numbered = list(dict.fromkeys(elements.values()))
    numbers = {element: number for number, element in enumerate(numbered)}
    try:
        process.parse(
            [Document("", found.text, found.data, {p: numbers[e] for p, e in elements.items()})]
        )
    except FileError as error:
        for line in str(error).splitlines():
            number, _, why = line.removeprefix(":").partition(": ")
            known = number.isdecimal() and int(number) < len(numbered)
            findings.refuse(
                numbered[int(number)] if known else data.element, why if known else line
            )
        return None
    found.lines = {place: element.line for place, element in elements.items()}
    return found


def _styled(data: Any, place: Place, element: Element, elements: dict[Place, Element]) -> Any:
    element = elements[place] = data.element if isinstance(data, Located) else element
    if len(elements) > MAX_VALUES or len(place) > documents.MAX_DEPTH // 2:
        raise _TooLargeError
    if isinstance(data, dict):
        return CommentedMap(
            (_plain(key), _styled(each, (*place, key), element, elements))
            for key, each in data.items()
        )
    if not isinstance(data, list):
        return _plain(data)
    styled = CommentedSeq(_styled(e, (*place, i), element, elements) for i, e in enumerate(data))
    if not any(isinstance(each, dict) for each in data):
        styled.fa.set_flow_style()
    return styled


def _plain(value: Any) -> Any:
    if isinstance(value, str):
        # Only in double quotes is every kind of line break kept.
        safe = value.isprintable() and value[:1].isalpha() and not set(value) & set("?:")
        return value if safe or value.isidentifier() else DoubleQuotedScalarString(value)
    if isinstance(value, bool) or value is None:
        return value
    return int(value) if isinstance(value, int) else float(value)
