"""Reading and browsing many nodes, in requests of a size that the server takes."""

from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager
from typing import Any
from urllib.parse import urlsplit

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds as Ids
from asyncua.ua.status_codes import StatusCodes as Codes

from lineshaft.drivers import LinkError
from lineshaft_gateway.opcua import statuses
from lineshaft_gateway.opcua.addresses import Namespaces, node_id
from lineshaft_gateway.opcua.login import login
from lineshaft_gateway.opcua.settings import OpcUaSettings
from lineshaft_gateway.opcua.values import label
from lineshaft_gateway.opcua.wire import GarbledError, RefusedError, Wire

#: The references that one call of `browse` collects, and those of one node in one answer.
MAX_REFERENCES = 100_000
_PAGE = 500
#: By service: the node with the server's limit, and ours, which keeps decoding an answer short.
_BATCHES = {
    "Read": (Ids.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead, 500),
    "Browse": (Ids.Server_ServerCapabilities_OperationLimits_MaxNodesPerBrowse, 50),
    "Monitor": (Ids.Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall, 250),
}


def make(kind: Any, **fields: Any) -> Any:
    """One of asyncua's structures. Their annotations refuse plain numbers."""
    return kind(**fields)


def content(value: ua.DataValue) -> Any:
    bad = value.StatusCode is not None and value.StatusCode.is_bad()
    return None if bad or value.Value is None else value.Value.Value


