"""The parts that need no gateway."""

import asyncio
import json
import re
import socket
import threading
import time
from pathlib import Path
from unittest.mock import Mock

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import PacketTypes, Properties, topic_matches_sub

from lineshaft import _paths, _times
from lineshaft.drivers import LinkError, NotSentError
from lineshaft_chassis.mqtt.connection import connected
from lineshaft_chassis.mqtt.packets import MAX_PACKET, Message, Packets, published
from lineshaft_gateway.mqtt import driver, messages, topics
from lineshaft_gateway.mqtt.inbox import Inbox
from lineshaft_gateway.mqtt.replies import Question, Replies
from lineshaft_gateway.mqtt.settings import MqttSettings
from lineshaft_gateway.mqtt.survey import Survey
from lineshaft_gateway.payloads import leaves
from tests.harness.mosquitto import Mosquitto
from tests.harness.mqtt_device import MqttDevice

URL = "mqtt://127.0.0.1"


def joined(*levels):
    return st.lists(st.sampled_from(levels), min_size=1, max_size=3).map("/".join).filter(bool)


def settings(path="device", **keys):
    return MqttSettings.model_validate({"url": URL} | keys, context={"path": path})


def packet(size):
    length, rest = [], size
    while rest or not length:
        rest, digit = divmod(rest, 128)
        length.append(digit | 128 * bool(rest))
    return bytes([0x30, *length]) + b"\xff" * size


