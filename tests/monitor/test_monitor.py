"""Monitors through the services."""

import json
import signal
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

from lineshaft import v1 as pb
from lineshaft_monitor import compiling
from tests.harness import CENTRAL, until

EXAMPLE = Path(__file__).parents[2] / "examples" / "door"
FAULT = 600


@pytest.fixture(autouse=True, scope="module")
def _compiled():
    compiling.prepare()


def recording(seed=3):
    values = np.random.default_rng(seed).normal(20, 0.5, 1500)
    values[FAULT : FAULT + 20] += 15
    return time.time_ns() - 10**10 + np.arange(1500) * 10**6, values


def told(plant, type, pattern="#"):
    return list(plant.events(pattern, types=f"alarm.{type}"))


def sources(plant, type):
    return sorted(event.source for event in told(plant, type))


def scored(plant, monitor, path, time):
    score = f"lineshaft/monitor/{monitor}/score/{path}"
    until(lambda: plant.read(score).time_ns == time, 60, f"the score of {path}")
    return plant.history(score)


def test_oven_with_a_cycle_and_a_door_raises_an_alarm_for_its_leak(site):
    text = (EXAMPLE / "plant.yaml").read_text() + '  unaware: {signals: "line1/oven/#"}\n'
    site.up(text)
    plant, oven = site.connect(), site.python((EXAMPLE / "oven.py").read_text())
    assert oven.wait() == 0
    leak, path = int(oven.output.split()[-2]), "line1/oven/temperature"
    scores = {
        name: scored(plant, name, path, plant.read(path).time_ns) for name in ("oven", "unaware")
    }
    # The first openings teach it what the door does.
    learnt = leak - 1500 * 5 * 10**9
    raised = [
        e for e in told(plant, "raised") if e.data["monitor"] == "oven" and e.time_ns > learnt
    ]
    assert [(event.source, event.time_ns) for event in raised] == [(path, leak)]
    assert raised[0].data["expected"] - raised[0].data["seen"] == pytest.approx(8, abs=2)

    def worst(name):
        expected = plant.history(f"lineshaft/monitor/{name}/expected/{path}", learnt, leak)
        return np.abs(expected.values - plant.history(path, learnt, leak).values).max()

    assert worst("oven") < 3 < 6 < worst("unaware")
    assert 0 <= scores["oven"].values.min() < scores["oven"].values.max() <= 1
    assert [each.path for each in plant.latest("line1/oven/#")] == [path]


def test_history_warms_it_up_and_a_kill_repeats_no_alarm_and_no_score(site):
    server, plant = site.up("monitors: {all: {signals: '#'}}"), site.connect()
    times, values = recording()
    values[300:305] += 8
    plant.publish("oven/t", times[:595], values[:595], backfill=True)
    plant.publish_table(times[595:610], {"oven/t": values[595:610], "oven/mode": ["on"] * 15})
    [raised] = until(lambda: told(plant, "raised"))
    assert (raised.time_ns, raised.data["kind"]) == (times[FAULT], "departure")
    assert (raised.data["seen"], round(raised.data["expected"])) == (values[FAULT], 20)
    server.restart()
    plant.publish("oven/t", times[:610], values[:610])
    plant.publish("oven/t", times[610:], values[610:])
    assert scored(plant, "all", "oven/t", times[-1]).times.tolist() == times[595:].tolist()
    assert sources(plant, "raised") == sources(plant, "cleared") == ["oven/t"]
    assert len(plant.latest("lineshaft/#")) == 4


def test_changed_monitors_apply_live_and_keep_what_they_know(site):
    def file(**monitors):
        keys = {name: {"signals": f"{name}/#"} | more for name, more in monitors.items()}
        return json.dumps({"monitors": keys})

    # With no historian, all that they know is what they have kept.
    site.serve("registry", "broker")
    plant, (times, values) = site.connect(), recording()
    before = site.file(file(kept={}, tuned={}, removed={}))
    options = "--data", site.data, "--port", 0
    monitor = site.launch("serve", "monitor", "--plant", before, *options).ready()

    def active():
        return {each["path"]: each["priority"] for each in site.json("alarms") if each["active"]}

    for name, end in (("kept", 590), ("tuned", 590), ("removed", 610)):
        plant.publish(f"{name}/t", times[:end], values[:end])
    until(active, 60)
    assert "learns from live samples alone" in monitor.output
    before.write_text(file(kept={}, tuned={"sensitivity": 1.1, "priority": "high"}, added={}))
    until(lambda: "(monitors: tuned, removed, added)" in monitor.output)
    until(lambda: not active())
    for name, start in (("kept", 590), ("tuned", 590), ("removed", 0), ("added", 0)):
        plant.publish(f"{name}/t", times[start:610], values[start:610])
    until(lambda: active() == {"kept/t": "medium", "tuned/t": "high", "added/t": "medium"})


def test_silent_sensor_is_noticed_but_not_an_outage_of_the_broker(site):
    text = "{limits: {lease: 1s}, monitors: {m: {signals: 'press/#', publish: off}}}"
    site.serve(*(name for name in CENTRAL if name != "broker"), plant=text, wait=False)
    broker = site.serve("broker")
    site.programs[0].ready()
    plant = site.connect()
    random = np.random.default_rng(0)
    # Each call plays five samples of its own clock, so that no hiccup here is their rhythm.
    clock = iter(time.time_ns() - 10**12 + np.arange(10**5).reshape(-1, 5) * 10**7)

    def play(*paths):
        times = next(clock)
        plant.publish_table(times, {f"press/{path}": random.integers(0, 3, 5) for path in paths})

    for _ in range(30):
        play("lives", "dies")
    until(lambda: play("lives") or told(plant, "raised"), 60)
    broker.signal(signal.SIGSTOP)
    time.sleep(2.5)  # the outage itself
    broker.signal(signal.SIGCONT)
    end = site.ask(pb.DescribeLogRequest(), pb.DescribeLogResponse).now + 7 * 10**8
    until(lambda: site.ask(pb.DescribeLogRequest(), pb.DescribeLogResponse).now > end)
    until(lambda: play("lives", "dies") or told(plant, "cleared"))
    assert [(e.source, e.data["kind"]) for e in told(plant, "raised")] == [("press/dies", "silent")]
    assert plant.latest("lineshaft/#") == []


def test_ready_and_rules_wait_for_no_compiler(site):
    rule = "{process: p, triggers: [{signal: a/t, when: value > 1}], steps: [{emit: too.hot}]}"
    text = f"{{monitors: {{m: {{signals: a/t}}}}, processes: {site.file(rule)}}}"
    server, plant = site.up(text, NUMBA_CACHE_DIR=site.folder / "empty"), site.connect()
    parent = psutil.Process(server.process.pid)
    [compiler] = until(lambda: [c for c in parent.children() if "-m" in c.cmdline()], 60)
    try:
        until(lambda: compiler.nice() == min(parent.nice() + 10, 19))
        compiler.suspend()
        plant.publish("a/t", [time.time_ns()], [2.0])
        until(lambda: list(plant.events(types="too.hot")))
        assert compiler.status() == psutil.STATUS_STOPPED
    finally:
        server.kill()
        compiler.kill()


def test_site_without_monitors_never_loads_numba(shared):
    maps = Path(f"/proc/{shared.server.process.pid}/maps")
    if not maps.exists():
        pytest.skip("this system does not list a process's libraries")
    assert "grpc" in maps.read_text()
    assert "llvmlite" not in maps.read_text()
