import asyncio
import socket
import struct
import time

import pytest

import lineshaft
from lineshaft_gateway.modbus import frames
from lineshaft_gateway.modbus.link import Link
from lineshaft_gateway.modbus.wire import UnansweredError
from lineshaft_gateway.transports import Endpoint
from tests.harness import Plc, Proxy, until


def words(layout, value):
    raw = struct.pack(layout, value)
    return struct.unpack(f">{len(raw) // 2}H", raw)


def oven(url, extra=""):
    return f"""
        devices:
          oven:
            url: {url}
            every: 50ms
            timeout: 1s
            signals:
              temperature: {{at: "holding:0", type: float32, order: CDAB}}
              count: {{at: "holding:2", type: int64}}
              setpoint: {{at: "holding:10", type: int16, scale: 0.1, writable: true}}
              speed: {{at: "holding:11", type: float32, writable: true}}
              pressure: {{at: "30011", type: int16, scale: 0.1}}
              lamp: {{at: "coil:3", writable: true}}
              door: {{at: "discrete:17"}}
            operations:
              run:
                inputs: {{speed: number}}
                write: {{speed: "${{speed * 2}}", lamp: true}}
        {extra}
    """


@pytest.fixture
def plc():
    with Plc(discrete=[17]) as plc:
        plc.holding.update(enumerate([*words(">f", 21.3)[::-1], *words(">q", 2**53 + 1)]))
        plc.input[10] = -121 % 65536
        yield plc


def latest(plant):
    return {sample.path.removeprefix("oven/"): sample.value for sample in plant.latest("oven/#")}


def test_all_four_tables_are_read_with_one_request_each_and_written(site, plc):
    site.up(oven(plc.url))
    plant = site.connect()
    assert until(lambda: latest(plant)) == {
        "temperature": 21.3,
        "count": 2**53 + 1,
        "setpoint": 0,
        "speed": 0,
        "pressure": -12.1,
        "lamp": False,
        "door": True,
    }
    assert {request for request in plc.requests if request[0] == 3} == {(3, 0, 13)}
    site.cli("write", "oven/setpoint", "-12.5")
    plant.call("oven/run", {"speed": 0.75})
    with pytest.raises(lineshaft.CallError, match=r"lies outside -3276.8 to 3276.7"):
        plant.write("oven/setpoint", 4000)
    assert plc.writes == [(6, 10, [-125 % 65536]), (16, 11, [0x3FC0, 0]), (5, 3, [True])]
    until(lambda: {"setpoint": -12.5, "speed": 1.5, "lamp": True}.items() <= latest(plant).items())


def test_write_whose_reply_is_lost_goes_on_the_wire_once(site, plc):
    with Proxy(plc.port) as proxy:
        proxy.filter = lambda direction, data: b"" if (direction, data[7]) == ("down", 6) else data
        site.up(oven(f"modbus://{proxy.url}/1"))
        plant = site.connect()
        with pytest.raises(lineshaft.CallError, match=r"unknown: .* no answer came"):
            plant.write("oven/setpoint", 1.0, queue="1m")
        plant.write("oven/lamp", True, queue="1m")
        until(lambda: latest(plant)["lamp"])
    assert plc.writes == [(6, 10, [10]), (5, 3, [True])]


def test_lost_link_gives_one_bad_sample_and_a_queued_write_waits_for_it(site, plc):
    site.up(oven(plc.url))
    plant = site.connect()
    until(lambda: latest(plant))
    plc.stop()
    until(lambda: set(latest(plant).values()) == {None} and not plant.devices("oven")[0].online)
    write = plant.submit("oven/lamp", {"value": True}, queue="1m")
    with pytest.raises(lineshaft.CallError, match="offline"):
        plant.write("oven/setpoint", 1.0)
    plc.start()
    write.wait(30)
    until(lambda: latest(plant)["temperature"] == 21.3)
    assert plant.history("oven/temperature").quality.tolist().count("bad") == 1
    assert plc.writes == [(5, 3, [True])]


