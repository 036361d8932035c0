import json
import os
import pty
import subprocess
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from lineshaft import CallError, ConflictError, DeniedError, InvalidError, NotFoundError
from lineshaft import v1 as pb
from tests.harness import Site, until
from tests.harness.people import Person
from tests.harness.processes import LINESHAFT, environment

PEOPLE = """
people:
  ann: {roles: [maintenance], email: ann@example.com}
  bob: {roles: maintenance}
  lea: {roles: [shift_lead]}
  lou: {roles: [Shift-Lead]}
  vic: {roles: [maintenance]}
"""
FORM = "{ok: boolean, part: {type: string, default: none}}"


@pytest.fixture(scope="module")
def crew(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("crew")) as site:
        server = site.up(PEOPLE)
        names = {name: Person(site, name) for name in ("ann", "bob", "lea", "lou", "otto")}
        vic = Person(site, "vic", "viewer")
        yield SimpleNamespace(site=site, server=server, admin=Person(site), vic=vic, **names)


@pytest.fixture
def repair(crew, line):
    def order(keys="", role="Maintenance", form=FORM):
        step = f"{{task: Repair, role: {role}, form: {form}, as: report, {keys}}}"
        crew.admin.push(f"process: {line}\nsteps: [{step}]\noutput: ${{report}}")
        return crew.admin.order(line)

    return order


def test_task_goes_to_its_role_and_its_checked_form_to_the_run(crew, repair, line):
    call, id = repair("with: {machine: oven}")
    assert [each.sees(line) for each in (crew.ann, crew.otto, crew.admin)] == [[id], [], [id]]
    assert json.loads(crew.ann.task(id).data_json) == {"machine": "oven"}
    for outsider in (crew.otto, crew.vic):
        with pytest.raises(DeniedError, match="role"):
            outsider.act("complete", id, {"ok": True})
    for values, error in [({}, "missing"), ({"ok": 1}, "wrong"), ({"ok": True, "prt": 1}, "part")]:
        with pytest.raises(InvalidError, match=error):
            crew.ann.act("complete", id, values)
    assert crew.ann.state(id) == ("offered", "")
    crew.ann.act("complete", id, {"ok": True})
    assert call.wait(30) == {"ok": True, "part": "none"}
    story = [("created", "admin"), ("claimed", "ann"), ("completed", "ann")]
    assert crew.admin.story(line, "completed") == story
    assert crew.ann.sees(line) == []
    assert crew.ann.sees(line, states=[pb.TASK_STATE_COMPLETED]) == [id]


@pytest.mark.parametrize("action", ["claim", "complete"])
def test_of_several_who_take_a_task_at_once_one_wins(crew, repair, line, action):
    repair()

    def take(person, id):
        try:
            return person.act(action, id, {"ok": True}).task.holder
        except ConflictError:
            return None

    people = [crew.ann, crew.bob, crew.admin]
    with ThreadPoolExecutor(3) as pool:
        for id in [crew.admin.order(line)[1] for _ in range(5)]:
            assert list(filter(None, pool.map(take, people, [id] * 3))) == [
                crew.ann.task(id).holder
            ]


def test_repeated_request_changes_nothing_even_after_others_have_acted(crew, repair, line):
    call, id = repair()
    for _ in range(2):
        crew.ann.act("delegate", id, person="bob", idempotency_key="k")
        crew.bob.act("claim", id)
    for _ in range(2):
        crew.bob.act("complete", id, {"ok": True})
    with pytest.raises(ConflictError, match="already been completed by bob"):
        crew.bob.act("complete", id, {"ok": False})
    assert call.wait(30)["ok"]
    told = [what for what, _ in crew.admin.story(line, "completed")]
    assert told == ["created", "delegated", "claimed", "completed"]


def test_declined_task_returns_to_the_others_in_its_role(crew, repair, line):
    _, id = repair("to: ann")
    assert (crew.ann.state(id), crew.bob.sees(line)) == (("assigned", "ann"), [])
    with pytest.raises(ConflictError, match="with ann"):
        crew.bob.act("decline", id)
    crew.ann.act("decline", id, reason="On leave")
    assert (crew.ann.sees(line), crew.ann.sees(line, everyone=True)) == ([], [id])
    assert [task.reason for task in crew.bob.tasks(line)] == ["On leave"]
    crew.ann.act("claim", id)
    assert crew.ann.sees(line) == [id]


def test_delegation_goes_to_a_person_or_a_role_and_a_slip_is_caught(crew, repair, line):
    _, id = repair()
    with pytest.raises(DeniedError):
        crew.otto.act("delegate", id, person="lea")
    with pytest.raises(NotFoundError, match='Did you mean "lea"'):
        crew.ann.act("delegate", id, person="leah")
    assert "otto" in crew.ann.act("delegate", id, person="otto", force=True).warning
    assert (crew.otto.sees(line), crew.bob.sees(line)) == ([id], [])
    crew.ann.act("delegate", id, person="shift lead")
    assert [each.sees(line) for each in (crew.otto, crew.ann, crew.lou)] == [[], [], [id]]


def test_only_an_admin_takes_a_claimed_task_and_only_on_purpose(crew, repair):
    _, id = repair()
    crew.ann.act("claim", id)
    for person, force in [(crew.bob, True), (crew.admin, False)]:
        with pytest.raises(ConflictError, match="claimed by ann"):
            person.act("claim", id, force=force)
    crew.admin.act("claim", id, force=True)
    assert (crew.ann.state(id), crew.ann.work(id).state) == (("claimed", "admin"), "given up")


