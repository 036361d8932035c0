"""The models against which the parts of a YAML file are checked."""

from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    model_validator,
)

from lineshaft import _paths, _times
from lineshaft._errors import suggest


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
