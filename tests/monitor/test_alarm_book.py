"""The book and the limits, on a real database and with a clock that the test sets."""

import asyncio
import json
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from lineshaft import InvalidError, NotFoundError, _samples, _status
from lineshaft import v1 as pb
from lineshaft._access import Caller
from lineshaft._alarms import selection
from lineshaft._model import new_event, word
from lineshaft._samples import Block
from lineshaft._times import DAY, HOUR, MINUTE, SECOND
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.database import Database
from lineshaft_definitions.alarms import Rule
from lineshaft_monitor import schema
from lineshaft_monitor.alarms import Book, Condition, Origin, Reading, records
from lineshaft_monitor.alarms.crossings import MAX_CHANGES
from lineshaft_monitor.alarms.desk import Desk
from lineshaft_monitor.alarms.limits import Limits, Report
from lineshaft_monitor.alarms.states import Alarm, State

T0 = 10**18
OPERATOR = Caller(pb.Identity(name="operator"), "")


class Bench:
    def __init__(self, run, database):
        self.run, self.database, self.now, self._told = run, database, T0, 0
        self.restart()

    def restart(self, **rules):
        announcer = Announcer(self.database, schema.announcements, schema.facts, None)
        self.book = Book(self.database, announcer, lambda: self.now)
        self.desk = Desk(self.book)
        rules = {name: Rule(**keys) for name, keys in rules.items()}
        self.limits = Limits(rules, self.run(self.database.read(records.where)))

    def write(self, work):
        async def write():
            return await self.database.write(work)

        return self.run(write())

    def report(self, active, *paths, **more):
        more = {"origin": Origin.LIMIT, "monitor": "hot", "kind": "above", "time": self.now} | more
        found = [Condition(path=p, signals=(Reading(p, 1, 2),), **more) for p in paths or ["a/t"]]
        self.write(lambda tx: self.book.report_all(tx, [(each, active) for each in found]))

    def feed(self, *blocks):
        found = self.limits.feed(blocks, self.now)

        def work(tx):
            for each in found:
                if isinstance(each, Report):
                    self.book.report(tx, *each)
                else:
                    self.book.suppress(tx, Origin.LIMIT, *each)

        self.write(work)

    def samples(self, values, path="a/t", type=_samples.FLOAT):
        """One a second, from now on. None is a bad one."""
        self.feed(block(path, self.now + SECOND * np.arange(len(values)), values, type))
        self.now += len(values) * SECOND

    def wait(self, length):
        self.now += length
        self.run(self.book.caught_up(Origin.LIMIT))
        self.write(self.book.expire)

    def ack(self, which="#", group=False):
        request = pb.AcknowledgeAlarmsRequest(selection=selection(which, group))
        return self.run(self.desk.AcknowledgeAlarms(request, OPERATOR)).count

    def shelve(self, length, which="#", reason="repair"):
        request = pb.ShelveAlarmsRequest(selection=selection(which), length=length, reason=reason)
        return self.run(self.desk.ShelveAlarms(request, OPERATOR)).count

    def alarms(self):
        async def listed():
            answers = self.desk.ListAlarms(pb.ListAlarmsRequest(), OPERATOR)
            return [alarm async for answer in answers for alarm in answer.alarms]

        return self.run(listed())

    def states(self):
        return [word(pb.AlarmState, alarm.state) for alarm in self.alarms()]

    def events(self):
        """Since it was last asked."""
        rows = self.run(
            self.database.read(lambda c: c.execute(schema.announcements.select()).all())
        )
        rows, self._told = rows[self._told :], len(rows)
        return [event for row in rows for event in pb.Batch.FromString(row.batch).events]

    def told(self):
        return [event.type.removeprefix("alarm.") for event in self.events()]

    def timed(self):
        return [(e.type.removeprefix("alarm."), (e.time - T0) // SECOND) for e in self.events()]


def block(path, times, values, type=_samples.FLOAT):
    status = np.array([_status.BAD * (value is None) for value in values], np.uint32)
    # What a bad sample holds means nothing, and must not count.
    column = np.array([999 if v is None else v for v in values], _samples.DTYPES[type])
    return Block.of(type, path, np.asarray(times), column, status)


def data(event):
    return json.loads(event.data_json)


@pytest.fixture
def bench(tmp_path):
    with asyncio.Runner() as runner:
        database = runner.run(Database(tmp_path, schema.SCHEMA).__aenter__())
        yield Bench(runner.run, database)
        runner.run(database.__aexit__())


def test_alarm_leaves_the_list_once_it_is_both_cleared_and_acknowledged(bench):
    bench.report(True, "a", "b")
    bench.report(True, "a", "b")
    assert (bench.ack("a"), bench.ack("a")) == (1, 0)
    assert bench.states() == ["acknowledged", "unacknowledged"]
    bench.report(False, "a", "b")
    assert bench.states() == ["returned"]
    assert (bench.ack(), bench.states()) == (1, [])
    told = "raised raised acknowledged cleared cleared acknowledged"
    assert " ".join(bench.told()) == told


def test_id_of_an_alarm_that_is_gone_never_acknowledges_a_new_one(bench):
    bench.report(True)
    [old] = bench.alarms()
    bench.ack()
    bench.report(False)
    bench.report(True)
    with pytest.raises(NotFoundError, match=f"no alarm has the id {old.id}"):
        bench.ack(old.id)


def test_returned_alarm_that_nobody_acknowledges_goes_after_a_week(bench):
    bench.report(True, "a", "b")
    bench.report(False, "a")
    bench.wait(7 * DAY)
    assert [alarm.path for alarm in bench.alarms()] == ["b"]


def test_failed_transaction_leaves_neither_alarm_nor_event(bench):
    def work(tx):
        condition = Condition(origin=Origin.LIMIT, monitor="m", kind="k", path="a", time=T0)
        bench.book.report(tx, condition, True)
        raise InvalidError("the source failed")

    with pytest.raises(InvalidError):
        bench.write(work)
    assert (bench.alarms(), bench.told()) == ([], [])


def test_values_that_json_lacks_become_null(bench):
    signals = (
        Reading("a", np.float64("nan"), np.float64(2)),
        Reading("b", float("inf"), 2**62 + 1),
    )
    keys = {"monitor": "m", "kind": "k", "path": "a", "time": T0, "score": float("inf")}
    condition = Condition(origin=Origin.MONITOR, signals=signals, **keys)
    bench.write(lambda tx: bench.book.report(tx, condition, True))
    assert [(s["expected"], s["seen"]) for s in data(*bench.events())["signals"]] == [
        (None, 2),
        (None, 2**62 + 1),
    ]
    assert bench.alarms()[0].signals[1].seen_json == str(2**62 + 1)


def test_delay_runs_on_over_a_restart_and_without_further_samples(bench):
    bench.report(True, delay=10 * SECOND)
    bench.wait(9 * SECOND)
    assert bench.alarms() == []
    bench.restart()
    bench.wait(5 * SECOND)
    assert bench.timed() == [("raised", 10)]


def test_delay_that_ran_out_in_a_downtime_waits_for_the_backlog(bench):
    bench.report(True, delay=10 * SECOND)
    bench.now += HOUR
    bench.restart()
    bench.write(bench.book.expire)
    bench.report(False, time=T0 + SECOND)
    bench.wait(0)
    assert bench.told() == []


def test_shelved_alarm_is_silent_and_comes_back_only_if_it_is_active(bench):
    bench.report(True, "a", "b")
    assert bench.shelve(HOUR) == 2
    assert [(e.actor, data(e)["reason"]) for e in bench.events()[2:]] == [
        ("operator", "repair")
    ] * 2
    for active in (False, True, False):
        bench.report(active, "a", "b")
    bench.report(True, "a")
    bench.restart()
    bench.wait(HOUR - 1)
    assert (bench.told(), bench.states()) == ([], ["shelved"] * 2)
    bench.wait(1)
    assert bench.told() == ["unshelved", "raised", "unshelved", "cleared"]
    assert bench.states() == ["unacknowledged"]


@pytest.mark.parametrize(
    ("length", "reason", "problem"),
    [(0, "x", "an end"), (31 * DAY, "x", "30 days"), (1, " ", "a reason"), (1, "x" * 501, "500")],
)
def test_shelf_needs_an_end_and_a_reason(bench, length, reason, problem):
    bench.report(True)
    with pytest.raises(InvalidError, match=problem):
        bench.shelve(length, reason=reason)


def test_flood_is_one_group_and_told_once_but_loses_no_event_and_hides_nothing_urgent(bench):
    bench.report(True, "old")
    bench.wait(10 * MINUTE)
    bench.report(True, *(f"a/{n}" for n in range(10)))
    assert not any(alarm.group for alarm in bench.alarms())
    bench.restart()
    bench.report(True, *(f"b/{n}" for n in range(290)))
    bench.report(True, "fire", priority="high")
    old, first, *others, fire = bench.alarms()
    assert (old.group, fire.group, {a.group for a in (first, *others)}) == (0, 0, {first.id})
    told = bench.told()
    assert (told.count("raised"), told.count("flood_began"), len(told)) == (302, 1, 303)
    assert bench.ack(others[5].id, group=True) == 300
    bench.events()
    bench.wait(10 * MINUTE)
    assert [(e.type, data(e)["alarms"]) for e in bench.events()] == [("alarm.flood_ended", 301)]
    bench.report(True, "later")
    assert bench.alarms()[-1].group == 0


def test_alarms_of_one_cause_are_one_group_and_no_flood(bench):
    bench.report(True, *(f"d{n}" for n in range(200)), cause="gateway")
    bench.report(True, "other")
    bench.wait(MINUTE)
    bench.report(True, "later", cause="gateway")
    groups = [data(event)["group"] for event in bench.events()]
    assert groups == [None, *[1] * 199, None, None]
    bench.ack(1)
    bench.report(False, "d0")
    assert bench.ack(1, group=True) == 199


def test_alarms_follow_a_rename_while_they_are_watched_and_clear_on_retire(bench):
    def move(type, path, **more):
        event = new_event(type, path, more)
        bench.write(
            lambda tx: bench.book.follow(tx, Origin.LIMIT, event, lambda c: c.path != "b/u")
        )
        return [(e.type, e.source, data(e)["reason"]) for e in bench.events()]

    bench.report(True, "a/t", "a/u", "ab/t")
    bench.events()
    assert move("device.renamed", "b", **{"from": "a"}) == [
        ("alarm.cleared", "b/u", "its device was renamed")
    ]
    bench.report(True, "b/t")
    assert [(a.id, a.signals[0].path) for a in bench.alarms()] == [(1, "b/t"), (3, "ab/t")]
    assert move("device.retired", "b") == [("alarm.cleared", "b/t", "its device was retired")]


def test_any_actions_keep_state_and_events_consistent():
    rng = np.random.default_rng(0)
    base = Condition(origin=Origin.LIMIT, monitor="m", kind="k", path="a", time=0)
    reached = set()
    for delay, off_delay in rng.integers(0, 3, (60, 2)).tolist():
        alarm, open_ = Alarm(base), False
        for now, choice in enumerate(rng.integers(0, 10, 150), 1):
            report = partial(
                alarm.report, replace(base, time=now, delay=delay, off_delay=off_delay)
            )
            [
                *(partial(report, active) for active in (True, False, None)),
                *(partial(alarm.suppress, on, now) for on in (True, False)),
                partial(alarm.acknowledge, "x", ""),
                partial(alarm.shelve, now + 5, "x", "y"),
                partial(alarm.unshelve, "x"),
                alarm.expire,
                alarm.end_delay,
            ][choice](now)
            for step in alarm.steps:
                assert step.action != "cleared" or open_
                open_ = {"raised": True, "cleared": False}.get(step.action, open_)
            if alarm.state is State.SHELVED:
                assert {step.action for step in alarm.steps} <= {"shelved"}
            else:
                shown = alarm.state in (State.UNACKNOWLEDGED, State.ACKNOWLEDGED)
                assert shown == (alarm.active and not alarm.suppressed)
                assert (alarm.state is State.SUPPRESSED) == (alarm.active and alarm.suppressed)
                assert open_ == shown or alarm.state is State.SUPPRESSED
            alarm.steps = []
            reached.add(alarm.state)
    assert reached == set(State)


def test_band_has_an_alarm_for_each_side_and_a_deadband(bench):
    bench.restart(band={"signal": "a/+", "above": 90, "below": 10, "deadband": 5})
    bench.samples([90, 91, 86, None, 95, 85, 10, 9, 14, 15])
    assert bench.timed() == [("raised", 1), ("cleared", 5), ("raised", 7), ("cleared", 9)]
    assert [alarm.message for alarm in bench.alarms()] == [
        "It is 91, and the upper limit is 90.",
        "It is 9, and the lower limit is 10.",
    ]


@pytest.mark.parametrize(
    ("keys", "type", "values", "expected"),
    [
        ({"equals": True}, _samples.BOOLEAN, [False, True, False], False),
        ({"equals": ["jam", "fault"]}, _samples.TEXT, ["run", "fault", "idle"], "not jam or fault"),
        ({"not_equals": 0}, _samples.INTEGER, [0, 17, 0], 0),
        ({"equals": 7}, _samples.TEXT, ["07", "7", ""], "not 7"),
        ({"above": 2**62}, _samples.INTEGER, [2**62, 2**62 + 1, 0], 2**62),
    ],
)
def test_booleans_texts_and_large_integers_are_compared_exactly(
    bench, keys, type, values, expected
):
    bench.restart(rule={"signal": "a/t"} | keys)
    bench.samples(values, type=type)
    raised, cleared = map(data, bench.events())
    assert repr((raised["expected"], raised["seen"])) == repr((expected, values[1]))
    assert cleared["seen"] == values[2]


def test_limit_on_a_text_warns_once(bench, caplog):
    bench.restart(hot={"signal": "a/#", "above": 1})
    bench.samples(["x"], type=_samples.TEXT)
    bench.samples(["y"], type=_samples.TEXT)
    assert caplog.messages == [
        'the alarm "hot" passes over a/t, since its "above" does not fit text.'
    ]


def test_late_sample_is_passed_over_but_no_wrong_clock_blinds_an_alarm(bench):
    bench.restart(hot={"signal": "a/t", "above": 1})
    bench.feed(block("a/t", [T0 + DAY, T0 - 1], [2, 0]))
    bench.feed(block("a/t", [T0 - 2], [0]))
    assert bench.told() == ["raised"]
    bench.samples([0])
    bench.wait(MINUTE)
    bench.feed(block("a/t", [T0 - HOUR], [2]))
    assert bench.told() == ["cleared", "raised"]


def test_rule_is_suppressed_while_the_machine_is_off_and_has_its_delay_after_the_start(bench):
    def play(running, pressure):
        times = bench.now + SECOND * np.arange(len(running))
        bench.feed(block("a/t", times, pressure), block("a/on", times, running, _samples.BOOLEAN))
        bench.now += len(running) * SECOND

    off = {"signal": "a/on", "equals": False}
    bench.restart(low={"signal": "a/t", "below": 2, "delay": "2s", "suppress": off})
    play([1, 0, 0, 0, 0], [3, 0, 0, 0, 0])
    assert (bench.told(), bench.states()) == ([], ["suppressed"])
    play([1, 1, 1, 1], [0, 3, 3, 3])
    assert (bench.told(), bench.states()) == ([], [])
    play([0, 0, 0, 1, 1, 1, 1, 0], [0] * 8)
    assert bench.timed() == [("raised", 14), ("suppressed", 16)]


def test_noise_about_a_limit_makes_a_bounded_number_of_events_and_ends_right(bench):
    bench.restart(hot={"signal": "a/t", "above": 0.5})
    bench.samples([0, 1] * 5000)
    assert bench.told().count("raised") == MAX_CHANGES // 2
    assert bench.states() == ["unacknowledged"]


def one_by_one(values, delay, off_delay):
    """Above 1, with a deadband of 1 and a sample a second."""
    over, active, since, found = False, False, None, []
    for time, value in enumerate(values):
        if since is not None and time >= (due := since + (off_delay if active else delay)):
            active, since = not active, None
            found.append(("raised" if active else "cleared", due))
        if value is None:
            over, since = active, None
            continue
        over = value > 1 or (over and value > 0)
        since = None if over == active else time if since is None else since
    return found


@pytest.mark.parametrize(("delay", "off_delay"), [(0, 0), (3, 0), (0, 2), (2, 4)])
def test_any_batches_and_restarts_give_the_alarms_of_a_plain_loop(bench, delay, off_delay):
    rng = np.random.default_rng(delay + off_delay)
    rule = {"signal": "+/t", "above": 1, "deadband": 1, "priority": "high"}
    rule |= {"delay": f"{delay}s", "off_delay": f"{off_delay}s"}
    series = {
        f"{name}/t": [*rng.choice([0, 0, 1, 2, 2, None], 150).repeat(2)[:290], *[None] * 10]
        for name in "abc"
    }
    for rows in np.split(np.arange(300), np.unique(rng.integers(1, 300, 25))):
        if not rows[0] or rng.random() < 0.3:
            bench.restart(hot=rule)
        bench.now = T0 + int(rows[-1]) * SECOND
        bench.feed(*(block(p, T0 + rows * SECOND, [v[r] for r in rows]) for p, v in series.items()))
    events = bench.events()
    for path, values in series.items():
        own = [(e.type[6:], (e.time - T0) // SECOND) for e in events if e.source == path]
        assert own == one_by_one(values, delay, off_delay)
        assert len(own) > 10
