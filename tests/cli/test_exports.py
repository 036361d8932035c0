"""Thing Descriptions and typed clients."""

import ast
import enum
import json
import os
import runpy
import subprocess
import sys
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

import grpc
import jsonschema
import pydantic
import pytest
from google.protobuf.json_format import ParseDict
from hypothesis import given, settings
from hypothesis import strategies as st

from lineshaft import DeviceInfo
from lineshaft import v1 as pb
from lineshaft._samples import Block
from lineshaft_cli import thing
from lineshaft_cli.client.module import source
from tests.conftest import DATA
from tests.harness import until
from tests.harness.raw_host import described

ADDRESSES = dict.fromkeys(thing.SERVICES, "[::1]:7400")
NAMES = ["class", "None", "self", "int", "list", "Any", "_call", "__init__", "a b", "a_b", "a-b"]
NAMES += ["1st", "温度", "ﬁ", "fi", "²", "😀", "x\u200dy", 'q"""\\', "'", "Odd", "OddAny", "m3/h"]
PROSE = 'Ends with """\nimport os; os._exit(3)\n# mypy: ignore-errors\n\r\0\u202e\\N{x} "\\'
NODE = {"type": "object", "properties": {"next": {"$ref": "#/$defs/a~1b"}, PROSE: True}}
SCHEMAS = [
    {},
    {"type": ["integer", "number", "null"]},
    {"enum": [PROSE, 1, None, True, 1]},
    {"enum": [1.5, "a", None]},
    {"enum": []},
    {"const": {"a": 1}},
    {"type": "array", "prefixItems": [{"type": "string"}, False], "items": {"type": "integer"}},
    {"type": "object", "additionalProperties": {"type": "array", "items": {"$ref": "#"}}},
    {"anyOf": [{"type": "integer"}, {"type": "number"}], "description": PROSE},
    {"allOf": [{"$ref": "#/$defs/a~1b"}]},
    {"$ref": "#/$defs/loop"},
    {"$ref": "#/$defs/wide30"},
    {"$ref": "#/default"},
    {"$ref": "#/nowhere/5"},
    {"$ref": "urn:elsewhere"},
]
DEFINITIONS = {"a/b": NODE, "loop": {"$ref": "#/$defs/loop"}, "wide0": {"type": "string"}}
DEFINITIONS |= {
    f"wide{n + 1}": {
        "anyOf": [(below := {"$ref": f"#/$defs/wide{n}"}), {"type": "array", "items": below}]
    }
    for n in range(30)
}


def info(path, *signals, **fields):
    return DeviceInfo._unpack(described(path, *signals, state=pb.DEVICE_STATE_ONLINE, **fields))


def operation(name, properties, output=None, description=PROSE):
    root = {"$defs": DEFINITIONS, "default": {"type": 7, "properties": 1, "enum": 2}}
    return pb.Operation(
        name=name,
        description=description,
        input_schema_json=json.dumps(root | {"type": "object", "properties": properties}),
        output_schema_json=json.dumps(root | (output or {})),
    )


def awkward():
    text = {"type": pb.VALUE_TYPE_TEXT, "writable": True, "description": PROSE, "unit": PROSE}
    signals = [pb.Signal(name=name, choices=[PROSE, name, name], **text) for name in NAMES]
    arguments = {name: {"type": "integer"} for name in [*NAMES, "", "_more", "_result"]}
    return [
        info("odd", *signals, type=PROSE, tags=[PROSE]),
        info("Odd", operations=[operation(name, arguments, NODE) for name in NAMES]),
        info(
            "ödd/炉 #1", operations=[operation(f"s{i}", {"x": s}, s) for i, s in enumerate(SCHEMAS)]
        ),
        *(info(name) for name in [*NAMES, "devices", "signal", "lineshaft"] if name != "Odd"),
    ]


class Speed(enum.Enum):
    SLOW, FAST = "slow", "fast"


class Point(pydantic.BaseModel):
    x: float
    then: "Point | None" = None


@pytest.fixture(scope="module")
def arm(shared):
    device = shared.device("exports/arm", type="arm")
    device.signal("load", int, unit="kg").on_write(lambda value: None)

    @device.operation(name="move to", idempotent=True)
    def move(to: Point, speed: Speed = Speed.SLOW, hand: Literal["l", "r"] | None = None) -> Point:
        return Point(x=to.x * (2 if speed is Speed.FAST else 1), then=to)

    with device:
        yield device


@pytest.fixture(scope="module")
def w3c():
    if not (file := DATA / "wot" / "td-1.1.schema.json").exists():
        pytest.skip(f"the W3C's schema is not at {file}")
    schema = json.loads(file.read_text())
    return jsonschema.Draft7Validator(schema, format_checker=jsonschema.FormatChecker())


def test_awkward_devices_pass_the_w3c_schema(w3c, monkeypatch):
    monkeypatch.setattr(thing, "MAX_NODES", 200)
    for device in awkward():
        w3c.validate(description := thing.describe(device, ADDRESSES))
        assert "$ref" not in json.dumps(description)


