"""Finding devices with zeroconf. Each test has networks of its own, so that no other hears it."""

import json
import stat
import sys
from textwrap import dedent

import pytest

from tests.harness import until
from tests.harness.networks import Networks

SCALE = dedent("""
    import os, lineshaft
    listen = os.environ.get("LISTEN", "127.0.0.1")
    scale = lineshaft.Device(os.environ["NAME"], type="scale", listen=listen, insecure=True)
    scale.signal("weight").set(1.25)
    @scale.operation
    def tare() -> str:
        return scale.path
    scale.run()
""")
ANNOUNCER = dedent("""
    import json, os, signal, sys, time, zeroconf
    host = os.environ.get("HOST", "127.0.0.1")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    with zeroconf.Zeroconf([host]) as responder:
        for name, kind, port, text in json.loads(os.environ["SERVICES"]):
            kind += "._tcp.local."
            info = zeroconf.ServiceInfo(
                kind, f"{name}.{kind}", port, properties=text,
                server="m.local.", parsed_addresses=[host]
            )
            responder.register_service(info, cooperating_responders=True)
        time.sleep(600)
""")


@pytest.fixture
def networks(site):
    with Networks(site) as networks:
        yield networks


def found(machine):
    return {each["name"]: each for each in json.loads(machine.cli("discover", "--json"))}


def sighted(machine, name, state):
    return until(lambda: (one := found(machine).get(name)) and one["state"] == state and one, 90)


def online(machine):
    return {
        d["path"] for d in json.loads(machine.cli("devices", "--state", "online", "--json"))
    } - {"services"}


def event_types(machine):
    events = json.loads(machine.cli("events", "lineshaft/registry", "--type", "device.*", "--json"))
    return [(each["type"], each["data"]["name"]) for each in events]


def test_two_sites_report_to_one_registry_and_their_devices_wait_for_approval(site, networks):
    centre = networks.machine("centre")
    centre.launch("up", site.file("discovery: all"), "--host", "0.0.0.0", "--insecure").ready()
    floors = {}
    for number, name in enumerate(("north", "south"), 1):
        gateway, floors[name] = networks.machine(name), networks.machine(f"{name}-floor")
        networks.cable(centre, gateway, f"10.77.{number}")
        networks.cable(gateway, floors[name], f"10.88.{number}")
        centre.ip("route", "add", f"10.88.{number}.0/24", "via", f"10.77.{number}.2")
        gateway.launch(
            *("serve", "gateway", "--plant"),
            site.file(f"{{site: {name}, discovery: 10.88.{number}.1}}"),
            LINESHAFT_URL=f"10.77.{number}.1",
            LINESHAFT_TOKEN=centre.cli("token", "create", name, "--role", "device").strip(),
        )
    scale = floors["north"].python(SCALE, NAME="north/scale", LISTEN="0.0.0.0")
    floors["south"].launch("simulate", "opcua", "--host", "10.88.2.2")
    press = json.dumps([["Press 7", "_opcua-tcp", 4840, {"path": "/"}]])
    floors["south"].python(ANNOUNCER, HOST="10.88.2.2", SERVICES=press)

    north, south = sighted(centre, "north/scale", "waiting"), sighted(centre, "Press 7", "waiting")
    assert (north["site"], north["kind"], north["type"]) == ("north", "device", "scale")
    assert (south["site"], south["url"]) == ("south", "opc.tcp://10.88.2.2:4840")
    assert f"device approve {north['id']}" in scale.line("north/scale has no token")
    listed = json.loads(centre.cli("discover", "--json"))
    # The centre browses too, and hears neither floor.
    assert sorted((each["site"], each["kind"], each["state"]) for each in listed) == [
        ("", "gateway", "known"),
        ("north", "device", "waiting"),
        ("north", "gateway", "known"),
        ("south", "gateway", "known"),
        ("south", "opcua", "waiting"),
    ]
    assert online(centre) == set()

    centre.cli("device", "approve", north["id"])
    centre.cli("device", "approve", south["id"], "--as", "south/press")
    until(lambda: online(centre) == {"north/scale", "south/press"}, 60)
    assert centre.cli("call", "north/scale/tare", "--json").count('"north/scale"') == 1
    until(lambda: '"good"' in centre.cli("read", "south/press/#", "--json"))
    assert "south/press" in centre.cli("devices", "--site", "south")
    application = "import lineshaft; print(lineshaft.connect().direct('north/scale').call('tare'))"
    assert centre.run(sys.executable, "-c", application) == "north/scale\n"


def test_gateway_finds_its_registry_across_a_network_on_the_interface_it_is_given(site, networks):
    centre, hall = networks.machine("centre"), networks.machine("hall")
    networks.cable(centre, hall, "10.77.1")
    centre.launch("up", "--host", "0.0.0.0", "--insecure").ready()
    plant = site.file("{discovery: 10.77.1.2, devices: {clock: {url: 'exec://', poll: [date]}}}")
    token = centre.cli("token", "create", "hall", "--role", "device").strip()
    hall.launch("serve", "gateway", "--plant", plant, LINESHAFT_TOKEN=token)
    until(lambda: "clock" in centre.cli("devices"))


