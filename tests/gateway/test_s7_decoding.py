import re
import struct
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from snap7.util import getters

from lineshaft_gateway.playback import Playback
from lineshaft_gateway.s7 import addresses, datatypes, frames, reads
from lineshaft_gateway.s7.datatypes import MalformedError
from lineshaft_gateway.s7.driver import S7Settings
from lineshaft_gateway.s7.frames import GarbledError, RefusedError, Stretch
from lineshaft_gateway.s7.simulator import Cpu
from lineshaft_gateway.s7.tags import Decoder, Tag


def reply(parameters, data):
    return struct.pack(">BBHHHHH", 0x32, 3, 0, 1, len(parameters), len(data), 0) + parameters + data


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("db10.dbx0.3", "%DB10.DBX0.3"),
        ("DB1.DBW 20", "%DB1.DBW20"),
        ("p#db1.dbx8.0", "P#DB1.DBX8.0"),
        ("P#M8.0", "P#M8.0"),
        ("%MX0.7", "%M0.7"),
        ("E 1.2", "%I1.2"),
        ("%ad4", "%QD4"),
        ("IB0", "%IB0"),
    ],
)
def test_addresses_are_taken_in_every_spelling(written, meant):
    assert str(addresses.parse(written)) == meant


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"at": '"Kiln".temperature'}, "symbolic name"),
        ({"at": "DB1.speed"}, "symbolic name"),
        ({"at": "DB1,REAL4"}, "is no address"),
        ({"at": 40001}, "is no address"),
        ({"at": "DBW2"}, "lacks its data block"),
        ({"at": "%IW64:P"}, "process image"),
        ({"at": "T5"}, "S5 timer"),
        ({"at": "P#DB1.DBX0.0 BYTE 10"}, "has a length"),
        ({"at": "P#DB1.DBW0"}, "is no pointer"),
        ({"at": "M0.8"}, "from 0 to 7"),
        ({"at": "M10"}, "needs a bit or a size"),
        ({"at": "MW10.1"}, "both a size and a bit"),
        ({"at": "DB0.DBX0.0"}, "from 1 to 65535"),
        ({"at": "MB2097152", "type": "Byte"}, "lies past"),
        ({"at": "MW2097151", "type": "Int"}, "runs past"),
        ({"at": "DB1.DBD0"}, "leaves the type open. Add"),
        ({"at": "MW0", "scale": 0.1}, "such as Int, UInt or Word"),
        ({"at": "P#DB1.DBX0.0"}, "leaves the type open"),
        ({"at": "MW0", "type": "Real"}, 'Real takes 4 bytes. Change the type, or write "%MD0"'),
        ({"at": "DB1.DBD0", "type": "LReal"}, 'write "P#DB1.DBX0.0"'),
        ({"at": "DB1.DBX0.0", "type": "Int"}, 'write "%DB1.DBW0"'),
        ({"at": "MB0", "type": "Bool"}, 'write "%M0.0"'),
        ({"at": "MD0", "type": "String[2]"}, 'write "P#M0.0"'),
        ({"at": "P#M0.1", "type": "LReal"}, "starts at bit 0"),
        ({"at": "MD0", "type": "Reel"}, 'Did you mean "Real"'),
        ({"at": "MB0", "type": "String[255]"}, "from 1 to 254"),
        ({"at": "MW0", "type": "Int[2]"}, "only a String"),
        ({"at": "MW0", "type": "Array[0..1] of Int"}, "each element"),
        ({"at": "MW0", "type": "date", "writable": True}, "can only be read"),
    ],
)
def test_wrong_tag_is_refused_with_a_way_out(keys, advice):
    with pytest.raises(ValidationError, match=re.escape(advice)):
        Tag(**keys)


@pytest.mark.parametrize(
    ("url", "advice"),
    [("s7://me:secret@plc", "no user"), ("s7://plc/0/2", '"slot"'), ("s7://plc?slot=2", '"slot"')],
)
def test_url_holds_only_host_and_port(url, advice):
    with pytest.raises(ValidationError) as caught:
        S7Settings(url=url)
    [problem] = caught.value.errors()
    assert advice in problem["msg"]
    assert "secret" not in problem["msg"]


@given(st.text() | st.from_regex(r"(P#)?%?(DB\d+\.DB|[MIQEA])[XBWD]?\d+(\.\d)?", fullmatch=True))
def test_any_text_is_refused_or_an_address_that_prints_as_itself(text):
    try:
        address = addresses.parse(text)
    except ValueError:
        return
    assert addresses.parse(str(address)) == address


@pytest.mark.parametrize(
    ("type_", "raw", "text"),
    [
        ("Date", "ff 62", "2168-12-31"),
        ("TOD", "05 26 5b ff", "23:59:59.999"),
        ("DT", "90 01 01 00 00 00 00 02", "1990-01-01T00:00:00.000"),
        ("Date_And_Time", "24 02 29 13 45 59 12 35", "2024-02-29T13:45:59.123"),
        ("DTL", "07 e8 02 1d 05 0d 2d 3b 00 00 00 07", "2024-02-29T13:45:59.000000007"),
        ("String[2]", "00 00 41 41", ""),
        ("Char", "00", ""),
    ],
)
def test_dates_and_empty_texts_are_read(type_, raw, text):
    assert datatypes.named(type_).text(bytes.fromhex(raw)) == text


