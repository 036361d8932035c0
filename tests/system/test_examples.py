import csv
import io
import shutil
from pathlib import Path

import pytest

from lineshaft_monitor import compiling
from tests.harness import CENTRAL, free_port, until

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_every_pump_reading_is_in_the_history_although_the_centre_was_killed(site, pump_recording):
    compiling.prepare()
    port = free_port()
    text = (EXAMPLES / "pump/plant.yaml").read_text().replace(":5020", f":{port}")
    text = text.replace("every: 50ms", "every: 10ms")
    simulator = site.launch(
        "simulate", "modbus", "--replay", pump_recording, "--per-scan", "--port", port
    )
    centre, plant = site.serve(*CENTRAL, plant=text), site.connect()
    simulator.ready()
    site.serve("gateway", plant=text)
    until(lambda: plant.read("pump/recording/row").value > 300)
    centre.restart()
    assert simulator.wait() == 0
    until(lambda: plant.history("pump/recording/row").values[-2:].tolist() == [1147, None])

    recorded = list(csv.reader(pump_recording.read_text().splitlines(), delimiter=";"))[1:]
    stored = list(
        csv.DictReader(io.StringIO(site.cli("history", "pump/#", "--format", "csv").stdout))
    )
    for column, signal in enumerate(plant.devices("pump")[0].signals[:-1], start=1):
        values = [row["value"] for row in stored if row["path"] == f"pump/{signal.name}"]
        assert list(map(float, values[:-1])) == [float(row[column]) for row in recorded]
    assert until(lambda: site.json("events", "pump", "--type", "alarm.raised"), 60)


def test_oven_bakes(site):
    port = free_port()
    shutil.copytree(EXAMPLES / "oven/processes", site.folder / "processes")
    site.launch("simulate", "modbus", "--port", port).ready()
    site.up((EXAMPLES / "oven/plant.yaml").read_text().replace(":5020", f":{port}"))
    call = site.json("call", "services/bake", "degrees=200.5")
    assert 15 <= call["result"]["temperature"] <= 25
    assert 200.5 in site.connect().history("line1/oven/setpoint").values


def test_scale_weighs_and_tares(site):
    site.up()
    site.python((EXAMPLES / "scale.py").read_text())
    plant = site.connect()
    until(lambda: plant.read("line1/scale/weight").value > 1)
    assert plant.call("line1/scale/tare") > 1
    until(lambda: abs(plant.read("line1/scale/weight").value) < 0.2)


@pytest.fixture
def floor(site):
    shutil.copytree(EXAMPLES / "processes", site.folder, dirs_exist_ok=True)
    site.cli("check", site.folder / "plant.yaml")
    site.up((site.folder / "plant.yaml").read_text())
    site.devices = site.python((site.folder / "floor.py").read_text()).ready()
    return site


def data(plant, type):
    return [event.data for event in plant.events(types=type)]


def test_example_processes_route_pack_and_repair(floor):
    plant = floor.connect()
    floor.cli("emit", "tag.read", "dock/reader", "tag=A7")
    routed = until(lambda: data(plant, "pallet.routed"))
    assert routed == [{"tag": "A7", "order": 4711, "lane": "north"}]

    plant.emit("box.ordered", "cell")
    until(lambda: "fetched" in floor.devices.output)
    for serial in range(4):
        plant.emit("part.arrived", "cell/belt", {"serial": serial})
    until(lambda: "sealed" in floor.devices.output)
    assert floor.devices.output.count("packed a part") == 4

    plant.emit("bearing.worn", "cell/robot", {"axis": 2})
    fitter = {"LINESHAFT_TOKEN": floor.token("operator", "fitter")}
    until(lambda: floor.json("tasks", **fitter))
    floor.cli("tasks", "complete", 1, "replaced=true", "minutes=25", **fitter)
    assert until(lambda: data(plant, "work_order.closed")) == [{"order": 9001, "minutes": 25}]
    until(lambda: "work order 9001 is done" in floor.devices.output)
