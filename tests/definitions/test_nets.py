"""The search of nets against a plain one, and what it makes of the nets of processes."""

import random
from collections import deque
from dataclasses import replace

import pytest

from lineshaft_definitions import documents, process
from lineshaft_definitions.nets import markings, search
from lineshaft_definitions.nets.graphs import can_end_well
from lineshaft_definitions.nets.model import PetriNet, Transition
from lineshaft_definitions.nets.reports import Report
from lineshaft_definitions.references import examine

LIMIT = 300


def fire(marking, transition):
    if any(marking[p] < n for p, n in transition.takes.items()):
        return None
    if any(marking[p] >= n for p, n in transition.below.items()):
        return None
    return tuple(
        n - transition.takes.get(p, 0) + transition.puts.get(p, 0) for p, n in enumerate(marking)
    )


def play(net, way):
    marking = tuple(net.initial)
    for index in way:
        marking = fire(marking, net.transitions[index])
        assert marking is not None
    return marking


def plain_search(net):
    """The depth of each marking, the edges, the dead markings, and whether that is all."""
    depths, edges, dead, queue = {tuple(net.initial): 0}, [], [], deque([tuple(net.initial)])
    while queue and len(depths) <= LIMIT:
        marking = queue.popleft()
        steps = [(i, after) for i, t in enumerate(net.transitions) if (after := fire(marking, t))]
        edges += [index for index, _ in steps]
        dead += [] if steps else [marking]
        for _, after in steps:
            if after not in depths:
                depths[after] = depths[marking] + 1
                queue.append(after)
    return depths, edges, dead, len(depths) <= LIMIT


def random_net(seed):
    rng = random.Random(seed)
    # Large counts spread a marking over several words.
    size, scale = rng.randint(2, 9), rng.choice([1, 1, 1, 10**8])

    def arcs(count):
        return {rng.randrange(size): scale * rng.choice([1, 1, 1, 2]) for _ in range(count)}

    transitions = [
        Transition(f"t{n}", arcs(count), arcs(count + rng.choice([-1, 0, 0, 0, 1])), below)
        for n in range(rng.randint(1, 9))
        for count, below in [(rng.choice([1, 1, 2]), arcs(rng.random() < 0.15))]
    ]
    initial = [scale * rng.choice([0, 1, 1, 3]) for _ in range(size)]
    return PetriNet("", [f"p{n}" for n in range(size)], initial, transitions)


@pytest.mark.parametrize("cells", [markings.CELLS, 64])
def test_search_agrees_with_a_plain_one_on_random_nets(cells, monkeypatch):
    monkeypatch.setattr(markings, "CELLS", cells)
    monkeypatch.setattr(search, "CELLS", cells)
    kinds = []
    for net in map(random_net, range(cells, cells + 120)):
        depths, edges, dead, complete = plain_search(net)
        report = Report.of(net, LIMIT, 0)
        space, growth = report.space, report.space.growth
        assert complete == (not space.cut)
        assert not set(report.dead) & set(edges)
        for stop in space.deadlocks.nearest:
            marking = play(net, stop.way)
            assert stop.marking == {p: n for p, n in enumerate(marking) if n}
            assert not any(fire(marking, each) for each in net.transitions)
            assert len(stop.way) == depths[marking]
        if complete:
            assert (space.states, space.edges) == (len(depths), len(edges))
            assert space.dead_markings == space.deadlocks.count == len(dead)
            assert set(report.dead) == set(range(len(net.transitions))) - set(edges)
            assert space.bounds.tolist() == [max(each) for each in zip(*depths, strict=True)]
            assert space.most_tokens == max(map(sum, depths))
            assert not growth
        elif growth:
            before, after = play(net, growth.way), play(net, growth.way + growth.repeat * 50)
            assert all(a >= b for a, b in zip(after, before, strict=True))
            assert growth.places == [p for p, n in enumerate(before) if after[p] > n] != []
        kinds.append("finite" if complete else "unbounded" if growth else "cut")
    assert kinds.count("finite") > 40
    assert kinds.count("unbounded") > 10


