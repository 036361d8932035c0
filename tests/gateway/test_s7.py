import itertools
import re
import socket
import struct
import textwrap
import time
from pathlib import Path

import pytest
import snap7

import lineshaft
from tests.harness import Proxy, free_port, until
from tests.harness.s7_plc import S7Plc

ROOT = Path(__file__).parents[2]
#: Name, address, type, bytes and value. The bytes are written out, not packed as the driver does.
VALUES = [
    ("byte", "%DB1.DBB1", "Byte", "fe", 254),
    ("sint", "db1.dbb2", "sint", "fe", -2),
    ("char", "%DB1.DBB3", "Char", "c4", "Ä"),
    ("int", "%DB1.DBW4", "Int", "ff 87", -121),
    ("word", "%DB1.DBW6", "uint16", "80 01", 32769),
    ("real", "%DB1.DBD8", "Real", "41 aa 66 66", 21.3),
    ("dint", "%DB1.DBD12", "DInt", "ff ff ff fe", -2),
    ("udint", "%DB1.DBD16", "UDInt", "ff ff ff fe", 2**32 - 2),
    ("time", "%DB1.DBD20", "Time", "00 01 5f 90", 90_000),
    ("lint", "P#DB1.DBX24.0", "LInt", "00 20 00 00 00 00 00 01", 2**53 + 1),
    ("lreal", "%DB1.DBX32.0", "LReal", "3f b9 99 99 99 99 99 9a", 0.1),
    ("string", "P#DB1.DBX40.0", "String[6]", "06 03 54 fc 72", "Tür"),
    ("wstring", "P#DB1.DBX48.0", "WString[4]", "00 04 00 02 70 89 00 31", "炉1"),
    ("flag", "%MD4", "float32", "bf c0 00 00", -1.5),
    ("input", "EW2", "Int", "6c 00", 27648),
    ("output", "%AB1", "USInt", "07", 7),
]
PLAIN = """
    a: {at: "%DB1.DBW0", type: Int, writable: true}
    b: {at: "%DB2.DBW0", type: Int, writable: true}
"""
#: Each takes a whole reply, and the two replies have one shape.
TWO_JOBS = """
    a: {at: "P#DB1.DBX0.0", type: "String[200]"}
    b: {at: "P#DB2.DBX0.0", type: "String[200]"}
"""
_numbers = itertools.count()


class Cell:
    """A device, and its own PLC behind a proxy."""

    def __init__(self, signals, keys="", **blocks):
        self.plc = S7Plc(**{"DB1": 256, "DB2": 256} | blocks).__enter__()
        self.proxy, self.path = Proxy(self.plc.port), f"s7cell{next(_numbers)}"
        self.text = f"  {self.path}:\n    url: s7://{self.proxy.url}\n    every: 100ms\n"
        self.text += textwrap.indent(f"{keys}\nsignals:\n", "    ")
        self.text += textwrap.indent(textwrap.dedent(signals), "      ") + "\n"

    def latest(self):
        samples = self.plant.latest(f"{self.path}/#")
        return {sample.path.partition("/")[2]: sample.value for sample in samples}

    def shows(self, **values):
        until(lambda: values.items() <= self.latest().items(), what=values)

    def write(self, name, value, **options):
        self.plant.write(f"{self.path}/{name}", value, **options)

    def history(self, name):
        series = self.plant.history(f"{self.path}/{name}")
        pairs = zip(series.values.tolist(), series.quality.tolist(), strict=True)
        return [value if quality == "good" else quality for value, quality in pairs]

    def reason(self):
        device = self.plant.devices(self.path)[0]
        return "" if device.online else device.reason

    def says(self, pattern):
        until(lambda: re.search(f"{self.path}[:/].*{pattern}", self.gateway.output), what=pattern)

    def once(self, wanted, change):
        """Changes the next reply that is wanted. Gives a list, which then holds that reply."""
        seen = []

        def sift(direction, data):
            if direction == "down" and not seen and wanted(data):
                seen.append(data)
                return change(data)
            return data

        self.proxy.filter = sift
        return seen


def typed():
    return "\n".join(
        f'{name}: {{at: "{at}", type: "{type_}", writable: true}}' for name, at, type_, *_ in VALUES
    )


