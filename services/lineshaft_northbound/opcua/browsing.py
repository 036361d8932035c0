"""The services that find and read nodes (Part 4, 5.9 and 5.11.2)."""

import asyncio
import time
from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import Any

from asyncua import ua

from lineshaft_northbound.opcua import limits, standard, values
from lineshaft_northbound.opcua.nodes import Space, path_of
from lineshaft_northbound.opcua.sessions import Request, Session
from lineshaft_northbound.opcua.values import Codes, StatusError, counted, status

References = Iterator[ua.ReferenceDescription]
_MAX_STEPS = 100
#: Other sessions get a turn after this many operations.
TURN = 200


async def read(request: Request) -> bytes:
    session, asked = request.session, request.parameters
    stamps, nodes = values.timestamps(asked.TimestampsToReturn), asked.NodesToRead
    # A client's check that the server is alive does not wait for the plant.
    if any(each.NodeId.NamespaceIndex for each in counted(nodes, limits.NODES)):
        await request.filled()
    found = []
    for index, each in enumerate(nodes, 1):
        now = time.time_ns()
        session.note(path_of(each.NodeId))
        if code := unreadable(each):
            reading = values.bad(code)
        else:
            reading = session.space.read(each.NodeId, each.AttributeId, now)
        found.append(values.encode(reading, stamps, now))
        if not index % TURN:
            await asyncio.sleep(0)
    return values.array(found) + values.array([])


def unreadable(what: ua.ReadValueId) -> int:
    """Values are given whole, and in the binary encoding."""
    if what.IndexRange:
        return int(Codes.BadIndexRangeNoData)
    if what.DataEncoding.Name not in (None, "", "Default Binary"):
        return int(Codes.BadDataEncodingUnsupported)
    return 0


async def browse(request: Request) -> Any:
    session, asked = request.session, request.parameters
    nodes = counted(asked.NodesToBrowse, limits.BROWSES)
    if not asked.View.ViewId.is_null():
        raise StatusError(Codes.BadViewIdUnknown)
    await request.filled()
    most = min(asked.RequestedMaxReferencesPerNode or limits.REFERENCES, limits.REFERENCES)

    def start(each: ua.BrowseDescription) -> tuple[References, int]:
        session.note(path_of(each.NodeId))
        return _matching(session.space, each), most

    return ua.BrowseResponse(Results=await _pages(session, nodes, start))


async def browse_next(request: Request) -> Any:
    session, asked = request.session, request.parameters

    def resume(point: bytes) -> tuple[References, int]:
        references, most = session.browses.take(point)
        return (iter(()) if asked.ReleaseContinuationPoints else references), most

    results = await _pages(session, counted(asked.ContinuationPoints, limits.BROWSES), resume)
    return ua.BrowseNextResponse(Parameters=ua.BrowseNextResult(Results=results))


async def translate(request: Request) -> Any:
    paths, results = counted(request.parameters.BrowsePaths, limits.BROWSES), []
    await request.filled()
    for path in paths:
        results.append(result := ua.BrowsePathResult())
        try:
            found = _walk(request.session.space, path)
            result.Targets = [ua.BrowsePathTarget(each, ua.Index(0xFFFFFFFF)) for each in found]
        except StatusError as error:
            result.StatusCode = status(error.code)
        await asyncio.sleep(0)
    return ua.TranslateBrowsePathsToNodeIdsResponse(Results=results)


async def register(request: Request) -> Any:
    nodes = counted(request.parameters.NodesToRegister, limits.NODES)
    return ua.RegisterNodesResponse(Parameters=ua.RegisterNodesResult(nodes))


async def unregister(request: Request) -> Any:
    counted(request.parameters.NodesToUnregister, limits.NODES)
    return ua.UnregisterNodesResponse()


async def _pages(
    session: Session, operations: list[Any], start: Callable[[Any], tuple[References, int]]
) -> list[ua.BrowseResult]:
    results, room = [], limits.ALL_REFERENCES
    for each in operations:
        results.append(result := ua.BrowseResult())
        try:
            references, most = start(each)
        except StatusError as error:
            result.StatusCode = status(error.code)
            continue
        result.References = list(islice(references, min(most, max(room, 1))))
        room -= len(result.References)
        if following := next(references, None):
            result.ContinuationPoint = session.browses.keep((chain([following], references), most))
        await asyncio.sleep(0)
    return results


def _matching(space: Space, asked: ua.BrowseDescription) -> References:
    if asked.BrowseDirection > ua.BrowseDirection.Both:
        raise StatusError(Codes.BadBrowseDirectionInvalid)
    directions = [(True,), (False,), (True, False)][asked.BrowseDirection]
    suits = _of_type(asked.ReferenceTypeId, asked.IncludeSubtypes)
    return (
        each
        for each in space.references(asked.NodeId)
        if each.IsForward in directions
        and suits(each.ReferenceTypeId)
        and each.NodeClass & (asked.NodeClassMask or 0xFF)
    )


def _of_type(kind: ua.NodeId, with_subtypes: bool) -> Callable[[ua.NodeId], bool]:
    if kind.is_null():
        return lambda _: True
    if kind not in standard.subtypes(values.node_id(standard.Ids.References)):
        raise StatusError(Codes.BadReferenceTypeIdInvalid)
    return (standard.subtypes(kind) if with_subtypes else frozenset([kind])).__contains__


def _walk(space: Space, path: ua.BrowsePath) -> list[Any]:
    found = [path.StartingNode]
    for step in counted(path.RelativePath.Elements, _MAX_STEPS):
        if not step.TargetName.Name:
            raise StatusError(Codes.BadBrowseNameInvalid)
        suits = _of_type(step.ReferenceTypeId, step.IncludeSubtypes)
        targets = (
            each.NodeId
            for node in found
            for each in space.references(node, step.TargetName.Name)
            if each.BrowseName == step.TargetName
            and each.IsForward != step.IsInverse
            and suits(each.ReferenceTypeId)
        )
        if not (found := list(dict.fromkeys(targets))):
            raise StatusError(Codes.BadNoMatch)
    return found
