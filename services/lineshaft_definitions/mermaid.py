"""Writing a sketch as a Mermaid flowchart in which any label stays text."""

import re
from collections.abc import Iterator

from lineshaft_definitions.sketches import FRAME, Figure, Sketch, TooLargeError

#: Mermaid 11 draws nothing above its `maxTextSize`, which a chart cannot raise.
MAX_TEXT = 50_000
#: A longer one would wrap, and cover what is in its frame. It becomes a note there.
_LONGEST_TITLE = 32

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
#: Each has its own colour for text, so that it can be read on a dark page too.
_STYLES = {
    "ready": "fill:#ffffff,stroke:#1565c0,color:#111,stroke-dasharray:4",
    "running": "fill:#bbdefb,stroke:#1565c0,color:#111,stroke-width:3px",
    "suspended": "fill:#ffe082,stroke:#b26a00,color:#111,stroke-width:3px",
    "succeeded": "fill:#c8e6c9,stroke:#2e7d32,color:#111",
    "failed": "fill:#ffcdd2,stroke:#c62828,color:#111,stroke-width:3px",
    "aborted": "fill:#d7d7d7,stroke:#616161,color:#111",
    "marked": "stroke-width:4px",
    "note": "fill:#fffde7,stroke:none,color:#111",
    "frame": "fill:none,stroke:#999",
    "runningFrame": "fill:none,stroke:#1565c0,stroke-width:3px",
    "suspendedFrame": "fill:none,stroke:#b26a00,stroke-width:3px",
    "succeededFrame": "fill:none,stroke:#2e7d32,stroke-width:2px",
    "failedFrame": "fill:none,stroke:#c62828,stroke-width:3px",
    "abortedFrame": "fill:none,stroke:#616161,stroke-width:2px",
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


def escaped(line: str) -> str:
    """For a quoted label, with entity codes such as `#35;`."""
    line = _STAND_INS.sub(_WORD_JOINER, line)
    return _ACTIVE.sub(lambda match: f"#{_NAMED.get(match[0], ord(match[0]))};", line)


def within(chart: str, encoding: str) -> str:
    """The same chart, with entity codes for the characters that this encoding lacks."""
    return chart.encode(encoding, "xmlcharrefreplace").decode(encoding).replace("&#", "#")


def write(sketch: Sketch) -> str:
    """Ids are numbered, so no text of a user's stands outside quotes."""
    styled: dict[str, list[str]] = {}
    lines = ["flowchart TB", *_figures(sketch, 0, "  ", styled)]
    # An edge inside a subgraph would pull both its ends in there, so all come last.
    for edge in sketch.edges:
        label = f'|"{escaped(edge.label)}"|' if edge.label else ""
        lines.append(f"  n{edge.start} {'-.->' if edge.dotted else '-->'}{label} n{edge.end}")
    for style, ids in styled.items():
        if style in _STYLES:
            lines += [f"  classDef {style} {_STYLES[style]}", f"  class {','.join(ids)} {style}"]
    if _length(text := "\n".join(lines) + "\n") > MAX_TEXT:
        raise TooLargeError
    return text


def _figures(
    sketch: Sketch, group: int, indent: str, styled: dict[str, list[str]]
) -> Iterator[str]:
    for figure in (each for each in sketch.figures if each.spot.group == group):
        id = f"n{figure.id}"
        if figure.shape != FRAME:
            style = figure.state or "marked" * bool(figure.tokens)
            styled.setdefault(style, []).append(id)
            yield indent + _node(id, figure.shape, *figure.lines, _remark(figure))
            continue
        style = f"{figure.state}Frame"
        styled.setdefault(style if style in _STYLES else "frame", []).append(id)
        fits = len(title := ", ".join(figure.lines)) <= _LONGEST_TITLE
        yield f'{indent}subgraph {id}["{escaped(title if fits else figure.kind) or " "}"]'
        yield f"{indent}  direction TB"
        if not fits:
            note = f"n{len(sketch.figures) + figure.id}"
            styled.setdefault("note", []).append(note)
            yield f"{indent}  {_node(note, 'box', *figure.lines)}"
        yield from _figures(sketch, figure.id, indent + "  ", styled)
        yield f"{indent}end"


def _remark(figure: Figure) -> str:
    if figure.kind == "place":
        return "●" * figure.tokens if figure.tokens <= 4 else f"● {figure.tokens:,}"
    # In words too, for those who cannot tell the colours apart.
    return "" if figure.kind in ("join", "end") else figure.state and f"({figure.state})"


def _node(id: str, shape: str, *lines: str) -> str:
    marks, label = SHAPES[shape], "<br>".join(filter(None, map(escaped, lines))) or " "
    return f'{id}{marks[: len(marks) // 2]}"{label}"{marks[len(marks) // 2 :]}'


def _length(text: str) -> int:
    """As JavaScript counts."""
    return len(text.encode("utf-16-le")) // 2