@given(st.lists(st.sampled_from([0, 1, 127, 128, 20_000, 3 << 20]), max_size=4), st.integers(0, 22))
def test_stream_is_split_into_its_packets_and_a_huge_one_is_cut(sizes, bits):
    stream, packets, found = b"".join(map(packet, sizes)), Packets(), []
    step = max(1 << bits, len(stream) // 300)
    for start in range(0, len(stream), step):
        packets.add(stream[start : start + step])
        found += iter(packets.next, None)
        assert len(packets.waiting) <= MAX_PACKET + 4
    assert found == [packet(min(size, MAX_PACKET)) for size in sizes]


@given(st.text("a/é"), st.binary(), st.none() | st.binary(), st.booleans(), st.binary())
def test_publish_is_read_whatever_its_properties_hold(topic, payload, correlation, kept, noise):
    properties = Properties(PacketTypes.PUBLISH)
    if correlation is not None:
        properties.CorrelationData = correlation
    properties.UserProperty = "\t", "\ufeff" * 50
    head = bytes([0x30 | kept, 0]) + len(topic.encode()).to_bytes(2) + topic.encode()
    whole = bytearray(head + properties.pack() + payload)
    assert published(whole, True) == (topic, payload, kept, correlation)
    assert published(bytearray(head + payload), False) == (topic, payload, kept, None)
    for odd in (head + noise, b"\x32" + noise):
        assert isinstance(published(bytearray(odd), True), Message | None)


@given(st.lists(joined("a", "b", "+", "+"), max_size=8), joined("a", "b", "c"))
def test_topic_finds_its_filters_and_matches_one_subscription_at_most(filters, topic):
    routes = topics.Routes()
    for each in filters:
        routes.add(each, each)
    found = [(each, levels) for levels, targets in routes.find(topic) for each in targets]
    wanted = [each for each in filters if topic_matches_sub(each, topic)]
    assert sorted(each for each, _ in found) == sorted(wanted)
    assert all(topics.fill(*each) == topic for each in found)
    assert bool(found) <= sum(topic_matches_sub(s, topic) for s in routes.subscriptions()) <= 1


odd = st.sampled_from(["a", "b", "", "+", "..", "a/b", "\n", "e\u0301", "ts", "status"])
objects = st.dictionaries(odd, st.sampled_from([1, None, "x", [1], {"b": 1}, {"": 1}]), max_size=3)
payloads = (
    st.binary() | st.sampled_from([b"1", b"online"]) | objects.map(json.dumps).map(str.encode)
)


@given(st.lists(st.tuples(joined("a", "b", "", ".", "status", "services"), payloads), max_size=8))
def test_whatever_is_heard_makes_valid_devices_that_can_read_it(heard):
    survey, paths = Survey(), []
    for topic, payload in heard:
        survey.receive(Message(topic, payload))
    for path, keys in survey.devices().items():
        device = settings(path, **keys)
        paths += [path, *(f"{path}/{name}" for name in device.signals)]
        assert {device.full(each.topic) for each in device.signals.values()} <= set(dict(heard))
    assert len(set(map(_paths.path, paths))) == len(paths)
    assert not any(path.startswith("services") for path in paths)


@given(st.lists(st.tuples(joined("a", "b", "", "."), payloads, st.booleans()), max_size=8))
def test_no_payload_raises_or_names_a_signal_that_no_path_can_hold(heard):
    feed = Mock()
    listed = {"signals": {"x": {"field": "a.b", "time": "ts"}, "y": {"type": "text"}}}
    for keys in ({"status": "b"}, listed | {"events": {"e": {"field": "a"}}}):
        inbox = Inbox(settings(topic="a", **keys), feed, False)
        for message in heard:
            inbox.receive(Message(*message))
    for call in feed.set.call_args_list:
        assert _paths.path(call.args[0]) == call.args[0]


@given(objects, objects)
def test_later_payload_leaves_only_the_values_whose_keys_it_lacks(first, second):
    feed, shown = Mock(), {}
    feed.set = lambda name, value, **_: shown.update({name: value})
    inbox = Inbox(settings(topic="a"), feed, False)
    for document in (first, second):
        inbox.receive(Message("a", json.dumps(document).encode()))
    # Within an object too, a key that is lacking leaves its value.
    merged = first | second
    for key in merged:
        if isinstance(first.get(key), dict) and isinstance(merged[key], dict):
            merged[key] = first[key] | merged[key]
    wanted = dict(leaves(merged))
    for steps, name in inbox.peers[()].found.get("a", {}).items():
        assert not name or shown[name] == wanted.get(steps)


@pytest.mark.parametrize(("length", "most"), [(1, 1000), (100_000, 200)])
def test_payloads_with_ever_new_keys_take_bounded_memory(length, most):
    inbox = Inbox(settings(topic="a"), feed := Mock(), False)
    for number in range(most + 5):
        inbox.receive(Message("a", json.dumps({f"{number:0{length}}": 1}).encode()))
    assert 0 < len(inbox.peers[()].found["a"]) <= most
    assert "too many values" in feed.warn.call_args.args[0]


def test_unanswered_question_takes_the_next_answer_until_it_expires():
    replies = Replies()
    first, second, third = (Question(str(n), "", n * 100, None) for n in (1, 2, 3))
    for each in (first, second, third):
        replies.ask(each, 0)
    assert replies.take("late", None, 50) is first
    assert replies.take("any", None, 250) is third
    assert replies.take("unasked", None, 250) is None


def test_retained_reply_answers_no_question():
    inbox = Inbox(settings(operations={"a": {"publish": "a", "reply": "b"}}), Mock(), False)
    question = Question("1", "", time.monotonic() + 100, Mock())
    inbox.replies.setdefault("b", Replies()).ask(question, 0)
    inbox.receive(Message("b", b"old", True))
    inbox.receive(Message("b", b"new", False))
    question.answer.set_result.assert_called_once_with("new")


@pytest.mark.parametrize(
    ("keys", "minutes"),
    [
        ({"topic": "a"}, 5),
        ({"signals": {"a": {"topic": "a"}}}, 5),
        ({"topic": "a", "stale_after": "1h"}, 60),
        ({"topic": "a", "stale_after": "never"}, 0),
        ({"topic": "a", "status": "lwt"}, 0),
        ({"operations": {"a": {"publish": "a"}}}, 0),
    ],
)
def test_only_a_device_with_signals_and_no_status_must_speak(keys, minutes):
    assert (settings(**keys).silence or 0) == minutes * _times.MINUTE


def test_check_names_each_mistake_and_passes_the_manuals_example(site):
    mistakes = {
        "url: 'mqtt://me:s3cret@127.0.0.1', topic: a": 'Give "username" and "password"',
        f"url: '{URL}/a'": 'the topic goes under "topic"',
        f"url: '{URL}'": 'give it a "topic"',
        f"url: '{URL}', topic: a/+": 'has 1 "+", and the path has 0',
        f"url: '{URL}', signals: {{a: {{topic: 'a/#'}}}}": 'may hold no "#"',
        f"url: '{URL}', signals: {{a: {{field: b}}}}": 'it needs a "topic"',
        f"url: '{URL}', topic: a, events: {{a b: {{}}}}": "is no event type",
        f"url: '{URL}', operations: {{a: {{publish: a, payload: '${{x}}'}}}}": '"x" is not among',
        f"url: '{URL}', operations: {{a: {{publish: 'a/${{x}}'}}}}": "a topic is fixed",
        f"url: '{URL}', topic: a, ca: plant.yaml": 'start the url with "mqtts://"',
        "url: 'mqtts://127.0.0.1', topic: a, ca: plant.yaml": "holds no certificate",
    }
    text = "devices:\n" + "".join(f"  d{n}: {{{keys}}}\n" for n, keys in enumerate(mistakes))
    said = site.cli("check", site.file(text, "plant.yaml"), status=1).stderr
    for line, wanted in zip(said.splitlines(), mistakes.values(), strict=True):
        assert wanted in line
    assert "s3cret" not in said
    page = (Path(__file__).parents[2] / "docs/drivers/mqtt.md").read_text()
    example = re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)[0]
    example += f"  twice: {{url: '{URL}', topic: a/b, signals: {{t: {{topic: a/b/t}}}}}}"
    checked = site.cli("check", site.file(example), MQTT_PASSWORD="x")
    assert ": ok" in checked.stdout
    assert re.findall(r'(\w+): "\S+" stands for "(\S+)"', checked.stderr) == [
        ("twice", "a/b/a/b/t")
    ]


