import struct
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineshaft import InvalidError
from lineshaft_gateway.conversions import Conversion
from lineshaft_gateway.groups import Column
from lineshaft_gateway.modbus import reads
from lineshaft_gateway.modbus.registers import Decoder, Register
from lineshaft_gateway.points import Point

CODES = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "int64": "q", "float64": "d"}


def register(**fields):
    return Register.model_validate({"at": "holding:0"} | fields)


def decode(register, words):
    """By the path for arrays, which must agree with that for single values."""
    raw, conversion = Decoder([register], [0]).decode(np.array(words, ">u2")), Conversion(register)
    block = Column([Point("a", conversion, None)]).news(raw, 0, 1, 1)
    if not block.status.any():
        assert conversion.read(raw[0]) == pytest.approx(block.values[0], rel=1e-15)
    return block.values.tolist()[0]


def encode(register, value):
    return register.encode(Conversion(register).write(value))


@pytest.mark.parametrize(
    ("order", "words"),
    [
        ("ABCD", [0x47F1, 0x2065]),
        ("CDAB", [0x2065, 0x47F1]),
        ("BADC", [0xF147, 0x6520]),
        ("DCBA", [0x6520, 0xF147]),
    ],
)
def test_the_four_byte_orders(order, words):
    float32 = register(type="float32", order=order)
    assert (decode(float32, words), encode(float32, 123456.79)) == (123456.79, words)


@given(
    st.sampled_from(sorted(CODES)),
    st.binary(min_size=8, max_size=8),
    st.sampled_from(["ABCD", "DCBA"]),
)
def test_values_agree_with_struct_both_ways(type_, raw, order):
    layout = (">" if order == "ABCD" else "<") + CODES[type_]
    raw = raw[: struct.calcsize(layout)]
    (value,), words = struct.unpack(layout, raw), list(struct.unpack(f">{len(raw) // 2}H", raw))
    assert repr(decode(register(type=type_, order=order), words)) == repr(value)
    if np.isfinite(value) and value:
        assert encode(register(type=type_, order=order), value) == words


@given(st.floats(width=32, allow_nan=False))
def test_float32_reads_as_a_decimal_that_is_the_same_float32(value):
    words = struct.unpack(">2H", struct.pack(">f", value))
    assert np.float32(decode(register(type="float32"), words)) == np.float32(value)


@given(
    st.integers(-32768, 32767),
    st.sampled_from(["0.1", "0.001", "2.5", "-0.01"]),
    st.sampled_from(["0", "-273.15"]),
)
def test_scaling_is_decimal(raw, scale, offset):
    scaled = register(type="int16", scale=float(scale), offset=float(offset))
    value = float(raw * Decimal(scale) + Decimal(offset))
    assert (decode(scaled, [raw % 65536]), encode(scaled, value)) == (value, [raw % 65536])


@pytest.mark.parametrize(
    ("fields", "value"),
    [
        ({}, -1),
        ({}, 65536),
        ({}, 1.5),
        ({}, True),
        ({}, "5"),
        ({"scale": 0.1}, 6553.6),
        ({"type": "float32"}, 1e39),
    ],
)
def test_value_that_does_not_fit_is_never_wrapped(fields, value):
    with pytest.raises(InvalidError):
        encode(register(**fields), value)


@pytest.mark.parametrize(
    ("at", "table", "offset"),
    [
        ("30011", "input", 10),
        (400001, "holding", 0),
        ("00001", "coil", 0),
        ("10005", "discrete", 4),
    ],
)
def test_modicon_numbers_count_from_1(at, table, offset):
    found = register(at=at).at
    assert (found.table, found.offset) == (table, offset)


@given(
    st.lists(
        st.tuples(
            st.sampled_from(["holding", "input"]),
            st.integers(0, 400),
            st.sampled_from(sorted(CODES)),
        )
    ),
    st.integers(0, 125),
)
def test_each_value_lies_whole_in_one_read_that_modbus_allows(places, gap):
    registers = [register(at=f"{table}:{offset}", type=type_) for table, offset, type_ in places]
    planned = reads.plan(registers, gap)
    assert sorted(i for read in planned for i in read.members) == list(range(len(registers)))
    for read in planned:
        assert read.count <= 125
        for each in (registers[i] for i in read.members):
            assert each.at.table == read.table
            assert read.start <= each.at.offset <= read.start + read.count - each.width
