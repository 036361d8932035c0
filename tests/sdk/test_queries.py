"""Many signals, pandas, pages of events and spans, through a real server."""

import asyncio
import sys
import time
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import lineshaft
from lineshaft import HistoryWarning, InvalidError, NotFoundError, _event_queries, _query
from lineshaft._times import DAY, HOUR

BIG = 2**53 + 1
T0 = pd.Timestamp("2026-03-09T00:00+01:00").value


@pytest.fixture
def mixed(plant, line):
    plant.publish(f"{line}/a", [1, 2, 3], [0.1, None, 1e300])
    plant.publish(f"{line}/n", [2, 3, 4], [BIG, None, -1])
    plant.publish(f"{line}/on", [1], [True])
    plant.publish(f"{line}/text", [3, 4], ["=a\n", None])
    return plant.histories(f"{line}/#")


def cells(column):
    return [None if pd.isna(value) else repr(value) for value in column.astype(object).tolist()]


def test_histories_has_a_series_of_its_own_type_for_each_path(mixed, line):
    assert {path: each.values.dtype.kind for path, each in mixed.items()} == {
        f"{line}/{name}": kind
        for name, kind in [("a", "f"), ("n", "i"), ("on", "b"), ("text", "O")]
    }
    assert mixed[f"{line}/n"].values.tolist() == [BIG, None, -1]
    assert mixed[f"{line}/text"].quality.tolist() == ["good", "bad"]
    assert mixed[f"{line}/a"].values.flags.writeable


def test_frames_round_no_value_whether_long_or_wide(mixed, line):
    wide, long = mixed.to_pandas(wide=True), mixed.to_pandas()
    assert (wide.index.asi8.tolist(), str(wide.index.tz)) == ([1, 2, 3, 4], "UTC")
    assert {name: cells(column) for name, column in wide.items()} == {
        f"{line}/a": ["0.1", None, "1e+300", None],
        f"{line}/n": [None, str(BIG), None, "-1"],
        f"{line}/on": ["True", None, None, None],
        f"{line}/text": [None, None, "'=a\\n'", None],
    }
    assert list(long) == ["path", "value", "quality"]
    assert cells(long.value) == [
        "0.1",
        None,
        "1e+300",
        str(BIG),
        None,
        "-1",
        "True",
        "'=a\\n'",
        None,
    ]


def test_signal_without_rows_in_the_range_keeps_its_column(mixed, plant, line):
    for start, rows in [(4, 1), (5, 0)]:
        frame = plant.histories(f"{line}/#", start).to_pandas(wide=True)
        assert (list(frame), len(frame)) == (list(mixed), rows)
    assert len(plant.history(f"{line}/a", 5).to_pandas()) == 0
    assert len(plant.histories(f"{line}/nothing/#")) == 0


def test_missing_pandas_names_its_extra(mixed, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(lineshaft.LineshaftError, match=r"lineshaft\[pandas\]"):
        mixed.to_pandas()


def test_long_history_comes_whole_or_in_pieces(plant, line):
    values = np.random.default_rng(0).normal(size=200_000)
    plant.publish(line, np.arange(len(values)), values)
    assert len(pieces := list(plant.stream_history(line))) > 1
    assert np.array_equal(np.concatenate([piece.values for piece in pieces]), values)
    assert np.array_equal(plant.history(line).values, values)


@pytest.mark.parametrize(
    ("period", "start", "end"),
    [
        ("yesterday", "2026-03-30", "2026-03-31"),
        ("last-week", "2026-03-23", "2026-03-30"),
        ("Last Month", "2026-02-01", "2026-03-01"),
        ("last_quarter", "2025-10-01", "2026-01-01"),
        ("last-year", "2025-01-01", "2026-01-01"),
        ("this-month", "2026-03-01", "2026-03-31T00:30"),
        ("2025-12", "2025-12-01", "2026-01-01"),
        ("2025-q2", "2025-04-01", "2025-07-01"),
        ("2026-W01", "2025-12-29", "2026-01-05"),
        ("2026-03-29", "2026-03-29", "2026-03-30"),
    ],
)
def test_period_follows_the_local_calendar_and_ends_now_at_the_latest(
    period, start, end, monkeypatch
):
    def local(text):
        return pd.Timestamp(text, tz="Europe/Berlin").value

    monkeypatch.setattr(time, "time_ns", lambda: local("2026-03-31T00:30"))
    [during] = _query.requests("a", None, None, None, None, {"during": period}, "Europe/Berlin")
    [since] = _query.requests("a", period, None, None, None, {}, "Europe/Berlin")
    assert (during.start, during.end, since.start) == (local(start), local(end), local(start))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"during": "2026-13"}, "is no period"),
        ({"during": "today", "start": "-1h"}, "sets the start and the end"),
        ({"at": "now", "start": "-1h"}, "not several"),
        ({"at": []}, "names no time"),
        ({"ranges": []}, "no stretch of time"),
        ({"ranges": (1, 2)}, "is no range"),
        ({"ranges": [(2, 1)]}, "before it starts"),
        ({"points": -1}, '"points" cannot be -1'),
        ({"tz": "Berlin"}, "Europe/Berlin"),
    ],
)
def test_wrong_arguments_are_named(plant, options, message):
    with pytest.raises(InvalidError, match=message):
        plant.history("a", **options)


