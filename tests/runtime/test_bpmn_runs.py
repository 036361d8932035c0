"""Diagrams, translated and then run by the pure interpreter."""

import copy
import itertools
import json

import pytest

from lineshaft import _schemas
from lineshaft_definitions import process as process_file
from lineshaft_definitions import references, sources
from lineshaft_definitions.activities import Task
from lineshaft_runtime.interpreter import messages as m
from tests.conftest import DATA
from tests.harness import until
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
from tests.runtime.driver import Driver

PUBLIC = DATA / "bpmn"
CATCH, THROW = "intermediateCatchEvent", "intermediateThrowEvent"


class People(Driver):
    def __init__(self, definition, **arguments):
        super().__init__(definition, **_schemas.defaults(definition.inputs) | arguments)

    @property
    def open(self):
        """The titles of the open tasks, or else how the run stands."""
        return " ".join(sorted(task.title for task in self.waits(m.ForTask).values())) or self.state

    def do(self, titles, **form):
        for title in titles.split():
            frame = next(id for id, each in self.waits(m.ForTask).items() if each.title == title)
            self.fill(frame, form)
        return self

    def fill(self, frame, form):
        fields = self.waits(m.ForTask)[frame].form
        _schemas.check_arguments("task", json.dumps(_schemas.arguments(fields)), form)
        return self.take(m.Reply(frame, _schemas.defaults(fields) | form))


@pytest.fixture
def define(tmp_path):
    def define(*content, beside=(), defect=""):
        found = process_file.parse(sources.read(saved(tmp_path, process(*content), *beside)))
        errors = "".join(references.examine(found, strict=True).errors)
        assert defect in errors if defect else not errors
        return found[0][0]

    return define


def gateway(kind, id, **attributes):
    return node(f"{kind}Gateway", id, **attributes)


def forms(task):
    """Each way to fill it in."""

    def values(schema):
        if "items" in schema:
            return [[each] for each in schema["items"]["enum"]] + [[]] * ("default" in schema)
        return schema.get("enum") or [0, 2]

    return [
        dict(zip(task.form, each, strict=True))
        for each in itertools.product(*map(values, task.form.values()))
    ]


@pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public BPMN files are absent")
def test_public_files_run_to_their_end_down_every_branch():
    files = [file for file in sorted(PUBLIC.rglob("*.bpmn")) if file.stem != "B.2.0"]
    assert files
    for definition, _ in (each for f in files for each in process_file.parse(sources.read(f))):
        pending, seen, titles, ends = [People(definition)], set(), set(), []
        while pending:
            run = pending.pop()
            if run.state != "running":
                ends.append(run.state)
            elif run.waits(m.ForRun):
                pending.append(run.reply(m.ForRun))
            else:
                frame, task = next(iter(run.waits(m.ForTask).items()))
                titles.add(task.title)
                # Ways meet again after each choice, so each answer is followed once.
                for form in forms(task):
                    if not form or (run.open, str(form)) not in seen:
                        seen.add((run.open, str(form)))
                        pending.append(copy.copy(run).fill(frame, form))
        assert set(ends) == {"succeeded"}, definition.name
        assert titles == {s.task.data for s in definition.places.values() if isinstance(s, Task)}


def test_a_parallel_join_waits_for_all_and_a_plain_merge_for_none(define):
    ways = flows("a b j d", "a c j", "b e", "c e")
    run = People(define(tasks("a b c d e"), gateway("parallel", "j"), ways))
    assert run.do("a").open == "b c"
    assert run.do("b").open == "c e"
    assert run.do("c").open == "d e"
    assert run.do("d e").open == "e"
    assert run.do("e").open == "succeeded"


def test_a_join_that_can_never_fire_is_a_deadlock_and_no_success(define):
    gateways = gateway("exclusive", "x"), gateway("parallel", "j")
    run = People(define(tasks("a b"), *gateways, flows("x a j", "x b j"), defect="deadlock"))
    assert run.do("x", choice="a").do("a").open == "failed"
    assert "deadlock" in run.run.error


@pytest.mark.parametrize(("n", "expected"), [(9, "a"), (3, "b"), (0, "c"), (None, "x")])
def test_the_first_flow_that_holds_is_taken_and_without_data_a_person_chooses(define, n, expected):
    ways = flow("x", "c"), flow("x", "a", "${n > 5}"), flow("x", "b", "= n > 1")
    run = People(define(gateway("exclusive", "x", default="x-c"), tasks("a b c"), *ways), n=n)
    assert run.open == expected
    if n is None:
        assert run.do("x", choice="b").open == "b"


