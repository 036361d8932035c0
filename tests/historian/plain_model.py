"""The aggregates in plain Python, second by second, for samples at whole seconds."""

import itertools
import math
import statistics
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction

import numpy as np


@dataclass
class Model:
    #: By second: a value and a quality.
    samples: dict
    sloped: bool
    lenient: bool

    def __post_init__(self):
        self.times = sorted(self.samples)
        allowed = ("good", "uncertain") if self.lenient else ("good",)
        self.usable = [time for time in self.times if self.samples[time][1] in allowed]

    def line(self, moment, bridged):
        """The signal's value, or None. No slope is asked about after its last sample."""
        times = self.usable if bridged and self.sloped else self.times
        before = max((time for time in times if time <= moment), default=None)
        if before not in self.usable:
            return None
        first = Fraction(self.samples[before][0])
        after = min((time for time in times if time > moment), default=None)
        if not self.sloped or after not in self.usable:
            return first
        share = Fraction(moment - before) / (after - before)
        return first + (Fraction(self.samples[after][0]) - first) * share

    def quality(self, second):
        before = max((time for time in self.times if time <= second), default=None)
        return None if before is None else self.samples[before][1]

    def states(self, start, end):
        stepped = Model(self.samples, False, self.lenient)
        return Counter(stepped.line(second, False) for second in range(start, end))

    def aggregates(self, start, end):
        """None stands for a bad result."""
        inside = [self.samples[time] for time in self.times if start <= time < end]
        good = [value for value, quality in inside if quality == "good"]
        found = {"count": len(good), **self._of_samples(good), **self._of_time(start, end)}
        found["start"], found["end"] = (inside[at][0] if inside else None for at in (0, -1))
        pairs = [
            (later, self.samples[earlier][0], self.samples[later][0])
            for earlier, later in itertools.pairwise(self.usable)
        ]
        rises = [
            Fraction(new) - Fraction(old) if new >= old else max(Fraction(new), 0)
            for time, old, new in pairs
            if start < time <= end
        ]
        covered = self.states(start, end).keys() - {None}
        found["increase"] = sum(rises) if rises or covered else None
        if any(start <= time < end for time in self.usable):
            changes = [time for time, old, new in pairs if old != new] + self.usable[:1]
            found["number_of_transitions"] = sum(start <= time < end for time in changes)
        return found

    def _is_sure(self, second):
        """A slope towards a sample that is not good is uncertain."""
        after = min(time for time in self.times if time > second)
        return self.quality(second) == self.quality(after) == "good"

    def _of_samples(self, good):
        formulas = {
            "average": lambda: sum(map(Fraction, good)) / len(good),
            "sum": lambda: sum(map(Fraction, good)),
            "minimum": lambda: min(good),
            "maximum": lambda: max(good),
            "range": lambda: max(good) - min(good),
            "delta": lambda: good[-1] - good[0],
            "median": lambda: np.median(good),
            "percentile_90": lambda: np.percentile(good, 90),
            "standard_deviation_population": lambda: statistics.pstdev(good),
        }
        return {name: formula() if good else None for name, formula in formulas.items()}

    def _of_time(self, start, end):
        found = {
            "interpolative": self.line(start, True),
            "start_bound": self.line(start, False),
            "end_bound": self.line(end, False),
        }
        for bound, moment in ("interpolative", start), ("start_bound", start), ("end_bound", end):
            if moment in self.samples and not (self.sloped and bound == "interpolative"):
                found[bound] = self.samples[moment][0]
        for suffix, bridged in ("", True), ("2", False):
            # A straight line's mean over a second is its value in the middle.
            middles = (self.line(second + Fraction(1, 2), bridged) for second in range(start, end))
            known = [value for value in middles if value is not None]
            found[f"total{suffix}"] = sum(known) if known else None
            found[f"time_average{suffix}"] = sum(known) / len(known) if known else None
        if self.sloped and not self.lenient and not any(map(self._is_sure, range(start, end))):
            found["total2"] = found["time_average2"] = None
        if end > self.times[0]:
            qualities = [self.quality(second) for second in range(start, end)]
            found["duration_good"] = 1000 * qualities.count("good")
            found["percent_bad"] = 100 * (1 - len(known) / (end - start))
        if not self.sloped:
            found["minimum2"], found["maximum2"] = (f(known, default=None) for f in (min, max))
        return found


def close(found, expected):
    if found is None or expected is None:
        return found is expected
    return math.isclose(found, expected, rel_tol=1e-9, abs_tol=1e-9)
