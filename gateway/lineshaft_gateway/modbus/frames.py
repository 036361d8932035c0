"""Requests, and finding their replies in bytes. No I/O.

Sections are those of the Modbus Application Protocol 1.1b3.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from pymodbus.framer import FramerRTU

READ_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
#: Transaction, protocol, length and unit (Messaging on TCP/IP 1.0b, 3.1.3).
_MBAP = struct.Struct(">HHHB")
_MAX_PDU = 253
#: Unit, PDU and checksum (Modbus over Serial Line 1.02, 2.5.1).
MAX_RTU_FRAME = _MAX_PDU + 3
_EXCEPTION = 0x80
# Section 7.
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal data address",
    3: "illegal data value",
    4: "device failure",
    5: "accepted, and still at work",
    6: "busy",
    10: "no path through the Modbus gateway",
    11: "no answer behind the Modbus gateway",
}


class RefusedError(Exception):
    """The device answered with an exception."""

    def __init__(self, code: int) -> None:
        super().__init__(f"Modbus exception {code} ({_EXCEPTIONS.get(code, 'not standard')})")
        self.code = code


class GarbledError(Exception):
    """What came is no reply to the request."""


class Request(NamedTuple):
    pdu: bytes
    #: The bytes with which the PDU of its reply starts, and that PDU's size.
    head: bytes
    size: int

    @property
    def writes(self) -> bool:
        return self.pdu[0] > 4

    def fits(self, reply: bytes) -> bool:
        return reply.startswith((self.head, bytes((self.pdu[0] | _EXCEPTION,))))

    def data(self, reply: bytes) -> bytes:
        if len(reply) == self.size and reply.startswith(self.head):
            return reply[len(self.head) :]
        if len(reply) == 2 and reply[0] == self.pdu[0] | _EXCEPTION:
            raise RefusedError(reply[1])
        raise GarbledError("the reply does not fit the request")

    def resized(self, size: int) -> "Request":
        """A read from the same address whose reply has this many bytes of data."""
        function, start = struct.unpack_from(">BH", self.pdu)
        return read(function, start, size * 8 if function < 3 else size // 2)


def read(function: int, start: int, count: int) -> Request:
    size = (count + 7) // 8 if function < 3 else 2 * count
    return Request(struct.pack(">BHH", function, start, count), bytes((function, size)), 2 + size)


def write_coil(address: int, on: bool) -> Request:
    return _echoed(struct.pack(">BHH", 5, address, 0xFF00 * on), 5)


def write_register(address: int, word: int) -> Request:
    return _echoed(struct.pack(">BHH", 6, address, word), 5)


def write_registers(address: int, words: Sequence[int]) -> Request:
    count = len(words)
    return _echoed(struct.pack(f">BHHB{count}H", 16, address, count, 2 * count, *words), 5)


def write_bit(address: int, bit: int, on: bool) -> Request:
    """Mask Write Register (6.16), which leaves the other bits to the device."""
    return _echoed(struct.pack(">BHHH", 22, address, 0xFFFF ^ 1 << bit, on << bit), 7)


def _echoed(pdu: bytes, size: int) -> Request:
    return Request(pdu, pdu[:size], size)


def tcp_frame(transaction: int, unit: int, pdu: bytes) -> bytes:
    return _MBAP.pack(transaction, 0, len(pdu) + 1, unit) + pdu


def take_tcp_frame(buffer: bytearray) -> tuple[int, bytes] | None:
    """Removes the first frame, and gives its transaction and PDU."""
    if len(buffer) < _MBAP.size:
        return None
    transaction, protocol, length, _ = _MBAP.unpack_from(buffer)
    if protocol or not 2 <= length <= _MAX_PDU + 1:
        raise GarbledError("the reply is no Modbus TCP. For RTU over TCP, use modbus+rtu://")
    if len(buffer) < (end := _MBAP.size - 1 + length):
        return None
    pdu = bytes(buffer[_MBAP.size : end])
    del buffer[:end]
    return transaction, pdu


def rtu_frame(unit: int, pdu: bytes) -> bytes:
    body = bytes((unit,)) + pdu
    return body + FramerRTU.compute_CRC(body).to_bytes(2, "big")


def find_rtu_reply(heard: bytes | bytearray, unit: int, request: Request) -> bytes | None:
    """The PDU of the reply, among noise, echoes and other units' late replies.

    Silence cannot mark a frame's end behind a USB adapter or a TCP converter, so the expected
    start and the checksum do.
    """
    shapes = (request.head, request.size), (bytes((request.pdu[0] | _EXCEPTION,)), 2)
    for head, size in shapes:
        start = -1
        while (start := heard.find(bytes((unit,)) + head, start + 1)) >= 0:
            frame = bytes(heard[start : start + size + 3])
            if len(frame) < size + 3 and size > 5:
                return None  # its data could look like an exception
            if len(frame) == size + 3 and rtu_frame(unit, frame[1:-2]) == frame:
                return frame[1:-2]
    return None
