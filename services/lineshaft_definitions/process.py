"""Process files."""

from collections.abc import Iterable
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from lineshaft import FileError
from lineshaft._sections import ONE_OR_MORE, ProblemError, Section
from lineshaft_definitions import checks
from lineshaft_definitions.activities import Receive, Schemas
from lineshaft_definitions.bodies import BODIES, Cue, Graph, Reaction, Rule
from lineshaft_definitions.documents import Document, Place
from lineshaft_definitions.documents import parse as parse_yaml
from lineshaft_definitions.expressions import Template
from lineshaft_definitions.flow import MAX_BRANCHES, Limit
from lineshaft_definitions.problems import file_error, validate
from lineshaft_definitions.steps import (
    Condition,
    DurationValue,
    Node,
    ProcessName,
    Step,
    Steps,
    Value,
    walk,
)
from lineshaft_definitions.triggers import Trigger

MAX_BYTES = 256 << 10


class Process(Section):
    name: ProcessName = Field(alias="process")
    description: str = ""
    inputs: Schemas = Field(default_factory=dict)
    #: The keys of its result. Without `output`, they come from the variables of these names.
    outputs: Schemas = Field(default_factory=dict)
    triggers: Annotated[list[Trigger], ONE_OR_MORE, Field(max_length=100)] = Field(
        default_factory=list
    )
    output: Value | None = None
    # The keys of `body`.
    steps: Steps | None = None
    reactions: (
        Annotated[list[Reaction], ONE_OR_MORE, Field(min_length=1, max_length=100)] | None
    ) = None
    net: Graph | None = None
    rules: Annotated[list[Rule], ONE_OR_MORE, Field(max_length=MAX_BRANCHES)] | None = None
    until: Condition | None = None
    limit: Limit | None = None
    timeout: DurationValue | None = None

    @cached_property
    def body(self) -> Step:
        """Its place is that of the document."""
        kind = next(each for each in BODIES if getattr(self, each.kind) is not None)
        given: dict[str, Any] = {key: getattr(self, key, None) for key in kind.known_keys()}
        return kind.model_construct(**{k: v for k, v in given.items() if v is not None})

    @cached_property
    def places(self) -> dict[Place, Node]:
        return dict(walk(self.body))

    @cached_property
    def listeners(self) -> list[Receive | Cue]:
        """Its parts that wait for an event."""
        return [n for n in self.places.values() if isinstance(n, Receive | Cue) and n.event]

    @cached_property
    def result(self) -> Template:
        named = {name: f"${{{name}}}" for name in self.outputs}
        return self.output or Template(named or None)

    @model_validator(mode="after")
    def _one_body(self) -> Self:
        kinds = [each.kind for each in BODIES if getattr(self, each.kind) is not None]
        if not kinds:
            raise ValueError('the key "steps" is missing, or "reactions", "net" or "rules".')
        if len(kinds) > 1:
            message = f'a process has one body. Make "{kinds[1]}" a step inside "{kinds[0]}".'
            raise ProblemError(message, kinds[1])
        for key in ("until", "limit"):
            if getattr(self, key) and key not in self.body.known_keys():
                raise ProblemError(f'"{key}" does not go with "{kinds[0]}".', key)
        return self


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
        problems += (document.problem(*problem) for problem in checks.problems(process))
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
