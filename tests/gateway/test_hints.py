"""Messages that lead from a newcomer's slip to what works."""

import asyncio
import errno
import re
from contextlib import nullcontext
from unittest.mock import AsyncMock, Mock

import pytest
import serialx

from lineshaft import FileError, InvalidError
from lineshaft.drivers import Driver, NotSentError
from lineshaft_chassis.mqtt.packets import Message
from lineshaft_cli import checking, devices, serving
from lineshaft_cli.browsing import browse
from lineshaft_definitions import plant
from lineshaft_gateway.configuration import configure
from lineshaft_gateway.modbus import reads
from lineshaft_gateway.modbus.driver import ModbusSettings
from lineshaft_gateway.modbus.frames import RefusedError
from lineshaft_gateway.modbus.poller import Poller
from lineshaft_gateway.modbus.registers import Register
from lineshaft_gateway.mqtt.survey import Survey
from lineshaft_gateway.program.driver import Program
from lineshaft_gateway.transports import SerialPort
from tests.harness.bench import Bench, device, eventually
from tests.harness.register_lists import brief, load

MODBUS = "url: modbus://plc/1"


def configured(folder, keys):
    (file := folder / "plant.yaml").write_text(f"devices:\n  m: {{{keys}}}\n")
    return configure(found := plant.load(file))[0], found.notes


def listed(folder, rows):
    (file := folder / "list.csv").write_text(f"Name,Address,Type,Description,Path\n{rows}")
    return load(file, "order: ABCD\ncolumns: {table: holding, numbering: 0}")


@pytest.mark.parametrize(
    ("keys", "hint"),
    [
        (MODBUS + ", signals: {t: {at: 40001.10}}", "{at: 40001, bit: 10}"),
        (MODBUS + ", unit: 3", "the unit goes in the url"),
        (MODBUS + ", unit: 3, signals: list.csv", "the unit goes in the url"),
        (MODBUS + ", signals: [list.csv]", "as in signals: list.csv"),
        (MODBUS + ", signals: list.csv, writable: [t]", "overrides: {NAME: {writable: true}}"),
        ("url: s7://plc, signals: [{name: t}]", "must be keys with values, not a list."),
        ("url: modbus+rtu://COM3", "three slashes: modbus+rtu:///COM3?unit=1"),
        ("url: opcua://plc", 'Did you mean "opc.tcp"?'),
        (r'url: tcp://scale:1, signals: {w: {match: "(\d+) kg"}}', "Put single quotes"),
    ],
)
def test_slip_in_a_device_is_refused_with_the_way_out(tmp_path, keys, hint):
    with pytest.raises(FileError, match=f"plant.yaml:2: .*{re.escape(hint)}"):
        configured(tmp_path, keys)


@pytest.mark.parametrize("url", ["modbus+rtu:///COM3?unit=1", "modbus+rtu://com3:502/1"])
def test_com3_can_be_a_serial_port_or_a_host(tmp_path, url):
    assert configured(tmp_path, f'url: "{url}", signals: {{t: {{at: 40001}}}}')[1] == []


@pytest.mark.parametrize("url", ["modbus://plc/1", "s7://plc"])
def test_device_without_members_is_warned_of(tmp_path, url):
    [note] = configured(tmp_path, f"url: {url}")[1]
    assert note.startswith('m: it reads nothing. Give it "signals"')


@pytest.mark.parametrize(
    ("name", "key"), [("a.csv", "signals"), ("a.XLSX", "signals"), ("a.td.json", "thing")]
)
def test_file_that_a_plant_file_names_is_not_taken_for_one(tmp_path, name, key):
    (file := tmp_path / name).write_text("Name,Address\n")
    with pytest.raises(FileError, match=f'"{key}: {name}"'):
        checking.check([file])
    with pytest.raises(FileError, match=f'"{key}: {name}"'):
        serving.up(file, tmp_path)


def test_thing_description_is_known_by_its_context(tmp_path):
    (file := tmp_path / "lamp.json").write_text('{"@context": "td", "title": "Lamp"}')
    with pytest.raises(FileError, match=r'"thing: lamp\.json"'):
        checking.check([file])


