"""One monitor's signals and groups: it keeps their records, and hands batches to the kernel."""

import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lineshaft._errors import InvalidError
from lineshaft_monitor.detection.findings import Change, Findings, Kind
from lineshaft_monitor.detection.layout import (
    CONDITION,
    DECAYS,
    GROUP,
    NEVER,
    SIGNAL,
    STATES,
    TUNING,
)
from lineshaft_monitor.detection.records import Records
from lineshaft_monitor.detection.settings import (
    MAX_EVENTS,
    MAX_ORDER,
    MAX_PERIOD,
    Model,
    Settings,
)

_KINDS = list(Kind)
_SIGNS = "jump", "jump", "shift", "drift", "noise"
_LOG = 1024


class Detector:
    """A signal is known by the number that `add` gives, which is used again after `remove`."""

    def __init__(self, settings: Settings | None = None) -> None:
        self.settings = settings or Settings()
        self._signals, self._groups = Records(SIGNAL), Records(GROUP)
        self._named: dict[str, int] = {}
        self._names: dict[int, str] = {}
        self._log = np.zeros(_LOG, CONDITION)
        self._work = np.zeros(MAX_PERIOD), np.zeros(len(DECAYS)), np.zeros((5, STATES))

    def add(
        self, group: str | None = None, *, model: Model | None = None, state: bytes | None = None
    ) -> int:
        """A group takes `MAX_GROUP` signals, and any further one is watched by itself."""
        index = self._signals.take()
        signals, rows, fixed = self._signals.array, _rows(model), self.settings.period or 0
        mark = zlib.crc32(rows.tobytes()) if model else 0
        saved = self._signals.parse(state)
        if saved is not None and saved["cycle"]["fixed"] == fixed and saved["model"] == mark:
            self._signals.put(index, saved)
        else:
            new = signals[index]
            cycle, forecast = new["cycle"], new["forecast"]
            cycle["fixed"], cycle["period"], new["model"] = fixed, fixed or 1, mark
            new["latest"], forecast["due"], new["seat"], new["excused"] = NEVER, NEVER, -1, -1000
            _part(new)
            if model:
                new["centre"], new["unit"] = model.mean, model.variance**0.5
                forecast["order"], forecast["model_step"] = np.size(model.C), model.step
                forecast["filter"][: rows.size] = rows.ravel()
        for name, column in TUNING.items():
            signals[index]["gauges"][name] = column
        signals[index]["used"], signals[index]["group"] = 1, -1
        if group is not None:
            self._seat(index, group)
        return index

    def remove(self, signal: int) -> None:
        """Its conditions end with it, and no change says so."""
        record = self._record(signal)
        if (number := int(record["group"])) >= 0:
            group = self._groups.array[number]
            group["members"][record["seat"]] = -1
            self._prune(number, group["members"] < 0)
            if (group["members"] < 0).all():
                self._groups.release(number)
                del self._named[self._names.pop(number)]
        self._signals.release(signal)

    def update(self, signals: ArrayLike, times: ArrayLike, values: ArrayLike) -> Findings:
        """Takes parallel arrays (samples,). Times are in ns, and NaN is a bad sample."""
        from lineshaft_monitor.detection.kernel import run

        # Copies, since numba would compile again for an array that is read-only or strided.
        batch = np.array(signals, np.int64), np.array(times, np.int64), np.array(values, float)
        if batch[0].ndim != 1 or any(each.shape != batch[0].shape for each in batch):
            raise InvalidError("signals, times and values need one shape, (samples,).")
        self._check(batch[0])
        out = np.full((len(batch[0]), 5), np.nan)
        out[:, 0], out[:, 4], done, changes = 0.0, 0.0, 0, []
        options = float(self.settings.sensitivity), int(self.settings.train)
        while done < len(batch[0]):
            state = self._signals.array, self._groups.array
            done, logged = run(*state, *options, batch, out, self._log, self._work, done)
            changes += [
                self._change(c, int(c["signal"]), int(c["row"])) for c in self._log[:logged]
            ]
        score, expected, low, high, alarm = out.T.copy()
        return Findings(score, expected, low, high, alarm > 0, changes)

    def event(self, kind: int, time: int, signals: Iterable[int] | None = None) -> None:
        """A known event, whose effect is learnt. It acts on the next sample from `time` on."""
        if not 0 <= kind < MAX_EVENTS:
            raise InvalidError(f"a kind of event is a number from 0 to {MAX_EVENTS - 1}.")
        self._signals.array["forecast"]["due"][self._chosen(signals), kind] = time

    def pause(self, signals: Iterable[int] | None = None) -> None:
        """A planned stop of these signals, or of all that there are now. Conditions stay.

        It is part of their saved state.
        """
        self._signals.array["paused"][self._chosen(signals)] = 1

    def resume(self, signals: Iterable[int] | None = None) -> None:
        """They raise nothing until they have settled."""
        chosen, records = self._chosen(signals), self._signals.array
        chosen = chosen[records["paused"][chosen] > 0]
        records["paused"][chosen], records["settling"][chosen] = 0, 1

    def latest(self, signals: ArrayLike) -> NDArray[np.int64]:
        """The highest time that each has seen, or the lowest int64."""
        return np.asarray(self._signals.array["latest"][self._check(np.asarray(signals, np.int64))])

    def period(self, signal: int) -> int:
        """Its cycle in samples, where 1 is none."""
        cycle = self._record(signal)["cycle"]
        return int(cycle["period"]) if cycle["active"] or cycle["fixed"] else 1

    def standing(self) -> list[Change]:
        """The raising of each condition that has not cleared."""
        conditions = self._signals.array["conditions"]
        places = np.argwhere(conditions["raised"]).tolist()
        return [self._change(conditions[signal, kind], signal, -1) for signal, kind in places]

    def dump(self, signal: int) -> bytes:
        self._record(signal)
        return self._signals.dump(signal)

    def dump_group(self, name: str) -> bytes:
        """It is empty for a group with no signal."""
        return self._groups.dump(self._named[name]) if name in self._named else b""

    def load_group(self, name: str, state: bytes) -> None:
        """Call it after adding the group's signals, and before their first samples."""
        if name not in self._named or (saved := self._groups.parse(state)) is None:
            return
        groups, number = self._groups.array, self._named[name]
        members = groups[number]["members"].copy()
        returned = (members >= 0) & (self._signals.array["count"][members] > 0)
        groups[number] = saved
        groups[number]["members"] = members
        self._prune(number, ~returned)

    def _prune(self, number: int, gone: NDArray[np.bool_]) -> None:
        """Forgets the seats that are empty or have a new signal, and the relations with them."""
        group = self._groups.array[number]
        group["count"][gone] = 0
        for member in group["members"][group["members"] >= 0]:
            record = self._signals.array[member]
            seats = record["relation"]["partner"], record["relation"]["second"]
            if any(seat >= 0 and gone[seat] for seat in seats):
                _part(record)

    def _seat(self, signal: int, name: str) -> None:
        if name not in self._named:
            self._named[name] = self._groups.take()
            self._names[self._named[name]] = name
            self._groups.array[self._named[name]]["members"] = -1
        number, signals = self._named[name], self._signals.array
        members, seat = self._groups.array[number]["members"], int(signals[signal]["seat"])
        free = np.flatnonzero(members < 0)
        if not len(free):
            return
        if seat >= 0 and (other := members[seat]) >= 0 and not signals[other]["count"]:
            # A new signal makes way, since the group's saved state goes by seats.
            members[free[0]], signals[other]["seat"], members[seat] = other, free[0], -1
        if seat < 0 or members[seat] >= 0:
            seat = int(free[0])
        members[seat], signals[signal]["group"], signals[signal]["seat"] = signal, number, seat

    def _change(self, condition: Any, signal: int, row: int) -> Change:
        signals, number = [signal], self._signals.array[signal]["group"]
        for seat in (condition["partner"], condition["second"]):
            if number >= 0 and seat >= 0:
                partner = int(self._groups.array[number]["members"][seat])
                signals += [partner] if partner >= 0 else []
        kind, raised = _KINDS[condition["kind"]], bool(condition["raised"])
        expected, seen, score = (float(condition[name]) for name in ("expected", "seen", "score"))
        time, lasting = int(condition["time"]), bool(condition["lasting"])
        sign = _SIGNS[condition["gauge"]] if kind is Kind.DEPARTURE else ""
        return Change(kind, raised, tuple(signals), time, expected, seen, score, row, lasting, sign)

    def _record(self, signal: int) -> Any:
        self._check(np.array([signal]))
        return self._signals.array[signal]

    def _chosen(self, signals: Iterable[int] | None) -> NDArray[np.int64]:
        if signals is None:
            return np.flatnonzero(self._signals.array["used"])
        return self._check(np.fromiter(signals, np.int64))

    def _check(self, signals: NDArray[np.int64]) -> NDArray[np.int64]:
        used = self._signals.array["used"]
        if ((signals < 0) | (signals >= len(used))).any() or not used[signals].all():
            raise InvalidError("a signal's number is not one that add() gave, or it was removed.")
        return signals


def prepare() -> None:
    """Compiles the kernels, or reads them from numba's cache."""
    detector = Detector()
    detector.update([detector.add()], [0], [0.0])


def _part(record: Any) -> None:
    """The signal has no partners, until its group finds it some."""
    relation = record["relation"]
    relation["partner"], relation["second"], relation["strength"] = -1, -1, 0.0


def _rows(model: Model | None) -> NDArray[np.float64]:
    """A, then C, K and the state, and last what else tells one model from another."""
    rows = np.zeros((MAX_ORDER + 4, MAX_ORDER))
    if model:
        n = np.size(model.C)
        rows[:n, :n] = np.reshape(model.A, (n, n))
        rows[MAX_ORDER, :n], rows[MAX_ORDER + 1, :n] = np.ravel(model.C), np.ravel(model.K)
        rows[-1, :3] = model.variance, model.mean, model.step
    return rows
