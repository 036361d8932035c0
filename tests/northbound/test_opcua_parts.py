"""The OPC UA server's tree, queues and encoding, without a server."""

import json

import numpy as np
import pytest
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary
from hypothesis import given
from hypothesis import strategies as st

from lineshaft import _samples, _status
from lineshaft import v1 as pb
from lineshaft._samples import Block
from lineshaft_northbound.opcua import arguments, channels, values
from lineshaft_northbound.opcua.items import OVERFLOW, Item, Mode, Terms
from lineshaft_northbound.opcua.tree import ROOT, Tree
from lineshaft_northbound.opcua.values import Reading

NOW = 10**18


def sample(path, time, value, status=0, type=_samples.FLOAT):
    return Block.of(type, path, np.array([time]), np.array([value]), np.array([status], np.uint32))


def device(path, state=pb.DEVICE_STATE_ONLINE):
    return pb.Device(path=path, state=state, signals=[pb.Signal(name="x", type=_samples.FLOAT)])


@pytest.fixture
def tree():
    tree = Tree(["#"])
    tree.connect(True, NOW)
    tree.describe("oven", device("oven"), NOW)
    return tree


def test_old_data_never_replaces_a_newer_value_and_a_wrong_clock_freezes_none(tree):
    tree.hear(sample("oven/x", NOW - 5, 1.0), NOW)
    tree.hear(sample("oven/x", NOW - 9, 2.0), NOW)
    assert tree.read("oven/x", NOW).value == 1.0
    tree.hear(sample("oven/x", 2 * NOW, 3.0), NOW)
    assert tree.read("oven/x", NOW).status == _status.UNCERTAIN
    tree.hear(sample("oven/x", NOW, 4.0), NOW)
    assert tree.read("oven/x", NOW) == Reading(4.0, values.DOUBLE, 0, NOW)


def test_an_offline_device_has_no_good_value_whatever_is_stored(tree):
    tree.recall(sample("oven/x", NOW, 1.0), NOW, backfill=False)
    tree.describe("oven", device("oven", pb.DEVICE_STATE_OFFLINE), NOW)
    assert tree.read("oven/x", NOW) == values.bad(_status.BAD_NO_COMMUNICATION)


def test_a_mark_that_is_taken_back_gives_way_to_an_earlier_sample(tree):
    tree.hear(sample("oven/x", NOW, 0.0, _status.BAD_NO_COMMUNICATION), NOW)
    assert tree.erase(sample("oven/x", NOW, 0, type=_samples.ERASED), NOW) == ["oven/x"]
    tree.recall(sample("oven/x", NOW - 5, 1.0), NOW, backfill=False)
    assert tree.read("oven/x", NOW).value == 1.0


PATHS = st.lists(st.sampled_from("ab"), min_size=1, max_size=3).map("/".join)


@given(st.lists(st.tuples(st.sampled_from(["add", "drop", "publish", "delete"]), PATHS)))
def test_the_tree_holds_what_there_is_and_the_folders_that_lead_to_it(steps):
    tree, devices, series = Tree(["#"]), set(), set()
    for step, path in steps:
        if step in ("add", "drop"):
            tree.describe(path, device(path) if step == "add" else None, NOW)
            (devices.add if step == "add" else devices.discard)(path)
        elif step == "publish":
            tree.hear(sample(path, NOW, 1.0), NOW)
            series.add(path)
        else:
            tree.forget([path], NOW)
            series.discard(path)
    leaves = [path.split("/") for path in series | {f"{path}/x" for path in devices}]
    wanted = {"/".join(levels[: n + 1]) for levels in leaves for n in range(len(levels))}
    assert set().union(*tree.children.values()) == wanted
    assert tree.children.keys() - {ROOT} <= wanted


def queued(offers, **terms):
    defaults = {"handle": 1, "stamps": 0, "interval": 0, "size": 9, "discard_oldest": True}
    item = Item(ua.NodeId(), 13, Terms(**defaults | terms), Mode.Reporting, lambda _: None)
    for second, value in enumerate(offers):
        item.offer(Reading(value, values.DOUBLE, _status.BAD * (value is None)), second)
    item.release(99)
    return [(each.value, "lost") if each.status & OVERFLOW else each.value for each in item.queue]


def test_an_item_samples_filters_and_tells_of_what_it_lost():
    assert queued([1, 1, 2]) == [1, 2]
    assert queued([1, 2, 3, 4], size=2) == [(3, "lost"), 4]
    assert queued([1, 2, 3, 4], size=2, discard_oldest=False) == [1, (4, "lost")]
    assert queued([1, 2, 3], size=1, discard_oldest=False) == [3]
    assert queued([1, 2, 3, None, 3], deadband=1.5) == [1, 3, None, 3]
    assert queued([1, 2, 3, 4, 5], interval=3) == [1, 4, 5]
    assert queued([1, 2, None, 3], interval=60) == [1, None, 3]


@given(
    st.tuples(st.floats(allow_nan=False), st.just(values.DOUBLE))
    | st.tuples(st.integers(-(2**63), 2**63 - 1), st.just(values.INT64))
    | st.tuples(st.booleans(), st.just(values.BOOLEAN))
    | st.tuples(st.text(), st.just(values.STRING)),
    st.integers(-(10**18), 9 * 10**18),
)
def test_asyncua_reads_what_is_packed(pair, time):
    data = Buffer(values.encode(Reading(*pair, _status.UNCERTAIN, time), values.BOTH, NOW))
    found = ua_binary.struct_from_binary(ua.DataValue, data)
    assert (found.Value.Value, found.Value.VariantType.value) == pair
    assert (found.StatusCode.name, len(data)) == ("Uncertain", 0)
    assert found.SourceTimestamp.microsecond == time // 1000 % 10**6
    assert found.ServerTimestamp.timestamp() == NOW // 10**9


def test_a_few_bytes_cannot_declare_millions_of_values(monkeypatch):
    for name in ("unpack_uatype_array", "_reshape"):
        monkeypatch.setattr(ua_binary, name, getattr(ua_binary, name))  # to have it put back
    channels.bound_decoding()
    with pytest.raises(ua.UaError):
        ua_binary.variant_from_binary(Buffer(b"\x80" + (10**6).to_bytes(4, "little")))
    empty = b"\xc6" + b"".join(n.to_bytes(4, "little") for n in (0, 1, 10**6))
    assert ua_binary.variant_from_binary(Buffer(empty)).Value == []


def test_schemas_give_plain_arguments_where_they_can():
    properties = {
        "maybe": {"anyOf": [{"type": "number"}, {"type": "null"}]},
        "either": {"type": ["string", "integer"]},
        "named": {"$ref": "#/$defs/word"},
        "circle": {"$ref": "#/properties/circle"},
        "table": {"type": "array", "items": {"type": "array"}},
    }
    schema = {"properties": properties, "$defs": {"word": {"enum": ["a"]}}}
    found = arguments.inputs(json.dumps(schema))
    assert [(each.name, "json" if each.is_json else each.kind) for each in found] == [
        ("maybe", values.DOUBLE),
        ("either", values.ANY),
        ("named", values.STRING),
        ("circle", "json"),
        ("table", "json"),
        ("(more)", "json"),
    ]
    assert found[0].decode(ua.Variant(0.1 + 1e-9, ua.VariantType.Float)) == 0.1
    assert found[0].encode("no number").Value == '"no number"'
