import copy
import random
from contextlib import suppress

import pytest

from lineshaft import ConflictError
from lineshaft_runtime.interpreter.messages import ForAbort, ForCall, ForTime, ForValue, Restored
from tests.runtime.driver import Driver, steps

TWO_UNDOS = """
    - {call: a/one, as: x, undo: {call: a/undo_one, with: {x: "${x}"}}}
    - set: {x: changed}
    - if: true
      then: {call: a/two, undo: [{call: a/undo_two}, {emit: two.undone}]}
    - {call: a/three, undo: {call: a/undo_three}}
    - call: a/four
"""


def started(text, rest="", **variables):
    return Driver(steps(text, rest), **variables)


@pytest.mark.parametrize(("n", "output"), [(3, "big 6"), (1, "small")])
def test_steps_run_in_order_through_either_branch(n, output):
    driver = started(
        """
        - set: {double: "${n * 2}", big: "${double > 4}"}
        - if: big
          then: [{set: {word: "big ${double}"}}]
          else: [{if: false, then: {fail: never}}, {set: {word: small}}]
        - wait: "${n}s"
        - {emit: part.done, with: {word: "${word}"}}
        """,
        "output: ${word}",
        n=n,
    )
    assert driver.only(ForTime) == ForTime(1000 + n * 10**9)
    assert (driver.sleep(n).state, driver.run.output) == ("succeeded", output)
    assert driver.types == ["process.started", "part.done", "process.succeeded"]


def test_failure_undoes_finished_steps_in_reverse_with_their_own_variables():
    driver = (
        started(TWO_UNDOS).answer("a/one", result=7).answer("a/two").answer("a/three", "failed")
    )
    assert driver.answer("a/undo_two").only(ForCall).arguments == {"x": 7}
    assert (driver.answer("a/undo_one").state, driver.run.error) == (
        "failed",
        "step 4 (call a/three): no",
    )
    assert "two.undone" in driver.types


def test_failing_undo_is_shown_and_the_others_still_run():
    driver = started(TWO_UNDOS).answer("a/one").answer("a/two").answer("a/three", "expired")
    driver.answer("a/undo_two", "failed").answer("a/undo_one")
    assert "Undoing failed at step 3.then.1.undo.1 (call a/undo_two)" in driver.run.error
    assert driver.types[-2:] == ["process.undo_failed", "process.failed"]


def test_abort_stops_where_it_is_once_its_call_is_withdrawn():
    driver = started(TWO_UNDOS).answer("a/one").steer("abort")
    assert (driver.state, driver.only(ForCall).withdraw) == ("running", True)
    assert (driver.answer("a/two", "sent").state, driver.run.waits()) == ("aborted", {})
    assert driver.events[-1].actor == "bob"
    with pytest.raises(ConflictError, match="already ended"):
        driver.steer("resume")


@pytest.mark.parametrize(
    ("outcome", "first_undo"), [("succeeded", "a/undo_two"), ("failed", "a/undo_one")]
)
def test_abort_with_undo_waits_for_the_call_that_had_started(outcome, first_undo):
    driver = started(TWO_UNDOS).answer("a/one").steer("abort_and_undo").answer("a/two", "sent")
    driver.answer("a/two", outcome).answer(first_undo)
    if first_undo != "a/undo_one":
        driver.answer("a/undo_one")
    assert driver.state == "aborted"


def test_unknown_outcome_suspends_until_a_person_resolves_it():
    driver = started(TWO_UNDOS).answer("a/one", "unknown")
    assert driver.state == "suspended"
    with pytest.raises(ConflictError, match="calls resolve c"):
        driver.steer("resume")
    assert driver.answer("a/one", by="ann").calls == ["a/two"]


def test_late_report_alone_starts_no_machine():
    driver = started(TWO_UNDOS).answer("a/one", "unknown").answer("a/one")
    assert (driver.state, driver.run.waits()) == ("suspended", {})
    assert driver.steer("resume").calls == ["a/two"]


@pytest.mark.parametrize(("choice", "state"), [("fail", "failed"), ("continue", "succeeded")])
def test_step_may_say_what_unknown_means(choice, state):
    assert started(f"- {{call: a/b, on_unknown: {choice}}}").answer("a/b", "unknown").state == state


def test_suspended_run_finishes_its_step_and_starts_no_other():
    driver = started(TWO_UNDOS).steer("suspend").answer("a/one")
    assert (driver.state, driver.run.waits()) == ("suspended", {})
    assert driver.steer("abort_and_undo").answer("a/undo_one").state == "aborted"


def test_latest_is_read_anew_for_each_step_and_a_bad_value_fails_it():
    driver = started("- set: {a: \"${latest('x') + latest('x')}\"}\n- fail: ${latest('x')}")
    assert driver.reply(ForValue, 2).run.variables == {"a": 4}
    assert driver.only(ForValue) == ForValue("x")
    assert "x is bad" in driver.reply(ForValue, error="x is bad").run.error


@pytest.mark.parametrize("step", ["wait: ${n}", "fail: '${ {}[n] }'", "set: {a: '${n * 1.5}'}"])
def test_absurd_number_fails_its_run_and_nothing_else(step):
    assert started(f"- {step}", n=10**400).state == "failed"


@pytest.mark.parametrize("seed", range(10))
def test_any_order_of_outcomes_and_steering_ends_with_no_step_run_twice(seed):
    rng, first = random.Random(seed), started(TWO_UNDOS)
    for _ in range(100):
        driver, keys, allowed = copy.copy(first), {}, True
        for _ in range(300):
            if driver.state not in ("running", "suspended"):
                break
            if waiting := next(iter(driver.waits(ForCall).values()), None):
                assert allowed or waiting.key in keys, "a call began while suspended or aborted"
                assert "undo" in waiting.path or not driver.run.ending or waiting.key in keys
                keys[waiting.key] = waiting.path
            if waiting and rng.random() < 0.75:
                states = ["succeeded"] * 4 + ["failed", "unknown"] + ["sent"] * 4 * waiting.withdraw
                driver.answer(waiting.path, rng.choice(states), by=rng.choice(["", "ann"]))
            else:
                with suppress(ConflictError):
                    driver.steer(
                        rng.choice(["suspend", "resume"] * 3 + ["abort", "abort_and_undo"])
                    )
            allowed = driver.state == "running"
        paths = list(keys.values())
        undone = [path.replace("undo_", "") for path in paths if "undo" in path]
        assert driver.state in ("succeeded", "failed", "aborted")
        assert len(paths) == len(set(paths))
        assert undone == [path for path in reversed(paths) if path in undone]


@pytest.mark.parametrize("first", ["{wait: 1s}", "{abort: other, undo: true}", "{call: a/one}"])
def test_run_from_a_backup_starts_nothing_until_a_person_resumes_it(first):
    driver = started(f"- {first}\n- call: a/two")
    assert driver.take(Restored()).types[-1] == "process.suspended"
    if "call" in first:
        assert driver.only(ForCall).doubtful
        driver.answer("a/one", "unknown").answer("a/one", by="bob")
    assert (driver.state, driver.run.waits()) == ("suspended", {})
    assert "restored from a backup" in driver.run.describe().error
    driver.steer("resume")
    if "abort" in first:
        driver.reply(ForAbort)
    driver.sleep(1)
    assert (driver.only(ForCall).path, driver.only(ForCall).doubtful) == ("a/two", False)
    assert driver.steer("suspend").run.describe().error == "suspended by bob."
