"""Changing a live run, through the pure interpreter."""

import pytest

from lineshaft import ConflictError
from lineshaft_runtime.interpreter.messages import ForCall
from tests.runtime.driver import Driver, steps

OLD = steps("""
    - {call: a/one, as: x, undo: {call: a/undo_one}}
    - wait: 1h
    - call: a/two
""")


def test_pending_timer_keeps_its_time_and_finished_steps_their_undo():
    driver = Driver(OLD, n=1).answer("a/one", result=7).sleep("40m")
    driver.migrate(steps("[{wait: 5h}, {call: a/new, with: {n: '${n}'}}]"))
    assert (driver.run.version, driver.sleep("19m").calls) == (2, [])
    assert driver.sleep("1m").only(ForCall).arguments == {"n": 1}
    assert driver.answer("a/new", "failed").answer("a/undo_one").state == "failed"


@pytest.mark.parametrize(
    ("new", "reason"),
    [
        ("[{call: a/one}, {call: a/two}]", r"it is at step 2 \(wait 1h\), which the new version"),
        ("[{call: a/guard}, {call: a/one}, {wait: 1h}]", r"past .* step 1 \(call a/guard\)"),
        ("[{call: a/other}, {wait: 1h}]", r"past .* step 1 \(call a/other\)"),
        ("[{call: a/one, as: y}, {wait: 1h}, {emit: e, with: '${y}'}]", 'reads "y"'),
        ("[{wait: 1h}, {call: a/two}, {call: a/one, as: x, undo: {call: a/undo_one}}]", "again"),
        ("[{wait: 1h}, {call: a/one, as: x, undo: {call: a/undo_one}}]", "again|it is at"),
    ],
)
def test_change_that_does_not_fit_is_refused_with_the_reason(new, reason):
    driver = Driver(OLD, n=1).answer("a/one")
    before = driver.run.dump()
    with pytest.raises(ConflictError, match=reason):
        driver.migrate(steps(new))
    assert driver.run.dump() == before


def test_new_input_needs_a_default_and_a_call_under_way_cannot_change():
    driver = Driver(OLD, n=1)
    with pytest.raises(ConflictError, match='"m" is missing'):
        driver.migrate(OLD.replace("n: {}", "m: {}"))
    with pytest.raises(ConflictError, match="is under way"):
        driver.migrate(OLD.replace("as: x", "with: {fast: true}"))
    with pytest.raises(ConflictError, match="another kind of body"):
        driver.migrate("process: p\nrules: []")
    assert driver.migrate(OLD.replace("n: {}", "m: {default: 3}")).run.variables["m"] == 3


def test_branch_that_waits_at_the_join_is_neither_lost_nor_run_again():
    driver = Driver(steps("[{parallel: [{call: a/quick}, {call: a/slow}]}, {emit: old}]"), n=1)
    driver.answer("a/quick")
    driver.migrate(
        steps("[{parallel: [{call: a/extra}, {call: a/slow}, {call: a/quick}]}, {emit: new}]")
    )
    assert driver.calls == ["a/extra", "a/slow"]
    assert driver.answer("a/slow").answer("a/extra").emitted == ["new"]


NET = """
    process: p
    net:
      places: {a: 1, b: 1, left: 0, right: 0, end: 0}
      transitions:
        quick: {from: a, to: left}
        slow: {from: b, after: 1h, to: right}
        join: {from: [left, right], do: {emit: old}, to: end}
"""


def test_token_at_a_join_and_the_timer_of_a_transition_are_kept():
    driver = Driver(NET).sleep("50m").migrate(NET.replace("old", "new").replace("1h", "9h"))
    assert (driver.sleep("10m").state, driver.emitted) == ("succeeded", ["new"])


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("left", "port", 'a token in the place "left"'),
        ("slow", "other", "the timer of transition slow is pending"),
        ("[left, right]", "[left, right, a]", "could only deadlock"),
    ],
)
def test_net_that_would_lose_a_token_or_a_timer_is_refused(old, new, reason):
    with pytest.raises(ConflictError, match=reason):
        Driver(NET).migrate(NET.replace(old, new))


