"""`tasks`: listing work for people, and doing it."""

import json as json_text
import sys
from collections.abc import Iterator
from datetime import tzinfo
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lineshaft import InvalidError, _json
from lineshaft import v1 as pb
from lineshaft._model import new_id, word, words
from lineshaft_cli import output, tasks_calendar, tasks_forms, tasks_log, tasks_personal
from lineshaft_cli.options import (
    Assignments,
    Data,
    Json,
    Limit,
    ask,
    assignments,
    choice,
    connect,
    group,
)
from lineshaft_cli.pages import pages
from lineshaft_cli.tasks_log import Id, Plan, Took, length

if TYPE_CHECKING:
    from lineshaft import Plant

app = group("List and do the work that processes give to people. Alone, it lists yours.")
app.info.no_args_is_help = False

Force = Annotated[bool, typer.Option("--force", help="Take it from whoever has claimed it.")]
Reason = Annotated[str, typer.Option(metavar="TEXT", help="Why, for whoever gets it next.")]
Everyone = Annotated[bool, typer.Option("--all", help="Those of all people and roles.")]
Mine = Annotated[bool, typer.Option("--mine", help="Only those that you hold.")]
States = Annotated[
    list[str] | None,
    typer.Option("--state", metavar="STATE", help="Only in this state. Else the open ones."),
]
Process = Annotated[str, typer.Option(metavar="NAME", help="Only those of this process.")]
OfRun = Annotated[str, typer.Option("--run", metavar="RUN", help="Only those of this run.")]

_COLUMNS = ("id", "state", "title", "role", "holder", "due", "process")


@app.callback(invoke_without_command=True)
def list_(
    context: typer.Context,
    everyone: Everyone = False,
    mine: Mine = False,
    state: States = None,
    process: Process = "",
    run: OfRun = "",
    limit: Limit = 100,
    json: Json = False,
    data: Data = None,
) -> None:
    if command := context.invoked_subcommand:
        if everyone or mine or state or process or run or json or data:
            raise InvalidError(f'put the options after "{command}".')
        return
    known = words(pb.TaskState)
    states = [known[choice(each, "state", known)] for each in state or ()]
    request = pb.ListTasksRequest(
        everyone=everyone, held=mine, states=states, process=process, run=run
    )
    nothing = "No task matches." if everyone else 'No task for you. "--all" lists everyone\'s.'
    with connect(data) as plant:
        found = _listed(plant, request)
        rows = (_row(task, plant.timezone, json) for task in islice(found, limit))
        output.listing(rows, _COLUMNS, json, nothing)
        if next(found, None):
            output.tell(f"These are the first {limit:,}. For more, raise --limit.")


app.command("list", help="List the tasks that you hold or may take, most urgent first.")(list_)


@app.command()
def show(id: Id, json: Json = False, data: Data = None) -> None:
    """Show a task with its data and its form."""
    with connect(data) as plant:
        task = _get(plant, id)
    row = dict(_row(task, plant.timezone, json))
    if json:
        output.record(row, True)
        return
    description, given, form = row.pop("description"), row.pop("data"), row.pop("form")
    output.record({k: v for k, v in row.items() if v is not None and k != "overdue"}, False)
    if description:
        print("", *map(output.printable, description.splitlines()), sep="\n")
    if given:
        print()
        output.record({output.printable(key): value for key, value in given.items()}, False)
    if form:
        print()
        output.table(tasks_forms.rows(form), tasks_forms.COLUMNS, sys.stdout)


@app.command()
def claim(
    id: Id, plan: Plan = None, force: Force = False, json: Json = False, data: Data = None
) -> None:
    """Take a task, and start your clock for it."""
    with connect(data) as plant:
        _act(plant, id, pb.TASK_ACTION_CLAIM, json, planned=length(plan), force=force)


@app.command()
def decline(id: Id, reason: Reason = "", json: Json = False, data: Data = None) -> None:
    """Leave a task to the others in its role."""
    with connect(data) as plant:
        _act(plant, id, pb.TASK_ACTION_DECLINE, json, reason=reason)


@app.command()
def delegate(
    id: Id,
    to: Annotated[str, typer.Argument(metavar="[WHOM]", help="A person, or else a role.")] = "",
    role: Annotated[
        str, typer.Option("--role", metavar="ROLE", help="A role, even if a person has its name.")
    ] = "",
    force: Annotated[
        bool, typer.Option("--force", help="The person may be missing from the plant file.")
    ] = False,
    reason: Reason = "",
    json: Json = False,
    data: Data = None,
) -> None:
    """Give a task to another person or role."""
    with connect(data) as plant:
        fields = {"person": to, "role": role, "reason": reason, "force": force}
        _act(plant, id, pb.TASK_ACTION_DELEGATE, json, **fields)


