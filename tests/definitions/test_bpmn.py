import random
import re

import pytest

from lineshaft import FileError
from lineshaft_definitions import bpmn, plant, references, sources
from lineshaft_definitions import process as process_file
from lineshaft_definitions.activities import Task, Wait
from lineshaft_definitions.bpmn import conditions, reading
from tests.conftest import DATA
from tests.harness.diagrams import (
    bound,
    boundary,
    element,
    flow,
    flows,
    messages,
    node,
    on,
    process,
    saved,
    tasks,
    timer,
)

PUBLIC = DATA / "bpmn"
ACTIVITIES = {"A.1.0": 3, "A.2.0": 4, "A.2.1": 4, "A.4.0": 8, "B.2.0": 41}
ACTIVITIES |= {"C.1.1": 5, "C.5.0": 19, "C.7.0": 6}


def parsed(file):
    return [each for each, _ in process_file.parse(sources.read(file))]


def steps_of(file, kind):
    return [step for step in parsed(file)[0].places.values() if isinstance(step, kind)]


@pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public BPMN files are absent")
def test_public_files_are_counted_and_pass_the_strict_check_or_are_named():
    files = sorted(PUBLIC.rglob("*.bpmn"))
    assert files
    for file in files:
        diagram = bpmn.read(file)
        assert diagram.activities == ACTIVITIES[file.name[:5]], file
        assert len(diagram.problems) == (7 if file.stem == "B.2.0" else 0), file
        findings = references.examine(process_file.parse(diagram.documents), strict=True)
        assert findings.errors + findings.warnings == [], file


def test_activities_are_counted_at_any_depth_also_where_something_cannot_run(tmp_path):
    inner = node("transaction", "t", node("subProcess", "s", node("scriptTask", "x")))
    foreign = element("extensionElements", element("task"), element("tool:task"))
    file = saved(
        tmp_path,
        node("globalTask", "g"),
        process(foreign, inner, node("callActivity", "c"), node("complexGateway", "k")),
    )
    diagram = bpmn.read(file)
    assert (diagram.activities, diagram.documents, len(diagram.problems)) == (4, [], 1)


def between(tag, *inner, **attributes):
    return tasks("a b") + node(tag, "it", *inner, **attributes) + flows("a it b")


CATCH = "intermediateCatchEvent"


@pytest.mark.parametrize(
    ("content", "why"),
    [
        (between("complexGateway"), "free text"),
        (between("robotTask"), "no element of a BPMN 2.0 process"),
        (between("adHocSubProcess", tasks("x")), "no order"),
        (between("task", startQuantity="2"), "several tokens"),
        (between("intermediateThrowEvent", on("compensate")), "compensation"),
        (between(CATCH, timer("")), "not set"),
        (between(CATCH, timer("P1M")), "no fixed length"),
        (between(CATCH, timer("${delay}")), "no fixed length"),
        (between(CATCH, timer("2030-01-01T00:00:00Z", "timeDate")), "no fixed length"),
        (between(CATCH, timer("P9999W")), "five years"),
        (between(CATCH, timer("PT1S"), on("message")), "several triggers"),
        (between(CATCH, on("conditional", element("condition", "${x}"))), "not watched"),
        (between("callActivity", calledElement="${which}"), "is no name"),
        (between("task", bound("call: [")), "not valid YAML"),
        (between("task", bound("just words")), "must be YAML"),
        (between("task", bound("cal: a/b")), 'unknown key "cal"'),
        (between("task", bound("wait: soon")), "is no duration"),
        (between("task", bound("wait: ${later}")), 'unknown name "later"'),
        (between("task", bound("set: {a: &x [1], b: *x}")), "aliases"),
        (between("subProcess", bound("wait: 1s"), tasks("x")), "cannot be bound"),
        (tasks("a") + flow("a", "gone", id="it", name="it"), "target is missing"),
        (tasks("a") + boundary("it", "a"), "nothing to wait for"),
        (tasks("a") + boundary("it", "gone", timer("PT1S")), "attached to no activity"),
        (tasks("a") + node("intermediateThrowEvent", "it", on("link")), "no link event"),
        (node("startEvent", "it", timer("R/PT7M", "timeCycle")), "no schedule"),
        (node("startEvent", "it", timer("0 25 * * *", "timeCycle")), "hour"),
        (node("startEvent", "s") + node("task", "it", bound("call: a/b")), "no sequence flow"),
        (node("startEvent", "s") + tasks("it b") + flows("it b it"), "no way leads"),
        (tasks("it it"), "same id"),
        (tasks("a b") + node("inclusiveGateway", "it") + flows("a it", "b it"), "one split"),
    ],
)
def test_an_element_that_cannot_run_is_named_with_its_line(content, why, tmp_path):
    file = saved(tmp_path, process(content))
    lines = [n for n, text in enumerate(file.read_text().splitlines(), 1) if 'id="it"' in text]
    place = rf'order.bpmn:{lines[-1]}: \w+ "it" \(id it\) cannot run: .*{re.escape(why)}'
    with pytest.raises(FileError, match=place):
        sources.read(file)


