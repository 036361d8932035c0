"""Things against real servers: descriptions of our own, and the public ones."""

import json
import re
import struct
from pathlib import Path

import pytest

import lineshaft
from tests.conftest import DATA
from tests.harness import Backend, Plc, until
from tests.harness.mosquitto import Mosquitto
from tests.harness.mqtt_device import MqttDevice, online, values

ROOT = Path(__file__).parents[2]
NUMBER, INTEGER, TEXT = {"type": "number"}, {"type": "integer"}, {"type": "string"}


def register(href, entity="HoldingRegister", **terms):
    terms = {"entity": entity, "zeroBasedAddressing": True} | terms
    return {"forms": [{"href": href} | {f"modv:{key}": each for key, each in terms.items()}]}


def fields(*required, **properties):
    return {"type": "object", "properties": properties, "required": list(required)}


MIXER = {
    "base": "modbus+tcp://127.0.0.1:1/1/",
    "properties": {
        "speed": NUMBER | register("10?quantity=2", type="xsd:float", mostSignificantWord=False),
        "load": INTEGER | register("3", "InputRegister", type="xsd:short", pollingTime=100),
        "batch": TEXT | register("20?quantity=3", type="xsd:string"),
        "lid": {"type": "boolean"} | register("3", "DiscreteInput", zeroBasedAddressing=False),
        "target": INTEGER
        | {
            "forms": [
                register(href, type="xsd:unsignedShort")["forms"][0] | {"op": op}
                for href, op in [("30", "readproperty"), ("31", "writeproperty")]
            ]
        },
    },
    "actions": {
        "start": register("5", "Coil"),
        "dose": {"input": INTEGER | {"maximum": 100}} | register("40", type="xsd:short"),
    },
}
VALVE = {
    "base": "mqtt://127.0.0.1:1",
    "properties": {
        "state": fields(flow=NUMBER, open={"type": "boolean"})
        | {"readOnly": True, "forms": [{"href": "/", "mqv:filter": "valve/state"}]},
        "mode": TEXT
        | {
            "forms": [
                {"href": "/", "op": "observeproperty", "mqv:filter": ["valve/mode"]},
                {"href": "/", "op": "writeproperty", "mqv:topic": "valve/do/mode"},
            ]
        },
    },
    "actions": {
        "close": {"forms": [{"href": "/valve/do/close"}]},
        "ramp": {"input": fields("to", to=NUMBER), "forms": [{"href": "/valve/do/ramp"}]},
        "say": {"input": TEXT, "forms": [{"href": "/valve/do/say", "contentType": "text/plain"}]},
    },
    "events": {"leak": {"forms": [{"href": "/", "mqv:filter": "valve/leak"}]}},
}
OVEN = {
    "base": "http://127.0.0.1:1/oven/",
    "securityDefinitions": {"key": {"scheme": "bearer"}},
    "security": "key",
    "uriVariables": {"zone": INTEGER | {"default": 2}},
    "properties": {
        "heat": NUMBER | {"unit": "°C", "title": "Heat", "forms": [{"href": "heat{?zone}"}]},
        "limits": fields(low=INTEGER, high=INTEGER) | {"forms": [{"href": "limits"}]},
        "firmware": TEXT | {"forms": [{"href": "/firmware", "contentType": "text/plain"}]},
    },
    "actions": {
        "bake": {
            "uriVariables": {"tray": TEXT, "note": TEXT},
            "input": fields("minutes", minutes=INTEGER, fan={"type": "boolean"}),
            "output": TEXT,
            "forms": [{"href": "trays/{tray}/bake{?zone,note}"}],
        },
        "cool": {"idempotent": True, "forms": [{"href": "heat", "htv:methodName": "DELETE"}]},
    },
}


def public(name):
    """With its hosts rewritten to loopback."""
    if not (file := DATA / "wot" / f"{name}.td.json").exists():
        pytest.skip(f"the public Thing Descriptions are not at {DATA / 'wot'}")
    link = r'("(?:href|base)": *"[\w+]+://)[^/"]+'
    return json.loads(re.sub(link, r"\g<1>127.0.0.1:1", file.read_text()))


@pytest.fixture
def connect(shared, plant, line):
    """Runs a gateway for one description, as the device `line`."""
    gateways = []

    def connect(description, url, keys=""):
        shared.file(json.dumps(description), f"{line}.td.json")
        text = f"devices: {{{line}: {{thing: {line}.td.json, url: '{url}', {keys}}}}}"
        gateways.append(shared.gateway(text, name=f"thing-{line}"))
        until(lambda: online(plant, line))

    yield connect
    assert [each.stop() for each in gateways] == [0]


def events(plant, path, kind):
    return [each.data for each in plant.events(path, types=[kind])]


def commands(server):
    return [(each.method, each.path, each.body) for each in server.requests if each.method != "GET"]