def place(at):
    area = {"D": "DB1", "M": "M", "E": "I", "A": "Q"}[at.upper().lstrip("P#%")[0]]
    return area, int(re.search(r"(\d+)(\.0)?$", at)[1])


@pytest.fixture(scope="module")
def cells(shared):
    """All behind one gateway. Each test breaks only its own."""
    many = [f"r{i}: {{at: DB1.DBD{2 + 4 * i}, type: Real}}" for i in range(120)]
    many += [f"s{i}: {{at: DB2.DBB{40 * i}, type: Byte}}" for i in range(30)]
    cells = {
        "read": Cell(typed() + "\non: {at: DB1.DBX0.3}\noff: {at: DB1.DBX0.4}"),
        "written": Cell(typed()),
        "bit": Cell('bit: {at: "%DB1.DBX2.3", writable: true}'),
        "many": Cell("\n".join(many), DB1=482, DB2=1200),
        "faulty": Cell(
            """
            good: {at: DB1.DBW4, type: Int}
            past: {at: DB1.DBD6, type: DInt, writable: true}
            missing: {at: DB9.DBW0, type: Int, writable: true}
            outside: {at: MW64, type: Int}
            """,
            DB1=8,
        ),
        "texts": Cell(
            """
            short: {at: "P#DB1.DBX0.0", type: "String[10]", writable: true}
            next: {at: DB1.DBW12, type: Int}
            """
        ),
        "long": Cell('long: {at: "P#DB1.DBX0.0", type: String, writable: true}'),
        "absent": Cell(PLAIN),
        "locked": Cell(PLAIN),
        "slot": Cell("", "rack: 1\nslot: 3\ntimeout: 2s"),
        "silent": Cell(PLAIN, "timeout: 2s"),
        "lost": Cell(PLAIN, "timeout: 2s"),
        "slow": Cell(PLAIN, "timeout: 30s"),
        "late": Cell(TWO_JOBS, "timeout: 2s"),
        "garbled": Cell(TWO_JOBS, "timeout: 2s"),
        "pieces": Cell(PLAIN),
        "picky": Cell(PLAIN),
        "babbling": Cell(PLAIN),
    }
    cells["absent"].proxy.cut()
    cells["locked"].plc.put_get = False
    for name in ("late", "garbled"):
        cells[name].plc.put("DB1", 0, b"\xc8\1A")
        cells[name].plc.put("DB2", 0, b"\xc8\1B")
    gateway = shared.gateway("devices:\n" + "".join(c.text for c in cells.values()), name="s7")
    for cell in cells.values():
        cell.gateway, cell.plant = gateway, shared.connect()
    yield cells
    gateway.stop()
    for cell in cells.values():
        cell.proxy.__exit__()
        cell.plc.__exit__()
    assert [cell.plc.oversized for cell in cells.values() if cell.plc.oversized] == []


def test_every_type_and_area_is_read_in_one_request(cells):
    cell = cells["read"]
    cell.plc.put("DB1", 0, "08")
    for _, at, _, raw, _ in VALUES:
        cell.plc.put(*place(at), raw)
    cell.shows(on=True, off=False, **{name: value for name, *_, value in VALUES})
    assert {job[10:12] for job in cell.plc.jobs} == {b"\xf0\0", b"\4\4"}


def test_every_type_is_written_in_one_request(cells):
    cell, expected = cells["written"], S7Plc(DB1=256, DB2=256)
    cell.shows(int=0)
    for name, at, _, raw, value in VALUES:
        cell.write(name, value)
        expected.put(*place(at), raw)
    for name, value, why in [
        ("int", 40_000, "lies outside -32768 to 32767"),
        ("string", "seven!!", r"7 characters do not fit a String\[6\]"),
        ("string", "炉", "a String cannot hold '炉'"),
    ]:
        with pytest.raises(lineshaft.CallError, match=why):
            cell.write(name, value)
    assert cell.plc.memory == expected.memory
    assert len(cell.plc.writes) == len(VALUES)


