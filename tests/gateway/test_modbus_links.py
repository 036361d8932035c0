"""Serial lines, shared links and replies that go wrong."""

import itertools
import struct
import time

import pytest

import lineshaft
from lineshaft_definitions import documents
from tests.harness import Plc, until
from tests.harness.bus import Adapter, Bus


@pytest.fixture
def start(shared, line):
    """Starts a gateway with devices below the test's own line."""
    started = []

    def start(**devices):
        entries = "".join(f"  {line}/{name}: {keys}\n" for name, keys in devices.items())
        started.append(shared.gateway(f"devices:\n{entries}", name=line))
        return started[-1]

    yield start
    for gateway in started:
        gateway.kill()


@pytest.fixture(params=["tcp", "rtu"])
def bus(request):
    with Bus(rtu=request.param == "rtu") as bus:
        yield bus


def unit(bus, number, **keys):
    """Two reads of the same size, whose replies look alike."""
    signals = {"a": {"at": "holding:1"}, "b": {"at": "holding:500"}}
    return {"url": bus.url(number), "every": "50ms", "timeout": "1s", "signals": signals} | keys


def story(plant, path):
    """The values of a signal without repeats, with None for a bad sample."""
    series = plant.history(path)
    values = (
        None if q == "bad" else v
        for v, q in zip(series.values.tolist(), series.quality, strict=True)
    )
    return [value for value, _ in itertools.groupby(values)]


@pytest.mark.parametrize("serial", [True, False], ids=["serial", "rtu over tcp"])
def test_every_kind_of_value_is_read_and_written_over_rtu(start, plant, line, tmp_path, serial):
    signals = {
        "alarm": {"at": "holding:0x10", "bit": 3, "writable": True},
        "ready": {"at": "holding:16", "bit": 15},
        "name": {"at": 40021, "type": "string", "length": 4, "writable": True},
        "mode": {"at": 400031, "enum": {0: "idle", 2: "auto"}, "writable": True},
        "odd": {"at": "holding:31", "enum": {0: "idle"}},
        "total": {"at": "holding:40", "type": "uint64"},
        "huge": {"at": "holding:44", "type": "uint64"},
        "hours": {"at": "input:0", "type": "int16", "divisor": 60},
        "lamp": {"at": "00004", "writable": True},
    }
    with Plc(rtu=True) as plc, Adapter(tmp_path / "ttyUSB0", plc.port) as adapter:
        plc.holding |= {16: 0x8001, 31: 7, 40: 1, 43: 1, 47: 0x8000}
        plc.holding |= dict(enumerate(struct.unpack(">4H", b"SN-17 \0x"), 20))
        plc.input[0] = 90
        url = f"modbus+rtu://{adapter.name}?unit=1&baud=115200" if serial else plc.url
        start(plc={"url": url, "every": "50ms", "order": "CDAB", "signals": signals})

        def latest():
            return {each.path.rpartition("/")[2]: each.value for each in plant.latest(f"{line}/#")}

        expected = {"alarm": False, "ready": True, "name": "SN-17", "mode": "idle", "odd": "7"}
        expected |= {"total": 2**48 + 1, "huge": None, "hours": 1.5, "lamp": False}
        until(lambda: latest() == expected, what=expected)
        written = {"alarm": True, "name": "Süd", "mode": "auto", "lamp": True}
        for name, value in written.items():
            plant.write(f"{line}/plc/{name}", value)
        until(lambda: latest() == expected | written)
        assert plc.holding[16] == 0x8009
        with pytest.raises(lineshaft.CallError, match="takes 9 bytes, and holds 8"):
            plant.write(f"{line}/plc/name", "123456789")
        with pytest.raises(lineshaft.InvalidError, match="idle"):
            plant.write(f"{line}/plc/mode", "atuo")


def test_device_without_the_short_write_functions_is_written_all_the_same(start, plant, line):
    with Plc() as plc:
        plc.lacks, plc.holding[0] = {6, 22}, 0x0101
        bit = {"at": 40001, "bit": 8, "writable": True}
        start(plc={"url": plc.url, "signals": {"bit": bit}})
        plant.write(f"{line}/plc/bit", False, queue="30s")
    assert plc.writes == [(16, 0, [1])]


def test_long_block_is_split_and_never_inside_a_value(start, plant, line):
    with Plc() as plc:
        plc.holding |= {2 * n + 1: n for n in range(200)}
        signals = {f"v{n:03}": {"at": f"holding:{2 * n}", "type": "uint32"} for n in range(200)}
        start(plc={"url": plc.url, "signals": signals})
        assert [each.value for each in until(lambda: plant.latest(f"{line}/#"))] == list(range(200))
    assert set(plc.requests) == {(3, 0, 124), (3, 124, 124), (3, 248, 124), (3, 372, 28)}


def test_unplugged_adapter_gives_bad_values_until_it_returns(start, plant, line, tmp_path):
    with Bus(rtu=True) as bus, Adapter(tmp_path / "ttyUSB0", bus.port) as adapter:
        urls = {f"u{n}": f"modbus+rtu://{adapter.name}?unit={n}&baud=115200" for n in (1, 2)}
        start(**{name: unit(bus, 0, url=url, timeout="5s") for name, url in urls.items()})
        until(lambda: [each.quality for each in plant.latest(f"{line}/#")] == ["good"] * 4)
        adapter.unplug()
        until(lambda: all("no such file" in each.reason for each in plant.devices(line)))
        until(lambda: {each.value for each in plant.latest(f"{line}/#")} == {None})
        adapter.plug()
        until(lambda: plant.read(f"{line}/u1/a").value)
        assert story(plant, f"{line}/u1/a")[-3:] == [1001, None, 1001]
        until(lambda: story(plant, f"{line}/u2/b")[-3:] == [2500, None, 2500])


