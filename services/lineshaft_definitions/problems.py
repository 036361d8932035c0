"""Checking parts of a document against models, with messages that give the line."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from pydantic import (
    BaseModel,
    ValidationError,
)
from pydantic_core import ErrorDetails

from lineshaft import FileError
from lineshaft._errors import shorten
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


def dotted(place: Place) -> str:
    """A place for people, who count from 1."""
    return ".".join(str(key + 1) if isinstance(key, int) else key for key in place)


def validate(
    model: type[M],
    data: Any,
    document: Document,
    place: Place = (),
    subject: Callable[[Place], str] = dotted,
    context: Any = None,
) -> M:
    """Raises a FileError with a line for each problem, which `subject` names."""
    try:
        return model.model_validate(data, context=context)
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
        if isinstance(given, list | dict):
            shown = "a list" if isinstance(given, list) else "keys with values"
        return f"{what} must be {expected}, not {shown}."
    return f"{detail['msg'].replace('Input', what)}."
