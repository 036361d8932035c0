"""What a request for history may ask, beyond one aggregate of one range."""

import numpy as np
import pytest
import sqlalchemy as sa

from lineshaft import InvalidError, NotFoundError, _status, _times
from lineshaft._times import DAY, HOUR, SECOND
from lineshaft_definitions.plant import Settings
from lineshaft_historian import chunks, codec, intervals, reader, schema, sealing
from lineshaft_historian.rows import ROW_BYTES
from tests.historian.stores import opened


@pytest.fixture
def historian(tmp_path):
    with opened(tmp_path) as historian:
        yield historian


@pytest.fixture
def short_pages(monkeypatch):
    monkeypatch.setattr(chunks, "MAX_SIZE", 100 * ROW_BYTES)
    monkeypatch.setattr(reader, "_PAGE_SIZE", 200 * ROW_BYTES)
    monkeypatch.setattr(sealing, "OWN_SIZE", ROW_BYTES)


def ranges(*triples):
    return [{"start": start, "end": end, "label": label} for start, end, label in triples]


def test_series_comes_once_and_in_order_however_often_it_matches(historian):
    for path in "b/x", "a/y", "a/x", "c":
        historian.write(path, [1], [1.0])
    rows = historian.rows("b/x", more_paths=["a/#", "+/x", "b/x"])
    assert [row.path for row in rows] == ["a/x", "a/y", "b/x"]
    assert [each.samples.paths for each in historian.responses("+/x", start=5)] == [
        ["a/x"],
        ["b/x"],
    ]
    with pytest.raises(NotFoundError, match='"a/z"'):
        historian.rows("a/#", more_paths=["a/z"])


def test_text_among_numbers_is_left_out_with_a_warning_unless_it_was_named(historian):
    historian.write("a/n", [1], [1.0])
    for number in range(8):
        historian.write(f"a/t{number}", [1], ["on"])
    warnings = [w for each in historian.responses("a/#", every="1h") for w in each.warnings]
    assert "a/t0 holds text" in warnings[0]
    assert warnings[5:] == ["left out: 3 more that have no average."]
    with pytest.raises(InvalidError, match="a/t3 holds text"):
        historian.rows("a/#", more_paths=["a/t3"], every="1h")


def test_ranges_label_their_rows(historian):
    historian.write("a", np.arange(100), np.arange(100))
    batches = ranges((3, 6, "A"), (6, 7, ""), (18, 32, "C"), (200, 210, "D"))

    def found(**fields):
        return [(r.time, r.value, r.label) for r in historian.rows("a", ranges=batches, **fields)]

    assert found()[2:5] == [(5, 5, "A"), (6, 6, ""), (18, 18, "C")]
    assert found(last=15) == found()[-15:]
    counts = [(3, 3, "A"), (6, 1, ""), (18, 14, "C"), (200, 0, "D")]
    assert found(aggregate="count") == counts
    assert found(aggregate="count", last=2) == counts[2:]
    cut = [*counts[:2], (18, 2, "C"), (20, 10, "C"), (30, 2, "C"), counts[3]]
    assert found(aggregate="count", every="10ns") == cut
    assert found(aggregate="count", every="10ns", last=3) == cut[3:]


