"""Commands and their answers, and what a broker refuses."""

import json
import subprocess
import time
from pathlib import Path

import pytest
from paho.mqtt.client import PacketTypes, Properties

import lineshaft
from tests.harness import Proxy, free_port, until
from tests.harness.mosquitto import Mosquitto
from tests.harness.mqtt_device import MqttDevice, as_old_broker, online, reason, values

PLANT = """
    devices:
      mqc/new: &device
        url: URL
        username: gateway
        password: s3cret
        topic: m
        signals:
          setpoint: {topic: setpoint, type: float, writable: true, write_topic: setpoint/set}
          mode: {topic: mode, type: text, writable: true}
          lamp: {field: light.on, type: boolean, writable: true, write_topic: set}
        operations:
          purge: {publish: purge, inputs: {seconds: number}}
          say: {publish: say, inputs: {text: string}, payload: "${text}"}
          quote: {publish: say, inputs: {text: string}, payload: "${text}", json: true}
          flaky: {publish: flaky, inputs: {n: integer}}
          secret: {publish: forbidden}
          tagged: {publish: tagged, reply: tagged/answer, reply_id: id, timeout: 1m}
          modern: {publish: modern, reply: modern/answer, timeout: 1m}
          patient: {publish: patient, reply: patient/answer, timeout: 1h}
          nudge: {publish: nudge, reply: move/answer, timeout: 1ms}
          move: {publish: move, reply: move/answer, timeout: 1m}
          stop: {publish: stop, interrupts: true}
          park: {write: {setpoint: 0}, interrupts: true}
      mqc/old: {<<: *device, url: OLD}
      mqc/far: {<<: *device, url: FAR, timeout: 2s}
      mqc/acked: {<<: *device, qos: 1}
      mqc/wrong: {<<: *device, password: wr0ng}
      mqc/wrong3: {<<: *device, url: OLD, password: wr0ng}
      mqc/tls: &tls
        <<: *device
        url: mqtts://localhost:TLS
        ca: CERTS/ca.pem
        certificate: CERTS/own.pem
        key: CERTS/own.key
      mqc/stranger: {<<: *tls, ca: null}
      mqc/misnamed: {<<: *tls, url: "mqtts://127.0.0.1:TLS"}
      mqc/anonymous: {<<: *tls, certificate: null, key: null}
      mqc/plain: {<<: *device, url: "mqtt://127.0.0.1:TLS"}
"""
ACL = "user device\ntopic #\nuser gateway\ntopic deny m/forbidden\ntopic m/#\n"
USER = "device", "other"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    for rest in (
        "-subj /CN=ca -keyout ca.key -out ca.pem -addext keyUsage=keyCertSign",
        "-subj /CN=own -keyout own.key -out own.pem -CA ca.pem -CAkey ca.key "
        "-addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE",
    ):
        subprocess.run(f"{make} {rest}".split(), cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture(scope="module")
def broker(folder):
    port = free_port()
    tls = [f"listener {port} 127.0.0.1", "require_certificate true", f"cafile {folder}/ca.pem"]
    tls += [f"certfile {folder}/own.pem", f"keyfile {folder}/own.key"]
    with Mosquitto(*tls, users=dict([USER, ("gateway", "s3cret")]), acl=ACL) as broker:
        broker.tls_port = port
        yield broker


@pytest.fixture(scope="module")
def far(broker):
    with Proxy(broker.port) as proxy:
        yield proxy


@pytest.fixture(scope="module")
def gateway(shared, broker, far, folder):
    with Proxy(broker.port) as old, shared.connect() as plant:
        old.filter = as_old_broker
        text = PLANT.replace("URL", broker.url).replace("OLD", f"mqtt://{old.url}")
        text = text.replace("FAR", f"mqtt://{far.url}").replace("TLS", str(broker.tls_port))
        gateway = shared.gateway(text.replace("CERTS", str(folder)), name="mqtt-commands")
        for name in ("new", "old", "far", "acked", "tls"):
            until(lambda name=name: online(plant, f"mqc/{name}"))
        yield gateway
        gateway.stop()


@pytest.fixture
def device(gateway, broker):
    with MqttDevice(broker.port, "m/#", user=USER) as device:
        yield device


def failure(plant, path, arguments=None):
    with pytest.raises(lineshaft.CallError) as caught:
        plant.call(path, arguments)
    return f"{caught.value.state}: {caught.value.error}"


@pytest.mark.parametrize("path", ["mqc/acked", "mqc/old", "mqc/tls"])
def test_command_arrives_once_as_written_and_is_not_retained(plant, broker, device, path):
    plant.write(f"{path}/setpoint", 60)
    plant.write(f"{path}/lamp", True)
    plant.call(f"{path}/purge", {"seconds": 1.5})
    plant.call(f"{path}/say", {"text": 'a "${b}"'})
    plant.call(f"{path}/quote", {"text": 'a "b"'})
    until(lambda: len(device.heard) >= 5)
    assert device.heard == [
        ("m/setpoint/set", "60"),
        ("m/set", '{"light":{"on":true}}'),
        ("m/purge", '{"seconds":1.5}'),
        ("m/say", 'a "${b}"'),
        ("m/say", '"a \\"b\\""'),
    ]
    with MqttDevice(broker.port, "m/#", user=USER) as later:
        device.say("m/end", "end")
        assert until(lambda: later.heard) == [("m/end", "end")]


@pytest.mark.parametrize("name", ["new", "old"])
def test_own_write_is_not_taken_for_a_reading(plant, device, name):
    plant.write(f"mqc/{name}/mode", name)
    device.say("m/setpoint", str(number := time.time_ns() % 10**9))
    until(lambda: values(plant, f"mqc/{name}").get("setpoint") == number)
    assert values(plant, f"mqc/{name}").get("mode") != name


def test_command_that_is_denied_or_that_nobody_hears_fails(plant, gateway):
    said = failure(plant, "mqc/acked/secret")
    assert said.startswith("failed")
    assert '"m/forbidden": the broker refuses it: not authorized' in said
    assert "nobody has subscribed" in failure(plant, "mqc/acked/purge", {"seconds": 1})


def test_broker_keeps_no_command_for_a_device_that_is_away(plant, gateway, broker):
    with MqttDevice(broker.port, "m/say", user=USER, session="away"):
        pass
    for name in ("new", "old", "acked"):
        plant.call(f"mqc/{name}/say", {"text": name})
    expired = int(time.time()) + 2  # mosquitto counts whole seconds
    until(lambda: time.time() > expired + 0.1)
    with MqttDevice(broker.port, user=USER, session="away") as device:
        plant.call("mqc/new/say", {"text": "now"})
        assert until(lambda: device.heard) == [("m/say", "now")]


def test_device_that_resumes_its_session_does_not_get_a_command_again(plant, gateway, broker):
    with MqttDevice(broker.port, "m/flaky", user=USER, session="flaky") as device:
        device.client.manual_ack_set(True)
        plant.call("mqc/new/flaky", {"n": 1})
        until(lambda: device.heard)
    with MqttDevice(broker.port, "m/flaky", user=USER, session="flaky") as device:
        plant.call("mqc/new/flaky", {"n": 2})
        assert until(lambda: device.heard) == [("m/flaky", '{"n":2}')]


def test_unconfirmed_command_is_unknown_and_is_not_sent_again(plant, device, far):
    far.stall("down")
    assert failure(plant, "mqc/far/say", {"text": "first"}).startswith("unknown")
    far.mend()
    plant.call("mqc/far/say", {"text": "second"}, queue="30s")
    until(lambda: len(device.heard) >= 2)
    assert device.heard == [("m/say", "first"), ("m/say", "second")]


def test_call_that_waits_for_an_answer_ends_with_its_link(plant, device, far):
    call = plant.submit("mqc/far/patient", {}, queue="30s")
    until(lambda: device.heard)
    far.reset()
    until(lambda: plant.get_call(call.id).state == "unknown")


def test_late_answer_is_not_taken_for_the_next_calls(plant, device):
    assert "unknown: the broker has taken the command" in failure(plant, "mqc/old/nudge")
    assert "failed: it was not sent" in failure(plant, "mqc/old/nudge")
    until(lambda: device.heard)
    device.answer = lambda message: device.client.publish("m/move/answer", "second")
    call = plant.submit("mqc/old/move", {})
    device.say("m/move/answer", "first")
    call.wait(30)
    assert plant.get_call(call.id).result == "second"
    assert len(device.heard) == 2


@pytest.mark.parametrize("stop", ["stop", "park"])
def test_call_that_waits_for_an_owed_answer_is_not_sent_after_a_stop(plant, device, stop):
    assert failure(plant, "mqc/new/nudge").startswith("unknown")
    move = plant.submit("mqc/new/move", {})
    until(lambda: plant.get_call(move.id).state == "sent")
    plant.call(f"mqc/new/{stop}")
    device.say("m/move/answer", "late")
    until(lambda: move.state == "cancelled")
    assert "m/move" not in dict(device.heard)


def test_answer_is_matched_by_its_id_or_its_correlation_data(plant, device):
    def answer(message):
        for right in (False, True):
            reply, properties = {"right": right}, Properties(PacketTypes.PUBLISH)
            if message.topic == "m/tagged":
                reply["id"] = json.loads(message.payload)["id"] if right else "earlier"
            else:
                properties.CorrelationData = message.properties.CorrelationData if right else b"x"
            device.client.publish(
                f"{message.topic}/answer", json.dumps(reply), 0, False, properties
            )

    device.answer = answer
    for path in ("mqc/new/tagged", "mqc/old/tagged", "mqc/new/modern"):
        assert plant.call(path)["right"] is True


@pytest.mark.parametrize(
    ("name", "why"),
    [
        ("wrong", 'refuses the connection: not authorized. Check "username" and "password"'),
        ("wrong3", 'refuses the connection: not authorized. Check "username" and "password"'),
        ("stranger", "is not accepted: self-signed certificate"),
        ("misnamed", "is not accepted: IP address mismatch"),
        ("anonymous", 'a "certificate"'),
        ("plain", 'It may want "mqtts://"'),
    ],
)
def test_refused_connection_gives_its_reason_and_no_secret(plant, gateway, name, why):
    until(lambda: why in reason(plant, f"mqc/{name}"), what=reason(plant, f"mqc/{name}"))
    assert "wr0ng" not in gateway.output
    assert "s3cret" not in gateway.output


def test_refused_subscription_gives_its_topic(shared, plant, tmp_path):
    if not (plugin := next(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"), None)):
        pytest.skip("mosquitto's dynamic security plugin is not installed")
    (rules := tmp_path / "rules.json").write_text('{"defaultACLAccess": {"subscribe": false}}')
    with Mosquitto(f"plugin {plugin}", f"plugin_opt_config_file {rules}") as broker:
        text = f"devices: {{mqc/denied: {{url: '{broker.url}', topic: a}}}}"
        gateway = shared.gateway(text, name="mqtt-denied")
        until(lambda: 'subscription to "a/#": not authorized' in reason(plant, "mqc/denied"))
        gateway.stop()
