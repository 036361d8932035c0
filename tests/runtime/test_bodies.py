"""Reactions, rules and nets, through the pure interpreter."""

import json

import pytest

from lineshaft import FileError
from lineshaft_definitions.checks import MAX_NESTING
from lineshaft_runtime.interpreter.messages import ForValue
from tests.runtime.driver import Driver
from tests.runtime.nesting import BODIES


def test_reactions_take_events_one_at_a_time_in_order_until_their_condition():
    driver = Driver("""
        process: p
        steps:
          - set: {count: 0}
          - until: count == 3
            reactions:
              - event: part.*
                when: data > 0
                do: [{call: a/b}, {emit: "saw.${data}"}, {set: {count: "${count + 1}"}}]
              - {event: part.odd, do: {emit: "odd.${data}"}}
    """)
    for type, n in [("part.odd", 1), ("part.even", 0), ("part.even", 2), ("part.even", 4)]:
        driver.hear(type, n)
    driver.answer("a/b").answer("a/b").answer("a/b")
    assert (driver.state, driver.emitted) == ("succeeded", ["saw.1", "odd.1", "saw.2", "saw.4"])


def test_reactions_to_time_do_not_make_up_for_what_they_missed():
    driver = Driver("""
        process: p
        reactions:
          - {every: 10s, do: {emit: tick}}
          - {after: 25s, do: {emit: once}}
          - {event: stop, finish: true}
    """)
    assert driver.sleep(31).emitted == ["tick", "tick", "once", "tick"]
    driver.steer("suspend").sleep("1h").steer("resume").sleep(1)
    assert (driver.hear("stop").state, driver.emitted[4:]) == ("succeeded", ["tick"])


def test_rules_chain_forward_in_any_order_and_not_twice_on_the_same_values():
    driver = Driver(
        """
        process: p
        inputs: {kg: number}
        rules:
          - {when: heavy and fragile, do: {emit: crate}}
          - {when: kg > 10, do: {set: {heavy: true}}}
          - {when: heavy, do: {set: {fragile: true}}}
          - {when: kg > 11, do: {set: {kg: "${kg - 1}"}}}
        output: ${kg}
        """,
        kg=14,
    )
    assert (driver.emitted, driver.run.output) == (["crate"], 11)


CELL = """
    process: p
    net:
      places: {waiting: 0, robot: 1, packed: 0, done: 0}
      end: done
      transitions:
        arrive: {event: part, to: waiting}
        pack: {from: [waiting, robot], do: {call: robot/pack}, to: [packed, robot]}
        close: {from: {packed: 2}, do: {call: lid/close}, to: done}
"""


def test_net_shares_a_resource_and_ends_at_its_end_place():
    driver = Driver(CELL).hear("part").hear("part")
    assert driver.calls == ["robot/pack"]
    driver.answer("robot/pack").answer("robot/pack")
    assert driver.answer("lid/close").state == "succeeded"


def test_transition_for_fresh_events_misses_none_while_it_runs():
    driver = Driver(CELL.replace("event: part,", "event: part, since: step, do: {call: a/log},"))
    assert "a/log" in driver.hear("part").hear("part").answer("a/log").calls


CHOICE = """
    process: p
    net:
      places: {open: 1, done: 0}
      transitions:
        paid: {from: open, event: paid, do: {emit: ship}, to: done}
        late: {from: open, after: 1h, do: {emit: remind}, to: open}
"""


def test_first_cue_gets_the_token_and_a_timer_starts_again_when_enabled_again():
    driver = Driver(CHOICE).sleep("2h30m").hear("paid").sleep("1d")
    assert (driver.state, driver.emitted) == ("succeeded", ["remind", "remind", "ship"])


def test_net_that_is_stuck_fails_with_its_marking():
    driver = Driver("""
        process: p
        net:
          places: {a: 1, b: 0, c: 0, end: 0}
          transitions:
            left: {from: a, to: b}
            right: {from: a, to: c}
            join: {from: [b, c], to: end}
    """)
    assert "deadlock: no transition can fire, with tokens in b." in driver.run.error


def test_guards_that_read_signals_in_two_nets_come_to_rest():
    net = {"places": {"a": 1}, "transitions": {"t": {"from": "a", "after": "1s"}}}
    net["transitions"]["t"]["when"] = "latest('x')"
    driver = Driver(json.dumps({"process": "p", "steps": {"parallel": [{"net": net}] * 2}}))
    for _ in range(6):
        driver = driver.reply(ForValue, True) if driver.waits(ForValue) else driver
    assert (driver.waits(ForValue), driver.sleep(1).state) == ({}, "succeeded")


def test_bodies_nest_to_the_stated_depth_and_load_again():
    def nested(depth):
        step, wrappers = {"call": "a/b"}, [*BODIES.values(), *[BODIES["net"]] * depth]
        for wrap in wrappers[:depth]:
            step = wrap([step])
        return json.dumps({"process": "p"} | step)

    assert Driver(nested(MAX_NESTING)).sleep(1).answer("a/b").state == "succeeded"
    with pytest.raises(FileError, match=f"nest at most {MAX_NESTING} deep"):
        Driver(nested(MAX_NESTING + 1))
