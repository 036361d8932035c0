import pytest

from lineshaft import ConflictError, DeniedError, InvalidError, NotFoundError
from lineshaft import v1 as pb
from lineshaft_runtime.people import personal
from tests.harness import until
from tests.harness.people import Person

CHECKLIST = """
    process: own-routine
    inputs: {machine: string, tries: {type: integer, default: 1}}
    steps:
      - task: Lock out ${machine}
      - if: tries > 0
        then: {task: Test, form: {ok: boolean}, as: test}
    output: {ok: "${test.ok}", mood: grim}
"""


@pytest.fixture
def admin(shared, line):
    admin = Person(shared)
    admin.push(f"""
        process: {line}
        steps: [{{task: Repair, with: {{machine: oven, more: 1}}, form: {{ok: boolean}}, as: r}}]
        output: ${{r}}
    """)
    return admin


@pytest.fixture
def ann(shared, line):
    return Person(shared, f"ann-{line}")


def item(person):
    [found] = [task for task in person.tasks(held=True) if task.part_of]
    return found


def test_personal_process_fills_the_form_and_others_see_only_a_state(admin, ann, line):
    call, id = admin.order(line)
    run = ann.start(id, CHECKLIST).personal_run
    first = item(ann)
    assert (first.title, first.part_of) == ("Lock out oven", id)
    assert (admin.state(id), admin.task(id).personal_run) == (("running", ann.name), "")
    assert not admin.sees("own-routine", everyone=True)
    assert not admin.ask("ListRuns", process="own-routine").runs
    assert not admin.ask("ListPersonalProcesses").processes
    for peek in (
        lambda: admin.task(first.id),
        lambda: admin.act("complete", first.id, force=True),
        lambda: admin.ask("GetRun", id=run),
        lambda: admin.ask("ReadTrace", id=run),
        lambda: admin.act("start", id, personal_process="own-routine", force=True),
    ):
        with pytest.raises(NotFoundError):
            peek()
    with pytest.raises(ConflictError, match="checklist"):
        ann.act("delegate", first.id, person="admin")
    with pytest.raises(ConflictError, match="already carrying out"):
        ann.act("start", id, personal_process="own-routine")

    ann.ask("RecordDefect", task=first.id, defect=pb.Defect(kind="wrong key"))
    ann.act("complete", first.id)
    ann.act("complete", item(ann).id, {"ok": True})
    assert call.wait(30) == {"ok": True}
    told = [what for what, _ in admin.story(line, "completed")]
    assert told == ["created", "claimed", "started", "completed"]
    assert not list(admin.plant.events("services/own-routine"))
    work = ann.work(id)
    assert [each.step.partition("(")[2] for each in work.steps] == [
        "task Lock out ${machine})",
        "task Test)",
    ]
    assert 0 < sum(each.actual for each in work.steps) <= work.actual
    assert [(each.kind, each.phase) for each in work.defects] == [("wrong key", "Lock out oven")]


@pytest.mark.parametrize(
    ("rest", "error"),
    [
        ("steps: [fail: too hot]", "too hot"),
        ("steps: [set: {a: 1}]\noutput: {ok: maybe}", 'the field "ok" is wrong'),
    ],
)
def test_task_is_only_claimed_after_a_personal_process_that_did_not_do_it(
    admin, ann, line, rest, error
):
    call, id = admin.order(line)
    assert error in ann.start(id, f"process: p\n{rest}").personal_error
    assert (admin.state(id), admin.task(id).personal_error) == (("claimed", ann.name), "")
    done = ann.start(id, "process: p\nsteps: [set: {a: 1}]\noutput: {ok: false}")
    assert (done.state, call.wait(30)) == (pb.TASK_STATE_COMPLETED, {"ok": False})


