"""Reloads and lost links leave nothing behind in the drivers that hold a session or a process."""

import json

import psutil

from tests.harness import Proxy, until
from tests.harness.instrument import Instrument
from tests.harness.mosquitto import Mosquitto
from tests.harness.mqtt_device import MqttDevice
from tests.harness.opcua import Press

NAMES = "opcua", "mqtt", "line", "program"


def plant_file(line, urls, tag):
    keys = {
        "opcua": {"signals": {"n": {"at": "ns=2;s=N"}}},
        "mqtt": {"signals": {"n": {"topic": "n", "field": "n"}}, "events": {"rang": "bell"}},
        "line": {"poll": "N?", "signals": {"n": {"match": r"^\d+$"}}},
        "program": {
            "stream": ["sh", "-c", "echo 1; exec sleep 600"],
            "signals": {"n": {"field": "$"}},
        },
    }
    common = {"tags": tag, "every": "100ms"}
    devices = {f"{line}/{name}": {"url": urls[name]} | common | keys[name] for name in NAMES}
    return json.dumps({"devices": devices})


def test_each_device_has_one_connection_or_process_after_reloads_and_lost_links(
    shared, plant, line
):
    scale = Instrument(lambda _: b"1\r\n")
    with (
        Press() as press,
        Mosquitto() as broker,
        MqttDevice(broker.port) as sensor,
        Proxy(press.port) as to_press,
        Proxy(broker.port) as to_broker,
    ):
        press.variable("N", 1.0)
        urls = {"opcua": f"opc.tcp://{to_press.url}", "mqtt": f"mqtt://{to_broker.url}"}
        urls |= {"line": scale.url, "program": "exec://"}
        gateway = shared.gateway(plant_file(line, urls, "a"), name=line)
        file = gateway.command[gateway.command.index("--plant") + 1]
        process, ports = psutil.Process(gateway.process.pid), {to_press.port, to_broker.port}

        def settle(tag):
            until(lambda: [d.tags for d in plant.devices(line) if d.online] == [[tag]] * 4)
            until(
                lambda: (
                    sensor.say("n", '{"n": 1}')
                    or [each.value for each in plant.latest(f"{line}/#")] == [1] * 4
                )
            )

        def links():
            return {c.laddr for c in process.net_connections() if c.raddr and c.raddr[1] in ports}

        settle("a")
        descriptors = process.num_fds()
        for tag in "bc":
            shared.file(plant_file(line, urls, tag), file)
            settle(tag)
        # Closed by the gateway, and not left for the server to time out.
        until(lambda: len(press.subscriptions) == 1, 10)
        before = links()
        to_press.reset()
        to_broker.reset()
        process.children(recursive=True)[-1].kill()
        until(lambda: len(links() - before) == 2)
        settle("c")
        until(lambda: len(process.children(recursive=True)) == 2)
        until(lambda: process.num_fds() <= descriptors)
        assert (len(links()), scale.connections) == (2, 3)
        for number in (1, 2):
            sensor.say("bell", str(number))
        heard = until(lambda: (e := [x.data for x in plant.events(line, types="rang")])[1:] and e)
        assert heard == [1, 2]
        assert gateway.stop() == 0
    scale.close()
