"""Process files."""

import json
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from lineshaft import FileError, _paths, _schemas, _times
from lineshaft._errors import suggest
from lineshaft._sections import ONE_OR_MORE, Duration, PatternText, ProblemError, Section
from lineshaft_definitions import steps
from lineshaft_definitions.documents import Document, Place
from lineshaft_definitions.documents import parse as parse_yaml
from lineshaft_definitions.expressions import Expression, Template
from lineshaft_definitions.problems import file_error, validate
from lineshaft_definitions.steps import NO_ARGUMENTS, Arguments, Condition, Step, Steps, Value

MAX_BYTES = 256 << 10
MAX_INTERFACE = 32 << 10
SIGNAL_NAMES = ("value", "quality", "path", "time")
EVENT_NAMES = ("event", "data", "source", "time")


def _type_pattern(text: str) -> str:
    _paths.type_matcher([text])
    return text


class Trigger(Section):
    signal: PatternText | None = None
    event: Annotated[str, AfterValidator(_type_pattern)] | None = None
    source: Annotated[str, AfterValidator(_paths.subtree)] | None = None
    when: Condition | None = None
    #: How long `when` must hold.
    lasting: Duration = Field(0, alias="for")
    max_age: Duration = _times.MINUTE
    arguments: Arguments = Field(NO_ARGUMENTS, alias="with")

    @property
    def names(self) -> tuple[str, ...]:
        """The variables that it gives to `when`, to `with` and to the run."""
        return SIGNAL_NAMES if self.signal else EVENT_NAMES

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.signal is None) == (self.event is None):
            raise ValueError('a trigger has either "signal" or "event".')
        if self.signal and self.when is None:
            raise ValueError('a signal trigger needs a condition, such as "when: value > 45".')
        if self.signal and self.source:
            raise ProblemError('"source" belongs to event triggers.', "source")
        if self.event and self.lasting:
            raise ProblemError('"for" belongs to signal triggers.', "for")
        return self


class Process(Section):
    name: steps.ProcessName = Field(alias="process")
    description: str = ""
    inputs: dict[steps.Variable, Annotated[Any, PlainValidator(_schemas.checked)]] = Field(
        default_factory=dict
    )
    triggers: Annotated[list[Trigger], ONE_OR_MORE, Field(max_length=100)] = Field(
        default_factory=list
    )
    steps: Steps
    output: Value = Template(None)

    @cached_property
    def places(self) -> dict[Place, Step]:
        return dict(steps.walk(self.steps, ("steps",)))


def parse(documents: Iterable[Document]) -> list[tuple[Process, Document]]:
    """Checks each document as a process, and reports the problems of all together."""
    found: dict[str, tuple[Process, Document]] = {}
    problems: list[str] = []
    for document in documents:
        if len(document.text.encode()) > MAX_BYTES:
            problems.append(document.problem((), f"a process is at most {MAX_BYTES >> 10} kB."))
            continue
        if isinstance(document.data, dict) and document.data.keys() & {"devices", "monitors"}:
            problems.append(
                document.problem((), 'this is a plant file. Give it to "lineshaft up".')
            )
            continue
        try:
            process = validate(Process, document.data, document, subject=lambda _: "")
        except FileError as error:
            problems.append(str(error))
            continue
        problems += (document.problem(*problem) for problem in _problems(process))
        if not _stands_alone(document):
            problems.append(document.problem((), 'put a line "---" between two processes.'))
        if process.name in found:
            first = found[process.name][1].problem((), "").rstrip(": ")
            problems.append(document.problem((), f'"{process.name}" is also defined at {first}.'))
        found[process.name] = process, document
    if problems:
        raise file_error(problems)
    return list(found.values())


def _stands_alone(document: Document) -> bool:
    """What is stored and run is the document's own text, so that must mean the same."""
    try:
        return [each.data for each in parse_yaml(document.text, "")] == [document.data]
    except FileError:
        return False


def _problems(process: Process) -> Iterator[tuple[Place, str]]:
    if len(json.dumps([process.inputs, process.description])) > MAX_INTERFACE:
        yield ("inputs",), f"inputs and description take at most {MAX_INTERFACE >> 10} kB."
    known = set(process.inputs)
    for index, trigger in enumerate(process.triggers):
        known.update(trigger.names)
        yield from _unknown_names(trigger, ("triggers", index), set(trigger.names))
        if isinstance(given := trigger.arguments.data, dict):
            given = {*given, *trigger.names, *_schemas.defaults(process.inputs)}
            for name in process.inputs.keys() - given:
                yield ("triggers", index), f'the input "{name}" needs a value under "with".'
            for name in trigger.arguments.data.keys() - process.inputs.keys():
                message = f'unknown input "{name}". {suggest(name, process.inputs)}'
                yield ("triggers", index, "with", name), message
    for step in process.places.values():
        if isinstance(step, steps.Set):
            known.update(step.set)
        elif isinstance(step, steps.Call) and step.result:
            known.add(step.result)
    for place, step in process.places.items():
        yield from _unknown_names(step, place, known)
        if place.count("undo") > 1:
            yield place, 'a step under "undo" cannot have an undo of its own.'
    yield from _unknown_names(process, (), known)


def _unknown_names(section: Section, place: Place, known: set[str]) -> Iterator[tuple[Place, str]]:
    for key, (_, value) in zip(section.known_keys(), section, strict=False):
        for part in value.values() if isinstance(value, dict) else [value]:
            if isinstance(part, Template | Expression):
                for name in sorted(part.names - known)[:1]:
                    names = f"The names here are {', '.join(sorted(known))}. " if known else ""
                    hint = suggest(name, known, f"{names}Text and paths need quotes.")
                    yield (*place, key), f'unknown name "{name}". {hint}'
