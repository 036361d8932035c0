"""A process or sub-process as a Petri net.

End events give no token, so a net that is over is empty, and one with a token left is stuck.
"""

from collections.abc import Mapping
from typing import Any

from lineshaft_definitions.bpmn import boundaries, joins, messages, questions, work
from lineshaft_definitions.bpmn.model import (
    ACTIVITIES,
    TASKS,
    Data,
    Flow,
    Located,
    Names,
    Node,
    Scope,
    is_set,
    literal,
    reach,
)
from lineshaft_definitions.bpmn.questions import MAX_CHOICES, Context

#: For each start event of a process: when it is the one, and the steps that it adds.
Openings = Mapping[Node, tuple[str, list[Data]]]


class Net:
    """Places and transitions, each with a name of its own."""

    def __init__(self) -> None:
        self.places: dict[str, int] = {}
        self._transitions: Data = {}
        self._place_names, self._transition_names = Names(), Names()

    def place(self, name: str, tokens: int = 0) -> str:
        self.places[name := self._place_names.take(name[:180])] = tokens
        return name

    def add(self, at: Node, name: str, takes: list[str], puts: list[str], **keys: Any) -> None:
        data = {"from": takes, **keys, "to": puts}
        given = {key: value for key, value in data.items() if value}
        self._transitions[self._transition_names.take(name[:180])] = Located(at.element, given)

    def step(self, **keys: Any) -> Data:
        return {"net": {"places": self.places, "transitions": self._transitions, **keys}}


def build(context: Context, scope: Scope, openings: Openings) -> Data:
    return _Builder(context, scope, openings).build()


