"""A process, or a run of it, as a Mermaid flowchart."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import TypeVar

from lineshaft_definitions import bodies, captions, flow
from lineshaft_definitions.documents import Place
from lineshaft_definitions.mermaid import Chart, TooLargeError
from lineshaft_definitions.process import Process
from lineshaft_definitions.steps import Effect, Step, inside

T = TypeVar("T")

_SHAPES = {
    **dict.fromkeys(("if", "while", "for_each"), "hexagon"),
    **dict.fromkeys(("wait", "receive"), "pill"),
    **dict.fromkeys(("emit", "notify"), "slanted"),
    **dict.fromkeys(("set", "parallel", "race"), "round"),
    "run": "double",
    "task": "trapezoid",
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
#: The parts in these states are the last to be left out.
_NOTABLE = ("running", "suspended", "failed")
#: The most items of a list that are drawn, and the most levels. Each is tried until all fits.
_WIDTHS = (1000, 400, 200, 100, 50, 20, 8, 3)
_DEPTHS = (1000, 16, 8, 5, 3, 2, 1)
#: With fewer, all of interest lies in a folded step, and shorter lists show more.
_FEWEST_LINES = 30
#: A longer one would wrap, and cover what is in its frame. It becomes a note there.
_LONGEST_TITLE = 32


@dataclass(frozen=True)
class Progress:
    """Where a run is."""

    state: str
    #: Of the parts that have started.
    states: Mapping[Place, str] = field(default_factory=dict)
    #: For each net that is under way, by the place of its step.
    tokens: Mapping[Place, Mapping[str, int]] = field(default_factory=dict)


def draw(*processes: Process, progress: Progress | None = None) -> str:
    """One chart. What is too large for Mermaid is folded, the deepest parts first."""
    states = progress.states if progress else {}
    notable = [place for place, state in states.items() if state in _NOTABLE]
    kept = {place[:end] for place in notable for end in range(len(place) + 1)}
    for width in _WIDTHS:
        for depth in _DEPTHS:
            with suppress(TooLargeError):
                text = _Drawing(progress, kept, width, depth).of(processes)
                if depth == _DEPTHS[0] or text.count("\n") >= _FEWEST_LINES:
                    return text
    return _Drawing(progress, set(), 1, 1).of(processes)


#: The edges that still need an end: where each starts, and its label.
Exits = list[tuple[str, str]]


class _Drawing:
    """Each method draws something after these exits, and gives its own."""

    def __init__(self, progress: Progress | None, kept: set[Place], width: int, depth: int) -> None:
        self._progress = progress or Progress("")
        self._kept, self._width, self._room = kept, width, depth
        self._chart = Chart(_STYLES)

    def of(self, processes: tuple[Process, ...]) -> str:
        for process in processes[: self._width]:
            self._process(process)
        self._more(len(processes) - self._width, "processes")
        return self._chart.text()

    def _process(self, process: Process) -> None:
        chart, state = self._chart, self._progress.state
        takes = f"takes {', '.join(process.inputs)}" * bool(process.inputs)
        start = chart.node("pill", process.name, takes, state and f"({state})", style=state)
        for trigger in process.triggers[: self._width]:
            chart.edge(chart.node("slanted", *captions.of_trigger(trigger)), start, dotted=True)
        if more := self._more(len(process.triggers) - self._width, "triggers"):
            chart.edge(more, start, dotted=True)
        body = process.body
        if isinstance(body, bodies.Sequence) and not body.timeout:
            exits = self._list(body.steps, ("steps",), [(start, "")])
        else:
            exits = self._opened(body, (), [(start, "")])
        if exits:
            result = process.result.data
            gives = f"gives {', '.join(result)}" if result and isinstance(result, dict) else ""
            style = state if state == "succeeded" else ""
            self._join(exits, chart.node("pill", "done", gives, style=style))

    def _list(self, steps: list[Step], place: Place, exits: Exits) -> Exits:
        for at, step in self._few([((*place, i), step) for i, step in enumerate(steps)]):
            if isinstance(step, int):
                exits = self._join(exits, self._more(step, "steps"))
            else:
                exits = self._step(step, at, exits)
        return exits

    def _step(self, step: Step, place: Place, exits: Exits) -> Exits:
        if self._room > 1 or place in self._kept or not any(inside(step)):
            self._room -= 1
            exits = self._opened(step, place, exits)
            self._room += 1
            return exits
        folded = "with undo" if isinstance(step, Effect) else "… not shown"
        return self._join(exits, self._node("box", place, *captions.of_step(step), folded))

    def _opened(self, step: Step, place: Place, exits: Exits) -> Exits:
        if isinstance(step, (*bodies.BODIES, flow.Hold, flow.Try)):
            with self._frame(place, step.kind, *captions.of_step(step)) as id:
                self._framed(step, place)
        else:
            id = self._node(_SHAPES.get(step.kind, "box"), place, *captions.of_step(step))
        after = self._join(exits, id)
        match step:
            case flow.If():
                then = self._list(step.then, (*place, "then"), [(id, "yes")])
                return then + self._list(step.otherwise, (*place, "else"), [(id, "no")])
            case flow.While() | flow.ForEach():
                into, out = ("yes", "no") if isinstance(step, flow.While) else ("next", "no more")
                self._join(self._list(step.do, (*place, "do"), [(id, into)]), id)
                return [(id, out)]
            case flow.Branching():
                return self._branches(step, place, after)
            case flow.Try():
                return after + self._list(step.catch, (*place, "catch"), [(id, "catch")])
            case Effect():
                self._list(step.undo, (*place, "undo"), [(id, "undo")])
        return [] if step.kind == "fail" else after

    def _branches(self, step: flow.Branching, place: Place, fork: Exits) -> Exits:
        ends: Exits = []
        for at, branch in self._few(
            [((*place, step.kind, i), s) for i, s in enumerate(step.branches)]
        ):
            if isinstance(branch, int):
                ends += self._join(fork, self._more(branch, "branches"))
            else:
                ends += self._step(branch, at, fork)
        if not ends:
            return [] if step.branches else fork
        word = "first" if isinstance(step, flow.Race) else "all"
        done = self._progress.states.get(place) == "succeeded"
        return self._join(ends, self._chart.node("circle", word, style="succeeded" * done))

    def _framed(self, step: Step, place: Place) -> None:
        if isinstance(step, bodies.Net):
            self._net(step.net, place)
        elif isinstance(step, bodies.Reactions):
            self._cues(step.reactions, (*place, "reactions"))
        elif isinstance(step, bodies.Rules):
            self._cues(step.rules, (*place, "rules"))
        else:
            key, steps = next(step.parts())
            assert isinstance(steps, list)
            self._list(steps, (*place, *key), [])

    def _cues(self, cues: Iterable[bodies.Reaction | bodies.Rule], place: Place) -> None:
        for at, cue in self._few([((*place, i), each) for i, each in enumerate(cues)]):
            if isinstance(cue, int):
                self._more(cue, str(place[-1]))
                continue
            lines = captions.of_cue(cue)
            if isinstance(cue, bodies.Rule):
                # The first rule that holds fires, and Mermaid does not keep their order.
                head = self._node("hexagon", at, f"rule {int(at[-1]) + 1}", cue.label, *lines)
            else:
                head = self._node("pill", at, cue.label, *lines)
            exits = self._list(cue.do, (*at, "do"), [(head, "")])
            if isinstance(cue, bodies.Reaction) and cue.finish and exits:
                self._join(exits, self._chart.node("target", "finish"))

    def _net(self, net: bodies.Graph, place: Place) -> None:
        started = place in self._progress.states or (not place and self._progress.state)
        waiting = not started or self._progress.state == "ready"
        tokens = self._progress.tokens.get(place, net.places if waiting else {})
        circles: dict[str, str] = {}

        def circle(name: str) -> str:
            if name not in circles:
                count = tokens.get(name, 0)
                dots = "●" * count if count <= 4 else f"● {count:,}"
                style = ("marked" if waiting else "running") if count else ""
                shape = "target" if name in net.ends else "circle"
                circles[name] = self._chart.node(shape, name, dots, style=style)
            return circles[name]

        # Mermaid puts what comes first on top, and the net should read from its first tokens.
        order = sorted(net.places, key=lambda name: (not tokens.get(name), not net.places[name]))
        for name in sorted(order[: self._width], key=lambda name: not net.places[name]):
            circle(name)
        each = [((*place, "net", "transitions", name), t) for name, t in net.transitions.items()]
        for at, transition in self._few(each):
            if isinstance(transition, int):
                self._more(transition, "transitions")
                continue
            id = self._transition(transition, at)
            for arcs, taking in ((transition.takes, True), (transition.puts, False)):
                ends = [(circle(name), n) for name, n in list(arcs.items())[: self._width]]
                if more := self._more(len(arcs) - self._width, "places"):
                    ends.append((more, 1))
                for other, weight in ends:
                    pair = (other, id) if taking else (id, other)
                    self._chart.edge(*pair, str(weight) if weight > 1 else "")
        self._more(len(net.places) - len(circles), "places")

    def _transition(self, transition: bodies.Transition, place: Place) -> str:
        name, cue = transition.label or str(place[-1]), captions.of_cue(transition)
        finish = "finish" * transition.finish
        if not transition.do or (self._room <= 1 and place not in self._kept):
            return self._node("box", place, name, *cue, "… not shown" * bool(transition.do), finish)
        self._room -= 1
        with self._frame(place, "transition", name) as id:
            exits = [(self._chart.node("pill", *cue), "")] if cue else []
            exits = self._list(transition.do, (*place, "do"), exits)
            if finish and exits:
                self._join(exits, self._chart.node("target", finish))
        self._room += 1
        return id

    def _few(self, items: list[tuple[Place, T]]) -> Iterator[tuple[Place, T | int]]:
        """As many as there is room for, with a count in the place of each gap."""
        focus = next((i for i, (place, _) in enumerate(items) if place in self._kept), 0)
        order = sorted(
            range(len(items)), key=lambda i: (items[i][0] not in self._kept, abs(i - focus))
        )
        following = 0
        for index in [*sorted(order[: self._width]), len(items)]:
            if index > following:
                yield (), index - following
            yield from items[index : index + 1]
            following = index + 1

    def _more(self, count: int, what: str) -> str:
        return self._chart.node("round", f"… {count:,} more {what}") if count > 0 else ""

    def _node(self, shape: str, place: Place, *lines: str) -> str:
        # In words too, for those who cannot tell the colours apart.
        state = self._progress.states.get(place, "")
        return self._chart.node(shape, *lines, state and f"({state})", style=state)

    @contextmanager
    def _frame(self, place: Place, kind: str, *lines: str) -> Iterator[str]:
        style = f"{self._progress.states.get(place)}Frame"
        title = ", ".join(lines)
        fits = len(title) <= _LONGEST_TITLE
        with self._chart.group(
            title if fits else kind, style if style in _STYLES else "frame"
        ) as id:
            if not fits:
                self._chart.node("box", *lines, style="note")
            yield id

    def _join(self, exits: Exits, end: str) -> Exits:
        for start, label in exits:
            self._chart.edge(start, end, label, dotted=label in ("undo", "catch"))
        return [(end, "")]
