"""Readings, events and presence."""

import asyncio
import json
import re
import time
from pathlib import Path

import pytest

from lineshaft_cli.browsing import browse
from tests.harness import Proxy, free_port, until
from tests.harness.mosquitto import Mosquitto
from tests.harness.mqtt_device import MqttDevice, as_old_broker, online, reason, values

ROOT = Path(__file__).parents[2]
PLANT = """
    devices:
      mq/boiler:
        url: URL
        topic: boiler
        signals:
          t: {topic: state, field: sensors.t, time: ts}
          p: {topic: state, field: "p[1]", scale: 0.1}
          battery: {topic: state, field: battery, optional: true}
          count: {topic: count, type: integer}
          lamp: {topic: lamp, type: boolean}
          code: {topic: code, type: text}
        events:
          door.opened: {topic: door, field: who}
      mq/noisy:
        url: URL
        signals: {a: {topic: noisy/a, field: v}, b: {topic: noisy/b}}
      mq/kept5: &kept
        url: URL
        topic: kept
        signals:
          plain: {topic: plain}
          timed: {topic: timed, field: v, time: ts}
        events: {rang: bell}
      mq/kept3: {<<: *kept, url: OLD}
      mq/auto:
        url: URL
        topic: auto/#
        operations: {go: {publish: go}}
      mq/zigbee/+: {url: URL, topic: zigbee/+, operations: {blink: {publish: set}}}
      mq/crossed/+:
        url: URL
        events: {row: {topic: x/+/b}, column: {topic: x/a/+}}
      mq/willing: {url: URL, topic: willing, status: lwt, signals: {v: {topic: v}}}
      mq/quiet: {url: URL, stale_after: 1s, signals: {v: {topic: quiet}}}
      mq/flood: {url: URL, signals: {n: {topic: flood, type: integer}}}
      mq/far: {url: FAR, timeout: 1s, signals: {v: {topic: far}}}
      mq/left:
        url: FAR
        timeout: 1s
        topic: left
        status: lwt
        signals: {a: {topic: a}, v: {topic: deep/v, field: v, time: ts}}
      mq/fleet/+: {url: FAR, topic: fleet/+, status: lwt}
"""
AN_HOUR_AGO = int(time.time()) - 3600


@pytest.fixture(scope="module")
def broker():
    with Mosquitto() as broker:
        yield broker


@pytest.fixture(scope="module")
def device(broker):
    with MqttDevice(broker.port, "zigbee/+/set") as device:
        yield device


@pytest.fixture(scope="module")
def far(broker):
    with Proxy(broker.port) as proxy:
        yield proxy


@pytest.fixture(scope="module")
def gateway(shared, broker, device, far):
    device.say("kept/plain", "1", retain=True)
    device.say("kept/timed", json.dumps({"v": 2, "ts": AN_HOUR_AGO}), retain=True)
    device.say("kept/bell", "stale", retain=True)
    with Proxy(broker.port) as old, shared.connect() as plant:
        old.filter = as_old_broker
        text = PLANT.replace("URL", broker.url).replace("OLD", f"mqtt://{old.url}")
        gateway = shared.gateway(text.replace("FAR", f"mqtt://{far.url}"), name="mqtt")
        for name in ("boiler", "noisy", "kept5", "kept3", "auto", "flood", "far"):
            until(lambda name=name: online(plant, f"mq/{name}"))
        yield gateway
        gateway.stop()


def events(plant, path, *types):
    return [(each.type, each.data) for each in plant.events(path, types=types)]


def test_plain_and_json_payloads_become_typed_samples_and_events(gateway, plant, device):
    device.say("boiler/state", '{"sensors": {"t": 1}, "p": [0, 0], "battery": 80}')
    ms = time.time_ns() // 10**6
    device.say("boiler/state", json.dumps({"sensors": {"t": 21.5}, "p": [0, -121], "ts": ms}))
    for topic, payload in {"count": 2**53 + 1, "lamp": "ON", "code": "1.50"}.items():
        device.say(f"boiler/{topic}", str(payload))
    device.say("boiler/door", '{"who": {"badge": 7}}')
    assert until(lambda: events(plant, "mq/boiler", "door.*")) == [("door.opened", {"badge": 7})]
    wanted = {
        "t": 21.5,
        "p": -12.1,
        "battery": 80,
        "count": 2**53 + 1,
        "lamp": True,
        "code": "1.50",
    }
    until(lambda: values(plant, "mq/boiler") == wanted)
    ms = time.time_ns() // 10**6
    device.say("boiler/state", json.dumps({"sensors": {"t": 22}, "ts": ms}))
    until(lambda: values(plant, "mq/boiler") == wanted | {"t": 22, "p": None})
    assert plant.read("mq/boiler/t").time_ns == ms * 10**6


