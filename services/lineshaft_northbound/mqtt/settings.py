"""The keys under `northbound.mqtt`: a name for each publisher, with its broker and its paths."""

import re
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from lineshaft import _paths, _times
from lineshaft._sections import ONE_OR_MORE, Duration, ProblemError
from lineshaft_chassis.mqtt.settings import BrokerSettings
from lineshaft_northbound.mqtt import topics

MAX_PUBLISHERS = 20
MAX_PATHS = 100


def _token(token: str) -> str:
    # With an empty one, the link would fall back on the service's own.
    if not re.fullmatch("[!-~]{1,1000}", token := token.strip()):
        raise ValueError('this is no token. Make one: "lineshaft token create mqtt --role viewer".')
    return token


def _every(length: int) -> int:
    if not _times.SECOND // 100 <= length <= _times.HOUR:
        raise ValueError("this is between 10ms and 1h.")
    return length


def _types(types: list[str]) -> list[str]:
    _paths.type_matcher(types)
    return types


class Publisher(BrokerSettings):
    token: Annotated[str, AfterValidator(_token)] = Field(repr=False)
    prefix: Annotated[str, AfterValidator(topics.checked_prefix)]
    paths: Annotated[list[Annotated[str, AfterValidator(_paths.subtree)]], ONE_OR_MORE]
    #: Their types. Their sources are among `paths`.
    events: Annotated[list[str], ONE_OR_MORE, AfterValidator(_types)] = Field(default_factory=list)
    #: The least time between two rounds over the topics that have changed.
    every: Annotated[Duration, AfterValidator(_every)] = _times.SECOND // 4
    #: Retained messages a second.
    rate: int = Field(5000, ge=1, le=100_000)

    @model_validator(mode="after")
    def _some_paths(self) -> Self:
        if not 0 < len(self.paths) <= MAX_PATHS:
            raise ProblemError(f'give 1 to {MAX_PATHS} paths or patterns. "#" is all.', "paths")
        return self


def _publisher(given: Any, info: ValidationInfo) -> Publisher:
    return Publisher.model_validate(given, context={"folder": info.context or ""})


def _named(given: Any) -> Any:
    if given is True or (isinstance(given, dict) and isinstance(given.get("url"), str)):
        raise ValueError('each publisher has a name, as in "mqtt: {uns: {url: ...}}".')
    return given or None


def _name(name: str) -> str:
    # It also names a file, and is a part of a pull point's name.
    if not re.fullmatch("[A-Za-z0-9][A-Za-z0-9_-]{0,49}", name):
        raise ValueError('the name of a publisher is up to 50 letters, digits, "_" and "-".')
    return name


def _apart(publishers: dict[str, Publisher] | None) -> dict[str, Publisher] | None:
    seen: dict[object, str] = {}
    for count, (name, each) in enumerate((publishers or {}).items()):
        if count >= MAX_PUBLISHERS:
            raise ValueError(f"there are at most {MAX_PUBLISHERS} publishers.")
        for key in ("prefix", "client_id"):
            value = getattr(each, key)
            if value and (other := seen.setdefault((each.endpoint, key, value), name)) != name:
                raise ProblemError(f'"{other}" has this {key} at the same broker.', name, key)
    return publishers


Publishers = Annotated[
    dict[Annotated[str, AfterValidator(_name)], Annotated[Publisher, PlainValidator(_publisher)]]
    | None,
    BeforeValidator(_named),
    AfterValidator(_apart),
]
