"""HistoryRead (Part 11, 6.5), answered by the historian with the session's token."""

import math
from bisect import bisect_left
from contextlib import aclosing
from dataclasses import dataclass
from typing import Any

from asyncua import ua

from lineshaft import _paths, _times
from lineshaft import v1 as pb
from lineshaft._errors import InvalidError, LineshaftError, NotFoundError
from lineshaft._link import AsyncLink
from lineshaft._samples import Block
from lineshaft_northbound.opcua import limits, values
from lineshaft_northbound.opcua.nodes import path_of
from lineshaft_northbound.opcua.sessions import Request, Session
from lineshaft_northbound.opcua.standard import AGGREGATES, Ids
from lineshaft_northbound.opcua.values import Codes, Reading, StatusError, counted, moment, status

#: A request's times arrive in microseconds, so each stands for this many nanoseconds.
_TICK = 1000
#: The aggregates whose type Part 13 fixes.
_KINDS = {
    "Count": values.INT32,
    "AnnotationCount": values.INT32,
    "NumberOfTransitions": values.INT32,
    "WorstQuality": values.STATUS_CODE,
    "WorstQuality2": values.STATUS_CODE,
}


@dataclass(frozen=True)
class _Source:
    link: AsyncLink
    path: str

    async def rows(self, most: int, **query: Any) -> list[Reading]:
        found: list[Reading] = []
        size, request = 0, pb.ReadHistoryRequest(path=self.path, **query)
        try:
            async with aclosing(self.link.stream(request, pb.ReadHistoryResponse)) as answers:
                async for answer in answers:
                    if answer.samples.times:
                        block = Block.unpack(answer.samples).take(slice(most - len(found)))
                        found += values.readings(block)
                        size += sum(map(len, answer.samples.texts))
                    if size > 2 * limits.RESPONSE_BYTES:
                        raise StatusError(Codes.BadResponseTooLarge)
                    if len(found) >= most:
                        break
        except NotFoundError:
            return []
        return found

    async def raw(self, start: int, end: int, most: int, *, backwards: bool) -> list[Reading]:
        if start >= (end := min(end, _times.LATEST)):
            return []
        found = await self.rows(most, start=start, end=end, last=most if backwards else 0)
        return found[::-1] if backwards else found


@dataclass
class _Raw:
    """The samples from `start` to before `end`, between the bounds that were not found."""

    source: _Source
    start: int
    end: int
    backwards: bool
    head: list[Reading]
    tail: list[Reading]
    #: For each answer, and for all of them.
    page: int
    left: float

    async def next(self, room: int) -> tuple[list[Reading], bool]:
        count = int(min(room, self.page, self.left))
        found = await self.source.raw(self.start, self.end, count + 1, backwards=self.backwards)
        rows = self.head + found + self.tail
        if given := found[: count - len(self.head)]:
            last = given[-1].time
            self.start, self.end = (self.start, last) if self.backwards else (last + 1, self.end)
        self.head, self.left = [], self.left - count
        return rows[:count], len(rows) > count and self.left > 0


@dataclass
class _Processed:
    source: _Source
    start: int
    end: int
    #: 0 makes one interval of the whole range.
    step: int
    aggregate: str
    rules: pb.AggregateRules | None

    async def next(self, room: int) -> tuple[list[Reading], bool]:
        end = min(self.end, self.start + room * self.step) if self.step else self.end
        every = f"{self.step // 10**6}ms from start" if self.step else ""
        query = {"every": every, "aggregate": self.aggregate, "rules": self.rules}
        try:
            rows = await self.source.rows(room, start=self.start, end=end, **query)
        except InvalidError:
            raise StatusError(Codes.BadAggregateInvalidInputs) from None
        if kind := _KINDS.get(self.aggregate):
            rows = [_as(kind, row) for row in rows]
        self.start = end
        return rows, end < self.end


@dataclass
class _Instants:
    source: _Source
    times: list[int]

    async def next(self, room: int) -> tuple[list[Reading], bool]:
        asked, self.times = self.times[:room], self.times[room:]
        ordered = sorted(set(asked))
        if len(found := await self.source.rows(room, at=ordered)) != len(ordered):
            found = [values.bad(Codes.BadNoData, time) for time in ordered]
        return [found[bisect_left(ordered, time)] for time in asked], bool(self.times)


_Cursor = _Raw | _Processed | _Instants


