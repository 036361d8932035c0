"""The address space of one view. A node is worked out from its path when it is asked for."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from asyncua import ua

from lineshaft import v1 as pb
from lineshaft_northbound.opcua import arguments, values
from lineshaft_northbound.opcua.standard import PLANT, Attribute, Ids, Standard, Type
from lineshaft_northbound.opcua.tree import ROOT, parent
from lineshaft_northbound.opcua.values import Codes, Reading, StatusError, node_id
from lineshaft_northbound.opcua.views import View

Class = ua.NodeClass
#: Between a path and the name of its property. No path has this level.
_OF = "/#/"
_READ, _WRITE, _HISTORY = 1, 2, 4
_UNECE = "http://www.opcfoundation.org/UA/units/un/cefact"
#: The codes of UNECE Recommendation 20, by the usual ways to write a unit.
_UNITS = {
    "degC": "CEL", "°C": "CEL", "degF": "FAH", "°F": "FAH", "K": "KEL", "%": "P1",
    "bar": "BAR", "mbar": "MBR", "Pa": "PAL", "kPa": "KPA", "MPa": "MPA", "N": "NEW",
    "g": "GRM", "kg": "KGM", "t": "TNE", "mm": "MMT", "cm": "CMT", "m": "MTR",
    "s": "SEC", "min": "MIN", "h": "HUR", "Hz": "HTZ", "m/s": "MTS",
    "V": "VLT", "A": "AMP", "W": "WTT", "kW": "KWT", "Wh": "WHR", "kWh": "KWH",
    "l": "LTR", "L": "LTR", "m3": "MTQ", "m³": "MTQ", "m3/h": "MQH", "m³/h": "MQH",
}  # fmt: skip


@dataclass(frozen=True)
class Node:
    path: str
    node_class: ua.NodeClass
    #: The number of its type's node. A method has none.
    definition: int = 0
    #: The name, where it is a property of what the path names.
    property: str = ""

    def id(self) -> ua.NodeId:
        return node_id(self.path + _OF + self.property if self.property else self.path, PLANT)

    def name(self) -> ua.QualifiedName:
        if self.property:
            return ua.QualifiedName(self.property, 0)
        return ua.QualifiedName(self.path.rpartition("/")[2], PLANT)

    def reference(self, kind: int, forward: bool = True) -> ua.ReferenceDescription:
        name: Any = self.name()
        own: Any = self.id()
        definition: Any = node_id(self.definition)
        shown = ua.LocalizedText(name.Name)
        return ua.ReferenceDescription(
            node_id(kind), forward, own, name, shown, self.node_class, definition
        )


def path_of(node: ua.NodeId) -> str:
    """Empty unless the id has the form of a path's."""
    name = node.Identifier
    return (
        name if node.NamespaceIndex == PLANT and isinstance(name, str) and _OF not in name else ""
    )


