"""A machine's mode and a vehicle's track, each by interacting multiple models."""

import math
from typing import Any

import numpy as np

from lineshaft import _times
from lineshaft.estimation import LinearModel, MultipleModelFilter
from lineshaft_definitions import estimators
from lineshaft_definitions.estimators import MOTIONS
from lineshaft_monitor.estimators.alignment import Floats, Rows
from lineshaft_monitor.estimators.method import (
    MISFIT,
    Method,
    Results,
    chances,
    likeliest,
    switching,
)

#: A machine's unit of time is this share of a mode's usual length.
_TICK = 0.01
#: A second: a vehicle's chance to change its motion, and how fast a standing one loses speed.
_MANOEUVRE, _BRAKING = 0.05, 10.0
#: The share of its acceleration by which a vehicle strays from a steady motion.
_STRAY = 0.05


class _Switching(Method):
    _filter: MultipleModelFilter

    def save(self) -> Any:
        return self._filter.save()

    def load(self, saved: Any) -> None:
        self.start(np.zeros(self.needed_first))
        self._filter.load(saved)


class Machine(_Switching):
    """The state is a constant 1, and with a lag also the signals, which each mode draws to it."""

    def __init__(self, settings: estimators.Modes) -> None:
        self._names, self._noise = list(settings.modes), np.array(settings.noise)
        self._levels = np.array(list(settings.modes.values()))
        self._tick, self._lag = settings.stay * _TICK, settings.lag

    def start(self, held: Floats) -> None:
        models = [self._model(level) for level in self._levels]
        x0, spread = np.ones(1), np.zeros(1)
        if self._lag:
            x0 = np.append(1, self._levels.mean(axis=0))
            spread = np.append(0, np.ptp(self._levels, axis=0) + self._noise)
        chain = switching(len(models), _TICK)
        self._filter = MultipleModelFilter(
            models, chain, x0, np.diag(spread**2), check_observable=False
        )

    def run(self, rows: Rows) -> Results:
        track = self._filter.update(rows.values, dt=rows.gaps / self._tick)
        fit = track.means[:, 1:] if self._lag else self._levels[track.probabilities.argmax(axis=1)]
        columns = chances(self._names, track.probabilities)
        columns["mode"] = likeliest(self._names, track.probabilities)
        return Results(columns, (abs(rows.values - fit) > MISFIT * self._noise).any(axis=1))

    def _model(self, level: Floats) -> LinearModel:
        count, noise = len(level), np.diag(self._noise**2)
        if not self._lag:
            return LinearModel([[0]], level[:, None], [[0]], noise, continuous=True)
        rate, (a, q) = self._tick / self._lag, np.zeros((2, count + 1, count + 1))
        # The signals themselves wander about their level by half the noise.
        a[1:, 0], a[1:, 1:], q[1:, 1:] = rate * level, -rate * np.eye(count), rate * noise / 2
        return LinearModel(a, np.eye(count + 1)[1:], q, noise, continuous=True)


class Vehicle(_Switching):
    """The state is x, y and their speeds, and the unit of time a second."""

    needed = needed_first = 2

    def __init__(self, settings: estimators.Vehicle) -> None:
        self._settings = settings

    def start(self, held: Floats) -> None:
        turn, push = math.radians(self._settings.turn), self._settings.acceleration
        models = [self._model(0, _BRAKING, _STRAY * push)]
        models += [self._model(rate, 0, _STRAY * push) for rate in (0, turn, -turn)]
        models.append(self._model(0, 0, push))
        # It may have been gathering speed for ten seconds.
        spread = np.repeat([10 * self._settings.noise, 10 * push], 2)
        chain = switching(len(models), _MANOEUVRE)
        self._filter = MultipleModelFilter(
            models, chain, [*held, 0, 0], np.diag(spread**2), check_observable=False
        )

    def run(self, rows: Rows) -> Results:
        track = self._filter.update(rows.values, dt=rows.gaps / _times.SECOND)
        x, y, east, north = track.means.T
        columns = chances(MOTIONS, track.probabilities) | {
            "x": x,
            "y": y,
            "error": np.sqrt(track.covariances[:, 0, 0] + track.covariances[:, 1, 1]),
            "speed": np.hypot(east, north),
            "heading": np.degrees(np.arctan2(north, east)) % 360,
            "mode": likeliest(MOTIONS, track.probabilities),
        }
        surprise = abs(rows.values - track.expected) / np.sqrt(track.variance)
        return Results(columns, np.asarray((surprise > MISFIT).any(axis=1)))

    def _model(self, turn: float, braking: float, push: float) -> LinearModel:
        a = np.eye(4, k=2)
        a[2:, 2:] = [[-braking, -turn], [turn, -braking]]
        q, r = np.diag([0, 0, push**2, push**2]), np.eye(2) * self._settings.noise**2
        return LinearModel(a, np.eye(2, 4), q, r, continuous=True)