@given(
    st.sampled_from([*datatypes.DATES, "Char", "WChar", "String[3]", "WString[3]"]),
    st.sampled_from([b"", b"\3", b"\0\3\0"]),
    st.binary(min_size=12, max_size=12),
)
def test_any_bytes_are_text_or_malformed(name, start, raw):
    datatype = datatypes.named(name)
    with suppress(MalformedError):
        assert datatype.text((start + raw)[: datatype.size]).encode() is not None


@given(st.text(st.characters(max_codepoint=255), max_size=20), st.text(max_size=10))
def test_written_text_reads_back_here_and_in_snap7(narrow, wide):
    string, wstring = datatypes.named("String[20]"), datatypes.named("WString[20]")
    raw = string.encode(narrow).ljust(string.size, b"?")
    assert string.text(raw) == getters.get_string(bytearray(raw), 0) == narrow
    assert wstring.text(wstring.encode(wide).ljust(wstring.size, b"?")) == wide


@given(st.binary(min_size=11, max_size=11), st.integers(0, 3), st.integers(0, 7))
def test_any_bytes_decode_as_struct_reads_them(raw, start, bit):
    image = np.frombuffer(raw, np.uint8)
    names = ["SInt", "USInt", "Int", "UInt", "DInt", "UDInt", "LInt", "ULInt", "Real", "LReal"]
    for name, code in zip(names, "bBhHiIqQfd", strict=True):
        tag = Tag(at="P#M0.0", type=name)
        [value], [expected] = (
            Decoder([tag], [start]).decode(image),
            struct.unpack_from(f">{code}", raw, start),
        )
        if expected == expected:
            assert tag.encode(value.item()) == struct.pack(f">{code}", expected)
            assert value == expected or code == "f"
    [on] = Decoder([Tag(at=f"M0.{bit}")], [start]).decode(image)
    assert on == raw[start] >> bit & 1


@given(
    st.lists(
        st.tuples(
            st.sampled_from(["M", "DB1.DBX", "DB2.DBX"]),
            st.integers(0, 1500),
            st.sampled_from(["Bool", "Int", "Real", "LReal", "String[41]"]),
        ),
        max_size=120,
    ),
    st.sampled_from([64, 125, 240, 960]),
)
def test_each_tag_is_read_once_and_whole_within_the_pdu(places, pdu_size):
    tags = [Tag(at=f"P#{area}{byte}.0", type=type_) for area, byte, type_ in places]
    jobs = reads.jobs(reads.plan(tags, range(len(tags)), pdu_size), pdu_size)
    assert sorted(i for job in jobs for read in job for i in read.members) == [*range(len(tags))]
    for job in jobs:
        assert len(frames.read([read.stretch for read in job])) <= pdu_size
        assert 14 + sum(4 + each.size + each.size % 2 for each, _ in job) <= pdu_size
        for (area, block, start, size), members in job:
            for tag in (tags[i] for i in members):
                assert (tag.at.area, tag.at.block) == (area, block)
                assert start <= tag.at.byte < tag.end <= start + size


def test_items_are_found_after_a_fill_byte_and_after_a_refusal_that_states_a_length():
    data = bytes.fromhex("ff040008 11 00  0a000004  ff090002 2233  05000000  ff040008 44")
    found = frames.items(reply(b"\4\5", data), [1, 2, 2, 4, 1])
    assert found == [b"\x11", 0x0A, b"\x22\x33", 0x05, b"\x44"]


@given(st.integers(0, 25), st.integers(0, 3), st.binary(max_size=3))
def test_damaged_reply_gives_items_of_the_right_size_or_an_error(place, removed, inserted):
    whole = reply(b"\4\2", bytes.fromhex("ff040008 11 00 ff040010 2233"))
    with suppress(GarbledError, RefusedError):
        found = frames.items(whole[:place] + inserted + whole[place + removed :], [1, 2])
        assert all(isinstance(x, int) or len(x) == n for x, n in zip(found, [1, 2], strict=True))


@given(st.binary(max_size=40), st.sampled_from([b"\4\1", b"\5\1", b"\xf0\0"]))
def test_no_bytes_break_a_parser(raw, function):
    cpu = Cpu(Playback(["a"], np.zeros((1, 1)), np.zeros(1), loop=True))
    head = frames.read([Stretch("M", 0, 0, 1)])[:10]
    for parser in (
        frames.confirmed_size,
        frames.granted_size,
        frames.reference,
        frames.write_result,
        lambda data: frames.items(data, [2]),
        lambda data: frames.take_packet(bytearray(data)),
        cpu.answer,
    ):
        for data in (raw, reply(function, raw), b"\6\xd0" + raw, head + function + raw):
            with suppress(GarbledError, RefusedError):
                parser(data)


def test_pdu_is_kept_within_the_confirmed_tpdu():
    assert frames.confirmed_size(bytes.fromhex("11d0 0001 0001 00 c1020100 c00109 c2020101")) == 509
