import random
import signal
import sqlite3
import time
from contextlib import closing

import pytest

import lineshaft
from tests.harness import Machine, until


def runs(site, name):
    return site.json("process", "runs", name)


def test_process_is_a_service_for_applications_and_for_devices(shared, plant, machine, line):
    shared.push(f"""
        process: {line}
        inputs: {{n: integer, word: {{type: string, default: hi}}}}
        steps: [{{call: {machine.path}/do, with: {{what: "${{n}}"}}, as: got}}]
        output: ["${{got}}", "${{word}}", "${{latest('{line}/t')}}"]
    """)
    plant.publish(f"{line}/t", [1], [2.5])
    assert plant.call(f"services/{line}", {"n": 2**53 + 1}) == [2**53 + 1, "hi", 2.5]
    as_device = shared.connect(shared.token("device", f"agv-{line}"))
    assert as_device.call(f"services/{line}", {"n": 1, "word": "${n}"}) == [1, "${n}", 2.5]
    assert plant.calls(machine.path)[0].actor == f"agv-{line}"
    with pytest.raises(lineshaft.InvalidError, match='"n" is missing'):
        plant.call(f"services/{line}")


def test_step_with_a_wrong_path_fails_the_call_and_undoes(shared, plant, machine, line):
    shared.push(f"""
        process: {line}
        steps:
          - {{call: {machine.path}/do, undo: {{call: {machine.path}/do, with: {{what: back}}}}}}
          - call: {machine.path}/hodl
    """)
    with pytest.raises(lineshaft.CallError, match=r"step 2 .* Did you mean"):
        plant.call(f"services/{line}")
    assert machine.calls == ["", "back"]


def test_run_keeps_its_version_and_a_disabled_process_starts_nothing(shared, plant, machine, line):
    text = f"process: {line}\nsteps: [{{call: {machine.path}/hold}}]\noutput: first\n"
    shared.push(text)
    shared.push(text)
    old = plant.submit(f"services/{line}")
    until(lambda: machine.calls)
    shared.push(text.replace("first", "second"))
    new = plant.submit(f"services/{line}")
    machine.release.set()
    assert (old.wait(30), new.wait(30)) == ("first", "second")
    assert [run["version"] for run in runs(shared, line)] == [2, 1]
    assert shared.cli("process", "show", line, "--version", 1, "--source").stdout == text
    shared.cli("process", "disable", line)
    with pytest.raises(lineshaft.NotFoundError):
        plant.call(f"services/{line}")


def test_rule_aborts_runs_with_their_children_before_it_stops_the_machine(
    shared, plant, machine, line
):
    shared.push(f"""
        process: {line}-inner
        steps: [{{call: {machine.path}/hold}}, {{call: {machine.path}/do, with: {{what: late}}}}]
        ---
        process: {line}-outer
        steps: [{{call: services/{line}-inner}}]
        ---
        process: {line}-rule
        triggers: [{{event: guard.opened, source: {line}}}]
        steps: [{{abort: {line}-outer}}, {{call: {machine.path}/stop}}]
    """)
    calls = [plant.submit(f"services/{line}-outer") for _ in range(3)]
    until(lambda: len(plant.calls(machine.path)) == 3)
    plant.emit("guard.opened", f"{line}/door")
    until(lambda: "stop" in machine.calls)
    machine.release.set()
    plant.call(f"{machine.path}/do", {"what": "end"})
    assert machine.calls == ["hold", "stop", "end"]
    assert {run["state"] for run in runs(shared, f"{line}-inner")} == {"aborted"}
    for call in calls:
        with pytest.raises(lineshaft.CallError, match=f"aborted by services/{line}-rule"):
            call.wait(30)


def test_unknown_step_suspends_the_run_until_a_person_resolves_the_call(
    shared, plant, machine, line
):
    shared.push(f"process: {line}\nsteps: [{{call: {machine.path}/doubt, as: r}}]\noutput: ${{r}}")
    call = plant.submit(f"services/{line}")
    until(lambda: [run["state"] for run in runs(shared, line)] == ["suspended"])
    [doubtful] = plant.calls(machine.path)
    assert doubtful.id in shared.cli("process", "resume", line, status=1).stderr
    shared.cli("calls", "resolve", doubtful.id, "succeeded", "--result", 5)
    assert (call.wait(30), machine.calls) == (5, ["doubt"])


def test_delay_ends_by_the_clock_for_a_signal_that_is_published_once(shared, plant, machine, line):
    shared.push(f"""
        process: {line}
        triggers: [{{signal: {line}/t, when: "value > latest('{line}/limit')", for: 300ms}}]
        steps: [{{call: {machine.path}/do, with: {{what: "${{path}} is ${{value}}"}}}}]
    """)
    plant.publish(f"{line}/limit", [1], [45])
    plant.publish(f"{line}/t", [time.time_ns()], [50])
    assert until(lambda: machine.calls) == [f"{line}/t is 50"]


def test_each_step_and_each_undo_runs_once_across_kills(site):
    server, plant, arm = site.up(), site.connect(), Machine(site, "arm")
    do = "call: arm/do, with: {what: N}, queue: 5m"
    step = f"{{{do}, undo: {{{do.replace('N', '-N')}}}}}"
    steps = [f"{step.replace('N', str(n))}, {{wait: 20ms}}" for n in range(1, 21)]
    site.push(f"process: long\nsteps: [{', '.join(steps)}, {{fail: the end}}]")
    call, rng = plant.submit("services/long"), random.Random(2)
    for progress in (3, 11, 19, 26, 33):
        until(lambda progress=progress: len(arm.calls) >= progress)
        time.sleep(rng.random() / 100)  # moves the kill within a step
        server.restart()
    with pytest.raises(lineshaft.CallError, match=r"failed: step 41 \(fail\): the end"):
        call.wait(60)
    assert arm.calls == [*range(1, 21), *range(-20, 0)]
    assert len(runs(site, "long")) == 1


