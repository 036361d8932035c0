"""Children, devices, replies and changes, on a running site."""

import json
import textwrap

import pytest

import lineshaft
from lineshaft import v1 as pb
from lineshaft_cli.options import ask, stream
from tests.harness import Machine, until


@pytest.fixture
def push(plant, line):
    """LINE stands for the test's own name."""

    def push(text):
        file = pb.ProcessFile(name="p.yaml", text=textwrap.dedent(text).replace("LINE", line))
        ask(plant, pb.PushProcessesRequest(files=[file]), pb.PushProcessesResponse)
        ask(plant, pb.RefreshRequest(), pb.RefreshResponse)

    return push


def get(plant, id):
    return ask(plant, pb.GetRunRequest(id=id), pb.GetRunResponse)


def reach(plant, call, step):
    until(lambda: step in get(plant, call.id).run.step)
    return call


def runs(plant, name):
    return ask(plant, pb.ListRunsRequest(process=name), pb.ListRunsResponse).runs


def steer(plant, id, action):
    return ask(plant, pb.SteerRunRequest(id=id, action=action), pb.SteerRunResponse).run


def test_run_keeps_the_versions_of_its_children_and_theirs(plant, push, line):
    text = """
        process: LINE
        steps: [{receive: LINE.go}, {run: LINE-child, as: got}]
        output: ${got}
        ---
        process: LINE-child
        steps: [{call: services/LINE-grandchild, as: got}]
        output: [OLD, "${got}"]
        ---
        process: LINE-grandchild
        steps: []
        output: OLD
    """
    push(text)
    old = reach(plant, plant.submit(f"services/{line}"), "receive")
    push(text.replace("OLD", "NEW"))
    new = reach(plant, plant.submit(f"services/{line}"), "receive")
    plant.emit(f"{line}.go", line)
    assert (old.wait(30), new.wait(30)) == (["OLD", "OLD"], ["NEW", "NEW"])
    assert {run.parent for run in runs(plant, f"{line}-child")} == {old.id, new.id}


def test_child_follows_its_parent_through_the_life_cycle_and_undoes_first(
    plant, push, machine, line
):
    push("""
        process: LINE
        steps:
          - {emit: begun, undo: {call: LINE/machine/do, with: {what: parent}}}
          - run: LINE-child
        ---
        process: LINE-child
        steps:
          - {emit: begun, undo: {call: LINE/machine/do, with: {what: child}}}
          - wait: 1h
    """)
    call = plant.submit(f"services/{line}")
    [child] = until(lambda: runs(plant, f"{line}-child"))
    steer(plant, call.id, pb.RUN_ACTION_SUSPEND)
    assert get(plant, child.id).run.state == pb.RUN_STATE_SUSPENDED
    steer(plant, call.id, pb.RUN_ACTION_RESUME)
    assert get(plant, child.id).run.state == pb.RUN_STATE_RUNNING
    steer(plant, call.id, pb.RUN_ACTION_ABORT_AND_UNDO)
    with pytest.raises(lineshaft.CallError, match="aborted by admin"):
        call.wait(30)
    assert machine.calls == ["child", "parent"]


def test_process_that_runs_itself_hits_the_limit(plant, push, line):
    push("process: LINE\ninputs: {p: string}\nsteps: {run: '${p}', with: {p: '${p}'}}")
    with pytest.raises(lineshaft.CallError, match="at most 32 deep"):
        plant.call(f"services/{line}", {"p": line})


def test_reply_that_comes_during_the_call_is_received(shared, plant, push, line):
    erp = shared.device(f"{line}/erp")

    @erp.operation
    def order(id: int) -> None:
        plant.emit(f"{line}.reply", f"{line}/erp", {"id": id, "slot": id * 10})

    erp.start()
    push("""
        process: LINE
        inputs: {id: integer}
        steps:
          - {call: LINE/erp/order, with: {id: "${id}"}}
          - {receive: LINE.reply, when: data.id == id, as: reply, timeout: 30s}
        output: ${reply.slot}
    """)
    calls = [plant.submit(f"services/{line}", {"id": n}) for n in range(20)]
    assert [call.wait(60) for call in calls] == [n * 10 for n in range(20)]
    erp.stop()


def test_only_an_idempotent_operation_is_tried_again(shared, plant, push, line):
    device, tries = shared.device(f"{line}/erp"), []

    def flaky() -> int:
        tries.append(1)
        assert len(tries) % 3 == 0, "busy"
        return len(tries)

    device.operation(name="safe", idempotent=True)(flaky)
    device.operation(name="unsafe")(flaky)
    device.start()
    push("""
        process: LINE
        inputs: {what: string}
        steps: {call: "LINE/erp/${what}", retry: {times: 5, pause: 10ms}, as: tries}
        output: ${tries}
    """)
    assert plant.call(f"services/{line}", {"what": "safe"}) == 3
    with pytest.raises(lineshaft.CallError, match="not idempotent, so it was not tried again"):
        plant.call(f"services/{line}", {"what": "unsafe"})
    assert len(tries) == 4
    device.stop()


