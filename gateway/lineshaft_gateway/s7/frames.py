"""The bytes of S7 communication, inside ISO 8073 class 0, inside RFC 1006. No I/O.

Siemens publishes no specification: the layouts are those of Wireshark's s7comm dissector and of
Snap7. python-snap7 builds the requests. Its parsers give up on a whole reply for one refused
item, and raise an error before they look whose reply it is, so replies are read here.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from snap7.datatypes import S7Area, S7WordLen
from snap7.error import get_protocol_error_message
from snap7.s7protocol import S7Protocol, get_return_code_description

from lineshaft_gateway.s7.addresses import Address

AREAS = {"I": S7Area.PE, "Q": S7Area.PA, "M": S7Area.MK, "DB": S7Area.DB}
READ, WRITE, SETUP = 0x04, 0x05, 0xF0
CONNECT, CONFIRM, DATA = 0xE0, 0xD0, 0xF0
#: Return codes of an item.
DONE, HARDWARE_FAULT, FORBIDDEN, OUT_OF_RANGE, ABSENT = 0xFF, 0x01, 0x03, 0x05, 0x0A
#: The error of a whole job by which a CPU says that PUT/GET is off.
NO_SERVICE = 0x8104
#: An S7-1500 grants this much, and an S7-300 or S7-1200 grants 240.
MAX_PDU = 960
#: What a read and its reply take beside their items, what an item takes in each beside its data,
#: and what a write takes beside its data.
READ_HEAD, REPLY_HEAD, READ_ITEM, REPLY_ITEM, WRITE_HEAD = 12, 14, 12, 4, 28
#: Protocol, kind, reference, the sizes of parameters and data, and error.
REPLY = struct.Struct(">BBxxHHHH")
_MIN_PDU, _MAX_PACKET = 64, 4 + 1024
_TPDU_SIZE = 0xC0
#: Transport sizes of data whose length counts bits.
_IN_BITS = (4, 5)
_PUT_GET = (
    'In TIA Portal, turn on "Permit access with PUT/GET communication" under the CPU\'s '
    "Protection & Security, and download the hardware configuration"
)
_STANDARD_ACCESS = 'has "optimized block access" turned on in its attributes'


class GarbledError(Exception):
    """What came is no reply to the request."""


class RefusedError(Exception):
    """The PLC has turned down a whole job."""

    def __init__(self, code: int) -> None:
        super().__init__(
            f"the PLC refuses access (error {code:#06x}). {_PUT_GET}"
            if code == NO_SERVICE
            else f"the PLC answers with error {code:#06x} ({get_protocol_error_message(code)})"
        )
        self.code = code


class Stretch(NamedTuple):
    area: str
    block: int
    start: int
    size: int


def refusal(code: int, at: Address) -> str:
    """The likely cause of an item's return code."""
    if at.block and code == ABSENT:
        return f"the PLC has no DB{at.block}, or that block {_STANDARD_ACCESS}"
    if at.block and code == OUT_OF_RANGE:
        return f"it runs past the end of DB{at.block}, or that block {_STANDARD_ACCESS}"
    if code in (ABSENT, OUT_OF_RANGE):
        return f"it lies outside this CPU's %{at.area} area"
    if code == FORBIDDEN:
        return "the PLC forbids it. Check that it permits PUT/GET, and the block's protection"
    return f"the PLC answers with return code {code:#04x} ({get_return_code_description(code)})"


def packet(tpdu: bytes) -> bytes:
    """RFC 1006, section 6."""
    return struct.pack(">BxH", 3, 4 + len(tpdu)) + tpdu


def data_packet(pdu: bytes) -> bytes:
    return packet(bytes((2, DATA, 0x80)) + pdu)


def take_packet(buffer: bytearray) -> bytes | None:
    """Removes the first packet, and gives its TPDU."""
    if len(buffer) < 4:
        return None
    if buffer[0] != 3 or not 7 <= (size := int.from_bytes(buffer[2:4])) <= _MAX_PACKET:
        raise GarbledError("the reply is no ISO-on-TCP")
    if len(buffer) < size:
        return None
    tpdu = bytes(buffer[4:size])
    del buffer[:size]
    return tpdu


