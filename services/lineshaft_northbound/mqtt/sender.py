"""A connection that only publishes. It subscribes to nothing, and drops whatever still comes.

It writes its PUBLISH packets itself, many in one go, where paho makes a system call for each.
"""

import asyncio
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from lineshaft.drivers import LinkError
from lineshaft_chassis.mqtt.connection import Connection
from lineshaft_chassis.mqtt.packets import Message
from lineshaft_chassis.mqtt.settings import BrokerSettings

#: Seconds. A broker sends the last will after one and a half of these in silence.
KEEP_ALIVE = 10
#: Reason codes of a PUBACK (MQTT 5, 3.4.2.1).
_FAILURE, _QUOTA_EXCEEDED = 0x80, 0x97
#: The most that a PUBLISH takes besides its topic and its payload.
_OVERHEAD = 10


class Sender(Connection):
    def __init__(
        self, settings: BrokerSettings, will: Message, version: aiomqtt.ProtocolVersion
    ) -> None:
        last_will = aiomqtt.Will(will.topic, will.payload, 1, True)
        super().__init__(settings, version, lambda _: None, last_will)
        self._keepalive = KEEP_ALIVE
        self._ids = itertools.count()
        self._unconfirmed: dict[int, asyncio.Future[int]] = {}

    async def close(self) -> None:
        # With no goodbye, the broker sends the last will.
        self._lose(LinkError(f"the connection to {self._place} was closed"))
        await super().close()

    def fits(self, message: Message) -> bool:
        size = len(message.topic.encode()) + len(message.payload) + _OVERHEAD
        return not 0 < self._max_packet < size

    async def send(self, messages: Sequence[Message], qos: int) -> dict[int, str]:
        """Returns once the broker has read them, with its reason for each index that it refuses."""
        if not qos:
            self._pipe.send(b"".join(self._packet(each, 0) for each in messages))
            await self.ping()
            return {}
        codes = await self._wait_for(self._confirmed(messages))
        if _QUOTA_EXCEEDED in codes:
            raise LinkError(f"{self._place} says that the publisher's quota is exceeded")
        return {index: _reason(code) for index, code in enumerate(codes) if code >= _FAILURE}

    async def _confirmed(self, messages: Iterable[Message]) -> list[int]:
        verdicts, packets = [], bytearray()
        for message in messages:
            if self._room.locked():
                self._pipe.send(bytes(packets))
                packets.clear()
            await self._room.acquire()
            number = next(self._ids) % 0xFFFF + 1
            verdicts.append(self._unconfirmed.setdefault(number, asyncio.Future()))
            packets += self._packet(message, number)
        self._pipe.send(bytes(packets))
        return [await verdict for verdict in verdicts]

    def _packet(self, message: Message, number: int) -> bytes:
        """With a number it has QoS 1 (MQTT 5, 3.3). The zero is the length of its properties."""
        topic = message.topic.encode()
        body = len(topic).to_bytes(2) + topic + (number.to_bytes(2) if number else b"")
        body += b"\0" * self._v5 + message.payload
        head, length = bytearray([0x30 | bool(number) << 1 | message.retained]), len(body)
        while length > 127:
            head.append(length & 127 | 128)
            length >>= 7
        head.append(length)
        return bytes(head) + body

    def _on_packet(self, packet: bytearray) -> None:
        if packet[0] >> 4 != PacketTypes.PUBACK or not self._connected.done():
            super()._on_packet(packet)
            return
        rest = packet[next(i for i in range(1, 5) if packet[i] < 128) + 1 :]
        if (verdict := self._unconfirmed.pop(int.from_bytes(rest[:2]), None)) is not None:
            self._room.release()
            if not verdict.done():
                verdict.set_result(rest[2] if len(rest) > 2 else 0)


def _reason(code: int) -> str:
    reason: Any = ReasonCode(PacketTypes.PUBACK)
    try:
        reason.unpack(bytes([code]))
        return str(reason).lower()
    except (KeyError, ValueError):
        return f"reason code {code}"
