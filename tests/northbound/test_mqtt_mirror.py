import json
from urllib.parse import unquote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineshaft import FileError
from lineshaft._model import Sample
from lineshaft_definitions import plant
from lineshaft_northbound import settings
from lineshaft_northbound.mqtt import payloads
from lineshaft_northbound.mqtt.mirror import Mirror
from lineshaft_northbound.mqtt.topics import Topics

PIECES = ["+", "#", "%", "2B", "5f", "/", "_device", "_events", "_status", "\uffff", "\U0010fffe"]


@given(st.lists(st.sampled_from(PIECES) | st.text(max_size=2), min_size=1).map("".join))
def test_a_topic_gives_its_path_back_and_holds_nothing_forbidden_or_reserved(path):
    topic = Topics("acme").signal(path).removeprefix("acme/")
    assert unquote(topic) == path
    assert not set(topic) & set("+#\0\uffff\U0010fffe")
    assert not set(topic.split("/")) & {"_device", "_events", "_status"}


VALUES = st.integers(-(2**63), 2**63 - 1) | st.floats(allow_nan=False, allow_infinity=False)


@given(st.lists(st.tuples(st.integers(0, 5), VALUES | st.booleans() | st.text()), min_size=1))
def test_the_last_written_of_the_newest_samples_is_shown_exactly(rows):
    mirror = Mirror("test", Topics("acme"), ["#"])
    for time, value in rows:
        mirror.take(Sample("a", time, value, 0))
    expected = max(reversed(rows), key=lambda row: row[0])[1]
    shown = json.loads(payloads.signal(mirror.shown["acme/a"]))["value"]
    assert repr(shown) == repr(expected)
    assert list(mirror.changed) == ["acme/a"]


def read(tmp_path, more="", **keys):
    keys = {"url": "mqtt://broker", "token": "t", "prefix": "acme/site", "paths": "#"} | keys
    (file := tmp_path / "plant.yaml").write_text(
        f"northbound:\n  mqtt:\n    uns: {json.dumps(keys)}\n{more}"
    )
    return settings.read(plant.load(file))


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"token": " "}, "this is no token"),
        ({"token": None}, 'the key "token" is missing'),
        ({"prefix": "$SYS/x"}, "brokers keep for themselves"),
        ({"prefix": "acme/+"}, 'a "+"'),
        ({"paths": []}, "give 1 to 100 paths"),
        ({"url": "http://broker"}, 'starts with "mqtt://"'),
        ({"url": "mqtts://broker", "ca": "none.pem"}, "there is no file {folder}"),
        ({"event": "a"}, 'Did you mean "events"?'),
    ],
)
def test_a_wrong_key_is_told_with_its_line(tmp_path, keys, complaint):
    with pytest.raises(FileError, match=r"plant.yaml:3: northbound.mqtt.uns") as error:
        read(tmp_path, **keys)
    assert complaint.format(folder=tmp_path) in str(error.value)


def test_a_prefix_above_a_machines_commands_is_refused(tmp_path):
    oven = """
types: {oven: {signals: {heat: {topic: heat, writable: true}}}}
devices: {oven: {url: "mqtt://broker", type: oven, topic: acme/site/oven}}
"""
    with pytest.raises(FileError, match='oven takes commands on "acme/site/oven/heat"'):
        read(tmp_path, oven)
    assert read(tmp_path, oven, prefix="acme/mirror")["mqtt"]
    assert read(tmp_path, oven, url="mqtt://other")["mqtt"]
