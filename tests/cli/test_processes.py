"""The `process` commands, run in this process to save the start of each."""

import io
import json
import sys
from types import SimpleNamespace

import pytest

from lineshaft import v1 as pb
from lineshaft_cli import main, runs
from lineshaft_cli.options import ask
from tests.harness import until

DIAGRAM = """<definitions xmlns="http://www.omg.org/spec/BPMN/20100524/MODEL">
  <process id="NAME">
    <startEvent id="s"/><userTask id="t" name="Grease the bearing"/><endEvent id="e"/>
    <sequenceFlow id="a" sourceRef="s" targetRef="t"/>
    <sequenceFlow id="b" sourceRef="t" targetRef="e"/>
  </process>
</definitions>"""


@pytest.fixture
def process(shared, monkeypatch, capsys):
    def command(*words, status=0, typed="", data=shared.data):
        monkeypatch.setattr(sys, "argv", ["lineshaft", "process", *map(str, words)])
        monkeypatch.setattr(sys, "stdin", io.StringIO(typed))
        monkeypatch.setenv("LINESHAFT_DATA", str(data))
        with pytest.raises(SystemExit) as end:
            main.main()
        out, err = capsys.readouterr()
        assert end.value.code == status, out + err
        return json.loads(out) if "--json" in words else SimpleNamespace(out=out, err=err)

    return command


def waiting(name, result=1):
    """It gets on with an event whose data has its `n`."""
    return f"""
        process: {name}
        inputs: {{n: integer}}
        steps:
          - set: {{double: "${{2 * n}}"}}
          - {{receive: {name}.go, when: data.n == n}}
          - {{id: last, set: {{result: {result}}}}}
        output: ${{result}}
    """


def start(plant, name, count=1):
    calls = [plant.submit(f"services/{name}", {"n": n}) for n in range(count)]
    request = pb.ListRunsRequest(process=name)
    until(lambda: len(ask(plant, request, pb.ListRunsResponse).runs) == count)
    return calls


def test_engineer_pushes_compares_and_rolls_back(process, shared, plant, line):
    first = f"process: {line}\nsteps: []\noutput: old\n"
    process("push", shared.file(first), "-m", "Start")
    assert "only version 1" in process("rollback", line, status=1).err
    later = shared.file(f"# note\n---\nprocess: {line}\nsteps: [{{call: {line}/none/go}}]\n")
    assert process("push", later).err.startswith(f"{later}:4: warning: no device")
    assert "\n-output: old\n" in process("diff", line).out
    assert process("rollback", line, "--message", "Not yet", "--json")[0]["version"] == 3
    assert plant.call(f"services/{line}") == "old"
    assert "Nothing has changed" in process("rollback", line, 1).err
    assert "the same text" in process("diff", line, 1, 3).err
    listed = process("versions", line, "--limit", 2, "--json")
    assert [(v["version"], v["restores"], v["message"]) for v in listed] == [
        (3, 1, "Not yet"),
        (2, None, None),
    ]
    assert process("show", line, "--source").out == first
    assert f"call {line}/none/go" in process("show", line, "--version", 2).out
    shown = process("show", line, "--json")
    assert (shown["text"], shown["mermaid"]) == (first, process("show", line).out)


def test_diagram_is_drawn_without_a_server_and_pushed_as_yaml(process, shared, tmp_path, line):
    file = shared.file(DIAGRAM.replace("NAME", line), f"{line}.bpmn")
    drawn = process("show", file, "--json", data=tmp_path)
    assert "Grease the bearing" in drawn["mermaid"]
    [pushed] = process("push", file, "--json")
    assert process("show", pushed["name"], "--source").out == drawn["text"]
    assert "cannot be read" in process("show", "none.yaml", status=1, data=tmp_path).err


def test_search_says_why_and_what_is_still_needed(process, shared, line):
    text = f"""
        process: {line}
        description: Tempers a flange.
        inputs: {{flangeId: string, heat: number}}
        steps: [{{task: Look, role: smith}}]
    """
    process("push", shared.file(text))
    found, *_ = process(
        "search", "tempering", "--input", "flange_id:string", "--output", "hardness", "--json"
    )
    assert found["matched"] == ["tempers in description", "takes flangeId:string"]
    assert found["lacks"] == ["output hardness"]
    assert found["needs"] == {"inputs": ["heat:number"], "roles": ["smith"]}
    assert "role smith" in process("search", "--role", "smiths").out
    assert "Did you mean" in process("search", "--input", "a:strng", status=2).err