def test_discover_without_a_scheme_suggests_only_what_it_takes():
    with pytest.raises(InvalidError, match=r"opc\.tcp://.*thing: FILE") as refusal:
        asyncio.run(browse({"url": "127.0.0.1:4840"}, 1))
    assert "modbus://" not in str(refusal.value)


@pytest.mark.parametrize(("pattern", "hinted"), [("line1/*", True), ("line1/+", False)])
def test_star_that_matches_no_device_leads_to_the_wildcards(monkeypatch, capsys, pattern, hinted):
    monkeypatch.setattr(devices, "connect", lambda _: nullcontext(Mock(devices=lambda *_, **k: [])))
    devices.devices(pattern)
    assert ('"+" stands for one level' in "".join(capsys.readouterr())) == hinted


@pytest.mark.parametrize(("address", "hinted"), [(40000, False), (40001, True), (100, False)])
def test_refused_address_is_offered_as_a_modicon_number_only_if_it_is_one(address, hinted):
    register, feed = Register.model_validate({"at": f"holding:{address}"}), Mock()
    refuse = AsyncMock(side_effect=RefusedError(2))
    asyncio.run(Poller("unit", {"t": register}, reads.plan([register], 0), refuse, feed).scan())
    assert (f'"at: {address}"' in feed.warn.call_args.args[0]) == hinted


def test_serial_port_that_refuses_its_settings_names_them(monkeypatch):
    refuse = AsyncMock(side_effect=OSError(errno.EINVAL, ""))
    monkeypatch.setattr(serialx, "create_serial_connection", refuse)
    with pytest.raises(NotSentError, match=r"invalid argument\. .*baud=9600, bits=8, parity=even"):
        asyncio.run(SerialPort("port", parity="even").open(asyncio.Protocol, 1))


def test_survey_tells_of_a_topic_that_it_cannot_write():
    survey = Survey()
    survey.receive(Message("/single/x", b"1"))
    assert survey.omissions() == []
    survey.receive(Message("/dbl//x", b"1"))
    [note] = survey.omissions()
    assert re.search("/dbl//x.* has an empty level, and is left out", note)


def test_missed_scans_name_the_rate_limit(tmp_path, caplog):
    class Slow(Driver):
        Settings = ModbusSettings

        async def scan(self):
            await asyncio.sleep(0.01)

    async def main():
        async with Bench(tmp_path).fleet(device(Slow, every="1ms", max_rate=2, url="modbus://a")):
            await eventually(lambda: "misses scans" in caplog.text)

    asyncio.run(main())
    assert 'a longer "every", a "max_rate" above 2, or fewer signals' in caplog.text


def test_rows_that_overlap_are_named_in_pairs(tmp_path):
    [note] = listed(tmp_path, "a,0,uint64\nb,1,uint16\nc,3,uint16\nd,4,uint16\n")[1]
    assert note.endswith(
        ":3: shares a register with line 2, so one of them may be wrong. "
        "Likewise line 4 with line 2."
    )


def test_nameless_row_loads_unless_it_is_a_placeholder(tmp_path):
    rows = "a,0,uint16,One\nb,1,uint16,Two\n,2,,,RESERVED\n,3,uint16,Old alarm\n"
    signals, notes = listed(tmp_path, rows)
    assert (list(brief(signals)), notes) == (["a", "b", "old_alarm"], [])


@pytest.mark.parametrize(("output", "warned"), [("Capacity\\n7%%", False), ("Capacity", True)])
def test_heading_in_a_poll_is_told_of_only_where_a_reading_is_missing(tmp_path, output, warned):
    keys = rf"url: exec://, poll: [printf, '{output}'], signals: {{used: {{match: '(\d+)%'}}}}"
    driver = Program("m", configured(tmp_path, keys)[0].settings, feed := Mock())

    async def main():
        async with driver.connect():
            await driver.scan()

    asyncio.run(main())
    assert (feed.warn.called, feed.set.called) == (warned, not warned)
