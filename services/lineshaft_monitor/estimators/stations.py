"""A station's service time, from its throughput, utilisation and lead time."""

from typing import Any

import numpy as np

from lineshaft import _times
from lineshaft.estimation import MultipleModelFilter, Queue, autoregressive
from lineshaft_definitions import estimators
from lineshaft_definitions.estimators import SECONDS
from lineshaft_monitor.estimators.alignment import Floats, Rows
from lineshaft_monitor.estimators.method import MISFIT, Method, Results

#: The time to a limit that is not in sight, in seconds.
FAR = 30 * 86400.0
#: By what share the times move in one step: as a station wears, and when it is set up anew.
_CREEP, _JUMP = 0.001, 0.3
_TRANSITIONS = [[0.99, 0.01], [0.7, 0.3]]
#: The standard deviation of the growth in one step, at first, and of its change in one step.
_GROWTH, _BEND = 0.005, 5e-5
#: Noise goes with the size of a value, so the filter is made anew when one is this much off.
_RESCALE = 1.2
_UTILISATION = 1


class Station(Method):
    """The state is the think time, the service time, and the growth of each in one step."""

    needed, needed_first = 2, 3

    def __init__(self, settings: estimators.Queue) -> None:
        self._settings, self._queue = settings, Queue(settings.jobs, settings.variation)
        units = settings.units
        rate = SECONDS[units.lead_time] / SECONDS[units.throughput.removeprefix("1/")]
        self._factors = 1.0, 0.01 if units.utilisation == "%" else 1.0, rate

    def accept(self, index: int, values: Floats) -> Floats:
        values = values * self._factors[index]
        most = 1 + MISFIT * self._settings.noise if index == _UTILISATION else np.inf
        # A station that stands tells nothing of its service time.
        return np.where((values > 0) & (values <= most), values, np.nan)

    def start(self, held: Floats) -> None:
        lead_time, utilisation, throughput = held
        cycle = self._settings.jobs / throughput
        self._build(np.array([max(cycle - lead_time, cycle / 100), utilisation / throughput]))

    def run(self, rows: Rows) -> Results:
        settings, count = self._settings, len(rows.times)
        steps = rows.times // settings.every - (rows.times - rows.gaps) // settings.every
        means, errors, doubtful = np.empty((count, 4)), np.empty((count, 4)), np.empty(count, bool)
        for row, values in enumerate(rows.values):
            track = self._filter.update(values[None], dt=steps[row])
            means[row], errors[row] = track.means[0], np.sqrt(track.covariances[0].diagonal())
            fit = self._queue(times := means[row, :2])
            doubtful[row] = (abs(rows.held[row] / fit - 1) > MISFIT * settings.noise).any()
            if abs(np.log(np.append(times, fit) / self._scale)).max() > np.log(_RESCALE):
                self.load({"scale": times, "filter": self._filter.save()})
        think, service, _, growth = means.T
        ahead = settings.ahead / settings.every if settings.ahead else 10
        columns = {"service_time": service, "error": errors[:, 1], "think_time": think}
        columns["forecast"] = service * growth**ahead
        if settings.limit:
            left = np.log(settings.limit / service) / np.log(growth) * settings.every
            rising = growth - 1 > 2 * errors[:, 3]
            left = np.where(rising, np.minimum(left / _times.SECOND, FAR), FAR)
            columns["time_to_limit"] = np.where(service < settings.limit, left, 0.0)
        return Results(columns, doubtful)

    def save(self) -> Any:
        return {"scale": self._scale[:2].tolist(), "filter": self._filter.save()}

    def load(self, saved: Any) -> None:
        self._build(np.array(saved["scale"]))
        self._filter.load(saved["filter"])

    def _build(self, times: Floats) -> None:
        fit = self._queue(times)
        models = [
            autoregressive(
                self._queue,
                np.diag((share * times) ** 2),
                np.diag((self._settings.noise * fit) ** 2),
                growth_variance=_GROWTH**2,
                growth_drift=_BEND**2,
            )
            for share in (_CREEP, _JUMP)
        ]
        self._scale, first = np.append(times, fit), np.diag((_JUMP * times) ** 2)
        self._filter = MultipleModelFilter(
            models, _TRANSITIONS, times, first, check_observable=False
        )