def test_device_that_starts_before_its_network_is_found_and_joins_once_that_is_there(
    site, networks
):
    centre, floor = networks.machine("centre"), networks.machine("floor")
    scale = floor.python(SCALE, NAME="scale", LISTEN="0.0.0.0")
    centre.launch("up", "--host", "0.0.0.0", "--insecure").ready()
    scale.line("scale has no token")
    networks.cable(centre, floor, "10.88.1")
    assert sighted(centre, "scale", "waiting")["url"].startswith("grpc://10.88.1.2:")
    centre.cli("device", "approve", "scale")
    until(lambda: online(centre) == {"scale"}, 90)


def test_gateway_on_loopback_or_with_discovery_off_hears_no_network(site, networks):
    gateway, floor = networks.machine("gateway"), networks.machine("floor")
    networks.cable(gateway, floor, "10.88.1")
    gateway.launch("up").ready()
    for name, setting in (("deaf", "off"), ("listening", "10.88.1.1")):
        plant = site.file(f"{{site: {name}, discovery: {setting}}}")
        options = {"LINESHAFT_URL": "127.0.0.1", "LINESHAFT_TOKEN": gateway.token}
        gateway.launch(
            "serve", "gateway", "--plant", plant, "--data", site.folder / name, **options
        ).ready()
    floor.python(ANNOUNCER, HOST="10.88.1.2", SERVICES=json.dumps([["Broker", "_mqtt", 1883, {}]]))
    sighted(gateway, "Broker", "seen")
    for _ in range(3):
        listed = json.loads(gateway.cli("discover", "--json"))
        assert [each["site"] for each in listed if each["kind"] == "mqtt"] == ["listening"]


def test_approval_outlasts_restarts_and_can_be_taken_back(site, networks):
    machine = networks.machine("all")
    server = machine.launch("up", site.file("limits: {lease: 2s}")).ready()
    elsewhere = site.folder / "scale"
    scale = machine.python(
        f"import os; os.environ['LINESHAFT_DATA'] = {str(elsewhere)!r}" + SCALE, NAME="scale"
    )
    id_ = sighted(machine, "scale", "waiting")["id"]
    scale.stop()
    until(lambda: "scale" not in found(machine))
    scale.start()
    assert sighted(machine, "scale", "waiting")["id"] == id_

    machine.cli("device", "approve", "scale")
    until(lambda: online(machine) == {"scale"})
    [file] = (elsewhere / "devices").iterdir()
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    secret = json.loads(file.read_text())["token"].encode()
    assert not [f for f in machine.data.rglob("*") if f.is_file() and secret in f.read_bytes()]

    scale.stop()
    server.restart()
    scale.start()
    until(lambda: online(machine) == {"scale"})
    assert "has no token" not in "".join(scale.lines[scale.since :])

    machine.cli("device", "reject", id_)
    scale.line("scale has no token")
    until(lambda: online(machine) == set())
    assert found(machine)["scale"]["state"] == "rejected"
    machine.cli("device", "approve", id_)
    until(lambda: online(machine) == {"scale"})
    decisions = ["found", "approved", "rejected", "approved"]
    assert event_types(machine) == [(f"device.{each}", "scale") for each in decisions]


def test_approved_thing_is_polled_without_the_registry_and_others_are_only_listed(site, networks):
    machine = networks.machine("all")
    centre = machine.launch("serve", "registry", "broker", "historian").ready()
    plant = site.file(
        "devices: {meter: {url: 'modbus://127.0.0.1:5020', signals: {a: {at: 40001}}}}"
    )
    gateway = machine.launch("serve", "gateway", "--plant", plant).ready()
    simulator = machine.launch("simulate", "http", "--per-scan", "--loop")
    services = [
        ["Chiller", "_wot", 8080, {"td": "/.well-known/wot", "type": "Thing"}],
        ["Lost", "_wot", 8080, {"td": "/nowhere"}],
        ["Broker", "_mqtt", 1883, {}],
        ["Meter", "_mbap", 5020, {}],
    ]
    announcer = machine.python(ANNOUNCER, SERVICES=json.dumps(services))
    sighted(machine, "Meter", "known")
    states = {name: each["state"] for name, each in found(machine).items() if name.istitle()}
    assert states == {"Chiller": "waiting", "Lost": "waiting", "Broker": "seen", "Meter": "known"}

    machine.cli("device", "approve", "Chiller")
    machine.cli("device", "approve", "Lost")
    until(lambda: online(machine) == {"chiller"})
    until(lambda: "404" in found(machine)["Lost"]["problem"])
    announcer.stop()
    until(lambda: found(machine)["Chiller"]["note"] == "as chiller; out of sight")
    assert "Broker" not in found(machine)

    centre.kill()
    gateway.kill()
    status = "httpx.get('http://127.0.0.1:8080/status', trust_env=False)"
    rows = f"import httpx; print({status}.json()['row'])"
    gateway.start().ready()
    simulator.kill()
    simulator.start().line("ready")
    # Each look takes a row of its own, so more rows than looks show that the gateway polls.
    looks = []
    until(lambda: looks.append(1) or int(machine.run(sys.executable, "-c", rows)) > len(looks))

    centre.start().ready()
    until(lambda: online(machine) == {"chiller"})
    machine.cli("device", "reject", "chiller")
    until(lambda: online(machine) == set())
