"""The MQTT driver."""

import secrets
import time
import unicodedata
import weakref
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any

from lineshaft import InvalidError, LineshaftError, OutcomeUnknownError, _json, _paths, _times
from lineshaft.drivers import Driver, Feed, Invocation, LinkError, NotSentError
from lineshaft_chassis.mqtt.connection import connected
from lineshaft_chassis.mqtt.packets import Message
from lineshaft_gateway.mqtt import messages, survey, topics
from lineshaft_gateway.mqtt.inbox import Inbox
from lineshaft_gateway.mqtt.replies import GRACE, Question, Replies
from lineshaft_gateway.mqtt.settings import SILENCE, MqttSettings, Operation
from lineshaft_gateway.payloads import PayloadError
from lineshaft_gateway.placeholders import no_history

#: A driver lasts for one connection, and its feed for all of them.
_inboxes = weakref.WeakKeyDictionary[Feed, Inbox]()


class Mqtt(Driver[MqttSettings]):
    Settings = MqttSettings
    wildcards = True

    @asynccontextmanager
    async def connect(self) -> AsyncIterator[None]:
        if self.feed not in _inboxes:
            many = _paths.is_pattern(self.path)
            _inboxes[self.feed] = Inbox(self.settings, weakref.proxy(self.feed), many)
        inbox = self._inbox = _inboxes[self.feed]
        for peer in inbox.peers.values():
            peer.told = peer.away = False
        async with connected(self.settings, inbox.receive) as self._connection:
            await self._connection.listen_to(inbox.subscriptions())
            for levels, peer in inbox.peers.items() if self.settings.status else ():
                if not peer.told and (feed := inbox.feed_of(levels)):
                    topic = topics.fill(self.settings.full(self.settings.status), levels)
                    feed.present(False, f'it has not said "online" on "{topic}"')
            yield

    async def listen(self) -> None:
        settings = self.settings
        # Until it shows a signal, such a device has no reason to speak.
        excused = settings.open_ended and bool(settings.operations or settings.events)
        excused = excused and settings.stale_after is None and not settings.status
        while True:
            await self._connection.hold(SILENCE / 1e9 / 4)
            for levels, peer in self._inbox.peers.items() if excused else ():
                if not peer.found and (feed := self._inbox.feed_of(levels)):
                    feed.heard()

    def encode(self, name: str, value: Any) -> bytes:
        return messages.written(self.settings.signals[name], value)

    async def write(self, name: str, value: bytes, invocation: Invocation) -> None:
        signal = self.settings.signals[name]
        topic = self._topic(signal.write_topic or signal.topic, invocation)
        await self._send(Message(topic, value), invocation.check_deadline)

    async def call(self, invocation: Invocation) -> Any:
        operation, value = self.settings.operations[invocation.member], invocation.arguments
        if operation.payload:
            value = operation.payload.evaluate(value, no_history)
        if operation.reply:
            return await self._ask(operation, value, invocation)
        topic = self._topic(operation.publish, invocation)
        payload = messages.payload(value, operation.as_json)
        await self._send(Message(topic, payload), invocation.check_deadline)
        return None

    async def discover(self, seconds: float) -> dict[str, dict[str, Any]]:
        return await survey.devices(self.settings, seconds, self.feed.warn)

    async def _ask(self, operation: Operation, value: Any, invocation: Invocation) -> Any:
        topic, limit = self._topic(operation.reply, invocation), operation.timeout
        limit, id_ = limit or self.settings.timeout, secrets.token_hex(8)
        value = value | {operation.reply_id: id_} if operation.reply_id else value
        payload = messages.payload(value, operation.as_json)
        replies = self._inbox.replies.setdefault(topic, Replies())
        question = Question(id_, operation.reply_id, 0)

        def before() -> None:
            invocation.check_deadline()
            question.until = time.monotonic() + limit / 1e9 + GRACE
            replies.ask(question, time.monotonic())

        # A stop cannot wait, and gets the answer that comes after those owed.
        if not operation.reply_id and not operation.interrupts:
            await self._settle(topic, min(limit / 1e9, invocation.time_left()))
        command = Message(self._topic(operation.publish, invocation), payload, False, id_.encode())
        try:
            await self._send(command, before, topic)
        except LineshaftError:
            replies.withdraw(question)
            raise
        await self._connection.hold(limit / 1e9, question.answer)
        if not question.answer.done():
            raise OutcomeUnknownError(
                f'the broker has taken the command, but no answer came on "{topic}" within '
                f"{_times.describe(limit)}. The call may or may not have run."
            )
        try:
            if isinstance(answer := question.answer.result(), PayloadError):
                raise answer
            _json.dumps(answer, "the answer")
        except (PayloadError, InvalidError) as error:
            raise OutcomeUnknownError(f"it has answered, but {str(error).rstrip('.')}.") from None
        return answer

    async def _settle(self, topic: str, seconds: float) -> None:
        """Waits until no earlier call's answer can come."""
        end = time.monotonic() + seconds
        while owed := self._inbox.replies[topic].owed(now := time.monotonic()):
            if now >= end:
                raise LineshaftError(
                    f'it was not sent, as an earlier call\'s answer may still come on "{topic}". '
                    f'Try again in {owed[-1].until - now:.0f} s, or give it a "reply_id".'
                )
            try:
                await self._connection.hold(min(end, owed[0].until) - now, owed[0].answer)
            except LinkError as error:
                raise NotSentError(str(error)) from None

    async def _send(self, message: Message, before: Callable[[], None], reply: str = "") -> None:
        try:
            await self._connection.command(message, before, reply)
        except LineshaftError as error:
            raise LineshaftError(f'nothing was delivered on "{message.topic}": {error}.') from None

    def _topic(self, topic: str, invocation: Invocation) -> str:
        levels = topics.match(self.path, invocation.device) or ()
        if levels not in self._inbox.peers:
            # A path is in NFC, which the device's topic need not be.
            spelled = {
                tuple(unicodedata.normalize("NFC", level) for level in each): each
                for each in self._inbox.peers
            }
            levels = spelled.get(levels, levels)
        return topics.fill(self.settings.full(topic), levels)