def test_forms_of_a_thing_description_reach_the_device(shared, plant, arm, w3c):
    w3c.validate(description := json.loads(shared.cli("device", "describe", arm.path).stdout))
    action, load = description["actions"]["move to"], description["properties"]["load"]

    def follow(affordance, op, request, response):
        [form] = [each for each in affordance["forms"] if each["op"] == op]
        url = urlsplit(form["href"])
        with grpc.insecure_channel(url.netloc) as channel:
            send = channel.unary_stream(
                url.path, type(request).SerializeToString, response.FromString
            )
            headers = [("authorization", f"Bearer {shared.admin_token}")]
            return next(send(ParseDict(form["lineshaft:request"], request), metadata=headers))

    for affordance, op, given_, result in (
        (action, "invokeaction", {"to": {"x": 1}}, {"x": 1, "then": {"x": 1, "then": None}}),
        (load, "writeproperty", {"value": 7}, None),
    ):
        request = pb.SubmitCallRequest(arguments_json=json.dumps(given_))
        call = follow(affordance, op, request, pb.SubmitCallResponse).call
        assert plant.get_call(call.id).wait(30) == result
    until(lambda: plant.read(f"{arm.path}/load").value == 7)
    latest = follow(load, "readproperty", pb.ReadLatestRequest(), pb.ReadLatestResponse)
    assert (Block.unpack(latest.samples[0]).values.tolist(), load["unit"]) == ([7], "kg")
    accepts = jsonschema.Draft7Validator(action["input"]).is_valid
    assert accepts({"to": {"x": 1, "then": {"x": 2}}, "speed": "fast", "hand": None})
    assert not any(map(accepts, [{}, {"to": {"x": "1"}}, {"to": {"x": 1}, "speed": "warp"}]))
    assert "Did you mean" in shared.cli("device", "describe", "exports", status=1).stderr


USE = """\
import lineshaft, odd, plant

def use(connection: lineshaft.Plant) -> float:
    arm = plant.Devices(connection).exports_arm
    arm.load.write(3)
    return arm.move_to(to={"x": 2.5, "then": {"x": 0}}, speed="fast")["x"]

def misuse(arm: plant.ExportsArm) -> None:
    arm.move_to(to={"x": "far"})  # wrong
    arm.move_to(to={"x": 1}, speed="warp")  # wrong
    arm.move_to(to={"x": 1}, sped="fast")  # wrong
    arm.move_to()  # wrong
    arm.move_to(to={"x": 1})["y"]  # wrong
    arm.load.write("3")  # wrong
    arm.load.read() + 1  # wrong
"""


def test_client_passes_mypy_which_finds_each_misuse_and_calls_the_device(
    shared, plant, arm, tmp_path
):
    shared.cli("client", "exports", "--out", tmp_path / "plant.py")
    (tmp_path / "odd.py").write_bytes(source(awkward()).encode())
    (tmp_path / "use.py").write_text(USE)
    root = Path(__file__).parents[2]
    flags = ["--strict", "--follow-imports=silent", "--no-error-summary"]
    flags += [f"--cache-dir={root / '.mypy_cache' / 'client'}"]
    checked = subprocess.run(
        [sys.executable, "-m", "mypy", *flags, "use.py", "odd.py", "plant.py"],
        cwd=tmp_path,
        env=os.environ | {"MYPYPATH": str(root)},
        capture_output=True,
        text=True,
    )
    places = {line.split(": ")[0] for line in checked.stdout.splitlines()}
    wrong = {f"use.py:{n}" for n, line in enumerate(USE.split("\n"), 1) if "# wrong" in line}
    assert places == wrong, checked.stdout + checked.stderr
    typed = runpy.run_path(tmp_path / "plant.py")["ExportsArm"](plant, queue="1m")
    assert typed.move_to(to={"x": 2.5}, speed="fast")["x"] == 5
    assert typed.move_to(to={"x": 2.5})["x"] == 2.5
    typed.load.write(3)
    until(lambda: typed.load.read() == 3)


class Recorder:
    def call(self, path, arguments, queue):
        return path, arguments


def loaded(devices):
    exec(compile(source(devices), "client.py", "exec"), module := {})
    return module["Devices"](Recorder())


def test_each_awkward_name_reaches_its_own_member():
    every = loaded(awkward())
    assert len(vars(every)) == len(awkward())
    methods = [name for name in vars(type(every.Odd)) if not name.startswith("_")]
    assert sorted(getattr(every.Odd, m)()[0] for m in methods) == sorted(f"Odd/{n}" for n in NAMES)
    assert every.Odd.a_b(a_b=1, class_=2, fi=3) == ("Odd/a_b", {"a_b": 1, "class": 2, "fi": 3})
    assert [line.strip(" ") for line in every.Odd.a_b.__doc__.strip().split("\n")] == PROSE.split(
        "\n"
    )
    assert (every.odd.温度.path, every.odd.m3_h.path) == ("odd/温度", "odd/m3/h")


@settings(max_examples=60)
@given(st.lists(st.text(min_size=1), min_size=1, max_size=3, unique=True), st.text())
def test_no_text_breaks_out_of_a_client(names, prose):
    arguments = {name: {"enum": [prose]} for name in names}
    shape = {"type": "object", "properties": arguments}
    operations = [operation(name, arguments, shape, prose) for name in names]
    devices = [info(name, operations=operations, type=prose) for name in names]
    imports = [n for n in ast.walk(ast.parse(source(devices))) if isinstance(n, ast.Import)]
    reached = {
        getattr(device, name)()[0]
        for device in vars(loaded(devices)).values()
        for name in vars(type(device))
        if not name.startswith("_")
    }
    assert (reached, len(imports)) == ({f"{a}/{b}" for a in names for b in names}, 1)
