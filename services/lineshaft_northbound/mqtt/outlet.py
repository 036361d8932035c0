"""Runs each publisher: it connects, tells its status, and sends what has changed."""

import asyncio
import hashlib
import time
from functools import partial
from pathlib import Path
from typing import NoReturn

from lineshaft import _retry
from lineshaft._errors import shorten
from lineshaft._link import AsyncLink
from lineshaft.drivers import LinkError, LoginError
from lineshaft_chassis.mqtt.connection import opened
from lineshaft_chassis.mqtt.packets import Message
from lineshaft_chassis.service import Node
from lineshaft_northbound.mqtt import payloads
from lineshaft_northbound.mqtt.events import Events
from lineshaft_northbound.mqtt.ledger import Ledger
from lineshaft_northbound.mqtt.mirror import Mirror
from lineshaft_northbound.mqtt.sender import Sender
from lineshaft_northbound.mqtt.settings import Publisher
from lineshaft_northbound.mqtt.source import Source
from lineshaft_northbound.mqtt.topics import Topics
from lineshaft_northbound.mqtt.turns import race

#: Seconds: between statuses, for which a connection must hold to count, and between attempts.
_HEARTBEAT, _SETTLED, _LONGEST_PAUSE = 30.0, 1.0, 10.0
#: The most that is on its way to the broker, but for a single larger message.
_BATCH, _BATCH_BYTES = 200, 1 << 16


async def run(node: Node, link: AsyncLink, publishers: dict[str, Publisher]) -> None:
    async with asyncio.TaskGroup() as group:
        for name, settings in publishers.items():
            group.create_task(Outlet(name, settings, link, node.folder).run())


class Outlet:
    def __init__(self, name: str, settings: Publisher, link: AsyncLink, folder: Path) -> None:
        # With the same id each time, a new connection ends the old one, whose last will could
        # otherwise come after the new "online".
        digest = hashlib.sha256(f"{name} {settings.prefix}".encode()).hexdigest()
        client_id = settings.client_id or f"lineshaft{digest[:14]}"
        self._settings = settings.model_copy(update={"client_id": client_id})
        self._name, self._topics = f'the MQTT publisher "{name}"', Topics(settings.prefix)
        self._mirror = Mirror(self._name, self._topics, settings.paths)
        self._source = Source(self._name, link, settings, self._mirror)
        self._events = Events(self._name, f"mqtt.{name}", settings, self._source)
        self._ledger = Ledger(self._name, folder / "mqtt" / f"{name}.topics")
        self._trouble = _retry.Trouble(self._name, _LONGEST_PAUSE, quiet=0)
        self._said: set[str] = set()

    async def run(self) -> None:
        await self._ledger.load()
        await self._ledger.add([self._topics.status])
        await race(self._source.run(self._events.prepare), self._connect())

    async def _connect(self) -> NoReturn:
        will = Message(self._topics.status, payloads.status("its connection has ended", None))
        while True:
            try:
                async with opened(partial(Sender, self._settings, will)) as sender:
                    await race(self._hold(sender), self._serve(sender))
            except LoginError as error:
                await self._trouble.pause(error)
            except LinkError as error:
                # As one kind of failure, so that a loss and the attempts after it warn once.
                await self._trouble.pause(LinkError(error))

    async def _hold(self, sender: Sender) -> None:
        await sender.hold(_SETTLED)
        self._trouble.over()
        await sender.hold()

    async def _serve(self, sender: Sender) -> NoReturn:
        source = self._source
        while True:
            seen, problem = source.changes.count, source.problem
            # It goes first even when all is well: a broker that refuses it gets no events to drop.
            await self._tell(sender, problem or "it is sending the current values")
            if problem:
                await source.changes.after(seen)
                continue
            events = [self._events.relay(sender)] if self._settings.events else []
            await race(source.changes.after(seen), self._keep_current(sender), *events)

    async def _tell(self, sender: Sender, problem: str) -> None:
        status = Message(self._topics.status, payloads.status(problem, time.time_ns()), True)
        for why in (await sender.send([status], 1)).values():
            raise LinkError(f'{self._settings.endpoint} refuses "{status.topic}": {why}')

    async def _keep_current(self, sender: Sender) -> None:
        mirror = self._mirror
        # Nobody knows what the broker has kept, so it gets everything.
        mirror.changed |= dict.fromkeys(self._ledger.topics - {self._topics.status})
        mirror.changed |= dict.fromkeys(mirror.shown)
        await self._round(sender)
        await race(self._beat(sender), self._rounds(sender))

    async def _beat(self, sender: Sender) -> NoReturn:
        while True:
            await self._tell(sender, "")
            await asyncio.sleep(_HEARTBEAT)

    async def _rounds(self, sender: Sender) -> NoReturn:
        mirror = self._mirror
        while True:
            await mirror.changes.until(lambda: mirror.changed)
            due = time.monotonic() + self._settings.every / 1e9
            await self._round(sender)
            await asyncio.sleep(due - time.monotonic())

    async def _round(self, sender: Sender) -> None:
        """Each changed topic once, with what it holds when its turn comes."""
        mirror, rate = self._mirror, self._settings.rate
        waiting, cleared = list(reversed(mirror.changed)), list[str]()
        await self._ledger.add(waiting)
        while waiting:
            began, batch, size = time.monotonic(), list[Message](), 0
            while waiting and len(batch) < min(_BATCH, rate) and size < _BATCH_BYTES:
                del mirror.changed[topic := waiting.pop()]
                batch.append(self._message(sender, topic))
                size += len(batch[-1].payload)
            batch = list(filter(sender.fits, batch))
            refusals = await sender.send(batch, self._settings.qos)
            for index, why in refusals.items():
                self._warn(batch[index].topic, f"the MQTT broker says: {why}")
            cleared += [m.topic for i, m in enumerate(batch) if not m.payload and i not in refusals]
            await asyncio.sleep(began + len(batch) / rate - time.monotonic())
        await self._ledger.remove(cleared)

    def _message(self, sender: Sender, topic: str) -> Message:
        """An empty payload clears a retained topic (MQTT 5, 3.3.1.3)."""
        shown = self._mirror.shown.get(topic, b"")
        message = Message(
            topic, shown if isinstance(shown, bytes) else payloads.signal(shown), True
        )
        if shown and not sender.fits(message):
            self._warn(topic, payloads.TOO_LARGE)
            return Message(topic, payloads.too_large(shown), True)
        return message

    def _warn(self, topic: str, why: str) -> None:
        if why not in self._said:
            self._said.add(why)
            _retry.log.warning("%s: %s is left out (%s).", self._name, shorten(topic, 200), why)
