"""Events wait in a pull point until the MQTT broker has confirmed them."""

import asyncio
from contextlib import suppress
from functools import partial
from typing import NoReturn

from lineshaft import DeniedError, NotFoundError, _retry, _times
from lineshaft import v1 as pb
from lineshaft._model import new_event
from lineshaft_chassis.mqtt.packets import Message
from lineshaft_northbound.mqtt import payloads
from lineshaft_northbound.mqtt.sender import Sender
from lineshaft_northbound.mqtt.settings import Publisher
from lineshaft_northbound.mqtt.source import Source
from lineshaft_northbound.mqtt.topics import Topics

_AT_ONCE, _WAIT = 200, 30
#: Seconds for which events gather after a pull that was not full, since each pull costs an fsync.
_GATHER = 0.05


class Events:
    def __init__(self, name: str, pull_point: str, settings: Publisher, source: Source) -> None:
        self._name, self._point, self._settings, self._source = name, pull_point, settings, source
        self._topics, self._said = Topics(settings.prefix), set[str]()

    async def prepare(self) -> None:
        settings, ask = self._settings, self._source.ask
        if settings.events:
            wanted = pb.EventFilter(paths=settings.paths, types=settings.events)
            point = pb.PullPoint(name=self._point, filter=wanted)
            await ask(pb.OpenPullPointRequest(pull_point=point), pb.OpenPullPointResponse)
        else:
            with suppress(NotFoundError, DeniedError):
                await ask(pb.DeletePullPointRequest(name=self._point), pb.DeletePullPointResponse)

    async def relay(self, sender: Sender) -> NoReturn:
        await _retry.repeat(f"{self._name}, events", partial(self._relay, sender), 0)

    async def _relay(self, sender: Sender) -> None:
        request = pb.PullRequest(name=self._point, max=_AT_ONCE, wait=_WAIT * _times.SECOND)
        try:
            deliveries = (await self._source.ask(request, pb.PullResponse, _WAIT)).deliveries
        except NotFoundError:
            await self.prepare()
            await self._give_notice(sender, None, "its pull point had been deleted")
            return
        if not deliveries:
            return
        messages = [self._message(each.event) for each in deliveries]
        fitting = list(filter(sender.fits, messages))
        refusals = list((await sender.send(fitting, 1)).values())
        if len(fitting) < len(messages):
            await self._give_notice(sender, len(messages) - len(fitting), payloads.TOO_LARGE)
        for why in set(refusals):
            await self._give_notice(sender, refusals.count(why), f"the MQTT broker says: {why}")
        done = pb.AcknowledgeRequest(name=self._point, receipts=[d.receipt for d in deliveries])
        await self._source.ask(done, pb.AcknowledgeResponse)
        if len(deliveries) < _AT_ONCE:
            await asyncio.sleep(_GATHER)

    async def _give_notice(self, sender: Sender, count: int | None, reason: str) -> None:
        """In the place and form of the notice that a pull point gives."""
        if reason not in self._said:
            self._said.add(reason)
            _retry.log.warning("%s: events are dropped (%s).", self._name, reason)
        data = {"pull_point": self._point, "count": count, "reason": reason}
        await sender.send([self._message(new_event("events.dropped", "lineshaft/broker", data))], 1)

    def _message(self, event: pb.Event) -> Message:
        return Message(self._topics.event(event.source, event.type), payloads.event(event))
