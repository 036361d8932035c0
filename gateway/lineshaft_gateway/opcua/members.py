"""What a server says about its variables and methods."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from asyncua import ua
from asyncua.ua import VariantType as Kind
from asyncua.ua import uaprotocol_auto
from asyncua.ua.attribute_ids import AttributeIds as Attributes
from asyncua.ua.object_ids import ObjectIds as Ids

from lineshaft import InvalidError
from lineshaft._errors import suggest
from lineshaft.drivers import OperationSettings, SignalSettings
from lineshaft_gateway.opcua import statuses, values
from lineshaft_gateway.opcua.session import Session, content
from lineshaft_gateway.opcua.values import label

_MAX_SUBTYPES = 16
#: By the numbers of their data types. Number, Integer and UInteger travel as any of their kinds.
_KINDS = {kind.value: kind for kind in Kind if kind.value} | {Ids.Enumeration: Kind.Int32}
_KINDS |= dict.fromkeys((Ids.Number, Ids.Integer, Ids.UInteger), Kind.Variant)


class _DeclaredSignal(SignalSettings):
    limits: tuple[float, float] | None = None

    @property
    def raw_limits(self) -> tuple[float, float] | None:
        return self.limits


class _DeclaredOperation(OperationSettings):
    output: dict[str, Any]

    @property
    def output_schema(self) -> dict[str, Any]:
        return self.output


@dataclass(frozen=True)
class Variable:
    node: ua.NodeId
    #: Where its data type allows several, that of its present value.
    kind: Kind
    #: The signal's, or for an array that of an element.
    type: str
    array: bool
    readable: bool
    unit: str
    description: str

    @property
    def simple(self) -> bool:
        """Whether browsing takes it."""
        bulky = self.kind in (Kind.ExtensionObject, Kind.ByteString, Kind.XmlElement)
        return self.readable and not (self.array or bulky)

    def settings(self, given: SignalSettings, index: int | None = None) -> SignalSettings:
        """The plant file's word comes first."""
        keys = {key: getattr(given, key) for key in SignalSettings.model_fields}
        type_ = "text" if self.array and index is None else self.type
        if index is not None and self.kind is Kind.ByteString and not self.array:
            type_ = "integer"
        numbers = ("integer", "boolean") if given.enum else ("integer", "float")
        if (given.enum or given.scaled) and type_ not in numbers:
            type_ = ""
        keys["type"] = given.type or type_
        # A scale changes the unit.
        keys["unit"] = given.unit or ("" if given.scaled else self.unit)
        keys["description"] = given.description or self.description
        return _DeclaredSignal.model_construct(**keys, limits=values.LIMITS.get(self.kind))


@dataclass(frozen=True)
class Argument:
    kind: Kind
    array: bool
    description: str

    @property
    def schema(self) -> dict[str, Any]:
        described = {"description": self.description} if self.description else {}
        return values.schema(self.kind, self.array) | described


@dataclass(frozen=True)
class Method:
    node: ua.NodeId
    object: ua.NodeId
    description: str
    inputs: dict[str, Argument]
    outputs: dict[str, Argument]

    def settings(self, given: OperationSettings) -> OperationSettings:
        """The plant file's `inputs` add defaults and limits to the server's arguments."""
        for name in given.inputs.keys() - self.inputs.keys():
            hint = suggest(name, self.inputs).rstrip(".")
            raise InvalidError(f'the method has no argument "{name}". {hint}')
        outputs = {name: each.schema for name, each in self.outputs.items()}
        several = {"type": "object", "properties": outputs}
        return _DeclaredOperation.model_construct(
            description=given.description or self.description,
            inputs={n: each.schema | given.inputs.get(n, {}) for n, each in self.inputs.items()},
            idempotent=given.idempotent,
            interrupts=given.interrupts,
            output=several if len(outputs) > 1 else next(iter(outputs.values()), {}),
        )

    def arguments(self, given: Mapping[str, Any]) -> list[ua.Variant]:
        """Checked here too, since a call may have been queued before the server named them."""
        for name in given.keys() - self.inputs.keys():
            raise InvalidError(f'unknown argument "{name[:60]}". {suggest(name, self.inputs)}')
        variants = []
        for name, each in self.inputs.items():
            if name not in given:
                raise InvalidError(f'the argument "{name}" is missing.')
            try:
                variants.append(values.variant(given[name], each.kind, each.array))
            except InvalidError as error:
                raise InvalidError(f'the argument "{name}" is wrong: {error}.') from None
        return variants

    def result(self, outputs: Sequence[ua.Variant]) -> Any:
        """The method has run, so what cannot be decoded is null, and no failure."""
        results = []
        for each in outputs:
            try:
                results.append(values.plain(each))
            except InvalidError:
                results.append(None)
        if len(results) < 2:
            return results[0] if results else None
        named = len(results) == len(self.outputs)
        return dict(zip(self.outputs, results, strict=True)) if named else results


