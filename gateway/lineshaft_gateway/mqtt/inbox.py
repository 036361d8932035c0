"""From messages to readings, events, presence and answers."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import islice
from typing import Any

from lineshaft import _status
from lineshaft._errors import shorten
from lineshaft.drivers import Feed, SignalSettings
from lineshaft_chassis.mqtt.packets import MIRRORED, Message
from lineshaft_gateway import payloads
from lineshaft_gateway.mqtt import messages, topics
from lineshaft_gateway.mqtt.replies import Replies
from lineshaft_gateway.mqtt.settings import MqttSettings, Signal, Source
from lineshaft_gateway.mqtt.topics import Levels
from lineshaft_gateway.payloads import PayloadError, Steps

#: The signals that one entry of the plant file may find, with all its devices. One with a long
#: name counts as several.
MAX_FOUND = 100_000
_UNTYPED = SignalSettings.model_validate({})


@dataclass
class Peer:
    """A device on the broker."""

    #: The names of the signals that it has shown, by topic and place in the payload.
    found: dict[str, dict[Steps, str]] = field(default_factory=dict)
    names: set[str] = field(default_factory=set)
    #: Whether it has spoken on this connection, or its status has.
    told: bool = False
    #: Its status on this connection is "offline", which a retained value must not hide.
    away: bool = False


class Content:
    """A message that is parsed once for all who read it."""

    def __init__(self, message: Message) -> None:
        self.topic, self.payload, self.retained, self.correlation = message
        self._error: PayloadError | None = None

    @cached_property
    def document(self) -> Any:
        try:
            if not self._error:
                return messages.document(payloads.text(self.payload))
        except PayloadError as error:
            self._error = error
        raise PayloadError(str(self._error))


class Inbox:
    """Of one entry in the plant file, over all its connections."""

    def __init__(self, settings: MqttSettings, feed: Feed, many: bool) -> None:
        self._settings, self._feed, self._many = settings, feed, many
        self.peers: dict[Levels, Peer] = {} if many else {(): Peer()}
        self.replies: dict[str, Replies] = {}
        self._told_of_mirror = False
        self._routes = topics.Routes[Callable[[Feed, Peer, Content], None]]()
        self._commands, self._found, full = topics.Routes[bool](), 0, settings.full
        self._root = settings.topic.removesuffix("/") if settings.open_ended else None
        for name, signal in settings.signals.items():
            if full(signal.topic):
                self._routes.add(full(signal.topic), partial(self._read, name, signal))
        for name, event in settings.events.items():
            self._routes.add(full(event.topic), partial(self._emit, name, event))
        for reply in {each.reply for each in settings.operations.values() if each.reply}:
            self._routes.add(full(reply), self._answer)
        for operation in settings.operations.values():
            self._commands.add(full(operation.publish), True)
        if settings.status:
            self._routes.add(full(settings.status), self._status)

    def subscriptions(self) -> list[str]:
        return self._routes.subscriptions() if self._root is None else [f"{self._root}/#"]

    def feed_of(self, levels: Levels) -> Feed | None:
        if not self._many:
            return self._feed
        if (feed := self._feed.device(*levels)) and levels not in self.peers:
            self.peers[levels] = Peer()
        return feed

    def receive(self, message: Message) -> None:
        # It clears a retained topic, and a subscriber cannot tell that from any other meaning.
        if not message.payload:
            return
        if message.payload.endswith(MIRRORED) and not self._settings.read_mirrors:
            if not self._told_of_mirror:
                self._told_of_mirror = True
                self._feed.warn(
                    f"{shorten(message.topic)} and all else that a Lineshaft publishes is left "
                    'out. If it comes from another site, give "read_mirrors: true"'
                )
            return
        content, routed = Content(message), False
        for levels, handlers in self._routes.find(message.topic):
            routed = True
            if feed := self.feed_of(levels):
                peer = self.peers[levels]
                for handle in handlers:
                    try:
                        handle(feed, peer, content)
                    except PayloadError as error:
                        feed.warn(f"on {shorten(message.topic)}, {error}")
        if not routed and self._root is not None and not any(self._commands.find(message.topic)):
            found = topics.match(self._root, message.topic)
            if found is not None and (feed := self.feed_of(found)):
                self._gather(feed, self.peers[found], content)

    def _read(self, name: str, signal: Signal, feed: Feed, peer: Peer, content: Content) -> None:
        try:
            if signal.raw_type is str and not signal.field.steps:
                value = messages.whole_text(payloads.text(content.payload))
            else:
                document = content.document
                try:
                    value = signal.field.pick(document)
                except PayloadError:
                    if signal.optional:
                        return
                    raise
        except PayloadError as error:
            why = f"on {shorten(content.topic)}, {error}"
            feed.fail(name, why, _status.BAD_DECODING_ERROR)
            return
        peer.told |= not content.retained
        if not (content.retained and peer.away):
            feed.set(name, value, time=_time(signal, feed, content), old=content.retained)

    def _emit(self, name: str, event: Source, feed: Feed, peer: Peer, content: Content) -> None:
        if not content.retained:
            peer.told = True
            feed.emit(name, event.field.pick(content.document), time=_time(event, feed, content))

    def _status(self, feed: Feed, peer: Peer, content: Content) -> None:
        if (online := messages.presence(content.document)) is None:
            raise PayloadError(f'{shorten(content.document, 40)} is neither "online" nor "offline"')
        peer.told, peer.away = True, not online
        feed.present(online, f"{shorten(content.topic)} says that it is offline")

    def _answer(self, feed: Feed, peer: Peer, content: Content) -> None:
        if content.retained or not (replies := self.replies.get(content.topic)):
            return
        try:
            answer = content.document
        except PayloadError as error:
            answer = error
        if question := replies.take(answer, content.correlation, time.monotonic()):
            feed.heard()
            question.answer.set_result(answer)

    def _gather(self, feed: Feed, peer: Peer, content: Content) -> None:
        topic, names = content.topic, peer.found.get(content.topic, {})
        try:
            leaves = list(islice(payloads.leaves(content.document), messages.MAX_LEAVES + 1))
        except PayloadError as error:
            feed.warn(why := f"on {shorten(topic)}, {error}")
            for name in names.values():
                feed.fail(name, why, _status.BAD_DECODING_ERROR)
            return
        peer.told |= not content.retained
        for steps, value in leaves:
            if steps not in names and value is not None:
                if self._found >= MAX_FOUND or len(names) >= messages.MAX_LEAVES:
                    feed.warn(f'on {shorten(topic)}, it shows too many values. List its "signals"')
                    continue
                self._found += 1 + len(f"{topic}{steps}") // 200
                names = peer.found.setdefault(topic, names)
                names[steps] = self._declare(feed, peer, topic, steps)
            if (name := names.get(steps, "")) and not (content.retained and peer.away):
                feed.set(name, value, old=content.retained)
        for steps in names.keys() - dict(leaves).keys():
            if messages.is_withdrawn(content.document, steps):
                feed.set(names[steps], None, old=content.retained)

    def _declare(self, feed: Feed, peer: Peer, topic: str, steps: Steps) -> str:
        name = messages.signal_name(topic.split("/")[(self._root or "").count("/") + 1 :], steps)
        if name in peer.names:
            feed.warn(f"on {shorten(topic)}, a second {shorten(name)} is left out")
            return ""
        peer.names.add(name)
        feed.declare({name: _UNTYPED})
        return name


def _time(source: Source, feed: Feed, content: Content) -> int | None:
    try:
        return payloads.moment(source.time.pick(content.document)) if source.time else None
    except PayloadError as error:
        feed.warn(f"on {shorten(content.topic)}, {error}, so the gateway's time is used")
        return None
