"""The publisher against mosquitto, read with paho."""

import asyncio
import json
import threading
import time
from contextlib import ExitStack, contextmanager
from urllib.parse import unquote

import numpy as np
import paho.mqtt.client as paho
import pytest

from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft._site import Site
from lineshaft_northbound.mqtt.outlet import Outlet
from lineshaft_northbound.mqtt.settings import Publisher
from tests.harness.mosquitto import Mosquitto
from tests.harness.processes import until
from tests.harness.proxy import Proxy


class Subscriber:
    """Its topics are without the prefix. It is ready once the retained messages have come."""

    def __init__(self, broker):
        self.messages, self.latest, ready = [], {}, threading.Event()
        self.client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_message = lambda _, __, message: self._take(message)
        client.on_unsubscribe = lambda *_: ready.set()
        client.connect("127.0.0.1", broker.port)
        client.subscribe("acme/#")
        client.unsubscribe("nothing")
        client.loop_start()
        assert ready.wait(30)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def _take(self, message):
        topic, content = message.topic.removeprefix("acme/"), json.loads(message.payload or "null")
        self.messages.append((topic, content))
        self.latest = {k: v for k, v in (self.latest | {topic: content}).items() if v}

    def all(self, topic):
        return [content for each, content in self.messages if each == topic]

    def wait(self, topic, **fields):
        def found():
            content = self.latest.get(topic, {})
            return fields.items() <= content.items() and content

        return until(found, what=f"{fields} on {topic}")


def retained(broker):
    with Subscriber(broker) as late:
        return late.latest


@pytest.fixture
def broker():
    with Mosquitto() as broker:
        yield broker


@pytest.fixture
def heard(broker):
    with Subscriber(broker) as subscriber:
        yield subscriber


@pytest.fixture
def publishing(shared, line, tmp_path):
    """Runs a publisher in this process. Its link has the admin's token, as a service's might."""
    token = shared.token("viewer", f"{line}-mqtt")

    @contextmanager
    def start(url, **keys):
        keys = {"url": url, "token": token, "prefix": "acme", "paths": line, "every": "20ms"} | keys
        settings, stop = Publisher.model_validate(keys), threading.Event()

        async def run():
            link = AsyncLink(Site(shared.url, shared.admin_token, tmp_path))
            async with asyncio.TaskGroup() as group:
                task = group.create_task(Outlet(line, settings, link, tmp_path).run())
                await asyncio.to_thread(stop.wait)
                task.cancel()
            await link.close()

        thread = threading.Thread(target=asyncio.run, args=[run()])
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    return start


def put(plant, path, value, at=None, **options):
    plant.publish(path, [at or time.time_ns()], [value], **options)


def test_chosen_values_and_devices_are_retained_and_events_are_not(
    shared, plant, line, broker, heard, publishing
):
    oven = shared.device(f"{line}/oven", type="oven")
    heat = oven.signal("heat", float, unit="°C")
    oven.start()
    heat.set(21.5)
    put(plant, f"{line}/count", 2**63 - 1, at=1_700_000_000_123_456_789)
    put(plant, f"{line}x/secret", 1)
    until(lambda: plant.read(f"{line}/oven/heat").value)
    with publishing(broker.url, events="part.*"):
        heard.wait("_status", state="online")
        assert heard.latest[f"{line}/count"] == {
            "value": 2**63 - 1,
            "time": "2023-11-14T22:13:20.123456789+00:00",
            "quality": "good",
            "unit": "",
            "via": "lineshaft",
        }
        heard.wait(f"{line}/oven/heat", value=21.5, unit="°C")
        described = heard.wait(f"{line}/oven/_device", state="online", type="oven")
        assert [(each["name"], each["unit"]) for each in described["signals"]] == [("heat", "°C")]

        plant.emit("order.placed", f"{line}/oven")
        plant.emit("part.made", f"{line}x/oven")
        id_ = plant.emit("part.made", f"{line}/oven", {"serial": 2**63 - 1})
        event = heard.wait(f"{line}/oven/_events/part.made", specversion="1.0", id=id_)
        assert event["data"] == {"serial": 2**63 - 1}

        oven.stop()
        heard.wait(f"{line}/oven/_device", state="offline")
        heard.wait(f"{line}/oven/heat", value=None, quality="bad")
    heard.wait("_status", state="offline", reason="its connection has ended")
    kept = {"_status", f"{line}/count", f"{line}/oven/heat", f"{line}/oven/_device"}
    assert set(retained(broker)) == kept
    assert set(heard.latest) == kept | {f"{line}/oven/_events/part.made"}


