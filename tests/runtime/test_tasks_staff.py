from pathlib import Path

import pytest

from lineshaft import ConflictError, DeniedError, FileError
from lineshaft_definitions import documents, plant
from lineshaft_runtime.people.staff import Staff
from lineshaft_runtime.people.tasks import CLAIMED, OFFERED, Task


def people(text):
    return plant.parse(documents.parse(f"people: {text}", "p.yaml"), Path("p.yaml")).settings.people


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("{ann: {role: a}}", 'Did you mean "roles"'),
        ("{ann: {roles: 'a, b'}}", "a list"),
        ("{ann: {email: ann}}", "e-mail address"),
        ("{Ann Lee: {}}", "no name for a person"),
    ],
)
def test_slip_under_people_is_named_with_its_line(text, error):
    with pytest.raises(FileError, match=f"p.yaml:1: .*{error}"):
        people(text)


@pytest.mark.parametrize(
    ("fields", "force", "refusal"),
    [
        ({"state": OFFERED}, True, DeniedError),
        ({"state": OFFERED, "overdue": 5}, False, None),
        ({"holder": "ann", "taken": 4}, True, ConflictError),
        ({"holder": "ann", "taken": 4, "overdue": 5}, False, None),
        ({"holder": "ann", "taken": 6, "overdue": 5}, False, ConflictError),
        ({"holder": "ann", "taken": 6, "overdue": 5}, True, None),
    ],
)
def test_higher_role_takes_a_task_only_once_it_is_overdue(fields, force, refusal):
    staff = Staff(people("{lea: {roles: SHIFT_LEAD}}"))
    task = Task("id", "run", "p", "kind", "Repair", "fitter", 0, escalate="Shift lead")
    vars(task).update({"state": CLAIMED} | fields)
    try:
        staff.check_take(staff.worker("lea", "operator"), task, force)
    except (ConflictError, DeniedError) as error:
        found = type(error)
    else:
        found = None
    assert found is refusal
