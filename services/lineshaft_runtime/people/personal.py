"""Processes of a person's own. They are in no repository, and nobody else sees them."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from lineshaft import FullError, InvalidError, NotFoundError
from lineshaft import v1 as pb
from lineshaft._errors import suggest
from lineshaft_chassis import moves
from lineshaft_chassis.database import Transaction
from lineshaft_definitions import documents, process
from lineshaft_definitions.activities import Emit, Task
from lineshaft_definitions.documents import Place
from lineshaft_definitions.problems import file_error
from lineshaft_definitions.process import Process
from lineshaft_definitions.steps import Step
from lineshaft_runtime.schema import personal_processes as kept

#: For one person.
MAX_KEPT = 100
#: The steps that do nothing but what an operator's token can do by hand. The runtime carries
#: them out with its own rights, so a new kind of step is refused until it is named here.
_ALLOWED = {"call", "write", "run", "emit", "receive", "task", "wait", "set", "abort", "fail"}
_ALLOWED |= {"if", "while", "for_each", "parallel", "race", "try"}
_ALLOWED |= {"steps", "reactions", "net", "rules"}
#: The keywords of a schema with which a check can take any time, and so hold up every run.
_UNBOUNDED = re.compile(r'"(pattern|patternProperties|\$ref|\$dynamicRef)":')


@dataclass(frozen=True)
class Personal:
    process: Process
    text: str


def parse(text: str, file: str) -> Personal:
    if len(text.encode()) > process.MAX_BYTES:
        raise InvalidError(f"{file}: a process is at most {process.MAX_BYTES >> 10} kB.")
    found = process.parse(documents.parse(text, file))
    if len(found) != 1:
        raise InvalidError(f"{file}: has {len(found)} processes. A personal file has one.")
    [(definition, document)] = found
    if problems := [document.problem(*each) for each in _overreach(definition)]:
        raise file_error(problems)
    return Personal(definition, document.text)


def _overreach(definition: Process) -> Iterator[tuple[Place, str]]:
    if definition.triggers:
        yield ("triggers",), 'a personal process starts with its task. Remove "triggers".'
    for key in ("inputs", "outputs"):
        yield from _costly((key,), getattr(definition, key))
    for place, step in definition.places.items():
        if isinstance(step, Task):
            yield from _costly((*place, "form"), step.form)
        if isinstance(step, Step) and step.kind not in _ALLOWED:
            why = "a personal process does only what your token can do, which leaves out"
            yield place, f'{why} "{step.kind}". It may "run" a process of the plant that has it.'
        elif isinstance(step, Emit) and "${" in step.subject:
            yield place, "in a personal process the type of an event is fixed text."
        elif isinstance(step, Emit) and step.subject in moves.BINDING:
            yield place, f'only Lineshaft\'s own services may emit "{step.subject}".'
        elif isinstance(step, Task) and (step.to or step.escalate):
            key = "to" if step.to else "escalate"
            yield (*place, key), f'the tasks of a personal process are yours alone. Remove "{key}".'


def _costly(place: Place, schemas: dict[str, Any]) -> Iterator[tuple[Place, str]]:
    for name, schema in schemas.items():
        if found := _UNBOUNDED.search(json.dumps(schema)):
            yield (*place, name), f'a schema in a personal process cannot have "{found[1]}".'


def keep(person: str, own: Personal, now: int, tx: Transaction) -> pb.PersonalProcess:
    name, description = own.process.name, own.process.description
    forget(person, name, tx)
    if len(listed(person, tx.connection)) >= MAX_KEPT:
        raise FullError(
            f'a person keeps at most {MAX_KEPT} processes. Use "lineshaft tasks forget NAME".'
        )
    row = {"person": person, "name": name, "description": description, "text": own.text}
    tx.execute(kept.insert(), row | {"updated": now})
    return describe(own, now)


def describe(own: Personal, updated: int) -> pb.PersonalProcess:
    return pb.PersonalProcess(
        name=own.process.name,
        description=own.process.description,
        text=own.text,
        inputs_json=json.dumps(own.process.inputs),
        updated=updated,
    )


def forget(person: str, name: str, tx: Transaction) -> bool:
    own = kept.delete().where(kept.c.person == person, kept.c.name == name)
    return bool(tx.execute(own).rowcount)


def listed(person: str, connection: sa.Connection) -> list[pb.PersonalProcess]:
    query = sa.select(kept.c.name, kept.c.description, kept.c.updated).order_by(kept.c.name)
    rows = connection.execute(query.where(kept.c.person == person)).mappings()
    return [pb.PersonalProcess(**row) for row in rows]


def find(person: str, name: str, connection: sa.Connection) -> tuple[Personal, int]:
    """With the time at which it was kept."""
    query = kept.select().where(kept.c.person == person, kept.c.name == name)
    if row := connection.execute(query).first():
        return parse(row.text, name), row.updated
    names = [each.name for each in listed(person, connection)]
    hint = suggest(name, names, 'Give its file, or keep it with "lineshaft tasks keep FILE".')
    raise NotFoundError(f'you keep no personal process "{name[:100]}". {hint}')
