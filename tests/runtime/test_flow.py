"""Loops, branches, time limits, retries and listening, through the pure interpreter."""

import itertools
import json
import random

import pytest

from lineshaft import ConflictError
from lineshaft_runtime.interpreter import life, stepping
from lineshaft_runtime.interpreter.messages import (
    ForCall,
    ForDevice,
    ForEvent,
    ForRun,
    ForValue,
    Heard,
    Start,
)
from tests.runtime.driver import Driver, steps


def started(text, rest="", **variables):
    return Driver(steps(text, rest), **variables)


def test_loops_count_and_each_branch_has_its_own_item():
    driver = started(
        """
        - set: {sum: 0}
        - while: sum < 3
          do: {set: {sum: "${sum + 1}"}}
        - parallel:
            - {for_each: x, in: [1, 2], do: [{call: a/one}, {emit: "one.${x}"}]}
            - {for_each: x, in: n, do: [{call: a/two}, {emit: "two.${x}"}]}
        """,
        "outputs: {sum: integer}",
        n=["a"],
    )
    driver.answer("a/one").answer("a/two").answer("a/one")
    assert (driver.emitted, driver.run.output) == (["one.1", "two.a", "one.2"], {"sum": 3})


def test_output_of_the_wrong_type_fails_the_run():
    driver = started("- set: {sum: '${n}'}", "outputs: {sum: integer}", n="many")
    assert 'the output "sum" is wrong' in driver.run.error


def test_process_cannot_rename_a_device_by_an_event():
    assert "only the registry" in started("- emit: device.${n}", n="renamed").run.error


def test_write_is_a_call_with_the_value():
    call = started("- {write: a/speed, value: '${n}'}", n=0).only(ForCall)
    assert (call.path, call.arguments) == ("a/speed", {"value": 0})


def test_failing_branch_stops_the_others_and_no_undo_overtakes_a_started_call():
    driver = started("""
        - {call: a/first, undo: {call: a/undo_first}}
        - parallel:
            - steps: [{call: b/slow, undo: {call: b/undo_slow}}, {call: b/never}]
            - call: c/bad
    """)
    driver.answer("a/first").answer("c/bad", "failed")
    assert driver.only(ForCall).withdraw
    assert driver.answer("b/slow", "sent").calls == ["b/slow"]
    driver.answer("b/slow").answer("b/undo_slow").answer("a/undo_first")
    assert (driver.state, driver.run.error) == ("failed", "step 2.parallel.2 (call c/bad): no")


def test_branch_that_ends_a_race_or_fails_at_once_keeps_the_later_ones_from_starting():
    assert started("- race: [{emit: first}, {emit: second}]").emitted == ["first"]
    assert started("- parallel: [{fail: no}, {emit: second}]").emitted == []


def test_try_undoes_its_own_steps_only_and_then_catches():
    driver = started("""
        - {call: a/before, undo: {call: a/undo_before}}
        - try: [{call: a/in, undo: {call: a/undo_in}}, {fail: jammed}]
          catch: {emit: caught, with: "${error}"}
    """)
    assert driver.answer("a/before").answer("a/in").answer("a/undo_in").state == "succeeded"
    assert "jammed" in driver.events[1].data_json


def test_failing_undo_is_not_caught():
    driver = started("""
        - try:
            try: [{call: a/in, undo: {call: a/undo_in}}, {fail: jammed}]
            catch: {emit: inner}
          catch: {emit: outer}
    """)
    driver.answer("a/in").answer("a/undo_in", "failed")
    assert (driver.state, driver.emitted) == ("failed", [])
    assert "jammed Undoing failed at step 1.try.1.try.1.undo.1" in driver.run.error


@pytest.mark.parametrize("step", ["receive: never", "wait: 1h", "reactions: {event: never}"])
def test_time_limit_fails_any_step_and_can_be_caught(step):
    driver = started(f"- try: {{{step}, timeout: 5s}}\n  catch: {{fail: 'so: ${{error}}'}}")
    assert driver.sleep(4.9).state == "running"
    assert driver.sleep(0.1).run.error.endswith("timed out after 5s.")