def switches(count):
    """2**count states."""
    flips = [Transition(f"t{n}", {n: 1}, {n ^ 1: 1}) for n in range(2 * count)]
    return PetriNet("", [f"p{n}" for n in range(2 * count)], [1, 0] * count, flips)


def test_limit_cuts_only_a_net_with_more_states_and_says_so():
    assert Report.of(switches(8), 256, 0).data()["complete"]
    report = Report.of(switches(8), 255, 0)
    found = report.data()
    assert (found["states"], found["complete"], found["bounded"]) == (255, False, None)
    assert "--max-states" in next(report.remarks())


def test_wide_net_stops_at_the_limit_on_memory_and_deep_one_at_that_on_work(monkeypatch):
    assert search.explore(switches(1500), 100_000).cut == "memory"
    monkeypatch.setattr(search, "_WORK", 100)
    countdown = PetriNet("", ["left"], [10**9], [Transition("t", {0: 1}, {})])
    assert search.explore(countdown, 100_000).cut == "work"


def test_growth_that_an_inhibitor_arc_stops_is_no_unboundedness():
    source = Transition("make", {}, {0: 1})
    net = PetriNet("", ["store"], [0], [replace(source, below={0: 200})])
    assert search.explore(net, 100).growth is None
    assert search.explore(net, 1000).states == 201
    assert search.explore(replace(net, transitions=[source]), 1000).growth.places == [0]


def parsed(places, *transitions, end="[]", after=""):
    body = ", ".join(transitions)
    net = f"{{net: {{places: {{{places}}}, transitions: {{{body}}}, end: {end}}}}}"
    return process.parse(
        documents.parse(f"process: p\ninputs: {{x: }}\nsteps: [{net}{after}]", "f")
    )


def said(*arguments, **keys):
    found = examine(parsed(*arguments, **keys), strict=True)
    return [line.split(": ", 1)[1] for line in found.errors + found.warnings]


LOCKS = (
    "a: 1, b: 1, p: 1, q: 1, pa: 0, qb: 0",
    "p_takes_a: {from: [p, a], to: pa}",
    "p_works: {from: [pa, b], to: [p, a, b]}",
    "q_takes_b: {from: [q, b], to: qb}",
    "q_works: {from: [qb, a], to: [q, a, b]}",
)


def test_deadlock_comes_with_the_way_there():
    [line] = said(*LOCKS)
    assert line in [
        f"deadlock after {way}: nothing can fire with tokens in pa, qb."
        for way in ("p_takes_a, q_takes_b", "q_takes_b, p_takes_a")
    ]


def test_deadlock_behind_a_condition_is_a_warning_unless_no_run_can_end_well():
    choice = ("s: 1, l: 0, r: 0, e: 0", "left: {from: s, to: l, when: x}")
    choice += ("right: {from: s, to: r, when: not x}",)
    [line] = said(*choice, "go: {from: l, to: e}", end="e")
    assert line.startswith("warning: possible deadlock after right")
    assert [line.split(":")[0] for line in said(*choice, "join: {from: [l, r], to: e}")] == [
        "deadlock after left",
        "deadlock after right",
        'dead transition "join"',
    ]


def test_deadlock_of_an_endless_cell_that_conditions_may_prevent_is_a_warning():
    [line] = said(
        "idle: 1, busy: 0, jam: 0, spare: 0",
        "start: {from: idle, to: busy, event: part}",
        "good: {from: busy, to: idle, when: x}",
        "otherwise: {from: busy, to: jam}",
        end="spare",
    )
    assert line.startswith("warning: possible deadlock after start, otherwise")


def test_nets_of_one_process_share_a_limit_on_work(monkeypatch):
    monkeypatch.setattr(search, "_WORK", 10)
    slow = ", {net: {places: {a: 1000}, transitions: {t: {from: a}}}}"
    first, *_, last = examine(parsed("a: 1000", "t: {from: a}", after=slow * 4)).nets
    assert (first.space.cut, last.space.states) == ("work", 1)


