import threading

import paho.mqtt.client as paho
from paho.mqtt.subscribeoptions import SubscribeOptions

from tests.harness.processes import until


class MqttDevice:
    """A client that publishes what a test tells it to, and records what it is sent."""

    def __init__(self, port, *filters, will=None, user=None, session=""):
        self.messages, self.answer = [], lambda message: None
        client = self.client = paho.Client(
            paho.CallbackAPIVersion.VERSION2, session, protocol=paho.MQTTv5
        )
        subscribed, properties = threading.Event(), paho.Properties(paho.PacketTypes.CONNECT)
        properties.SessionExpiryInterval = 600 * bool(session)
        client.on_message = self._receive
        client.on_subscribe = lambda *_: subscribed.set()
        if will:
            client.will_set(will, "offline", retain=True)
        if user:
            client.username_pw_set(*user)
        client.connect("127.0.0.1", port, clean_start=not session, properties=properties)
        client.loop_start()
        until(client.is_connected)
        if filters:
            client.subscribe([(each, SubscribeOptions(1, noLocal=True)) for each in filters])
            assert subscribed.wait(30)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        """As if it had failed, so the broker sends its will."""
        self.client.disconnect(paho.ReasonCode(paho.PacketTypes.DISCONNECT, identifier=4))
        self.client.loop_stop()

    @property
    def heard(self):
        return [(each.topic, each.payload.decode()) for each in self.messages]

    def say(self, topic, payload, retain=False, properties=None):
        self.client.publish(topic, payload, 1, retain, properties).wait_for_publish(30)

    def _receive(self, client, _, message):
        self.messages.append(message)
        self.answer(message)


def as_old_broker(direction, data):
    """A Proxy's filter. mosquitto refuses version 6 as an older broker refuses version 5."""
    return data.replace(b"\0\4MQTT\5", b"\0\4MQTT\6")


def values(plant, path):
    return {each.path.removeprefix(f"{path}/"): each.value for each in plant.latest(f"{path}/#")}


def online(plant, path):
    return any(each.online for each in plant.devices(path) if each.path == path)


def reason(plant, path):
    return "".join(each.reason for each in plant.devices(path) if each.path == path)
