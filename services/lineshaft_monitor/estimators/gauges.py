"""Bounds on what a sensor measures, and the class that its readings come from."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from lineshaft.estimation import Classifier, Gaussian, ScalarIntervalFilter
from lineshaft_definitions import estimators
from lineshaft_monitor.estimators.alignment import Floats, Rows
from lineshaft_monitor.estimators.method import MISFIT, Method, Results, chances, likeliest

#: The filter bounds estimates. The truth is within this many standard deviations of those.
_SIGMAS = 3.0
#: A reading this many standard deviations outside the bounds is a step, which is followed at once.
_STEP = 4.0
#: In variances of the noise. With this prior, the first reading is all that counts.
_UNKNOWN = 1e12


class Gauge(Method):
    def __init__(self, settings: estimators.Bounds) -> None:
        self._settings = settings
        self._gains = np.array([1 - settings.tolerance, 1 + settings.tolerance])
        self._q, self._r = (settings.change or settings.noise) ** 2, settings.noise**2

    @cached_property
    def _filter(self) -> ScalarIntervalFilter:
        return ScalarIntervalFilter(1, self._gains, self._q, self._r, 0, self._r)

    def start(self, held: Floats) -> None:
        self._filter.state = np.repeat([held[0], _UNKNOWN * self._r, 0], 2)

    def run(self, rows: Rows) -> Results:
        ends = np.empty((len(rows.times), 3))
        for row, values in enumerate(rows.values):
            lower, upper, _, variance = self._filter.state[:4]
            meant = values[0] / self._gains
            apart = max(abs(meant.min() - lower), abs(meant.max() - upper))
            if apart > _STEP * math.sqrt(variance + self._q + self._r / self._gains[0] ** 2):
                self.start(values)
            self._filter.update(values)
            ends[row] = self._filter.state[[0, 1, 3]]
        low, high, variances = ends.T
        margin = _SIGMAS * np.sqrt(variances) + self._settings.offset / self._gains[0]
        columns = {"value": (low + high) / 2, "low": low - margin, "high": high + margin}
        return Results(columns, np.zeros(len(ends), bool))

    def save(self) -> Any:
        return self._filter.save()

    def load(self, saved: Any) -> None:
        self._filter.load(saved)


class Sorter(Method):
    """Gathers readings until it is sure, names the class, and begins again."""

    def __init__(self, settings: estimators.Classes) -> None:
        self._names, self._noise = list(settings.classes), np.array(settings.noise)
        self._levels = np.array(list(settings.classes.values()))
        self._confidence = settings.confidence

    @cached_property
    def _filter(self) -> Classifier:
        classes = [Gaussian(level, np.diag(self._noise**2)) for level in self._levels]
        return Classifier(classes, threshold=self._confidence, restart=True)

    def start(self, held: Floats) -> None:
        self._filter.reset()

    def run(self, rows: Rows) -> Results:
        far = abs(rows.values[:, None] - self._levels) > MISFIT * self._noise
        # The nearest class would seem certain for a thing that is of none.
        foreign = far.any(axis=2).all(axis=1)
        verdict = self._filter.update(np.where(foreign[:, None], np.nan, rows.values))
        columns = chances(self._names, np.where(foreign[:, None], np.nan, verdict.probabilities))
        columns["class"] = likeliest(self._names, verdict.probabilities)
        columns["class"][verdict.decisions < 0] = None
        return Results(columns, foreign)

    def save(self) -> Any:
        return self._filter.save()

    def load(self, saved: Any) -> None:
        self._filter.load(saved)
