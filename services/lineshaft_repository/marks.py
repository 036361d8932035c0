"""Where in an editor's text each problem lies: its line and its column."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, SequenceNode

from lineshaft import FileError
from lineshaft import v1 as pb
from lineshaft_definitions import documents
from lineshaft_definitions.documents import Document, Place

#: Stands for the file in messages. No stored process has such a name.
_FILE = "the text"
_PROBLEM = re.compile(rf"{_FILE}(?::(\d+))?(?::(\d+))?: (.*)", re.DOTALL)


class Source:
    """Only a text with problems is read a second time, for its columns."""

    def __init__(self, text: str) -> None:
        self._text = re.sub("\r\n?", "\n", text.removeprefix("\ufeff"))

    def documents(self) -> list[Document]:
        if not (found := documents.parse(self._text, _FILE)):
            raise FileError(f'{_FILE}:1: this is empty. A process starts with "process: NAME".')
        return [_Marked(each.file, each.text, each.data, each.lines, self) for each in found]

    def located(self, messages: Iterable[str]) -> list[pb.TextProblem]:
        return [self._located(message) for message in messages]

    def column(self, first_line: int, place: Place) -> int:
        """Of the deepest key or item on the way to a place in the document that starts there."""
        roots = self._read if isinstance(self._read, list) else []
        node = mark = next((each for each in roots if each.start_mark.line + 1 == first_line), None)
        for key in place:
            if isinstance(node, SequenceNode) and isinstance(key, int) and key < len(node.value):
                node = mark = node.value[key]
            elif isinstance(node, MappingNode) and (
                pair := next((each for each in node.value if each[0].value == key), None)
            ):
                mark, node = pair
            else:
                break
        return int(mark.start_mark.column) + 1 if mark else 0

    @cached_property
    def _read(self) -> list[Node] | Exception:
        try:
            return list(YAML(typ="safe", pure=True).compose_all(self._text))
        except (YAMLError, RecursionError) as error:
            return error

    @cached_property
    def _lines(self) -> list[str]:
        return self._text.split("\n")

    def _located(self, message: str) -> pb.TextProblem:
        if not (found := _PROBLEM.fullmatch(message)):
            return pb.TextProblem(message=message.replace("warning: ", "", 1))
        line, column = min(int(found[1] or 1), len(self._lines)), int(found[2] or 0)
        if not column and "not valid YAML" in message and isinstance(self._read, MarkedYAMLError):
            mark = self._read.problem_mark or self._read.context_mark
            column = mark.column + 1 if mark else 0
        text = self._lines[line - 1]
        column = min(column or len(text) - len(text.lstrip()) + 1, len(text) + 1)
        words = re.sub(r"^warning: ", "", found[3]).replace(f"{_FILE}:", "line ")
        return pb.TextProblem(line=line, column=column, message=words)


@dataclass
class _Marked(Document):
    source: Source | None = None

    def problem(self, place: Place, message: str) -> str:
        assert self.source
        start = super().problem(place, "").removesuffix(": ")
        return f"{start}:{self.source.column(self.lines[()], place)}: {message}"
