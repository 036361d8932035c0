import struct
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineshaft_gateway import floats
from lineshaft_gateway.modbus import frames
from lineshaft_gateway.modbus.frames import GarbledError, RefusedError
from tests.harness.bus import crc

words = st.lists(st.integers(0, 0xFFFF), min_size=1, max_size=125)


def reply_to(values):
    return struct.pack(f">BB{len(values)}H", 3, 2 * len(values), *values)


def test_requests_are_those_of_the_specifications_examples():
    assert frames.read(1, 19, 19).pdu.hex() == "0100130013"
    assert frames.write_coil(172, True).pdu.hex() == "0500acff00"
    assert frames.write_registers(1, [10, 258]).pdu.hex() == "100001000204000a0102"
    assert frames.rtu_frame(2, b"\x07").hex() == "02074112"


@given(st.lists(words, min_size=1, max_size=4), st.integers(1, 40))
def test_tcp_frames_are_found_however_the_stream_is_cut(replies, piece):
    stream = b"".join(frames.tcp_frame(n, 1, reply_to(each)) for n, each in enumerate(replies))
    buffer, found = bytearray(), []
    for start in range(0, len(stream), piece):
        buffer += stream[start : start + piece]
        found += iter(lambda: frames.take_tcp_frame(buffer), None)  # noqa: B023
    assert (found, buffer) == (list(enumerate(map(reply_to, replies))), b"")


@given(words, st.binary(max_size=30), st.binary(max_size=30))
def test_rtu_reply_is_found_among_noise_and_only_once_it_is_whole(values, before, after):
    request, body = frames.read(3, 0, len(values)), b"\x11" + reply_to(values)
    heard = before.replace(b"\x11", b"") + frames.rtu_frame(0x11, request.pdu) + body + crc(body)
    assert frames.find_rtu_reply(heard + after, 0x11, request) == reply_to(values)
    assert frames.find_rtu_reply(heard[:-1], 0x11, request) is None
    assert frames.find_rtu_reply(heard, 0x12, request) is None


@given(words, st.data())
def test_rtu_reply_with_any_bit_flipped_is_no_reply(values, data):
    frame = bytearray(frames.rtu_frame(1, reply_to(values)))
    frame[data.draw(st.integers(0, len(frame) - 1))] ^= 1 << data.draw(st.integers(0, 7))
    assert frames.find_rtu_reply(frame, 1, frames.read(3, 0, len(values))) is None


def test_data_that_looks_like_an_exception_is_data():
    pdu = b"\x03\x06" + frames.rtu_frame(1, b"\x83\x02") + b"\0"
    frame, request = frames.rtu_frame(1, pdu), frames.read(3, 0, 3)
    found = [frames.find_rtu_reply(frame[:end], 1, request) for end in range(len(frame) + 1)]
    assert found == [None] * len(frame) + [pdu]


@given(st.binary(max_size=300), st.integers(1, 125))
def test_any_bytes_give_data_of_the_right_size_or_a_known_error(junk, count):
    for stream in (junk, frames.tcp_frame(1, 1, junk[:253])):
        with suppress(GarbledError, RefusedError):
            if frame := frames.take_tcp_frame(bytearray(stream)):
                assert len(frames.read(3, 0, count).data(frame[1])) == 2 * count


def test_reply_to_a_write_must_echo_it():
    with pytest.raises(GarbledError):
        frames.write_register(1, 5).data(frames.write_register(1, 6).pdu)


def test_float32_widens_to_its_shortest_decimal():
    random = np.random.default_rng(3)
    anything = random.integers(0, 2**32, 50_000, np.uint32).view(np.float32)
    usual = [random.normal(0, 10.0**size, 5000).round(d) for size in range(6) for d in range(5)]
    singles = np.concatenate(
        [anything, *usual, [0, -0.0, 1e-45]], dtype=np.float32, casting="unsafe"
    )
    with np.errstate(invalid="ignore"):
        assert np.array_equal(
            floats.widened(singles), singles.astype(str).astype(float), equal_nan=True
        )