def test_malformed_payload_costs_that_reading_alone_and_no_flood_of_log(gateway, plant, device):
    bad = [b"\xff\xfe", b'{"v": ', b"[" * 5000, b'{"v": "hot"}', b'{"w": 1}', b" " * 5_000_000]
    for number, payload in enumerate(bad):
        device.say("noisy/a", json.dumps({"v": number}))
        until(lambda number=number: values(plant, "mq/noisy").get("a") == number)
        device.say("noisy/a", payload)
        device.say("noisy/b", str(number))
        until(lambda number=number: values(plant, "mq/noisy") == {"a": None, "b": number})
    for number in range(200):
        device.say("noisy/a", f"{{{number}")
    device.say("noisy/a", '{"v": 99}')
    until(lambda: values(plant, "mq/noisy") == {"a": 99, "b": 5})
    assert gateway.output.count("mq/noisy") == 1


def test_retained_value_does_not_look_new_in_either_version(gateway, plant, device):
    paths = "mq/kept5", "mq/kept3"
    for path in paths:
        until(lambda path=path: values(plant, path) == {"plain": 1, "timed": 2})
        assert plant.read(f"{path}/plain").quality == "uncertain"
        assert plant.read(f"{path}/timed").time_ns == AN_HOUR_AGO * 10**9
    device.say("kept/plain", "3", retain=True)
    for topic in ("plain", "timed", "bell"):
        device.say(f"kept/{topic}", "", retain=True)
    device.say("kept/bell", "fresh", retain=True)
    for path in paths:
        assert until(lambda path=path: events(plant, path, "rang")) == [("rang", "fresh")]
        assert values(plant, path) == {"plain": 3, "timed": 2}
        assert plant.read(f"{path}/plain").quality == "good"


def test_device_without_signals_takes_all_below_its_topic_but_commands(gateway, plant, device):
    device.say("auto/go", '{"speed": 1}')
    device.say("auto", "7")
    device.say("auto/motor", '{"rpm": 900, "phases": [1.5], "#": true, "\\ud800": "x"}')
    device.say("auto/motor/rpm", "1")
    device.say("auto//mode", "eco")
    wanted = {"value": 7, "motor/rpm": 900, "motor/phases/0": 1.5, "mode": "eco", "motor/_": True}
    until(lambda: values(plant, "mq/auto") == wanted)
    device.say("auto/motor", '{"phases": [], "#": false}')
    until(lambda: values(plant, "mq/auto") == wanted | {"motor/phases/0": None, "motor/_": False})
    device.say("auto/motor", "{")
    until(lambda: values(plant, "mq/auto") == dict.fromkeys(wanted) | {"value": 7, "mode": "eco"})


def test_wildcard_makes_a_device_for_each_topic_and_commands_reach_it(gateway, plant, device):
    def made():
        for name in ("hall", "..", "cafe\u0301"):
            device.say(f"zigbee/{name}", '{"t": 20}')
        return values(plant, "mq/zigbee") == {"hall/t": 20, "caf\xe9/t": 20}

    until(made)
    until(lambda: online(plant, "mq/zigbee/caf\xe9"))
    plant.call("mq/zigbee/caf\xe9/blink")
    assert until(lambda: device.heard) == [("zigbee/cafe\u0301/set", "{}")]


def test_renamed_wildcard_device_keeps_its_path_over_restarts(site, broker, device):
    server = site.up(f"devices: {{rooms/+: {{url: '{broker.url}', topic: rooms/+}}}}")
    plant, big = site.connect(), 2**53 + 1

    def hears(room, path, n):
        until(lambda: device.say(f"rooms/{room}", str(n)) or values(plant, path) == {"value": n})

    hears("a", "rooms/a", big)
    hears("b", "rooms/b", 1)
    assert "Still to edit" not in site.cli("device", "rename", "rooms/a", "lobby").stderr
    server.restart()
    until(lambda: "no longer has it" in reason(plant, "rooms/b"))
    plant.rename_device("rooms/b", "cellar")
    hears("a", "lobby", big + 2)
    hears("b", "cellar", 2)
    assert plant.devices("rooms") == []
    assert plant.history("lobby/value").values[0] == big


def test_message_on_overlapping_topics_is_one_event_for_each(gateway, plant, device):
    until(lambda: device.say("x/c/b", "0") or events(plant, "mq/crossed/c", "row"))
    device.say("x/a/b", "1")
    device.say("x/a/b", "2")
    until(lambda: ("column", 2) in events(plant, "mq/crossed/b", "column"))
    assert events(plant, "mq/crossed/a", "row") == [("row", 1), ("row", 2)]


def test_last_will_takes_a_device_offline_and_its_values_go_bad(gateway, plant, broker):
    until(lambda: 'has not said "online" on "willing/lwt"' in reason(plant, "mq/willing"))
    with MqttDevice(broker.port, will="willing/lwt") as device:
        device.say("willing/lwt", '{"state": "Online"}', retain=True)
        until(lambda: online(plant, "mq/willing"))
        device.say("willing/v", "1")
        until(lambda: values(plant, "mq/willing") == {"v": 1})
    until(lambda: "says that it is offline" in reason(plant, "mq/willing"))
    until(lambda: values(plant, "mq/willing") == {"v": None})