def test_call_that_times_out_is_withdrawn_and_the_error_says_if_it_had_started():
    driver = started("- {call: a/slow, timeout: 1s}").sleep(1)
    assert driver.only(ForCall).withdraw
    assert "may still be running" in driver.answer("a/slow", "sent").run.error


@pytest.mark.parametrize(("ended", "state"), [(2000, "succeeded"), (2 * 10**9, "failed")])
def test_call_that_ended_in_time_while_the_runtime_was_down_has_not_timed_out(ended, state):
    driver = started("- {call: a/b, timeout: 1s}").sleep(60)
    assert driver.answer("a/b", updated=ended).state == state


def test_idempotent_call_is_tried_again_with_growing_pauses_and_new_keys():
    driver, keys = started("- {call: a/b, retry: 2}"), set()
    for pause in (1, 2):
        keys.add(driver.only(ForCall).key)
        assert not driver.answer("a/b", "failed", idempotent=True).sleep(pause - 0.1).calls
        driver.sleep(0.1)
    assert len(keys | {driver.only(ForCall).key}) == 3
    assert "tried 3 times" in driver.answer("a/b", "failed", idempotent=True).run.error


@pytest.mark.parametrize(
    ("outcome", "idempotent", "state"),
    [("failed", False, "failed"), ("unknown", False, "suspended"), ("cancelled", True, "failed")],
)
def test_no_retry_for_another_operation_or_after_a_stop(outcome, idempotent, state):
    driver = started("- {call: a/b, retry: 5}").answer("a/b", outcome, idempotent=idempotent)
    assert driver.sleep(60).state == state


def test_failed_retry_does_not_settle_an_unknown_try():
    driver = started("- {call: a/b, retry: 1}")
    first = driver.only(ForCall).key
    driver.answer("a/b", "unknown", idempotent=True).sleep(1).answer("a/b", "failed")
    assert driver.only(ForCall).key == first
    assert driver.answer("a/b", "unknown", idempotent=True).state == "suspended"


def test_run_goes_on_only_when_every_unknown_call_is_resolved():
    driver = started("- parallel: [{call: a/x}, {call: b/x}]")
    driver.answer("a/x", "unknown").answer("b/x", "unknown")
    assert driver.answer("a/x", by="ann").state == "suspended"
    assert driver.answer("b/x", by="ann").state == "succeeded"


def test_replies_that_come_before_their_receive_are_each_taken_once():
    driver = started(
        """
        - call: a/ask
        - call: a/ask_more
        - for_each: id
          in: [2, 1, 1]
          do: [{receive: reply, when: data.id == id, as: got}, {emit: "got.${got.n}"}]
        """
    )
    driver.hear("reply", {"id": 1.0, "n": 1}).answer("a/ask").hear("reply", "no keys")
    driver.hear("reply", {"id": 2, "n": 2}).answer("a/ask_more")
    assert driver.emitted == ["got.2", "got.1"]
    assert driver.hear("reply", {"id": 1, "n": 3}).emitted[-1] == "got.3"


def test_receive_can_be_narrowed_to_a_source_and_to_fresh_events():
    driver = started("- call: a/open\n- {receive: shut, source: 'line${n}', since: step}", n=1)
    driver.hear("shut", source="line1/door").answer("a/open").hear("shut", source="line10/door")
    assert driver.state == "running"
    assert driver.hear("shut", source="line1/door").state == "succeeded"


def test_event_on_which_the_condition_fails_is_noted_and_passed_over():
    driver = started("- {receive: e, when: 'data.kg > latest(\"a/limit\")'}").hear("e", {})
    assert driver.notes[-1].action == "ignored"
    assert driver.hear("e", {"kg": 2}).reply(ForValue, 1).state == "succeeded"