@app.command()
def complete(
    id: Id,
    values: Assignments = None,
    took: Took = None,
    force: Force = False,
    json: Json = False,
    data: Data = None,
) -> None:
    """Fill in a task's form, and let its process go on. On a terminal it asks for the rest."""
    actual = length(took)
    with connect(data) as plant:
        task = _get(plant, id)
        form = json_text.loads(task.form_json)
        given = tasks_forms.typed(values, form)
        if sys.stdin.isatty() and task.state < pb.TASK_STATE_COMPLETED:
            given |= tasks_forms.ask_for_rest(form, given)
        filled = _json.dumps(given, "the form")
        _act(
            plant, id, pb.TASK_ACTION_COMPLETE, json, values_json=filled, actual=actual, force=force
        )


@app.command()
def fail(
    id: Id,
    reason: Annotated[str, typer.Argument(metavar="REASON")],
    took: Took = None,
    force: Force = False,
    json: Json = False,
    data: Data = None,
) -> None:
    """Report that the work cannot be done, which fails the task's step."""
    with connect(data) as plant:
        _act(plant, id, pb.TASK_ACTION_FAIL, json, reason=reason, actual=length(took), force=force)


@app.command()
def start(
    id: Id,
    process: Annotated[
        str, typer.Argument(metavar="PROCESS", help="One that you keep, or a file, which is kept.")
    ],
    inputs: Assignments = None,
    plan: Plan = None,
    force: Force = False,
    json: Json = False,
    data: Data = None,
) -> None:
    """Carry out a task by a personal process, whose output fills the form."""
    planned = length(plan)
    with connect(data) as plant:
        is_file = Path(process).is_file() or "/" in process or process.endswith((".yaml", ".yml"))
        own = (tasks_personal.send if is_file else tasks_personal.fetch)(plant, process)
        given = _json.dumps(assignments(inputs, json_text.loads(own.inputs_json)), "the inputs")
        fields = {"personal_process": own.name, "values_json": given, "planned": planned}
        _act(plant, id, pb.TASK_ACTION_START, json, force=force, **fields)


for _command in (*tasks_personal.COMMANDS, *tasks_log.COMMANDS, tasks_calendar.calendar):
    app.command()(_command)


def _listed(plant: "Plant", request: pb.ListTasksRequest) -> Iterator[pb.Task]:
    for page in pages(plant, request, pb.ListTasksResponse):
        if page.warning:
            output.tell(f"warning: {page.warning}")
        yield from page.tasks


def _get(plant: "Plant", id: int) -> pb.Task:
    return ask(plant, pb.GetTaskRequest(id=id), pb.GetTaskResponse).task


def _act(plant: "Plant", id: int, action: pb.TaskAction, json: bool, **fields: Any) -> None:
    request = pb.ActOnTaskRequest(id=id, action=action, idempotency_key=new_id(), **fields)
    answer = ask(plant, request, pb.ActOnTaskResponse)
    if answer.warning:
        output.tell(f"warning: {answer.warning}")
    if action == pb.TASK_ACTION_START and answer.task.personal_error:
        output.tell(f"warning: your process has ended: {answer.task.personal_error}")
    row = _row(answer.task, plant.timezone, json)
    if json:
        output.record(row, True)
    else:
        output.table([row], _COLUMNS, sys.stdout)


def _row(task: pb.Task, zone: tzinfo, json: bool) -> output.Row:
    late = task.overdue and task.state < pb.TASK_STATE_COMPLETED and not json
    return {
        "id": task.id,
        "title": task.title,
        "description": task.description,
        "state": word(pb.TaskState, task.state) + ", overdue" * late,
        "role": task.role or None,
        "holder": task.holder or None,
        "due": output.moment(task.due, zone) if task.due else None,
        "overdue": task.overdue,
        "escalate": task.escalate or None,
        "process": task.process,
        "run": task.run,
        "created": output.moment(task.created, zone),
        "updated": output.moment(task.updated, zone),
        "data": json_text.loads(task.data_json),
        "form": json_text.loads(task.form_json),
        "result": json_text.loads(task.result_json or "null"),
        "reason": task.reason or None,
        "part_of": task.part_of or None,
        "personal_run": task.personal_run or None,
        "personal_error": task.personal_error or None,
    }