def test_reactions_keep_their_timers_and_their_place_among_the_events():
    old = "process: p\nreactions: [{event: e, do: {emit: x}}, {after: 1h, do: {emit: late}}]"
    new = "process: p\nreactions: [{after: 1h, do: {emit: later}}, {event: e, do: {emit: y}}]"
    driver = Driver(old).hear("e").sleep("59m").migrate(new).hear("e").sleep("1m")
    assert driver.emitted == ["x", "y", "later"]


def test_step_with_an_id_is_found_again_among_its_like():
    old = "[{receive: a}, {receive: b, id: here}, {emit: old}]"
    driver = Driver(steps(old), n=1).hear("a")
    driver.migrate(steps("[{receive: c, id: here}, {receive: b}, {emit: new}]"))
    assert driver.hear("b").emitted == []
    assert driver.hear("c").emitted == ["new"]


@pytest.mark.parametrize(("index", "reason"), [(0, "is over"), (1, "has started")])
def test_only_a_part_that_has_not_started_can_be_replaced(index, reason):
    driver = Driver(OLD, n=1).answer("a/one")
    with pytest.raises(ConflictError, match=reason):
        driver.migrate(OLD, ["steps", index])
    driver.migrate(OLD.replace("call: a/two", "emit: instead"), ["steps", 2])
    assert driver.sleep("1h").emitted == ["instead"]


def test_waiting_step_gets_a_new_time_limit_from_now_on():
    driver = Driver(steps("- receive: never"), n=1).sleep("1d")
    driver.migrate(steps("- {receive: never, timeout: 1h}"))
    assert driver.sleep("59m").state == "running"
    assert driver.sleep("1m").run.error.endswith("timed out after 1h.")


DOSE, WAIT, MOVE = "{call: a/dose}", "{wait: 1h}", "{call: a/move, with: {to: %s}}"


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        (f"{DOSE}, {WAIT}, {{emit: b}}", f"{WAIT}, {{emit: b}}, {DOSE}", "again"),
        (f"{DOSE}, {WAIT}", f"{WAIT}, {{call: a/dose, timeout: 1s}}", "again"),
        (f"parallel: [{DOSE}, {WAIT}]", f"parallel: [{{try: {DOSE}, catch: []}}, {WAIT}]", "again"),
        (
            f"{MOVE % 1}, {WAIT}, {{emit: b}}, {MOVE % 2}",
            f"{MOVE % 2}, {WAIT}, {{emit: b}}, {MOVE % 1}",
            "again",
        ),
        (f"steps: [{DOSE}], {WAIT}, {{emit: c}}", f"steps: [{DOSE}, {{emit: c}}], {WAIT}", "past"),
        (
            f"{{while: true, do: [{DOSE}, {WAIT}]}}",
            f"{{while: true, do: [{WAIT}, {{emit: b}}, {{call: a/dose, as: x}}]}}",
            "again",
        ),
    ],
)
def test_no_rearrangement_repeats_or_drops_a_command(old, new, reason):
    driver = Driver(steps(f"[{old}]"), n=1)
    driver.answer(driver.calls[0])
    with pytest.raises(ConflictError, match=reason):
        driver.migrate(steps(f"[{new}]"))


def test_finished_step_may_be_corrected_and_steps_like_it_may_be_added():
    driver = Driver(steps(f"[{MOVE % 1}, {WAIT}, {{emit: x}}]"), n=1).answer("a/move")
    driver.migrate(steps(f"[{MOVE % 1}, {WAIT}, {MOVE % 1}, {WAIT}, {{emit: x}}]"))
    driver.migrate(steps(f"[{MOVE % 2}, {WAIT}, {MOVE % 1}, {WAIT}, {{emit: x}}]"))
    assert driver.sleep("1h").answer("a/move").sleep("1h").emitted == ["x"]