def test_pools_that_wait_for_each_other_are_named(tmp_path):
    first, second = (process(tasks(f"{p}1 {p}2"), flows(f"{p}1 {p}2"), id=p) for p in "ab")
    diagram = bpmn.read(saved(tmp_path, first, second, messages("a2 b1", "b2 a1")))
    assert [re.findall(r"id (\w+)\) cannot run: its message", p) for p in diagram.problems] == [
        ["a1"],
        ["b1"],
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<pnml/>", "this <pnml> is not BPMN"),
        ('<definitions xmlns="https://www.omg.org/spec/DMN/20191111/MODEL/"/>', "is not BPMN"),
        ("<definitions><process/></definitions>", "no process with anything in it"),
        ("", "is empty"),
    ],
)
def test_a_file_without_a_diagram_is_refused(text, message, tmp_path):
    (file := tmp_path / "a.bpmn").write_text(text)
    with pytest.raises(FileError, match=message):
        sources.read(file)


def test_size_and_depth_are_limited(tmp_path):
    many = " ".join(f"t{n}" for n in range(reading.MAX_ELEMENTS))
    diagram = bpmn.read(saved(tmp_path, process(tasks(many))))
    assert diagram.activities == 3000
    assert "at most 3,000 nodes" in diagram.problems[0]
    inner = tasks("x")
    for depth in range(100):
        inner = node("subProcess", f"s{depth}", inner)
    assert "nest at most 12" in bpmn.read(saved(tmp_path, process(inner))).problems[0]


def test_a_plant_file_lists_diagrams_beside_yaml_whatever_their_endings(tmp_path):
    (folder := tmp_path / "processes").mkdir()
    saved(folder, process(tasks("a")), name="Goods in (v2).bpmn20.xml")
    saved(folder, process(tasks("a")), name="plain")
    (folder / "z.yaml").write_text("process: z\nsteps: [wait: 1s]")
    (tmp_path / "plant.yaml").write_text("processes: [processes/*]")
    found = plant.load(tmp_path / "plant.yaml").processes()
    assert [each.name for each, _ in found] == ["Goods_in_v2", "plain", "z"]


def test_processes_are_named_for_their_file_unless_they_name_themselves(tmp_path):
    main = process(node("callActivity", "c", calledElement="tns:part"))
    part, empty = process(tasks("a"), id="part"), process(element("laneSet"), id="empty")
    own = process(bound("process: own"), tasks("b"), id="other")
    assert [p.name for p in parsed(saved(tmp_path, part, main, empty))] == ["order.part", "order"]
    found = parsed(saved(tmp_path, part, main, own))
    assert [p.name for p in found] == ["order.part", "order.main", "own"]


def test_a_finding_in_the_process_points_into_the_diagram(tmp_path):
    file = saved(tmp_path, process(tasks("a b"), node("task", "c", bound("run: order"))))
    (error,) = references.examine(process_file.parse(sources.read(file)), strict=True).errors
    assert error.startswith(f"{file}:4: ")


@pytest.mark.parametrize(
    "binding",
    [
        bound("\n\t\tcall: arm/move\n\t\twith:\n\t\t\tto: B\n\t"),
        element("documentation", "Moves.\nlineshaft:\n  call: arm/move\n  with: {to: B}"),
        element("documentation", "lineshaft: {call: arm/move, with: {to: B}}"),
        element(
            "documentation",
            "<![CDATA[<p>lineshaft:</p><p>call:&nbsp;arm/move<br>with: {to: B}</p>]]>",
        ),
        element(
            "extensionElements",
            element(
                "tool:properties",
                element("tool:property", name="lineshaft", value="{call: arm/move, with: {to: B}}"),
            ),
        ),
    ],
)
def test_a_binding_is_found_wherever_a_tool_lets_one_write(binding, tmp_path):
    (document,) = sources.read(saved(tmp_path, process(node("serviceTask", "a", binding))))
    assert document.data["net"]["transitions"]["a"]["do"] == [
        {"call": "arm/move", "with": {"to": "B"}}
    ]


def test_work_goes_to_the_innermost_lane_then_to_a_named_group(tmp_path):
    def lane(name, members, *inner):
        return node("lane", name, *(element("flowNodeRef", m) for m in members.split()), *inner)

    content = [
        element("laneSet", lane("Shop", "a b s", element("childLaneSet", lane("Mill", "b")))),
        tasks("a b e"),
        node("subProcess", "s", tasks("c")),
        node("userTask", "d", bound("due: 2h"), tool__candidateGroups="stores"),
    ]
    found = steps_of(saved(tmp_path, process(*content)), Task)
    roles = {each.task.data: each.role.data for each in found}
    assert roles == {"a": "Shop", "b": "Mill", "c": "Shop", "d": "stores", "e": "operator"}
    assert [each.due.data for each in found if each.due] == ["2h"]


