"""Who may do what to a task."""

from collections.abc import Mapping
from dataclasses import dataclass

from lineshaft import ConflictError, DeniedError, NotFoundError, _paths
from lineshaft._errors import suggest
from lineshaft_definitions.people import Person, role_key
from lineshaft_runtime.people.tasks import ASSIGNED, Task

#: The roles of tasks that a token's own role gives.
_OF_TOKENS = {"operator": ("operator",), "admin": ("operator", "admin")}


@dataclass(frozen=True)
class Worker:
    name: str
    #: By their keys.
    roles: frozenset[str]
    #: May take any task, so that none is ever stuck.
    admin: bool = False

    def oversees(self, task: Task) -> bool:
        return self.admin or (bool(task.overdue) and role_key(task.escalate) in self.roles)


class Staff:
    def __init__(self, people: Mapping[str, Person]) -> None:
        self._people: Mapping[str, Person] = {}
        self.change(people)

    def change(self, people: Mapping[str, Person]) -> list[str]:
        """Gives the names of those who were added, removed or changed."""
        before, self._people = self._people, people
        self._roles = {"operator", "admin"}
        self._roles |= {role_key(role) for person in people.values() for role in person.roles}
        return sorted(name for name in {*before, *people} if before.get(name) != people.get(name))

    def worker(self, name: str, token_role: str) -> Worker:
        own = self._people[name].roles if name in self._people else []
        roles = frozenset([*map(role_key, own), *_OF_TOKENS.get(token_role, ())])
        return Worker(name, roles, token_role == "admin")

    def is_role(self, name: str) -> bool:
        return role_key(name) in self._roles

    def is_person(self, name: str) -> bool:
        return name in self._people or name == "admin"

    def vacancy(self, role: str) -> str:
        """What to tell of a role that nobody has. Empty for any other."""
        if self.is_role(role):
            return ""
        return (
            f'nobody has the role "{role}", so only an admin can take its tasks. In the plant '
            f'file, give it to the name of a token: people: {{NAME: {{roles: ["{role}"]}}}}'
        )

    def check_person(self, name: str, force: bool) -> str:
        """Gives a warning. Only the registry knows all tokens, and it tells only an admin."""
        if self.is_person(_paths.name(name, "person")):
            return ""
        unknown = f'"{name}" is not under "people" in the plant file'
        if self._people and not force:
            hint = suggest(name, [*self._people, *self._roles])
            raise NotFoundError(f"{unknown}. {hint} For any other token of that name, add --force.")
        return f"{unknown}, so the task waits for a token of just that name."

    def check_take(self, who: Worker, task: Task, force: bool) -> None:
        """Raises unless the task is theirs, or may become so."""
        if task.holder == who.name:
            return
        if not task.holder:
            if not who.oversees(task) and role_key(task.role) not in who.roles:
                way = self.vacancy(task.role) or 'roles are given under "people" in the plant file.'
                raise DeniedError(
                    f'task {task.number} is for the role "{task.role}", which {who.name} does not '
                    f"have. {way[0].upper()}{way[1:]}"
                )
            return
        held = f"task {task.number} is {'assigned to' if task.state == ASSIGNED else 'claimed by'}"
        if not who.oversees(task):
            raise ConflictError(f"{held} {task.holder}, who can decline or delegate it.")
        # Only a claim from before the escalation gives way unasked, or two who claim at once
        # would both be told that they have it.
        stale = task.taken < task.overdue and role_key(task.escalate) in who.roles
        if not (force or stale or task.state == ASSIGNED):
            raise ConflictError(f"{held} {task.holder}. To take it from them, add --force.")
