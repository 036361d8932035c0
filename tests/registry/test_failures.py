"""Moves once, and never late."""

import queue
import signal
import textwrap
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

import lineshaft
from lineshaft import v1 as pb
from lineshaft.v1.registry_pb2_grpc import RegistryServiceStub
from lineshaft_registry.leases import Lease
from tests.harness import Machine, Proxy, until

SHORT_LEASE = "limits: {lease: 2s}"
PRESS = """
    import time, lineshaft
    press = lineshaft.Device("press")
    press.signal("force").set(1.0)

    @press.operation
    def stamp(seconds: float = 0) -> None:
        print("stamp")
        time.sleep(seconds)

    press.run()
"""


def online(plant, path):
    return [device.online for device in plant.devices(path)] == [True]


def test_call_is_unknown_and_never_repeats_when_its_device_dies(site):
    server, plant, press = site.up(SHORT_LEASE), site.connect(), site.python(PRESS)
    until(lambda: online(plant, "press"))
    call = plant.submit("press/stamp", {"seconds": 600}, queue="10m")
    press.line("stamp")
    press.kill()
    with pytest.raises(lineshaft.CallError, match="unknown"):
        call.wait(30)
    until(lambda: plant.read("press/force").quality == "bad")
    server.restart()
    press.start()
    plant.call("press/stamp", queue="1m")
    until(lambda: press.lines.count("stamp\n") == 2)
    assert [each.state for each in plant.calls("press")] == ["succeeded", "unknown"]
    call.resolve(succeeded=True)
    assert call.state == "succeeded"


def test_queued_call_survives_a_kill_and_runs_once_when_its_device_returns(site):
    server, plant, agv = site.up(), site.connect(), Machine(site, "agv")
    agv.stop()
    call = plant.submit("agv/hold", queue="10m")
    server.restart()
    assert (call.state, agv.calls) == ("queued", [])
    agv.start()
    until(lambda: agv.calls)
    server.restart()
    assert call.state == "sent"
    agv.release.set()
    assert call.wait(30) == "hold"
    server.restart()
    plant.call("agv/do", {"what": "next"}, queue="1m")
    assert agv.calls == ["hold", "next"]


def test_outcome_that_comes_late_replaces_unknown_and_keeps_the_machine_to_itself(site):
    site.up(SHORT_LEASE)
    plant = site.connect()
    with Proxy(site.port) as proxy:
        arm = Machine(site, "arm", url=proxy.url)
        call = plant.submit("arm/hold")
        until(lambda: arm.calls)
        proxy.cut()
        until(lambda: call.state == "unknown")
        following = plant.submit("arm/do", {"what": "next"}, queue="1m")
        proxy.mend()
        until(lambda: online(plant, "arm"))
        assert following.state == "queued"
        arm.release.set()
        following.wait(30)
    assert (call.state, arm.calls) == ("succeeded", ["hold", "next"])


def test_call_that_was_lost_on_the_way_is_sent_again_unless_a_stop_overtook_it(site):
    site.up("limits: {lease: 30s}")
    plant = site.connect()
    with Proxy(site.port) as proxy:
        arm = Machine(site, "arm", url=proxy.url)
        for what, stopped in (("lost", False), ("overtaken", True)):
            proxy.stall("down")
            call = plant.submit("arm/do", {"what": what})
            assert call.state == "sent"
            last = plant.submit("arm/stop") if stopped else call
            proxy.cut()
            proxy.mend()
            last.wait(30)
    assert (arm.calls, call.state) == (["lost", "stop"], "cancelled")