@pytest.mark.parametrize(
    "net",
    [
        ("s: 1, e: 0", "go: {from: s, to: e}"),
        ("s: 1", "go: {from: s}"),
        ("s: 1, arm: 1, e: 0", "go: {from: [s, arm], to: [e, arm]}"),
        (
            "s: 1, m: 0",
            "go: {from: s, to: m, finish: true, event: a}",
            "on: {from: s, to: s, event: b}",
        ),
        ("s: 1, e: 0", "go: {from: s, to: e, when: x}", "no: {from: s, do: {fail: why}}"),
        ("idle: 1", "work: {from: idle, to: idle, event: part}"),
        ("",),
    ],
)
def test_sound_nets_pass_in_silence(net):
    assert said(*net) == []


def test_cell_that_events_feed_passes_and_one_that_feeds_itself_does_not():
    cell = ("parts: 0, arm: 1", "pack: {from: [parts, arm], to: arm}")
    [line] = said(*cell, "arrive: {event: part.seen, to: parts}")
    assert line.startswith("warning: unbounded: tokens pile up in parts")
    [line] = said(*cell, "arrive: {to: parts}")
    assert line.startswith("unbounded: ")
    assert line.endswith("for ever: arrive.")


def test_dead_transition_is_found_in_an_unbounded_net():
    lines = said(
        "parts: 0, arm: 1",
        "arrive: {event: part.seen, to: parts}",
        "heavy: {from: {parts: 1, arm: 2}, to: {arm: 2}}",
        "pallet: {from: {parts: 5000}}",
    )
    assert [line for line in lines if "dead" in line] == [
        'dead transition "heavy": it never has all its tokens.'
    ]


@pytest.mark.parametrize(
    ("net", "keys", "message"),
    [
        (("s: 1", "a: {from: s, to: s, event: e}"), {"after": ", {wait: 1s}"}, "unreachable"),
        (("s: 1", "a: {from: s, to: s, event: e}"), {"end": "s"}, "ends at once"),
        (("s: 1", "a: {from: s}", "b: {from: s}"), {}, '"b" never gets its turn, since "a"'),
        (("s: 1", "a: {from: s, after: 1s}", "b: {from: s}"), {}, '"a" never gets its turn'),
        (("s: 1", "a: {from: s, when: false}", "b: {from: s}"), {}, "condition is never true"),
        (("s: 1, m: 0, e: 0", "a: {from: s, to: [m, e]}"), {"end": "e"}, "left behind: after a"),
    ],
)
def test_slip_in_a_net_is_named(net, keys, message):
    [line] = said(*net, **keys)
    assert message in line


def test_marking_tells_whether_a_net_can_still_end_well():
    def graph(*arguments):
        return parsed(*arguments)[0][0].steps[0].net

    join = graph("a: 1, b: 1, e: 0", "join: {from: [a, b], to: e}")
    assert can_end_well(join, {"a": 1, "b": 1}) is True
    assert can_end_well(join, {"e": 1}) is True
    assert can_end_well(join, {"a": 1}) is False
    slow = graph("a: 0, b: 0, e: 0", "move: {from: a, to: b}", "all: {from: {b: 50}, to: e}")
    assert [can_end_well(slow, {"a": 50}, limit) for limit in (10, 100)] == [None, True]
    assert can_end_well(graph("s: 1", "a: {from: s, to: s, event: e}"), {"s": 1}) is None
    cell = graph(*LOCKS)
    assert can_end_well(cell, cell.places) is None
    assert can_end_well(cell, {"pa": 1, "qb": 1}) is False
    rework = graph("a: 1, b: 1, e: 0", "again: {from: a, to: a}", "join: {from: [a, b], to: e}")
    assert can_end_well(rework, {"a": 1}) is False
    assert can_end_well(graph("s: 1", "a: {from: s, to: s, finish: true}"), {"s": 1}) is True
