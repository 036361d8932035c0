"""The arithmetic of a person's log, after Humphrey's Personal Software Process."""

import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from lineshaft import _times
from lineshaft import v1 as pb

COMPLETED, GIVEN_UP = "completed", "given up"
#: An estimate rests on the latest runs alone, since people get better at a thing.
RECENT = 20
MAX_STEPS = MAX_TOTALS = 200
MAX_SPANS = 1000
#: A range is as narrow as it can be with this chance of holding the next run.
_CHANCE = 0.7


@dataclass
class Entry:
    """One person's work on one task."""

    person: str
    task: int
    kind: str
    title: str
    started: int
    number: int = 0
    revision: int = 0
    #: Empty while they have the task.
    outcome: str = ""
    ended: int = 0
    planned: int | None = None
    estimated: bool = False
    #: When the clock ran: [from, to]. The last has no end while it runs.
    spans: list[list[int]] = field(default_factory=list)
    correction: int = 0
    #: It has an actual time, from the clock or from its person.
    timed: bool = False
    steps: dict[str, int] = field(default_factory=dict)

    @property
    def ticking(self) -> bool:
        return bool(self.spans) and len(self.spans[-1]) == 1

    def clocked(self, until: int) -> int:
        ends = ((span[0], min([*span[1:], until])) for span in self.spans)
        return sum(max(end - start, 0) for start, end in ends)

    def actual(self, now: int) -> int | None:
        return max(self.clocked(now) + self.correction, 0) if self.timed else None

    def resume(self, now: int) -> None:
        if not self.ticking:
            if len(self.spans) >= MAX_SPANS:
                start, end = self.spans.pop(0)
                self.correction += max(end - start, 0)
            self.spans.append([now])
        self.timed = True

    def pause(self, now: int) -> None:
        if self.ticking:
            self.spans[-1].append(now)

    def correct(self, actual: int, now: int) -> None:
        self.correction, self.timed = actual - self.clocked(now), True

    def add_steps(self, periods: Iterable[tuple[str, int, int]]) -> None:
        """Each step gets the time for which the clock ran during it."""
        for name, start, end in periods:
            if name in self.steps or len(self.steps) < MAX_STEPS:
                self.steps[name] = self.steps.get(name, 0) + self.clocked(end) - self.clocked(start)

    def describe(self, defects: Iterable[pb.Defect], now: int) -> pb.Work:
        return pb.Work(
            task=self.task,
            title=self.title,
            kind=self.kind,
            state=self.outcome or ("working" if self.ticking else "paused"),
            started=self.started,
            planned=self.planned,
            estimated=self.estimated,
            actual=self.actual(now),
            steps=[pb.StepTime(step=name, actual=time) for name, time in self.steps.items()],
            defects=defects,
        )


def estimate(kind: str, past: Sequence[int]) -> pb.EstimateWorkResponse:
    """The range assumes no distribution.

    A run that is like n others is as likely to fall in any of the n + 1 gaps among them.
    """
    times, answer = sorted(past), pb.EstimateWorkResponse(kind=kind, runs=len(past))
    if times:
        answer.likely = round(statistics.median(times))
    if len(times) > 1:
        gaps = len(times) + 1
        outside = max(int(gaps * (1 - _CHANCE) / 2), 1)
        answer.low, answer.high = times[outside - 1], times[-outside]
        answer.chance = 1 - 2 * outside / gaps
    return answer


@dataclass
class _Total:
    sums: pb.WorkTotal = field(default_factory=pb.WorkTotal)
    timed_defects: int = 0
    steps: Counter[str] = field(default_factory=Counter)

    def add(self, entry: Entry, defects: int) -> None:
        sums, actual = self.sums, entry.actual(entry.ended)
        sums.tasks += 1
        sums.defects += defects
        if actual is not None:
            sums.actual += actual
            self.timed_defects += defects
            if entry.planned is not None:
                sums.compared += 1
                sums.compared_planned += entry.planned
                sums.compared_actual += actual

    def describe(self, kind: str) -> pb.WorkTotal:
        sums, steps = self.sums, list(self.steps.items())[:MAX_STEPS]
        sums.kind = kind
        sums.steps.extend(pb.StepTime(step=name, actual=time) for name, time in steps)
        if sums.actual:
            sums.defects_per_hour = self.timed_defects * _times.HOUR / sums.actual
        return sums


def summary(completed: Iterable[tuple[Entry, list[pb.Defect]]]) -> pb.SummarizeWorkResponse:
    whole = _Total()
    kinds: dict[str, _Total] = defaultdict(_Total)
    faults: dict[tuple[str, str], pb.DefectTotal] = {}
    for entry, defects in completed:
        whole.add(entry, len(defects))
        kinds[entry.kind].add(entry, len(defects))
        kinds[entry.kind].steps.update(entry.steps)
        for each in defects:
            empty = pb.DefectTotal(kind=each.kind, phase=each.phase)
            total = faults.setdefault((each.kind.casefold(), each.phase.casefold()), empty)
            total.count += 1
            total.fix += each.fix
    totals = [total.describe(kind) for kind, total in kinds.items()]
    return pb.SummarizeWorkResponse(
        total=whole.describe(""),
        kinds=sorted(totals, key=lambda each: -each.actual)[:MAX_TOTALS],
        defects=sorted(faults.values(), key=lambda each: (-each.count, -each.fix))[:MAX_TOTALS],
    )