@pytest.mark.parametrize("skew", [0, -3600, 3600])
def test_call_held_up_on_the_link_never_starts_late_whatever_the_clocks_say(site, skew):
    site.up("limits: {lease: 30s}")
    plant = site.connect()
    clock = f"import time; real = time.time_ns; time.time_ns = lambda: real() + {skew} * 10**9\n"
    with Proxy(site.port) as proxy:
        press = site.python(clock + textwrap.dedent(PRESS), LINESHAFT_URL=proxy.url)
        until(lambda: online(plant, "press"))
        plant.call("press/stamp", queue="5s")
        proxy.stall("down")
        late = plant.submit("press/stamp", queue="1s")
        witness = plant.submit("press/stamp", queue="1200ms")
        until(lambda: witness.state == "expired")
        assert late.state == "sent"
        proxy.mend()
        until(lambda: late.state == "expired")
    press.stop()
    assert press.lines.count("stamp\n") == 1


def test_deadline_on_the_hosts_clock_is_early_by_the_travel_time_and_within_the_lease():
    lease = Lease(pb.Hello(), term=50, stamp=(1000, 7, 0))
    assert (lease.start_by(1020), lease.start_by(9000)) == (27, 57)


def test_second_host_is_refused_until_the_lease_lapses_and_then_the_first_is_fenced(site):
    site.up(SHORT_LEASE)
    plant, first = site.connect(), site.python(PRESS)
    until(lambda: online(plant, "press"))
    with pytest.raises(lineshaft.ConflictError, match="already belongs to"):
        site.device("press").start()
    first.signal(signal.SIGSTOP)
    frozen = plant.submit("press/stamp", queue="1m")
    second = Machine(site, "press")
    first.signal(signal.SIGCONT)
    assert first.wait() == 1
    site.programs.remove(first)
    assert "already belongs to" in first.output
    assert "stamp\n" not in first.lines
    assert frozen.state in ("failed", "unknown")
    assert [plant.call("press/do", {"what": 1})] == second.calls


def test_registry_that_stood_still_does_not_blame_its_devices(site):
    server, plant, arm = site.up(SHORT_LEASE), site.connect(), Machine(site, "arm")
    call = plant.submit("arm/hold")
    server.signal(signal.SIGSTOP)
    assert not arm.release.wait(3)  # longer than a lease
    server.signal(signal.SIGCONT)
    arm.release.set()
    assert call.wait(30) == "hold"
    assert list(plant.events("arm", types="device.offline")) == []


def test_request_held_up_on_its_way_to_the_registry_does_not_start_late(shared, plant, machine):
    with Proxy(shared.port) as proxy, ThreadPoolExecutor() as pool:
        far, sent = shared.connect(url=proxy.url), threading.Event()
        far.call(f"{machine.path}/do", {"what": "in time"})

        def delay(direction, data):
            if b"too late" in data:
                sent.set()
                time.sleep(1)
            return data

        proxy.filter = delay
        submitting = pool.submit(
            far.submit, f"{machine.path}/do", {"what": "too late"}, queue="300ms"
        )
        assert sent.wait(30)
        assert submitting.result().state == "expired"
    assert machine.calls == ["in time"]


def test_hello_from_a_stream_that_the_host_has_left_repeats_no_call(shared, plant, line):
    def attach(channel, monotonic, outgoing):
        hello = pb.Hello(host_id=line, instance=line, name=line)
        outgoing.put(pb.AttachRequest(monotonic=monotonic, hello=hello))
        headers = [("authorization", f"Bearer {shared.admin_token}")]
        return RegistryServiceStub(channel).Attach(iter(outgoing.get, None), metadata=headers)

    device = pb.Device(path=line, online=True, operations=[pb.Operation(name="go")])
    new, old = queue.Queue(), queue.Queue()
    with grpc.insecure_channel(shared.url) as channel:
        answers = attach(channel, 2000, new)
        new.put(pb.AttachRequest(monotonic=2001, claim=pb.Claim(devices=[device])))
        assert [next(answers).WhichOneof("body") for _ in range(2)] == ["welcome", "claimed"]
        call = plant.submit(f"{line}/go")
        with pytest.raises(grpc.RpcError, match="older than"):
            next(attach(channel, 1000, old))
        assert (next(answers).dispatch.call_id, call.state) == (call.id, "sent")
        new.put(None), old.put(None)
