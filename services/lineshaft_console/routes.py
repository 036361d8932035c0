"""The HTTP routes, as the `google.api.http` options of the protos give them."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any
from urllib.parse import unquote

from google.api import annotations_pb2
from google.protobuf.descriptor import Descriptor, MethodDescriptor
from google.protobuf.message_factory import GetMessageClass

from lineshaft import InvalidError, _wire
from lineshaft import v1 as pb
from lineshaft._errors import shorten, suggest
from lineshaft_console import fields
from lineshaft_console.fields import Field, Kind
from lineshaft_console.problems import Refusal

#: A field within a request, with those that lead to it.
Place = tuple[Field, ...]

KEY = "idempotency_key"
_VARIABLE = re.compile(r"\{([\w.]+)(=\*\*)?\}")
#: What the command line calls them.
_ALIASES = {"from": "start", "to": "end", "tz": "timezone"}


@dataclass(frozen=True, eq=False)
class Route:
    verb: str
    #: Such as `/v1/call/{path=**}`.
    template: str
    method: MethodDescriptor
    #: As in the rule: empty, `*`, or a field.
    body: str
    response_body: str

    @cached_property
    def request(self) -> Any:
        return GetMessageClass(self.method.input_type)

    @cached_property
    def response(self) -> Any:
        return GetMessageClass(self.method.output_type)

    @cached_property
    def right(self) -> int:
        return _wire.right(self.method)

    @cached_property
    def path(self) -> str:
        """As OpenAPI writes it."""
        return _VARIABLE.sub(lambda match: f"{{{match[1].rpartition('.')[2]}}}", self.template)

    @cached_property
    def variables(self) -> list[Place]:
        names = _VARIABLE.findall(self.template)
        return [fields.follow(self.method.input_type, name) for name, _ in names]

    @cached_property
    def body_field(self) -> Field | None:
        named = self.body not in ("", "*")
        return fields.follow(self.method.input_type, self.body)[0] if named else None

    @cached_property
    def answer_field(self) -> Field | None:
        named = self.response_body
        return fields.follow(self.method.output_type, named)[0] if named else None

    @cached_property
    def listing(self) -> Field | None:
        """The list that the answer is about, if there is one. It comes first in its message."""
        first = next(iter(fields.of(self.method.output_type).values()), None)
        is_table = first and first.is_list and first.kind in (Kind.MESSAGE, Kind.SAMPLES)
        return first if is_table and not self.response_body else None

    @cached_property
    def takes_key(self) -> bool:
        return KEY in self.method.input_type.fields_by_name

    @cached_property
    def parameters(self) -> dict[str, Place]:
        """What a query may hold. A nested field goes by its own name, and a list's is singular."""
        places = [
            place
            for place in _leaves(self.method.input_type)
            if place not in self.variables and place[0] is not self.body_field
        ]
        uses = Counter(map(_short, places))
        return {_short(each) if uses[_short(each)] == 1 else _dotted(each): each for each in places}

    @cached_property
    def spellings(self) -> dict[str, Place]:
        """The parameters, also by the other names that people try."""
        known = self.parameters
        others = {name: each for each in known.values() for name in (each[-1].name, _dotted(each))}
        return others | {a: known[name] for a, name in _ALIASES.items() if name in known} | known

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        texts, deep = _VARIABLE.split(self.template)[::3], _VARIABLE.findall(self.template)
        holes = ["(.+)" if is_deep else "([^/]+)" for _, is_deep in deep]
        return re.compile("".join(map(str.__add__, map(re.escape, texts), [*holes, ""])))

    def match(self, raw_path: str) -> list[str] | None:
        """The values of its variables."""
        found = self._pattern.fullmatch(raw_path)
        return [unescaped(each) for each in found.groups()] if found else None


def unescaped(text: str) -> str:
    try:
        return unquote(text, errors="strict").encode().decode()
    except UnicodeError:
        raise InvalidError(f"{shorten(text)} in the address is not UTF-8.") from None


def _leaves(message: Descriptor, way: Place = ()) -> Iterator[Place]:
    for field in fields.of(message).values():
        if field.kind is Kind.MESSAGE and not field.many and field not in way:
            yield from _leaves(field.proto.message_type, (*way, field))
        elif field.kind not in (Kind.MESSAGE, Kind.SAMPLES, Kind.BYTES):
            yield (*way, field)


def _short(place: Place) -> str:
    return place[-1].name.removesuffix("s") if place[-1].many else place[-1].name


def _dotted(place: Place) -> str:
    return ".".join(field.name for field in place)


@cache
def every() -> list[Route]:
    files = {each.DESCRIPTOR.file for name, each in vars(pb).items() if name.endswith("Request")}
    found = []
    for file in sorted(files, key=lambda file: file.name):
        for method in (m for service in file.services_by_name.values() for m in service.methods):
            rule = method.GetOptions().Extensions[annotations_pb2.http]
            for each in (rule, *rule.additional_bindings):
                if verb := each.WhichOneof("pattern"):
                    template = getattr(each, verb)
                    found.append(
                        Route(verb.upper(), template, method, each.body, each.response_body)
                    )
    return found


def find(verb: str, raw_path: str) -> tuple[Route, list[str]]:
    """The route, and the values of its variables."""
    matches = [(each, found) for each in every() if (found := each.match(raw_path)) is not None]
    if fitting := [match for match in matches if match[0].verb == verb]:
        return min(fitting, key=lambda match: len(match[1]))
    if verbs := sorted({route.verb for route, _ in matches}):
        raise Refusal.of_verb(verb, verbs)
    raise Refusal(404, f"there is no route {shorten(raw_path)}. {_hint(verb, raw_path[:200])}")


def _hint(verb: str, raw_path: str) -> str:
    if raw_path.endswith("/") and any(each.match(raw_path[:-1]) is not None for each in every()):
        return 'Leave out the "/" at its end.'
    for each in every():
        below = raw_path.startswith(f"{each.template}/")
        if below and verb == each.verb == "GET" and "path" in each.parameters:
            return f'Did you mean "{each.template}?path={raw_path[len(each.template) + 1 :]}"?'
    return suggest(raw_path, {each.path for each in every()}, "They are listed at /docs.")