def test_device_that_falls_silent_gives_bad_samples(site, plc):
    with Proxy(plc.port) as proxy:
        site.up(oven(f"modbus://{proxy.url}/1"))
        plant = site.connect()
        until(lambda: latest(plant))
        proxy.stall()
        until(lambda: set(latest(plant).values()) == {None})
        assert "does not answer" in until(lambda: plant.devices("oven")[0].reason)


def test_nan_or_an_unmapped_register_spoils_its_own_signal_alone(site, plc):
    plc.unmapped = {("holding", 7), ("holding", 10)}
    plc.holding.update(zip((11, 12), words(">f", float("nan")), strict=True))
    site.up(oven(plc.url))
    plant = site.connect()
    until(lambda: len(plant.history("oven/count")) > 5)
    assert {name for name, value in latest(plant).items() if value is None} == {"setpoint", "speed"}
    assert len(plant.history("oven/setpoint")) == 1
    with pytest.raises(lineshaft.CallError, match=r"failed: .*illegal data address"):
        plant.write("oven/setpoint", 1.0)


def test_restart_marks_the_gap_and_a_changed_type_keeps_the_history(site, plc):
    server = site.up(oven(plc.url).replace("int16, scale: 0.1}", "int16}"))
    plant = site.connect()
    until(lambda: latest(plant))
    site.file(oven(plc.url), "plant.yaml")
    server.restart()
    until(lambda: latest(plant)["pressure"] == -12.1)
    values = [str(value) for value in plant.history("oven/pressure").values]
    assert list(dict.fromkeys(values)) == ["-121.0", "nan", "-12.1"]


def test_killed_gateway_leaves_no_value_frozen_and_a_dropped_device_goes_offline(site, plc):
    site.serve("registry", "broker", "historian", plant="limits: {lease: 2s}")
    plant, gateway = site.connect(), site.gateway(oven(plc.url))
    until(lambda: latest(plant))
    gateway.kill()
    until(lambda: set(latest(plant).values()) == {None})
    gateway.start()
    until(lambda: plant.devices("oven")[0].online)
    gateway.kill()
    site.gateway("devices: {}")
    until(lambda: not plant.devices("oven")[0].online and set(latest(plant).values()) == {None})


def test_stop_comes_after_the_last_write_of_a_running_operation(site, plc):
    def slow_writes(direction, data):
        time.sleep(0.3 * ((direction, data[7]) == ("down", 16)))
        return data

    with Proxy(plc.port) as proxy:
        proxy.filter = slow_writes
        site.up(
            oven(f"modbus://{proxy.url}/1", "      stop: {write: {lamp: false}, interrupts: true}")
        )
        plant = site.connect()
        plant.submit("oven/run", {"speed": 1})
        plant.call("oven/stop")
    assert [values for _, _, values in plc.writes] == [[0x4000, 0], [True], [False]]


def test_request_without_an_answer_is_discarded_by_a_reset():
    """After a plain close, the system would deliver it whenever the cable is back."""

    async def write(port):
        with Link.shared(Endpoint("127.0.0.1", port), False, 1, None) as (link, unit):
            with pytest.raises(UnansweredError):
                await link.ask(unit, frames.write_register(0, 1), 0.1)
            assert not link._wire.open
        await asyncio.sleep(0)

    with socket.create_server(("127.0.0.1", 0)) as server:
        asyncio.run(write(server.getsockname()[1]))
        with server.accept()[0] as connection, pytest.raises(ConnectionResetError):  # noqa: PT012
            while connection.recv(100):
                pass


def test_gateway_that_is_refused_a_device_adds_nothing_to_its_history(site, plc):
    site.up(oven(plc.url))
    plant = site.connect()
    with Plc() as other:
        text = oven(other.url, f"  own: {{url: '{other.url}', signals: {{t: {{at: 40001}}}}}}")
        second = site.gateway(text)
        until(lambda: plant.read("own/t"))
        second.restart()
        # Every scan adds a good sample, so the gap is at the end of the history only briefly.
        until(lambda: "bad good" in " ".join(plant.history("own/t").quality))
    assert "already belongs to" in second.output
    assert set(plant.history("oven/temperature").values) == {21.3}
