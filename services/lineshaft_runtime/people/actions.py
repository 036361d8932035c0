"""A person's request about a task: whether they may, and what it comes to."""

import json
from dataclasses import dataclass

from lineshaft import ConflictError, InvalidError, _json
from lineshaft import v1 as pb
from lineshaft._model import word
from lineshaft_chassis.database import Transaction
from lineshaft_definitions.people import role_key
from lineshaft_runtime.people import forms, tasks
from lineshaft_runtime.people.desk import Desk
from lineshaft_runtime.people.personal import Personal
from lineshaft_runtime.people.staff import Staff, Worker
from lineshaft_runtime.people.tasks import ASSIGNED, COMPLETED, FAILED, OPEN, RUNNING, Task

#: The requests by which a task knows a repeat.
_REMEMBERED = 20
_MAX_REASON = 1000


@dataclass(frozen=True)
class Act:
    desk: Desk
    staff: Staff
    who: Worker
    request: pb.ActOnTaskRequest
    #: For a start.
    personal: Personal | None = None

    def __call__(self, tx: Transaction) -> pb.ActOnTaskResponse:
        request, name = self.request, self.who.name
        if request.action not in _ACTIONS:
            raise InvalidError("the action is claim, decline, delegate, start, complete or fail.")
        task, warning = tasks.find(tx.connection, request.id, name), None
        key = forms.line(request.idempotency_key, "the key", 200)
        if f"{name} {key}" not in task.requests and not self._done_already(task):
            if task.state not in OPEN:
                by = f" by {task.holder}" if task.state in (COMPLETED, FAILED) else ""
                how = word(pb.TaskState, task.state).replace("failed", "reported as failed")
                raise ConflictError(f"task {task.number} has already been {how}{by}.")
            if task.owner and request.action not in _FOR_CHECKLISTS:
                raise ConflictError(
                    f"task {task.number} is an item of your checklist for task {task.part_of}. "
                    "It can only be completed or failed."
                )
            if key:
                task.requests = [*task.requests, f"{name} {key}"][-_REMEMBERED:]
                tasks.save(tx, task)
            warning = _ACTIONS[request.action](self, tx, task)
            task = tasks.find(tx.connection, request.id, name)
        return pb.ActOnTaskResponse(task=task.describe(name), warning=warning)

    def _done_already(self, task: Task) -> bool:
        """As when a person gives the same command again, after an answer that was lost."""
        action, own = self.request.action, task.holder == self.who.name
        if action == pb.TASK_ACTION_COMPLETE and own and task.state == COMPLETED:
            return bool(self._form(task) == json.loads(task.result))
        if action == pb.TASK_ACTION_DECLINE:
            return not own and self.who.name in task.declined
        return action == pb.TASK_ACTION_FAIL and own and task.state == FAILED

    def _values(self) -> dict[str, object]:
        values = _json.loads(self.request.values_json or "{}", "the set of values")
        if not isinstance(values, dict):
            raise InvalidError('the values are a JSON object, such as {"ok": true}.')
        return values

    def _form(self, task: Task) -> dict[str, object]:
        return forms.filled(f"task {task.number}", json.loads(task.form), self._values())

    def _reason(self) -> str:
        return forms.line(self.request.reason, "a reason", _MAX_REASON)

    def _actual(self) -> int | None:
        return self.request.actual if self.request.HasField("actual") else None

    def _take(self, tx: Transaction, task: Task, timed: bool) -> None:
        self.staff.check_take(self.who, task, self.request.force)
        planned = self.request.planned if self.request.HasField("planned") else None
        self.desk.claim(tx, task, self.who.name, planned, timed)

    def claim(self, tx: Transaction, task: Task) -> None:
        self._take(tx, task, timed=True)

    def decline(self, tx: Transaction, task: Task) -> str:
        if task.holder not in ("", self.who.name):
            raise ConflictError(f"task {task.number} is with {task.holder}, and not with you.")
        self.staff.check_take(self.who, task, force=False)
        self.desk.decline(tx, task, self.who.name, self._reason())
        return self.staff.vacancy(task.role)

    def delegate(self, tx: Transaction, task: Task) -> str:
        staff, name = self.staff, self.who.name
        person, role = self.request.person.strip(), forms.line(self.request.role, "a role", 200)
        if bool(person) == bool(role_key(role)):
            raise InvalidError("give either a person or a role to delegate to.")
        if not staff.is_person(person) and staff.is_role(person):
            person, role = "", person
        if not (task.state == ASSIGNED and task.giver == name):
            staff.check_take(self.who, task, force=True)
        warning = staff.check_person(person, self.request.force) if person else staff.vacancy(role)
        self.desk.delegate(tx, task, name, person, role, self._reason())
        return warning

    def start(self, tx: Transaction, task: Task) -> None:
        assert self.personal
        self._take(tx, task, timed=True)
        if task.state == RUNNING:
            raise ConflictError(
                f"your personal process is already carrying out task {task.number}. Stop it with "
                f'"lineshaft process abort {task.personal_run}".'
            )
        name, inputs = self.personal.process.name, self.personal.process.inputs
        given = forms.asked_for(inputs, json.loads(task.data)) | self._values()
        self.desk.start(tx, task, self.personal, forms.filled(name, inputs, given))

    def complete(self, tx: Transaction, task: Task) -> None:
        self._take(tx, task, timed=False)
        self.desk.complete(tx, task, self._form(task), self._actual())

    def fail(self, tx: Transaction, task: Task) -> None:
        if not self._reason():
            raise InvalidError("say why the work cannot be done.")
        self._take(tx, task, timed=False)
        self.desk.fail(tx, task, self._reason(), self._actual())


_ACTIONS = {
    pb.TASK_ACTION_CLAIM: Act.claim,
    pb.TASK_ACTION_DECLINE: Act.decline,
    pb.TASK_ACTION_DELEGATE: Act.delegate,
    pb.TASK_ACTION_START: Act.start,
    pb.TASK_ACTION_COMPLETE: Act.complete,
    pb.TASK_ACTION_FAIL: Act.fail,
}
_FOR_CHECKLISTS = (pb.TASK_ACTION_CLAIM, pb.TASK_ACTION_COMPLETE, pb.TASK_ACTION_FAIL)
