"""One subscription (Part 4, 5.14): changes become readings, and any doubt ends the link."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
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
_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
#: A time of 0 on the wire, which stands for none.
_NO_TIME = datetime(1601, 1, 1, tzinfo=UTC)


@dataclass(slots=True)
class Item:
    name: str
    node: ua.NodeId
    index: int | None
    newest: int | None = None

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
            if result.StatusCode.is_bad():
                del self._items[handle]
        return [result.StatusCode.value for result in results]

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
            received = answer.AvailableSequenceNumbers[:QUEUE]
            if message.NotificationData:
                expected = message.SequenceNumber % (2**32 - 1) + 1
            self._feed.heard()
            for notification in message.NotificationData:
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
        code = value.StatusCode.value if value.StatusCode else _status.GOOD
        if code >= _status.BAD:
            # It keeps the gateway's time, since its own may lie before the last good value.
            self._feed.fail(item.name, f"the server gives {statuses.describe(code)}", code)
            return
        try:
            raw = values.reading(value.Value or ua.Variant(), item.index)
        except InvalidError as error:
            self._feed.fail(item.name, str(error), Codes.BadTypeMismatch)
            return
        time = item.stamp(value.SourceTimestamp, self._settings.max_lag)
        self._feed.set(item.name, raw, time=time, status=code)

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