async def attempt(url, timeout="10s"):
    async with connected(settings(url=url, topic="a", timeout=timeout), print) as connection:
        await connection.listen_to(["a"])


def test_200_devices_share_one_hanging_lookup_and_leave_the_executor_free(monkeypatch):
    release, lookups = threading.Event(), []

    def hang(host, *_, **__):
        lookups.append(host)
        release.wait(30)
        raise socket.gaierror

    async def main():
        attempts = [asyncio.create_task(attempt("mqtt://broker.invalid")) for _ in range(200)]
        await asyncio.sleep(0)
        await asyncio.wait_for(asyncio.to_thread(release.set), 10)
        return await asyncio.gather(*attempts, return_exceptions=True)

    monkeypatch.setattr(socket, "getaddrinfo", hang)
    assert {str(each) for each in asyncio.run(main())} == {'there is no host "broker.invalid"'}
    assert lookups == ["broker.invalid"]


def test_attempts_that_succeed_fail_or_are_cancelled_leave_no_task_or_socket():
    async def main(url, mute):
        before = psutil.Process().num_fds()
        await asyncio.gather(*(attempt(url) for _ in range(50)))
        with pytest.raises(NotSentError, match="does not answer as an MQTT broker"):
            await attempt(mute, "300ms")
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(attempt(mute), 0.1)
        await asyncio.sleep(0)
        assert len(asyncio.all_tasks()) == 1
        assert psutil.Process().num_fds() <= before

    with Mosquitto() as broker, socket.create_server(("127.0.0.1", 0)) as mute:
        asyncio.run(main(broker.url, f"{URL}:{mute.getsockname()[1]}"))


def test_gateway_that_falls_far_behind_gives_up_the_link(monkeypatch):
    monkeypatch.setattr("lineshaft_chassis.mqtt.connection.MAX_LAG", 0.5)
    monkeypatch.setattr("lineshaft_chassis.mqtt.connection.PING_EVERY", 0.3)

    async def main(broker):
        async with connected(
            settings(url=broker.url, topic="a"), lambda _: time.sleep(0.02)
        ) as link:
            await link.listen_to(["a"])
            with broker.flood("a", ["1"] * 5000):
                await link.hold(30)

    with Mosquitto() as broker, pytest.raises(LinkError, match="more messages come than"):
        asyncio.run(main(broker))


def test_device_that_only_takes_commands_is_excused_from_speaking(monkeypatch):
    monkeypatch.setattr(driver, "SILENCE", _times.SECOND // 10)

    async def signs_of_life(url, topic):
        keys = settings(url=url, topic=topic, operations={"go": {"publish": "go"}})
        device = driver.Mqtt("device", keys, feed := Mock())
        async with device.connect():
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(device.listen(), 0.5)
        return feed.heard.call_count

    with Mosquitto() as broker, MqttDevice(broker.port) as device:
        device.say("sensor/t", "1", retain=True)
        assert asyncio.run(signs_of_life(broker.url, "relay"))
        assert not asyncio.run(signs_of_life(broker.url, "sensor"))


def test_whole_payload_as_text_keeps_its_spelling_and_null_is_no_value():
    given = ["1.50", "[E4] jam ", '"null"', "null\n"]
    assert list(map(messages.whole_text, given)) == ["1.50", "[E4] jam", "null", None]