async def read(request: Request) -> Any:
    session, asked = request.session, request.parameters
    nodes, details = counted(asked.NodesToRead, limits.HISTORIES), asked.HistoryReadDetails
    if asked.TimestampsToReturn == values.SERVER:
        raise StatusError(Codes.BadTimestampNotSupported)
    if asked.TimestampsToReturn not in (values.SOURCE, values.BOTH):
        raise StatusError(Codes.BadTimestampsToReturnInvalid)
    await request.filled()
    room, results = min(limits.ROWS, limits.ALL_ROWS // len(nodes)), []
    for index, each in enumerate(nodes):
        results.append(result := ua.HistoryReadResult())
        try:
            point = each.ContinuationPoint
            cursor = session.histories.take(point) if point else None
            if asked.ReleaseContinuationPoints:
                continue
            cursor = cursor or await _open(_source(session, each.NodeId), details, index, nodes)
            rows, more = await cursor.next(room)
        except (StatusError, LineshaftError) as error:
            result.StatusCode = status(values.code_of(error))
            continue
        body = values.array([values.encode(row, values.SOURCE, 0) for row in rows])
        result.HistoryData = values.structure(Ids.HistoryData_Encoding_DefaultBinary, body)
        result.ContinuationPoint = session.histories.keep(cursor) if more else None
        result.StatusCode = status(0 if rows or more else Codes.GoodNoData)
    return ua.HistoryReadResponse(Results=results)


def _source(session: Session, node: ua.NodeId) -> _Source:
    tree, path = session.view.tree, path_of(node)
    # The series of a retired device are no nodes any more, but their history stays.
    if not (tree.is_variable(path) or path in tree.latest):
        if node not in session.space.standard:
            session.space.find(node)
        raise StatusError(Codes.BadHistoryOperationUnsupported)
    session.note(path)
    return _Source(session.view.link, _paths.path(path))


async def _open(source: _Source, details: Any, index: int, nodes: list[Any]) -> _Cursor:
    if isinstance(details, ua.ReadRawModifiedDetails) and not details.IsReadModified:
        return await _raw(source, details)
    if isinstance(details, ua.ReadProcessedDetails):
        if len(details.AggregateType or ()) != len(nodes):
            raise StatusError(Codes.BadAggregateListMismatch)
        return _processed(source, details, details.AggregateType[index])
    if isinstance(details, ua.ReadAtTimeDetails):
        times = [moment(each) for each in counted(details.ReqTimes, limits.ALL_ROWS)]
        return _Instants(source, [_times.EARLIEST if each is None else each for each in times])
    raise StatusError(Codes.BadHistoryOperationUnsupported)


async def _raw(source: _Source, details: ua.ReadRawModifiedDetails) -> _Raw:
    first, last, count = (
        moment(details.StartTime),
        moment(details.EndTime),
        details.NumValuesPerNode,
    )
    closed = first is not None and last is not None
    if not closed and (not count or first is last):
        raise StatusError(Codes.BadInvalidTimestampArgument)
    backwards = first is None or (last is not None and last < first)
    if first is None:
        first, last = last, None
    early, late = (last, first) if backwards else (first, last)
    # The range holds its first instant and not its last, whichever way it runs.
    start = _times.EARLIEST if early is None else early + _TICK * backwards
    end = _times.LATEST if late is None else late + _TICK * (backwards or early == late)
    before, after = [], []
    if details.ReturnBounds and early is not None:
        if found := await source.raw(_times.EARLIEST, early + _TICK, 1, backwards=True):
            start = min(found[0].time, start)
        else:
            before = [values.bad(Codes.BadBoundNotFound, early)]
    if details.ReturnBounds and late is not None:
        beyond = late + _TICK * (early == late)
        if found := await source.raw(beyond, _times.LATEST, 1, backwards=False):
            end = max(found[0].time + 1, end)
        else:
            after = [values.bad(Codes.BadBoundNotFound, late)]
    head, tail = (after, before) if backwards else (before, after)
    page, left = count or limits.ROWS, math.inf if closed else count
    return _Raw(source, start, end, backwards, head, tail, page, left)


def _processed(source: _Source, details: ua.ReadProcessedDetails, kind: ua.NodeId) -> _Processed:
    start, end, step = (
        moment(details.StartTime),
        moment(details.EndTime),
        details.ProcessingInterval,
    )
    if kind not in AGGREGATES:
        raise StatusError(Codes.BadAggregateNotSupported)
    if start is None or end is None or start == end or not 0 <= step < math.inf or step % 1:
        raise StatusError(Codes.BadInvalidArgument)
    if end < start:
        raise StatusError(Codes.BadHistoryOperationUnsupported)
    given, rules = details.AggregateConfiguration, None
    if not given.UseServerCapabilitiesDefaults:
        if max(given.PercentDataBad, given.PercentDataGood) > 100:
            raise StatusError(Codes.BadAggregateConfigurationRejected)
        rules = pb.AggregateRules(
            treat_uncertain_as_bad=given.TreatUncertainAsBad,
            percent_bad=given.PercentDataBad,
            percent_good=given.PercentDataGood,
            sloped_extrapolation=given.UseSlopedExtrapolation,
        )
    length = int(step) * 10**6
    return _Processed(source, start, end, length * (length <= end - start), AGGREGATES[kind], rules)


def _as(kind: int, row: Reading) -> Reading:
    if row.value is None or (kind == values.INT32 and row.value >= 1 << 31):
        return row
    return row._replace(value=int(row.value), kind=kind)
