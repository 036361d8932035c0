"""Whatever a description holds, it gives a device or a reason, and its text stays text."""

import copy
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lineshaft
from lineshaft_definitions import plant as plant_file
from lineshaft_definitions.printing import plant_file as printed
from lineshaft_gateway import things
from lineshaft_gateway.configuration import configure
from tests.gateway.test_things import MIXER, OVEN, VALVE

HEADERS = {"htv:headers": [{"htv:fieldName": "X-A", "htv:fieldValue": "1"}]}
RICH_OVEN = copy.deepcopy(OVEN)
RICH_OVEN["actions"]["mark"] = {
    "description": "a",
    "input": {"type": "string", "default": "a", "enum": ["a"], "unit": "a"},
    "forms": [{"href": "mark?a=b", "contentType": "text/plain;a=b"} | HEADERS],
}
EACH = pytest.mark.parametrize("seed", [MIXER, VALVE, RICH_OVEN], ids=["modbus", "mqtt", "http"])

TERMS = """type properties items oneOf required default const enum minimum forms href op base input
    output readOnly writeOnly uriVariables contentType response subprotocol security scheme in name
    modv:entity modv:function modv:type modv:quantity modv:timeout mqv:topic mqv:filter mqv:qos
    htv:methodName htv:headers"""
WORDS = """object array null integer boolean string xsd:double Coil GET PATCH writeproperty combo
    apikey oauth2 text/plain application/x-www-form-urlencoded value <<"""
PIECES = """/ . .. ? # % %zz : @ [ ] { } {zone} {?zone} {/tray} $ + 0 65536 999.1.1.1 xn-- ² http://
    mqtt:// modbus+rtu:// 127.0.0.1 ?quantity= \u0301 \ue000 \0 \\ " """
TEXTS = (
    st.sampled_from(WORDS.split())
    | st.lists(st.sampled_from([*PIECES.split(), " ", "\n"]), max_size=4).map("".join)
    | st.text(max_size=4)
)
KEYS = st.sampled_from(TERMS.split()) | TEXTS
SCALARS = st.sampled_from([None, True, False, 0, 1, -1, 2, 1.5, 2**64, 1e300]) | TEXTS
VALUES = st.recursive(
    SCALARS, lambda x: st.lists(x, max_size=2) | st.dictionaries(KEYS, x, max_size=2), max_leaves=3
)
BAITS = ["${env:BAIT}", "$${env:BAIT}", "${bait}", "$\0{env:BAIT}", "%24%7Bbait%7D", "bait.csv"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mutations")
    (folder / "plant.yaml").write_text("devices: {a: {thing: td.json}}")
    (folder / "bait.csv").write_text("name,address\nbait,40001\n")
    return folder


def places(data):
    for key in list(data) if isinstance(data, dict) else range(len(data)):
        yield data, key
        if isinstance(data[key], dict | list):
            yield from places(data[key])


def connected(folder, description):
    """The device from `thing:`, and the same from a printed plant file. None if it is refused."""
    (file := folder / "td.json").write_text(json.dumps(description))
    try:
        keys, notes = things.device_of(things.read(file), None, "td.json")
    except lineshaft.FileError as error:
        refusal = str(error)
    else:
        assert all(note.startswith("td.json: ") and note.isprintable() for note in notes)
        (folder / "printed.yaml").write_text(printed({"a": keys}))
        plants = [plant_file.load(folder / name) for name in ("plant.yaml", "printed.yaml")]
        assert plants[1].settings.devices["a"] == keys
        devices = [configure(plant)[0] for plant in plants]
        assert [plant.files for plant in plants] == [{file}, set()]
        return devices
    assert "td.json: " in refusal.splitlines()[0]
    return None


@EACH
@settings(max_examples=120)
@given(st.data())
def test_mutated_description_gives_a_device_or_a_reason(folder, seed, data):
    description = json.loads(json.dumps(seed))
    for _ in range(data.draw(st.integers(1, 4))):
        found = list(places(description))
        parent, key = found[data.draw(st.integers(0, 10**4)) % len(found)]
        match data.draw(st.sampled_from(["replace", "extend", "add", "rename"])), parent[key]:
            case "extend", str(text):
                parent[key] = text + data.draw(TEXTS)
            case "add", dict(inner):
                inner[data.draw(KEYS)] = data.draw(VALUES)
            case "rename", _ if isinstance(parent, dict):
                parent[data.draw(KEYS)] = parent.pop(key)
            case _:
                parent[key] = data.draw(VALUES)
    for device in connected(folder, description) or ():
        assert device.settings.url.startswith(("http", "mqtt", "modbus"))
        assert not any(each.writable for each in device.settings.signals.values())


@EACH
@settings(max_examples=100)
@given(
    st.sampled_from(BAITS), st.sets(st.integers(0, 10**4), min_size=1, max_size=6), st.booleans()
)
def test_text_never_becomes_a_template_a_reference_or_a_file(folder, seed, bait, where, whole):
    description = json.loads(json.dumps(seed))
    found = list(places(description))
    for parent, key in (found[index] for index in {each % len(found) for each in where}):
        if isinstance(parent[key], str):
            parent[key] = bait if whole else parent[key] + bait
        elif isinstance(parent, dict):
            parent[bait] = parent.pop(key)
    # BAIT is not set, so a reference to it would be refused here.
    for device in connected(folder, description) or ():
        for member in (*device.settings.signals.values(), *device.operations.values()):
            templates = [getattr(member, key, None) for key in ("body", "payload")]
            templates += getattr(member, "write", {}).values()
            assert {each.data for each in templates if each} <= {"", True, "${value}"}
            plain = {k: v for k, v in vars(member).items() if k not in ("body", "payload", "write")}
            assert "${" not in str(plain)
