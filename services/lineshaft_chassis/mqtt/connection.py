"""One clean session with a broker: nothing is kept for it, and nothing is sent twice."""

import asyncio
import logging
import secrets
import ssl
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager, contextmanager
from typing import Any, TypeVar

import aiomqtt
from aiomqtt import ProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from lineshaft import LineshaftError
from lineshaft._errors import explain
from lineshaft.drivers import LinkError, LoginError, NotSentError
from lineshaft_chassis.mqtt.packets import Message, published
from lineshaft_chassis.mqtt.pipe import Pipe, cause
from lineshaft_chassis.mqtt.settings import BrokerSettings

T = TypeVar("T")
C = TypeVar("C", bound="Connection")

#: Seconds between pings, and by which reading may fall behind the broker.
PING_EVERY, MAX_LAG = 2.0, 30.0
#: Seconds for which a broker may hold a command. 0 would be for ever to some.
EXPIRY = 1
_PING, _PONG = b"\xc0\x00", b"\xd0\x00"
#: Reason codes (MQTT 5, 2.4).
_NO_SUBSCRIBERS, _WRONG_VERSION, _WRONG_USER = 0x10, 0x84, (0x86, 0x87)
_FILTERS_AT_ONCE = 100

_silent = logging.Logger("mqtt", logging.CRITICAL + 1)


class _VersionError(NotSentError):
    """An older version of the protocol may do better."""


def connected(
    settings: BrokerSettings, receive: Callable[[Message], None], will: aiomqtt.Will | None = None
) -> AbstractAsyncContextManager["Connection"]:
    return opened(lambda version: Connection(settings, version, receive, will))


@asynccontextmanager
async def opened(make: Callable[[ProtocolVersion], C]) -> AsyncIterator[C]:
    """In the newest version of the protocol that the broker speaks."""
    connection = make(ProtocolVersion.V5)
    try:
        try:
            await connection.open()
        except _VersionError:
            connection = make(ProtocolVersion.V311)
            await connection.open()
        yield connection
    finally:
        await connection.close()


