import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineshaft import ConflictError, InvalidError, NotFoundError
from lineshaft import v1 as pb
from lineshaft._times import MINUTE
from lineshaft_runtime.people import timesheets
from lineshaft_runtime.people.timesheets import Entry
from tests.harness.people import Person


@pytest.fixture
def order(shared, line):
    admin = Person(shared)
    admin.push(f"process: {line}\ninputs: {{n: integer}}\nsteps: [task: 'Repair ${{n}}']")
    numbers = iter(range(100))
    return lambda: admin.order(line, n=next(numbers))[1]


@pytest.fixture
def ann(shared, line):
    return Person(shared, f"ann-{line}")


def test_estimate_and_summary_rest_on_ones_own_timed_and_completed_work(shared, order, ann, line):
    next_, untimed, failed = order(), order(), order()
    ann.act("complete", untimed)
    ann.act("fail", failed, reason="no spare", actual=999 * MINUTE)
    Person(shared).act("complete", order(), actual=500 * MINUTE)
    assert not ann.work(untimed).HasField("actual")
    assert ann.ask("EstimateWork", task=next_) == pb.EstimateWorkResponse(
        kind=f"{line}: Repair ${{n}}"
    )
    for minutes in (20, 70, 30):
        ann.act("claim", id := order(), planned=32 * MINUTE)
        ann.act("complete", id, actual=minutes * MINUTE)
    for task, kind in [(id, "Wrong part"), (id, "Wrong part"), (untimed, "wrong part")]:
        fault = pb.Defect(kind=kind, phase="fit", fix=MINUTE)
        ann.ask("RecordDefect", task=task, defect=fault, idempotency_key="same")

    said = ann.cli("estimate", next_).stdout
    assert "30m, and between 20m and 1h10m with a chance of 50%, from your last 3 runs" in said
    ann.act("claim", next_)
    assert (ann.work(next_).planned, ann.work(next_).estimated) == (30 * MINUTE, True)
    summary = ann.json("summary")
    figures = {"tasks": 4, "actual": 7200, "compared": 3, "planned": 5760, "over_plan": 0.25}
    assert summary["total"].items() >= (figures | {"defects": 2, "defects_an_hour": 0.5}).items()
    assert [(each["count"], each["fix"]) for each in summary["defects"]] == [(2, 120)]
    assert ann.ask("SummarizeWork", end=1).total.tasks == 0


def test_log_is_its_persons_alone_even_for_an_admin(shared, order, ann):
    admin = Person(shared)
    ann.act("claim", id := order())
    fault = ann.ask("RecordDefect", task=id, defect=pb.Defect(kind="slip")).defect
    for method, fields in [("ListWork", {}), ("ChangeWork", {"actual": 1})]:
        with pytest.raises(NotFoundError, match="not in your log"):
            admin.ask(method, task=id, **fields)
    assert id not in [entry.task for entry in admin.ask("ListWork").entries]
    assert [each.ask("RemoveDefect", id=fault.id).found for each in (admin, ann)] == [False, True]


def test_paused_clock_stands_and_a_time_can_be_corrected_afterwards(order, ann):
    ann.act("claim", id := order())
    paused = ann.ask("ChangeWork", task=id, paused=True).entry
    ann.act("complete", id)
    assert (paused.state, ann.work(id).actual) == ("paused", paused.actual)
    with pytest.raises(ConflictError, match="is over"):
        ann.ask("ChangeWork", task=id, paused=False)
    with pytest.raises(InvalidError, match="between 0"):
        ann.ask("ChangeWork", task=id, actual=-1)
    assert ann.ask("ChangeWork", task=id, actual=90 * MINUTE).entry.actual == 90 * MINUTE


@given(st.lists(st.tuples(st.sampled_from(["resume", "pause", "correct"]), st.integers(0, 9))))
def test_clock_agrees_with_a_stopwatch_that_is_read_at_each_tick(moves):
    entry, now, watch, running = Entry("ann", 1, "", "", 0), 0, 0, False
    for move, ticks in moves:
        if move == "correct":
            entry.correct(watch := 100, now)
        else:
            getattr(entry, move)(now)
            running = move == "resume"
        now, watch = now + ticks, watch + ticks * running
        assert (entry.actual(now) or 0) == watch


def test_steps_get_no_time_from_a_pause_and_no_time_is_lost_to_many_pauses():
    entry = Entry("ann", 1, "", "", 0, spans=[[0, 10], [50, 70]], timed=True)
    entry.add_steps([("a", 0, 5), ("b", 5, 60), ("a", 60, 90)])
    assert entry.steps == {"a": 15, "b": 15}
    for now in range(100, 3100, 2):
        entry.resume(now)
        entry.pause(now + 1)
    assert (entry.actual(9999), len(entry.spans)) == (30 + 1500, timesheets.MAX_SPANS)


@pytest.mark.parametrize("runs", [2, 5, 13, 20])
def test_range_holds_the_next_run_as_often_as_it_says(runs):
    draw, hits = random.Random(runs), 0
    for _ in range(2000):
        *past, next_ = (round(draw.lognormvariate(20, 1)) for _ in range(runs + 1))
        found = timesheets.estimate("", past)
        hits += found.low <= next_ <= found.high
    assert hits / 2000 == pytest.approx(found.chance, abs=0.04)
