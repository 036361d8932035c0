from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineshaft import InvalidError, _times

BERLIN = _times.zone("Europe/Berlin")


@given(st.integers(0, _times.LATEST))
def test_a_printed_time_reads_back_to_the_nanosecond(moment):
    assert _times.instant(_times.iso(moment, BERLIN), None) == moment


@pytest.mark.parametrize(
    ("given", "seconds"),
    [
        ("500ms", 0.5),
        ("1h30m", 5400),
        ("1.5 s", 1.5),
        ("7d", 604800),
        (2, 2),
        (timedelta(minutes=1), 60),
    ],
)
def test_durations(given, seconds):
    assert _times.duration(given) == seconds * 10**9


@pytest.mark.parametrize(
    "given", ["", "5", "fast", "-1s", "5 parsecs", float("nan"), True, "9999w"]
)
def test_wrong_duration_is_refused(given):
    with pytest.raises(InvalidError, match="duration"):
        _times.duration(given)


def test_today_and_yesterday_follow_the_local_calendar():
    now = _times.instant("2026-03-30T00:30:00+02:00", None)
    today, yesterday = (_times.instant(word, BERLIN, now) for word in ("today", "yesterday"))
    assert (now - today, today - yesterday) == (30 * _times.MINUTE, 23 * _times.HOUR)


@pytest.mark.parametrize("text", ["2026-10-25T02:30", "2026-03-29T02:30"])
def test_local_time_that_comes_twice_or_never_needs_its_offset(text):
    with pytest.raises(InvalidError, match="Add its offset"):
        _times.instant(text, BERLIN)
