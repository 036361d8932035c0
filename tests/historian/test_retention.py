"""What retention drops and what it spares, whatever happens meanwhile."""

import asyncio
from contextlib import suppress

import numpy as np
import pytest
import sqlalchemy as sa
from pydantic import ValidationError

from lineshaft import _status
from lineshaft import v1 as pb
from lineshaft._model import new_event
from lineshaft._times import DAY, HOUR, MINUTE, SECOND
from lineshaft_definitions.history import YEAR, Policy
from lineshaft_historian import chunks, queries, rollups, schema, source, verifying
from lineshaft_historian.retention import blocks, steps
from lineshaft_historian.retention.clock import PROBATION
from lineshaft_historian.rows import ROW_BYTES
from tests.historian.aging import START, aging

TIMES = START + np.arange(0, 4 * DAY, MINUTE)
VALUES = (50 + np.random.default_rng(0).normal(0, 0.3, len(TIMES)).cumsum()).round(2)
HOURS = VALUES.reshape(-1, 60)
NOW = START + 4 * DAY


@pytest.fixture
def old(tmp_path, monkeypatch):
    """With chunks, blocks and steps so small that four days make several."""
    monkeypatch.setattr(chunks, "MAX_SIZE", 500 * ROW_BYTES)
    monkeypatch.setattr(blocks, "MAX_SIZE", 60 * ROW_BYTES)
    monkeypatch.setattr(steps, "EFFORT", 1500 * ROW_BYTES)
    with aging(tmp_path) as old:
        yield old


def hourly(old, path="oven", aggregate="sum", **fields):
    return old.values(path, every="1h", aggregate=aggregate, **fields)


def test_each_series_follows_its_most_specific_pattern_and_others_keep_all(old):
    days = {"a/x": 1, "a/y": 2, "a/z": 4, "b": 4}
    for path in days:
        old.write(path, TIMES, VALUES)
    old.configure(history={"a": {"keep": "1d"}, "a/y": {"keep": "2d"}, "a/z": {"keep": "forever"}})
    old.enforce(NOW)
    for path, kept in days.items():
        assert old.values(path) == VALUES[-1440 * kept :].tolist()
    old.enforce(NOW + HOUR)
    [event] = old.told("history.dropped")
    assert (event["paths"], event["samples"]) == (["a/x", "a/y"], 5 * 1440)


@pytest.mark.parametrize("every", [None, "1h"])
@pytest.mark.parametrize("value", [180.5, 3, True, "run"])
def test_signal_that_last_changed_long_ago_keeps_its_value(old, every, value):
    async def latest():
        return [s.value async for b in queries.latest(old.store, "mode") for s in b.samples()]

    old.write("mode", TIMES[:30], [None] * 29 + [value])
    old.keep("1d", every, keep="2d")
    old.enforce(NOW)
    assert old.values("mode") == []
    assert old.run(latest()) == old.values("mode", at=[NOW]) == [value]
    assert old.values("mode", aggregate="time_in_state", start=NOW, end=NOW + HOUR) == [3600]


def test_dropped_time_reads_as_empty_and_a_cut_interval_as_uncertain(old):
    old.write("oven", TIMES, VALUES)
    old.write("mode", TIMES, np.arange(len(TIMES)) % 3)
    old.keep("36h")
    old.enforce(NOW)
    days = {"start": START, "end": NOW, "every": "1d"}
    assert old.values("oven", aggregate="count", **days) == [0, 0, 720, 1440]
    rows = old.rows("oven", aggregate="average", **days)
    assert [row.time for row in rows] == TIMES[::1440].tolist()
    assert [_status.quality(row.status) for row in rows] == ["bad", "bad", "uncertain", "good"]
    assert rows[2].value == pytest.approx(HOURS[60:72].mean())
    states = np.reshape(old.values("mode", aggregate="time_in_state", **days), (-1, 4))
    assert states.sum(axis=0).tolist() == [86_400] * 4
    assert old.values("oven", at=[START + DAY]) == [None]
    assert "up to 2024-03-30T11:59:00+00:00 were dropped" in old.warnings("oven", **days)
    assert not old.warnings("oven", start=NOW - DAY)