@pytest.mark.parametrize("lateness", [1.3, 2.5, 4.5])
def test_late_reply_is_not_taken_for_the_next_requests(start, plant, line, bus, lateness):
    late = []
    bus.tamper = lambda unit, address, frame: (
        address == 500 and late and time.sleep(late.pop()),
        frame,
    )[1]
    start(u=unit(bus, 1, timeout="300ms"))
    until(lambda: story(plant, f"{line}/u/b")[-1:] == [1500])
    late += [0.3 * lateness] * 2
    until(lambda: not late and story(plant, f"{line}/u/b")[-2:] == [None, 1500])
    assert set(story(plant, f"{line}/u/a")) - {None} == {1001}
    assert set(story(plant, f"{line}/u/b")) == {1500, None}


def test_dead_units_do_not_starve_the_others_on_their_link(start, plant, line, bus):
    bus.dead = {1, 2, 3, 4}
    start(**{f"u{n}": unit(bus, n, timeout="2s") for n in range(1, 6)})
    until(lambda: sum("does not answer" in each.reason for each in plant.devices(line)) == 4)
    # With a full turn each, there would be four requests to dead units for each that is answered.
    first = len(bus.requests)
    until(lambda: sum(unit < 5 for _, unit, *_ in bus.requests[first:]) >= 2)
    units = [unit for _, unit, *_ in bus.requests[first:]]
    assert units.count(5) > 5 * (len(units) - units.count(5))
    bus.dead = set()
    until(lambda: all(each.online for each in plant.devices(line)))
    assert (story(plant, f"{line}/u5/b"), bus.connections) == ([5500], 1)
    until(lambda: story(plant, f"{line}/u1/b") == [None, 1500])


def test_damaged_frames_cost_their_own_readings_and_little_log(start, plant, line, bus):
    damages = [
        lambda frame: frame[:-1],
        lambda frame: b"",
        lambda frame: frame[:2] + b"\x07\x07" + frame[4:],
        lambda frame: frame[:-4] + bytes([frame[-4] ^ 0x40]) + frame[-3:],
    ]
    pending = []
    bus.tamper = lambda unit, address, frame: (
        pending.pop()(frame) if address == 500 and pending else frame
    )
    gateway = start(u=unit(bus, 1, timeout="500ms"))
    until(lambda: plant.read(f"{line}/u/b"))
    for count, damage in enumerate(damages, 1):
        pending.append(damage)
        until(lambda: story(plant, f"{line}/u/b") == [1500] + [None, 1500] * count)  # noqa: B023
    assert story(plant, f"{line}/u/a") == [1001]
    assert not list(plant.events(line, types="device.offline"))
    assert gateway.output.count("reading b") <= len(damages)


def test_unit_that_ignores_an_unmapped_address_loses_only_that_signal(start, plant, line, bus):
    def ignore(unit, address, frame):
        return b"" if address <= 4 < address + bus.requests[-1][-1] else frame

    bus.tamper = ignore
    signals = {f"r{n}": {"at": f"holding:{n}"} for n in (0, 3, 4, 5)}
    start(u=unit(bus, 1, timeout="300ms", signals=signals))
    until(lambda: [each.value for each in plant.latest(f"{line}/#")] == [1000, 1003, None, 1005])


def test_rate_limit_holds_for_all_units_on_the_link(start, plant, line):
    with Bus(rtu=False) as bus:
        began = time.monotonic()
        start(u1=unit(bus, 1, every="1ms", max_rate=20), u2=unit(bus, 2, every="1ms"))
        until(lambda: len(bus.requests) > 60)
        assert len(bus.requests) <= 20 * (time.monotonic() - began) + 2
        assert {unit for _, unit, *_ in bus.requests[-8:]} == {1, 2}


@pytest.mark.parametrize(
    ("flag", "url"), [("--serial", "modbus+rtu:///dev/"), ("--rtu", "modbus+rtu://127.0.0.1:")]
)
def test_simulator_plays_over_rtu_to_the_plant_file_that_it_prints(
    site, start, plant, line, flag, url
):
    rows = "time,level\n" + "".join(f"2026-01-01T00:00:0{n}Z,{n}.3\n" for n in range(5))
    options = ["--replay", site.file(rows, "tank.csv"), "--per-scan", "--loop", "--port", 0]
    simulator = site.launch("simulate", "modbus", flag, *options)
    simulator.line("      row:")
    [printed] = documents.parse("".join(simulator.lines[1:]), "printed")
    keys = printed.data["devices"]["simulator"]
    assert keys["url"].startswith(url)
    keys["signals"]["setpoint"] = {"at": "holding:100", "writable": True}
    start(tank=keys | {"every": "50ms"})
    until(lambda: story(plant, f"{line}/tank/level")[:6] == [0.3, 1.3, 2.3, 3.3, 4.3, 0.3])
    plant.write(f"{line}/tank/setpoint", 7)
    until(lambda: plant.read(f"{line}/tank/setpoint").value == 7)
