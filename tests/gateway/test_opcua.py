import asyncio
import re
import uuid
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from asyncua import ua
from ruamel.yaml import YAML

import lineshaft
from lineshaft_cli.browsing import browse
from lineshaft_gateway.opcua import session, tree
from tests.harness import free_port, until
from tests.harness.opcua import URI, Press, latest, shows

ROOT = Path(__file__).parents[2]
MOMENT = datetime(2030, 1, 31, 8, tzinfo=UTC)
AWKWARD = ["a/b", "+", "#", "", "..", "tab\there", "Gro\u0308ße", "${env:HOME}: [x", "bad\udcff"]
PLANT = """
    devices:
      ua/press:
        url: URL
        every: 50ms
        signals:
          force: {at: "ns=2;s=Press.Force"}
          load: {at: "ns=2;s=Press.Force", unit: t, description: Ours, scale: 0.1}
          stroke: {at: "nsu=urn:test:press;s=Press.Stroke", writable: true}
          tenths: {at: "ns=2;s=Press.Stroke", scale: 0.1, writable: true}
          count: {at: "ns=2;s=Press.Count"}
          lamp: {at: "ns=2;s=Press.Lamp", writable: true}
          recipe: {at: "ns=2;s=Press.Recipe", writable: true}
          due: {at: "ns=2;s=Press.Due", writable: true}
          mode: {at: "ns=2;s=Press.Mode", enum: {0: idle, 1: running}, writable: true}
          any: {at: "ns=2;s=Press.Any", writable: true}
          locked: {at: "ns=2;s=Press.Locked", writable: true}
          id: {at: "ns=2;s=Press.Id"}
          curve: {at: "ns=2;s=Press.Curve", writable: true}
          second: {at: "ns=2;s=Press.Curve", index: 1}
          ninth: {at: "ns=2;s=Press.Curve", index: 8}
          tool: {at: "ns=2;s=Press.Tool"}
          flow: {at: "ns=2;s=Press.Flow"}
          typo: {at: "ns=2;s=Press.Forse", writable: true}
          folder: {at: "ns=2;s=Press"}
          nowhere: {at: "nsu=urn:test:pres;s=Press.Force"}
        operations:
          move: {method: "ns=2;s=Press.Move", inputs: {speed: {default: 10, maximum: 50}}}
          sum: {method: "ns=2;s=Press.Sum", object: "ns=2;s=Press"}
          answer: {method: "ns=2;s=Press.Answer"}
          misspelt: {method: "ns=2;s=Press.Move", inputs: {sped: {maximum: 50}}}
          absent: {method: "ns=2;s=Press.Absent"}
      ua/cell:
        url: URL
        browse: "nsu=urn:test:press;s=Cell"
        signals:
          Pump/Speed: {at: "ns=2;s=Cell.Pump.Speed", writable: true}
      ua/all: {url: URL, browse: true}
      ua/lost: {url: URL, browse: "ns=2;s=Sell"}
"""


