"""What all filters share: any split of the rows, gaps, uneven time, and a saved state."""

import json

import numpy as np
import pytest

from benchmarks.experiments import harmonics, tolerances
from lineshaft import InvalidError
from lineshaft import estimation as est

A, C, I2 = [[0.9, 0.2], [-0.1, 0.8]], [[1, 0.5], [0, 1]], np.eye(2)
R, SWITCH, START = [[1, 0.4], [0.4, 2]], [[0.9, 0.1], [0.2, 0.8]], ([1, 2], I2)
PAIR = [est.LinearModel(A, C, q * I2, R) for q in (0.1, 3)]
FLOWS = [est.LinearModel(np.subtract(A, I2), C, q * I2, R, continuous=True) for q in (0.1, 3)]
GROWING = [kind(np.array(C), 0.1 * I2, R) for kind in (est.autoregressive, est.drift)]
CLASSES = [tolerances.CLASSES[0], est.Mixture([est.Gaussian([m, 1], R) for m in (1, 2)])]

#: How to make each, and the width of its rows.
DISCRETE = {
    "monitor": (lambda: est.AdaptiveMonitor([1, 2, 3], [0.5], profiles=[[1, 1]]), 1),
    "kalman": (lambda: est.KalmanFilter(PAIR[0], *START), 2),
    "imm": (lambda: est.MultipleModelFilter(PAIR, SWITCH, *START), 2),
    "gpb1": (lambda: est.MultipleModelFilter(PAIR, SWITCH, *START, method="gpb1"), 2),
    "gpb2": (lambda: est.MultipleModelFilter(PAIR, SWITCH, *START, method="gpb2"), 2),
    "growth": (lambda: est.MultipleModelFilter(GROWING, SWITCH, *START), 2),
    "interval": (lambda: est.IntervalFilter(PAIR[1], 0.01, *START), 2),
    "scalar": (lambda: est.ScalarIntervalFilter((0.8, 0.9), (1, 1.1), 1, 1, 0, 1), 1),
}
ALL = DISCRETE | {
    "continuous": (lambda: est.MultipleModelFilter(FLOWS, SWITCH, *START), 2),
    "smoother": (lambda: est.Smoother(FLOWS[0], *START), 2),
    "classifier": (lambda: est.Classifier(CLASSES, restart=True), 2),
    "regulator": (harmonics.regulator, 1),
}


def rows(width):
    rng = np.random.default_rng(1)
    y = rng.normal(1, 1, (40, width))
    y[rng.random(y.shape) < 0.25] = np.nan
    return y, rng.integers(1, 4, 40)


def table(result):
    columns = [result] if isinstance(result, np.ndarray) else vars(result).values()
    return np.hstack([c.reshape(len(c), -1) for c in columns if isinstance(c, np.ndarray)])


@pytest.mark.parametrize("name", ALL)
def test_a_sample_at_a_time_through_a_saved_state_equals_the_whole_array(name):
    make, width = ALL[name]
    y, dt = rows(width)
    dt = dt * 0.37 if name in ("continuous", "smoother") else dt

    def update(each, at):
        return each.update(y[at], **({} if name == "classifier" else {"dt": dt[at]}))

    whole, saved, parts = make(), make().save(), []
    update(whole, slice(0))
    result = update(whole, slice(None))
    for k in range(len(y)):
        single = make().load(json.loads(json.dumps(saved, allow_nan=False)))
        parts.append(update(single, k))
        saved = single.save()
    assert saved == whole.save()
    if name == "smoother":
        result, parts = whole.result(), [single.result()]
    np.testing.assert_array_equal(np.vstack([table(part) for part in parts]), table(result))
    assert np.isfinite(table(result)[3:]).all()


@pytest.mark.parametrize("name", DISCRETE)
def test_skipped_steps_equal_missing_rows(name):
    make, width = DISCRETE[name]
    y, dt = rows(width)
    padded = np.full((dt.sum(), width), np.nan)
    padded[dt.cumsum() - 1] = y
    expected = table(make().update(padded))[dt.cumsum() - 1]
    np.testing.assert_allclose(table(make().update(y, dt=dt)), expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("name", ALL)
def test_a_refused_update_or_state_leaves_the_filter_as_it_was(name):
    make, width = ALL[name]
    each = make()
    before = each.save()
    with pytest.raises(InvalidError, match="shape"):
        each.update(np.ones((4, width + 1)))
    for saved in (None, before | {"filter": "Other"}, before | {"state": [*before["state"], 1]}):
        with pytest.raises(InvalidError, match=r"saved|state"):
            each.load(saved)
    assert each.save() == before


def test_any_kind_of_array_gives_the_same_track_and_stays_unchanged():
    def run(kind):
        given = [[[1, 1], [0, 1]], [[1, 0]], [[1, 0], [0, 2]], [[3]], [[1, 0], [0, 1]]]
        given += [[1, 3, 2, 5], [0, 1], [[4, 1], [1, 4]]]
        *model, transitions, y, x0, p0 = arrays = [kind(each) for each in given]
        track = est.imm([est.LinearModel(*model)] * 2, transitions, y, x0=x0, P0=p0)
        assert [np.asarray(each).tolist() for each in arrays] == given
        return table(track)

    def frozen(value):
        (array := np.array(value, float)).flags.writeable = False
        return array

    kinds = [np.array, frozen, np.float32, np.ma.array, lambda v: np.array(v, float, order="F")]
    kinds += [lambda v: np.repeat(np.array(v, ">f8"), 2, axis=-1)[..., ::2]]
    for kind in kinds:
        np.testing.assert_array_equal(run(kind), run(list))
    from lineshaft.estimation._kernels.bank import bank

    assert len(bank.signatures) == 1


def test_none_and_masked_entries_are_missing():
    ways = [[1, np.nan]], [[1, None]], np.ma.array([[1, 7]], mask=[[0, 1]])
    first, *others = (est.kalman(PAIR[0], y, *START).means.tolist() for y in ways)
    assert others == [first, first]