def test_bytes_on_the_wire_are_snap7s_and_a_bit_is_written_as_a_bit(cells):
    """The expected bytes follow opReadArea and opWriteArea in Snap7's s7_micro_client.cpp."""
    cell, sent = cells["bit"], []
    cell.plc.put("DB1", 2, "a5")
    cell.proxy.filter = lambda way, data: (way == "up" and sent.append(data)) or data
    cell.shows(bit=False)
    cell.write("bit", True)
    cell.shows(bit=True)
    assert cell.plc.memory["DB1"][2] == 0xAD
    assert {(each[:11] + each[13:]).hex(" ") for each in sent if each[17] in (4, 5)} == {
        "03 00 00 1f 02 f0 80 32 01 00 00 00 0e 00 00 04 01 12 0a 10 02 00 01 00 01 84 00 00 10",
        "03 00 00 24 02 f0 80 32 01 00 00 00 0e 00 05 05 01 12 0a 10 01 00 01 00 01 84 00 00 13"
        " 00 03 00 01 01",
    }


def test_many_values_take_few_requests_and_no_number_is_split(cells):
    cell = cells["many"]
    cell.plc.put("DB1", 2, struct.pack(">120f", *range(120)))
    cell.plc.memory["DB2"][::40] = range(30)
    cell.shows(**{f"r{i}": i for i in range(120)}, **{f"s{i}": i for i in range(30)})
    jobs = {job[12:] for job in cell.plc.jobs if job[10] == 4}
    items = [item for job in jobs for item in struct.iter_unpack(">4xHHxxH", job)]
    stretches = sorted((bits // 8, size) for size, block, bits in items if block == 1)
    assert (len(jobs), stretches) == (4, [(2, 220), (222, 220), (442, 40)])


def test_missing_block_or_address_spoils_only_its_signal_until_a_download(cells):
    cell = cells["faulty"]
    cell.shows(good=0, past=None, missing=None, outside=None)
    cell.says('past at %DB1.DBD6: it runs past the end of DB1, or .*"optimized block access"')
    cell.says('missing at %DB9.DBW0: the PLC has no DB9, or .*"optimized block access"')
    cell.says("outside at %MW64: it lies outside this CPU's %M area")
    for name, why in [("past", "past the end of DB1"), ("missing", "no DB9")]:
        with pytest.raises(lineshaft.CallError, match=f"failed: .*{why}"):
            cell.write(name, 1)
    cell.plc.download("DB1", bytearray(10))
    cell.plc.download("DB9", bytearray(b"\0\7"))
    cell.shows(past=0, missing=7, outside=None)
    until(lambda: bytes.fromhex("0006 0001 84 000020") in cell.plc.jobs[-1], what="merged reads")
    assert set(cell.history("good")) == {0}
    assert cell.gateway.output.count("cannot read outside") == 1


@pytest.mark.parametrize("header", ["0a 0b", "04 02"])
def test_string_with_a_wrong_header_costs_that_reading_alone(cells, header):
    cell = cells["texts"]
    cell.plc.put("DB1", 0, header)
    cell.shows(short=None, next=0)
    cell.says(r"short: cannot read P#DB1.DBX0.0: its header .* plant file has String\[10\]")
    cell.plc.put("DB1", 0, b"\x0a\2ok")
    cell.shows(short="ok")
    assert set(cell.history("next")) == {0}


def test_text_is_not_written_over_the_tags_behind_a_shorter_string(cells):
    cell = cells["texts"]
    cell.plc.put("DB1", 0, "04 00")
    cell.shows(short=None)
    with pytest.raises(lineshaft.CallError, match=r"failed: .*has no String\[10\] at"):
        cell.write("short", "ten chars!")
    assert cell.plc.writes == []


def test_text_longer_than_a_pdu_is_read_whole_and_never_written_in_parts(cells):
    cell = cells["long"]
    cell.plc.put("DB1", 0, b"\xfe\xfe" + b"a" * 254)
    cell.shows(long="a" * 254)
    cell.once(lambda data: len(data) > 240, lambda data: cell.plc.put("DB1", 2, b"b" * 254) or data)
    cell.shows(long="b" * 254)
    assert set(cell.history("long")) - {""} == {"a" * 254, "uncertain", "b" * 254}
    with pytest.raises(lineshaft.CallError, match=r"213 bytes, and one request .* carries 212"):
        cell.write("long", "c" * 211)
    cell.write("long", "c" * 210)
    cell.shows(long="c" * 210)
    assert len(cell.plc.writes) == 1


def test_plc_that_is_absent_at_start_is_picked_up_with_a_queued_write(cells):
    cell = cells["absent"]
    cell.shows(a=None)
    assert cell.proxy.url in cell.reason()
    write = cell.plant.submit(f"{cell.path}/a", {"value": 5}, queue="1m")
    cell.proxy.mend()
    write.wait(30)
    cell.shows(a=5)
    assert len(cell.plc.writes) == 1


def test_plc_without_put_get_is_offline_and_names_the_setting(cells):
    cell = cells["locked"]
    until(lambda: "Permit access with PUT/GET" in cell.reason())
    cell.shows(a=None)
    cell.plc.put_get = True
    cell.shows(a=0)


def test_rack_and_slot_reach_the_plc_and_are_named_when_it_refuses(cells):
    cell, sent = cells["slot"], []
    until(lambda: not cell.reason())
    refusal = bytes.fromhex("0300000b 06 80 0001 0001 00")
    cell.proxy.filter = lambda way, data: refusal if way == "down" else sent.append(data) or data
    until(lambda: re.search("rack 1, slot 3: .* S7-300 has slot 2", cell.reason()))
    assert sent[-1].hex(" ") == "03 00 00 16 11 e0 00 00 00 01 00 c0 01 0a c1 02 01 00 c2 02 01 23"


def test_plc_that_dies_without_closing_gives_a_bad_sample_and_returns(cells):
    cell = cells["silent"]
    cell.shows(a=0)
    cell.proxy.abandon()
    cell.says("does not answer")
    cell.plc.put("DB1", 0, "00 01")
    cell.shows(a=1)
    assert "bad" in cell.history("a")


@pytest.mark.parametrize("change", [lambda data: b"", lambda data: data[:-2] + b"\7\xff"])
def test_write_whose_reply_is_lost_or_garbled_ends_unknown_and_went_once(cells, change):
    cell = cells["lost"]
    cell.shows(a=0)
    cell.plc.jobs.clear()
    cell.once(lambda data: data[19:21] == b"\5\1", change)
    with pytest.raises(lineshaft.CallError, match=r"unknown: .*%DB1.DBW0 was sent"):
        cell.write("a", 1, queue="1m")
    cell.write("a", 0, queue="1m")
    assert [write[-5:] for write in cell.plc.writes] == ["00 01", "00 00"]
    assert any(job[10] == 0xF0 for job in cell.plc.jobs), "the connection was not renewed"


def test_write_that_waits_behind_a_slow_read_does_not_start_late(cells):
    cell = cells["slow"]
    cell.shows(a=0)
    held = cell.once(lambda data: True, lambda data: until(lambda: held[1:]) and data)
    until(lambda: held)
    write = cell.plant.submit(f"{cell.path}/a", {"value": 1}, queue="1s")
    deadline = time.monotonic() + 1.5
    until(lambda: time.monotonic() > deadline)
    held.append("go")
    with pytest.raises(lineshaft.CallError, match="expired"):
        write.wait(30)
    cell.write("b", 2)
    assert [write[-5:] for write in cell.plc.writes] == ["00 02"]


def test_late_reply_is_not_taken_for_the_next_requests(cells):
    cell, replies = cells["late"], [b""]
    cell.shows(a="A", b="B")

    def repeat_the_last_first(direction, data):
        if direction == "up":
            return data
        replies.append(data)
        return replies[-2] + data

    cell.proxy.filter = repeat_the_last_first
    until(lambda: len(replies) > 8)
    cell.once(lambda data: b"\xc8\1A" in data, lambda data: cell.says("does not answer") or data)
    cell.says("does not answer")
    cell.plc.put("DB2", 2, b"C")
    cell.shows(a="A", b="C")
    assert set(cell.history("a")) == {"A", "bad"}
    assert set(cell.history("b")) == {"B", "bad", "C"}


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"\xff" * 30,
        lambda data: data[:40],
        lambda data: data[:7] + b"\x72" + data[8:],
        lambda data: data[:23] + b"\0\x08" + data[25:],
    ],
    ids=["noise", "cut short", "protocol", "length"],
)
def test_malformed_reply_costs_that_reading_alone(cells, damage):
    cell = cells["garbled"]
    cell.shows(a="A", b="B")
    before = cell.history("a").count("bad")
    cell.once(lambda data: b"\xc8\1A" in data, damage)
    until(lambda: cell.history("a").count("bad") == before + 1)
    cell.shows(a="A")
    assert set(cell.history("b")) == {"B"}
    assert sum(job[10] == 0xF0 for job in cell.plc.jobs) == 1


