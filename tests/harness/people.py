"""People at a site, who ask its TaskService without the cost of a command."""

import json
import textwrap

from lineshaft import v1 as pb
from lineshaft._model import word
from lineshaft_cli.options import ask
from tests.harness.processes import until


class Person:
    def __init__(self, site, name=None, role="operator"):
        self.site, self.name = site, name or "admin"
        self.token = site.token(role, name) if name else site.admin_token
        self.plant = site.connect(self.token)

    def ask(self, method, **fields):
        request, response = (getattr(pb, method + part) for part in ("Request", "Response"))
        return ask(self.plant, request(**fields), response)

    def cli(self, *arguments, **options):
        return self.site.cli("tasks", *arguments, LINESHAFT_TOKEN=self.token, **options)

    def json(self, *arguments):
        return json.loads(self.cli(*arguments, "--json").stdout)

    def push(self, text):
        self.ask("PushProcesses", files=[pb.ProcessFile(name="p.yaml", text=textwrap.dedent(text))])
        self.ask("Refresh")

    def order(self, process, **inputs):
        """Starts a run, and gives its call and the number of its first task."""
        call = self.plant.submit(f"services/{process}", inputs)
        return call, until(lambda: self.tasks(run=call.id, everyone=True))[0].id

    def tasks(self, process="", **fields):
        return list(self.ask("ListTasks", process=process, **fields).tasks)

    def sees(self, process, **fields):
        return [task.id for task in self.tasks(process, **fields)]

    def task(self, id):
        return self.ask("GetTask", id=id).task

    def state(self, id):
        task = self.task(id)
        return word(pb.TaskState, task.state), task.holder

    def act(self, action, id, values=None, **fields):
        fields |= {
            "action": f"TASK_ACTION_{action.upper()}",
            "values_json": json.dumps(values or {}),
        }
        return self.ask("ActOnTask", id=id, **fields)

    def keep(self, text):
        return self.ask("KeepPersonalProcess", text=textwrap.dedent(text), file="own.yaml").process

    def start(self, id, text, values=None, **fields):
        return self.act("start", id, values, personal_process=self.keep(text).name, **fields).task

    def work(self, id):
        return self.ask("ListWork", task=id).entries[0]

    def story(self, process, last):
        """The process's `task.*` events with their actors, once there is one of the type `last`."""

        def told():
            events = self.plant.events(f"services/{process}", types="task.*")
            found = [(event.type.removeprefix("task."), event.actor) for event in events]
            return last in dict(found) and found

        return until(told)