async def variables(session: Session, nodes: Sequence[ua.NodeId]) -> list[Variable | int]:
    """For each node, what it is or a bad status."""
    types = await session.read(nodes, Attributes.DataType)
    ranks = map(content, await session.read(nodes, Attributes.ValueRank))
    access = map(content, await session.read(nodes, Attributes.UserAccessLevel))
    descriptions = map(content, await session.read(nodes, Attributes.Description))
    units = await _properties(session, nodes, "EngineeringUnits")
    kinds = await _kinds(session, [content(each) for each in types])
    rows = list(zip(nodes, types, kinds, ranks, access, descriptions, units, strict=True))
    # A rank below -1 allows both a scalar and an array.
    vague = [row[0] for row in rows if row[2] is Kind.Variant or row[3] in (-2, -3)]
    present = dict(zip(vague, await session.read(vague), strict=True))
    found: list[Variable | int] = []
    for node, type_, kind, rank, level, description, unit in rows:
        if type_.StatusCode and type_.StatusCode.is_bad():
            found.append(type_.StatusCode.value)
            continue
        name, array = values.signal_type(kind), isinstance(rank, int) and rank >= 0
        if (
            node in present
            and (value := present[node].Value)
            and value.VariantType is not Kind.Null
        ):
            kind, array = value.VariantType, bool(value.is_array)
        readable = not isinstance(level, int) or bool(level & 1)
        symbol = label(getattr(unit, "DisplayName", ""), 40)
        found.append(Variable(node, kind, name, array, readable, symbol, label(description)))
    return found


async def methods(
    session: Session, pairs: Sequence[tuple[ua.NodeId, ua.NodeId | None]]
) -> list[Method | str]:
    """For each method, and its object where that is known: what it is, or why it is of no use."""
    nodes = [node for node, _ in pairs]
    classes = await session.read(nodes, Attributes.NodeClass)
    descriptions = await session.read(nodes, Attributes.Description)
    parents = await session.browse(nodes, Ids.HasComponent, inverse=True)
    inputs = await _properties(session, nodes, "InputArguments")
    outputs = await _properties(session, nodes, "OutputArguments")
    found: list[Method | str] = []
    for index, (node, owner) in enumerate(pairs):
        owners = {each.NodeId for each in parents[index].References} if owner is None else {owner}
        if (status := classes[index].StatusCode) and status.is_bad():
            found.append(f"the server gives {statuses.describe(status.value)}")
        elif content(classes[index]) != ua.NodeClass.Method:
            found.append("its node is no method")
        elif len(owners) != 1:
            found.append('the server names no single object for its method. Give it as "object"')
        else:
            both = [await _arguments(session, each[index]) for each in (inputs, outputs)]
            found.append(Method(node, owners.pop(), label(content(descriptions[index])), *both))
    return found


async def _arguments(session: Session, listed: Any) -> dict[str, Argument]:
    # `ua.Argument` is a subclass, which the decoder never makes.
    listed = listed if isinstance(listed, list) else ()
    given = [each for each in listed if isinstance(each, uaprotocol_auto.Argument)]
    kinds = await _kinds(session, [each.DataType for each in given])
    found: dict[str, Argument] = {}
    for number, (each, kind) in enumerate(zip(given, kinds, strict=True), 1):
        name = label(each.Name, 100) or f"argument{number}"
        while name in found:
            name += f"_{number}"
        found[name] = Argument(kind, each.ValueRank >= 0, label(each.Description))
    return found


async def _properties(session: Session, nodes: Sequence[ua.NodeId], name: str) -> list[Any]:
    """For each node, the value of its standard property of that name, or None."""
    places: dict[int, ua.NodeId] = {}
    for index, result in enumerate(await session.browse(nodes, Ids.HasProperty)):
        for each in result.References:
            if each.BrowseName.Name == name:
                places[index] = each.NodeId
    found = dict(zip(places, await session.read(list(places.values())), strict=True))
    return [content(found[index]) if index in found else None for index in range(len(nodes))]


async def _kinds(session: Session, types: Sequence[Any]) -> list[Kind]:
    """The built-in type from which each data type descends."""

    def built_in(node: ua.NodeId) -> Kind | None:
        standard = node.NamespaceIndex == 0 and isinstance(node.Identifier, int)
        return _KINDS.get(node.Identifier) if standard else None  # type: ignore[arg-type]

    types = [each if isinstance(each, ua.NodeId) else None for each in types]
    reached = {each: each for each in types if each is not None}
    for _ in range(_MAX_SUBTYPES):
        if not (open_ := [start for start, node in reached.items() if built_in(node) is None]):
            break
        above = await session.browse([reached[t] for t in open_], Ids.HasSubtype, inverse=True)
        for start, result in zip(open_, above, strict=True):
            if result.References:
                reached[start] = result.References[0].NodeId
            else:
                del reached[start]
    kinds = {start: built_in(node) for start, node in reached.items()}
    return [kinds.get(each) or Kind.Variant for each in types]