def test_plc_that_gives_only_malformed_replies_gets_a_new_connection(cells):
    cell = cells["babbling"]
    cell.shows(a=0)
    cell.proxy.filter = lambda way, data: (
        b"noise" if (way, data[19:20]) == ("down", b"\4") else data
    )
    until(lambda: sum(job[10] == 0xF0 for job in cell.plc.jobs) > 1)
    cell.shows(a=None)


def test_job_that_is_refused_as_a_whole_is_asked_for_item_by_item(cells):
    cell = cells["picky"]
    cell.shows(a=0, b=0)

    def refuse_all_but_a(direction, data):
        if direction == "up" or data.endswith(bytes.fromhex("0401 ff040010 0001")):
            return data
        return bytes.fromhex("03000013 02f080 32020000") + data[11:13] + bytes(4) + b"\x85\0"

    cell.plc.put("DB1", 0, "00 01")
    cell.shows(a=1)
    cell.proxy.filter = refuse_all_but_a
    cell.shows(a=1, b=None)
    cell.says("cannot read b at %DB2.DBW0: the PLC answers with error 0x8500")


def test_reply_in_several_packets_is_put_together(cells):
    cell = cells["pieces"]
    cell.shows(a=0)

    def packet(last, piece):
        return struct.pack(">BxHBBB", 3, 7 + len(piece), 2, 0xF0, 0x80 * last) + piece

    cell.proxy.filter = lambda way, data: (
        data if way == "up" else packet(0, b"") + packet(0, data[7:20]) + packet(1, data[20:])
    )
    cell.write("a", 3)
    cell.shows(a=3)
    assert set(cell.history("a")) == {0, 3}