def furnish(press):
    press.folder("Press")
    force = press.variable("Press.Force", 21.3, "Float", unit="kN")
    text = ua.DataValue(ua.LocalizedText("At the\nram"))
    press.run(force.write_attribute(ua.AttributeIds.Description, text))
    press.variable("Press.Stroke", 5, "Int16")
    press.variable("Press.Count", 2**53 + 1, "Int64")
    press.variable("Press.Lamp", False)
    press.variable("Press.Recipe", "Größe 7")
    press.variable("Press.Due", MOMENT, datatype=ua.NodeId(ua.ObjectIds.UtcTime))
    mode = press.run(press.server.nodes.enum_data_type.add_data_type(2, "Mode"))
    press.variable("Press.Mode", 0, "Int32", datatype=mode.nodeid)
    press.variable("Press.Any", 3, "Byte", datatype=ua.NodeId(ua.ObjectIds.BaseDataType))
    press.run(press.variable("Press.Locked", 1.0).set_writable(False))
    press.variable("Press.Id", uuid.UUID(int=1))
    press.variable("Press.Curve", [0.1, 0.2], "Float")
    tool = ua.ExtensionObject(ua.NodeId(77, 2), b"secret of its maker")
    press.variable("Press.Tool", tool, datatype=ua.NodeId(ua.ObjectIds.Structure))
    press.variable("Press.Tool.Width", 4.0)
    press.variable("Press.Flow", 0.0)
    press.method(
        "Press.Move",
        lambda to, speed: [ua.Variant(to), ua.Variant(speed / 10, ua.VariantType.Float)],
        {"to": "String", "speed": "UInt16"},
        {"at": "String", "seconds": "Float"},
    )
    press.method("Press.Sum", lambda n: [ua.Variant(sum(n))], {"": "[Byte]"}, {"sum": "Int64"})
    press.method("Press.Answer", ua.StatusCode, {"status": "String"})
    cell = press.folder("Cell")
    pump = press.folder("Cell.Pump")
    speed = press.variable("Cell.Pump.Speed", 1.0, unit="rpm")
    press.variable("Cell.Pump.Hot", True)
    press.method("Cell.Pump.Start", list)
    press.run(pump.add_reference(cell.nodeid, ua.ObjectIds.Organizes))
    press.run(press.folder("Cell.Shortcuts").add_reference(speed.nodeid, ua.ObjectIds.Organizes))
    for number in range(2):
        press.variable(f"Cell.Twin{number}", float(number), label="Twin")
    for number, name in enumerate(AWKWARD):
        press.variable(f"Cell.odd;{number}", float(number), label=name)
    for rack in range(5):
        press.folder(f"Cell.Rack{rack}")
        for slot in range(10):
            press.variable(f"Cell.Rack{rack}.Slot{slot}", 10 * rack + slot, "UInt32")


@pytest.fixture(scope="module")
def press():
    with Press() as press:
        furnish(press)
        yield press


@pytest.fixture(scope="module")
def gateway(shared, press):
    gateway = shared.gateway(PLANT.replace("URL", press.url), name="opcua")
    with shared.connect() as plant:
        until(lambda: sum(device.online for device in plant.devices("ua")) == 3)
    yield gateway
    assert gateway.stop() == 0
    assert "Traceback" not in gateway.output
    assert not re.search("ua/(press|cell|all): .*Trying again", gateway.output)


def test_each_kind_of_value_is_read_and_a_bad_node_spoils_only_itself(plant, gateway):
    shows(
        plant,
        "ua/press",
        force=21.3,
        load=2.13,
        count=2**53 + 1,
        id="00000000-0000-0000-0000-000000000001",
        curve="[0.1, 0.2]",
        second=0.2,
        ninth="BadTypeMismatch",
        tool="BadTypeMismatch",
        typo="BadNodeIdUnknown",
        nowhere="BadNodeIdUnknown",
        folder="BadAttributeIdInvalid",
    )
    until(lambda: 'no namespace "urn:test:pres". Did you mean "urn:test:press"?' in gateway.output)


def test_server_describes_what_the_plant_file_does_not(plant, gateway):
    [device] = plant.devices("ua/press")
    signals = {s.name: (s.type, s.unit, s.description, s.writable) for s in device.signals}
    assert signals["force"] == ("float", "kN", "At the ram", False)
    assert signals["load"] == ("float", "t", "Ours", False)
    types = [signals[name][0] for name in ("stroke", "lamp", "recipe", "due", "curve", "second")]
    assert types == ["integer", "boolean", "text", "text", "text", "float"]
    [move] = [each for each in device.operations if each.name == "move"]
    assert move.input["required"] == ["to"]
    assert {"minimum": 0, "maximum": 50}.items() <= move.input["properties"]["speed"].items()
    assert list(move.output["properties"]) == ["at", "seconds"]


def test_samples_carry_the_time_and_status_of_their_source(plant, gateway, press):
    shows(plant, "ua/press", flow=0)
    moment = datetime.now(UTC)
    press.set("Press.Flow", 1.0, time=moment, status="UncertainSensorNotAccurate")
    shows(plant, "ua/press", flow=1)
    sample = plant.read("ua/press/flow")
    assert (sample.time, sample.quality, sample.status) == (moment, "uncertain", 0x40930000)
    # Neither a failure nor a value may hide behind an older time.
    press.set("Press.Flow", 2.0, time=moment - timedelta(hours=1))
    shows(plant, "ua/press", flow=2)
    press.set("Press.Flow", None, time=moment - timedelta(hours=2), status="BadSensorFailure")
    shows(plant, "ua/press", flow="BadSensorFailure")


