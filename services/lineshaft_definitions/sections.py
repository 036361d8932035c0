"""Checking parts of a document against models, with messages that give the line."""

from collections.abc import Callable, Iterable
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    ValidationError,
    model_validator,
)
from pydantic_core import ErrorDetails

from lineshaft import FileError, _paths, _times
from lineshaft._errors import shorten, suggest
from lineshaft_definitions.documents import Document, Place

M = TypeVar("M", bound=BaseModel)

MAX_PROBLEMS = 20
_EXPECTED = {
    "model": "keys with values",
    "dict": "keys with values",
    "list": "a list",
    "string": "text",
    "bool": "true or false",
    "int": "a whole number",
    "float": "a number",
    "decimal": "a number",
    "byte": 'a size such as "500MB"',
}


class ProblemError(ValueError):
    """A problem at a place below the value that is being checked."""

    def __init__(self, message: str, *below: str | int) -> None:
        super().__init__(message)
        self.below = below


class Section(BaseModel):
    """A mapping with known keys."""

    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True, allow_inf_nan=False)

    @classmethod
    def known_keys(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return {} if data is None else data
        known = cls.known_keys()
        for key in data:
            if key not in known:
                hint = 'Put a space after the ":".' if ":" in key else suggest(key, known)
                raise ProblemError(f'unknown key "{key}". {hint}', key)
        # A key with nothing after it is a key left out, unless null is a value it can have.
        return {key: value for key, value in data.items() if value is not None or key == "value"}


def _duration(value: Any) -> int:
    return _times.duration(str(value) if value != 0 else 0)


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def one_of(what: str, choices: Iterable[str]) -> AfterValidator:
    """Takes a choice in any letter case."""
    spelled = {choice.casefold(): choice for choice in choices}

    def check(text: str) -> str:
        if text.casefold() not in spelled:
            raise ValueError(f'unknown {what} "{text}". {suggest(text, spelled.values())}')
        return spelled[text.casefold()]

    return AfterValidator(check)


#: Nanoseconds, written with a unit.
Duration = Annotated[int, PlainValidator(_duration)]
PatternText = Annotated[str, AfterValidator(_paths.pattern)]
#: Lets one item stand for a list of one.
ONE_OR_MORE = BeforeValidator(_listed)


def dotted(place: Place) -> str:
    """A place for people, who count from 1."""
    return ".".join(str(key + 1) if isinstance(key, int) else key for key in place)


def validate(
    model: type[M],
    data: Any,
    document: Document,
    place: Place = (),
    subject: Callable[[Place], str] = dotted,
) -> M:
    """Raises a FileError with a line for each problem, which `subject` names."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems = []
        for detail in error.errors():
            at = (*place, *(key for key in detail["loc"] if key != "[key]"))
            below = getattr(detail.get("ctx", {}).get("error"), "below", ())
            name = subject(at[:-1] if detail["type"] == "missing" else at)
            message = f"{name}: {_message(detail)}" if name else _message(detail)
            problems.append(document.problem((*at, *below), message))
        raise file_error(problems) from None


def file_error(problems: Iterable[str]) -> FileError:
    lines = list(dict.fromkeys(line for problem in problems for line in problem.splitlines()))
    more = [f"... and {len(lines) - MAX_PROBLEMS} more."] if len(lines) > MAX_PROBLEMS else []
    return FileError("\n".join(lines[:MAX_PROBLEMS] + more))


def _message(detail: ErrorDetails) -> str:
    kind, key = detail["type"], detail["loc"][-1] if detail["loc"] else None
    if kind == "value_error":
        return str(detail["ctx"]["error"])
    if kind == "missing":
        return f'the key "{key}" is missing.'
    what = f'"{key}"' if isinstance(key, str) else "this"
    if expected := _EXPECTED.get(kind.split("_")[0]):
        # Longer text may be a secret from the environment.
        given = detail["input"]
        shown = "text" if isinstance(given, str) and len(given) > 8 else shorten(given, 12)
        return f"{what} must be {expected}, not {shown}."
    return f"{detail['msg'].replace('Input', what)}."