def test_step_binds_to_a_device_of_its_type_and_tags_that_is_online(shared, plant, push, line):
    west = Machine(shared, f"{line}/west", type=line, tags=["west"])
    gone = Machine(shared, f"{line}/gone", type=line, tags=["east"])
    gone.stop()
    push("""
        process: LINE
        steps: {call: do, on: {type: LINE, tags: east}}
        ---
        process: LINE-patient
        steps: {call: do, on: {type: LINE, tags: east}, with: {what: go}, queue: 1m}
    """)
    until(lambda: not plant.devices(gone.path)[0].online)
    with pytest.raises(lineshaft.CallError, match=r'no device with the type .* tag "east"'):
        plant.call(f"services/{line}")
    call = reach(plant, plant.submit(f"services/{line}-patient"), "call do")
    east = Machine(shared, f"{line}/east", type=line, tags=["east", "new"])
    call.wait(30)
    assert (east.calls, west.calls, gone.calls) == (["go"], [], [])
    east.stop(), west.stop()


def test_transports_never_share_an_arm(shared, plant, push, line):
    arms = [Machine(shared, f"{line}/{name}", type=line) for name in ("left", "right")]
    push("""
        process: LINE
        inputs: {n: integer}
        steps:
          hold: {type: LINE}
          as: arm
          do:
            - {call: "${arm}/do", with: {what: "${n}"}}
            - {run: LINE-carry, with: {arm: "${arm}", n: "${n}"}}
            - {call: "${arm}/do", with: {what: "${n}"}}
        ---
        process: LINE-carry
        inputs: {arm: string, n: integer}
        steps: {hold: "${arm}", do: [{wait: 20ms}, {call: "${arm}/do", with: {what: "${n}"}}]}
    """)
    for call in [plant.submit(f"services/{line}", {"n": n}) for n in range(12)]:
        call.wait(60)
    for arm in arms:
        assert arm.calls == [n for n in arm.calls[::3] for _ in range(3)] != []
        arm.stop()
    assert sorted(arms[0].calls[::3] + arms[1].calls[::3]) == list(range(12))


def test_held_device_takes_a_stop_from_another_run_and_nothing_else(plant, push, machine, line):
    push("""
        process: LINE
        steps: {hold: LINE/machine, do: {receive: LINE.go}}
        ---
        process: LINE-other
        steps:
          - call: LINE/machine/stop
          - {try: {call: LINE/machine/do, queue: 200ms}, catch: {set: {why: "${error}"}}}
          - {call: LINE/machine/do, with: {what: later}, id: later}
        output: ${why}
    """)
    holder = reach(plant, plant.submit(f"services/{line}"), "receive")
    assert get(plant, holder.id).run.holds == [machine.path]
    other = reach(plant, plant.submit(f"services/{line}-other"), "step 3")
    assert machine.calls == ["stop"]
    plant.emit(f"{line}.go", line)
    assert f"held by run {holder.id}" in other.wait(30)
    assert machine.calls == ["stop", "later"]


def test_two_runs_that_hold_what_the_other_wants_do_not_wait_for_ever(plant, push, line):
    push("""
        process: LINE
        inputs: {a: string, b: string}
        steps: {hold: "LINE/${a}", do: [{receive: LINE.go}, {hold: "LINE/${b}", do: []}]}
    """)
    calls = [plant.submit(f"services/{line}", {"a": a, "b": b}) for a, b in ("xy", "yx")]
    for call in calls:
        reach(plant, call, "receive")
    plant.emit(f"{line}.go", line)
    until(lambda: all(run.state >= pb.RUN_STATE_SUCCEEDED for run in runs(plant, line)))
    assert sorted("deadlock" in run.error for run in runs(plant, line)) == [False, True]


def test_endless_loop_delays_no_other_run(plant, push, machine, line):
    push("""
        process: LINE
        steps: {while: true, limit: 1000000000, do: {set: {a: 1}}}
        ---
        process: LINE-quick
        steps: {call: LINE/machine/do}
    """)
    endless = reach(plant, plant.submit(f"services/{line}"), "step")
    plant.call(f"services/{line}-quick")
    assert get(plant, endless.id).run.state == pb.RUN_STATE_RUNNING
    assert steer(plant, endless.id, pb.RUN_ACTION_ABORT).state == pb.RUN_STATE_ABORTED


