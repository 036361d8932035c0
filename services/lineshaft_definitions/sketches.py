"""What a drawing holds, before it is written as Mermaid or sent to the console."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from lineshaft import v1 as pb
from lineshaft._model import words
from lineshaft_definitions.documents import Place

#: Mermaid 11 draws nothing above its `maxEdges`, which a chart cannot raise.
MAX_EDGES = 500
#: Laying out more takes a browser many seconds.
MAX_FIGURES = 500
MAX_LINE = 120

FRAME = "frame"
_STATES = words(pb.RunState)


class TooLargeError(Exception):
    """The drawing has passed one of the limits."""


@dataclass(frozen=True)
class Spot:
    """Where a figure lies. See `DiagramNode` in runtime.proto."""

    group: int = 0
    owner: int = 0
    lane: str = ""


@dataclass(frozen=True)
class Figure:
    id: int
    kind: str
    shape: str
    lines: tuple[str, ...]
    spot: Spot
    place: Place | None = None
    state: str = ""
    tokens: int = 0


@dataclass(frozen=True)
class Edge:
    start: int
    end: int
    label: str = ""
    dotted: bool = False


def _one_line(text: str) -> str:
    line = " ".join("".join(c if c.isprintable() else " " for c in text[: 4 * MAX_LINE]).split())
    return line if len(line) <= MAX_LINE else line[: MAX_LINE - 1].rstrip() + "…"


@dataclass
class Sketch:
    #: In the order of reading. A frame comes before what lies in it.
    figures: list[Figure] = field(default_factory=list)
    edges: list[Edge] = field(default_factory=list)
    _spot: Spot = field(default_factory=Spot)

    def add(
        self,
        kind: str,
        shape: str,
        *lines: str,
        place: Place | None = None,
        state: str = "",
        tokens: int = 0,
    ) -> int:
        if (id := len(self.figures) + 1) > MAX_FIGURES:
            raise TooLargeError
        shown = tuple(filter(None, map(_one_line, lines)))
        self.figures.append(Figure(id, kind, shape, shown, self._spot, place, state, tokens))
        return id

    def edge(self, start: int, end: int, label: str = "", dotted: bool = False) -> None:
        if len(self.edges) >= MAX_EDGES:
            raise TooLargeError
        self.edges.append(Edge(start, end, label, dotted))

    @contextmanager
    def lane(self, owner: int, name: object) -> Iterator[None]:
        """The figures that are added meanwhile are one branch of that one."""
        before, self._spot = self._spot, replace(self._spot, owner=owner, lane=str(name))
        yield
        self._spot = before

    @contextmanager
    def inside(self, frame: int) -> Iterator[None]:
        before, self._spot = self._spot, Spot(frame, frame)
        yield
        self._spot = before

    def message(self) -> pb.Diagram:
        diagram = pb.Diagram()
        for each in self.figures:
            node = (diagram.groups if each.shape == FRAME else diagram.nodes).add(**vars(each.spot))
            node.id, node.kind, node.shape, node.tokens = (
                each.id,
                each.kind,
                each.shape,
                each.tokens,
            )
            node.lines.extend(each.lines)
            node.place_json = "" if each.place is None else json.dumps(each.place)
            node.state = _STATES.get(each.state, pb.RUN_STATE_UNSPECIFIED)
        for edge in self.edges:
            diagram.edges.add(
                source=edge.start, target=edge.end, label=edge.label, dotted=edge.dotted
            )
        return diagram
