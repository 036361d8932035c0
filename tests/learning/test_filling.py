"""Filling gaps and fitting models, on arrays."""

import json

import numpy as np
import pytest

from lineshaft import FileError, InvalidError, LineshaftError, Series, _status, _times
from lineshaft._learning import filling, fitting
from lineshaft._learning.model import SignalModel
from lineshaft._times import SECOND

T0 = _times.instant("2026-03-09T00:00Z", None)
ALWAYS = _times.EARLIEST, _times.LATEST


def swinging(count, seed=0):
    """A damped oscillation that noise of 1 drives, about 180."""
    values = np.random.default_rng(seed).normal(size=count + 200).tolist()
    for k in range(2, len(values)):
        values[k] += 1.7 * values[k - 1] - 0.8 * values[k - 2]
    return 180 + np.array(values[200:])


def series(values, absent=(), bad=(), times=None):
    times = T0 + np.arange(len(values)) * SECOND if times is None else times
    status, values = np.zeros(len(values), np.uint32), np.array(values)
    status[list(bad)] = _status.BAD
    kept = np.delete(np.arange(len(values)), list(absent))
    return Series("oven/heat", times[kept].view("M8[ns]"), values[kept], status[kept])


def filled(given, model=None):
    found, notes = filling.fill(given, model, *ALWAYS)
    return found, " ".join(notes)


@pytest.mark.parametrize("slope", [0, 0.05])
def test_errors_cover_the_truth_as_often_as_they_claim(slope):
    truth = swinging(12_000) + slope * np.arange(12_000)
    lengths = np.random.default_rng(1).choice([1, 3, 10, 30], 119)
    absent = np.concatenate([100 * (n + 1) + np.arange(size) for n, size in enumerate(lengths)])
    found, notes = filled(series(truth, absent))
    assert (np.flatnonzero(found.quality == "uncertain").tolist(), notes) == (absent.tolist(), "")
    off = (found.values - truth)[absent]
    assert 0.92 < np.mean(np.abs(off) <= found.error[absent]) < 0.98
    known = np.delete(np.arange(12_000), absent)
    assert off.std() < 0.8 * (np.interp(absent, known, truth[known]) - truth[absent]).std()