def test_write_has_the_type_of_its_node_and_no_time(plant, gateway, press):
    press.writes.clear()
    given = {"tenths": -1.2, "lamp": True, "recipe": "B", "mode": "running", "any": 9}
    for name, value in given.items():
        plant.write(f"ua/press/{name}", value)
    plant.write("ua/press/due", "2031-01-31T09:00:00+01:00")
    assert [(w.Value.Value.VariantType.name, w.Value.Value.Value) for w in press.writes] == [
        ("Int16", -12),
        ("Boolean", True),
        ("String", "B"),
        ("Int32", 1),
        ("Byte", 9),
        ("DateTime", MOMENT.replace(year=2031)),
    ]
    assert {(w.Value.SourceTimestamp, w.Value.ServerTimestamp) for w in press.writes} == {
        (None, None)
    }
    shows(plant, "ua/press", **given, stroke=-12, due="2031-01-31T08:00:00Z")


@pytest.mark.parametrize(
    ("name", "value", "why"),
    [
        ("stroke", 32768, "lies outside -32768 to 32767"),
        ("tenths", 4000, r"lies outside -3276.8 to 3276.7"),
        ("any", 1.5, "is no whole number"),
        ("due", "2031-01-31T09:00:00", "is no time with an offset"),
        ("curve", "[1]", "an array cannot be written"),
        ("typo", 1, "BadNodeIdUnknown"),
        ("locked", 2, "BadUserAccessDenied"),
    ],
)
def test_write_that_cannot_work_fails_with_its_cause(plant, gateway, press, name, value, why):
    press.writes.clear()
    with pytest.raises(lineshaft.CallError, match=f"failed: .*{why}"):
        plant.write(f"ua/press/{name}", value)
    assert len(press.writes) == (name == "locked")


def test_method_gets_its_arguments_in_order_and_with_their_types(plant, gateway, press):
    press.calls.clear()
    assert plant.call("ua/press/move", {"to": "B"}) == {"at": "B", "seconds": 1}
    assert press.calls == [
        ("Press.Move", 2, ua.Variant("B"), ua.Variant(10, ua.VariantType.UInt16))
    ]
    assert plant.call("ua/press/sum", {"argument1": [1, 255]}) == 256
    assert plant.call("ua/press/answer", {"status": "Good"}) is None
    for operation, arguments, why in [
        ("move", {"to": "B", "speed": 51}, "maximum of 50"),
        ("misspelt", {"to": "B", "speed": 51}, 'no argument "sped". Did you mean "speed"'),
        ("absent", {}, "failed: .*BadNodeIdUnknown"),
    ]:
        with pytest.raises(lineshaft.LineshaftError, match=why):
            plant.call(f"ua/press/{operation}", arguments)
    assert len(press.calls) == 3


@pytest.mark.parametrize(
    ("status", "state"),
    [
        ("BadInvalidState", "failed"),
        ("BadTimeout", "unknown"),
        ("BadUnexpectedError", "unknown"),
        ("Uncertain", "unknown"),
    ],
)
def test_only_a_clear_refusal_fails_a_call(plant, gateway, status, state):
    with pytest.raises(lineshaft.CallError, match=f"{state}: the server answered {status}"):
        plant.call("ua/press/answer", {"status": status})


