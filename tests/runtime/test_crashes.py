"""Runs across `kill -9`."""

import itertools
import json
import sys
import time
from pathlib import Path

import pytest

import lineshaft
from lineshaft import v1 as pb
from lineshaft_cli.options import stream
from tests.harness import Machine, Program, until
from tests.runtime.nesting import BODIES


def do(what, **more):
    return {"call": "arm/do", "with": {"what": what}, "queue": "5m"} | more


def test_each_body_nests_in_each_other_across_a_restart(site):
    server, plant, arm = site.up(), site.connect(), Machine(site, "arm")
    pairs = {f"{a}-{b}": (BODIES[a], BODIES[b]) for a, b in itertools.product(BODIES, repeat=2)}
    texts = []
    for name, (outer, inner) in pairs.items():
        middle = inner([do(f"{name} 1"), {"receive": "go"}, do(f"{name} 2")])
        texts.append(json.dumps({"process": name} | outer([middle, do(f"{name} 3")])))
    site.push("\n---\n".join(texts))
    calls = [plant.submit(f"services/{name}") for name in pairs]

    def waiting():
        runs = site.ask(pb.ListRunsRequest(), pb.ListRunsResponse).runs
        return sum("receive go" in run.step for run in runs)

    until(lambda: waiting() == len(pairs) == 16)
    server.restart()
    plant.emit("go", "panel")
    for call in calls:
        call.wait(60)
    for name in pairs:
        assert [c for c in arm.calls if c.split()[0] == name] == [f"{name} {n}" for n in (1, 2, 3)]


MIXED = """
    process: child
    inputs: {n: integer}
    steps: [{call: arm/do, with: {what: "child ${n}"}, queue: 5m}]
    output: ${n + 1}
    ---
    process: mixed
    steps:
      - hold: arm
        do:
          - call: arm/do
            with: {what: grip}
            queue: 5m
            undo: {call: arm/do, with: {what: open}, queue: 5m}
      - emit: asked
      - parallel:
          - {run: child, with: {n: 1}, as: two, undo: {run: child, with: {n: "${two}"}}}
          - net:
              places: {a: 1, b: 0, z: 0}
              transitions:
                hear: {from: a, event: asked, to: b}
                rest: {from: b, after: 10ms, to: z}
      - rules:
          - when: two == 2
            do:
              try: {call: arm/refuse, queue: 5m}
              catch: {emit: caught, undo: {emit: uncaught}}
      - reactions: {event: caught, finish: true}
      - fail: the end
"""


def test_mixed_process_survives_a_kill_at_every_transition(site):
    site.serve("registry", "broker", "historian", "repository")
    plant, arm = site.connect(), Machine(site, "arm")
    script = Path(__file__).with_name("mortal.py")
    command = [sys.executable, script, "serve", "runtime", "--data", site.data]
    site.programs.append(runtime := Program(command).ready())
    site.push(MIXED)
    call = plant.submit("services/mixed", queue="5m")
    with pytest.raises(lineshaft.CallError, match=r"step 6 \(fail\): the end"):
        call.wait(150)
    assert arm.calls == ["grip", "child 1", "refuse", "child 2", "open"]

    def told():
        return [event.type for event in plant.events("services/mixed")]

    until(lambda: "process.failed" in told())
    mine = [type for type in told() if not type.startswith("call.") and type != "process.pushed"]
    assert mine == ["process.started", "asked", "caught", "uncaught", "process.failed"]
    assert runtime.output.count("killed") >= 20
    replay = list(stream(plant, pb.ReplayRunRequest(id=call.id), pb.ReplayRunResponse))
    assert replay[-1].entry.action == "failed"
    assert len(arm.calls) == 5


def test_reply_that_came_in_time_beats_the_time_limit_that_passed_while_all_was_down(site):
    site.serve("registry", "broker", "repository")
    runtime, plant = site.serve("runtime"), site.connect()
    site.push("""
        process: p
        steps:
          - parallel:
              - {receive: first, timeout: 5s}
              - {receive: second, timeout: 5s}
              - {wait: 5s}
    """)
    call = plant.submit("services/p")
    [run] = until(lambda: site.ask(pb.ListRunsRequest(), pb.ListRunsResponse).runs)
    runtime.kill()
    plant.emit("first", "a"), plant.emit("second", "a")
    in_time = time.time_ns() < run.started + 5e9
    until(lambda: time.time_ns() > run.started + 5e9)
    runtime.start()
    if not in_time:
        pytest.skip("the machine was too slow to reply within the time limit")
    call.wait(60)


def test_undo_from_an_older_version_still_hears_after_a_restart(site):
    server, plant = site.up(), site.connect()
    text = "process: p\nsteps: [{emit: moved, undo: {receive: home}}, {receive: go}, {fail: no}]"
    site.push(text)
    call = plant.submit("services/p")
    until(lambda: site.ask(pb.ListRunsRequest(), pb.ListRunsResponse).runs)
    site.push(text.replace(", undo: {receive: home}", ""))
    site.cli("process", "migrate", call.id)
    server.restart()
    plant.emit("go", "a"), plant.emit("home", "a")
    with pytest.raises(lineshaft.CallError, match=r"\(fail\): no"):
        call.wait(30)


def test_hold_and_its_queue_outlive_a_restart(site):
    server, plant, arm = site.up(), site.connect(), Machine(site, "arm")
    grip, drop = do("grip ${n}"), do("drop ${n}")
    body = [grip, {"receive": "go", "when": "data == n"}, drop]
    process = {"process": "p", "inputs": {"n": "integer"}, "steps": {"hold": "arm", "do": body}}
    site.push(json.dumps(process))
    calls = []
    for n in (1, 2, 3):
        calls.append(plant.submit("services/p", {"n": n}))
        until(lambda n=n: len(site.ask(pb.ListRunsRequest(), pb.ListRunsResponse).runs) == n)
    until(lambda: arm.calls)
    server.restart()
    for n in (3, 2, 1):
        plant.emit("go", "panel", n)
    for call in calls:
        call.wait(60)
    assert arm.calls == [f"{what} {n}" for n in (1, 2, 3) for what in ("grip", "drop")]