def test_a_condition_reads_what_a_bound_task_gave_and_fails_if_none_holds(define):
    weigh = node("serviceTask", "w", bound("{call: scale/weigh, as: load}"))
    ways = flows("w x"), flow("x", "a", "load.kg > 5"), flow("x", "w", "load.kg < 0")
    run = People(
        define(
            node("startEvent", "s"),
            flows("s w"),
            weigh,
            gateway("exclusive", "x"),
            tasks("a"),
            *ways,
        )
    )
    assert run.answer("scale/weigh", result={"kg": -1}).calls == ["scale/weigh"]
    assert copy.copy(run).answer("scale/weigh", result={"kg": 6}).open == "a"
    assert run.answer("scale/weigh", result={"kg": 1}).open == "failed"
    assert 'no condition after "x" holds' in run.run.error


@pytest.mark.parametrize(("n", "chosen"), [(9, "a b"), (3, "b"), (0, "c"), (None, "a")])
def test_an_inclusive_join_waits_for_just_the_chosen_branches(define, n, chosen):
    gateways = gateway("inclusive", "o", default="o-c"), gateway("inclusive", "j")
    ways = flow("o", "a", "n > 5"), flow("o", "b", "n > 1"), flows("o c j z", "a j", "b j")
    run = People(define(*gateways, tasks("a b c z"), *ways), n=n)
    if n is None:
        run.do("o", choices=["a"])
    for done, title in enumerate(chosen.split()):
        assert run.open.split() == chosen.split()[done:]
        run.do(title)
    assert run.do("z").open == "succeeded"


def test_an_event_based_gateway_takes_the_first_event_alone(define):
    events = node(CATCH, "part.in", on("message")), node(CATCH, "late", timer("PT1H"))
    found = define(
        gateway("eventBased", "g"), *events, tasks("a b"), flows("g part.in a", "g late b")
    )
    assert People(found).sleep("59m").hear("part.in").sleep("2h").open == "a"
    assert People(found).sleep("1h").hear("part.in").open == "b"


@pytest.mark.parametrize(("kind", "expected"), [("message", "b"), ("signal", "running")])
def test_an_early_message_is_kept_and_an_early_signal_is_not(define, kind, expected):
    content = tasks("a b"), node(CATCH, "e", on(kind, ref="it")), flows("a e b")
    run = People(define(*content, beside=[node(kind, "it", name="Goods in")]))
    assert run.hear("Goods_in").do("a").open == expected
    assert run.hear("Goods_in").open == "b"


def test_a_correlation_key_picks_the_message_of_its_run(define):
    key = element("extensionElements", element("tool:subscription", correlationKey="=order"))
    found = define(
        node("receiveTask", "r", messageRef="paid"), beside=[node("message", "paid", key)]
    )
    run = People(found, order=7).hear("paid", {"order": 8}).hear("paid", {})
    assert run.open == "running"
    assert run.hear("paid", {"order": 7}).open == "succeeded"


def test_links_jump_and_throwing_events_emit(define):
    link = element("linkEventDefinition", name="L")
    events = node(THROW, "t", link), node(CATCH, "c", link), node("endEvent", "e", on("signal"))
    run = People(define(tasks("a b"), *events, flows("a t", "c b e")))
    assert (run.open, run.do("a b").open, run.emitted) == ("a", "succeeded", ["e"])


def test_a_terminate_end_stops_its_sub_process_and_no_more(define):
    inner = node(
        "subProcess", "s", tasks("a b"), node("endEvent", "e", on("terminate")), flows("a e")
    )
    assert People(define(inner, tasks("c d"), flows("s c"))).do("a").open == "c d"


def test_an_interrupting_boundary_event_withdraws_its_task(define):
    events = boundary("t", "a", timer("PT1H")), boundary("stop", "a", on("message"))
    found = define(tasks("a b c d"), *events, flows("a b", "t c", "stop d"))
    assert People(found).do("a").sleep("2h").hear("stop").open == "b"
    assert People(found).sleep("1h").open == "c"
    assert People(found).hear("stop").do("d").open == "succeeded"


