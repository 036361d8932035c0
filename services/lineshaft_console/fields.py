"""The protos' fields as HTTP names them. Reading, writing and OpenAPI all follow this one view."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cache
from typing import Any

from google.protobuf.descriptor import Descriptor, FieldDescriptor

from lineshaft import v1 as pb
from lineshaft.v1 import access_pb2


class Kind(Enum):
    TEXT = auto()
    BOOLEAN = auto()
    INTEGER = auto()
    NUMBER = auto()
    BYTES = auto()
    ENUM = auto()
    TIME = auto()
    DURATION = auto()
    #: Text on the wire, and the value itself over HTTP.
    JSON = auto()
    #: Packed arrays on the wire, and rows over HTTP.
    SAMPLES = auto()
    MESSAGE = auto()
    MAP = auto()


_F = FieldDescriptor
_RANGES: dict[int, range] = {
    _F.CPPTYPE_INT32: range(-(2**31), 2**31),
    _F.CPPTYPE_INT64: range(-(2**63), 2**63),
    _F.CPPTYPE_UINT32: range(2**32),
    _F.CPPTYPE_UINT64: range(2**64),
}
_KINDS: dict[int, Kind] = dict.fromkeys(_RANGES, Kind.INTEGER) | {
    _F.CPPTYPE_DOUBLE: Kind.NUMBER,
    _F.CPPTYPE_FLOAT: Kind.NUMBER,
    _F.CPPTYPE_BOOL: Kind.BOOLEAN,
    _F.CPPTYPE_ENUM: Kind.ENUM,
    _F.CPPTYPE_STRING: Kind.TEXT,
}
_FORMS = {pb.FORM_TIME: Kind.TIME, pb.FORM_DURATION: Kind.DURATION}


@dataclass(frozen=True, eq=False)
class Field:
    #: In JSON.
    name: str
    kind: Kind
    #: A list in JSON. Samples are one list of rows, however many blocks they take.
    many: bool
    proto: Any

    @property
    def range(self) -> range:
        return _RANGES[self.proto.cpp_type]

    @property
    def children(self) -> dict[str, "Field"]:
        return of(self.proto.message_type)

    @property
    def is_list(self) -> bool:
        return self.many or self.kind is Kind.SAMPLES


@cache
def of(message: Descriptor) -> dict[str, Field]:
    """By their names in JSON, without the hidden ones."""
    found = (_field(each) for each in message.fields if _form(each) != pb.FORM_HIDDEN)
    return {field.name: field for field in found}


def follow(message: Descriptor, dotted: str) -> tuple[Field, ...]:
    """The fields along a path as an HTTP rule writes it, such as `pull_point.name`."""
    name, _, rest = dotted.partition(".")
    field = of(message)[name.removesuffix("_json")]
    return (field, *follow(field.proto.message_type, rest)) if rest else (field,)


@cache
def words(field: Field) -> dict[str, int]:
    """An enumeration's values by their words. CALL_STATE_QUEUED is "queued"."""
    first, *others = field.proto.enum_type.values
    prefix = first.name.removesuffix("UNSPECIFIED")
    return {each.name.removeprefix(prefix).lower(): each.number for each in others}


def _form(proto: Any) -> Any:
    return proto.GetOptions().Extensions[access_pb2.form]


def _field(proto: Any) -> Field:
    name, inner = proto.name, proto.message_type
    if inner is pb.Samples.DESCRIPTOR:
        return Field(name, Kind.SAMPLES, False, proto)
    if inner and inner.GetOptions().map_entry:
        return Field(name, Kind.MAP, False, proto)
    if inner:
        kind = Kind.MESSAGE
    elif proto.type == _F.TYPE_BYTES:
        kind = Kind.BYTES
    elif name.endswith("_json"):
        name, kind = name.removesuffix("_json"), Kind.JSON
    else:
        kind = _FORMS.get(_form(proto)) or _KINDS[proto.cpp_type]
    return Field(name, kind, proto.is_repeated, proto)
