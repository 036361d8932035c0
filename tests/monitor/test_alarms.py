"""Alarms through the services and the command."""

import json
import time
from dataclasses import replace
from pathlib import Path

import pytest

from lineshaft import Alarm, DeniedError, Event, FileError, _times
from lineshaft import v1 as pb
from lineshaft._times import HOUR, MINUTE, SECOND
from lineshaft_cli.alarm_rates import summary
from lineshaft_definitions import plant as plant_file
from tests.harness import Site, free_port, until

EXAMPLE = Path(__file__).parents[2] / "examples" / "alarms"
RULES = """
  hot: {signal: "+/hot", above: 90, deadband: 5}
  quick: {device: quick, delay: 300ms}
  portable: {device: portable, enabled: false}
"""


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("alarms")) as site:
        text = (EXAMPLE / "plant.yaml").read_text().replace("processes/*", f"{EXAMPLE}/processes/*")
        site.up(text + RULES)
        yield site


def told(plant, path):
    return [event.type.removeprefix("alarm.") for event in plant.events(path, types="alarm.*")]


def test_example_drains_its_tank_for_a_new_alarm_but_not_for_a_backlog_or_backfill(running):
    plant, now = running.connect(), time.time_ns()
    plant.publish("tank/level", [now - 2 * HOUR, now - HOUR - MINUTE], [98.0, 0.0], backfill=True)
    plant.publish("tank/level", [now - HOUR, now - HOUR + MINUTE], [99.0, 0.0])
    until(lambda: list(plant.events(types="trigger.skipped")))
    tank = running.python((EXAMPLE / "tank.py").read_text())
    drained = until(lambda: list(plant.events(types="tank.drained")))
    tank.kill()
    old, new, *_ = plant.events("tank", types="alarm.raised")
    assert (old.data["seen"], old.time_ns) == (99, now - HOUR + 300 * 10**6)
    assert [new.data[key] for key in ("expected", "seen", "unit")] == [90, 91, "%"]
    assert drained[0].data == {"level": 91}


def test_operator_acknowledges_and_shelves_and_a_viewer_only_looks(running):
    operator = {"LINESHAFT_TOKEN": running.token("operator", "shift-a")}
    plant, viewer = running.connect(), running.connect(running.token("viewer"))
    plant.publish("oven/hot", [time.time_ns()], [95.5])
    [alarm] = until(lambda: viewer.alarms("oven"))
    for attempt in (viewer.acknowledge, viewer.unshelve, lambda a: viewer.shelve(a, "x", length=1)):
        with pytest.raises(DeniedError):
            attempt(alarm)
    running.cli("alarms", "ack", alarm.id, "--note", "on my way", **operator)
    [row] = [row for row in running.json("alarms") if row["id"] == alarm.id]
    keys = ("state", "actor", "monitor", "expected", "seen")
    assert [row[key] for key in keys] == ["acknowledged", "shift-a", "hot", 90, 95.5]
    running.cli("alarms", "shelve", "oven", "--for", "8h", "--reason", "probe \x1b[2J", **operator)
    assert "probe \\x1b[2J" in running.cli("alarms", "show", alarm.id).stdout
    plant.shelve(alarm, "a moment more", length="200ms")
    until(lambda: told(plant, "oven").count("raised") == 2)
    assert [(row["what"], row["actor"]) for row in running.json("alarms", "history", "oven")][
        1:4
    ] == [
        ("acknowledged", "shift-a"),
        ("shelved", "shift-a"),
        ("shelved", "admin"),
    ]
    assert running.json("alarms", "summary", "oven")["raised"] == 2


def test_gateway_whose_devices_never_come_online_is_one_group(running):
    plant, url = running.connect(), f"modbus://127.0.0.1:{free_port()}"
    signals = {"t": {"at": "holding:0", "type": "int16"}}
    devices = {f"quick/hall/m{n}": {"url": f"{url}/{n + 1}", "signals": signals} for n in range(20)}
    gateway = running.gateway(json.dumps({"devices": devices}))
    first, *_ = until(lambda: len(found := plant.alarms("quick/hall")) == 20 and found)
    gateway.kill()
    [_, line] = running.cli("alarms", "list", "quick/hall").stdout.splitlines()
    assert line.startswith(f"{first.id} +19")
    assert plant.acknowledge(first, group=True) == 20
    assert told(plant, "lineshaft") == []