def test_range_cuts_the_shifts_inside_it(historian):
    shifts = {"early": "06:00-14:00", "late": "14:00-22:00"}
    historian.settings = Settings.model_validate({"shifts": shifts})
    historian.write("a", np.arange(48) * HOUR, np.ones(48))
    batches = ranges((12 * HOUR, 15 * HOUR, "A"), (15 * HOUR, 31 * HOUR, "B"))
    rows = historian.rows("a", ranges=batches, every="shift", aggregate="count")
    assert [(row.time // HOUR, row.value, row.label) for row in rows] == [
        (12, 2, "A early"),
        (14, 1, "A late"),
        (15, 7, "B late"),
        (30, 1, "B early"),
    ]


def test_long_labels_and_texts_come_in_small_messages(historian):
    texts = [f"{number:060}" for number in range(30_000)]
    historian.write("a", np.arange(30_000), texts)
    responses = historian.responses("a", ranges=ranges((0, 30_000, "ü" * 200)))
    assert max(each.ByteSize() for each in responses) < 3 << 20
    assert all(len(each.labels) == len(each.samples.texts) for each in responses)
    assert [text for each in responses for text in each.samples.texts] == texts


def test_instant_has_the_value_and_the_quality_of_the_sample_before(historian):
    historian.write("a", [10, 20, 30], ["on", "warm", None], ["good", "uncertain", "bad"])
    rows = historian.rows("a", at=[9, 10, 11, 25, 35])
    assert [(row.time, row.value, _status.quality(row.status)) for row in rows] == [
        (9, None, "bad"),
        (10, "on", "good"),
        (11, "on", "good"),
        (25, "warm", "uncertain"),
        (35, None, "bad"),
    ]
    assert historian.values("a", at=[11, 25], rules={"treat_uncertain_as_bad": True}) == [
        "on",
        None,
    ]


@pytest.mark.parametrize(
    ("every", "length"),
    [("1h", HOUR), ("7m", 420 * SECOND), ("1d", DAY), ("1w", 7 * DAY), ("1mo", 29 * DAY)],
)
def test_without_an_end_the_last_interval_is_whole(historian, every, length):
    historian.write("a", [_times.instant("2024-02-07T10:20Z", None)], [1])
    rows = historian.rows("a", every=every, aggregate="time_in_state")
    assert sum(row.value for row in rows) == length / SECOND


@pytest.mark.parametrize("ends", [{}, {"start": DAY}, {"end": 9 * DAY}])
def test_signals_share_the_range_that_an_open_end_gives(historian, ends):
    for path, days in {"a": [2, 3], "b": [1, 4], "c": [3, 8], "d": [5]}.items():
        historian.write(path, np.array(days) * DAY, np.ones(len(days)))

    def found(**fields):
        rows = historian.rows("#", aggregate="count", **ends, **fields)
        return [[(r.time // DAY, r.value) for r in rows if r.path == path] for path in "abcd"]

    assert found() == [[(1, 2)], [(1, 2)], [(1, 2)], [(1, 1)]]
    counts = [(2, 0), (2, 0), (1, 1), (0, 1)]
    assert found(every="4d") == [[(1, early), (5, late)] for early, late in counts]


def test_each_state_has_a_row_for_every_interval_of_every_window(historian, monkeypatch):
    monkeypatch.setattr(intervals, "WINDOW", 2)
    historian.write("a", np.array([1, 4]) * SECOND, ["b", "a"])
    rows = historian.rows("a", start=0, end=6 * SECOND, every="1s", aggregate="time_in_state")
    assert [row.state for row in rows] == ['"b"'] * 6 + ['"a"'] * 6 + ["null"] * 6
    assert "".join(str(int(row.value)) for row in rows) == "011100" + "000011" + "100000"


@pytest.mark.parametrize("seed", range(3))
def test_reduction_keeps_every_peak_and_gap(historian, short_pages, seed):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.integers(1, 50, 3000))
    values = rng.normal(size=3000).cumsum() * 100
    values = values.astype(int) if seed else values
    bad = rng.random(3000) < 0.004
    historian.write("a", times, values, np.where(bad, "bad", "good"))
    historian.seal()
    rows = historian.rows("a", points=200)
    assert len(rows) <= 200
    kept = np.isin(times, [row.time for row in rows])
    assert [row.value for row in rows] == np.where(bad, None, values)[kept].tolist()
    columns = (times - times[0]) // ((times[-1] - times[0]) // 40 + 1)
    for column in np.unique(columns):
        own = columns == column
        assert kept[own][[0, -1]].all()
        assert bad[own & kept].any() == bad[own].any()
        for extreme in np.min, np.max:
            assert extreme(values[own & kept & ~bad]) == extreme(values[own & ~bad])
    assert len(historian.rows("a", points=3000)) == 3000


def test_reduction_keeps_a_brief_state(historian, short_pages):
    historian.write("a", np.arange(2000), ["run"] * 777 + ["fault"] + ["run"] * 1222)
    historian.seal()
    assert "fault" in historian.values("a", points=10)


def test_query_reads_only_the_chunks_that_bear_on_it(historian, short_pages, monkeypatch):
    historian.write("a", np.arange(20_000) * SECOND, np.arange(20_000.0))
    historian.seal()
    decoded, decode = [], codec.decode
    monkeypatch.setattr(codec, "decode", lambda *given: decoded.append(1) or decode(*given))
    middle = {"start": 9000 * SECOND, "end": 9100 * SECOND, "aggregate": "time_average"}
    for fields in [
        middle,
        middle | {"rules": {"sloped": True}},
        {"at": [5 * SECOND, 19_000 * SECOND]},
        {"ranges": ranges((0, SECOND, ""), (19_000 * SECOND, 19_001 * SECOND, "")), "every": "1s"},
        {"every": "10s", "last": 3},
    ]:
        decoded.clear()
        assert None not in historian.values("a", **fields)
        assert 0 < len(decoded) < 10, fields


def test_damaged_chunk_is_told_of_and_no_value_is_carried_into_it(historian, short_pages):
    historian.write("a", np.arange(300) * SECOND, np.ones(300))
    historian.seal()
    second = sa.select(schema.chunks.c.blob).order_by("first").offset(1).limit(1)
    spoil = schema.blobs.update().where(schema.blobs.c.id == second.scalar_subquery())
    historian.execute(spoil.values(data=b"spoiled"))
    asked = {"start": 0, "end": 300 * SECOND, "every": "50s", "aggregate": "time_average"}
    assert historian.values("a", **asked)[1:5] == [1, None, None, 1]
    [warning] = [w for each in historian.responses("a", **asked) for w in each.warnings]
    assert "damaged on disk" in warning


@pytest.mark.filterwarnings("ignore:a sample is dated")
def test_widest_range_that_a_request_can_spell_is_answered(historian):
    historian.write("a", [_times.EARLIEST, 0, _times.LATEST], [1.0, 2.0, 4.0])
    for ends in {}, {"start": -(2**63), "end": 2**63 - 1}:
        assert historian.values("a", aggregate="sum", **ends) == [7]
        assert sum(historian.values("a", aggregate="count", every="9999y", **ends)) == 3
        assert sum(historian.values("a", aggregate="count", every="1mo", **ends)) == 3
        assert historian.values("a", points=5, **ends) == [1, 2, 4]
        [mean] = historian.values("a", aggregate="time_average", **ends)
        assert mean == pytest.approx((8.5 + 2 * 9) / 17.5)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"at": [1], "start": 0}, "not several"),
        ({"at": [1], "every": "1h"}, "do not go together"),
        ({"at": [1], "aggregate": "sum"}, "an instant has no sum"),
        ({"at": [2, 1]}, "in order of time"),
        ({"at": [2**63 - 1]}, "between the years"),
        ({"at": range(100_001)}, "up to 100,000 instants"),
        ({"ranges": ranges((0, 5, ""), (4, 9, ""))}, "range 2 starts before range 1 ends"),
        ({"ranges": ranges((5, 5, ""))}, "range 1 does not end after it starts"),
        ({"ranges": ranges((0, 5, "x" * 201))}, "more than 200 characters"),
        ({"ranges": ranges((0, DAY, "")), "every": "10ms"}, "longer intervals"),
        ({"points": 4}, "between 5 and 100,000"),
        ({"points": 100, "every": "1h"}, 'takes no "every"'),
        ({"last": -1}, '"last" is between'),
        ({"more_paths": ["a"] * 1000}, "up to 1,000 paths"),
        ({"rules": {"percent_good": 101}}, "between 0 and 100"),
        ({"aggregate": "percentile_101"}, "between 0 and 100"),
    ],
)
def test_wrong_request_is_refused_with_its_cause(historian, fields, message):
    historian.write("a", [1], [1.0])
    with pytest.raises(InvalidError, match=message):
        historian.rows("a", **fields)