def test_sample_plant_and_printed_plant_work_against_the_simulator(shared, plant):
    port = free_port()
    simulator = shared.launch("simulate", "s7", "--port", port).ready()
    until(lambda: "lamp" in simulator.output)
    printed = simulator.output.partition("\n")[2].replace("simulator:", "s7printed:")
    sample = (ROOT / "examples/s7/plant.yaml").read_text().replace(":1102", f":{port}")
    sample = sample.replace("line1/", "s7sample/") + printed.partition("devices:\n")[2]
    gateway = shared.gateway(sample, name="s7sample")
    plant.call("s7sample/kiln/fire", {"to": 900.5}, queue="30s")
    plant.write("s7sample/kiln/recipe", "Stoneware")
    plant.write("s7printed/lamp", True, queue="30s")

    def latest():
        return {
            each.path: each.value
            for top in ("s7sample", "s7printed")
            for each in plant.latest(f"{top}/#")
        }

    until(lambda: latest()["s7printed/lamp"] and latest()["s7sample/kiln/recipe"] == "Stoneware")
    values = latest()
    assert None not in values.values()
    assert 15 <= values["s7sample/kiln/temperature"] <= 25
    assert (values["s7printed/setpoint"], values["s7sample/kiln/mode"]) == (900.5, "firing")
    with socket.create_connection(("127.0.0.1", port)) as stranger:
        stranger.sendall(b"GET / HTTP/1.0\r\n\r\n")
        assert stranger.recv(1) == b""
    other = snap7.Client().connect("127.0.0.1", 0, 1, port)
    assert other.db_read(2, 4, 8) == b"\1\0\0\2\x14\x09St"
    other.disconnect()
    assert "--port" in shared.cli("simulate", "s7", "--port", port, status=1).stderr
    assert (gateway.stop(), simulator.stop()) == (0, 0)


def test_example_in_the_manual_passes_check(site):
    [example] = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/drivers/s7.md").read_text(), re.S)
    assert ": ok" in site.cli("check", site.file(example)).stdout