def test_offline_alarm_clears_with_the_return_follows_a_rename_and_ends_on_retire(running):
    def visit(path):
        device = running.device(path)
        device.start()
        until(lambda: [each.online for each in plant.devices(path)] == [True])
        device.stop()

    plant = running.connect()
    visit("portable/a")
    visit("quick/a")
    [alarm] = until(lambda: plant.alarms("quick/a"))
    visit("quick/a")
    until(lambda: told(plant, "quick/a") == ["raised", "cleared", "raised"])
    plant.rename_device("quick/a", "quick/b")
    assert [each.id for each in until(lambda: plant.alarms("quick/b"))] == [alarm.id]
    plant.retire_device("quick/b")
    until(lambda: told(plant, "quick/b") == ["raised", "cleared"] * 2)
    assert plant.alarms("quick/b") == plant.alarms("portable") == []


def test_rules_follow_a_reload_and_a_kill_raises_nothing_twice(site):
    def file(devices, **limits):
        rules = {name: {"signal": f"{name}/t"} | keys for name, keys in limits.items()}
        rules["gone"] = {"device": "#", "delay": 0}
        return json.dumps({"alarms": rules, "devices": devices})

    def standing():
        return {alarm.monitor: alarm.priority for alarm in plant.alarms() if alarm.active}

    dead = {"url": f"modbus://127.0.0.1:{free_port()}/1"}
    devices = {"press": dead | {"signals": {"t": {"at": "holding:0", "type": "int16"}}}}
    hot = {"above": 90, "deadband": 5}
    server, plant = site.up(file(devices, kept=hot, eased=hot, removed=hot)), site.connect()
    names = ("kept", "eased", "removed", "added")
    plant.publish_table([time.time_ns()], {f"{name}/t": [95.0] for name in names})
    until(lambda: standing().keys() == {"kept", "eased", "removed", "gone"})

    urgent = hot | {"priority": "HIGH"}
    site.file(file({}, kept=urgent, eased={"above": 100}, added=hot), "plant.yaml")
    until(lambda: standing() == {"kept": "high", "added": "medium"})
    [reloaded] = until(lambda: list(plant.events(types="plant.*")))
    assert reloaded.data["alarms"] == ["kept", "eased", "removed", "added"]

    server.restart()
    plant.publish("kept/t", [time.time_ns() + n for n in range(3)], [88.0, 96.0, 85.0])
    until(lambda: "cleared" in told(plant, "kept"))
    assert [told(plant, name) for name in (*names, "press")] == [
        *[["raised", "cleared"]] * 3,
        ["raised"],
        ["raised", "cleared"],
    ]


@pytest.mark.parametrize(
    ("rule", "problem"),
    [
        ("{signal: a}", 'say when: with "above"'),
        ("{above: 1}", 'an alarm has "signal"'),
        ("{signal: a, above: 90 degC}", "a number without a unit"),
        ("{signal: a, above: .nan}", "nan|number"),
        ("{signal: a, above: 1, below: 5}", "no value would be normal"),
        ("{signal: a, above: 1, equals: 5}", '"equals" does not go with "above"'),
        ("{signal: a, equals: 1, deadband: 5}", '"deadband" belongs'),
        ("{signal: a, above: 1, priority: hihg}", 'Did you mean "high"'),
        ("{signal: a, above: 1, delay: 5}", "no duration"),
        ("{device: a, above: 1}", '"above" belongs to alarms with a "signal"'),
        ("{signal: a, above: 1, suppress: {signal: a/+, equals: 0}}", "is a pattern"),
    ],
)
def test_wrong_rule_is_refused_with_its_place(tmp_path, rule, problem):
    (file := tmp_path / "plant.yaml").write_text(f"alarms:\n  hot: {rule}\n")
    with pytest.raises(FileError, match=f"plant.yaml:2.*({problem})"):
        plant_file.load(file)


def test_summary_finds_floods_and_chattering_and_stale_alarms():
    def raised(path, at):
        return Event("", "alarm.raised", path, at, {"monitor": "m", "priority": "low"}, "")

    events = [raised("fast", n * 20 * SECOND) for n in range(11)]
    events += [raised("slow", HOUR + n * 31 * SECOND) for n in range(5)]
    state, priority = pb.ALARM_STATE_ACKNOWLEDGED, pb.ALARM_PRIORITY_LOW
    old = Alarm._unpack(pb.Alarm(path="old", state=state, priority=priority, active=True))
    standing = [old, replace(old, active=False), replace(old, raised=_times.to_datetime(HOUR))]
    found = summary(events, standing, 0, 2 * HOUR, 25 * HOUR)
    assert [found[k] for k in ("per_hour", "most_in_10_minutes", "flooded_10_minutes")] == [
        8,
        11,
        1,
    ]
    assert [each["path"] for each in found["chattering"] + found["stale"]] == ["fast", "old"]
