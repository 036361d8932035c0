"""Writing a Mermaid flowchart in which any label stays text."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

#: Mermaid 11 draws nothing above its `maxEdges` and `maxTextSize`, which a chart cannot raise.
MAX_EDGES = 500
MAX_TEXT = 50_000
#: Laying out more takes a browser many seconds.
MAX_NODES = 500
MAX_LINE = 120

SHAPES = {
    "box": "[]",
    "round": "()",
    "pill": "([])",
    "double": "[[]]",
    "hexagon": "{{}}",
    "slanted": "[//]",
    "trapezoid": "[/\\]",
    "circle": "(())",
    "target": "((()))",
}

#: What Mermaid's parser, or the Markdown, HTML, KaTeX and icons in its labels, would act on.
_ACTIVE = re.compile(
    r"""["#%&;<>`*~\\|\[\]@]
    | (?<![^\W_])_ | _(?![^\W_])
    | :(?!\ ) | \$(?=\$) | (?<=www)\.
    | (?<=direction)\  | ^[-+=] | (?<=\d)[.)](?=\ |$)""",
    re.VERBOSE | re.IGNORECASE,
)
#: Mermaid's stand-ins for "&" and ";", which it turns back in the finished picture.
_STAND_INS = re.compile("(?<=\ufb02)(?=\u00b0)|(?<=\u00b6)(?=\u00df)")
_WORD_JOINER = "\u2060"
_NAMED = {'"': "quot", "<": "lt", ">": "gt", "&": "amp"}


class TooLargeError(Exception):
    """The chart has passed one of the limits."""


def escaped(text: str) -> str:
    """One line for a quoted label, with entity codes such as `#35;`."""
    line = " ".join("".join(c if c.isprintable() else " " for c in text[: 4 * MAX_LINE]).split())
    if len(line) > MAX_LINE:
        line = line[: MAX_LINE - 1].rstrip() + "…"
    line = _STAND_INS.sub(_WORD_JOINER, line)
    return _ACTIVE.sub(lambda match: f"#{_NAMED.get(match[0], ord(match[0]))};", line)


def within(chart: str, encoding: str) -> str:
    """The same chart, with entity codes for the characters that this encoding lacks."""
    return chart.encode(encoding, "xmlcharrefreplace").decode(encoding).replace("&#", "#")


class Chart:
    """Ids are numbered, so no text of a user's stands outside quotes."""

    def __init__(self, styles: dict[str, str]) -> None:
        self._styles = styles
        self._styled: dict[str, list[str]] = {}
        self._lines = ["flowchart TB"]
        # An edge inside a subgraph would pull both its ends in there, so all come last.
        self._edges: list[str] = []
        self._depth, self._ids, self._size = 1, 0, 0

    def node(self, shape: str, *lines: str, style: str = "") -> str:
        id, marks = self._id(style), SHAPES[shape]
        label = "<br>".join(filter(None, map(escaped, lines))) or " "
        self._write(f'{id}{marks[: len(marks) // 2]}"{label}"{marks[len(marks) // 2 :]}')
        return id

    @contextmanager
    def group(self, title: str, style: str = "") -> Iterator[str]:
        """The nodes that are made meanwhile lie in it."""
        id = self._id(style)
        self._write(f'subgraph {id}["{escaped(title) or " "}"]')
        self._depth += 1
        self._write("direction TB")
        yield id
        self._depth -= 1
        self._write("end")

    def edge(self, start: str, end: str, label: str = "", dotted: bool = False) -> None:
        text = f'|"{escaped(label)}"|' if label else ""
        self._edges.append(f"  {start} {'-.->' if dotted else '-->'}{text} {end}")
        self._grow(self._edges[-1])

    def text(self) -> str:
        lines = [*self._lines, *self._edges]
        for style, ids in self._styled.items():
            lines += [
                f"  classDef {style} {self._styles[style]}",
                f"  class {','.join(ids)} {style}",
            ]
        if _length(text := "\n".join(lines) + "\n") > MAX_TEXT:
            raise TooLargeError
        return text

    def _id(self, style: str) -> str:
        self._ids += 1
        if style in self._styles:
            self._styled.setdefault(style, []).append(f"n{self._ids}")
        return f"n{self._ids}"

    def _write(self, line: str) -> None:
        self._lines.append("  " * self._depth + line)
        self._grow(self._lines[-1])

    def _grow(self, line: str) -> None:
        self._size += _length(line) + 1
        if self._size > MAX_TEXT or len(self._edges) > MAX_EDGES or self._ids > MAX_NODES:
            raise TooLargeError


def _length(text: str) -> int:
    """As JavaScript counts."""
    return len(text.encode("utf-16-le")) // 2
