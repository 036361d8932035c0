"""Namespace 0: the specification's nodes, with what this server says of itself."""

from collections.abc import Callable
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from typing import Any

from asyncua import ua
from asyncua.server.address_space import AddressSpace, NodeManagementService
from asyncua.server.standard_address_space.standard_address_space import fill_address_space
from asyncua.ua import attribute_ids, object_ids

from lineshaft_northbound.opcua import limits, values
from lineshaft_northbound.opcua.values import Codes, Reading, node_id

PLANT_URI, PLANT = "urn:lineshaft:plant", 2
PRODUCT_URI = "urn:lineshaft"
Ids: Any = object_ids.ObjectIds
Attribute, Type = attribute_ids.AttributeIds, ua.VariantType

#: Part 13's name of each aggregate, by its node.
AGGREGATES = {
    node_id(number): name.removeprefix("AggregateFunction_")
    for name, number in vars(Ids).items()
    if name.startswith("AggregateFunction_")
}
_AGGREGATE_FOLDERS = (
    Ids.Server_ServerCapabilities_AggregateFunctions,
    Ids.HistoryServerCapabilities_AggregateFunctions,
)
#: Empty folders, which would stand among the plant's own.
_UNUSED = (Ids.Aliases, Ids.Locations)
_CAPABILITIES = {
    "MaxSessions": limits.SESSIONS,
    "MaxSubscriptionsPerSession": limits.SUBSCRIPTIONS,
    "MaxMonitoredItems": limits.MONITORED_ITEMS,
    "MaxMonitoredItemsQueueSize": limits.QUEUE,
    "MaxBrowseContinuationPoints": limits.CONTINUATIONS,
    "MaxHistoryContinuationPoints": limits.CONTINUATIONS,
    "LocaleIdArray": ["en"],
    "OperationLimits_MaxNodesPerRead": limits.NODES,
    "OperationLimits_MaxNodesPerRegisterNodes": limits.NODES,
    "OperationLimits_MaxNodesPerTranslateBrowsePathsToNodeIds": limits.BROWSES,
    "OperationLimits_MaxMonitoredItemsPerCall": limits.NODES,
    "OperationLimits_MaxNodesPerBrowse": limits.BROWSES,
    "OperationLimits_MaxNodesPerWrite": limits.WRITES,
    "OperationLimits_MaxNodesPerMethodCall": limits.CALLS,
    "OperationLimits_MaxNodesPerHistoryReadData": limits.HISTORIES,
}
#: What a variable holds that says nothing else: no limit, and no such feature.
_NOTHING = {Type.Boolean: False, Type.UInt16: 0, Type.UInt32: 0}
_BUILD = ("ProductUri", "ManufacturerName", "ProductName", "SoftwareVersion", "BuildNumber")


@cache
def _space() -> Any:
    space = AddressSpace()
    fill_address_space(NodeManagementService(space))  # type: ignore[no-untyped-call]
    return space


@cache
def subtypes(kind: ua.NodeId) -> frozenset[ua.NodeId]:
    """With the type itself."""
    found = {kind}
    for each in _space()[kind].references:
        if each.IsForward and each.ReferenceTypeId.Identifier == Ids.HasSubtype:
            found |= subtypes(node_id(each.NodeId.Identifier))
    return frozenset(found)


class Standard:
    def __init__(self, uri: str) -> None:
        self._space, started = _space(), datetime.now(UTC)
        build = ua.BuildInfo(
            PRODUCT_URI, "Lineshaft", "Lineshaft", version("lineshaft"), "", ua.get_win_epoch()
        )
        facts: dict[str, Any] = {
            "Server_NamespaceArray": ["http://opcfoundation.org/UA/", uri, PLANT_URI],
            "Server_ServerArray": [uri],
            "Server_ServiceLevel": 255,
            "Server_ServerStatus_StartTime": started,
            "Server_ServerStatus_State": ua.ServerState.Running,
            "Server_ServerStatus_BuildInfo": build,
            "Server_ServerRedundancy_RedundancySupport": ua.RedundancySupport.None_,
            "HistoryServerCapabilities_AccessHistoryDataCapability": True,
            "HistoryServerCapabilities_MaxReturnDataValues": limits.ROWS,
        }
        facts |= {f"Server_ServerStatus_BuildInfo_{k}": getattr(build, k) for k in _BUILD}
        facts |= {f"Server_ServerCapabilities_{k}": each for k, each in _CAPABILITIES.items()}
        self._facts = {getattr(Ids, name): each for name, each in facts.items()}
        self._clocks: dict[Any, Callable[[datetime], Any]] = {
            Ids.Server_ServerStatus_CurrentTime: lambda now: now,
            Ids.Server_ServerStatus: lambda now: ua.ServerStatusDataType(
                started, now, ua.ServerState.Running, build
            ),
        }

    def __contains__(self, node: ua.NodeId) -> bool:
        return node in self._space

    def read(self, node: ua.NodeId, attribute: int, now: int) -> Reading:
        attributes = self._space[node].attributes
        if attribute not in attributes:
            return values.bad(Codes.BadAttributeIdInvalid)
        variant = attributes[attribute].value.Value
        if attribute == Attribute.Value:
            return values.constant(self._value(node, variant))._replace(time=now)
        if attribute in (Attribute.EventNotifier, Attribute.UserExecutable):
            variant = ua.Variant(0, variant.VariantType)
        if attribute == Attribute.UserAccessLevel:
            variant = ua.Variant(1, Type.Byte)
        return values.constant(variant)

    def references(self, node: ua.NodeId) -> list[ua.ReferenceDescription]:
        found = [
            each for each in self._space[node].references if each.NodeId.Identifier not in _UNUSED
        ]
        if node.Identifier in _AGGREGATE_FOLDERS:
            found += (self.reference(Ids.Organizes, each.Identifier) for each in AGGREGATES)
        return found

    def reference(self, kind: int, target: Any, forward: bool = True) -> ua.ReferenceDescription:
        data = self._space[node_id(target)]
        name, shown, node_class = (
            data.attributes[each].value.Value.Value
            for each in (Attribute.BrowseName, Attribute.DisplayName, Attribute.NodeClass)
        )
        made = ua.ReferenceDescription(node_id(kind), forward, data.nodeid, name, shown, node_class)
        for each in data.references:
            if each.IsForward and each.ReferenceTypeId.Identifier == Ids.HasTypeDefinition:
                made.TypeDefinition = each.NodeId
        return made

    def _value(self, node: ua.NodeId, stored: ua.Variant) -> ua.Variant:
        number = node.Identifier
        if number in self._clocks:
            return ua.Variant(self._clocks[number](datetime.now(UTC)))
        declared = self._space[node].attributes[Attribute.DataType].value.Value.Value.Identifier
        kind: Any = Type(declared) if declared <= values.STRING else None
        if number in self._facts:
            fact = self._facts[number]
            # An enumeration travels as Int32, and asyncua tells the type of the rest.
            kind = Type.Int32 if kind is None and isinstance(fact, int) else kind
            return ua.Variant(fact, kind)
        if stored.Value is None and kind in _NOTHING:
            rank = self._space[node].attributes[Attribute.ValueRank].value.Value.Value
            return ua.Variant(_NOTHING[kind], kind) if rank < 0 else stored
        return stored