def test_modbus_thing_is_read_written_and_called(connect, plant, line):
    with Plc(discrete=[2]) as plc:
        high, low = struct.unpack(">HH", struct.pack(">f", 12.5))
        plc.holding |= {10: low, 11: high, 20: 0x4137, 21: 0x3100, 30: 40_000}
        plc.input[3] = 0xFFFE
        connect(MIXER, plc.url, "signals: {speed: {writable: true}, target/set: {writable: true}}")
        wanted = {"speed": 12.5, "load": -2, "batch": "A71", "lid": True, "target": 40_000}
        until(lambda: values(plant, line).items() >= wanted.items())
        with pytest.raises(lineshaft.LineshaftError, match=r"writable|read-only"):
            plant.write(f"{line}/target", 1)
        with pytest.raises(lineshaft.InvalidError, match="maximum"):
            plant.call(f"{line}/dose", {"value": 101})
        plant.write(f"{line}/speed", 1.0)
        plant.write(f"{line}/target/set", 7)
        plant.call(f"{line}/start")
        plant.call(f"{line}/dose", {"value": -1})
        assert plc.writes == [(16, 10, [0, 0x3F80]), (6, 31, [7]), (5, 5, [True]), (6, 40, [65535])]


def test_public_elevator(connect, plant, line):
    elevator = public("modbus-elevator")
    keys = """signals: {lightSwitch: {writable: true}, onTheMove: {at: '10001'},
        floorNumber: {at: '40001', writable: true}}"""
    with Plc(discrete=[0]) as plc:
        plc.holding[1] = 3
        connect(elevator, f"modbus://127.0.0.1:{plc.port}", keys)
        wanted = {"lightSwitch": False, "onTheMove": True, "floorNumber": 3}
        until(lambda: values(plant, line) == wanted)
        plant.write(f"{line}/lightSwitch", True)
        plant.write(f"{line}/floorNumber", 15)
        assert plc.writes == [(5, 0, [True]), (16, 0, [0, 15])]
        until(lambda: values(plant, line) == wanted | {"lightSwitch": True, "floorNumber": 15})


def test_mqtt_thing_is_heard_written_and_called(connect, plant, line):
    with Mosquitto() as broker, MqttDevice(broker.port, "valve/do/#") as valve:
        connect(VALVE, broker.url, "signals: {mode: {writable: true}}")
        valve.say("valve/state", '{"flow": 1.5, "open": true}')
        valve.say("valve/mode", '"auto"')
        valve.say("valve/leak", '{"ml": 3}')
        until(
            lambda: values(plant, line) == {"state/flow": 1.5, "state/open": True, "mode": "auto"}
        )
        assert until(lambda: events(plant, line, "leak")) == [{"ml": 3}]
        plant.write(f"{line}/mode", "hand")
        plant.call(f"{line}/close")
        plant.call(f"{line}/ramp", {"to": 2.5})
        plant.call(f"{line}/say", {"value": "${a}"})
        until(lambda: len(valve.heard) >= 4)
        assert valve.heard == [
            ("valve/do/mode", '"hand"'),
            ("valve/do/close", ""),
            ("valve/do/ramp", '{"to":2.5}'),
            ("valve/do/say", "${a}"),
        ]
        with MqttDevice(broker.port, "valve/do/#") as later:
            valve.say("valve/do/last", "1")
            assert until(lambda: later.heard) == [("valve/do/last", "1")], "a command was retained"


def test_public_calculator(connect, plant, line):
    calculator, root = public("mqtt-calculator"), "mqtt-calculator"
    with Mosquitto() as broker, MqttDevice(broker.port, f"{root}/actions/#") as thing:
        connect(calculator, broker.url, f"operations: {{add: {{reply: {root}/sum}}}}")
        thing.say(f"{root}/properties/result", "4")
        thing.say(f"{root}/properties/lastChange", '"2024-01-01T00:00:00Z"')
        thing.say(f"{root}/events/update", '"Updated"')
        until(lambda: values(plant, line) == {"result": 4, "lastChange": "2024-01-01T00:00:00Z"})
        assert until(lambda: events(plant, line, "update")) == ["Updated"]
        assert plant.call(f"{line}/subtract", {"value": 1}) is None
        call = plant.submit(f"{line}/add", {"value": 2.5})
        until(lambda: len(thing.heard) >= 2)
        thing.say(f"{root}/sum", "5.5")
        assert call.wait(30) == 5.5
        assert thing.heard == [(f"{root}/actions/subtract", "1"), (f"{root}/actions/add", "2.5")]


def test_public_presence_sensor(connect, plant, line):
    sensor = public("smart-home-presence-sensor")
    with Mosquitto() as broker, MqttDevice(broker.port) as thing:
        connect(sensor, broker.url)
        thing.say("smart-home-presence-sensor/events/presenceDetected", "612.5")
        assert until(lambda: events(plant, line, "presenceDetected")) == [612.5]