class _Builder:
    def __init__(self, context: Context, scope: Scope, openings: Openings) -> None:
        self._context, self._scope, self._openings = context, scope, openings
        self._findings = context.findings
        self._net = Net()
        #: The place that a flow fills. All flows into a node that merges them fill the same.
        self._places: dict[Flow | Node, str] = {}
        #: The place at an inclusive join that a flow fills if it is not chosen.
        self._skips: dict[Flow, str] = {}
        self._exits: dict[Node, list[str]] = {}
        self._undecided: list[Node] = []

    def build(self) -> Data:
        entries = self._scope.entries()
        reached = reach(entries, lambda node: node.following)
        self._begin(entries)
        for node in reached:
            if node.kind == "inclusiveGateway" and len(node.incoming) > 1:
                self._pair(node)
        for node in [node for node in self._openings if node in entries] + [
            node for node in reached if node not in self._openings
        ]:
            self._node(node)
            while self._undecided:
                left = self._undecided.pop()
                self._decide(left, self._exits[left])
        for node in set(self._scope.nodes).difference(reached):
            self._stray(node)
        return self._net.step()

    def _begin(self, entries: list[Node]) -> None:
        starts = [node for node in entries if node.opens]
        if starts:
            self._places |= dict.fromkeys(starts, self._net.place("start", 1))
        drawn = any(node.kind == "startEvent" for node in entries)
        for node in entries:
            if not node.opens:
                self._net.places[self._before(node)] = 1
            if not drawn or node.kind == "startEvent" or is_set(node.element, "isForCompensation"):
                continue
            if isinstance(node.binding, list):
                self._findings.refuse(node.element, "no sequence flow leads to it.")
            else:
                self._findings.warn(
                    node.element, "no sequence flow leads to it, so it starts at once."
                )

    def _stray(self, node: Node) -> None:
        why = "no way leads to it from a start."
        if node.kind == "boundaryEvent":
            why = "it is attached to no activity that runs."
        idle = node.kind not in ACTIVITIES and not node.trigger
        (self._findings.warn if idle else self._findings.refuse)(node.element, why)

    def _pair(self, join: Node) -> None:
        branches = joins.branches(join)
        if branches is None:
            why = "an inclusive join needs one split whose branches all lead to it, each by itself."
            self._findings.refuse(join.element, why)
        for branch in branches or ():
            place = self._net.place(f"{join.key} by {branch.first.target.key}")
            self._places |= dict.fromkeys(branch.last, place)
            self._skips[branch.first] = place

    def _before(self, node: Node) -> str:
        if node not in self._places:
            self._places[node] = self._net.place(f"before {node.key}")
        return self._places[node]

    def _into(self, flow: Flow) -> str:
        target = flow.target
        joining = target.kind == "parallelGateway" and len(target.incoming) > 1
        if joining and flow not in self._places:
            self._places[flow] = self._net.place(f"{target.key} from {flow.source.key}")
        return self._places.get(flow) or self._before(target)

    def _after(self, node: Node) -> list[str]:
        """The places that it fills as it ends."""
        if node not in self._exits and _chooses(node):
            self._exits[node] = [self._net.place(f"after {node.key}")]
            self._undecided.append(node)
        return self._exits.get(node) or [self._into(flow) for flow in node.outgoing]

    def _node(self, node: Node) -> None:
        flows = [flow for flow in node.incoming if not _races(flow)]
        if node.kind == "boundaryEvent" or (node.incoming and not flows):
            return
        takes = list(dict.fromkeys(map(self._into, flows))) or [self._before(node)]
        inside = build(self._context, node.inner, self._openings) if node.inner else None
        when, steps = self._openings.get(node, ("", []))
        steps = [*steps, *work.steps(self._context, node, inside)]
        if node.kind == "eventBasedGateway" and node.outgoing:
            self._race(node, takes, steps)
        elif node.boundaries:
            self._guarded(node, takes, steps)
        elif node.kind.endswith("Gateway") and _chooses(node) and not steps:
            self._decide(node, takes)
        else:
            ends = node.trigger == "terminate" or bool(steps and "fail" in steps[-1])
            finish = ends and not node.outgoing
            self._net.add(
                node, node.key, takes, self._after(node), when=when, do=steps, finish=finish
            )

    def _race(self, node: Node, takes: list[str], steps: list[Data]) -> None:
        targets = [flow.target for flow in node.outgoing]
        for flow in node.outgoing:
            if not _races(flow):
                why = "only events, and tasks without boundary events, may follow it."
                self._findings.refuse(node.element, why)
                return
        rivals = [
            {"steps": [*work.steps(self._context, each), {"set": {boundaries.way(node): number}}]}
            for number, each in enumerate(targets)
        ]
        over = self._net.place(f"after {node.key}")
        self._net.add(node, node.key, takes, [over], do=[*steps, {"race": rivals}])
        self._ways(node, over, targets)

    def _ways(self, node: Node, over: str, ways: list[Node]) -> None:
        for number, each in enumerate(ways):
            when = f"{boundaries.way(node)} == {number}" if number < len(ways) - 1 else ""
            name = f"{each.key}: done" if each is node else each.key
            self._net.add(each, name, [over], self._after(each), when=when)

    def _guarded(self, node: Node, takes: list[str], steps: list[Data]) -> None:
        boundaries.vet(self._context, node)
        net = self._net
        stopping = [each for each in node.boundaries if each.interrupts]
        if stopping:
            steps = boundaries.interrupted(self._context, node, steps, stopping)
        open_ = {e: net.place(f"{e.key} armed") for e in node.boundaries if not e.interrupts}
        listeners = {each: boundaries.listener(self._context, each) for each in open_}
        if open_:
            ready = net.place(f"{node.key} ready")
            counts = {e.variable("fired"): 0 for e in open_ if listeners[e].times not in (1, None)}
            reset = [{"set": counts}] if counts else []
            net.add(node, f"{node.key}: begin", takes, [ready, *open_.values()], do=reset)
            takes = [ready]
        over = done = net.place(f"{node.key} over")
        for event, armed in open_.items():
            over = self._listen(event, armed, over, listeners[event])
        self._ways(node, over, [node, *stopping])
        # It comes last, so that it is left before a second token starts it again.
        net.add(node, node.key, takes, [done], do=boundaries.overheard(steps, listeners.values()))

    def _listen(self, event: Node, armed: str, over: str, listener: boundaries.Listener) -> str:
        """Gives the place that is filled once the activity is over and the event is disarmed."""
        net, keys, times = self._net, dict(listener.keys), listener.times
        closed = net.place(f"{event.key} disarmed")
        spent = net.place(f"{event.key} spent") if times == 1 else armed
        if times not in (1, None):
            fired = event.variable("fired")
            count = {"set": {fired: f"${{{fired} + 1}}"}}
            keys |= {"when": f"{fired} < {times}", "do": [count, *keys["do"]]}
        net.add(event, event.key, [armed], [spent, *self._after(event)], **keys)
        # What was sent while the activity ran is still taken.
        counted = messages.inbox(event) in self._context.initial
        when = f"{messages.inbox(event)} == 0" if counted else ""
        for place in dict.fromkeys((armed, spent)):
            net.add(event, f"{event.key}: disarm", [over, place], [closed], when=when)
        return closed

    def _decide(self, node: Node, takes: list[str]) -> None:
        if len(node.outgoing) > MAX_CHOICES:
            self._findings.refuse(node.element, f"a choice has at most {MAX_CHOICES} flows.")
        elif node.kind == "exclusiveGateway":
            self._one(node, takes)
        else:
            self._some(node, takes)

    def _prepared(self, node: Node, takes: list[str], steps: list[Data]) -> list[str]:
        if not steps:
            return takes
        decided = self._net.place(f"{node.key} decided")
        self._net.add(node, f"{node.key}: decide", takes, [decided], do=steps)
        return [decided]

    def _one(self, node: Node, takes: list[str]) -> None:
        steps, tests = questions.choose_one(self._context, node)
        takes = self._prepared(node, takes, steps)
        for flow, when in tests.items():
            name = f"{node.key} to {flow.target.key}"
            self._net.add(node, name, takes, [self._into(flow)], when=when)
        if all(tests.values()):
            self._dead_end(node, takes)

    def _some(self, node: Node, takes: list[str]) -> None:
        """Goes through the flows in turn, and remembers by its place whether one was chosen."""
        net, optional = self._net, _optional(node)
        default = [flow for flow in node.outgoing if flow.is_default]
        always = [self._into(f) for f in node.outgoing if f not in optional and f not in default]
        steps, tests = questions.choose_some(self._context, node, optional, bool(default or always))
        none, some = self._prepared(node, takes, steps), list[str]()
        for flow, when in tests.items():
            name = f"{node.key} to {flow.target.key}"
            still_none, now_some = net.place(f"{name}: none"), net.place(f"{name}: some")
            for before, unchosen in ((none, still_none), (some, now_some)):
                if before:
                    net.add(node, name, before, [now_some, self._into(flow)], when=when)
                    net.add(node, f"{name}: skip", before, [unchosen, *self._skipped([flow])])
            none, some = [still_none], [now_some]
        net.add(node, f"{node.key}: chosen", some, [*always, *self._skipped(default)])
        if default or always:
            net.add(node, f"{node.key}: default", none, [*always, *map(self._into, default)])
        else:
            self._dead_end(node, none)

    def _skipped(self, flows: list[Flow]) -> list[str]:
        return [self._skips[flow] for flow in flows if flow in self._skips]

    def _dead_end(self, node: Node, takes: list[str]) -> None:
        fail = {
            "fail": literal(f'no condition after "{node.title}" holds, and no flow is the default')
        }
        self._net.add(node, f"{node.key}: no way", takes, [], do=[fail], finish=True)


def _races(flow: Flow) -> bool:
    """Whether its target is one of the things that an event-based gateway waits for."""
    target = flow.target
    waits = target.kind == "intermediateCatchEvent" or target.kind in TASKS
    return flow.source.kind == "eventBasedGateway" and waits and not target.boundaries


def _optional(node: Node) -> list[Flow]:
    """The flows out of it that have, or lack only the text of, a condition."""
    several = len(node.outgoing) > 1
    return [
        flow
        for flow in node.outgoing
        if not flow.is_default
        and (
            questions.condition_of(flow)
            or (
                several
                and (node.kind.endswith("Gateway") or flow.element.find("conditionExpression"))
            )
        )
    ]


def _chooses(node: Node) -> bool:
    return node.kind not in ("parallelGateway", "eventBasedGateway") and bool(_optional(node))
