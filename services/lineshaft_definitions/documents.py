"""YAML 1.2 as plain data that remembers its lines."""

import bisect
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from lineshaft import FileError
from lineshaft._files.text import read_text

MAX_BYTES = 8 << 20
MAX_DEPTH = 200
#: After aliases are expanded.
MAX_NODES = 2_000_000

#: The keys and indexes that lead to a value.
Place = tuple[str | int, ...]

NO_BREAK_SPACE = "There is a no-break space here, as from a web page. Type a plain one."

_TAG = "tag:yaml.org,2002:"
_BORDER = re.compile(r"^(---|\.\.\.|%YAML)(?=\s|$)", re.MULTILINE)
_HINTS = {
    "unknown escape character": "Put single quotes around text with a backslash: '(\\d+) kg'.",
    "\\t": "Indent with spaces, not tabs.",
    "but got '{'": 'Put quotes around text that holds "${...}".',
    "found character '%'": 'Put quotes around text that starts with "%", as in "%DB1.DBW2".',
    "but got '['": 'Put quotes around text that holds "[", as in "String[20]".',
    "mapping values are not allowed": 'Check the indentation, and quote text that holds ": ".',
}


@dataclass
class Document:
    file: str
    #: Its own part of the file.
    text: str = ""
    data: Any = None
    lines: dict[Place, int] = field(default_factory=dict)

    def problem(self, place: Place, message: str) -> str:
        """A line for a FileError."""
        while place and place not in self.lines:
            place = place[:-1]
        return f"{self.file}:{self.lines.get(place, 1)}: {message}"


def read(file: Path) -> list[Document]:
    return parse(read_text(file, MAX_BYTES), str(file))


def parse(text: str, file: str) -> list[Document]:
    """The documents that are not empty."""
    text = re.sub("\r\n?", "\n", text)
    if directive := re.search(r"^%(?!YAML 1\.2\b)(YAML|TAG) ", text, re.MULTILINE):
        line = text.count("\n", 0, directive.start()) + 1
        raise FileError(f"{file}:{line}: Lineshaft reads plain YAML 1.2. Remove this line.")
    try:
        roots = list(YAML(typ="safe", pure=True).compose_all(text))
    except MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        problem = str(error.problem or error.context)
        hint = next((hint for sign, hint in _HINTS.items() if sign in problem), "")
        if not hint and error.context and error.context_mark and error.problem:
            hint = f"This is {error.context} that starts on line {error.context_mark.line + 1}."
        line = mark.line + 1 if mark else 1
        if any("\u00a0" in each for each in text.split("\n")[max(line - 2, 0) : line]):
            hint = NO_BREAK_SPACE
        raise FileError(f"{file}:{line}: not valid YAML: {problem}. {hint}".rstrip()) from None
    except YAMLError as error:
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        raise FileError(f"{file}:{line}: not valid YAML: {str(error).splitlines()[0]}.") from None
    except RecursionError:
        raise FileError(f"{file}: is nested more than {MAX_DEPTH} levels deep.") from None
    except (OverflowError, ValueError):
        # ruamel.yaml hands any eight digits to `chr`.
        if not (found := re.search(r"\\U(?!000|0010)[0-9A-Fa-f]{8}", text)):
            raise
        line = text.count("\n", 0, found.start()) + 1
        message = f"{found[0]} is no character. Put single quotes around text with a backslash."
        raise FileError(f"{file}:{line}: {message}") from None
    borders = [0, *(match.start() for match in _BORDER.finditer(text)), len(text)]
    documents, budget = [], iter(range(MAX_NODES))
    for root in roots:
        index = min(bisect.bisect_right(borders, root.start_mark.index), len(borders) - 1)
        own = text[borders[index - 1] : borders[index]]
        document = Document(file, re.sub(r"\A(---\n|\.\.\..*\n)", "", own))
        document.lines[()] = root.start_mark.line + 1
        document.data = _plain(root, (), document, budget)
        if document.data is not None:
            documents.append(document)
    return documents


def _plain(node: Node, place: Place, document: Document, budget: Iterator[int]) -> Any:
    def refuse(message: str, at: Node = node) -> FileError:
        return FileError(f"{document.file}:{at.start_mark.line + 1}: {message}")

    if len(place) > MAX_DEPTH or next(budget, None) is None:
        raise refuse(f"more than {MAX_DEPTH} levels or {MAX_NODES:,} values, counting aliases.")
    if not str(node.tag).startswith(_TAG):
        raise refuse(f'unknown tag "{node.tag}". Put quotes around text that starts with "!".')
    if isinstance(node, SequenceNode):
        document.lines |= {(*place, i): n.start_mark.line + 1 for i, n in enumerate(node.value)}
        return [_plain(n, (*place, i), document, budget) for i, n in enumerate(node.value)]
    if isinstance(node, MappingNode):
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, value in sorted(node.value, key=lambda pair: pair[0].tag != _TAG + "merge"):
            if not isinstance(key, ScalarNode):
                raise refuse('a key must be text. Put quotes around text with "{" in it.', key)
            if key.tag == _TAG + "merge":
                for parent in value.value if isinstance(value, SequenceNode) else [value]:
                    if not isinstance(parent, MappingNode) or parent is node:
                        raise refuse('"<<" needs another mapping to merge.', key)
                    merged = _plain(parent, (*place, "<<"), document, budget) | merged
            elif key.value in own:
                first = document.lines[(*place, key.value)]
                raise refuse(f'"{key.value}" is given twice; the first is on line {first}.', key)
            else:
                document.lines[(*place, key.value)] = key.start_mark.line + 1
                own[key.value] = _plain(value, (*place, key.value), document, budget)
        return merged | own
    try:
        return _scalar(str(node.tag).removeprefix(_TAG), node.value)
    except ValueError:
        raise refuse(f"{node.value[:40]!a} is no finite number or valid text.") from None


class _Spelled:
    """A number that keeps its spelling where text is wanted: version 1.10, or password 12e3."""

    text = ""

    def __str__(self) -> str:
        return self.text

    __repr__ = __str__


class _SpelledInt(_Spelled, int):
    pass


class _SpelledFloat(_Spelled, float):
    pass


def _as_written(number: float, text: str) -> float:
    if str(number) == text:
        return number
    spelled = _SpelledInt(number) if isinstance(number, int) else _SpelledFloat(number)
    spelled.text = text
    return spelled


def _scalar(kind: str, text: str) -> Any:
    if kind == "null":
        return None
    if kind == "bool":
        return text.lower() == "true"
    # Order 0042 and coil 00001 are names, and their zeros belong to them.
    if kind == "int" and not re.fullmatch(r"0\d+", text):
        return _as_written(int(text, 0 if re.match(r"[-+]?0[xob]", text) else 10), text)
    if kind == "float":
        if not math.isfinite(number := float(text)):
            raise ValueError(text)
        return _as_written(number, text)
    text.encode()
    return text
