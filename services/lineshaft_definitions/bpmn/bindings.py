"""The YAML that an element carries for Lineshaft, and its documentation."""

import html
import re
from typing import Any

from pydantic import TypeAdapter, ValidationError

from lineshaft import FileError
from lineshaft_definitions import documents
from lineshaft_definitions.bpmn.model import Data, Findings
from lineshaft_definitions.markup import Element
from lineshaft_definitions.steps import KINDS, Part, Steps, walk

MAX_DESCRIPTION = 2000

_MARK = re.compile(r"^[ \t]*lineshaft:", re.MULTILINE | re.IGNORECASE)
_ANCHOR = re.compile(r"(^|[-:?\[{,])\s{0,200}&[^\s&]{1,200}\s", re.MULTILINE)
_STEPS: TypeAdapter[Steps] = TypeAdapter(Steps)


def description(element: Element) -> str:
    return _MARK.split(_documentation(element))[0].strip()[:MAX_DESCRIPTION]


def read(element: Element, findings: Findings) -> list[Data] | Data | None:
    """A list of steps, or keys that are no step by themselves."""
    text = text_of(element)
    if text is None:
        return None
    if _ANCHOR.search(text) and "*" in text:
        findings.refuse(element, "its binding has YAML aliases. Write their values out.")
        return None
    try:
        found = [each.data for each in documents.parse(text, "line ")]
    except FileError as error:
        findings.refuse(element, f"in its binding, {str(error).replace('line :', 'line ', 1)}")
        return None
    data: Any = found[0] if len(found) == 1 else None
    if isinstance(data, dict) and data:
        return [data] if data.keys() & KINDS.keys() else data
    if isinstance(data, list) and data and all(isinstance(each, dict) for each in data):
        return data
    findings.refuse(element, 'its binding must be YAML such as "call: line1/arm/move".')
    return None


def assigned(binding: list[Data] | Data | None) -> set[str]:
    """The variables that it sets."""
    if not isinstance(binding, list):
        return {str(binding["as"])} if binding and "as" in binding else set()
    try:
        steps = _STEPS.validate_python(binding)
    except ValidationError:  # It is reported when the whole process is checked.
        return set()
    return {name for _, part in walk(steps) if isinstance(part, Part) for name in part.assigns}


def text_of(element: Element) -> str | None:
    for extensions in element.all("extensionElements"):
        for each in extensions.walk():
            if each.tag == "step" and "lineshaft" in each.namespace.lower():
                return _aligned(each.text, each.indent)
            if each.tag == "property" and each.get("name").strip().lower() == "lineshaft":
                return each.get("value")
    parts = _MARK.split(_documentation(element), maxsplit=1)
    return parts[1] if len(parts) > 1 else None


def _aligned(text: str, indent: int) -> str:
    """Gives the first line its indentation back, which may be of tabs as the XML's is."""
    return " " * indent + re.sub(r"(?m)^[ \t]+", lambda found: " " * len(found[0]), text)


def _documentation(element: Element) -> str:
    text = "\n".join(each.text for each in element.all("documentation"))
    # Several tools save HTML here, and not all of them say so.
    if re.search(r"</(p|div|span|html)>|<br ?/?>", text, re.IGNORECASE):
        text = re.sub(r"</(p|div|li)>|<br ?/?>", "\n", text, flags=re.IGNORECASE)
        text = html.unescape(re.sub(r"</?[a-zA-Z][^<>]*>", "", text))
    return text.replace("\u00a0", " ")