@pytest.mark.parametrize("policy", [("forever",), ("1d", "1h")])
def test_what_was_dropped_can_be_imported_again_under_other_terms(old, policy):
    old.write("oven", TIMES, VALUES)
    old.keep("1d")
    old.enforce(NOW)
    old.keep(*policy)
    old.write("oven", TIMES, VALUES)
    old.enforce(NOW)
    rows = old.rows("oven", every="1h", aggregate="sum")
    assert [row.value for row in rows] == pytest.approx(HOURS.sum(axis=1))
    assert {_status.quality(row.status) for row in rows} == {"good"}
    assert not old.warnings("oven", every="1h")


def test_death_before_any_transaction_loses_nothing_and_counts_nothing_twice(old, tmp_path):
    class DeathError(Exception):
        pass

    (folder := tmp_path / "dying").mkdir()
    told, deaths = [], 0
    for lives in range(100):
        with aging(folder) as each:
            if not lives:
                each.write("oven", TIMES, VALUES)
            assert hourly(each) == pytest.approx(HOURS.sum(axis=1))
            each.keep("1d", "1h")
            real, left = each.store.database.write, iter(range(1 + lives // 3))

            def dying(work, real=real, left=left):
                if next(left, None) is None:
                    raise DeathError
                return real(work)

            each.store.database.write = dying
            with suppress(DeathError):
                each.enforce(NOW)
                told = each.told("history.dropped")
                assert len(each.rows("oven")) == 1440
                break
            deaths += 1
    assert deaths > 3
    assert [(event["samples"], event["rolled_up"]) for event in told] == [(3 * 1440, 3 * 1440)]


@pytest.mark.parametrize("slices", range(1, 8, 2))
def test_query_that_retention_crosses_is_right(old, monkeypatch, slices):
    old.write("oven", TIMES, VALUES)
    old.keep("1d", "1h")
    old.enforce(NOW - 2 * DAY)
    monkeypatch.setattr(source, "_SLICE_SECONDS", 0)
    real, count = old.store.database.read, iter(range(10**6))

    async def read(work):
        if next(count) == slices:
            await asyncio.shield(old.enforcing(NOW))
        return await real(work)

    monkeypatch.setattr(old.store.database, "read", read)
    assert hourly(old, start=START, end=NOW) == pytest.approx(HOURS.sum(axis=1))
    assert (len(old.rows("oven")), old.store.pinned) == (1440, [])


@pytest.mark.parametrize("rolled", [["old"], ["new"], ["old", "new"]])
def test_rename_that_joins_two_series_keeps_the_rollups_of_both(old, rolled):
    turns = np.arange(len(TIMES)) // 300 % 3 == 0
    old.write("old/t", TIMES[turns], VALUES[turns])
    old.write("new/t", TIMES[~turns], VALUES[~turns])
    old.configure(history={path: {"keep": "1d", "rollup": {"every": "1h"}} for path in rolled})
    old.enforce(NOW)
    event = new_event("device.renamed", "new", {"from": "old"})
    entry = pb.Entry(position=old.store.kept + 1, event=event)
    old.run(old.store.take(pb.SubscribeResponse(entries=[entry], position=entry.position)))
    for _ in "before the next round", "after it":
        assert hourly(old, "new/t") == pytest.approx(HOURS.sum(axis=1))
        assert hourly(old, "new/t", "time_average") == pytest.approx(HOURS.mean(axis=1))
        old.enforce(NOW)


def test_damaged_block_is_reported_and_costs_only_its_own_range(old):
    def damage():
        steps = [old.run(old.store.database.read(step)) for step in verifying.Check()]
        return [each for step in steps for each in step.damage]

    old.write("oven", TIMES, VALUES)
    old.keep("1d", "1h")
    old.enforce(NOW)
    assert damage() == []
    blob = sa.select(schema.rollups.c.blob).order_by("first").offset(1).limit(1).scalar_subquery()
    old.execute(schema.blobs.update().where(schema.blobs.c.id == blob).values(data=b"spoilt"))
    [found] = damage()
    assert (found.part, found.paths) == ("roll-up", ["oven"])
    lost = range((found.first - START) // HOUR, (found.last - START) // HOUR + 1)
    expected = [None if hour in lost else total for hour, total in enumerate(HOURS.sum(axis=1))]
    assert 0 < len(lost) < 24
    assert hourly(old) == pytest.approx(expected)
    assert "damaged on disk" in old.warnings("oven", every="1h")
    old.write("oven", TIMES, VALUES)
    old.enforce(NOW)
    assert (damage(), len(old.told("history.lost"))) == ([], 1)
    assert hourly(old) == pytest.approx(HOURS.sum(axis=1))


def test_erasing_takes_whole_steps_and_frees_their_blobs(old):
    old.write("oven", TIMES, VALUES)
    old.keep("1s", "1h")
    old.enforce(NOW + HOUR)
    database = old.store.database
    old.run(rollups.erase(database, [0], START + 90 * MINUTE, START + 40 * HOUR))
    assert hourly(old, aggregate="count") == [60] + [0] * 39 + [60] * 56
    old.run(rollups.erase(database, [0], START, NOW))
    assert old.run(database.read(lambda c: c.execute(schema.blobs.select()).all())) == []


def test_clock_that_jumps_years_ahead_is_doubted_until_it_has_lasted(old):
    def aged(wall, monotonic):
        return old.run(old.keeper.now(wall, monotonic)) - NOW

    old.keep("1d")
    assert [aged(NOW, 0), aged(NOW + 2 * HOUR, HOUR)] == [0, 2 * HOUR]
    assert aged(NOW + 5 * YEAR, 2 * HOUR) == 3 * HOUR
    assert aged(NOW + 4 * HOUR, 3 * HOUR) == 4 * HOUR
    # Over a restart a holiday is believed, and years are not.
    for stop, believed in (21 * DAY, 21 * DAY), (5 * YEAR, 21 * DAY):
        old.keep("1d")
        assert aged(NOW + stop, 0) == believed
    assert aged(NOW + 5 * YEAR + DAY, DAY) == 22 * DAY
    assert aged(NOW + 5 * YEAR + PROBATION, PROBATION) == 5 * YEAR + PROBATION
    assert len(old.told("history.clock_doubted")) == 2


def test_round_with_nothing_to_do_takes_a_few_reads_and_no_write(old, monkeypatch):
    for number in range(20):
        old.write(f"line/{number}", TIMES[::500], VALUES[::500])
    old.keep("1d", "1h", keep="3d")
    old.enforce(NOW)
    statements = []
    engine = old.store.database._engine
    sa.event.listen(engine, "before_cursor_execute", lambda *given: statements.append(given[2]))
    old.enforce(NOW + SECOND)
    assert [text.split()[0] for text in statements] == ["SELECT"] * 4


@pytest.mark.parametrize("every", [None, "1h"])
def test_file_stops_growing(tmp_path, every):
    def pages(connection):
        return connection.exec_driver_sql("PRAGMA page_count").scalar()

    rng, times, sizes = np.random.default_rng(0), np.arange(0, DAY, 4 * SECOND), []
    with aging(tmp_path) as old:
        old.keep("2d", every)
        for day in range(12):
            old.write("oven", START + day * DAY + times, rng.random(len(times)))
            old.enforce(START + (day + 1) * DAY)
            sizes.append(old.run(old.store.database.read(pages)))
    assert sizes[-1] < sizes[4] + (sizes[1] - sizes[0])


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ({"keep": "6m"}, "months as days"),
        ({"keep": 90}, "could be misread"),
        ({"keep": "soon"}, '"90d"'),
        ({"keep": "0s"}, "between 1s and"),
        ({"keep": "1y", "rollup": {"every": "7m"}}, "divides a day"),
        ({"keep": "1y", "rollup": {"every": "1h", "keep": "30d"}}, "kept for longer"),
    ],
)
def test_terms_that_would_surprise_are_refused(policy, message):
    with pytest.raises(ValidationError, match=message):
        Policy.model_validate(policy)