@pytest.mark.parametrize("state", ["claimed", "offered", "assigned", "completed", "cancelled"])
def test_personal_run_and_its_checklist_end_when_the_task_leaves_them(admin, ann, line, state):
    call, id = admin.order(line)
    run = ann.start(id, CHECKLIST).personal_run
    first = item(ann)
    {
        "claimed": lambda: ann.ask("SteerRun", id=run, action=pb.RUN_ACTION_ABORT),
        "offered": lambda: ann.act("decline", id),
        "assigned": lambda: admin.act("delegate", id, person="admin"),
        "completed": lambda: ann.act("complete", id, {"ok": True}),
        "cancelled": lambda: admin.ask("SteerRun", id=call.id, action=pb.RUN_ACTION_ABORT),
    }[state]()
    assert (ann.state(id)[0], ann.state(first.id)[0]) == (state, "cancelled")
    assert ann.ask("GetRun", id=run).run.state == pb.RUN_STATE_ABORTED
    assert len(ann.work(id).steps) == 1


def test_personal_process_cannot_give_its_author_an_approval(admin, ann, line):
    admin.push(f"process: {line}-release\nsteps: [{{task: Approve, role: admin}}]")
    call, id = admin.order(line)
    ann.start(id, f"process: p\nsteps: [run: {line}-release]\noutput: {{ok: true}}")
    [approval] = until(lambda: admin.sees(f"{line}-release"))
    with pytest.raises(DeniedError):
        ann.act("complete", approval)
    admin.act("complete", approval)
    assert call.wait(30) == {"ok": True}


def test_rule_stops_a_plant_process_that_a_personal_one_runs(admin, ann, line):
    admin.push(f"process: {line}-move\nsteps: {{wait: 1h}}")
    admin.push(f"process: {line}-halt\nsteps: {{abort: {line}-move}}")
    ann.start(admin.order(line)[1], f"process: own\nsteps: {{run: {line}-move}}")
    admin.plant.call(f"services/{line}-halt")
    [run] = admin.ask("ListRuns", process=f"{line}-move").runs
    assert run.state == pb.RUN_STATE_ABORTED


def test_personal_process_calls_a_machine_in_its_authors_name(admin, ann, machine, line):
    call, id = admin.order(line)
    text = f"process: p\ninputs: {{n: integer}}\nsteps: [call: {machine.path}/do]\n"
    with pytest.raises(InvalidError, match='"n" is missing'):
        ann.start(id, text)
    assert ann.state(id) == ("offered", "")
    ann.start(id, text + 'output: {ok: "${n == 2}"}', {"n": 2})
    assert call.wait(30) == {"ok": True}
    assert [each.actor for each in admin.plant.calls(machine.path)] == [ann.name]


def test_command_keeps_a_file_as_windows_saves_it_for_use_by_name(shared, admin, ann, line):
    file = shared.folder / f"{line}.yaml"
    text = "process: prüfen\nsteps: [set: {a: 1}]\noutput: {ok: true}\n"
    file.write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert ann.json("start", admin.order(line)[1], file)["result"] == {"ok": True}
    assert ann.act("start", admin.order(line)[1], personal_process="prüfen").task.result_json
    assert [ann.ask("ForgetPersonalProcess", name="prüfen").found for _ in "12"] == [True, False]


@pytest.mark.parametrize(
    ("rest", "error"),
    [
        ("steps: [wait: 1s]\ntriggers: {event: a.b}", 'Remove "triggers"'),
        ("steps: [{notify: hi, to: a@example.com}]", 'leaves out "notify"'),
        ("steps: [{emit: a.b, undo: {notify: hi, to: ann}}]", 'leaves out "notify"'),
        ("steps: [{hold: line1/arm, do: {wait: 1s}}]", 'leaves out "hold"'),
        ("steps: [emit: device.retired]", "own services"),
        ("steps: [emit: \"${'device.' + 'retired'}\"]", "fixed text"),
        ("steps: [{task: Do it, to: bob}]", "yours alone"),
        ("steps: [{task: Do it, form: {a: {pattern: a+}}}]", 'cannot have "pattern"'),
        ("steps: [wait: 1s]\n---\nprocess: q\nsteps: [wait: 1s]", "2 processes"),
    ],
)
def test_personal_process_is_refused_what_its_token_could_not_do(rest, error):
    with pytest.raises(InvalidError, match=f"own.yaml:.*{error}"):
        personal.parse(f"process: p\n{rest}", "own.yaml")
