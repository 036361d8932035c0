"""What all steps share. Their kinds are in `activities`, `flow` and `bodies`."""

import keyword
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, Field, PlainValidator

from lineshaft import _paths, _times
from lineshaft._errors import suggest
from lineshaft._sections import ONE_OR_MORE, Duration, ProblemError, Section
from lineshaft_definitions.documents import Place
from lineshaft_definitions.expressions import Expression, Template, condition

#: Each kind of step by the key that makes it one.
KINDS: dict[str, type["Step"]] = {}


def _variable(name: str) -> str:
    if not name.isidentifier() or keyword.iskeyword(name) or name in ("true", "false", "null"):
        raise ValueError(f'"{name}" cannot be a variable. Use letters, digits and "_".')
    return name


def checked(check: Callable[[str], object]) -> PlainValidator:
    """A template that is checked at once where it is plain text, and else when it is used."""

    def build(value: Any) -> Template:
        if isinstance(value, dict | list):
            raise ValueError("this must be text.")
        if not isinstance(value, str) or "${" not in value:
            check(str(value))
        return Template(value if isinstance(value, str) else str(value))

    return PlainValidator(build)


def _arguments(value: Any) -> Template:
    if not isinstance(value, dict) and not (isinstance(value, str) and value.startswith("${")):
        raise ValueError('"with" must be keys with values, such as {to: B}.')
    return Template(value)


Variable = Annotated[str, AfterValidator(_variable)]
ProcessName = Annotated[str, AfterValidator(lambda text: _paths.name(text, "process"))]
Name = Annotated[str, Field(min_length=1, max_length=200)]
Value = Annotated[Template, PlainValidator(Template)]
Text = Annotated[Template, checked(str)]
Arguments = Annotated[Template, PlainValidator(_arguments)]
Condition = Annotated[Expression, PlainValidator(condition)]
PathValue = Annotated[Template, checked(_paths.path)]
DurationValue = Annotated[Template, checked(_times.duration)]
NO_ARGUMENTS = Template({})


def _step(data: Any) -> "Step":
    if isinstance(data, list):
        raise ValueError('to make one step of several, put "steps:" before them.')
    if not isinstance(data, dict) or not data:
        raise ValueError('a step looks like "call: line1/arm/move" or "wait: 2s".')
    kinds = [key for key in data if key in KINDS]
    if not kinds:
        first = next((key for key in data if key not in Step.known_keys()), next(iter(data)))
        raise ProblemError(f'unknown step "{first}". {suggest(first, KINDS)}', first)
    if len(kinds) > 1:
        raise ProblemError(
            f'one step cannot be "{kinds[0]}" and "{kinds[1]}". Start each step with "- ".',
            kinds[1],
        )
    return KINDS[kinds[0]].model_validate(data)


class Part(Section):
    """A step, or a reaction, transition or rule."""

    #: For people, in traces and drawings.
    label: Annotated[str, Field(max_length=500)] = ""

    def parts(self) -> Iterator[tuple[Place, "Node"]]:
        """What lies directly inside it, by its place below this one."""
        return iter(())

    def formulas(self) -> Iterator[tuple[Place, Template | Expression]]:
        """Its own templates and expressions, without those of its parts."""
        return formulas(self)

    @property
    def assigns(self) -> tuple[str, ...]:
        """The variables of the run that it sets."""
        return ()

    def gives(self, key: str | int) -> tuple[str, ...]:
        """The names that exist only under this key of it."""
        return ()


class Step(Part):
    kind: ClassVar[str] = ""

    #: Names it for changes to a live run. Unique in its process.
    id: Name | None = None
    timeout: DurationValue | None = None

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls

    @property
    def subject(self) -> Any:
        """What is written after its own key."""
        field = list(type(self).model_fields)[self.known_keys().index(self.kind)]
        value = getattr(self, field)
        if isinstance(value, Expression):
            return value.text
        return value.data if isinstance(value, Template) else value

    @cached_property
    def title(self) -> str:
        """For people: "call line1/arm/move"."""
        plain = isinstance(self.subject, str) and self.kind != "fail"
        return self.label or (f"{self.kind} {self.subject[:200]}" if plain else self.kind)


OneStep = Annotated[Step, PlainValidator(_step)]
Steps = Annotated[list[OneStep], ONE_OR_MORE]
#: A list of steps runs in order.
Node = Part | list[Step]


class Effect(Step):
    """A step that changes something outside the run."""

    #: Runs if a later step fails.
    undo: Steps = Field(default_factory=list)

    def parts(self) -> Iterator[tuple[Place, Node]]:
        if self.undo:
            yield ("undo",), self.undo


class Giving(Effect):
    """One that has a result."""

    result: Variable | None = Field(None, alias="as")

    @property
    def assigns(self) -> tuple[str, ...]:
        return (self.result,) if self.result else ()


class Retry(Section):
    """`retry: 3` is short for `retry: {times: 3}`."""

    times: int = Field(ge=0, le=1000)
    #: Before the second try. It doubles each time, up to `longest`.
    pause: Duration = _times.SECOND
    longest: Duration = _times.MINUTE

    def pause_after(self, tries: int) -> int:
        return min(self.pause << (tries - 1), max(self.longest, self.pause))


def formulas(section: Section) -> Iterator[tuple[Place, Template | Expression]]:
    for key, (_, value) in zip(section.known_keys(), section, strict=False):
        inner = value.items() if isinstance(value, dict) else ()
        for place, each in [((key,), value), *(((key, name), item) for name, item in inner)]:
            if isinstance(each, Template | Expression):
                yield place, each
            elif isinstance(each, Section) and not isinstance(each, Part):
                yield from (((*place, *below), found) for below, found in formulas(each))


def inside(node: Node) -> Iterator[tuple[Place, Node]]:
    return (((i,), s) for i, s in enumerate(node)) if isinstance(node, list) else node.parts()


def walk(node: Node, place: Place = ()) -> Iterator[tuple[Place, Node]]:
    """The node and all inside it, in the order of the file, each with its place there."""
    stack = [(place, node)]
    while stack:
        yield (top := stack.pop())
        stack += reversed([((*top[0], *below), part) for below, part in inside(top[1])])


def reads(node: Node) -> set[str]:
    """The names that it, or anything inside it, reads."""
    parts = (part for _, part in walk(node) if isinstance(part, Part))
    return {name for part in parts for _, formula in part.formulas() for name in formula.names}