def test_older_samples_never_replace_a_newer_value(plant, line, broker, heard, publishing):
    with publishing(broker.url):
        put(plant, f"{line}/a", 1, at=(now := time.time_ns()))
        heard.wait(f"{line}/a", value=1)
        put(plant, f"{line}/a", 2, at=now - 1)
        put(plant, f"{line}/a", 3, at=now - 2, backfill=True)
        put(plant, f"{line}/fence", 1)
        heard.wait(f"{line}/fence")
        put(plant, f"{line}/a", 4, at=now)
        heard.wait(f"{line}/a", value=4)
    assert [each["value"] for each in heard.all(f"{line}/a")] == [1, 4]


def test_a_bulk_of_samples_is_thinned_to_its_last(plant, line, broker, heard, publishing):
    with publishing(broker.url):
        heard.wait("_status", state="online")
        plant.publish(f"{line}/a", time.time_ns() + np.arange(1000), np.arange(1000))
        heard.wait(f"{line}/a", value=999)
    assert len(heard.all(f"{line}/a")) == 1


def test_topics_are_cleared_after_a_rename_or_retirement_even_over_a_restart(
    shared, plant, line, broker, heard, publishing
):
    def kept():
        return {topic.removeprefix(f"{line}/") for topic in retained(broker)} - {"_status", "other"}

    scale = shared.device(f"{line}/a")
    weight = scale.signal("weight", float, unit="kg")
    scale.start()
    heard.client.publish(f"acme/{line}/other", '{"of": "another"}', 1, True).wait_for_publish()
    with publishing(broker.url):
        weight.set(1.0)
        heard.wait(f"{line}/a/weight", value=1.0)
        plant.rename_device(f"{line}/a", f"{line}/b")
        heard.wait(f"{line}/b/weight", value=1.0, unit="kg")
        weight.set(2.0)
        heard.wait(f"{line}/b/weight", value=2.0)
        until(lambda: kept() == {"b/weight", "b/_device"})
        scale.stop()  # else it would claim its old path anew
        plant.retire_device(f"{line}/b")
        until(lambda: not kept())
        plant.restore_device(f"{line}/b")
        until(lambda: kept() == {"b/weight", "b/_device"})
    heard.wait("_status", state="offline")
    plant.rename_device(f"{line}/b", f"{line}/c")
    with publishing(broker.url):
        heard.wait("_status", state="online")
        assert kept() == {"c/weight", "c/_device"}
    assert f"{line}/other" in retained(broker)


def test_a_revoked_token_stops_it_and_it_says_so(
    shared, plant, line, broker, heard, publishing, caplog
):
    with publishing(broker.url, events="*"):
        heard.wait("_status", state="online")
        shared.ask(pb.RevokeTokenRequest(name=f"{line}-mqtt"), pb.RevokeTokenResponse)
        heard.wait("_status", state="offline", reason="its token is refused")
        put(plant, f"{line}/a", 1)
        plant.emit("part.made", line)
        assert plant.read(f"{line}/a").value == 1
    heard.wait("_status", reason="its connection has ended")
    heard.messages.clear()
    with publishing(broker.url, events="*"):
        heard.wait("_status", reason="its token is refused")
    assert set(heard.latest) == {"_status"}
    assert "has stopped, as its token is refused" in caplog.text


