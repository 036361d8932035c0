"""What an editor needs: checks without a push, graphs, and pushes that overwrite nothing."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from lineshaft import ConflictError, InvalidError, NotFoundError
from lineshaft import v1 as pb
from tests.harness import until


def waits(name, time):
    return f"process: {name}\nsteps:\n  - wait: {time}s\n"


def places(found):
    return [(each.line, each.column) for each in found]


@pytest.mark.parametrize("dress", [str, lambda text: "\ufeff" + text.replace("\n", "\r\n")])
@pytest.mark.parametrize(
    ("text", "place", "words"),
    [
        ("process: p\nsteps:\n  - {wait: 1s, timeot: 2s}\n", (3, 16), "timeout"),
        ("process: p\nsteps:\n  - wait: a: b\n", (3, 12), "not valid YAML"),
        ("process: p\nsteps:\n  - wait: 1s\n    wait: 2s\n", (4, 5), "given twice"),
        (waits("p", 1) + "---\nprocess: q\nsteps: [{wait: 1s}, {run: q}]\n", (6, 21), "q"),
        ('process: p\ndescription: "\\U99999999"\n', (2, 1), "no character"),
        ("# nothing\n", (1, 1), "empty"),
    ],
)
def test_check_gives_each_problem_its_line_and_column(api, dress, text, place, words):
    [problem] = api.CheckProcesses(text=dress(text)).problems
    assert places([problem]) == [place]
    assert words in problem.message


def test_check_says_what_a_push_would_say_and_stores_nothing(api, line):
    api.push(f"process: {line}-child\ninputs: {{n: integer}}\nsteps: []\n")
    text = f"process: {line}\nsteps:\n  - call: {line}/nowhere/go\n"
    found = api.CheckProcesses(text=text)
    assert (found.names, places(found.problems), places(found.warnings)) == ([line], [], [(3, 5)])
    with pytest.raises(NotFoundError):
        api.GetProcess(name=line)
    assert api.push(text).warnings == [f"a.yaml:3: warning: {found.warnings[0].message}"]

    wrong = text + f"  - run: {line}-child\n    with: {{n: text}}\n"
    found = api.CheckProcesses(text=wrong)
    assert places(found.problems) == [(5, 12)]
    assert len(found.diagram.nodes) == 4
    with pytest.raises(InvalidError) as refusal:
        api.push(wrong)
    assert str(refusal.value) == f"a.yaml:5: {found.problems[0].message}"


def test_of_editors_who_start_from_one_version_only_one_stores(api, line):
    api.push(waits(line, 1), edited_from={line: 0})
    with pytest.raises(ConflictError, match="already"):
        api.push(waits(line, 2), edited_from={line: 0})

    def save(time):
        try:
            return api.push(waits(line, time), edited_from={line: 1}).processes[0].text
        except ConflictError as error:
            return str(error)

    with ThreadPoolExecutor(4) as pool:
        outcomes = list(pool.map(save, range(2, 6)))
    latest = api.GetProcess(name=line).process
    assert (latest.version, outcomes.count(latest.text)) == (2, 1)
    assert sum("admin has stored version 2" in each for each in outcomes) == 3
    assert api.push(latest.text, edited_from={line: 1}).processes[0].version == 2


def test_graph_of_a_version_has_its_branches_and_the_list_has_its_triggers(api, line):
    api.push(f"""
        process: {line}
        inputs: {{n: {{type: integer, default: 1}}}}
        triggers: {{event: {line}.go, when: data.ok}}
        steps:
          - try: {{if: n > 1, then: {{wait: 1s}}}}
            catch: {{fail: "no"}}
        """)
    found = api.DrawProcess(name=line)
    [frame] = found.diagram.groups
    nodes = {node.kind: node for node in found.diagram.nodes}
    assert (nodes["wait"].group, nodes["wait"].owner) == (frame.id, nodes["if"].id)
    assert (nodes["fail"].group, nodes["fail"].owner, nodes["fail"].lane) == (0, frame.id, "catch")
    assert json.loads(nodes["wait"].place_json) == ["steps", 0, "try", 0, "then", 0]
    assert json.loads(found.input_schema_json)["properties"]["n"]["default"] == 1
    match = api.SearchProcesses(words=line).matches[0]
    assert match.triggers == [f"event {line}.go, when data.ok"]


def test_run_is_drawn_only_when_it_has_moved_and_knows_its_children(api, plant, line):
    api.push(f"process: {line}-child\nsteps: {{receive: {line}.go}}\n")
    api.push(f"process: {line}\nsteps:\n  - set: {{a: 1}}\n  - run: {line}-child\n")
    api.Refresh()
    id = (call := plant.submit(f"services/{line}", {})).id
    [child] = until(lambda: api.ListRuns(parent=id).runs)
    assert child.process == f"{line}-child"
    first = api.DrawRun(id=id)
    states = {node.kind: node.state for node in first.diagram.nodes}
    assert (states["set"], states["run"]) == (pb.RUN_STATE_SUCCEEDED, pb.RUN_STATE_RUNNING)
    assert not api.DrawRun(id=id, known_revision=first.run.revision).HasField("diagram")

    plant.emit(f"{line}.go", line)
    call.wait(timeout=60)
    last = api.DrawRun(id=id, known_revision=first.run.revision)
    assert {node.state for node in last.diagram.nodes} == {pb.RUN_STATE_SUCCEEDED}
    whole = api.ReadTrace(id=id).entries
    assert len(whole) == last.run.entries
    for after in range(len(whole) + 1):
        assert api.ReadTrace(id=id, after=after).entries == whole[after:]