def test_work_that_cannot_be_done_fails_its_step(crew, repair):
    call, id = repair()
    with pytest.raises(InvalidError, match="why"):
        crew.ann.act("fail", id)
    crew.ann.act("fail", id, reason="no spare")
    with pytest.raises(CallError, match="ann cannot do it: no spare"):
        call.wait(30)


def test_task_whose_step_times_out_is_cancelled(crew, line):
    crew.admin.push(f"process: {line}\nsteps: [{{task: Hurry, timeout: 50ms}}]")
    crew.admin.plant.submit(f"services/{line}")
    assert [what for what, _ in crew.admin.story(line, "cancelled")] == ["created", "cancelled"]
    [id] = crew.admin.sees(line, states=[pb.TASK_STATE_CANCELLED])
    with pytest.raises(ConflictError, match="cancelled"):
        crew.admin.act("complete", id)


def test_computed_role_must_exist_and_a_computed_person_need_not(crew, line):
    crew.admin.push(f"""
        process: {line}
        inputs: {{role: {{}}, who: {{default: null}}}}
        steps: [{{task: Sign, role: "${{role}}", to: "${{who}}"}}]
    """)
    assert crew.ann.state(crew.admin.order(line, role="maintenance")[1]) == ("offered", "")
    with pytest.raises(CallError, match='"role" is empty'):
        crew.admin.plant.call(f"services/{line}", {"role": None})


def test_role_that_nobody_has_is_told_of_and_filled_by_a_reload(crew, repair, line):
    _, id = repair(role="Quality")
    assert 'people: {NAME: {roles: ["Quality"]}}' in crew.otto.ask("ListTasks").warning
    with pytest.raises(DeniedError, match="Nobody has the role"):
        crew.otto.act("claim", id)
    crew.site.file(PEOPLE + "  quinn: {roles: quality}\n", "plant.yaml")
    quinn = Person(crew.site, "quinn")
    until(lambda: quinn.sees(line) == [id])
    assert not quinn.ask("ListTasks").warning


def test_pages_give_each_task_once_and_the_most_urgent_first(crew, line):
    large = {"to": "nobody", "with": {"text": "${text}"}}
    steps = [
        large | {"task": str(n), "due": f"{n}h" if n else None} for n in (0, 5, 3, 4, 1, 2, 3, 3)
    ]
    process = {"process": line, "inputs": {"text": "string"}, "steps": [{"parallel": steps}]}
    crew.admin.push(json.dumps(process))
    call, _ = crew.admin.order(line, text="x" * 400_000)
    until(lambda: len(crew.admin.ask("ReadTrace", id=call.id).entries) == 2 + len(steps))
    pages = [crew.admin.ask("ListTasks", process=line)]
    while token := pages[-1].next_page_token:
        pages.append(crew.admin.ask("ListTasks", process=line, page_token=token))
    assert ["".join(task.title for task in page.tasks) for page in pages] == ["123", "334", "50"]
    with pytest.raises(InvalidError, match="page token"):
        crew.admin.ask("ListTasks", page_token="9" * 19 + "-1")


def test_command_types_the_form_by_its_schema_and_asks_for_the_rest(crew, repair, line):
    form = "{part: string, ok: boolean, hours: {type: number, minimum: 0}, "
    call, id = repair(form=form + "cause: {enum: [Wear, Misuse], default: Wear}}")
    assert [row["id"] for row in crew.ann.json("--process", line)] == [id]
    keyboard, terminal = pty.openpty()
    os.write(keyboard, b"perhaps\nYes\n-1\n1.5\nmisuse\n")
    asked = subprocess.run(
        [*LINESHAFT, "tasks", "complete", str(id), "part=007"],
        env=environment(LINESHAFT_URL=crew.site.url, LINESHAFT_TOKEN=crew.ann.token),
        stdin=terminal,
        capture_output=True,
        text=True,
        timeout=60,
    ).stderr
    os.close(keyboard), os.close(terminal)
    assert "less than the minimum of 0" in asked
    assert call.wait(30) == {"part": "007", "ok": True, "hours": 1.5, "cause": "Misuse"}


def test_overdue_task_escalates_once_also_across_a_kill(crew, repair, line):
    call, id = repair("to: ann, due: 200ms, escalate: Shift lead")
    crew.admin.push(f"""
        process: {line}-later
        steps: [{{task: Later, role: maintenance, due: 1500ms, escalate: shift lead}}]
    """)
    until(lambda: crew.lea.sees(line) == [id])
    _, later = crew.admin.order(f"{line}-later")
    crew.bob.act("claim", later)
    crew.server.restart()
    assert until(lambda: crew.lea.sees(f"{line}-later")) == [later]
    assert crew.lea.state(later) == ("claimed", "bob")

    assert crew.lea.act("claim", id).task.holder == "lea"
    with pytest.raises(ConflictError, match="claimed by lea"):
        crew.lou.act("claim", id)
    crew.lea.act("complete", id, {"ok": True})
    assert call.wait(30)["ok"]
    told = [what for what, _ in crew.admin.story(line, "completed")]
    assert told == ["created", "overdue", "claimed", "completed"]
