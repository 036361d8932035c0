"""The packets that come from a broker.

paho takes in a packet of any size, needs 50 µs for a message, and ends the connection over a
property that any publisher can set.
"""

from contextlib import suppress
from typing import Any, NamedTuple

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from lineshaft import _json

#: A longer packet is cut to this, which leaves its topic whole and its payload too large.
MAX_PACKET = _json.MAX_BYTES + (1 << 17)
#: Longer properties are passed over.
_MAX_PROPERTIES = 4096
_CORRELATION_DATA = 9
#: Ends each payload of the publisher. A property would not pass MQTT 3.1.1, which bridges speak.
MIRRORED = b',"via":"lineshaft"}'


class Message(NamedTuple):
    topic: str
    payload: bytes
    #: From the broker's store, and of any age.
    retained: bool = False
    correlation: bytes | None = None


class Packets:
    """Splits a stream by the fixed headers (MQTT 5, 2.1)."""

    def __init__(self) -> None:
        self.waiting, self._skip = bytearray(), 0

    def add(self, data: bytes) -> None:
        skipped = min(self._skip, len(data))
        self._skip -= skipped
        self.waiting += data[skipped:]

    def next(self) -> bytearray | None:
        waiting = self.waiting
        if not (header := _length(waiting, 1)):
            if len(waiting) > 4:
                raise ValueError("a packet has no valid length")
            return None
        length, start = header
        if len(waiting) < (end := start + min(length, MAX_PACKET)):
            return None
        packet = waiting[:end]
        if length > MAX_PACKET:
            packet[1:start] = MAX_PACKET & 127 | 128, MAX_PACKET >> 7 & 127 | 128, MAX_PACKET >> 14
            self._skip = max(start + length - len(waiting), 0)
        del waiting[: start + length]
        return packet


def published(packet: bytearray, v5: bool) -> Message | None:
    """From a PUBLISH (MQTT 5, 3.3), or None where it cannot be read."""
    start = (_length(packet, 1) or (0, 0))[1] + 2
    end = start + int.from_bytes(packet[start - 2 : start])
    topic, correlation = packet[start:end], None
    start = end = end + 2 * bool(packet[0] & 6)  # above QoS 0, it has an identifier
    if v5:
        if not (header := _length(packet, start)):
            return None
        end = sum(header)
        if 0 < header[0] <= _MAX_PROPERTIES and _CORRELATION_DATA in packet[header[1] : end]:
            correlation = _correlation(bytes(packet[start:end]))
    if end <= len(packet):
        try:
            return Message(topic.decode(), bytes(packet[end:]), bool(packet[0] & 1), correlation)
        except UnicodeDecodeError:
            pass
    return None


def _length(data: bytearray, start: int) -> tuple[int, int] | None:
    """A variable byte integer (MQTT 5, 1.5.5), and where it ends."""
    length = 0
    for index, byte in enumerate(data[start : start + 4]):
        length |= (byte & 127) << 7 * index
        if byte < 128:
            return length, start + index + 1
    return None


def _correlation(data: bytes) -> bytes | None:
    properties: Any = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
    with suppress(Exception):  # paho raises all kinds
        properties.unpack(data)
    return getattr(properties, "CorrelationData", None)