def test_live_run_is_migrated_and_changed_and_its_trace_still_replays(plant, push, machine, line):
    def change(**what):
        return ask(plant, pb.ChangeRunRequest(id=call.id, **what), pb.ChangeRunResponse).run

    text = """
        process: LINE
        steps:
          - parallel:
              - {call: LINE/machine/do, with: {what: early}, as: first}
              - {receive: LINE.go, when: data.a == 1}
          - {call: LINE/machine/do, with: {what: old}, id: last}
    """
    push(text)
    call = plant.submit(f"services/{line}")
    until(lambda: get(plant, call.id).variables_json == '{"first":"early"}')
    plant.emit(f"{line}.go", line, {"a": 2, "b": 1})
    push("process: LINE\nsteps: {wait: 1s}")
    before = get(plant, call.id)
    with pytest.raises(lineshaft.ConflictError, match="untouched: it is at step 1"):
        change()
    with pytest.raises(lineshaft.InvalidError, match='the new part:2: unknown name "frist"'):
        change(part="last", text="emit: e\nwith: ${frist}")
    assert change(part="last", text="wait: 1s", dry_run=True).changed is False
    assert get(plant, call.id) == before

    last = "- {call: LINE/machine/do"
    before_last, _, rest = text.replace("data.a", "data.b").rpartition(last)
    push(f"{before_last}- receive: LINE.more\n          {last}{rest}")
    assert change().version == 3
    reach(plant, call, "step 2 (receive")
    part = f"- {{call: {machine.path}/do, with: {{what: 0x10}}}}\n- emit: also"
    assert change(part="last", text=part).changed
    plant.emit(f"{line}.more", line)
    call.wait(30)
    assert machine.calls == ["early", 16]
    trace = ask(plant, pb.ReadTraceRequest(id=call.id), pb.ReadTraceResponse).entries
    replay = list(stream(plant, pb.ReplayRunRequest(id=call.id), pb.ReplayRunResponse))
    assert [step.entry for step in replay] == list(trace)
    assert [entry.action for entry in trace].count("changed") == 2
    assert [s.variables_json for s in replay if s.variables_json != "{}"] == ['{"first": "early"}']
    done = {p.place_json for p in get(plant, call.id).parts if p.state == pb.RUN_STATE_SUCCEEDED}
    assert json.dumps(["steps", 0, "parallel", 0]) in done
    assert len(machine.calls) == 2


def test_hold_on_a_line_covers_its_devices(shared, plant, push, line):
    arms = [Machine(shared, f"{line}/{name}/arm", type=line) for name in ("a", "b")]
    push("""
        process: LINE
        inputs: {what: string}
        steps: {hold: "LINE/${what}", do: {wait: 1h}}
        ---
        process: LINE-any
        steps: {hold: {type: LINE}, do: {wait: 1h}}
    """)
    first = reach(plant, plant.submit(f"services/{line}", {"what": "a"}), "wait")
    second = reach(plant, plant.submit(f"services/{line}-any"), "wait")
    assert get(plant, second.id).run.holds == [f"{line}/b/arm"]
    third = reach(plant, plant.submit(f"services/{line}", {"what": "b"}), "hold")
    steer(plant, first.id, pb.RUN_ACTION_ABORT)
    assert not get(plant, third.id).run.holds
    steer(plant, second.id, pb.RUN_ACTION_ABORT)
    reach(plant, third, "wait")
    arms[0].stop(), arms[1].stop()


def test_two_runs_that_each_want_both_arms_do_not_wait_for_ever(shared, plant, push, line):
    arms = [Machine(shared, f"{line}/{name}", type=line) for name in ("a", "b")]
    push("""
        process: LINE
        steps: {hold: {type: LINE}, do: [{receive: LINE.go}, {hold: {type: LINE}, do: []}]}
    """)
    for _ in arms:
        reach(plant, plant.submit(f"services/{line}"), "receive")
    plant.emit(f"{line}.go", line)
    until(lambda: all(run.state >= pb.RUN_STATE_SUCCEEDED for run in runs(plant, line)))
    assert sorted("deadlock" in run.error for run in runs(plant, line)) == [False, True]
    arms[0].stop(), arms[1].stop()


def test_nothing_moves_after_a_rule_has_aborted_a_child(plant, push, machine, line):
    push("""
        process: LINE
        steps:
          - {emit: begun, undo: {call: LINE/machine/do}}
          - {try: {run: LINE-child}, catch: {call: LINE/machine/do}}
        ---
        process: LINE-child
        steps: {wait: 1h}
        ---
        process: LINE-halt
        steps: [{abort: LINE-child}, {call: LINE/machine/stop}]
    """)
    call = reach(plant, plant.submit(f"services/{line}"), "run ")
    plant.call(f"services/{line}-halt")
    with pytest.raises(lineshaft.CallError, match=f"which stopped its child {line}-child"):
        call.wait(30)
    assert machine.calls == ["stop"]


def test_child_that_is_undoing_is_suspended_with_its_parent(plant, push, line):
    push("""
        process: LINE
        steps: {run: LINE-child, timeout: 1s}
        ---
        process: LINE-child
        steps: [{emit: begun, undo: {receive: LINE.home}}, {fail: jammed}]
    """)
    call = plant.submit(f"services/{line}")
    [child] = until(lambda: [run for run in runs(plant, f"{line}-child") if "aborted" in run.error])
    steer(plant, call.id, pb.RUN_ACTION_SUSPEND)
    assert get(plant, child.id).run.state == pb.RUN_STATE_SUSPENDED
    steer(plant, call.id, pb.RUN_ACTION_RESUME)
    plant.emit(f"{line}.home", line)
    with pytest.raises(lineshaft.CallError, match="timed out"):
        call.wait(30)
