"""The pure parts of the process pages, run by Node.js: the layout, and a rule's text."""

import itertools
import json
import random
import shutil
import subprocess
from pathlib import Path

import pytest
from google.protobuf.json_format import MessageToDict

from lineshaft import FileError
from lineshaft_definitions import diagrams, documents, process, sources
from lineshaft_definitions.process import Process
from tests.conftest import DATA

ROOT = Path(__file__).parents[2]
PAGES = ROOT / "services/lineshaft_console/pages/processes"
pytestmark = pytest.mark.skipif(not shutil.which("node"), reason="needs Node.js")


def each_by(module, function, inputs):
    script = f"""
        import {{ readFileSync }} from "node:fs";
        import * as own from {json.dumps((PAGES / module).as_uri())};
        console.log(JSON.stringify(JSON.parse(readFileSync(0, "utf8")).map({function})));"""
    command = ["node", "--input-type=module", "--eval", script]
    done = subprocess.run(command, input=json.dumps(inputs), capture_output=True, encoding="utf-8")
    assert not done.returncode, done.stderr
    return json.loads(done.stdout)


def some_steps(chance, depth):
    return [some_step(chance, depth - 1) for _ in range(chance.randrange(3 if depth else 1))]


def some_step(chance, depth):
    def more():
        return some_steps(chance, depth)

    def net():
        places = {name: chance.randrange(2) for name in "abcde"}
        arcs = [[chance.sample(list(places), chance.randint(1, 2)) for _ in "ab"] for _ in "tuvw"]
        moves = {f"t{i}": {"from": a, "to": b, "do": more()} for i, (a, b) in enumerate(arcs)}
        return {"net": {"places": places | {"a": 1}, "transitions": moves}}

    return chance.choice(
        [
            lambda: {"call": "a/" + "long_" * chance.randrange(15) + "b", "undo": more()},
            lambda: {"fail": "no"},
            lambda: {"if": "x", "then": more(), "else": more()},
            lambda: {"while": "x", "do": more()},
            lambda: {"parallel": more() + more()},
            lambda: {"try": more(), "catch": more()},
            lambda: {"hold": "a", "do": more()},
            lambda: {"rules": [{"when": "x", "do": more()} for _ in range(chance.randrange(4))]},
            net,
        ]
    )()


def assert_clean(processes):
    options = {"always_print_fields_with_no_presence": True, "preserving_proto_field_name": True}
    graphs = [MessageToDict(diagrams.graph(each), **options) for each in processes]
    layouts = each_by("layout.js", "(d) => own.layOut(d, (text) => 7 * text.length)", graphs)
    for graph, layout in zip(graphs, layouts, strict=True):
        areas = {0: (0, 0, layout["width"], layout["height"])}
        groups = {box["figure"]["id"]: box["figure"]["group"] for box in layout["boxes"]}
        for box in layout["boxes"]:
            x, y = box["x"], box["y"]
            areas[box["figure"]["id"]] = x - box["left"], y, x + box["right"], y + box["height"]
        assert len(groups) == len(graph["nodes"]) + len(graph["groups"])
        assert sum(1 + bool(route.get("both")) for route in layout["routes"]) == len(graph["edges"])
        for id, group in groups.items():
            assert holds(areas[group], areas[id])
        for a, b in itertools.combinations(groups, 2):
            assert groups[a] != groups[b] or not overlap(areas[a], areas[b])
        for route in layout["routes"]:
            ends = route["edge"]["source"], route["edge"]["target"]
            for id, point in zip(ends, (route["points"][0], route["points"][-1]), strict=True):
                assert holds(areas[id], point * 2)
            group = groups[ends[0]]
            # An arc of a net meets a round place inside the square around it.
            passed = [
                i for i in groups if groups[i] == group and (i not in ends or "curved" not in route)
            ]
            for (x0, y0), (x1, y1) in itertools.pairwise(route["points"]):
                stretch = min(x0, x1), min(y0, y1), max(x0, x1), max(y0, y1)
                assert holds(areas[group], stretch)
                assert not any(overlap(stretch, areas[id]) for id in passed)


def holds(outer, inner):
    return all(outer[i] - 0.1 <= inner[i] and inner[i + 2] <= outer[i + 2] + 0.1 for i in (0, 1))


def overlap(a, b):
    return all(a[i] + 0.1 < b[i + 2] and b[i] + 0.1 < a[i + 2] for i in (0, 1))


def test_no_figure_covers_another_and_no_arrow_runs_through_one():
    chance = random.Random(7)
    made = [{"process": "p", "steps": [some_step(chance, 3) for _ in "ab"]} for _ in range(40)]
    files = [file for file in ROOT.glob("examples/**/*.yaml") if file.name != "plant.yaml"]
    read = (each for file in files for each in documents.read(file) if "process" in each.data)
    examples = [Process.model_validate(each.data) for each in read]
    assert len(examples) >= 6
    assert_clean([*examples, *map(Process.model_validate, made)])


def test_imported_bpmn_is_laid_out_as_cleanly():
    if not (files := sorted(DATA.glob("bpmn/reference/*.bpmn"))):
        pytest.skip(f"the BPMN models are not at {DATA / 'bpmn'}")
    found = []
    for file in files:
        try:
            found += [each for each, _ in process.parse(sources.read(file))]
        except FileError:
            continue  # It uses what Lineshaft does not import.
    assert len(found) >= 4
    assert_clean(found)


def test_what_a_person_types_into_a_rule_stays_text():
    chance = random.Random(3)
    signs = [*"\"'\\#:-{}[],&*!|>%@`$ \t\n\r\x00\x7f\x85\xa0\u2028\ufeffa1é温😀", "${", "${value}"]
    signs += ["$${", ": ", " #", "\n---\n", '" or true or "']
    texts = [
        "true",
        "No",
        "null",
        "~",
        "1e3",
        "0042",
        "1:30",
        "2026-01-01",
        "<<",
        "=",
        "a ",
        "a[1]",
        "5m",
    ]
    texts += ["".join(chance.choices(signs, k=chance.randint(1, 6))) for _ in range(60)]
    rules = [
        {
            "name": "rule",
            "description": text,
            "ifRunning": "skip",
            "when": {"kind": "event", "type": "a.b", "field": text.replace(".", "")}
            | {"source": "", "compare": "==", "value": text},
            "actions": [
                {"kind": "call", "path": "a/b", "arguments": {text: [text, {text: text}, []]}},
                {"kind": "notify", "text": text, "to": ["lead"], "cause": True},
            ],
        }
        for text in texts
    ]
    for text, written in zip(texts, each_by("rule.js", "own.ruleText", rules), strict=True):
        [document] = documents.parse(written, "rule")
        rule = Process.model_validate(document.data)
        [when], (call, notify) = [each.when for each in rule.triggers], rule.steps
        assert rule.description == text
        assert when.evaluate({"data": {text: text}}, None) is True
        assert when.evaluate({"data": {text: f"{text}x"}}, None) is False
        assert call.arguments.evaluate({}, None) == {text: [text, {text: text}, []]}
        assert notify.notify.evaluate({"source": "s", "data": 1}, None) == f"{text} (s: 1)"
