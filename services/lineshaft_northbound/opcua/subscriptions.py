"""One subscription, and when it publishes (Part 4, 5.14.1)."""

import asyncio
import itertools
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from asyncua import ua

from lineshaft_northbound.opcua import limits, values
from lineshaft_northbound.opcua.items import Item, Mode
from lineshaft_northbound.opcua.nodes import Space, path_of
from lineshaft_northbound.opcua.standard import Attribute, Ids
from lineshaft_northbound.opcua.tree import Tree, Watcher
from lineshaft_northbound.opcua.values import Codes, Reading, StatusError

_FASTEST, _SLOWEST = 0.05, 3600.0
#: Seconds between two looks at what is no value of the plant, such as the server's clock.
POLL = 1.0
#: In one message.
_NOTIFICATIONS, _BYTES = 10_000, 1 << 20
#: Messages that are kept for Republish until they are acknowledged.
_KEPT = 20
_numbers = itertools.count(1)


@dataclass
class Room:
    """What the whole server has left."""

    items: int = limits.MONITORED_ITEMS
    values: int = limits.QUEUED_VALUES


class Subscription:
    def __init__(self, owner: "Subscriptions", asked: Any) -> None:
        self.id, self._owner = next(_numbers), owner
        self.enabled = bool(asked.PublishingEnabled)
        self.items: dict[int, Item] = {}
        self.sent: dict[int, ua.NotificationMessage] = {}
        self._watchers: dict[Item, Watcher] = {}
        self._polled: set[Item] = set()
        #: Those that have or hold something, in the order in which they got it.
        self._awake: dict[Item, None] = {}
        self._sequence, self._polled_at = 1, 0.0
        #: Cycles since the last message, and since the client last showed that it is there.
        self._quiet, self.unattended = 1 << 32, 0
        self._timer: asyncio.TimerHandle | None = None
        self.revise(asked)

    def revise(self, asked: Any) -> None:
        wanted = asked.RequestedPublishingInterval / 1000
        self.interval = min(wanted, _SLOWEST) if wanted > _FASTEST else _FASTEST
        longest = max(int(_SLOWEST / self.interval), 1)
        self.keep_alive = min(asked.RequestedMaxKeepAliveCount or 10, longest)
        self.lifetime = max(min(asked.RequestedLifetimeCount, longest), 3 * self.keep_alive)
        self._most = min(asked.MaxNotificationsPerPublish or _NOTIFICATIONS, _NOTIFICATIONS)
        self._schedule()

    def add(self, item: Item) -> int:
        self.items[number := next(_numbers)] = item
        self._owner.room.items -= 1
        self._owner.room.values -= item.terms.size
        if is_pushed(item.node, item.attribute):

            def watcher(reading: Reading) -> None:
                item.offer(reading, time.monotonic())

            self._watchers[item] = watcher
            self._owner.tree.watch(path_of(item.node), watcher)
        else:
            self._polled.add(item)
        self.look(item)
        return number

    def remove(self, number: int) -> None:
        item = self.items.pop(number)
        self._owner.room.items += 1
        self._owner.room.values += item.terms.size
        self._polled.discard(item)
        self._awake.pop(item, None)
        if watcher := self._watchers.pop(item, None):
            self._owner.tree.unwatch(path_of(item.node), watcher)

    def look(self, item: Item) -> None:
        item.offer(
            self._owner.space.read(item.node, item.attribute, time.time_ns()), time.monotonic()
        )

    def wake(self, item: Item) -> None:
        self._awake[item] = None

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()
        for number in list(self.items):
            self.remove(number)

    def message(self) -> ua.PublishResult:
        """Notifications, or else a keep-alive, which has the number of the next ones."""
        number: Any = self._sequence
        message = ua.NotificationMessage(number, datetime.now(UTC))
        if notifications := self._collect():
            body = values.array(notifications) + values.array([])
            kind = Ids.DataChangeNotification_Encoding_DefaultBinary
            message.NotificationData = [values.structure(kind, body)]
            self.sent[number], self._sequence = message, number % 0xFFFFFFFF + 1
            if len(self.sent) > _KEPT:
                del self.sent[next(iter(self.sent))]
        self._quiet = 0
        kept: Any = list(self.sent)
        return ua.PublishResult(ua.IntegerId(self.id), kept, self._has_news(), message)

    def _collect(self) -> list[bytes]:
        found: list[bytes] = []
        now, size, done = time.time_ns(), 0, []
        for item in self._awake if self.enabled else ():
            if len(found) >= self._most or size >= _BYTES:
                break
            if item.mode == Mode.Reporting:
                texts = item.queue and item.queue[0].kind == values.STRING
                part = item.report(min(self._most - len(found), 16 if texts else self._most), now)
                found += part
                size += sum(map(len, part))
            done.append(item)
        for item in done:
            del self._awake[item]
            if item.holding or (item.queue and item.mode == Mode.Reporting):
                self._awake[item] = None
        return found

    def _has_news(self) -> bool:
        return self.enabled and any(i.queue and i.mode == Mode.Reporting for i in self._awake)

    def _schedule(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(self.interval, self._cycle)

    def _cycle(self) -> None:
        self._schedule()
        now = time.monotonic()
        if now - self._polled_at >= POLL:
            self._polled_at = now
            for item in self._polled:
                self.look(item)
        for item in self._awake:
            item.release(now)
        self._quiet += 1
        self.unattended = 0 if self._owner.waiting else self.unattended + 1
        if self.unattended > self.lifetime:
            self._owner.lapse(self)
        elif self._quiet >= self.keep_alive or self._has_news():
            self._owner.ready(self)

    def farewell(self) -> ua.PublishResult:
        number: Any = self._sequence
        news: Any = [ua.StatusChangeNotification(values.status(Codes.BadTimeout))]
        message = ua.NotificationMessage(number, datetime.now(UTC), news)
        return ua.PublishResult(ua.IntegerId(self.id), NotificationMessage=message)


class Subscriptions:
    """Those of one session, and its Publish requests that wait."""

    def __init__(self, space: Space, tree: Tree, room: Room) -> None:
        self.space, self.tree, self.room = space, tree, room
        self.all: dict[int, Subscription] = {}
        self.waiting: deque[asyncio.Future[ua.PublishResult]] = deque()
        #: What makes each message that is due, by subscription, the longest overdue first.
        self._late: dict[int, Callable[[], ua.PublishResult]] = {}

    def get(self, number: int) -> Subscription:
        if number not in self.all:
            raise StatusError(Codes.BadSubscriptionIdInvalid)
        self.all[number].unattended = 0
        return self.all[number]

    def delete(self, subscription: Subscription) -> None:
        self.all.pop(subscription.id).close()
        self._late.pop(subscription.id, None)
        if not self.all:
            self.dismiss(Codes.BadNoSubscription)

    def lapse(self, subscription: Subscription) -> None:
        self.delete(subscription)
        if len(self._late) < 2 * limits.SUBSCRIPTIONS:
            self._late[subscription.id] = subscription.farewell

    def dismiss(self, code: int, keep: int = 0) -> None:
        while len(self.waiting) > keep:
            if not (request := self.waiting.popleft()).done():
                request.set_exception(StatusError(code))

    def ready(self, subscription: Subscription) -> None:
        self._late.setdefault(subscription.id, subscription.message)
        self._serve()

    async def next(self) -> ua.PublishResult:
        if not (self.all or self._late):
            raise StatusError(Codes.BadNoSubscription)
        for each in self.all.values():
            each.unattended = 0
        self.dismiss(Codes.BadTooManyPublishRequests, keep=limits.PUBLISH_REQUESTS - 1)
        self.waiting.append(request := asyncio.Future[ua.PublishResult]())
        self._serve()
        try:
            return await request
        finally:
            if request in self.waiting:
                self.waiting.remove(request)

    def _serve(self) -> None:
        while self._late and self.waiting:
            if not (request := self.waiting.popleft()).done():
                make = self._late.pop(number := next(iter(self._late)))
                request.set_result(result := make())
                if result.MoreNotifications:
                    self._late[number] = make


def is_pushed(node: ua.NodeId, attribute: int) -> bool:
    return attribute == Attribute.Value and bool(path_of(node))