class Session:
    def __init__(self, wire: Wire, name: str, namespaces: Namespaces) -> None:
        self.wire, self.name, self.namespaces = wire, name, namespaces
        self._sizes = {service: size for service, (_, size) in _BATCHES.items()}

    @classmethod
    @asynccontextmanager
    async def open(
        cls, settings: OpcUaSettings, warn: Callable[[str], None]
    ) -> AsyncIterator["Session"]:
        async with login(settings) as (wire, name):
            server = f"{wire.place}/{urlsplit(settings.url).path.strip('/')}"
            session = cls(wire, name, Namespaces(server, [], warn))
            limits = await session.read([node_id(node) for node, _ in _BATCHES.values()])
            for service, limit in zip(_BATCHES, map(content, limits), strict=True):
                if isinstance(limit, int) and limit > 0:
                    session._sizes[service] = min(session._sizes[service], limit)
            await session.check()
            yield session

    async def check(self) -> bool:
        """Raises LinkError unless the server runs as before. True where it has new namespaces."""
        nodes = [node_id(Ids.Server_ServerStatus_State), node_id(Ids.Server_NamespaceArray)]
        state, table = map(content, await self.read(nodes))
        if isinstance(state, int) and state != ua.ServerState.Running:
            name = next((each.name for each in ua.ServerState if each == state), state)
            raise LinkError(f"the server is not running: its state is {name}")
        if not isinstance(table, list) or not table:
            raise LinkError("the server does not show its namespaces, so no node id is certain")
        before, now = self.namespaces.uris, [label(uri, 4096) for uri in table]
        if now[: len(before)] != before:
            raise LinkError("the server has numbered its namespaces anew")
        self.namespaces.uris = now
        return now != before

    async def keep_keys(self) -> None:
        while True:
            await self.wire.renew()
            # A server goes on with the old keys until it gets a request with the new.
            await self.read([node_id(Ids.Server_ServerStatus_State)])

    async def read(
        self, nodes: Sequence[ua.NodeId], attribute: int = AttributeIds.Value, max_age: float = 0
    ) -> list[ua.DataValue]:
        async def some(nodes: Sequence[ua.NodeId]) -> Any:
            parameters = make(
                ua.ReadParameters,
                MaxAge=max_age,
                TimestampsToReturn=ua.TimestampsToReturn.Source,
                NodesToRead=[make(ua.ReadValueId, NodeId=n, AttributeId=attribute) for n in nodes],
            )
            return (await self.wire.ask(ua.ReadRequest(Parameters=parameters))).Results

        return await self.batched("Read", nodes, some, ua.DataValue)

    async def browse(
        self, nodes: Sequence[ua.NodeId], reference: int, *, inverse: bool = False
    ) -> list[ua.BrowseResult]:
        """With all pages, and only references to this server's nodes."""
        room = MAX_REFERENCES

        async def some(nodes: Sequence[ua.NodeId]) -> Any:
            nonlocal room
            if room <= 0:
                cut = statuses.status(Codes.BadTooManyMatches)
                return [ua.BrowseResult(StatusCode=cut) for _ in nodes]
            results = (await self.wire.ask(_browse(nodes, reference, inverse))).Results
            for result in results:
                room -= await self._turn_pages(result, room)
            for index, result in enumerate(results[: len(nodes)] if len(nodes) > 1 else ()):
                # A server has few continuation points, and by now all are free again.
                if result.StatusCode.value == Codes.BadNoContinuationPoints:
                    [results[index]] = await some([nodes[index]])
            return results

        results: list[ua.BrowseResult] = await self.batched("Browse", nodes, some, ua.BrowseResult)
        for result in results:
            found: list[Any] = result.References
            for each in found:
                each.NodeId = self.namespaces.local(each.NodeId)
            result.References = [each for each in found if each.NodeId is not None]
        return results

    async def batched(
        self,
        service: str,
        items: Sequence[Any],
        some: Callable[[Sequence[Any]], Awaitable[Any]],
        result: Any,
    ) -> list[Any]:
        """A `result` for each item. A request is halved until only the item at fault is bad."""
        results: list[Any] = []
        size = self._sizes[service]
        while batch := items[len(results) : len(results) + size]:
            try:
                answers = await some(batch) or []
            except (RefusedError, GarbledError) as error:
                code = error.code if isinstance(error, RefusedError) else Codes.BadDecodingError
                if isinstance(error, RefusedError) and code not in statuses.TOO_MUCH:
                    raise
                if len(batch) > 1:
                    size = len(batch) // 2
                    if code == Codes.BadTooManyOperations:
                        self._sizes[service] = size
                    continue
                answers, size = [result(StatusCode=statuses.status(code))], self._sizes[service]
            if len(answers) != len(batch):
                raise LinkError(f"the server gave {len(answers)} results for {len(batch)} nodes")
            results += answers
        return results

    async def _turn_pages(self, result: Any, room: int) -> int:
        """Gives how much room that took. An empty page takes some too, so that all this ends."""
        used = len(result.References)
        while result.ContinuationPoint:
            parameters = make(
                ua.BrowseNextParameters,
                ReleaseContinuationPoints=used >= room,
                ContinuationPoints=[result.ContinuationPoint],
            )
            answer = await self.wire.ask(ua.BrowseNextRequest(Parameters=parameters))
            if used >= room or not answer.Parameters.Results:
                result.StatusCode = statuses.status(Codes.BadTooManyMatches)
                break
            page = answer.Parameters.Results[0]
            result.StatusCode, result.ContinuationPoint = page.StatusCode, page.ContinuationPoint
            result.References += page.References
            used += len(page.References) or _PAGE
        return used


def _browse(nodes: Sequence[ua.NodeId], reference: int, inverse: bool) -> ua.BrowseRequest:
    descriptions = [
        make(
            ua.BrowseDescription,
            NodeId=node,
            BrowseDirection=ua.BrowseDirection.Inverse if inverse else ua.BrowseDirection.Forward,
            ReferenceTypeId=node_id(reference),
            ResultMask=ua.BrowseResultMask.All,
        )
        for node in nodes
    ]
    parameters = make(
        ua.BrowseParameters,
        # asyncua's default is the present time, which asks for a version of a view.
        View=make(ua.ViewDescription, Timestamp=ua.get_win_epoch()),
        RequestedMaxReferencesPerNode=_PAGE,
        NodesToBrowse=descriptions,
    )
    return ua.BrowseRequest(Parameters=parameters)