def test_each_event_starts_one_run_and_a_held_condition_none_across_kills(site):
    site.serve("registry", "broker", "historian", plant="limits: {lease: 2s}")
    repository, runtime = site.serve("repository"), site.serve("runtime")
    plant, arm = site.connect(), Machine(site, "arm")
    site.push("""
        process: sort
        triggers: [{event: part.scanned}]
        steps: [{call: arm/do, with: {what: "${data}"}, queue: 5m}]
        ---
        process: hot
        triggers: [{signal: oven/t, when: value > 45}]
        steps: [{call: arm/do, with: {what: hot}, queue: 5m}]
        ---
        process: slow
        steps: [{call: arm/hold}]
    """)
    repository.kill()
    for n in range(60):
        plant.emit("part.scanned", "reader", n)
        plant.publish("oven/t", [time.time_ns()], [50])
        if n in (20, 40):
            until(lambda: len(arm.calls) > n - 15)  # noqa: B023
            runtime.kill()
        elif n in (25, 45):
            runtime.start()
    until(lambda: len(arm.calls) >= 61)
    assert (len(runs(site, "sort")), len(runs(site, "hot"))) == (60, 1)
    assert sorted(arm.calls, key=str) == sorted([*range(60), "hot"], key=str)

    call = plant.submit("services/slow")
    until(lambda: "hold" in arm.calls)
    runtime.kill()
    until(lambda: not plant.devices("services")[0].online)
    assert call.state == "sent"
    arm.release.set()
    runtime.start()
    call.wait(30)


def test_plant_file_changes_apply_at_a_start_and_leave_peoples_changes_alone(site):
    def versions():
        return {p["name"]: (p["version"], p["state"]) for p in site.json("process", "list")}

    site.file(
        "process: a\nsteps: []\n---\nprocess: b\nsteps: []\n---\nprocess: c\nsteps: []\n", "p.yaml"
    )
    server = site.up("processes: p.yaml")
    site.push("process: a\nsteps: []\noutput: 2")
    site.file("process: a\nsteps: []\n---\nprocess: b\nsteps: []\noutput: 2\n", "p.yaml")
    server.restart()
    assert versions() == {"a": (2, "enabled"), "b": (2, "enabled"), "c": (1, "disabled")}
    assert site.connect().call("services/a") == 2


def test_rules_that_start_each_other_are_stopped(shared, plant, machine, line):
    shared.push(f"""
        process: {line}-a
        triggers: [{{event: call.failed, source: {machine.path}}}]
        steps: [{{emit: {line}.trouble}}]
        ---
        process: {line}-b
        triggers: [{{event: {line}.trouble}}]
        steps: [{{call: {machine.path}/refuse}}]
    """)
    plant.emit(f"{line}.trouble", line)
    [notice] = until(lambda: list(plant.events(f"services/{line}-b", types="trigger.skipped")))
    assert "loop" in notice.data["reason"]
    assert machine.calls == ["refuse"] * 4


def test_many_large_events_from_one_step_to_the_next_are_all_published(shared, plant, line):
    emits = ", ".join(["{emit: big.one, with: '${text}'}"] * 12)
    shared.push(f"process: {line}\ninputs: {{text: string}}\nsteps: [{emits}]")
    plant.call(f"services/{line}", {"text": "x" * 900_000})
    until(lambda: len(list(plant.events(f"services/{line}", types="big.one"))) == 12)


def test_frozen_historian_fails_the_rule_that_needs_it_and_no_other(site):
    site.serve("registry", "broker", "repository", "runtime")
    historian, plant, arm = site.serve("historian"), site.connect(), Machine(site, "arm")
    site.push("""
        process: curious
        triggers: [{event: tick, when: "latest('a/limit') > 0"}]
        steps: [{call: arm/do}]
        ---
        process: halt
        triggers: [{event: guard.opened}]
        steps: [{call: arm/stop}]
    """)
    plant.publish("a/limit", [1], [1])
    notices = plant.pull_point("notices", types=["trigger.failed"])
    plant.read("a/limit")
    historian.signal(signal.SIGSTOP)
    for _ in range(50):
        plant.emit("tick", "a")
    plant.emit("guard.opened", "a")
    assert until(lambda: arm.calls) == ["stop"]
    assert [event.source for event in notices.pull(wait="30s")] == ["services/curious"]


def test_step_whose_deadline_passed_while_all_was_down_does_not_move_its_machine(site):
    registry, rest = site.serve("registry"), site.serve("broker", "repository", "runtime")
    plant, arm = site.connect(), Machine(site, "arm")
    site.push("process: p\nsteps: [{call: arm/hold}, {wait: 1s}, {call: arm/do, queue: 300ms}]")
    call = plant.submit("services/p")
    until(lambda: arm.calls)
    arm.release.set()

    def stored():
        with closing(sqlite3.connect(site.data / "runtime.sqlite")) as database:
            return database.execute("SELECT run FROM runs").fetchone()[0]

    until(lambda: "ForTime" in stored())
    registry.kill()
    until(lambda: "arm/do" in stored())
    rest.restart()
    registry.start()
    with pytest.raises(lineshaft.CallError, match="step 3"):
        call.wait(60)
    assert arm.calls == ["hold"]