def test_hold_lasts_until_the_steps_under_it_are_undone():
    driver = started("""
        - try:
            hold: {type: arm}
            as: arm
            do: [{call: "${arm}/grip", undo: {call: "${arm}/open"}}, {fail: dropped}]
          catch: {wait: 1s}
    """)
    driver.reply(ForDevice, "left").answer("left/grip")
    assert (driver.calls, driver.run.describe().holds) == (["left/open"], ["left"])
    assert (driver.answer("left/open").state, driver.run.holds) == ("running", [])


def test_parent_sees_a_child_only_by_its_end_and_stops_it_with_itself():
    driver = started("- {run: child, as: r, undo: {emit: 'undone.${r}'}}\n- call: services/other")
    assert driver.reply(ForRun, 5).steer("abort_and_undo").only(ForRun).stop == "undo"
    assert (driver.reply(ForRun, error="aborted").state, driver.emitted) == (
        "aborted",
        ["undone.5"],
    )


@pytest.mark.parametrize(
    ("step", "limit"),
    [
        ("{while: true, limit: 500, do: {set: {a: 1}}}", "limit of 500 rounds"),
        ("{rules: {when: n > 0, do: {set: {n: '${n + 1}'}}}, limit: 500}", "limit of 500 firings"),
        ("{net: {places: {p: 1}, transitions: {t: {from: p, to: p}}}, limit: 500}", "of 500"),
        ("steps: [{emit: e}, {reactions: {event: e, do: {emit: e}}, limit: 50}]", "limit of 50"),
        ("{while: true, do: {try: {while: true, limit: 50, do: []}, catch: []}}", "3,000 steps"),
        ("set: {a: '${9**9**9}'}", "more than 4096 bits"),
        ("{while: true, do: {set: {n: '${n}${n}'}}}", "the limit is 1,048,576"),
    ],
)
def test_what_would_never_end_hits_a_limit(step, limit, monkeypatch):
    monkeypatch.setattr(stepping, "MAX_SPIN", 3000)
    driver = started(f"- {step}", n=1)
    assert (driver.state, limit in driver.run.error) == ("failed", True), driver.run.error


def test_endless_branch_does_not_make_the_run_forget_the_call_of_another(monkeypatch):
    monkeypatch.setattr(stepping, "MAX_SPIN", 500)
    driver = started("- parallel: [{call: a/b}, {while: true, do: {set: {n: 1}}}]")
    assert driver.only(ForCall).withdraw


@pytest.mark.parametrize("items", ["[1j]", "[b'x']", "[1e999]"])
def test_items_that_are_no_json_fail_their_run(items):
    assert started(f'- {{for_each: x, in: "{items}", do: {{wait: 1s}}}}').state == "failed"


def test_event_that_a_gateway_has_kept_since_before_the_run_is_not_heard():
    driver = started("- {receive: e, source: \"${latest('a/where')}\"}").reply(ForValue, "a")
    driver.run.started, [frame] = 10**12, driver.waits(ForEvent)
    event = {"id": "", "type": "e", "source": "a", "time": "", "data": None}
    assert driver.take(Heard(frame, 1, event, made=1)).reply(ForValue, "a").state == "running"
    assert driver.take(Heard(frame, 2, event, 10**12)).reply(ForValue, "a").state == "succeeded"


@pytest.mark.parametrize(
    "keys",
    ["a: ['${n}', '${n}', '${n}', '${1/0}']", "a: '${n}', b: '${n}', c: '${n}', d: '${1/0}'"],
)
def test_step_is_stopped_as_soon_as_its_values_are_too_large(keys):
    assert "the limit is" in started(f"- set: {{{keys}}}", n="x" * 400_000).run.error


def test_text_that_looks_like_an_expression_stays_text():
    evil = "${9**9**9}"
    driver = started(
        """
        - {receive: e, as: got}
        - {for_each: x, in: ["${n}", "${got}"], do: {call: a/b, with: {x: "<${x}>"}, as: r}}
        """,
        "output: ${r}",
        n=evil,
    ).hear("e", evil)
    for _ in range(2):
        assert driver.only(ForCall).arguments == {"x": f"<{evil}>"}
        driver.answer("a/b", result=evil)
    assert driver.run.output == evil