def connection_request(rack: int, slot: int) -> bytes:
    """As a programming device, for TPDUs of 1,024 bytes. The called TSAP names the CPU."""
    options = bytes((_TPDU_SIZE, 1, 10, 0xC1, 2, 1, 0, 0xC2, 2, 1, rack << 5 | slot))
    return packet(struct.pack(">BBHHB", 6 + len(options), CONNECT, 0, 1, 0) + options)


def confirmed_size(tpdu: bytes) -> int:
    """The longest PDU that one TPDU of this connection carries."""
    if len(tpdu) < 7 or tpdu[1] & 0xF0 != CONFIRM:
        raise GarbledError("the reply confirms no connection")
    options = tpdu[7:]
    while len(options) > 2:
        if options[:2] == bytes((_TPDU_SIZE, 1)) and options[2] >= 7:
            return min(2 ** int(options[2]) - 3, MAX_PDU)
        options = options[2 + options[1] :]
    return MAX_PDU


def setup(size: int) -> bytes:
    return S7Protocol().build_setup_communication_request(pdu_length=size)


def read(stretches: Sequence[Stretch]) -> bytes:
    return S7Protocol().build_multi_read_request(
        [(AREAS[area], block, start, size) for area, block, start, size in stretches]
    )


def write(at: Address, data: bytes, *, bit: bool) -> bytes:
    """A bit goes as a bit, so the PLC keeps the other seven."""
    start, unit = (8 * at.byte + at.bit, S7WordLen.BIT) if bit else (at.byte, S7WordLen.BYTE)
    return S7Protocol().build_write_request(AREAS[at.area], at.block, start, unit, data)


def numbered(pdu: bytes, reference: int) -> bytes:
    return pdu[:4] + reference.to_bytes(2) + pdu[6:]


def reference(pdu: bytes) -> int:
    if len(pdu) < 10 or pdu[0] != 0x32:
        raise GarbledError("the reply is no S7 communication")
    return int.from_bytes(pdu[4:6])


def granted_size(reply: bytes) -> int:
    parameters, _ = _parts(reply, SETUP)
    if len(parameters) != 8 or (size := int.from_bytes(parameters[6:])) < _MIN_PDU:
        raise GarbledError("the reply grants no usable PDU size")
    return size


def items(reply: bytes, sizes: Sequence[int]) -> list[bytes | int]:
    """For each stretch of a read, its bytes or the code with which it was refused."""
    parameters, data = _parts(reply, READ)
    found: list[bytes | int] = []
    place = 0
    for size in sizes:
        place += place % 2  # a fill byte follows data of odd length
        if place + REPLY_ITEM > len(data):
            raise GarbledError("the reply is too short")
        code, unit, length = struct.unpack_from(">BBH", data, place)
        place += REPLY_ITEM
        if code != DONE:
            found.append(code)  # it has no data, whatever its length says
            continue
        if length != size * (8 if unit in _IN_BITS else 1):
            raise GarbledError("the reply has another length than was asked for")
        found.append(data[place : place + size])
        place += size
    if parameters != bytes((READ, len(sizes))) or len(data) not in (place, place + place % 2):
        raise GarbledError("the reply does not fit the request")
    return found


def write_result(reply: bytes) -> int:
    parameters, data = _parts(reply, WRITE)
    if parameters != bytes((WRITE, 1)) or len(data) != 1 or not data[0]:
        raise GarbledError("the reply does not fit the request")
    return data[0]


def _parts(reply: bytes, function: int) -> tuple[bytes, bytes]:
    """Its parameters and its data."""
    if len(reply) < REPLY.size:
        raise GarbledError("the reply is too short")
    _, kind, _, first, second, error = REPLY.unpack_from(reply)
    body = reply[REPLY.size :]
    if kind not in (2, 3) or len(body) != first + second:
        raise GarbledError("the reply is damaged")
    if error:
        raise RefusedError(error)
    if body[:1] != bytes((function,)):
        raise GarbledError("the reply does not fit the request")
    return body[:first], body[first:]