@pytest.mark.parametrize(("text", "times"), [("PT1H", 1), ("R2/PT1H", 2), ("R/PT1H", 3)])
def test_a_timer_that_does_not_interrupt_fires_as_its_cycle_says(define, text, times):
    remind = node("task", "r", bound("emit: late"))
    found = define(
        tasks("a"), boundary("t", "a", timer(text), interrupts=False), remind, flows("t r")
    )
    run = People(found).sleep("210m")
    assert (run.open, run.emitted) == ("a", ["late"] * times)
    assert run.do("a").open == "succeeded"
    assert People(found).do("a").open == "succeeded"


def test_a_message_that_does_not_interrupt_starts_its_flow_only_while_the_task_runs(define):
    event = boundary("ask", "a", on("message"), interrupts=False)
    run = People(define(tasks("a b c"), event, flows("a b", "ask c")))
    assert run.hear("ask").hear("ask").do("c").open == "a c"
    assert run.do("a c").hear("ask").open == "b"


@pytest.mark.parametrize(("code", "expected"), [("E1", "b"), ("E10", "c"), ("none", "failed")])
def test_an_error_goes_to_the_nearest_boundary_with_its_code(define, code, expected):
    end = node("endEvent", "e", on("error", ref=code))
    inner = node("subProcess", "in", tasks("a z"), end, flows("a e"))
    near = boundary("near", "in", on("error", ref="E1")), tasks("b"), flows("near b")
    far = boundary("far", "out", on("error", ref="E10")), tasks("c"), flows("far c")
    errors = [node("error", each, errorCode=each) for each in ("E1", "E10")]
    run = People(define(node("subProcess", "out", inner, *near), *far, beside=errors))
    assert run.do("a").open == expected


def test_an_error_boundary_without_a_code_takes_a_failed_call(define):
    move = node("serviceTask", "m", bound("call: arm/move"))
    found = define(move, boundary("e", "m", on("error")), tasks("a b"), flows("m a", "e b"))
    assert People(found).answer("arm/move").open == "a"
    assert People(found).answer("arm/move", "failed").open == "b"


@pytest.mark.parametrize(("outcome", "expected"), [("done", "b"), ("jam", "c"), ("help", "b d")])
def test_a_person_raises_what_is_drawn_on_their_task(define, outcome, expected):
    events = (
        boundary("jam", "a", on("error")),
        boundary("help", "a", on("escalation"), interrupts=False),
    )
    run = People(define(tasks("a b c d"), *events, flows("a b", "jam c", "help d")))
    assert run.do("a", outcome=outcome).open == expected


@pytest.mark.parametrize(("interrupts", "expected"), [(True, "c"), (False, "b c")])
def test_an_escalation_passes_error_boundaries_on_its_way_out(define, interrupts, expected):
    inner = node(
        "subProcess", "in", tasks("a b"), node(THROW, "t", on("escalation")), flows("a t b")
    )
    outer = node("subProcess", "out", inner, boundary("any", "in", on("error")))
    event = boundary("e", "out", on("escalation"), interrupts=interrupts)
    defect = 'dead transition "b"' if interrupts else ""
    run = People(define(outer, event, tasks("c"), flows("e c"), defect=defect))
    assert run.do("a").open == expected
    assert run.do(expected).open == "succeeded"


@pytest.mark.parametrize(("interrupts", "expected"), [("true", "b"), ("false", "a b")])
def test_an_event_sub_process_starts_while_its_process_runs(define, interrupts, expected):
    start = node("startEvent", "stop", on("signal"), isInterrupting=interrupts)
    handler = node("subProcess", "h", start, tasks("b"), flows("stop b"), triggeredByEvent="true")
    found = define(node("startEvent", "s"), tasks("a"), flows("s a"), handler)
    assert found.triggers == []
    assert People(found).do("a").open == "succeeded"
    run = People(found).hear("stop")
    assert (run.open, run.do(expected).open) == (expected, "succeeded")


def many(*inner, **attributes):
    return element("multiInstanceLoopCharacteristics", *inner, **attributes)


def loop(condition, **attributes):
    return element("standardLoopCharacteristics", element("loopCondition", condition), **attributes)


