import json
import random
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

import lineshaft
from lineshaft_monitor import compiling
from tests.harness import CENTRAL, Backend, Machine, Plc, Site, until

PROTOS = {
    "registry": {"Registry", "Invoker", "Identity", "Discovery", "Connection", "Backup"},
    **{name: {name.title(), "Backup"} for name in CENTRAL[1:]},
    "historian": {"Historian", "Import", "Backup"},
    "repository": {"Repository", "Board", "Backup"},
    "broker": {"Broker", "Webhook", "Backup"},
    "runtime": {"Runtime", "Rehearsal", "Task", "Backup"},
    "gateway": {"Gateway"},
}
RULE = """
    process: overheat
    triggers: [{signal: oven/t, when: value > 45}]
    steps: [{call: erp/delay, with: {t: "${value}"}, queue: 1m}]
"""


def served(url):
    """The services that reflection lists, each of which must be healthy and described."""
    with grpc.insecure_channel(url) as channel:
        database, health = (
            ProtoReflectionDescriptorDatabase(channel),
            health_pb2_grpc.HealthStub(channel),
        )
        names = [name for name in database.get_services() if name.startswith("lineshaft.")]
        for name in ("", *names):
            answer = health.Check(health_pb2.HealthCheckRequest(service=name))
            assert answer.status == health_pb2.HealthCheckResponse.SERVING
        assert all(database.FindFileContainingSymbol(name).service for name in names)
    return {name.removeprefix("lineshaft.v1.").removesuffix("Service") for name in names}


def test_up_serves_every_service_on_one_port_with_health_and_metrics(shared, plant, line):
    assert served(shared.url) == set().union(*PROTOS.values())
    plant.emit("a.b", line)
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"{shared.server.http}/healthz") as answer:
        assert json.load(answer)["status"] == "ok"
    with opener.open(f"{shared.server.http}/metrics") as answer:
        assert 'lineshaft_requests_total{code="OK",method="Publish"}' in answer.read().decode()


@pytest.mark.parametrize("order", ["registry first", "registry last", "shuffled"])
def test_services_in_processes_of_their_own_start_in_any_order(site, order):
    names = list(PROTOS)[:: -1 if order == "registry last" else 1]
    if order == "shuffled":
        random.Random(4).shuffle(names)
    compiling.prepare()
    with Plc() as plc, Backend().start() as erp:
        plc.holding[0] = 20
        text = f"""
            devices:
              oven: {{url: "{plc.url}", every: 50ms, signals: {{t: {{at: 40001}}}}}}
              erp: {{url: "{erp.url}", operations: {{delay: {{post: /delay}}}}}}
            processes: {site.file(RULE)}
            monitors: {{oven: {{signals: oven/+}}}}
        """
        programs = {name: site.serve(name, plant=text) for name in names}
        plant = site.connect()
        until(lambda: plant.read("oven/t").value == 20 and len(plant.devices()) == 3)
        until(lambda: len(plant.history("oven/t", start=time.time_ns() - 2 * 10**9)) > 20)
        plc.holding[0] = 50
        assert [request.body for request in until(lambda: erp.requests)] == ['{"t":50}']
        noise = np.append(np.random.default_rng(0).normal(0, 1, 500), 100)
        plant.publish("oven/u", time.time_ns() - 1000 + np.arange(501), noise)
        until(lambda: list(plant.events("oven/u", types="alarm.raised")), 60)
        assert len(list(plant.events(types="process.pushed"))) == 1
    assert {name: served(program.url) for name, program in programs.items()} == PROTOS
    assert [program.stop() for program in programs.values()] == [0] * len(names)


def test_gateway_without_a_url_finds_its_own_registry_among_others(shared, site):
    site.serve("registry", "broker", "historian")
    with Plc() as plc:
        text = f"devices: {{found: {{url: '{plc.url}', signals: {{t: {{at: 40001}}}}}}}}"
        site.gateway(text, LINESHAFT_URL="")
        assert until(lambda: site.connect().read("found/t")).quality == "good"
    assert shared.connect().devices("found") == []


def test_second_server_on_one_data_folder_is_refused_and_harms_nothing(shared, plant, line):
    for command in (["up", "--http-port", 0], ["serve", "historian"]):
        error = shared.cli(*command, "--port", 0, status=1).stderr
        assert f"the data folder {shared.data} is in use" in error
    shared.cli("emit", "still.here", line)
    assert len(list(plant.events(line))) == 1


def test_all_that_was_acknowledged_survives_kills(site):
    server, plant, sent = site.up(), site.connect(), []

    def publish():
        while len(sent) < 130:
            times = np.arange(20_000) + 20_000 * len(sent)
            plant.publish("a/t", times, times * 0.5)
            sent.append(plant.emit("batch.sent", "a", len(sent)))

    with ThreadPoolExecutor() as pool:
        publishing = pool.submit(publish)
        for progress in (10, 55, 105):  # the later ones fall near the sealing of a head
            until(lambda progress=progress: len(sent) >= progress, 60)
            server.restart()
        publishing.result()
    server.restart()
    assert np.array_equal(plant.history("a/t").values, np.arange(2_600_000) * 0.5)
    assert [event.id for event in plant.events("a")] == sent


def test_full_disk_refuses_clearly_loses_nothing_and_recovers(small_disk):
    with Site(small_disk.folder) as site:
        server, plant, arm, sent = site.up(), site.connect(), Machine(site, "arm"), []
        site.push(
            "process: p\nsteps: [{call: arm/hold}, {call: arm/do, with: {what: on}, queue: 5m}]"
        )
        run = plant.submit("services/p")
        until(lambda: arm.calls)

        def publish():
            times = np.arange(5000) + 5000 * len(sent)
            plant.publish("a/t", times, times)
            sent.append(times)

        publish()
        assert plant.read("a/t").value == 4999
        small_disk.fill()
        with pytest.raises(lineshaft.FullError, match=r"disk .* is full"):  # noqa: PT012
            for _ in range(1000):
                publish()
        with pytest.raises(lineshaft.FullError, match=r"disk .* is full"):  # noqa: PT012
            for _ in range(1000):
                plant.submit("arm/do", {"what": "x" * 100_000}, queue="1ms")
        arm.release.set()
        assert len(plant.history("a/t", allow_stale=True)) >= 5000
        until(lambda: "is full" in server.output)
        small_disk.free()
        publish()
        run.wait(60)
        assert np.array_equal(plant.history("a/t").values, np.concatenate(sent))
        assert arm.calls == ["hold", "on"]
        server.restart()
        assert np.array_equal(plant.history("a/t").values, np.concatenate(sent))
