"""The times of samples, whatever a source's clock says."""

from hypothesis import given
from hypothesis import strategies as st

from lineshaft._times import DAY, HOUR, MINUTE, SECOND
from lineshaft_gateway.stamps import TOLERANCE, Timeline

START = 1_800_000_000 * SECOND
YEAR = 365 * DAY

pauses = st.lists(st.integers(10**6, MINUTE), min_size=2, max_size=40)
skews = st.one_of(*(st.integers(-most, most) for most in (TOLERANCE, DAY, 50 * YEAR)))


def play(timeline, pauses, skews, now=START):
    """For each reading: the gateway's time, the source's, the sample's, and the skew to warn of."""
    rows = []
    for pause, skew in zip(pauses, skews, strict=False):
        now += pause
        rows.append((now, now + skew, *timeline.stamp(now + skew, now, START, DAY)))
    return rows


@given(pauses, st.integers(0, DAY))
def test_time_that_can_be_right_is_kept(pauses, lag):
    for _, source, moment, skew in play(Timeline(), pauses, [-lag] * 40):
        assert (moment, skew) == (source, 0)


@given(pauses, st.integers(DAY + 1, 50 * YEAR), st.sampled_from([-1, 1]))
def test_clock_that_is_far_off_is_named_and_the_gateways_is_used(pauses, size, sign):
    (now, _, first, _), *rows = play(Timeline(), pauses, [sign * size] * 40)
    assert now - TOLERANCE <= first <= now
    assert [row[2:] for row in rows] == [(row[0], sign * size) for row in rows]


@given(pauses, skews, st.booleans())
def test_with_any_steady_skew_each_reading_is_the_latest_and_follows_the_gap(pauses, skew, gap):
    times = [row[2] for row in play(Timeline(START * gap), pauses, [skew] * 40)]
    assert times == sorted(set(times))
    assert times[0] > START * gap


@given(pauses, st.lists(skews, min_size=40, max_size=40))
def test_no_reading_hides_the_bad_sample_that_follows_it(pauses, skews):
    timeline = Timeline(START)
    rows = play(timeline, pauses, skews)
    assert all(moment <= now for now, _, moment, _ in rows)
    assert timeline.own(rows[-1][0] + 1) > max(row[2] for row in rows)


@given(pauses, st.integers(0, TOLERANCE), st.sampled_from([-1, 1]))
def test_small_skew_passes_without_a_word(pauses, size, sign):
    assert {row[3] for row in play(Timeline(START), pauses, [sign * size] * 40)} == {0}


@given(st.integers(MINUTE, 23 * HOUR), st.integers(SECOND // 10, 10 * SECOND))
def test_clock_that_is_set_back_does_not_freeze_the_latest_value(setback, every):
    rows = play(Timeline(), [every] * 200, [0] * 3 + [-setback] * 200)
    settled = [row for row in rows if row[0] > rows[3][0] + TOLERANCE]
    assert [row[2:] for row in settled] == [(row[0], -setback) for row in settled]


def test_clock_that_is_set_back_is_noticed_where_each_reading_is_polled_ten_times():
    rows = play(Timeline(), [SECOND] * 30, [0, *(-HOUR - n % 10 * SECOND for n in range(29))])
    assert [moment == now for now, _, moment, _ in rows[1:12]] == [False] * 10 + [True]


@given(st.integers(3, 1000))
def test_backlog_that_comes_after_a_fresh_reading_keeps_its_times(speed):
    skews = [0, *(-12 * HOUR + n * (speed - 1) * SECOND for n in range(30)), 0]
    for _, source, moment, skew in play(Timeline(), [SECOND] * 32, skews):
        assert (moment, skew) == (source, 0)