def test_browsing_takes_every_page_and_name_once_and_nothing_that_moves(plant, gateway, press):
    slots = {f"Rack{n // 10}/Slot{n % 10}": n for n in range(50)}
    odd = ["a_b", "_+", "_#", "_", "_..", "tab here", "Größe", "${env:HOME}: [x", "bad"]
    wanted = slots | {"Pump/Speed": 1, "Pump/Hot": True} | {n: i for i, n in enumerate(odd)}
    seen = shows(plant, "ua/cell", **wanted)
    twins = {name: seen[name] for name in seen.keys() - wanted.keys()}
    assert sorted(twins.values()) == [0, 1]
    assert all(re.fullmatch("Twin~[0-9a-f]{8}", name) for name in twins)
    [cell], [everything], [lost] = (plant.devices(f"ua/{n}") for n in ("cell", "all", "lost"))
    assert [(s.name, s.unit) for s in cell.signals if s.writable] == [("Pump/Speed", "rpm")]
    names = {signal.name for signal in everything.signals}
    assert {name.partition("/")[0] for name in names} == {"Cell", "Press"}
    assert names & {"Press/Curve", "Press/Tool", "Press/Tool/Width"} == {"Press/Tool/Width"}
    assert not any(signal.writable for signal in everything.signals)
    assert cell.operations == everything.operations == []
    assert lost.reason.startswith("ns=2;s=Sell cannot be browsed: BadNodeIdUnknown")
    assert press.excesses == 0


def discovered(**keys):
    return YAML(typ="safe").load(asyncio.run(browse(keys, 1)))["devices"]["test_press"]


def test_discovered_file_passes_check_and_yields_values(shared, plant, press):
    text = asyncio.run(browse({"url": press.url}, 1))
    found = YAML(typ="safe").load(text)["devices"]["test_press"]
    assert found["signals"]["Press/Force"] == {
        "at": f"nsu={URI};s=Press.Force",
        "type": "float",
        "unit": "kN",
        "description": "At the ram",
    }
    assert found["operations"]["Press/Move"]["inputs"] == {"to": "string", "speed": "integer"}
    assert "writable" not in text
    assert ": ok" in shared.cli("check", shared.file(text)).stdout
    gateway = shared.gateway(text, name="discovered")
    until(lambda: latest(plant, "test_press").keys() == found["signals"].keys())
    bad = [each.path for each in plant.latest("test_press/#") if each.quality == "bad"]
    assert bad in ([], ["test_press/Press/Flow"])
    assert plant.call("test_press/Press/Move", {"to": "C", "speed": 5})["at"] == "C"
    gateway.stop()


def test_limit_that_the_server_does_not_state_is_found_out(press, monkeypatch):
    monkeypatch.setattr(press, "limit", 3)
    monkeypatch.setattr(press, "excesses", 0)
    assert len(discovered(url=press.url, browse="ns=2;s=Cell.Rack1")["signals"]) == 10
    assert press.excesses


@pytest.mark.parametrize(
    ("module", "limit", "value", "most", "warning"),
    [
        (tree, "MAX_DEPTH", 1, 11, "browsing ends 1 levels down"),
        (tree, "MAX_NODES", 30, 30, "browsing ends after 30 nodes"),
        (session, "MAX_REFERENCES", 25, 55, "could be browsed: BadTooManyMatches"),
    ],
)
def test_browsing_stops_at_a_limit_and_says_so(
    press, monkeypatch, capsys, module, limit, value, most, warning
):
    monkeypatch.setattr(module, limit, value)
    assert 0 < len(discovered(url=press.url, browse="ns=2;s=Cell")["signals"]) <= most
    assert warning in capsys.readouterr().err


def test_example_and_printed_file_work_against_the_simulator(shared, plant):
    port = free_port()
    simulator = shared.launch("simulate", "opcua", "--port", port).ready()
    until(lambda: "raise:" in simulator.output)
    example = (ROOT / "examples/opcua/plant.yaml").read_text().replace(":4840", f":{port}")
    text = example.replace("line1/", "ua-example/") + simulator.output.partition("devices:\n")[2]
    gateway = shared.gateway(text.replace("  simulator:", "  ua-example/printed:"), name="example")
    plant.write("ua-example/press/setpoint", 40)
    assert plant.call("ua-example/press/raise") == 41
    assert plant.call("ua-example/printed/raise", {"by": 1.5}) == 42.5
    shows(plant, "ua-example/browsed", Setpoint=42.5)
    until(lambda: plant.read("ua-example/printed/row").value > 2)
    assert 15 <= plant.read("ua-example/press/temperature").value <= 25
    gateway.kill()
    refusal = shared.cli("simulate", "opcua", "--port", port, status=1).stderr
    assert f"cannot listen on 127.0.0.1:{port}" in refusal
    assert simulator.stop() == 0
    assert "Traceback" not in simulator.output
