import io
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from lineshaft import Series, _status, _times
from lineshaft._times import DAY, HOUR, SECOND
from lineshaft_cli import output
from lineshaft_cli.plots import picture, terminal
from lineshaft_cli.plots.traces import Chart, Trace

ZONE = ZoneInfo("Europe/Berlin")
T0 = _times.instant("2026-03-09T00:00+01:00", None)
LINE, BAD, UNCERTAIN = (31, 119, 180), (0xF4, 0xB0, 0xB0), (0xFF, 0xD9, 0x8A)


def trace(path, values, status=0, step=SECOND, sloped=False):
    times = (T0 + np.arange(len(values)) * step).view("M8[ns]")
    status = np.broadcast_to(np.array(status, np.uint32), len(values))
    return Trace.of(path, [Series(path, times, np.asarray(values), status)], sloped)


def chart(*traces, raw=True):
    end = max(int(each.times.max(initial=T0 + SECOND)) for each in traces)
    return Chart(traces, T0, end, ZONE, "", raw)


def on_terminal(chart, columns=80, encoding="utf-8"):
    file = io.TextIOWrapper(io.BytesIO(), encoding)
    terminal.write(chart, file, columns, 24)
    file.seek(0)
    return file.read().splitlines()


def as_png(chart):
    picture.write(chart, stream := io.BytesIO())
    return np.asarray(Image.open(stream).convert("RGB")).astype(int)


@pytest.fixture(scope="module")
def oven():
    """Flat, with a peak at 10%, a dip at 90%, bad from 30% to 40%, uncertain from 60% to 70%."""
    values, status = np.full(100_000, 180.0), np.zeros(100_000)
    values[10_000], values[90_000] = 400, 20
    status[30_000:40_000], status[60_000:70_000] = _status.BAD, _status.UNCERTAIN
    return chart(trace("oven", values, status))


def test_terminal_shows_a_lone_peak_a_gap_and_the_quality_where_they_are(oven):
    title, *rows, flaws, _, _, footer, legend = on_terminal(oven, 105)
    marked = [[n for n, sign in enumerate(row[5:]) if sign != " "] for row in rows]
    assert (title, legend) == ("oven  (min 20, max 400)", "? uncertain, x bad")
    assert (marked[0], marked[-1]) == ([10], [89])
    assert sorted(set(range(100)).difference(*marked)) == list(range(31, 40))
    assert flaws[5:] == " " * 30 + "x" * 11 + " " * 18 + "?" * 11
    assert footer == "2026-03-09 00:00:00 to 2026-03-10 03:46:39, Europe/Berlin"


def test_picture_shows_a_lone_peak_a_gap_and_the_quality_where_they_are(oven):
    pixels = as_png(oven)[35:]  # below the legend
    line, bad, uncertain = (abs(pixels - each).sum(2) < 30 for each in (LINE, BAD, UNCERTAIN))
    rows, columns = np.nonzero(abs(pixels - LINE).sum(2) < 150)
    rows, columns = (
        each[pixels[rows, columns, 2] > pixels[rows, columns, 0] + 50] for each in (rows, columns)
    )

    def places(found):
        return ((np.asarray(found) - columns.min()) / np.ptp(columns)).tolist()

    assert places(columns[[rows.argmin(), rows.argmax()]]) == pytest.approx([0.1, 0.9], abs=0.01)
    for shade, wanted in [(bad, [0.3, 0.4]), (uncertain, [0.6, 0.7])]:
        assert places(np.flatnonzero(shade.any(0))[[0, -1]]) == pytest.approx(wanted, abs=0.01)
    assert not line[:, np.flatnonzero(bad.any(0))[4:-4]].any()


def test_each_signal_has_its_own_scale_and_text_its_own_levels():
    signals = [trace("tiny", [0, 1e-6]), trace("huge", [-1.7e308, 1.7e308])]
    signals += [trace("door", [True, True]), trace("state", np.array(["run", "\x1b[2J"], object))]
    lines = on_terminal(chart(*signals))
    labels = {line.partition("┤")[0].strip() for line in lines if "┤" in line}
    assert {"0", "1e-06", "1e+308", "true", "false", "run", "\\x1b[2J"} <= labels


def test_terminal_without_unicode_gets_ascii(oven):
    assert "*" in "".join(on_terminal(oven, encoding="ascii"))


def test_names_and_states_are_no_formulas_and_odd_signals_are_drawn():
    texts = np.array([r"$\no{$", "_a", "b" * 500], object)
    signals = [trace(r"cost $\frac$", [1.0]), trace("x" * 900, texts), trace("none", [])]
    signals += [trace("dead", [0.0], _status.BAD), trace("far", [-1.7e308, 1.7e308, 5e-324])]
    assert (abs(as_png(chart(*signals)) - LINE).sum(2) < 30).any()


def test_time_in_state_is_stacked_to_the_length_of_each_interval():
    run, stop = (
        trace(("m", "run"), [3600.0, 900], step=HOUR),
        trace(("m", None), [0, 2700.0], step=HOUR),
    )
    pixels = as_png(Chart([run, stop], T0, T0 + 2 * HOUR, ZONE, "", False))
    heights = [
        [(abs(pixels[:, column] - colour).sum(1) < 9).sum() for colour in (LINE, (211, 211, 211))]
        for column in (pixels.shape[1] // 4, pixels.shape[1] * 2 // 3)
    ]
    shares = np.ravel(heights) / heights[0][0]
    assert shares.tolist() == pytest.approx([1, 0, 0.25, 0.75], abs=0.03)


def test_axis_follows_the_local_clock_over_a_day_of_23_hours():
    start = _times.instant("2026-03-28T00:00+01:00", None)
    ticks = Chart([], start, start + 71 * HOUR, ZONE, "", True).ticks(3)
    assert [(round(place * 71), text) for place, text in ticks] == [
        (0, "Mar 28"),
        (24, "Mar 29"),
        (47, "Mar 30"),
        (71, "Mar 31"),
    ]


@settings(max_examples=150)
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False) | st.none(), min_size=1, max_size=9),
    st.sampled_from([1, 10**5, SECOND, HOUR, 5 * DAY, 400 * DAY, 9000 * DAY]),
    st.integers(20, 200),
    st.booleans(),
    st.booleans(),
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_signal_fits_any_terminal(values, step, columns, sloped, raw):
    status = [_status.BAD * (value is None) for value in values]
    line = trace("温度/" * 20, [value or 0.0 for value in values], status, step, sloped)
    lines = on_terminal(chart(line, raw=raw), columns)
    assert len(lines) < 24
    assert max(map(output.width, lines)) <= columns
    assert any("\u2800" < sign <= "\u28ff" for sign in "".join(lines)) == (0 in status)
