"""A renamed or retired device keeps its history, and no call or sample goes astray."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import grpc
import numpy as np
import pytest

import lineshaft
from lineshaft import v1 as pb
from lineshaft_cli.options import stream
from lineshaft_monitor import compiling
from tests.harness import CENTRAL, Machine, Plc, Proxy, until
from tests.harness.raw_host import RawHost, described


@pytest.fixture
def host(shared, line):
    with RawHost(shared, line) as host:
        yield host


@pytest.fixture
def old(line):
    return f"{line}/old"


@pytest.fixture
def new(line):
    return f"{line}/new"


def oven(path, **fields):
    return described(path, "t", operations=["go"], **fields)


def put(plant, device, value, at=None, **options):
    plant.publish(f"{device}/t", [at or time.time_ns()], [float(value)], **options)


def good(plant, device):
    series = plant.history(f"{device}/t")
    return [
        v for v, quality in zip(series.values, series.quality, strict=True) if quality == "good"
    ]


def paths(plant, line, **conditions):
    return [device.path for device in plant.devices(line, **conditions)]


def types(plant, path, wanted="device.*"):
    return [event.type.partition(".")[2] for event in plant.events(path, types=wanted)]


def test_running_program_is_read_and_called_under_the_new_path_at_once(shared, plant, old, new):
    def program(path):
        device = shared.device(path)
        value = device.signal("t")
        device.operation(name="go")(lambda: path)
        return device.start(), value

    device, value = program(old)
    value.set(1.0), device.emit("door.opened")
    until(lambda: good(plant, old))
    assert plant.rename_device(old, new).alias == old
    assert (good(plant, new), plant.call(f"{new}/go")) == ([1], old)
    value.set(2.0), device.emit("door.closed")
    device.stop()
    for path, number in ((old, 3.0), (new, 4.0)):
        device, value = program(path)
        value.set(number)
        assert plant.call(f"{new}/go") == path
        device.stop()
    assert (good(plant, new), types(plant, new, "door.*")) == ([1, 2, 3, 4], ["opened", "closed"])
    [renamed] = plant.events(new, types="device.renamed")
    assert (renamed.actor, renamed.data) == ("admin", {"from": old})
    assert (list(plant.events(old)), plant.latest(f"{old}/#")) == ([], [])
    with pytest.raises(lineshaft.NotFoundError, match=f"renamed to {new}. Use {new}/go"):
        plant.call(f"{old}/go")


def test_queued_call_moves_along_and_its_key_still_starts_nothing(plant, host, old, new):
    host.claim(oven(old, online=False))
    call = plant.submit(f"{old}/go", queue="1m", key=old)
    plant.rename_device(old, new)
    assert {plant.submit(f"{each}/go", key=old).id for each in (old, new)} == {call.id}
    assert [each.path for each in plant.calls(new)] == [f"{new}/go"]
    host.presence(old, True)
    assert [(each.device, each.member) for each in host.dispatched] == [(old, "go")]


def test_reload_that_catches_up_leaves_no_gap_and_frees_the_old_path(plant, host, line, old, new):
    host.claim(oven(old))
    put(plant, old, 1)
    plant.rename_device(old, new)
    late = time.time_ns()
    assert host.claim(oven(new), released=[old]).accepted == [new]
    marked = until(lambda: host.claim(oven(old, type="other")).marked)[old]
    put(plant, old, 2, late), put(plant, old, 9, marked + 1), put(plant, old, 8, 5, backfill=True)
    assert (plant.history(f"{new}/t").values.tolist(), good(plant, old)) == ([1, 2], [8, 9])
    assert (types(plant, new), types(plant, old)) == (["online", "renamed", "vacated"], ["online"])
    assert [(each.type, each.alias) for each in plant.devices(line)] == [("", ""), ("other", "")]


def test_one_claim_may_catch_up_and_use_the_old_path_again(plant, host, line, old, new):
    host.claim(oven(old, type="first"))
    plant.rename_device(old, new)
    answer = host.claim(oven(old, type="second"), oven(new, type="first"))
    assert (answer.accepted, [(r.path, r.held) for r in answer.refusals]) == ([new], [(old, True)])
    until(lambda: host.claim(oven(old, type="second")).accepted)
    assert [each.type for each in plant.devices(line)] == ["first", "second"]


def test_histories_are_joined_where_the_host_changed_first(plant, host, line, old, new):
    host.claim(oven(old, online=False))
    put(plant, old, 1)
    call, late = plant.submit(f"{old}/go", queue="1m"), time.time_ns()
    host.claim(oven(new, type="kept"))
    with pytest.raises(lineshaft.ConflictError, match="is held by"):
        plant.rename_device(old, new)
    host.claim(released=[old])
    put(plant, new, 3)
    for _ in range(2):
        device = plant.rename_device(old, new)
    put(plant, old, 2, late)
    assert (device.type, device.alias, paths(plant, line)) == ("kept", "", [new])
    assert (good(plant, new), host.next("dispatch").call_id) == ([1, 2, 3], call.id)
    assert host.dispatched[0].device == new


def test_device_may_be_renamed_on_and_back(plant, host, line, old, new):
    host.claim(oven(old))
    route = [old, new, f"{new}/Öfen 炉", f"{line}/third", old, new, old]
    for count, (here, there) in enumerate(pairwise(route), 1):
        assert plant.rename_device(here, there).alias == ("" if there == old else old)
        put(plant, old, count)
        assert good(plant, there) == list(range(1, count + 1))
    assert [sample.path for sample in plant.latest(f"{line}/#")] == [f"{old}/t"]
    assert types(plant, old).count("renamed") == 6


def test_devices_below_and_members_of_those_above_stay(plant, host, line, old, new):
    host.claim(described(line, "old/up"), described(old, "t", "door/own"), oven(f"{old}/door"))
    names = ["t", "undeclared", "door/own", "door/t", "up"]
    for value in (1.0, 2.0):
        plant.publish_table([time.time_ns()], {f"{old}/{name}": [value] for name in names})
        plant.rename_device(old, new)
    found = {each.path: len(each.values) for each in plant.stream_history(f"{line}/#")}
    expected = [f"{new}/{name}" for name in names[:3]] + [f"{old}/{name}" for name in names[3:]]
    assert found == dict.fromkeys(expected, 2)


def test_rename_that_would_confuse_two_devices_is_refused(plant, host, line, old, new):
    host.claim(oven(old), oven(other := f"{line}/other"))
    plant.rename_device(old, new)
    for source, target, message in (
        (other, old, "still calls that"),
        (other, f"{old}/below", "still calls that"),
        (other, f"{new}/t", "two things"),
        (other, f"{other}/t", "two things"),
        (other, other, "has that path already"),
        (other, "services/x", "Lineshaft's own"),
        ("services", other, "Lineshaft's own"),
        (f"{line}/othr", f"{line}/x", "Did you mean"),
        (old, f"{line}/x", f"renamed to {new}"),
    ):
        with pytest.raises(lineshaft.LineshaftError, match=message):
            plant.rename_device(source, target)
    assert "still calls that" in host.claim(oven(f"{old}/below")).refusals[0].reason
    assert paths(plant, line) == [new, other]


@pytest.mark.parametrize("type_", ["device.renamed", "device.vacated", "device.retired"])
def test_only_a_service_publishes_what_services_act_on(shared, plant, type_):
    with pytest.raises(lineshaft.DeniedError, match="only the registry"):
        plant.emit(type_, "a", {"from": "b"})
    with pytest.raises(lineshaft.InvalidError, match="as the registry writes it"):
        shared.connect(shared.token("service")).emit(type_, "a", {"from": 1})


def test_retired_device_is_quiet_hidden_and_takes_no_calls_until_restored(plant, host, line, old):
    host.claim(oven(old, online=False))
    put(plant, old, 1)
    call = plant.submit(f"{old}/go", queue="1m")
    assert [plant.retire_device(old).state for _ in range(2)] == ["retired"] * 2
    assert (call.state, call.error) == ("cancelled", f"{old} was retired by admin.")
    host.presence(old, True), host.presence(old, False)
    assert host.claim(oven(old)).accepted == [old]
    assert (paths(plant, line), paths(plant, line, state="online")) == ([], [])
    assert (paths(plant, line, state="retired"), good(plant, old)) == ([old], [1])
    with pytest.raises(lineshaft.ConflictError, match=r"is retired.*device restore"):
        plant.submit(f"{old}/go", queue="1m")
    assert plant.restore_device(old).state == "online"
    assert plant.submit(f"{old}/go").state == "sent"
    events = [(each.type, each.actor) for each in plant.events(old, types="device.*")]
    assert events == [("device.retired", "admin"), ("device.restored", "admin")]


@pytest.mark.parametrize("retire_first", [False, True])
def test_replaced_machine_starts_afresh_under_a_running_host(shared, plant, old, new, retire_first):
    machine = Machine(shared, old)
    put(plant, old, 1)
    if retire_first:
        plant.retire_device(old)
    plant.rename_device(old, new)
    plant.retire_device(new)
    until(lambda: paths(plant, old, state="online"))
    put(plant, old, 2)
    assert (good(plant, new), good(plant, old)) == ([1], [2])
    assert (plant.call(f"{old}/do", {"what": 5}), machine.calls) == (5, [5])
    machine.stop()


def test_no_sample_is_left_behind_by_renames_under_load(shared, plant, old, new):
    device = shared.device(old)
    value, count = device.signal("t"), 0
    device.start()
    with ThreadPoolExecutor() as pool:
        route = [old, new] * 4
        renaming = pool.submit(lambda: list(map(plant.rename_device, route, route[1:])))
        while not renaming.done():
            value.set(count := count + 1)
            put(plant, old, count := count + 1)
        renaming.result()
    device.stop()
    assert (good(plant, new), plant.latest(f"{old}/#")) == (list(range(1, count + 1)), [])


def test_outbox_that_drains_after_a_rename_and_a_kill_belongs_to_the_new_path(site):
    server, plant = site.serve(*CENTRAL), site.connect()
    with Plc() as plc, Proxy(site.port) as proxy:
        plc.counter = 0
        text = "devices: {%s: {url: '%s', every: 20ms, signals: {t: {at: 'holding:0'}}}}"
        gateway = site.gateway(text % ("old", plc.url), proxy.url)
        until(lambda: good(plant, "old"))
        proxy.cut()
        said = site.cli("device", "rename", "old", "new")
        assert "says old, change it to new" in said.stderr
        server.restart()
        gateway.stop()
        scans = plc.holding[0]
        site.gateway(text % ("new", plc.url))
        until(lambda: max(good(plant, "new")) > scans + 1)
    # The scan during which the gateway stopped may have had no answer.
    assert set(range(1, scans)) <= set(good(plant, "new"))
    assert (plant.latest("old/#"), [each.alias for each in plant.devices("new")]) == ([], [""])


def test_alarm_follows_a_rename_and_ends_when_the_device_is_retired(site):
    compiling.prepare()
    site.up("monitors: {all: {signals: '+/t'}}")
    plant = site.connect()
    site.push("process: cool\nsteps: [{call: old/go}]\n---\nprocess: p\nsteps: [{call: older/go}]")
    values = np.append(np.random.default_rng(0).normal(0, 1, 500), 1000)

    def alarms():
        request = pb.ListAlarmsRequest()
        return [
            a.path for page in stream(plant, request, pb.ListAlarmsResponse) for a in page.alarms
        ]

    with RawHost(site, "host") as host:
        host.claim(oven("old"))
        plant.publish("old/t", time.time_ns() - 1000 + np.arange(501), values)
        until(alarms, 60)
        assert "may not fire: cool.\n" in site.cli("device", "rename", "old", "new").stderr
        until(lambda: alarms() == ["new/t"])
        assert "still has old" in site.cli("device", "retire", "new").stderr
        until(lambda: types(plant, "new", "alarm.*") == ["raised", "cleared"])
        assert (alarms(), plant.read("new/t").quality) == ([], "bad")
        assert "--state retired" in site.cli("devices", "new").stderr
        assert "in service" in site.cli("device", "restore", "new").stdout
        with pytest.raises(grpc.RpcError, match="claim it anew"):
            host.claim()


def test_gateway_follows_a_rename_and_a_replacement_through_its_plant_file(site):
    def plant_file(**registers):
        devices = {
            path: {"url": plc.url, "every": "20ms", "signals": {"t": {"at": f"holding:{at}"}}}
            for path, at in registers.items()
        }
        return json.dumps({"limits": {"lease": "2s"}, "devices": devices})

    def reload(**registers):
        site.file(plant_file(**registers), "plant.yaml")

    def aliases():
        return {each.path: each.alias for each in plant.devices(state="online") if each.signals}

    with Plc() as plc:
        plc.holding[0], plc.holding[1] = 1, 2
        site.up(plant_file(a=0))
        plant = site.connect()
        plant.rename_device("a", "b")
        reload(b=0)
        until(lambda: aliases() == {"b": ""})
        assert (plant.latest("a/#"), paths(plant, "a")) == ([], [])
        plant.rename_device("b", "c")
        reload(b=1, c=0)
        until(lambda: aliases() == {"b": "", "c": ""} and good(plant, "b"))
        assert (set(good(plant, "b")), set(good(plant, "c"))) == ({2}, {1})
        # A host that goes on with the old path as well has two devices from then on.
        plant.rename_device("c", "d")
        reload(b=1, c=0, d=0)
        until(lambda: aliases() == {"b": "", "c": "", "d": ""})
