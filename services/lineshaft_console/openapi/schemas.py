"""The protos' messages as JSON Schemas, with their comments."""

import re
from collections.abc import Collection, Iterator
from functools import cache
from importlib import resources
from typing import Any

from google.protobuf import descriptor_pb2
from google.protobuf.descriptor import Descriptor

from lineshaft import v1 as pb
from lineshaft._model import SAMPLE_COLUMNS
from lineshaft._status import BY_QUALITY
from lineshaft_console import fields
from lineshaft_console.decoding import MAX_ROWS
from lineshaft_console.fields import Field, Kind

Schema = dict[str, Any]

_TIME: Schema = {"type": "string", "format": "date-time"}
TIME_IN: Schema = {
    "type": ["string", "integer"],
    "examples": ["-2h", "2026-03-09T10:14:33+01:00", "yesterday"],
}
DURATION_IN: Schema = {"type": ["string", "number"], "minimum": 0, "examples": ["10s"]}
_VALUE: Schema = {"type": ["number", "boolean", "string", "null"]}
_QUALITY: Schema = {"type": "string", "enum": list(BY_QUALITY)}
_SAMPLE: Schema = {
    "type": "object",
    "description": "One reading. A bad one has the value null.",
    "properties": {"time": _TIME, "path": {"type": "string"}, "value": _VALUE, "quality": _QUALITY},
    "required": list(SAMPLE_COLUMNS),
}
_SAMPLE_IN: Schema = {
    "type": "object",
    "description": "Without a time it gets that of its arrival. Numbers make a new series one of "
    "floats, unless `type` says otherwise or a float could not hold them.",
    "properties": _SAMPLE["properties"]
    | {
        "time": TIME_IN,
        "type": {"type": "string", "enum": ["float", "integer", "boolean", "text"]},
    },
    "required": ["path", "value"],
    "additionalProperties": False,
}
_PLAIN: dict[Kind, Schema] = {
    Kind.TEXT: {"type": "string"},
    Kind.BOOLEAN: {"type": "boolean"},
    Kind.NUMBER: {"type": ["number", "null"]},
    Kind.BYTES: {"type": "string", "contentEncoding": "base64"},
    Kind.TIME: _TIME,
    Kind.DURATION: {"type": "number"},
    Kind.JSON: {},
}


class Schemas:
    """Gathers those that are referred to. What is sent may leave fields out; answers never do."""

    def __init__(self) -> None:
        self.named: dict[str, Schema] = {"Sample": _SAMPLE, "SampleInput": _SAMPLE_IN}

    def message(self, descriptor: Any, sent: bool) -> Schema:
        name = descriptor.name + "Input" * (sent and not descriptor.name.endswith("Request"))
        if name not in self.named:
            self.named[name] = {}  # a message may hold itself
            self.named[name] = self.object(descriptor, sent)
        return reference(name)

    def object(self, descriptor: Descriptor, sent: bool, without: Collection[Field] = ()) -> Schema:
        members = {
            name: self.field(field, sent) | described(field)
            for name, field in fields.of(descriptor).items()
            if field not in without and not (sent and is_output(field))
        }
        closing = {"additionalProperties": False} if sent else {"required": list(members)}
        about = {"type": "object", "description": comment(descriptor)}
        return about | {"properties": members} | closing

    def field(self, field: Field, sent: bool) -> Schema:
        if field.kind is Kind.SAMPLES:
            rows = {"type": "array", "items": reference("SampleInput" if sent else "Sample")}
            return rows | ({"maxItems": MAX_ROWS} if sent else {})
        one = self._one(field, sent)
        if field.many:
            return {"type": "array", "items": one}
        if sent or not (field.proto.has_presence or field.kind in (Kind.TIME, Kind.ENUM)):
            return one
        if "enum" in one:
            return one | {"type": ["string", "null"], "enum": [*one["enum"], None]}
        if isinstance(one.get("type"), str):
            return one | {"type": [one["type"], "null"]}
        return {"anyOf": [one, {"type": "null"}]} if "$ref" in one else one

    def _one(self, field: Field, sent: bool) -> Schema:
        match field.kind:
            case Kind.MESSAGE:
                return self.message(field.proto.message_type, sent)
            case Kind.MAP:
                values = self._one(field.children["value"], sent)
                return {"type": "object", "additionalProperties": values}
            case Kind.ENUM:
                return {"type": "string", "enum": list(fields.words(field))}
            case Kind.INTEGER:
                return {
                    "type": "integer",
                    "format": "int32" if field.range[-1] < 2**31 else "int64",
                }
            case Kind.TIME if sent:
                return TIME_IN
            case Kind.DURATION if sent:
                return DURATION_IN
        return _PLAIN[field.kind]


def reference(name: str, kind: str = "schemas") -> Schema:
    return {"$ref": f"#/components/{kind}/{name}"}


def is_output(field: Field) -> bool:
    return comment(field.proto).startswith("Output only")


def described(field: Field) -> Schema:
    text = comment(field.proto)
    return {"description": text} if text else {}


def comment(descriptor: Any) -> str:
    return _comments().get(descriptor.full_name, "")


@cache
def _comments() -> dict[str, str]:
    """By full name. Generated code drops them, so the build also keeps the compiled protos."""
    data = resources.files(pb).joinpath("protos.binpb").read_bytes()
    found = {}
    for file in descriptor_pb2.FileDescriptorSet.FromString(data).file:
        texts = {tuple(at.path): at.leading_comments for at in file.source_code_info.location}
        for path, name in _declarations(file):
            text = " ".join(texts.get(path, "").split())
            found[f"{file.package}.{name}"] = re.sub(r"(?<=\w)_json\b", "", text)
    return found


def _declarations(file: Any) -> Iterator[tuple[tuple[int, ...], str]]:
    """The numbers are those of the fields in descriptor.proto that lead to each."""
    for number, parents, members in ((4, file.message_type, "field"), (6, file.service, "method")):
        for index, parent in enumerate(parents):
            yield (number, index), parent.name
            for place, member in enumerate(getattr(parent, members)):
                yield (number, index, 2, place), f"{parent.name}.{member.name}"