def test_http_thing_is_polled_written_and_called(connect, plant, line):
    answers = {
        "/oven/heat?zone=2": (200, 180.5),
        "/oven/limits": (200, {"low": 1, "high": 9, "undescribed": "kept"}),
        "/firmware": (200, b"1.10", {"Content-Type": "text/plain"}),
    }
    with Backend().start() as oven:
        oven.answer = lambda request: answers.get(request.path, (200, "done"))
        writable = "{heat: {writable: true}, limits/high: {writable: true}, limits/low: false}"
        connect(OVEN, oven.url.removesuffix("/api"), f"auth: {{token: t}}, signals: {writable}")
        until(lambda: values(plant, line) == {"heat": 180.5, "limits/high": 9, "firmware": "1.10"})
        plant.write(f"{line}/heat", 200.5)
        plant.write(f"{line}/limits/high", 12)
        assert plant.call(f"{line}/bake", {"tray": "a/1", "minutes": 5}) == "done"
        plant.call(f"{line}/bake", {"tray": "b", "minutes": 5, "zone": 1, "note": "x&y"})
        plant.call(f"{line}/cool")
        with pytest.raises(lineshaft.InvalidError, match='"minutes" is missing'):
            plant.call(f"{line}/bake", {"tray": "a"})
        assert commands(oven) == [
            ("PUT", "/oven/heat?zone=2", "200.5"),
            ("PUT", "/oven/limits", '{"low":1,"high":12,"undescribed":"kept"}'),
            ("POST", "/oven/trays/a%2F1/bake?zone=2", '{"minutes":5}'),
            ("POST", "/oven/trays/b/bake?zone=1&note=x%26y", '{"minutes":5}'),
            ("DELETE", "/oven/heat", ""),
        ]
        assert {each.headers["Authorization"] for each in oven.requests} == {"Bearer t"}
    [device] = plant.devices(line)
    assert ("heat", "°C", "Heat") in [(s.name, s.unit, s.description) for s in device.signals]
    assert {each.name: each.idempotent for each in device.operations} == {
        "bake": False,
        "cool": True,
    }


def test_public_thing_with_every_data_schema(connect, plant, line):
    description, root = public("http-data-schema-thing"), "/http-data-schema-thing"
    state = {"bool": True, "int": 2**53 + 1, "num": 0.5, "string": "1.10"}
    held = state | {"object": {"id": 1, "name": "a"}, "void-obj": {"prop1": 1}, "int-int": 8}
    with Backend().start() as thing:
        thing.answer = lambda request: (200, held.get(request.path.rpartition("/")[2]))
        keys = "signals: {string: {writable: true}, object/name: {writable: true}}"
        connect(description, thing.url.removesuffix("/api"), keys)
        until(lambda: values(plant, line) == state | {"object/id": 1, "object/name": "a"})
        plant.write(f"{line}/string", "b")
        plant.write(f"{line}/object/name", "c")
        assert plant.call(f"{line}/void-obj") == {"prop1": 1}
        assert plant.call(f"{line}/int-int", {"value": 7}) == 8
        assert plant.call(f"{line}/obj-void", {"prop1": 1, "prop2": "x"}) is None
        assert commands(thing) == [
            ("PUT", f"{root}/properties/string", '"b"'),
            ("PUT", f"{root}/properties/object", '{"id":1,"name":"c"}'),
            ("POST", f"{root}/actions/void-obj", ""),
            ("POST", f"{root}/actions/int-int", "7"),
            ("POST", f"{root}/actions/obj-void", '{"prop1":1,"prop2":"x"}'),
        ]


def test_public_clock_is_refused_for_its_coap_and_works_over_http(shared, connect, plant, line):
    text = json.dumps(public("smart-home-smart-clock"))
    file = shared.file(f"devices: {{clock: {{thing: {shared.file(text, 'clock.json').name}}}}}")
    said = shared.cli("check", file, status=1).stderr
    assert "clock.json: nothing in it can be connected" in said
    assert 'time: left out: "coap" is none of HTTP, MQTT and Modbus' in said
    with Backend().start() as clock:
        clock.answer = lambda request: (200, {"hour": 23, "minute": 59})
        connect(json.loads(text.replace("coap://", "http://")), clock.url.removesuffix("/api"))
        until(lambda: values(plant, line) == {"time/hour": 23, "time/minute": 59})
        assert {each.path for each in clock.requests} == {"/smart-home-smart-clock/properties/time"}


def test_example_in_the_manual_passes_check_which_names_what_is_left_out(site):
    manual = (ROOT / "docs/drivers/things.md").read_text()
    chiller = json.loads((ROOT / "examples/http/chiller.td.json").read_text())
    chiller["properties"]["log"] = {"type": "array", "forms": [{"href": "log"}]}
    site.file(json.dumps(chiller), "chiller.td.json")
    result = site.cli("check", site.file(re.search(r"```yaml\n(.*?)```", manual, re.DOTALL)[1]))
    assert ": ok" in result.stdout
    assert "chiller.td.json: log: left out: a signal holds one value" in result.stderr
