"""The nets of processes. The search takes any condition, event and order of firing as possible."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

from lineshaft_definitions import bodies
from lineshaft_definitions.bodies import Graph
from lineshaft_definitions.documents import Place
from lineshaft_definitions.findings import Finding, Weight
from lineshaft_definitions.nets.model import PetriNet, Transition
from lineshaft_definitions.nets.reports import Report, listed
from lineshaft_definitions.nets.search import Space, explore
from lineshaft_definitions.reach import Reach, truth

#: The states that are searched for deadlocks in a net that is known to have no end of them.
IF_UNBOUNDED = 300


def petri_net(graph: Graph, name: str = "") -> PetriNet:
    numbers = {place: number for number, place in enumerate(graph.places)}
    transitions = []
    for label, each in graph.transitions.items():
        takes = {numbers[place]: count for place, count in each.takes.items()}
        puts = {numbers[place]: count for place, count in each.puts.items()}
        # No place has fewer tokens than none.
        never = {0: 0} if numbers and truth(each.when) is False else {}
        last = each.finish or _fails(each)
        transitions.append(Transition(label, takes, puts, never, last, _is_urgent(each)))
    return PetriNet(
        name,
        list(graph.places),
        list(graph.places.values()),
        transitions,
        ends=sorted(numbers[place] for place in graph.ends),
        halts=[numbers[place] for place in graph.end],
        may_empty=True,
    )


def can_end_well(graph: Graph, marking: Mapping[str, int], max_states: int = 10_000) -> bool | None:
    """Whether the net can still succeed from these tokens. The largest take about a second.

    A transition that is under way counts as fired, so `marking` has the tokens that it will give.
    None means that the limit cut the search, or that the net is made to go on for ever, as that
    of a cell may be, and still can.
    """
    net = petri_net(graph)
    moved = replace(net, initial=[marking.get(place, 0) for place in graph.places])
    space = explore(moved, max_states, IF_UNBOUNDED)
    if (well := succeeds(graph, space)) is not False or not _may_go_on(net, space):
        return well
    return False if succeeds(graph, explore(net, max_states, IF_UNBOUNDED)) else None


def succeeds(graph: Graph, space: Space) -> bool | None:
    """Whether any run of it can. None where the search was cut before it found one."""
    pairs = zip(graph.transitions.values(), space.fired, strict=True)
    if space.ends_well or any(fired and t.finish and not _fails(t) for t, fired in pairs):
        return True
    return None if space.cut else False


def findings(graph: Graph, report: Report, place: Place) -> Iterator[Finding]:
    """`place` is that of the key "net"."""
    space, transitions = report.space, list(graph.transitions.values())
    outrun = dict(_outrun(graph, report))
    uncertain = _conditional(transitions) | outrun.keys()
    doomed = succeeds(graph, space) is False and not _may_go_on(report.net, space)
    for stop in space.deadlocks.nearest:
        choices = dict.fromkeys(each for each in stop.way if each in uncertain)
        if choices and not doomed:
            names = listed([report.net.transitions[each].label for each in choices])
            message = f"possible {report.deadlock(stop)} It depends on the choice of {names}."
            yield Finding(Weight.DOUBT, place, message)
        else:
            yield Finding(Weight.SLIP, place, report.deadlock(stop))
    if growth := space.growth:
        # Events, times and conditions set the pace, and an end may come first.
        certain = (
            all(_is_urgent(transitions[each]) for each in growth.repeat)
            and uncertain.isdisjoint(growth.way + growth.repeat)
            and not any(each.finish for each in transitions)
        )
        yield Finding(Weight.SLIP if certain else Weight.DOUBT, place, report.unbounded(growth))
    for index in report.dead:
        label = report.net.transitions[index].label
        never = truth(transitions[index].when) is False
        why = "its condition is never true" if never else "it never has all its tokens"
        message = f'dead transition "{label}": {why}.'
        yield Finding(Weight.SLIP, (*place, "transitions", label), message)
    for stop in space.leftovers.nearest[:1]:
        yield Finding(Weight.DOUBT, place, report.leftover(stop))
    for index, rival in outrun.items():
        label = report.net.transitions[index].label
        message = (
            f'"{label}" never gets its turn, since "{rival}" takes its tokens first. '
            f'Give "{rival}" a condition or an event.'
        )
        yield Finding(Weight.DOUBT, (*place, "transitions", label), message)
    starts = any(
        not (each.event or each.after) and all(graph.places[p] >= n for p, n in each.takes.items())
        for each in transitions
    )
    if not starts and (marked := [each for each in graph.end if graph.places[each]]):
        message = f'the net ends at once, since "{marked[0]}" has a token at the start.'
        yield Finding(Weight.SLIP, (*place, "end"), message)
    yield from (Finding(Weight.DOUBT, place, remark) for remark in report.remarks())


def _outrun(graph: Graph, report: Report) -> Iterator[tuple[int, str]]:
    """Transitions that have their tokens but never get their turn, each with the one that does."""
    net, space = report.net, report.space
    urgent = [(index, each) for index, each in enumerate(net.transitions) if each.urgent]
    for index, given in enumerate(graph.transitions.values()):
        takes = net.transitions[index].takes
        for at, rival in urgent if space.fired[index] and not space.cut else ():
            if (
                (at < index or given.event or given.after)
                and all(takes.get(p, 0) >= n for p, n in rival.takes.items())
                and any(space.bounds[p] < takes[p] + n for p, n in rival.takes.items())
            ):
                yield index, rival.label
                break


def _conditional(transitions: list[bodies.Transition]) -> set[int]:
    """Those with a condition, and those that get a token only if an earlier one's fails."""
    found: set[int] = set()
    contested: set[str] = set()
    for index, each in enumerate(transitions):
        if _is_guarded(each) or not contested.isdisjoint(each.takes):
            found.add(index)
        if _is_guarded(each) and not (each.event or each.after):
            contested.update(each.takes)
    return found


def _may_go_on(net: PetriNet, space: Space) -> bool:
    """Whether the transitions that fire form a circle. Without one, every run stops."""
    order = TopologicalSorter[int]()
    for index, each in enumerate(net.transitions):
        if space.fired[index] and not each.last:
            if not each.takes:
                return True
            order.add(~index, *each.takes)
            for place in each.puts:
                order.add(place, ~index)
    try:
        order.prepare()
    except CycleError:
        return True
    return False


def _is_guarded(transition: bodies.Transition) -> bool:
    return transition.when is not None and truth(transition.when) is not True


def _is_urgent(transition: bodies.Transition) -> bool:
    return not (transition.event or transition.after or _is_guarded(transition))


def _fails(transition: bodies.Transition) -> bool:
    return not Reach().succeeds(transition.do, ())