def test_misspelt_argument_is_not_ignored(plant):
    with pytest.raises(TypeError, match="durign"):
        plant.history("a", durign="today")
    with pytest.raises(TypeError, match="'type'"):
        next(plant.events(type="a"))


def test_pages_of_events_follow_one_another_with_and_without_asyncio(shared, plant, line):
    for n in range(7):
        plant.emit("note.made", line, {"n": n, "odd": n % 2 == 1, "text": "Tür" * (n > 1)})
    pages = [plant.event_page(line, text="TÜR", limit=2)]
    while pages[-1].next_page:
        pages.append(plant.event_page(line, text="TÜR", limit=2, page=pages[-1].next_page))
    assert [[event.data["n"] for event in page.events] for page in pages] == [[2, 3], [4, 5], [6]]

    async def odd():
        async with lineshaft.aio.connect(shared.url, shared.admin_token) as twin:
            return [event.data["n"] async for event in twin.events(line, where={"odd": True})]

    assert asyncio.run(odd()) == [1, 3, 5]


@pytest.fixture
def spans(plant, line):
    """Emits (hour, type, source, data), and gives a function that finds (label, hour, hour)."""

    def emitted(*events):
        for hour, type, source, data in events:
            plant.emit(f"job.{type}", f"{line}/{source}", data, time=T0 + hour * HOUR)

        def found(closes="done", *arguments, **options):
            return [
                (
                    each.label.replace(line, ""),
                    *((t - T0) // HOUR for t in (each.start_ns, each.end_ns)),
                )
                for each in plant.spans(
                    "job.begun", f"job.{closes}", *arguments, source=line, **options
                )
            ]

        return found

    return emitted


def test_spans_pair_within_a_source_in_order_of_time_however_they_arrived(spans):
    found = spans(
        (2, "begun", "a", None),
        (2, "done", "a", None),
        (0, "begun", "a", None),
        (1, "begun", "b", None),
        (2000, "done", "b", None),
        (3, "done", "a", None),
    )
    assert found() == [("/a #1", 0, 2), ("/b #2", 1, 2000), ("/a #3", 2, 3)]
    assert found("done", T0 + HOUR, T0 + 2 * HOUR) == [("#1", 1, 2000)]
    with pytest.raises(NotFoundError, match=r'no event "job\.begun".* in that range'):
        found("done", T0 + DAY)


def test_orders_that_interleave_pair_by_their_key(spans):
    found = spans(
        (0, "begun", "a", {"order": 1}),
        (1, "begun", "a", {"order": 2}),
        (2, "done", "a", {"order": "2"}),
        (3, "done", "b", {"order": 1}),
    )
    assert found(key="order") == [("order=1", 0, 3), ("order=2", 1, 2)]
    assert found(where={"order": 1}) == [("order=1", 0, 3)]
    with pytest.warns(HistoryWarning, match='pair them by a key, such as "order"') as caught:
        assert found() == [("order=1", 0, 1), ("order=2", 1, 2)]
    assert caught[0].filename == __file__
    with pytest.raises(InvalidError, match="Its fields: order"):
        found(key="ordre")


def test_one_type_may_mark_each_change_and_the_last_span_runs_until_now(spans, monkeypatch):
    found = spans(*[(n, "begun", "a", {"order": n}) for n in range(3)])
    assert found("begun", where={"order": 1}) == [("order=1", 1, 2)]
    with pytest.warns(HistoryWarning, match="runs until now"):
        *_, (_, _, end) = found("begun")
    assert end == pytest.approx((time.time_ns() - T0) // HOUR, abs=1)
    monkeypatch.setattr(_event_queries, "MAX_PAIRED", 2)
    with pytest.raises(InvalidError, match="Choose a shorter range"):
        found()


def test_query_takes_the_zones_and_durations_of_python_and_numpy(plant, line):
    plant.publish(line, [T0 + HOUR], [1.0])
    for every in np.timedelta64(1, "D"), np.timedelta64(DAY, "ns"):
        series = plant.history(line, every=every, tz=ZoneInfo("Europe/Berlin"), last=None)
        assert series.times.view(np.int64).tolist() == [T0]
    assert not list(plant.events(line, during="2020", tz=plant.timezone))
    with pytest.raises(InvalidError, match="Give one name"):
        plant.history(line, aggregate=["min", "max"])


def test_unknown_signal_points_to_a_list_that_has_those_without_a_device(plant, line):
    plant.publish(line, [1], [1.0])
    with pytest.raises(NotFoundError, match='"#" with --last 1'):
        plant.history("qqqq")
    assert line in plant.histories("#", last=1)