@pytest.mark.parametrize(
    ("marker", "times"),
    [
        (loop("${n > 9}"), 1),
        (loop("${n > 9}", testBefore="true"), 0),
        (loop("${n > 1}", loopMaximum="4"), 4),
        (many(element("loopCardinality", "2")), 2),
        (many(element("loopCardinality", "${n}"), isSequential="true"), 3),
        (
            many(
                element("loopCardinality", "9"),
                element("completionCondition", "${nrOfCompletedInstances / nrOfInstances > 0.5}"),
            ),
            5,
        ),
    ],
)
def test_an_activity_repeats_as_its_marker_says(define, marker, times):
    run = People(define(node("task", "a", marker, bound("emit: done"))), n=3)
    assert (run.emitted, run.open) == (["done"] * times, "succeeded")


def test_each_instance_gets_its_item(define):
    marker = many(tool__collection="parts", tool__elementVariable="part")
    run = People(define(node("task", "a", marker)), parts=["x", "y"])
    assert run.only(m.ForTask).data == {"part": "x"}
    assert run.do("a").only(m.ForTask).data == {"part": "y"}
    assert run.do("a").open == "succeeded"


def test_start_events_become_triggers_that_choose_their_way(define):
    starts = node("startEvent", "order.in", on("message")), node("startEvent", "s")
    hot = node("startEvent", "hot", bound("{signal: oven/t, when: value > 9}"))
    found = define(*starts, hot, tasks("a b c"), flows("order.in a", "s b", "hot c"))
    assert [each.event or each.signal for each in found.triggers] == ["order.in", "oven/t"]
    assert [People(found, **each.arguments.data).open for each in found.triggers] == ["a", "c"]
    assert People(found).open == "b"


def test_a_message_between_pools_reaches_only_its_own_run(define):
    other = process(tasks("x y"), flows("x y"), id="other")
    found = define(tasks("a b"), flows("a b"), beside=[other, messages("a x", "y b")])
    first, second = People(found).do("a"), People(found)
    assert second.hear(*first.emitted).open == "a"
    assert [first.open, *(first.do(each).open for each in "xyb")] == ["x", "y", "b", "succeeded"]


def test_a_task_that_asks_another_pool_sends_first_and_then_waits(define):
    other = process(tasks("x"), id="other")
    run = People(define(tasks("a b"), flows("a b"), beside=[other, messages("x a", "a x")]))
    assert (run.open, run.do("x").open) == ("a x", "a")
    assert run.do("a b").open == "succeeded"


@pytest.mark.parametrize("times", [0, 2])
def test_a_pool_runs_once_for_each_message_that_starts_it(define, times):
    end = node("endEvent", "e", on("terminate"))
    other = process(node("startEvent", "s", on("message")), tasks("x"), end, flows("s x e"), id="o")
    talk = node("sendTask", "ask"), node("receiveTask", "hear"), flows("ask hear")
    inner = node("subProcess", "in", many(element("loopCardinality", "${n}")), *talk)
    found = define(inner, tasks("z"), flows("in z"), beside=[other, messages("ask s", "x hear")])
    run = People(found, n=times)
    for _ in range(times):
        assert run.open == "x"
        run.do("x")
    assert (found.triggers, run.open, run.do("z").open) == ([], "z", "succeeded")


def test_a_pushed_diagram_runs_its_pools_and_misses_no_message_of_a_burst(
    shared, plant, machine, line, tmp_path
):
    def doing(id):
        return node("serviceTask", id, bound(f"{{call: {machine.path}/do, with: {{what: {id}}}}}"))

    wait = node("task", "wait", bound(f"[call: {machine.path}/do, receive: {line}.over]"))
    burst = boundary(f"{line}.part", "wait", on("message"), interrupts=False)
    main = process(
        doing("ask"), wait, burst, doing("count"), flows("ask wait", f"{line}.part count")
    )
    other = process(node("startEvent", "s"), doing("serve"), flows("s serve"), id="other")
    shared.cli(
        "process", "push", saved(tmp_path, main, other, messages("ask s"), name=f"{line}.bpmn")
    )
    call = plant.submit(f"services/{line}")
    until(lambda: len(machine.calls) == 3)
    for _ in range(5):
        plant.emit(f"{line}.part", source=line)
    until(lambda: machine.calls.count("count") == 5)
    plant.emit(f"{line}.over", source=line)
    call.wait(30)
    assert sorted(machine.calls) == ["", "ask", *["count"] * 5, "serve"]