class Connection(aiomqtt.Client):
    """aiomqtt's client on a Pipe. Its waits end with the link, and it heeds a refused publish."""

    def __init__(
        self,
        settings: BrokerSettings,
        version: ProtocolVersion,
        receive: Callable[[Message], None],
        will: aiomqtt.Will | None,
    ) -> None:
        self._settings, self._receive, self._place = settings, receive, settings.endpoint
        super().__init__(
            self._place.host,
            self._place.port,
            username=settings.username or None,
            password=settings.password or None,
            # Every broker takes 23 letters and digits (MQTT 5, 3.1.3.1).
            identifier=settings.client_id or f"lineshaft{secrets.token_hex(7)}",
            protocol=version,
            will=will,
            logger=_silent,
            timeout=settings.timeout / 1e9,
            max_inflight_messages=0,  # else paho queues what is over the limit
        )
        self._v5, self._qos = version == ProtocolVersion.V5, 0
        self._pipe = Pipe(self._on_packet, self._on_end)
        paho: Any = self._client
        paho._create_socket = lambda: self._pipe
        # Without these, paho writes at once.
        paho.on_socket_open = paho.on_socket_close = None
        paho.on_socket_register_write = paho.on_socket_unregister_write = None
        self._lost: asyncio.Future[LinkError] = asyncio.Future()
        self._pongs: deque[asyncio.Future[None]] = deque()
        self._verdicts: dict[int, Any] = {}
        #: Commands that MQTT 3.1.1 may hand back to us, and until when.
        self._echoes: deque[tuple[float, str, bytes]] = deque(maxlen=1000)
        self._room, self._max_packet, self._sending = asyncio.Semaphore(), 0, 0
        self._watcher: asyncio.Task[None] | None = None

    async def open(self) -> None:
        await self._pipe.open(self._place, self._settings.tls, self.timeout)
        self._client_connect()
        try:
            async with asyncio.timeout(self.timeout):
                await self._wait_for(self._connected)
        except TimeoutError:
            raise NotSentError(f"{self._place} does not answer as an MQTT broker") from None
        self._watcher = asyncio.create_task(self._watch())

    async def close(self) -> None:
        if self._connected.done() and not self._lost.done() and not self._sending:
            self._client.disconnect()
            self._pipe.end(gently=True)
        self._lose(LinkError(f"the connection to {self._place} was closed"))
        if self._watcher:
            self._watcher.cancel()
            await asyncio.wait([self._watcher])

    async def hold(self, seconds: float | None = None, *until: asyncio.Future[Any]) -> None:
        """Waits for that long, or for a future. Raises if the connection ends first."""
        await asyncio.wait([self._lost, *until], timeout=seconds, return_when="FIRST_COMPLETED")
        if self._lost.done() and not any(each.done() for each in until):
            raise self._lost.result()

    async def listen_to(self, filters: Sequence[str]) -> None:
        """Returns once the retained messages have come.

        Only those have the retain flag: always so in MQTT 3.1.1 (3.3.1.3), and in MQTT 5 unless
        "retain as published" is asked for. QoS 0 loses no more than 1 would in a clean session.
        """
        options = SubscribeOptions(noLocal=True) if self._v5 else 0
        for start in range(0, len(filters), _FILTERS_AT_ONCE):
            some = filters[start : start + _FILTERS_AT_ONCE]
            wanted: Any = [(each, options) for each in some]
            verdicts: Any = await self.subscribe(wanted)
            for topic, verdict in zip(some, verdicts, strict=False):
                if verdict.is_failure:
                    raise NotSentError(
                        f'the broker refuses a subscription to "{topic}": {str(verdict).lower()}'
                    )
        await self.ping()

    async def ping(self) -> None:
        """The broker has read all that was sent before."""
        self._pongs.append(pong := asyncio.Future[None]())
        self._pipe.send(_PING)
        await self._wait_for(pong)

    async def command(
        self, message: Message, before: Callable[[], None], reply_topic: str = ""
    ) -> None:
        """Sends it right after `before`, and returns once the broker has it."""
        topic, payload = message.topic, message.payload
        if 0 < self._max_packet < len(payload) + len((topic + reply_topic).encode()) + 64:
            raise LineshaftError(f"the broker takes at most {self._max_packet:,} bytes at once")
        properties: Any = Properties(PacketTypes.PUBLISH) if self._v5 else None  # type: ignore[no-untyped-call]
        if properties:
            properties.MessageExpiryInterval = EXPIRY
            if reply_topic:
                properties.ResponseTopic = reply_topic
                properties.CorrelationData = message.correlation
        async with self._room:
            if self._lost.done():
                raise NotSentError(str(self._lost.result()))
            before()
            if not self._v5:
                self._echoes.append((self._loop.time() + self.timeout, topic, payload))
            self._sending += 1
            try:
                async with asyncio.timeout(self.timeout):
                    await self.publish(topic, payload, self._qos, False, properties)
                    if not self._qos:
                        await self.ping()
            except (TimeoutError, asyncio.CancelledError) as error:
                # It may be waiting in a buffer, and must not leave that later.
                self._lose(lost := LinkError(f"{self._place} has not confirmed a command"))
                raise (lost if isinstance(error, TimeoutError) else error) from None
            finally:
                self._sending -= 1

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(min(PING_EVERY, self._client.keepalive / 2 or PING_EVERY))
            self._pongs.append(pong := asyncio.Future[None]())
            self._pipe.send(_PING)
            began, quiet = self._loop.time(), 0
            # In steps, so that a stall of our own is not taken for the broker's.
            while not pong.done() and not self._lost.done():
                seen = self._pipe.progress
                await asyncio.wait([pong], timeout=min(self.timeout, MAX_LAG) / 5)
                quiet = quiet + 1 if self._pipe.progress == seen else 0
                if quiet >= 5:
                    self._lose(LinkError(f"{self._place} does not answer"))
                elif not quiet and not pong.done() and self._loop.time() - began > MAX_LAG:
                    self._lose(LinkError("more messages come than the gateway can take"))

    def _lose(self, error: LinkError) -> None:
        self._pipe.end()
        if not self._lost.done():
            self._lost.set_result(error)

    def _on_packet(self, packet: bytearray) -> None:
        if not self._connected.done() and packet[0] >> 4 != PacketTypes.CONNACK:
            self._lose(NotSentError(f"{self._place} does not answer as an MQTT broker"))
        elif packet[0] >> 4 == PacketTypes.PUBLISH:
            if (message := published(packet, self._v5)) and not self._is_echo(message):
                self._receive(message)
        elif packet != _PONG:
            self._client.loop_read()
        elif self._pongs and not (pong := self._pongs.popleft()).done():
            pong.set_result(None)

    def _is_echo(self, message: Message) -> bool:
        while self._echoes and self._echoes[0][0] < self._loop.time():
            self._echoes.popleft()
        for echo in self._echoes:
            if echo[1:] == message[:2]:
                self._echoes.remove(echo)
                return True
        return False

    def _on_end(self, error: Exception | None) -> None:
        closed = f"{self._place} has closed the connection{cause(error)}"
        if error and not isinstance(error, OSError):
            self._lose(LinkError(f"{self._place} has sent what cannot be read: {explain(error)}"))
        elif self._connected.done():
            self._lose(LinkError(closed))
        else:
            hint = 'a "certificate"' if self._settings.tls else '"mqtts://"'
            kind = NotSentError if isinstance(error, ssl.SSLError) else _VersionError
            self._lose(kind(f"{closed}. It may want {hint}"))

    # The rest takes the place of aiomqtt's methods.

    async def _wait_for(self, fut: Awaitable[T], timeout: float | None = None) -> T:
        waited = asyncio.ensure_future(fut)
        try:
            await self.hold(None, waited)
            return waited.result()
        finally:
            waited.cancel()

    @contextmanager
    def _pending_call(self, mid: int, value: T, pending_dict: dict[int, T]) -> Iterator[None]:
        pending_dict[mid] = value
        try:
            yield
        except LinkError:
            if mid not in self._verdicts:
                raise
        finally:
            pending_dict.pop(mid, None)
        verdict = self._verdicts.pop(mid, None)
        if verdict is not None and verdict.is_failure:
            raise LineshaftError(f"the broker refuses it: {str(verdict).lower()}")
        if verdict is not None and verdict.value == _NO_SUBSCRIBERS:
            raise LineshaftError("nobody has subscribed to it")

    def _on_publish(
        self, client: Any, userdata: Any, mid: int, reason_code: Any, properties: Any
    ) -> None:
        if confirmed := self._pending_publishes.get(mid):
            self._verdicts[mid] = reason_code
            confirmed.set()

    def _on_connect(
        self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None
    ) -> None:
        if reason_code.is_failure:
            hint = '. Check "username" and "password"' * (reason_code.value in _WRONG_USER)
            kind = _VersionError if reason_code.value == _WRONG_VERSION else NotSentError
            kind = LoginError if hint else kind
            why = str(reason_code).lower()
            self._lose(kind(f"{self._place} refuses the connection: {why}{hint}"))
        elif not self._connected.done():
            # In MQTT 3.1.1, QoS 1 would tell of no refusal, and let the broker queue for ever.
            self._qos = min(self._settings.qos, getattr(properties, "MaximumQoS", 1), int(self._v5))
            self._room = asyncio.Semaphore(getattr(properties, "ReceiveMaximum", 1000))
            self._max_packet = getattr(properties, "MaximumPacketSize", 0)
            self._connected.set_result(None)

    def _on_disconnect(
        self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None
    ) -> None:
        if flags.is_disconnect_packet_from_server:
            why = str(reason_code).lower()
            self._lose(LinkError(f"{self._place} has ended the connection: {why}"))
        elif reason_code.is_failure:
            kind = LinkError if self._connected.done() else _VersionError
            self._lose(kind(f"{self._place} speaks neither MQTT 5 nor 3.1.1"))
