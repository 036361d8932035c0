"""What becomes of a driver's readings: deadbands, failures, source times and the log."""

import asyncio
import logging
from contextlib import closing

import numpy as np
import pytest

from lineshaft import _status, _times
from lineshaft_gateway import complaints
from lineshaft_gateway.complaints import Complaints
from tests.harness.bench import Bench


@pytest.fixture
def bench(tmp_path):
    """Its event loop stands still, so that only `Bench.samples` flushes."""
    with closing(asyncio.new_event_loop()) as loop, closing((bench := Bench(tmp_path)).recorder):
        asyncio._set_running_loop(loop)
        yield bench
        asyncio._set_running_loop(None)


@pytest.fixture(params=["one by one", "in a group"])
def play(request, bench):
    """Gives readings to the signal "s", one a second. With None the link breaks and returns."""
    grouped = request.param == "in a group"

    def play(readings, signal, **keys):
        channel = bench.channel(signals={"s": signal}, **keys)
        group = grouped and channel.group(["s"])
        for raw in readings:
            bench.wait(1)
            if raw is None:
                channel.link_down("gone")
                channel.begin()
                channel.link_up()
                group = grouped and channel.group(["s"])
            elif group:
                group.set(np.array([raw]))
            else:
                channel.set("s", raw)
        return bench.values("s")

    return play


def test_without_a_deadband_every_reading_is_recorded(play):
    assert play([1.0, 1.0, 1.0], {}) == [1, 1, 1]


def test_deadband_counts_from_the_last_recorded_value_so_that_a_drift_is_seen(play):
    assert play([10.0, 10.4, 10.8, 11.2, 10.3, 10.1], {"deadband": 1}) == [10, 11.2, 10.1]


def test_step_of_exactly_the_deadband_lies_within_it_at_any_value(play):
    readings = [raw + jitter for raw in range(200, 300, 10) for jitter in (2, 3, 1)]
    values = play(readings, {"type": "integer", "scale": 0.1, "deadband": 0.1})
    assert values == [raw / 10 for raw in readings[::3]]


@pytest.mark.parametrize(
    ("signal", "readings", "expected"),
    [
        ({"type": "integer", "deadband": 0}, [2**60, 2**60, 2**60 + 1], [2**60, 2**60 + 1]),
        ({"type": "integer"}, [-(2**63), 2**63 - 1, 2**63 - 2], [-(2**63), 2**63 - 1]),
        ({"type": "boolean"}, [True, True, False], [True, False]),
        ({"enum": {0: "off", 1: "on"}}, [0, 0, 1], ["off", "on"]),
    ],
)
def test_devices_deadband_hides_no_change_of_a_state_or_beyond_it(play, signal, readings, expected):
    assert play(readings, signal, deadband=5) == expected


def test_steady_value_is_recorded_once_in_each_heartbeat(play, bench):
    play([7.0] * 25, {"deadband": 1}, heartbeat="10s")
    times = [sample.time_ns for sample in bench.samples("s")]
    assert np.diff(times).tolist() == [10 * _times.SECOND] * 2


def test_deadband_hides_neither_a_failure_nor_the_return_from_one(play):
    readings = [7.0, np.nan, np.nan, 7.0, None, 7.0, 7.0]
    assert play(readings, {"deadband": 1}) == [7, None, 7, None, 7]


@pytest.mark.parametrize(("type_", "misfit"), [("integer", 1.5), ("integer", np.nan), ("bool", 2)])
def test_reading_that_does_not_fit_its_type_is_bad_and_never_rounded(play, type_, misfit):
    assert play([1, misfit, 1.0], {"type": type_}) == [1, None, 1]


def test_signal_of_a_group_that_fails_by_itself_is_bad_each_time_and_returns(bench):
    channel = bench.channel(signals={"s": {"deadband": 1}})
    group = channel.group(["s"])
    for _ in range(2):
        bench.wait(1)
        group.set(np.array([7.0]), np.uint32(_status.GOOD))
        bench.wait(1)
        channel.fail("s", "its wire is broken")
    assert bench.values("s") == [7, None, 7, None]


@pytest.mark.parametrize("junk", [b"\xff", np.zeros(2), [1], {"a": 1}, object()])
def test_junk_costs_its_own_reading_and_does_not_decide_the_type(bench, junk):
    channel = bench.channel(signals={"s": {}})
    for value in (junk, np.True_):
        bench.wait(1)
        channel.set("s", value)
    assert list(map(repr, bench.values("s"))) == ["None", "True"]


@pytest.mark.parametrize(("years", "word"), [(-9, "9 years behind"), (3, "3 years ahead")])
def test_clock_that_is_years_off_gives_one_warning_and_the_gateways_time(
    bench, caplog, years, word
):
    channel, expected = bench.channel(signals={"a": {}, "b": {}}), []
    for count in range(50):
        bench.wait(1)
        expected.append(bench.now)
        for name in "ab":
            channel.set(name, count, time=bench.now + years * 8766 * _times.HOUR)
    assert [sample.time_ns for sample in bench.samples("a")][1:] == expected[1:]
    assert caplog.messages == [f"d: its clock is {word}, so its readings get the gateway's time."]


def test_old_reading_that_is_polled_again_and_again_never_looks_new(bench, caplog):
    channel, measured = bench.channel(signals={"s": {}}), bench.now - _times.HOUR
    channel.link_down("gone")
    bench.wait(1)
    channel.begin()
    channel.link_up()
    for _ in range(30):
        channel.set("s", 7, time=measured)
        bench.wait(3600)
    assert (bench.values("s"), caplog.messages) == ([None, 7], [])


def test_dropped_samples_are_marked_where_each_signals_own_gap_begins(bench):
    channel = bench.channel(signals={"a": {}, "b": {}})
    channel.set("b", 1)
    bench.recorder.flush()
    bench.wait(1)
    bench.has_room = False
    channel.set("a", 1, time=bench.now - _times.HOUR)
    channel.set("b", 2)
    bench.recorder.flush()
    bench.has_room = True
    assert bench.values("b") == [1, None]


def test_device_that_babbles_fills_a_few_lines_of_the_log(bench, caplog):
    channel = bench.channel(signals={f"s{n}": {"type": "float"} for n in range(100)})
    for count in range(5000):
        channel.set(f"s{count % 100}", f"junk {count}")
        channel.fail(f"s{count % 100}", "x" * count)
        channel.warn("y" * count)
    assert len(caplog.messages) == complaints.BURST


def test_log_takes_a_burst_then_a_line_a_period_and_counts_the_rest(caplog):
    now = 0.0
    said = Complaints(lambda: now)
    for now in map(float, range(3600)):
        said.once(str(now), "trouble\n" * 1000)
    assert len(caplog.messages) == complaints.BURST + 59
    assert caplog.messages[-1].endswith("(59 lines were left out before this one.)")
    assert all(len(line) < 700 and "\n" not in line for line in caplog.messages)


def test_subject_rests_and_then_comes_up_again_without_hiding_another(caplog):
    now = 0.0
    said = Complaints(lambda: now)
    for now in map(float, range(2 * int(complaints.QUIET))):
        said.once("a", f"a at {now:.0f}")
    said.once("b", "b")
    assert caplog.record_tuples == [
        ("lineshaft", logging.WARNING, line) for line in ("a at 0.", "a at 600.", "b.")
    ]
