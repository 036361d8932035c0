import asyncio
import enum
from dataclasses import dataclass

import pytest

import lineshaft
from tests.harness import Proxy, until


@dataclass
class Point:
    x: float
    y: float = 0.0


class Speed(enum.Enum):
    SLOW = "slow"
    FAST = "fast"


def test_schemas_and_arguments_come_from_the_annotations(shared, plant, line):
    arm = shared.device(f"{line}/arm", type="arm", tags=["left"])

    @arm.operation(idempotent=True)
    async def move(to: Point, speed: Speed = Speed.SLOW, schema: int = 1) -> Point:
        """Moves."""
        await asyncio.sleep(0)
        return Point(to.x * (2 if speed is Speed.FAST else 1), schema)

    with arm:
        [info] = plant.devices(line)
        [operation] = info.operations
        assert (info.type, info.tags, info.online) == ("arm", ["left"], True)
        assert (operation.description, operation.idempotent) == ("Moves.", True)
        assert (operation.input["required"], operation.output["required"]) == (["to"], ["x"])
        assert plant.call(f"{line}/arm/move", {"to": {"x": 2}, "speed": "fast"}) == {"x": 4, "y": 1}
        with pytest.raises(lineshaft.InvalidError, match=r'"to\.x" is wrong'):
            plant.call(f"{line}/arm/move", {"to": {"x": "far"}})


def test_signals_are_typed_writable_and_go_bad_when_the_device_leaves(shared, plant, line):
    scale, written = shared.device(f"{line}/scale"), []
    weight, limit = scale.signal("weight", float, unit="kg"), scale.signal("limit", int)
    limit.on_write(written.append)
    with pytest.raises(lineshaft.InvalidError, match="holds floats"):
        weight.set("heavy")
    with scale:
        for value in (1.25, 2, float("nan"), 3.5):
            weight.set(value)
        scale.emit("scale.settled", {"kg": 3.5})
        plant.write(limit.path, 7)
        with pytest.raises(lineshaft.InvalidError, match="cannot be written"):
            plant.write(weight.path, 1.0)
    until(lambda: plant.read(weight.path).quality == "bad")
    series = plant.history(weight.path)
    assert series.quality.tolist() == ["good", "good", "bad", "good", "bad"]
    assert series.values[[0, 1, 3]].tolist() == [1.25, 2.0, 3.5]
    assert (written, plant.history(limit.path).values.tolist()) == ([7], [7, None])
    assert [event.data for event in plant.events(line, types="scale.*")] == [{"kg": 3.5}]


def test_device_that_was_only_cut_off_leaves_no_gap_and_no_bad_sample(site):
    site.up("limits: {lease: 2s}")
    plant = site.connect()
    with Proxy(site.port) as proxy:
        scale = site.device("scale", url=proxy.url)
        count = scale.signal("count", int)
        scale.start()
        count.set(0)
        until(lambda: plant.read("scale/count"))
        proxy.cut()
        count.set(1)
        until(lambda: plant.read("scale/count").quality == "bad")
        assert not plant.devices("scale")[0].online
        count.set(2)
        proxy.mend()
        until(lambda: plant.history("scale/count").values.tolist() == [0, 1, 2])
        assert plant.devices("scale")[0].online


def test_result_that_is_no_json_does_not_make_a_finished_call_look_failed(shared, plant, line):
    device = shared.device(line)
    device.operation(name="odd")(lambda: float("nan"))
    with device:
        call = plant.submit(f"{line}/odd")
        assert call.wait(30) is None
    assert "JSON" in call.error


def test_device_with_a_viewers_token_says_what_it_needs(shared, line):
    with pytest.raises(lineshaft.DeniedError, match="--role device"):
        shared.device(line, token=shared.token("viewer")).start()


def test_device_started_before_the_server_waits_for_it_and_ends_cleanly_on_sigterm(site):
    program = site.python("import lineshaft; lineshaft.Device('early').run()")
    site.up()
    plant = site.connect()
    until(lambda: [device.online for device in plant.devices("early")] == [True])
    assert program.stop() == 0
    assert "stopped" in plant.devices("early")[0].reason


def test_handler_that_a_stop_cancels_ends_unknown_and_frees_the_device(shared, plant, line):
    arm, moving = shared.device(line), []

    @arm.operation
    async def move(seconds: float) -> None:
        moving.append(asyncio.current_task())
        await asyncio.sleep(seconds)

    @arm.operation(interrupts=True)
    async def stop() -> None:
        moving.pop().cancel()

    with arm:
        long = plant.submit(f"{line}/move", {"seconds": 600})
        plant.call(f"{line}/stop")
        plant.call(f"{line}/move", {"seconds": 0})
    assert long.state == "unknown"