class Space:
    def __init__(self, standard: Standard, view: View) -> None:
        self.standard, self._view, self._tree = standard, view, view.tree

    def find(self, id: ua.NodeId) -> Node:
        """One of the plant's."""
        if id.NamespaceIndex == PLANT and isinstance(id.Identifier, str):
            path, mark, name = id.Identifier.partition(_OF)
            if path in self._tree and not mark:
                return self._node(path)
            if path in self._tree and name in self._properties(path):
                return Node(path, Class.Variable, Ids.PropertyType, name)
            if not self._view.complete:
                raise StatusError(Codes.BadNoCommunication)
        raise StatusError(Codes.BadNodeIdUnknown)

    def read(self, id: ua.NodeId, attribute: int, now: int) -> Reading:
        if attribute == Attribute.Value and self._tree.is_variable(path := path_of(id)):
            return self._tree.read(path, now)
        if id in self.standard:
            return self.standard.read(id, attribute, now)
        try:
            found = self._attributes(self.find(id)).get(attribute)
        except StatusError as error:
            return values.bad(error.code)
        if found is None:
            return values.bad(Codes.BadAttributeIdInvalid)
        return values.constant(ua.Variant(*found))

    def references(self, id: ua.NodeId, named: str = "") -> Iterator[ua.ReferenceDescription]:
        """With `named`, other children are left out. Raises StatusError at once."""
        if id in self.standard:
            fixed, node = self.standard.references(id), None
            path = ROOT if id.Identifier == Ids.ObjectsFolder else None
        else:
            node = self.find(id)
            fixed, path = list(self._own(node)), None if node.property else node.path
        below = () if path is None else self._tree.children.get(path, ())
        if named:
            child = f"{path}/{named}" if path else named
            below = {child} if child in below else ()
        return self._listed(fixed, node, sorted(below))

    def _listed(
        self, fixed: list[ua.ReferenceDescription], node: Node | None, children: list[str]
    ) -> Iterator[ua.ReferenceDescription]:
        yield from fixed
        for path in children:
            if path in self._tree:
                child = self._node(path)
                yield child.reference(_link(node, child))

    def _own(self, node: Node) -> Iterator[ua.ReferenceDescription]:
        if node.definition:
            yield self.standard.reference(Ids.HasTypeDefinition, node.definition)
        if node.property:
            yield self._node(node.path).reference(Ids.HasProperty, forward=False)
            return
        if above := parent(node.path):
            owner = self._node(above)
            yield owner.reference(_link(owner, node), forward=False)
        else:
            yield self.standard.reference(Ids.Organizes, Ids.ObjectsFolder, forward=False)
        for name in self._properties(node.path):
            yield Node(node.path, Class.Variable, Ids.PropertyType, name).reference(Ids.HasProperty)

    def _node(self, path: str) -> Node:
        member = self._tree.member(path)
        if isinstance(member, pb.Operation):
            return Node(path, Class.Method)
        if self._tree.is_variable(path):
            kind = Ids.AnalogUnitType if _has_unit(member) else Ids.BaseDataVariableType
            return Node(path, Class.Variable, kind)
        kind = Ids.BaseObjectType if path in self._tree.devices else Ids.FolderType
        return Node(path, Class.Object, kind)

    def _properties(self, path: str) -> dict[str, Any]:
        member = self._tree.member(path)
        if isinstance(member, pb.Operation):
            both = {
                "InputArguments": arguments.inputs(member.input_schema_json),
                "OutputArguments": arguments.outputs(member.output_schema_json),
            }
            return {name: listed for name, listed in both.items() if listed}
        return {"EngineeringUnits": member.unit} if member and _has_unit(member) else {}

    def _attributes(self, node: Node) -> dict[int, tuple[Any, ua.VariantType]]:
        member = None if node.property else self._tree.member(node.path)
        may_call = pb.RIGHT_CALL in self._view.identity.rights
        about = member.description if member else ""
        if device := self._tree.devices.get(node.path):
            about = device.type
        elif isinstance(member, pb.Signal) and member.choices:
            about = f"{about} One of: {', '.join(member.choices)}.".lstrip()
        found: dict[int, tuple[Any, ua.VariantType]] = {
            Attribute.NodeId: (node.id(), Type.NodeId),
            Attribute.NodeClass: (node.node_class, Type.Int32),
            Attribute.BrowseName: (node.name(), Type.QualifiedName),
            Attribute.DisplayName: (ua.LocalizedText(node.name().Name), Type.LocalizedText),
            Attribute.Description: (ua.LocalizedText(about), Type.LocalizedText),
            Attribute.WriteMask: (0, Type.UInt32),
            Attribute.UserWriteMask: (0, Type.UInt32),
        }
        if node.node_class == Class.Object:
            return found | {Attribute.EventNotifier: (0, Type.Byte)}
        if node.node_class == Class.Method:
            found[Attribute.Executable] = True, Type.Boolean
            return found | {Attribute.UserExecutable: (may_call, Type.Boolean)}
        access, length = _READ if node.property else _READ | _HISTORY, 0
        if node.property == "EngineeringUnits":
            kind, unit = Ids.EUInformation, self._properties(node.path)[node.property]
            found[Attribute.Value] = _unit(unit), Type.ExtensionObject
        elif node.property:
            listed = [each.described() for each in self._properties(node.path)[node.property]]
            kind, length = Ids.Argument, len(listed)
            found[Attribute.Value] = listed, Type.ExtensionObject
        elif isinstance(member, pb.Signal):
            kind = values.KINDS.get(member.type, values.ANY)
            access |= _WRITE * member.writable
        else:
            kind = self._tree.latest[node.path].kind
        found |= {
            Attribute.DataType: (node_id(kind), Type.NodeId),
            Attribute.ValueRank: (1 if length else -1, Type.Int32),
            Attribute.ArrayDimensions: ([length] if length else [], Type.UInt32),
            Attribute.AccessLevel: (access, Type.Byte),
            Attribute.UserAccessLevel: (access if may_call else access & ~_WRITE, Type.Byte),
            Attribute.MinimumSamplingInterval: (0.0, Type.Double),
            Attribute.Historizing: (not node.property, Type.Boolean),
        }
        return found


def _link(above: Node | None, below: Node) -> int:
    """The type of the reference between them. None is the folder Objects."""
    if below.node_class == Class.Method:
        return int(Ids.HasComponent)
    in_folder = above is None or above.definition == Ids.FolderType
    return int(Ids.Organizes if in_folder else Ids.HasComponent)


def _has_unit(member: pb.Signal | pb.Operation | None) -> bool:
    numbers = (pb.VALUE_TYPE_FLOAT, pb.VALUE_TYPE_INTEGER)
    return isinstance(member, pb.Signal) and bool(member.unit) and member.type in numbers


def _unit(text: str) -> Any:
    # The code's letters are the number's bytes, and -1 is none (Part 8, 5.6.3).
    number: Any = int.from_bytes(_UNITS[text].encode()) if text in _UNITS else -1
    return ua.EUInformation(_UNECE, number, ua.LocalizedText(text), ua.LocalizedText(text))
