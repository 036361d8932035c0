"""The reachable markings of a net, breadth first and many at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from lineshaft_definitions.nets.markings import CELLS, Counts, Layout, Markings, Numbers
from lineshaft_definitions.nets.model import PetriNet, Tokens

#: Of each kind of dead marking, so many are shown with the way there.
EXAMPLES = 5
#: What a search may spend for each state of its limit: bytes, and work in about nanoseconds.
#: Work is counted and not timed, so that a net gives the same answer on every machine.
_BYTES, _WORK = 100, 6000
#: A lower limit on states lowers these no further.
_LEAST_BUDGET = 100_000
_WORK_OF_ROUND = 100_000
#: The markings that one look for growth starts from, and how far back it compares them.
_SAMPLE, _LONGEST_REPEAT = 2048, 5000

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Stop:
    """A dead marking, and a shortest way to it."""

    marking: Tokens
    way: list[int]


@dataclass
class Stops:
    count: int = 0
    nearest: list[Stop] = field(default_factory=list)


@dataclass(frozen=True)
class Growth:
    """After `way`, `repeat` can fire for ever, and adds to `places` each time (Karp and Miller)."""

    places: list[int]
    way: list[int]
    repeat: list[int]


@dataclass
class Space:
    """If a limit has cut the search, all of this holds for the part that was seen."""

    #: The most tokens that each place has.
    bounds: NDArray[np.int64]
    fired: Flags
    states: int = 0
    edges: int = 0
    most_tokens: int = 0
    dead_markings: int = 0
    deadlocks: Stops = field(default_factory=Stops)
    #: Ends with tokens left behind.
    leftovers: Stops = field(default_factory=Stops)
    ends_well: bool = False
    growth: Growth | None = None
    #: "states", "memory", "work" or "unbounded".
    cut: str = ""
    #: The share that it has used of the work that its limit allows.
    effort: float = 0.0


def explore(net: PetriNet, max_states: int, if_unbounded: int = 0) -> Space:
    """A net that proves unbounded is followed until `if_unbounded` states are seen."""
    return _Search(net, max_states, if_unbounded).run()


def _columns(arcs: Sequence[Tokens]) -> list[tuple[Numbers, Numbers, Counts]]:
    """The first arc of each transition, then the second, and so on: transitions, places, tokens."""
    columns: list[list[tuple[int, int, int]]] = [[] for _ in range(max(map(len, arcs), default=0))]
    for transition, tokens in enumerate(arcs):
        for column, (place, count) in zip(columns, tokens.items(), strict=False):
            column.append((transition, place, count))
    return [(each[:, 0], each[:, 1], each[:, 2:]) for each in map(np.array, columns)]


class _Search:
    def __init__(self, net: PetriNet, max_states: int, if_unbounded: int) -> None:
        self._net, self._limit, self._if_unbounded = net, max_states, if_unbounded
        self._budget, self._work = max(max_states, _LEAST_BUDGET), 0
        transitions, places = net.transitions, len(net.places)
        self._needs = _columns([each.takes for each in transitions])
        self._below = _columns([each.below for each in transitions])
        self._last = np.flatnonzero([each.last for each in transitions])
        self._urgent = np.flatnonzero([each.urgent for each in transitions])
        self._changes = [each.changes for each in transitions]
        self._can_grow = any(sum(each.values()) > 0 for each in self._changes)
        self._gain = np.zeros(places, np.int64)
        for changes in self._changes:
            for place, change in changes.items():
                self._gain[place] = max(self._gain[place], change)
        arcs = sum(len(each.takes) + len(each.below) for each in transitions)
        self._cells = places + len(transitions) + arcs + 1
        self._round = _WORK_OF_ROUND + 5000 * (len(self._needs) + len(self._below))
        self._step = max(CELLS // max(places, len(transitions), 1), 16)
        initial = np.array(net.initial, np.int64)
        self._space = Space(initial.copy(), np.zeros(len(transitions), np.bool_))
        self._seen = Markings(Layout((np.maximum(initial, 1) + self._gain).tolist()))
        self._seen.add(self._seen.layout.pack(initial[:, None]), np.array([0]), np.array([0]))
        self._pack_changes()

    def run(self) -> Space:
        seen, space = self._seen, self._space
        done = level_end = looked = 0
        while done < seen.count and not space.cut:
            # A round stays within one level, so the first way to a marking is a shortest one.
            level_end = seen.count if done == level_end else level_end
            start, done = done, min(done + self._step, level_end)
            self._expand(start, done)
            if not space.growth and (seen.count > 2 * looked + 32 or space.cut):
                space.growth, looked = self._growth(looked), seen.count
                if space.growth:
                    self._limit = min(self._limit, max(self._if_unbounded, seen.count))
        if space.cut and space.growth:
            space.cut = "unbounded"
        space.states = min(seen.count, self._limit)
        space.effort = self._work / (self._budget * _WORK)
        return space

    def _expand(self, start: int, stop: int) -> None:
        seen, space = self._seen, self._space
        counts = seen.counts(slice(start, stop))
        self._work += self._round + 3 * self._cells * (stop - start)
        np.maximum(space.bounds, counts.max(axis=1), out=space.bounds)
        space.most_tokens = max(space.most_tokens, int(counts.sum(axis=0).max()))
        enabled = np.ones((len(self._changes), stop - start), np.bool_)
        for transitions, places, tokens in self._needs:
            enabled[transitions] &= counts[places] >= tokens
        for transitions, places, tokens in self._below:
            enabled[transitions] &= counts[places] < tokens
        space.fired |= enabled.any(axis=1)
        space.edges += int(np.count_nonzero(enabled))
        if len(dead := np.flatnonzero(~enabled.any(axis=0))):
            self._judge(dead + start, counts[:, dead])
        if self._net.halts and not space.ends_well:
            halted = counts[list(self._net.halts)].any(axis=0) & ~enabled[self._urgent].any(axis=0)
            space.ends_well = bool(halted.any())
        if (space.bounds + self._gain > seen.layout.room).any() and not self._widen():
            return
        enabled[self._last] = False
        via, parents = np.divmod(enabled.ravel().nonzero()[0], stop - start)
        parents += start
        words = seen.layout.words
        step = max(CELLS // 4 // words, 1)
        for at in range(0, len(via), step):
            these, by = parents[at : at + step], via[at : at + step]
            seen.add(seen.packed.take(these, axis=0) + self._deltas.take(by, axis=0), these, by)
            self._work += len(these) * (70 + 15 * words)
            if seen.count > self._limit:
                space.cut = "states"
            elif not self._fits(words):
                space.cut = "memory"
            elif self._work > self._budget * _WORK:
                space.cut = "work"
            if space.cut:
                return

    def _fits(self, words: int) -> bool:
        return self._seen.count * (12 * words + 32) <= self._budget * _BYTES

    def _widen(self) -> bool:
        """Makes room for whatever one firing can add, and then for a while longer."""
        seen, needed = self._seen, self._space.bounds + self._gain
        ample = np.where(needed > seen.layout.room, 3 * needed, seen.layout.room)
        layout = Layout(ample.tolist())
        if not self._fits(layout.words):
            self._space.cut = "memory"
            return False
        seen.repack(layout)
        self._pack_changes()
        self._work += (seen.count + len(self._changes)) * (20 * len(needed) + 100)
        return True

    def _pack_changes(self) -> None:
        layout, places = self._seen.layout, len(self._net.places)
        self._deltas = np.zeros((len(self._changes), layout.words), np.uint64)
        for start in range(0, len(self._changes), self._step):
            some = self._changes[start : start + self._step]
            counts = np.zeros((places, len(some)), np.int64)
            for column, changes in enumerate(some):
                counts[list(changes), column] = list(changes.values())
            self._deltas[start : start + len(some)] = layout.pack(counts)

    def _judge(self, numbers: Numbers, counts: Counts) -> None:
        """Sorts dead markings into ends, ends with tokens left behind, and deadlocks."""
        net, space, ends = self._net, self._space, list(self._net.ends)
        total = counts.sum(axis=0)
        ended = counts[ends].any(axis=0) | ((total == 0) & net.may_empty)
        if net.workflow:
            clean = ended & (total == 1)
        else:
            # What was there at the start, such as a free arm, may be there at the end.
            extra = counts > np.array(net.initial, np.int64)[:, None]
            extra[ends] = False
            clean = ended & ~extra.any(axis=0)
        for final in net.finals:
            covers = (counts[list(final)] >= np.array([*final.values()])[:, None]).all(axis=0)
            ended |= covers
            clean |= covers & (total == sum(final.values()))
        space.dead_markings += len(numbers)
        space.ends_well |= bool(ended.any())
        for stops, chosen in ((space.deadlocks, ~ended), (space.leftovers, ended & ~clean)):
            stops.count += int(chosen.sum())
            for at in chosen.nonzero()[0][: EXAMPLES - len(stops.nearest)]:
                marking = {p: count for p, count in enumerate(counts[:, at].tolist()) if count}
                stops.nearest.append(Stop(marking, self._seen.way_to(int(numbers[at]))))

    def _growth(self, since: int) -> Growth | None:
        """Looks among the newer markings for one that covers a marking on the way to it."""
        if not self._can_grow:
            return None
        seen, transitions = self._seen, self._net.transitions
        size = min(_SAMPLE, self._step, seen.count - since)
        numbers = np.linspace(seen.count - 1, since, size).astype(np.int64)[::-1]
        numbers = earlier = numbers[numbers > 0]
        counts = seen.counts(numbers)
        # More tokens would disable a transition that needs a place to stay below a bound.
        capped = np.zeros(counts.shape, np.bool_)
        best: tuple[int, int] | None = None
        for _ in range(_LONGEST_REPEAT):
            if not len(numbers) or self._work > 2 * self._budget * _WORK:
                break
            self._work += _WORK_OF_ROUND // 3 + 5 * counts.size
            for each in np.unique(via := seen.via[earlier]) if self._below else ():
                capped[np.ix_(list(transitions[each].below), via == each)] = True
            earlier = seen.parent[earlier].astype(np.int64)
            gained = counts - seen.counts(earlier)
            covers = ~((gained < 0) | (capped & (gained > 0))).any(axis=0)
            going = earlier > 0
            if covers.any():
                first = int(covers.argmax())
                best = int(numbers[first]), int(earlier[first])
                going[first:] = False  # only an earlier marking has a shorter proof
            if not going.all():
                numbers, earlier = numbers[going], earlier[going]
                counts, capped = counts[:, going], capped[:, going]
        if best is None:
            return None
        after, before = seen.counts(np.array(best)).T
        places = np.flatnonzero(after > before).tolist()
        return Growth(places, seen.way_to(best[1]), seen.way_to(*best))