def test_vanished_device_does_not_stay_online(gateway, plant, device):
    until(lambda: device.say("quiet", "1") or online(plant, "mq/quiet"))
    until(lambda: "nothing has come from it for 1s" in reason(plant, "mq/quiet"))
    until(lambda: values(plant, "mq/quiet") == {"v": None})


def test_flood_loses_nothing_and_holds_up_no_other_device(gateway, plant, broker, device):
    count = 20_000
    with broker.flood("flood", map(str, range(count))):
        device.say("noisy/b", "-1")
        until(lambda: values(plant, "mq/flood") == {"n": count - 1}, 60)
    assert plant.history("mq/flood/n").values.tolist() == list(range(count))
    assert plant.read("mq/noisy/b").time_ns < plant.read("mq/flood/n").time_ns


def test_broker_that_dies_without_closing_makes_values_bad_until_it_returns(
    gateway, plant, device, far
):
    device.say("far", "1")
    until(lambda: device.say("fleet/a/v", "1") or online(plant, "mq/fleet/a"))
    until(lambda: values(plant, "mq/far") == {"v": 1})
    far.stall()
    until(lambda: values(plant, "mq/far") == {"v": None}, 15)
    until(lambda: all("does not answer" in reason(plant, f"mq/{n}") for n in ("far", "left")))
    # Meanwhile a device gives a last reading and fails. Its will is fetched before that reading.
    device.say("left/deep/v", json.dumps({"v": 7, "ts": time.time_ns()}), retain=True)
    device.say("left/lwt", "offline", retain=True)
    far.reset()
    far.mend()
    until(lambda: device.say("far", "2") or values(plant, "mq/far") == {"v": 2})
    until(lambda: 'has not said "online" on "fleet/a/lwt"' in reason(plant, "mq/fleet/a"))
    until(lambda: "says that it is offline" in reason(plant, "mq/left"))
    device.say("left/a", "1")
    assert until(lambda: (seen := values(plant, "mq/left"))["a"] and seen) == {"a": 1, "v": None}


def test_discovered_plant_file_passes_check_and_yields_values(shared, plant):
    with Mosquitto() as broker, MqttDevice(broker.port) as device:
        for topic, payload in {
            "mqd/boiler/state": json.dumps({"a.b": 1, "on": True, "ts": AN_HOUR_AGO}),
            "mqd/boiler/motor/rpm": "900",
            "mqd/boiler/status": "online",
            "mqd/boiler/setpoint/set": "5",
            "mqd/lamps/hall": '{"${env:HOME}": "x"}',
            "mqd/camera": b"\xff",
            "mqd/version": "1.2.3",
        }.items():
            device.say(topic, payload, retain=True)
        part = asyncio.run(browse({"url": broker.url, "topic": "mqd/+/hall"}, 0.1))
        assert re.findall(r"(?m)^  (\S+):", part) == ["mqd/lamps/hall"]
        text = asyncio.run(browse({"url": broker.url}, 0.1))
        assert re.findall(r"(?m)^  (\S+):", text) == ["mqd/boiler", "mqd/lamps/hall", "mqd"]
        assert "status: status" in text
        assert ": ok" in shared.cli("check", shared.file(text)).stdout
        gateway = shared.gateway(text, name="mqtt-found")
        wanted = {"boiler/a.b": 1, "boiler/on": True, "boiler/motor/rpm": 900}
        wanted |= {"lamps/hall/${env:HOME}": "x", "version": "1.2.3"}
        until(lambda: values(plant, "mqd") == wanted)
        gateway.stop()


def test_example_and_printed_plant_file_work_against_the_simulator(shared, plant):
    with Mosquitto() as broker:
        simulator = shared.launch("simulate", "mqtt", "--port", broker.port).ready()
        simulator.line("      add:")
        text = (ROOT / "examples/mqtt/plant.yaml").read_text().replace("1883", str(broker.port))
        text += "".join(simulator.lines[2:])
        gateway = shared.gateway(re.sub(r"(?m)^  (?=\w)", "  mqs/", text), name="mqtt-example")
        for path in ("mqs/boiler", "mqs/simulator", "mqs/found/simulator"):
            until(lambda path=path: values(plant, path).get("temperature"))
        for path in ("mqs/boiler", "mqs/simulator"):
            assert plant.call(f"{path}/add", {"a": 1, "b": 2})["sum"] == 3
        plant.write("mqs/boiler/setpoint", 60)
        until(lambda: values(plant, "mqs/simulator")["setpoint"] == 60)
        until(lambda: events(plant, "mqs/boiler", "setpoint.*") == [("setpoint.changed", 60)])
        assert simulator.stop() == 0
        until(lambda: "says that it is offline" in reason(plant, "mqs/boiler"))
        gateway.stop()


def test_simulator_says_that_it_needs_a_broker(site):
    said = site.cli("simulate", "mqtt", "--port", free_port(), status=1).stderr
    assert "connection refused. This simulator needs a running broker" in said
