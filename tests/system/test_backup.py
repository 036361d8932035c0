"""Backups of a site at work, and what its machines and clients see after a restore."""

import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import numpy as np

from lineshaft import v1 as pb
from lineshaft._site import Site
from lineshaft_cli.backup import sources, taking
from lineshaft_cli.backup.manifest import Manifest
from tests.harness import Machine, Plc, until

PROCESSES = """
    process: three
    steps:
      - {call: arm/do, with: {what: one}}
      - {call: arm/hold, with: {what: two}}
      - {call: arm/do, with: {what: three}}
    ---
    process: on_order
    triggers: [{event: order.placed}]
    steps: [{call: press/do, with: {what: "${data}"}, queue: 1m}]
    ---
    process: on_heat
    triggers: [{signal: oven/heat, when: value > 45, max_age: 1h}]
    steps: [{call: press/do, with: {what: cool}, queue: 1m}]
"""
SERIES, SCANS = 20, 200


class Load:
    """Publishes numbered batches and events, and counts those that are acknowledged."""

    def __init__(self, plant):
        self.plant, self.sent = plant, 0

    def send(self):
        times = np.arange(self.sent * SCANS, (self.sent + 1) * SCANS)
        table = {f"load/s{n}": times * 0.5 + n for n in range(SERIES)}
        self.plant.publish_table(1_700_000_000 * 10**9 + times * 10**9, table)
        self.plant.emit("load.sent", "load", self.sent)
        self.sent += 1

    @contextmanager
    def running(self):
        def work():
            while not done.wait(0.02):
                self.send()

        done, thread = threading.Event(), threading.Thread(target=work)
        thread.start()
        try:
            until(lambda: self.sent > 5)
            yield
            assert thread.is_alive()
        finally:
            done.set()
            thread.join()

    def stored(self):
        """The numbers of the batches in the history, each of which must be whole."""
        first = self.plant.history("load/s0").values
        assert np.array_equal(self.plant.history(f"load/s{SERIES - 1}").values, first + SERIES - 1)
        numbers = (first[::SCANS] * 2 // SCANS).astype(int)
        assert np.array_equal(first * 2, (numbers[:, None] * SCANS + np.arange(SCANS)).ravel())
        return numbers.tolist()


def value(backup, service, query):
    with closing(sqlite3.connect(f"file:{backup}/{service}.sqlite?immutable=1", uri=True)) as db:
        return int(db.execute(query).fetchone()[0] or 0)


def await_readers(site):
    """Just after its first start, a reader has stored no place in the log yet."""

    def places():
        return site.ask(pb.DescribeLogRequest(), pb.DescribeLogResponse).consumers

    until(lambda: all(map(places().get, ("historian", "runtime", "monitor"))))


def assert_fits_together(backup):
    def fact(service, name):
        return value(backup, service, f"SELECT value FROM {service}_facts WHERE name = '{name}'")

    floor = max(fact("broker", "SAMPLES"), fact("broker", "EVENTS"))
    ends = (f"SELECT max(position) FROM log_{kind}" for kind in ("samples", "events"))
    end = max(floor, *(value(backup, "broker", query) for query in ends))
    for reader in ("historian", "runtime", "monitor"):
        assert floor <= fact(reader, "position") <= end


def runs(site, process):
    return site.ask(pb.ListRunsRequest(process=process), pb.ListRunsResponse).runs


def types(plant, *names):
    return [event.type for event in plant.events(types=list(names))]


def test_after_a_restore_nothing_moves_twice_and_all_that_lived_on_goes_on(site):
    server, backup = site.up(), site.folder / "backup"
    site.push(PROCESSES)
    plant, revoked = site.connect(), site.token("operator", "gone")
    arm, press, load = Machine(site, "arm"), Machine(site, "press"), Load(site.connect())
    inbox = plant.pull_point("erp", types=["order.*"])
    plant.publish("oven/heat", [10**18], [20.0])
    plant.emit("order.placed", "erp", "A")
    until(lambda: press.calls == ["A"] and runs(site, "on_order")[0].state > pb.RUN_STATE_SUSPENDED)
    process = plant.submit("services/three")
    until(lambda: arm.calls == ["one", "two"])
    queued = plant.submit("arm/do", {"what": "queued"}, queue="1h")

    await_readers(site)
    with load.running():
        before = load.sent
        site.cli("backup", backup)
        assert_fits_together(backup)
        # The plant moves on.
        arm.release.set()
        process.wait(30)
        plant.emit("order.placed", "erp", "B")
        plant.publish("oven/heat", [np.datetime64("now", "ns") + 10**9], [50.0])
        until(lambda: len(press.calls) == 3)
        site.ask(pb.RevokeTokenRequest(name="gone"), pb.RevokeTokenResponse)
    [taken] = plant.events(types="backup.taken")
    assert (taken.actor, taken.data["folder"]) == ("admin", str(backup))
    inbox.ack(inbox.pull(max=1))
    unacknowledged, watched = inbox.pull(), plant.watch("erp", samples=False)
    moves = [*arm.calls], [*press.calls]
    assert moves == (["one", "two", "queued", "three"], ["A", "B", "cool"])

    assert "is in use" in site.cli("restore", backup, "--replace", status=1).stderr
    server.kill()
    assert "revoked after the backup are valid" in site.cli("restore", backup, "--replace").stderr
    server.start().ready()

    kept = load.stored()
    assert kept == list(range(len(kept)))
    assert before <= len(kept) < load.sent
    events = [event.data for event in plant.events("load")]
    assert events in (kept, kept[:-1])
    load.send()
    assert load.stored() == [*kept, load.sent - 1]

    unknown = {call.path: call for call in plant.calls(states=["unknown"])}
    assert set(unknown) == {"services/three", "arm/hold", "arm/do"}
    assert unknown["arm/do"].id == queued.id
    [run] = runs(site, "three")
    assert run.state == pb.RUN_STATE_SUSPENDED
    assert "restored from a backup" in run.error
    # Each service's own events get through, although it has used their numbers before.
    until(lambda: len(types(plant, "backup.restored", "call.unknown", "process.suspended")) == 5)

    inbox.ack(unacknowledged)
    plant.publish("oven/heat", [np.datetime64("now", "ns") + 10**9], [51.0])
    plant.emit("order.placed", "erp", "C")
    until(lambda: press.calls[-1] == "C")
    assert next(watched).data == "C"
    notice, *orders = inbox.pull()
    assert (notice.type, [order.data for order in orders]) == ("events.dropped", ["A", "C"])
    assert site.connect(revoked).call("arm/do", {"what": "new"}, queue="1m") == "new"

    unknown["arm/hold"].resolve(succeeded=True)
    until(lambda: "has since ended" in runs(site, "three")[0].error)
    assert (arm.calls, press.calls) == ([*moves[0], "new"], [*moves[1], "C"])
    site.cli("process", "resume", "three")
    until(lambda: plant.calls("services/three")[0].state == "succeeded")
    assert arm.calls[-2:] == ["new", "three"]


def test_services_in_several_folders_are_backed_up_and_restored_each_to_its_own(site):
    backup, folders = site.folder / "backup", {n: site.folder / n for n in ("log", "rest")}
    servers = [site.serve("registry", "repository")]
    remote = {"LINESHAFT_URL": site.url, "LINESHAFT_TOKEN": site.token("service")}
    parts = {"log": ["broker"], "rest": ["historian", "runtime", "monitor"]}
    servers += [site.serve(*parts[n], data=folders[n], wait=False, **remote) for n in parts]
    with Plc() as plc:
        signals = "{n: {at: 40001}, steady: {at: 40002, deadband: 0}}"
        site.gateway(f"devices: {{plc: {{url: '{plc.url}', every: 50ms, signals: {signals}}}}}")
        plant = site.connect()
        until(lambda: plant.read("plc/n") and all(server.ready() for server in servers))
        load, admin = Load(plant), {**remote, "LINESHAFT_TOKEN": site.admin_token}
        refusal = site.cli("backup", backup, status=1, **remote).stderr
        assert "takes the role admin" in refusal
        assert not backup.exists()
        await_readers(site)
        with load.running():
            before = load.sent
            site.cli("backup", backup, LINESHAFT_DATA=site.folder / "elsewhere", **admin)
        assert_fits_together(backup)
        plc.holding[1] = 7
        until(lambda: plant.read("plc/steady").value == 7)

        servers[2].kill()
        lacking = site.cli("backup", site.folder / "second", status=1).stderr
        assert "add --without historian" in lacking
        for server in servers[:2]:
            server.kill()
        plc.holding[0] = 1
        for folder, names in {
            site.data: ["registry", "repository"],
            **{folders[name]: parts[name] for name in parts},
        }.items():
            chosen = [word for name in names for word in ("--service", name)]
            site.cli("restore", backup, "--data", folder, "--replace", *chosen)
        for server in servers:
            server.start()
        until(lambda: [each.value for each in plant.latest("plc/#")] == [1, 7], 60)
    kept = load.stored()
    assert kept == list(range(max(len(kept), before)))
    assert not types(plant, "events.dropped")
    # No value is carried over the time that was lost.
    assert plant.history("plc/steady", start=Manifest.read(backup).taken).quality[0] == "bad"


def test_log_keeps_what_a_copied_reader_lacks_however_late_the_brokers_copy_is(
    shared, plant, line, monkeypatch
):
    def describe():
        return shared.ask(pb.DescribeLogRequest(), pb.DescribeLogResponse)

    def late(source, stack):
        if source._service == "broker":
            # Readers commit twice a second, and the log is trimmed as often.
            end, start = describe().end, describe().now
            while describe().now < start + 15 * 10**8:
                plant.publish(f"{line}/n", [describe().now], [1])
                plant.read(f"{line}/n")
            assert describe().consumers["historian"] <= end
        return begin(source, stack)

    await_readers(shared)
    begin = sources.Running.begin
    monkeypatch.setattr(sources.Running, "begin", late)
    taking.take(Site(None, None, shared.data), shared.folder / line, ())
    assert_fits_together(shared.folder / line)
    end = describe().end
    until(lambda: min(describe().consumers.values()) >= end)


def test_client_that_retries_its_call_across_a_restore_does_not_run_it_twice(site):
    server, backup = site.up(), site.folder / "backup"
    arm, plant = Machine(site, "arm"), site.connect(timeout="2m")
    site.cli("backup", backup)
    with ThreadPoolExecutor(1) as pool:
        call = pool.submit(plant.call, "arm/hold", queue="5m")
        until(lambda: arm.calls)
        server.kill()
        arm.release.set()
        site.cli("restore", backup, "--replace")
        server.start()
        assert getattr(call.exception(120), "state", "succeeded") == "unknown"
    assert arm.calls == ["hold"]


def test_call_that_a_restore_may_have_forgotten_is_not_sent(shared, plant, machine):
    def submit(key, **fields):
        request = pb.SubmitCallRequest(
            path=f"{machine.path}/do", idempotency_key=key, wait=30 * 10**9, **fields
        )
        return shared.ask(request, pb.SubmitCallResponse).call.state

    assert submit(machine.path, age=10**18) == pb.CALL_STATE_SUCCEEDED
    assert submit(machine.path, doubtful=True) == pb.CALL_STATE_SUCCEEDED
    assert submit(f"{machine.path} 2", doubtful=True) == pb.CALL_STATE_UNKNOWN
    plant.call(f"{machine.path}/do", {"what": "last"})
    assert machine.calls == ["", "last"]
