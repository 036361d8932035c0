"""Estimates for the gaps of a signal, by the smoother."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lineshaft import _status, _times
from lineshaft._errors import InvalidError
from lineshaft._learning import fitting, rhythm
from lineshaft._learning.model import SignalModel
from lineshaft._learning.rhythm import Floats, Ints, Rhythm
from lineshaft._series import Series
from lineshaft.estimation import smooth

#: The steps of one gap, and the estimates for one signal.
MAX_GAP, MAX_ESTIMATES = 100_000, 2_000_000
#: OPC UA's Uncertain_SubstituteValue.
ESTIMATED = 0x40910000
#: To each side of a gap: the samples that a model is learnt from, and those that are smoothed.
SURROUNDINGS, _CONTEXT = 2000, 200
#: The steps that are smoothed at once, which bounds the memory.
_PIECE = 2000
#: A signal with no more whole values than this names states, between which nothing lies.
_STATES = 4


class _UnfilledError(Exception):
    """Its text ends the sentence "PATH is not filled: ..."."""


def fill(
    series: Series, model: SignalModel | None, start: int, end: int, intervals: bool = False
) -> tuple[Series, list[str]]:
    """Adds estimates from `start` up to `end`, and gives what the user should know.

    The rows of `intervals` are aggregates, of which none is missing, but some may be bad.
    """
    series, notes = replace(series, error=np.full(len(series), np.nan)), list[str]()
    try:
        return _Gaps(series, intervals, notes).filled(model, start, end), notes
    except _UnfilledError as error:
        return series, [f"{series.path} is not filled: {error}."] * bool(str(error))


class _Gaps:
    def __init__(self, series: Series, intervals: bool, notes: list[str]) -> None:
        self._series, self._notes, self._times = series, notes, series.times.view(np.int64)
        if (values := rhythm.numbers(series)) is None:
            raise _UnfilledError("it holds no numbers" * bool(len(series)))
        usable = np.flatnonzero(np.isfinite(values))
        if len(usable) < 3:
            raise _UnfilledError("it has too few samples" * bool(len(series)))
        # Bad samples keep the beat where polls fail, and fall between beats where a link does.
        beat = Rhythm.of(self._times if intervals else self._times[usable])
        places = usable if intervals else beat.places
        if not (intervals or beat.steady):
            if not (beat := Rhythm.of(self._times)).steady:
                raise _UnfilledError(
                    "its samples have no even step, as when only changes are recorded. "
                    "To fill empty intervals, use an aggregate such as time_average"
                )
            places = beat.places[usable]
        own = np.diff(places, prepend=-1) > 0
        #: Of the samples that have a value, and a step to themselves.
        self._rows, self._places, self._values = usable[own], places[own], values[usable[own]]
        self._step, self._bad = beat.step, np.flatnonzero(series.status >= _status.BAD)

    def filled(self, model: SignalModel | None, start: int, end: int) -> Series:
        gaps = self._gaps(start, end)
        if not len(gaps):
            return self._series
        levels = np.unique(self._values)
        if 1 < len(levels) <= _STATES and not (levels % 1).any():
            raise _UnfilledError("its few whole values seem to name states")
        if model and abs(model.step / self._step - 1) > 0.1:
            theirs, ours = _times.describe(model.step), _times.describe(self._step)
            raise InvalidError(
                f"the model has a step of {theirs}, and {self._series.path} one of {ours}. "
                "Fit the model at that step, or leave it out."
            )
        if not model and len(self._values) < fitting.MIN_SAMPLES:
            raise _UnfilledError(
                f"a model needs {fitting.MIN_SAMPLES} samples, and it has {len(self._values)}"
            )
        owners, places, times = self._missing(gaps, start, end)
        values, errors = np.full((2, len(places)), np.nan)
        for piece in _pieces(places):
            try:
                values[piece], errors[piece] = self._estimates(places[piece], model)
            except InvalidError:
                self._note("no model fits the samples around some gaps, which are left open")
        known = np.isfinite(values + errors)
        return self._merged(owners[known], times[known], values[known], errors[known])

    def _gaps(self, start: int, end: int) -> Ints:
        """Each by the sample before it."""
        times, lengths = self._times[self._rows], np.diff(self._places) - 1
        wanted = (lengths > 0) & (times[1:] > start) & (times[:-1] < end)
        # A heartbeat repeats the value of a signal that is otherwise recorded when it changes.
        same = np.diff(self._values) == 0
        if not same[lengths == 0].any():
            wanted &= ~same | (np.diff(np.searchsorted(self._bad, self._rows)) > 0)
        if (long := wanted & (lengths > MAX_GAP)).any():
            self._note(f"gaps of more than {MAX_GAP:,} steps are left open")
        if lengths[wanted & ~long].sum() > MAX_ESTIMATES:
            raise InvalidError(
                f"{self._series.path} lacks more than {MAX_ESTIMATES:,} samples. Narrow the range."
            )
        return np.flatnonzero(wanted & ~long)

    def _missing(self, gaps: Ints, start: int, end: int) -> tuple[Ints, Ints, Ints]:
        """The gap, the place and the time of each estimate."""
        sizes = np.diff(self._places)[gaps]
        owners, whole = gaps.repeat(sizes - 1), sizes.repeat(sizes - 1)
        nth = np.arange(len(owners)) - np.searchsorted(owners, owners) + 1
        before, after = (self._times[self._rows[each]] for each in (owners, owners + 1))
        step, rest = np.divmod(after - before, whole)
        times = before + step * nth + rest * nth // whole
        # No finer than a thousandth of the step, since the time is an estimate too.
        times -= np.where(rest, times % 10 ** max(len(str(self._step)) - 4, 0), 0)
        if len(bad := self._times[self._bad]):
            # An estimate takes the time of a bad sample that stands in its place.
            near = bad.take(np.searchsorted(bad, times - step // 3), mode="clip")
            times = np.where(np.abs(near - times) <= step // 3, near, times)
        inside = (times >= start) & (times < end)
        inside &= ~np.isin(times, self._times[self._series.status < _status.BAD])
        return owners[inside], (self._places[owners] + nth)[inside], times[inside]

    def _around(self, wanted: Ints, count: int) -> tuple[Ints, Floats]:
        first, last = np.searchsorted(self._places, wanted[[0, -1]])
        rows = slice(max(first - count, 0), last + count)
        return self._places[rows], self._values[rows]

    def _estimates(self, wanted: Ints, model: SignalModel | None) -> tuple[Floats, Floats]:
        slope, origin = 0.0, wanted[0]
        if model:
            self._try(model, *self._around(wanted, _CONTEXT))
        else:
            places, values = self._around(wanted, SURROUNDINGS)
            slope, share = rhythm.trend(places, values)
            slope *= share > 0.9
            values = values - slope * (places - origin)
            if np.ptp(values) <= 1e-12 * np.abs(values).max() + 1e-9 * abs(slope):
                return values[0] + slope * (wanted - origin), np.zeros(len(wanted))
            model, _ = fitting.learn(self._series.path, self._step, places, values)
        places, values = self._around(wanted, _CONTEXT)
        every, scale = np.union1d(places, wanted), np.sqrt(model.variance)
        rows = np.full(len(every), np.nan)
        rows[np.searchsorted(every, places)] = values - slope * (places - origin) - model.mean
        system, x0, p0 = fitting.linear(model)
        dt = np.diff(every, prepend=every[0] - 1)
        found = smooth(system, rows / scale, x0, p0, dt=dt, check_observable=False)
        at = np.searchsorted(every, wanted)
        level = model.mean + slope * (wanted - origin)
        spread = fitting.Z95 * scale * np.sqrt(found.variance[at, 0])
        return level + scale * found.values[at, 0], spread

    def _try(self, model: SignalModel, places: Ints, values: Floats) -> None:
        _, errors = fitting.forecasts(model, places, values, 1)
        if len(errors) > 20 and np.mean(errors[10:] ** 2) > 2.25 * model.variance:
            self._note("the model does not fit the samples around a gap, so errors are too small")

    def _note(self, text: str) -> None:
        if (note := f"{self._series.path}: {text}.") not in self._notes:
            self._notes.append(note)

    def _merged(self, owners: Ints, times: Ints, values: Floats, errors: Floats) -> Series:
        series, measured = self._series, np.ma.getdata(self._series.values)
        if measured.dtype.kind == "i":
            limit = float(2**63 - 1024)
            values = np.rint(values).clip(-limit, limit).astype(np.int64)
            errors = np.ceil(errors)
        else:
            values, errors = _rounded(values, errors)
        # A bad sample has no value. Within a gap that is filled, it gives way.
        gaps = np.searchsorted(self._rows, self._bad) - 1
        kept = np.delete(np.arange(len(series)), self._bad[np.isin(gaps, owners)])
        order = np.argsort(joined := np.append(self._times[kept], times), kind="stable")
        status = np.append(series.status[kept], np.full(len(times), ESTIMATED, np.uint32))[order]
        merged = np.append(measured[kept], values)[order]
        if np.ma.isMaskedArray(series.values) and (status >= _status.BAD).any():
            merged = np.ma.masked_array(merged, status >= _status.BAD)
        error = np.append(np.full(len(kept), np.nan), errors)[order]
        labels = series.labels
        if labels is not None:
            labels = labels.take(np.searchsorted(self._times, joined[order]), mode="clip")
        return Series(series.key, joined[order].view("M8[ns]"), merged, status, labels, error)


def _pieces(places: Ints) -> Iterator[slice]:
    first = 0
    while first < len(places):
        yield slice(first, first := int(np.searchsorted(places, places[first] + _PIECE)))


def _rounded(values: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """To the third digit of the error, beyond which digits mean nothing."""
    digits = (2 - np.floor(np.log10(np.maximum(errors, 1e-300)))).astype(int)
    for each in np.unique(digits[np.abs(digits) <= 15]).tolist():
        rows = digits == each
        values[rows], errors[rows] = values[rows].round(each), errors[rows].round(each)
    return values, errors