def test_run_is_drawn_traced_and_replayed(process, shared, plant, line):
    process("push", shared.file(waiting(line)))
    [call] = start(plant, line)
    drawn = process("show", call.id[-8:]).out
    assert "2 #42; n}<br>(succeeded)" in drawn
    assert "data.n == n<br>(running)" in drawn
    plant.emit(f"{line}.go", line, {"n": 0})
    call.wait(30)
    entries = process("trace", call.id, "--json")
    assert entries[0]["details"]["inputs"] == {"n": 0}
    waited = [each for each in entries if each["place"] == ["steps", 1]]
    assert (waited[0]["duration"], waited[-1]["action"]) == (None, "succeeded")
    assert 0 < waited[-1]["duration"] <= entries[-1]["duration"]
    assert len(process("trace", call.id).out.splitlines()) == len(entries) + 1
    changes = [each["variables"] for each in process("replay", call.id, "--json")]
    assert list(filter(None, changes)) == [{"n": 0}, {"double": 0}, {"result": 1}]
    whole = process("replay", call.id).out
    assert process("replay", call.id, "--step", typed="\nc\n").out == whole
    assert (
        process("replay", call.id, "--step", typed="\nq\n").out == whole[: whole.index("\n3 ") + 1]
    )
    assert call.id in process("trace", line, status=1).err


def test_migration_by_name_moves_those_that_fit_and_reports_the_others(
    process, shared, plant, line
):
    process("push", shared.file(waiting(line)))
    calls = start(plant, line, 3)
    step = shared.file("set: {result: 7}")
    assert "fits" in process("replace", calls[1].id, "last", step, "--dry-run").out
    assert "untouched" in process("replace", calls[0].id, 1, step, status=1).err
    assert process("replace", calls[0].id, "last", step, "--json")[0]["changed"]
    process("push", shared.file(waiting(line, 2)))

    def results(*words):
        found = {run["id"]: run for run in process("migrate", line, *words, "--json", status=1)}
        assert "replaced" in found[calls[0].id]["reason"]
        return [(found[call.id]["result"], found[call.id]["version"]) for call in calls]

    assert results("--dry-run") == [("refused", 1), ("fits", 1), ("fits", 1)]
    assert results() == [("refused", 1), ("migrated", 2), ("migrated", 2)]
    process("migrate", calls[2].id, "--to", 1)
    for n in range(3):
        plant.emit(f"{line}.go", line, {"n": n})
    assert [call.wait(30) for call in calls] == [7, 2, 1]


def test_name_steers_all_open_runs_and_part_of_an_id_only_one(process, shared, plant, line):
    process("push", shared.file(waiting(line)))
    calls = start(plant, line, 12)
    assert "Give more of the id" in process("abort", calls[5].id[: runs.SHORTEST_ID], status=2).err
    assert [run["id"] for run in process("abort", calls[0].id[:24], "--json")] == [calls[0].id]
    for action, state in (("suspend", "suspended"), ("resume", "running"), ("abort", "aborted")):
        assert [run["state"] for run in process(action, line, "--json")] == [state] * 11
    assert process("runs", line, "--state", "open", "--json") == []
    assert "no process with an open run" in process("abort", line, status=1).err
    process("abort", f"{line}-none", status=1)


def test_runs_show_parents_and_held_devices_and_abort_starts_none_that_is_ready(
    process, shared, plant, machine, line
):
    text = f"""
        process: {line}
        triggers: [{{event: {line}.asked, if_running: queue}}]
        steps: [{{hold: {machine.path}, do: [{{run: {line}-child}}]}}]
        ---
        process: {line}-child
        steps: [{{wait: 1h}}]
    """
    process("push", shared.file(text))
    for _ in range(3):
        plant.emit(f"{line}.asked", line)
    until(lambda: len(process("runs", line, "--state", "ready", "--json")) == 2)
    [child] = until(lambda: process("runs", f"{line}-child", "--json"))
    [parent] = process("runs", line, "--state", "running", "--json")
    assert (child["parent"], parent["holds"]) == (parent["id"], [machine.path])
    assert machine.path in process("runs", line).out
    assert [run["state"] for run in process("abort", line, "--json")] == ["aborted"] * 3
    assert len(process("runs", f"{line}-child", "--json")) == 1