def test_one_table_has_the_whole_life_cycle():
    assert {action for _, action in life.NEXT} == set(life.Action)
    assert {state for state, _ in life.NEXT} == set(life.OPEN)
    with pytest.raises(ConflictError, match="running cannot be started"):
        started("- wait: 1s").take(Start())


def _random_step(rng, names, depth):
    def inner():
        return _random_step(rng, names, depth - 1)

    def several():
        return [inner() for _ in range(rng.randint(1, 3))]

    if depth <= 0 or rng.random() < 0.25:
        name = f"d/c{next(names)}"
        step = {"call": name} | ({"undo": {"call": f"{name}_undo"}} if rng.random() < 0.7 else {})
    else:
        step = rng.choice(
            [
                lambda: {"steps": several()},
                lambda: {"parallel": several()},
                lambda: {"race": [inner(), {"wait": "3s"}]},
                lambda: {"try": several(), "catch": inner()},
                lambda: {"hold": f"h{next(names)}", "do": several()},
                lambda: {"rules": [{"when": True, "do": inner()}]},
                lambda: {"reactions": [{"after": "1s", "do": inner(), "finish": True}]},
                lambda: {
                    "net": {
                        "places": {"a": 1, "b": 1},
                        "transitions": {place: {"from": place, "do": inner()} for place in "ab"},
                    }
                },
            ]
        )()
    return step | ({"timeout": "4s"} if rng.random() < 0.15 else {})


@pytest.mark.parametrize("seed", range(6))
def test_random_process_under_random_fortune_ends_and_undoes_in_reverse(seed):

    rng = random.Random(seed)
    for _ in range(25):
        body = [_random_step(rng, itertools.count(1000 * i), 3) for i in range(2)]
        driver, keys, done = Driver(json.dumps({"process": "p", "steps": body})), {}, []
        for _ in range(3000):
            if driver.state not in ("running", "suspended"):
                break
            was, calls = driver.state, list(driver.waits(ForCall).values())
            keys |= {call.key: call.path for call in calls}
            if (luck := rng.random()) < 0.1:
                actions = ["suspend"] * 4 + ["resume"] * 20 + ["abort", "abort_and_undo"]
                try:
                    driver.steer(rng.choice(actions))
                except ConflictError:
                    assert any(call.unknown for call in calls)
            elif luck < 0.25:
                driver.sleep(1)
            elif wants := driver.waits(ForDevice):
                driver.reply(ForDevice, next(iter(wants.values())).path)
            elif calls:
                call = rng.choice(calls)
                states = ["succeeded"] * 12 + ["failed"] + ["sent"] * 12 * call.withdraw
                state = rng.choice(states + ["unknown"] * (not call.unknown))
                done += [call.path] * (state == "succeeded")
                driver.answer(call.path, state, by=rng.choice(["", "ann"]))
            if was == driver.state == "suspended" and "process.resumed" not in driver.types[-2:]:
                assert {call.key for call in driver.waits(ForCall).values()} <= keys.keys()
        assert driver.state in ("succeeded", "failed", "aborted"), driver.run.dump()
        assert "Error" not in driver.run.error
        paths = list(keys.values())
        assert len(paths) == len(set(paths))
        undone = [path.removesuffix("_undo") for path in paths if path.endswith("_undo")]
        assert set(undone) <= set(done)
        if driver.state == "failed":
            text = json.dumps(body)
            assert {path for path in done if f'"{path}_undo"' in text} == set(undone)
        if not any(word in json.dumps(body) for word in ("parallel", "net")):
            for earlier, later in itertools.combinations([p for p in done if p in undone], 2):
                if paths.index(f"{earlier}_undo") > paths.index(later):
                    assert undone.index(later) < undone.index(earlier)