def test_lanes_without_members_are_read_from_the_drawing(tmp_path):
    def shape(id, y, height):
        bounds = element("di:Bounds", x="0", y=y, width="90", height=height)
        return element("di:BPMNShape", bounds, bpmnElement=id)

    shapes = shape("up", "0", "100"), shape("down", "100", "100"), shape("a", "90", "40")
    content = element("laneSet", node("lane", "down"), node("lane", "up")), tasks("a")
    drawing = element("di:BPMNDiagram", element("di:BPMNPlane", *shapes))
    assert steps_of(saved(tmp_path, process(*content), drawing), Task)[0].role.data == "down"


def test_any_name_stays_text(tmp_path):
    chance = random.Random(1)
    pieces = [
        "${",
        "}",
        "$",
        "'",
        '"',
        ": ",
        " #",
        "\\",
        "ü",
        "- ",
        "null",
        "1",
        "*",
        "[",
        "<<",
        "?",
    ]
    for _ in range(25):
        name, label = ("".join(chance.choices(pieces, k=chance.randint(1, 5))) for _ in "ab")
        content = node("task", "a", name=name), tasks("b c"), node("exclusiveGateway", "g")
        ways = flows("a g c"), flow("g", "b", "${x}", name=label)
        first, question, *_ = steps_of(saved(tmp_path, process(*content, *ways)), Task)
        assert first.task.evaluate({}, None) == " ".join(name.split())
        assert question.form["choice"]["enum"] == ["c", " ".join(label.split())]


@pytest.mark.parametrize(
    ("text", "length"),
    [
        ("PT10M", "10m"),
        ("P1DT1,5H", "1d1.5h"),
        ("P0Y0M2DT0H", "2d0h"),
        (" pt0.25s ", "0.25s"),
        ('=duration("P2W")', "2w"),
        ("R3/PT5S", "5s"),
        ("", "7d"),
    ],
)
def test_a_timer_waits_its_duration_or_what_its_name_says(text, length, tmp_path):
    file = saved(tmp_path, process(between(CATCH, timer(text), name="7 Days")))
    assert steps_of(file, Wait)[0].wait.data == length
    assert len(bpmn.read(file).warnings) == (not text)


@pytest.mark.parametrize(
    ("text", "cron"),
    [
        ("R/PT15M", "*/15 * * * *"),
        ("R/PT6H", "0 */6 * * *"),
        ("R/P1D", "0 0 * * *"),
        ("30 2 * * 1", "30 2 * * 1"),
        ("0 0/5 6-14 ? * MON-FRI", "*/5 6-14 * * MON-FRI"),
    ],
)
def test_a_timer_start_becomes_a_schedule(text, cron, tmp_path):
    file = saved(tmp_path, process(node("startEvent", "s", timer(text, "timeCycle"))))
    assert sources.read(file)[0].data["triggers"] == [{"cron": cron}]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("${a > 1 && !b}", "a > 1 and not b"),
        ("#{order.kind eq 'a && b' || n ge 2.5}", "order.kind == 'a && b' or n >= 2.5"),
        ('= kind = "x" and not(late)', 'kind == "x" and not (late)'),
        ("bpmn:getDataObject('ok') = true()", "ok == true"),
        ("$n div 2 != 1", "n / 2 != 1"),
        ("return n >= 3;", "n >= 3"),
        ("known", "known"),
        ("true", "true"),
        ("${latest('a/b') > 3}", "latest ('a/b') > 3"),
        *(
            (text, None)
            for text in (
                *("", "yes", "not approved", "Order is valid", "over 5 days", "${a} or ${b}"),
                *("= items[1] > 0", "order/total > 1", "order-total > 1", "${bean.check(x)}"),
                *("${a < b == c}", "${empty a}", "${a ? b : c}", "${__import__('os')}", "${a**9}"),
            )
        ),
    ],
)
def test_a_condition_is_translated_only_where_its_meaning_is_sure(text, expected):
    found = conditions.translate(text, ["known"])
    assert (found and found.text) == expected


def test_any_tangle_of_elements_becomes_a_process_or_is_named(tmp_path):
    chance, outcomes = random.Random(2), set()
    tags = ["task", "task", "startEvent", "endEvent", CATCH, "boundaryEvent", "subProcess"]
    tags += [f"{kind}Gateway" for kind in ("exclusive", "parallel", "inclusive", "eventBased")]
    extras = ["", "", "", timer("PT1S"), *map(on, ["message", "error", "link", "escalation"])]
    for _ in range(300):
        ids = [f"n{n}" for n in range(chance.randint(1, 5))]
        content = [
            node(chance.choice(tags), id, chance.choice(extras), attachedToRef=chance.choice(ids))
            for id in ids
        ]
        content += (flow(*chance.choices(ids, k=2), id=f"f{n}") for n in range(len(ids) - 1))
        talk = messages(*[" ".join(chance.choices(ids, k=2))] * chance.randrange(2))
        file = saved(tmp_path, process(*content), talk)
        diagram = bpmn.read(file)
        assert bool(diagram.documents) != bool(diagram.problems)
        outcomes.add(bool(diagram.documents))
    assert outcomes == {True, False}