def test_after_an_outage_the_latest_value_and_every_event_arrive(
    plant, line, broker, heard, publishing, caplog
):
    caplog.set_level("INFO", "lineshaft")
    with Proxy(broker.port) as proxy, publishing(f"mqtt://{proxy.url}", events="part.*"):
        put(plant, f"{line}/a", -1)
        heard.wait(f"{line}/a", value=-1)
        heard.wait("_status", state="online")
        proxy.abandon()  # what is sent now is swallowed
        ids = [plant.emit("part.made", line) for _ in range(30)]
        proxy.cut()
        heard.wait("_status", state="offline")
        for value in range(20):
            put(plant, f"{line}/a", value)
        until(lambda: "Trying again" in caplog.text)
        proxy.mend()
        heard.wait(f"{line}/_events/part.made", id=ids[-1])
        heard.wait(f"{line}/a", value=19)
        until(lambda: "working again" in caplog.text)
        assert caplog.text.count("Trying again") == 1
        assert [each["id"] for each in heard.all(f"{line}/_events/part.made")] == ids
        assert len(heard.all(f"{line}/a")) < 10

        broker.stop()
        broker.start()
        until(lambda: retained(broker).get(f"{line}/a", {}).get("value") == 19)


def test_no_name_or_size_breaks_the_connection_and_dropped_events_are_told(plant, line, publishing):
    names = ["a+b", "no#", "$SYS", "50%", "%2B", "_device", "\uffff\U0001fffe\ufdd0", "界" * 400]
    acl = f"topic read #\ntopic write acme/#\ntopic deny acme/{line}/hidden/#\n"
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto("max_packet_size 3000", acl=acl))
        heard = stack.enter_context(Subscriber(broker))
        stack.enter_context(publishing(broker.url, events="*", qos=1))
        heard.wait("_status", state="online")
        plant.publish_table([time.time_ns()], {f"{line}/{name}": [name] for name in names})
        until(lambda: len(heard.latest) > len(names))
        values = {unquote(t): each["value"] for t, each in heard.latest.items() if t != "_status"}
        assert values == {f"{line}/{name}": name for name in names}

        put(plant, f"{line}/50%", "x" * 5000)
        heard.wait(f"{line}/50%", value=None, quality="bad")
        notice = "lineshaft/broker/_events/events.dropped"
        plant.emit("big", line, "x" * 5000)
        plant.emit("denied", f"{line}/hidden")
        heard.wait(f"{line}/_events/a%2Fb", id=plant.emit("a/b", line))
        until(lambda: len(heard.all(notice)) == 2)
        assert [(each["data"]["count"], each["data"]["reason"]) for each in heard.all(notice)] == [
            (1, "it is larger than the MQTT broker takes"),
            (1, "the MQTT broker says: not authorized"),
        ]
        assert heard.all("_status")[-1]["state"] == "online"
        assert "its connection has ended" not in str(heard.all("_status"))


def test_the_plant_file_turns_it_on_and_a_gateway_on_the_same_broker_makes_no_loop(
    site, broker, heard
):
    gateway = f"devices: {{all: {{url: '{broker.url}', topic: acme}}}}\n"
    first = site.up("{}")
    token = site.token("viewer")
    first.stop()
    publisher = f"url: '{broker.url}', token: '${{env:UNS}}', prefix: acme/site, paths: '#'"
    server = site.up(f"{gateway}northbound: {{mqtt: {{uns: {{{publisher}}}}}}}", UNS=token)
    plant = site.connect()
    heard.wait("site/all/_device", state="online")
    for value in (1, 2):  # the gateway gets the second after the mirror of the first
        heard.client.publish("acme/raw", str(value))
        heard.wait("site/all/raw", value=value)
    assert [each.name for each in plant.devices("all")[0].signals] == ["raw"]
    until(lambda: "read_mirrors" in server.output)

    site.file(gateway, "plant.yaml")
    heard.wait("site/_status", state="offline")
    assert token not in server.output
