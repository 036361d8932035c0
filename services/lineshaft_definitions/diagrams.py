"""A process, or a run of it, as a drawing: a Mermaid flowchart, or a graph for the console."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Self, TypeVar

from lineshaft import v1 as pb
from lineshaft._model import word
from lineshaft_definitions import bodies, captions, flow, mermaid
from lineshaft_definitions.documents import Place
from lineshaft_definitions.process import Process
from lineshaft_definitions.sketches import FRAME, Sketch, TooLargeError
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
#: The parts in these states are the last to be left out.
_NOTABLE = ("running", "suspended", "failed")
#: The most items of a list that are drawn, and the most levels. Each is tried until all fits.
_WIDTHS = (1000, 400, 200, 100, 50, 20, 8, 3)
_DEPTHS = (1000, 16, 8, 5, 3, 2, 1)
#: With fewer, all of interest lies in a folded step, and shorter lists show more.
_FEWEST_PARTS = 24


@dataclass(frozen=True)
class Progress:
    """Where a run is."""

    state: str
    #: Of the parts that have started.
    states: Mapping[Place, str] = field(default_factory=dict)
    #: For each net that is under way, by the place of its step.
    tokens: Mapping[Place, Mapping[str, int]] = field(default_factory=dict)

    @classmethod
    def of(cls, run: pb.Run, parts: Iterable[pb.Part]) -> Self:
        found = {tuple(json.loads(part.place_json)): part for part in parts}
        states = {place: word(pb.RunState, part.state) for place, part in found.items()}
        tokens = {place: dict(part.tokens) for place, part in found.items() if part.tokens}
        return cls(word(pb.RunState, run.state), states, tokens)


def draw(*processes: Process, progress: Progress | None = None) -> str:
    """One Mermaid chart."""
    return _fitted(processes, progress, mermaid.write)


def graph(*processes: Process, progress: Progress | None = None) -> pb.Diagram:
    return _fitted(processes, progress, Sketch.message)


def _fitted(
    processes: tuple[Process, ...], progress: Progress | None, write: Callable[[Sketch], T]
) -> T:
    """What is too large is folded, the deepest parts first."""
    states = progress.states if progress else {}
    notable = [place for place, state in states.items() if state in _NOTABLE]
    kept = {place[:end] for place in notable for end in range(len(place) + 1)}
    for width in _WIDTHS:
        for depth in _DEPTHS:
            with suppress(TooLargeError):
                sketch = _Drawing(progress, kept, width, depth).of(processes)
                if depth == _DEPTHS[0] or len(sketch.figures) + len(sketch.edges) >= _FEWEST_PARTS:
                    return write(sketch)
    return write(_Drawing(progress, set(), 1, 1).of(processes))


#: The edges that still need an end: where each starts, and its label.
Exits = list[tuple[int, str]]


class _Drawing:
    """Each method draws something after these exits, and gives its own."""

    def __init__(self, progress: Progress | None, kept: set[Place], width: int, depth: int) -> None:
        self._progress = progress or Progress("")
        self._kept, self._width, self._room = kept, width, depth
        self._sketch = Sketch()

    def of(self, processes: tuple[Process, ...]) -> Sketch:
        for number, process in enumerate(processes[: self._width]):
            with self._sketch.lane(0, number):
                self._process(process)
        self._more(len(processes) - self._width, "processes")
        return self._sketch

    def _process(self, process: Process) -> None:
        sketch, state = self._sketch, self._progress.state
        takes = f"takes {', '.join(process.inputs)}" * bool(process.inputs)
        start = sketch.add("start", "pill", process.name, takes, state=state)
        with sketch.lane(start, "triggers"):
            for trigger in process.triggers[: self._width]:
                cue = sketch.add("trigger", "slanted", *captions.of_trigger(trigger))
                sketch.edge(cue, start, dotted=True)
            if more := self._more(len(process.triggers) - self._width, "triggers"):
                sketch.edge(more, start, dotted=True)
        body = process.body
        if isinstance(body, bodies.Sequence) and not body.timeout:
            exits = self._list(body.steps, ("steps",), [(start, "")])
        else:
            exits = self._opened(body, (), [(start, "")])
        if exits:
            result = process.result.data
            gives = f"gives {', '.join(result)}" if result and isinstance(result, dict) else ""
            reached = state if state == "succeeded" else ""
            self._join(exits, sketch.add("end", "pill", "done", gives, state=reached))

    def _list(self, steps: list[Step], place: Place, exits: Exits) -> Exits:
        for at, step in self._few([((*place, i), step) for i, step in enumerate(steps)]):
            if isinstance(step, int):
                exits = self._join(exits, self._more(step, "steps"))
            else:
                exits = self._step(step, at, exits)
        return exits

    def _branch(self, owner: int, steps: list[Step], place: Place, label: str) -> Exits:
        with self._sketch.lane(owner, place[-1]):
            return self._list(steps, place, [(owner, label)])

    def _step(self, step: Step, place: Place, exits: Exits) -> Exits:
        if self._room > 1 or place in self._kept or not any(inside(step)):
            self._room -= 1
            exits = self._opened(step, place, exits)
            self._room += 1
            return exits
        folded = "with undo" if isinstance(step, Effect) else "… not shown"
        lines = *captions.of_step(step), folded
        return self._join(exits, self._node(step.kind, "box", place, *lines))

    def _opened(self, step: Step, place: Place, exits: Exits) -> Exits:
        if isinstance(step, (*bodies.BODIES, flow.Hold, flow.Try)):
            with self._frame(place, step.kind, *captions.of_step(step)) as id:
                self._framed(step, place, id)
        else:
            shape = _SHAPES.get(step.kind, "box")
            id = self._node(step.kind, shape, place, *captions.of_step(step))
        after = self._join(exits, id)
        match step:
            case flow.If():
                then = self._branch(id, step.then, (*place, "then"), "yes")
                return then + self._branch(id, step.otherwise, (*place, "else"), "no")
            case flow.While() | flow.ForEach():
                into, out = ("yes", "no") if isinstance(step, flow.While) else ("next", "no more")
                self._join(self._branch(id, step.do, (*place, "do"), into), id)
                return [(id, out)]
            case flow.Branching():
                return self._branches(step, place, id)
            case flow.Try():
                return after + self._branch(id, step.catch, (*place, "catch"), "catch")
            case Effect():
                self._branch(id, step.undo, (*place, "undo"), "undo")
        return [] if step.kind == "fail" else after

    def _branches(self, step: flow.Branching, place: Place, id: int) -> Exits:
        ends: Exits = []
        fork = [(id, "")]
        branches = [((*place, step.kind, i), s) for i, s in enumerate(step.branches)]
        for number, (at, branch) in enumerate(self._few(branches)):
            with self._sketch.lane(id, number):
                if isinstance(branch, int):
                    ends += self._join(fork, self._more(branch, "branches"))
                else:
                    ends += self._step(branch, at, fork)
        if not ends:
            return [] if step.branches else fork
        which = "first" if isinstance(step, flow.Race) else "all"
        done = self._progress.states.get(place) == "succeeded"
        return self._join(ends, self._sketch.add("join", "circle", which, state="succeeded" * done))

    def _framed(self, step: Step, place: Place, frame: int) -> None:
        if isinstance(step, bodies.Net):
            self._net(step.net, place)
        elif isinstance(step, bodies.Reactions):
            self._cues(step.reactions, (*place, "reactions"), frame)
        elif isinstance(step, bodies.Rules):
            self._cues(step.rules, (*place, "rules"), frame)
        else:
            key, steps = next(step.parts())
            assert isinstance(steps, list)
            self._list(steps, (*place, *key), [])

    def _cues(
        self, cues: Iterable[bodies.Reaction | bodies.Rule], place: Place, frame: int
    ) -> None:
        placed = [((*place, i), each) for i, each in enumerate(cues)]
        for number, (at, cue) in enumerate(self._few(placed)):
            with self._sketch.lane(frame, number):
                if isinstance(cue, int):
                    self._more(cue, str(place[-1]))
                else:
                    self._cue(cue, at)

    def _cue(self, cue: bodies.Reaction | bodies.Rule, place: Place) -> None:
        lines = cue.label, *captions.of_cue(cue)
        if isinstance(cue, bodies.Rule):
            # The first rule that holds fires, and Mermaid does not keep their order.
            head = self._node("rule", "hexagon", place, f"rule {int(place[-1]) + 1}", *lines)
        else:
            head = self._node("reaction", "pill", place, *lines)
        exits = self._list(cue.do, (*place, "do"), [(head, "")])
        if isinstance(cue, bodies.Reaction) and cue.finish and exits:
            self._join(exits, self._sketch.add("finish", "target", "finish"))

    def _net(self, net: bodies.Graph, place: Place) -> None:
        started = place in self._progress.states or (not place and self._progress.state)
        waiting = not started or self._progress.state == "ready"
        tokens = self._progress.tokens.get(place, net.places if waiting else {})
        circles: dict[str, int] = {}

        def circle(name: str) -> int:
            if name not in circles:
                count = tokens.get(name, 0)
                state = "running" if count and not waiting else ""
                shape = "target" if name in net.ends else "circle"
                circles[name] = self._sketch.add("place", shape, name, state=state, tokens=count)
            return circles[name]

        # Mermaid puts what comes first on top, and the net should read from its first tokens.
        order = sorted(net.places, key=lambda name: (not tokens.get(name), not net.places[name]))
        # The places keep their order as tokens move, or the picture of a run would jump about.
        shown = set(order[: self._width])
        for name in sorted(net.places, key=lambda name: not net.places[name]):
            if name in shown:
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
                    self._sketch.edge(*pair, str(weight) if weight > 1 else "")
        self._more(len(net.places) - len(circles), "places")

    def _transition(self, transition: bodies.Transition, place: Place) -> int:
        name, cue = transition.label or str(place[-1]), captions.of_cue(transition)
        finish = "finish" * transition.finish
        if not transition.do or (self._room <= 1 and place not in self._kept):
            folded = "… not shown" * bool(transition.do)
            return self._node("transition", "box", place, name, *cue, folded, finish)
        self._room -= 1
        with self._frame(place, "transition", name) as id:
            exits = [(self._sketch.add("cue", "pill", *cue), "")] if cue else []
            exits = self._list(transition.do, (*place, "do"), exits)
            if finish and exits:
                self._join(exits, self._sketch.add("finish", "target", finish))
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

    def _more(self, count: int, what: str) -> int:
        return self._sketch.add("more", "round", f"… {count:,} more {what}") if count > 0 else 0

    def _node(self, kind: str, shape: str, place: Place, *lines: str) -> int:
        state = self._progress.states.get(place, "")
        return self._sketch.add(kind, shape, *lines, place=place, state=state)

    @contextmanager
    def _frame(self, place: Place, kind: str, *lines: str) -> Iterator[int]:
        with self._sketch.inside(id := self._node(kind, FRAME, place, *lines)):
            yield id

    def _join(self, exits: Exits, end: int) -> Exits:
        for start, label in exits:
            self._sketch.edge(start, end, label, dotted=label in ("undo", "catch"))
        return [(end, "")]