def test_what_was_measured_stays_and_bad_samples_in_a_gap_give_way():
    jitter = np.random.default_rng(2).integers(-SECOND // 10, SECOND // 10, 400)
    times = T0 + np.arange(400) * SECOND + jitter
    given = series(swinging(400), range(101, 120), [100, 200, 201, 399], times)
    given.status[50] = _status.UNCERTAIN
    found, _ = filled(given)
    measured, usable = np.isnan(found.error), np.isin(np.arange(len(given)), [100, 181, 182]) == 0
    assert np.flatnonzero(~measured).tolist() == [*range(100, 120), 200, 201]
    for name in ("times", "values", "status"):
        assert np.array_equal(getattr(found, name)[measured], getattr(given, name)[usable])
    assert (np.diff(found.times.view(np.int64)) > SECOND // 2).all()
    assert found.error[100] < found.error[110] > found.error[119]


def test_a_gap_of_several_pieces_is_filled_without_a_seam(monkeypatch):
    given = series(swinging(600), range(300, 340))
    model = fitting.fit(given).model
    whole, _ = filled(given, model)
    monkeypatch.setattr(filling, "_PIECE", 7)
    assert filled(given, model)[0].values == pytest.approx(whole.values, abs=0.11)
    monkeypatch.setattr(filling, "MAX_GAP", 39)
    assert "more than 39 steps are left open" in filled(given)[1]


def test_whole_numbers_stay_whole_and_a_line_stays_a_line():
    assert filled(series(np.rint(swinging(200)).astype(int), [90]))[0].values.dtype == np.int64
    for values in (np.full(200, 20.5), np.arange(200) * 0.1):
        assert filled(series(values, range(90, 99)))[0].values == pytest.approx(values)


AT_RANDOM = T0 + np.random.default_rng(3).integers(1, 300, 200).cumsum() * SECOND


@pytest.mark.parametrize(
    ("given", "why"),
    [
        (series(swinging(200), times=AT_RANDOM), "no even step"),
        (series(np.arange(200) // 30 % 3, [90]), "name states"),
        (series(np.array(["on"] * 200, object), [90]), "no numbers"),
        (series(np.ones(200, bool), [90]), "no numbers"),
        (series(swinging(30), [9]), "needs 50 samples"),
        (series([1.0]), "too few samples"),
    ],
)
def test_a_signal_that_cannot_be_filled_is_left_as_it_is(given, why):
    found, notes = filled(given)
    assert (len(found), np.isnan(found.error).all()) == (len(given), True)
    assert why in notes


def test_the_quiet_time_before_a_heartbeat_is_no_gap():
    values = swinging(300)
    values[160] = values[100]
    assert len(filled(series(values, range(101, 160)))[0]) == 241


def test_a_model_that_does_not_suit_the_signal_is_named():
    model = fitting.fit(series(swinging(500))).model
    assert "errors are too small" in filled(series(3 * swinging(200), [90]), model)[1]
    with pytest.raises(InvalidError, match="step of 1s, and oven/heat one of 5s"):
        filled(series(swinging(200), [90], times=T0 + np.arange(200) * 5 * SECOND), model)


def test_a_fit_finds_the_system_across_gaps_and_beats_naive_forecasts():
    found = fitting.fit(series(swinging(5000), range(1000, 1500), range(2000, 2010)))
    assert np.poly(found.model.A) == pytest.approx([1, -1.7, 0.8], abs=0.03)
    assert (found.model.step, found.missing, found.warnings) == (SECOND, 510, [])
    assert (found.model.mean, found.model.variance) == pytest.approx((180, 1), rel=0.05)
    near, far = found.trials
    assert 0.9 < near.model < 1.1 < near.last_value / 1.3 < near.mean
    assert near.model < far.model < far.last_value


def test_a_fit_tells_of_a_trend_and_of_an_uneven_step():
    assert "rises by 99" in fitting.fit(series(swinging(1000) + np.arange(1000))).warnings[0]
    assert "no even step" in fitting.fit(series(swinging(200), times=AT_RANDOM)).warnings[0]


@pytest.mark.parametrize(
    ("given", "why"),
    [
        (series(swinging(60), bad=range(20)), "has 40 usable samples"),
        (series(np.full(99, 7.0)), "is always 7"),
        (series(np.array(["on"] * 99, object)), "holds text"),
        (series(swinging(99) * 1e200), "no model fits"),
    ],
)
def test_a_signal_without_a_model_is_refused_with_the_cause(given, why):
    with pytest.raises(LineshaftError, match=why):
        fitting.fit(given)


MODEL = SignalModel("oven/Tür", SECOND, 1 / 3, 2.0, np.array([[0.5]]), np.ones(1), np.ones(1) / 2)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_model_returns_from_its_file_exactly(tmp_path, encoding):
    (file := tmp_path / "m.json").write_text(MODEL.text(fit={}), encoding, newline="\r\n")
    assert SignalModel.read(file) == MODEL


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"format": None}, "is no model file"),
        ({"version": 2}, "has version 2"),
        ({"path": "oven/#"}, "oven/#"),
        ({"A": [[1, 2]]}, '"A" must be 1 rows of 1 numbers'),
        ({"mean": float("nan")}, '"mean" must be a number'),
        ({"mean": 10**400}, '"mean" must be a number'),
        ({"variance": 0}, "above 0"),
        ({"C": [0] * 13}, "1 to 12 numbers"),
        ({"A": [[1.01]]}, "it is not stable"),
        ({"K": [9]}, "predictor is not stable"),
    ],
)
def test_a_damaged_model_file_is_refused_with_the_cause(tmp_path, change, why):
    (file := tmp_path / "m.json").write_text(json.dumps(json.loads(MODEL.text()) | change))
    with pytest.raises(FileError, match=f"m.json: .*{why}"):
        SignalModel.read(file)
