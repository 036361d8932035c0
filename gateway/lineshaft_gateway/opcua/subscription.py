"""One subscription (Part 4, 5.14): changes become readings, and any doubt ends the link."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import islice
from typing import Any, NoReturn

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes as Codes

from lineshaft import InvalidError, _status
from lineshaft.drivers import Feed, LinkError
from lineshaft_gateway.opcua import statuses, values
from lineshaft_gateway.opcua.session import Session, make
from lineshaft_gateway.opcua.settings import OpcUaSettings
from lineshaft_gateway.opcua.wire import GarbledError, RefusedError

#: The changes of one node that the server keeps between two messages.
QUEUE = 100
#: Milliseconds: between signs of life, and until the server drops a subscription that nobody reads.
_KEEP_ALIVE, _LIFETIME = 1000, 60_000
_CHANGES_PER_MESSAGE = 1000
#: The items of one spot check, and the MaxAge that asks for a cached value (Part 4, 5.11.2).
_SPOT_CHECK, _ANY_AGE = 500, 2**31 - 1
_NO_NODE = Codes.BadNodeIdUnknown, Codes.BadNodeIdInvalid
_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
#: A time of 0 on the wire, which stands for none.
_NO_TIME = datetime(1601, 1, 1, tzinfo=UTC)


@dataclass(slots=True)
class Item:
    name: str
    node: ua.NodeId
    index: int | None
    newest: int | None = None
    #: The server's number for it, and the seconds between its samples.
    id: int = 0
    interval: float = 0.0
    last: tuple[int, Any] = (_status.BAD_NO_DATA, None)
    #: When a spot check first found something else, of which no change has told.
    doubted: float | None = None
    gone: bool = False

    def content(self, value: ua.DataValue) -> tuple[int, Any]:
        """A status with the raw value, or with the cause where it is bad."""
        code = value.StatusCode.value if value.StatusCode else _status.GOOD
        if code >= _status.BAD:
            return code, f"the server gives {statuses.describe(code)}"
        try:
            return code, values.reading(value.Value or ua.Variant(), self.index)
        except InvalidError as error:
            return Codes.BadTypeMismatch, str(error)

    def stamp(self, moment: datetime | None, max_lag: int) -> int | None:
        """Changes come in order, so a time that stands still or steps back would hide the newest.

        A step of more than `max_lag` is for the gateway to find and to warn of.
        """
        if moment is None or moment <= _NO_TIME:
            return None
        time = (moment - _EPOCH) // _MICROSECOND * 1000
        if self.newest is not None and 0 <= self.newest - time <= max_lag:
            return None
        self.newest = time
        return time


class Subscription:
    def __init__(self, session: Session, settings: OpcUaSettings, feed: Feed) -> None:
        self._session, self._settings, self._feed = session, settings, feed
        self._id, self._patience = 0, 0.0
        #: By their handles.
        self._items: dict[int, Item] = {}
        self._handles = 0

    async def add(self, items: Sequence[Item]) -> list[int]:
        """A status for each. The server sends a new item's value, however old, by itself."""
        if not self._patience:
            await self._create()
        handles = range(self._handles, self._handles + len(items))
        self._handles += len(items)
        self._items.update(zip(handles, items, strict=True))
        results = await self._session.batched(
            "Monitor", handles, self._monitor, ua.MonitoredItemCreateResult
        )
        for handle, result in zip(handles, results, strict=True):
            item = self._items[handle]
            item.id, item.interval = result.MonitoredItemId, result.RevisedSamplingInterval / 1000
            if result.StatusCode.is_bad():
                del self._items[handle]
        return [result.StatusCode.value for result in results]

    async def remove_gone(self, now: float) -> list[str]:
        """Gives the names of the items that the server no longer watches, to be added anew."""
        await self._spot_check(now)
        handles = [handle for handle, item in self._items.items() if item.gone]
        items = [self._items.pop(handle) for handle in handles]
        await self._session.batched("Monitor", [i.id for i in items], self._delete, ua.DataValue)
        return [item.name for item in items]

    async def listen(self) -> NoReturn:
        received: list[int] = []
        expected: int | None = 1
        while True:
            request = ua.PublishRequest()
            request.Parameters.SubscriptionAcknowledgements = [
                make(ua.SubscriptionAcknowledgement, SubscriptionId=self._id, SequenceNumber=number)
                for number in received
            ]
            try:
                answer = (await self._session.wire.ask(request, self._patience)).Parameters
            except GarbledError:
                received, expected = [], None
                await self._read_all()
                continue
            except RefusedError as error:
                raise LinkError(f"the subscription has ended: {error}") from None
            message = answer.NotificationMessage
            # A sign of life bears the number of the next message.
            if answer.SubscriptionId != self._id or message.SequenceNumber > (expected or 2**32):
                raise LinkError("the server has skipped a message with changes")
            # An empty array may come as null (Part 6, 5.2.5).
            received = (answer.AvailableSequenceNumbers or [])[:QUEUE]
            if message.NotificationData:
                expected = message.SequenceNumber % (2**32 - 1) + 1
            self._feed.heard()
            for notification in message.NotificationData or ():
                self._notice(notification)

    def _notice(self, notification: Any) -> None:
        if isinstance(notification, ua.StatusChangeNotification):
            cause = statuses.describe(notification.Status.value)
            raise LinkError(f"the server has ended the subscription: {cause}")
        if isinstance(notification, ua.DataChangeNotification):
            for change in notification.MonitoredItems:
                if item := self._items.get(change.ClientHandle):
                    self._take(item, change.Value)

    def _take(self, item: Item, value: ua.DataValue) -> None:
        code, raw = item.last = item.content(value)
        item.doubted, item.gone = None, statuses.bare(code) in _NO_NODE
        if code >= _status.BAD:
            # It keeps the gateway's time, since its own may lie before the last good value.
            self._feed.fail(item.name, raw, code)
        else:
            time = item.stamp(value.SourceTimestamp, self._settings.max_lag)
            self._feed.set(item.name, raw, time=time, status=code)

    async def _spot_check(self, now: float) -> None:
        """Some servers say nothing when a node is deleted, nor ever after it is made again."""
        turn = {handle: self._items.pop(handle) for handle in [*islice(self._items, _SPOT_CHECK)]}
        self._items |= turn
        found = await self._session.read([item.node for item in turn.values()], max_age=_ANY_AGE)
        for item, value in zip(turn.values(), found, strict=True):
            code, raw = item.content(value)
            overdue = item.doubted and now - item.doubted > 2 * item.interval + _KEEP_ALIVE / 1000
            if raw == item.last[1]:
                item.doubted = None
            elif overdue or statuses.bare(code) in _NO_NODE:
                self._take(item, value)
                item.gone = True
            else:
                item.doubted = item.doubted or now

    async def _read_all(self) -> None:
        """One value has spoilt a message, and nobody knows which others were in it."""
        items = list(self._items.values())
        for item, value in zip(
            items, await self._session.read([i.node for i in items]), strict=True
        ):
            self._take(item, value)

    async def _create(self) -> None:
        interval = min(self._settings.every / 1e6, _KEEP_ALIVE)
        parameters = make(
            ua.CreateSubscriptionParameters,
            RequestedPublishingInterval=interval,
            # A server that slows a short interval down multiplies that by this count.
            RequestedMaxKeepAliveCount=min(math.ceil(_KEEP_ALIVE / interval), 5),
            RequestedLifetimeCount=math.ceil(_LIFETIME / interval),
            MaxNotificationsPerPublish=_CHANGES_PER_MESSAGE,
        )
        wire = self._session.wire
        given = (await wire.ask(ua.CreateSubscriptionRequest(Parameters=parameters))).Parameters
        pause = given.RevisedPublishingInterval * (given.RevisedMaxKeepAliveCount + 1) / 1000
        self._id = given.SubscriptionId
        self._patience = wire.timeout + (pause if 0 < pause < 3600 else 0)

    async def _delete(self, ids: Sequence[int]) -> Any:
        parameters = make(
            ua.DeleteMonitoredItemsParameters, SubscriptionId=self._id, MonitoredItemIds=ids
        )
        request = ua.DeleteMonitoredItemsRequest(Parameters=parameters)
        return (await self._session.wire.ask(request)).Results

    async def _monitor(self, handles: Sequence[int]) -> Any:
        wanted = [
            make(
                ua.MonitoredItemCreateRequest,
                ItemToMonitor=make(
                    ua.ReadValueId,
                    NodeId=self._items[handle].node,
                    AttributeId=AttributeIds.Value,
                ),
                MonitoringMode=ua.MonitoringMode.Reporting,
                RequestedParameters=make(
                    ua.MonitoringParameters,
                    ClientHandle=handle,
                    SamplingInterval=self._settings.every / 1e6,
                    QueueSize=QUEUE,
                ),
            )
            for handle in handles
        ]
        parameters = make(
            ua.CreateMonitoredItemsParameters,
            SubscriptionId=self._id,
            TimestampsToReturn=ua.TimestampsToReturn.Source,
            ItemsToCreate=wanted,
        )
        request = ua.CreateMonitoredItemsRequest(Parameters=parameters)
        return (await self._session.wire.ask(request)).Results
