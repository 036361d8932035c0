import csv
import io
import json
import os
import pty
import signal
import socket
import subprocess

import pytest

from tests.harness import free_port, until
from tests.harness.processes import LINESHAFT, environment

BIG = 9007199254740993


def test_history_as_csv_json_and_a_file(shared, plant, line, tmp_path):
    times = ["2026-07-01T10:00:00Z", "2026-07-01T10:00:00.5Z", "2026-07-01T11:00:00Z"]
    plant.publish(f"{line}/n", times, [BIG, None, -3])
    text = shared.cli("history", f"{line}/#", "--format", "csv", "--to", "2026-07-01T13:00").stdout
    assert text.splitlines() == [
        "time,path,value,quality",
        f"2026-07-01T12:00:00+02:00,{line}/n,{BIG},good",
        f"2026-07-01T12:00:00.500+02:00,{line}/n,,bad",
    ]
    shared.cli(
        "history", f"{line}/n", "--from", times[2], "--tz", "UTC", "--out", tmp_path / "h.json"
    )
    row = {"time": "2026-07-01T11:00:00+00:00", "path": f"{line}/n", "value": -3, "quality": "good"}
    shared.cli("history", f"{line}/nothing", "--out", tmp_path / "h.json", status=1)
    assert json.loads((tmp_path / "h.json").read_text()) == [row]
    assert shared.json("read", f"{line}/n")["value"] == -3


def test_users_text_stays_text_in_a_spreadsheet_and_on_a_terminal(shared, plant, line):
    plant.publish(line, [1, 2], ["=cmd()", '\x1b[2Ja,"b"\nc'])
    rows = list(csv.DictReader(io.StringIO(shared.cli("history", line, "--format", "csv").stdout)))
    assert [row["value"] for row in rows] == ["'=cmd()", '\x1b[2Ja,"b"\nc']
    assert '\\x1b[2Ja,"b"\\nc' in shared.cli("history", line).stdout


def test_table_on_a_terminal_shows_the_latest_rows_and_says_so(shared, plant, line):
    plant.publish(line, range(1000), range(1000, 2000))
    screen, terminal = pty.openpty()
    command = [*LINESHAFT, "history", line, "--data", shared.data]
    result = subprocess.run(command, stdout=terminal, stderr=subprocess.PIPE, env=environment())
    lines = os.read(screen, 65536).decode().splitlines()
    os.close(screen), os.close(terminal)
    assert [row.split()[2] for row in lines[1:]] == [str(n) for n in range(1980, 2000)]
    assert b"latest 20 rows" in result.stderr


def test_call_types_its_arguments_by_the_schema_and_exits_by_the_outcome(shared, machine):
    machine.release.set()
    call = shared.json("call", f"{machine.path}/hold", "what=007")
    assert call | {"id": ""} == {"id": "", "state": "succeeded", "result": "007", "error": None}
    assert shared.json("call", f"{machine.path}/hold", "what=12")["result"] == "12"
    assert shared.json("call", f"{machine.path}/do", f"what={BIG}")["result"] == BIG
    assert shared.json("call", f"{machine.path}/refuse", status=1)["state"] == "failed"
    assert "KEY=VALUE" in shared.cli("call", f"{machine.path}/do", "what", status=2).stderr
    machine.stop()
    queued = shared.json("call", f"{machine.path}/do", "--queue", "1m", "--no-wait")
    assert (queued["state"], shared.json("calls", "cancel", queued["id"])["state"]) == (
        "queued",
        "cancelled",
    )


def test_devices_lists_by_pattern_and_type_and_details_one(shared, machine, line):
    with shared.device(f"{line}/scale", type="scale"):
        assert [row["path"] for row in shared.json("devices", line)] == [
            machine.path,
            f"{line}/scale",
        ]
        assert [
            row["online"] for row in shared.json("devices", f"{line}/+", "--type", "scale")
        ] == [True]
    assert "idempotent, interrupts" in shared.cli("devices", machine.path).stdout


def test_watch_prints_what_emit_sends_until_interrupted(shared, line):
    watcher = shared.launch("watch", line, "--json", "--data", shared.data)
    watcher.line("Watching")
    id_ = shared.cli("emit", "part.scanned", line, "tag=A7", f"n={BIG}").stdout.strip()
    event = json.loads(watcher.line("{"))
    assert (event["id"], event["data"]) == (id_, {"tag": "A7", "n": BIG})
    assert shared.json("events", line, "--type", "part.*", "--from", "-1h") == [event]
    watcher.signal(signal.SIGINT)
    assert watcher.wait() == 130


def test_closed_pipe_is_no_error_message(shared, plant, line):
    plant.publish(line, range(50_000), range(50_000))
    command = f"{LINESHAFT[0]} history {line} --data {shared.data} | head -1"
    result = subprocess.run(command, shell=True, capture_output=True, text=True)
    assert (result.stdout.split(), result.stderr) == (["TIME", "PATH", "VALUE", "QUALITY"], "")


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["devices"], 1, 'Start one with "lineshaft up"'),
        (["up", "missing.yaml"], 1, "missing.yaml: cannot be read"),
        (["up", "--port", "70000"], 2, "65535"),
        (["serve", "brocker"], 2, 'Did you mean "broker"?'),
        (["simulate", "modbus", "--replay", "missing.csv"], 1, "missing.csv: cannot be read"),
        (["history", "a", "--format", "xml"], 2, "Use one of: csv, json, parquet, plot,"),
    ],
)
def test_wrong_use_names_the_way_out(site, arguments, status, message):
    assert message in site.cli(*arguments, status=status).stderr


@pytest.mark.parametrize("flag", ["--port", "--http-port"])
def test_port_in_use_names_its_flag(site, flag):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        ports = {"--port": 0, "--http-port": 0} | {flag: port}
        error = site.cli("up", *(word for pair in ports.items() for word in pair), status=1).stderr
    assert f"127.0.0.1:{port}" in error
    assert f"with {flag} " in error


def test_client_at_the_wrong_port_is_told_so(shared):
    for url in (shared.server.http.removeprefix("http://"), f"127.0.0.1:{free_port()}"):
        assert "its gRPC port" in shared.cli("devices", status=1, LINESHAFT_URL=url).stderr


def test_check_reports_every_file_with_its_lines(site):
    good = site.file("process: a\nsteps: [{wait: 1s}]")
    bad = site.file(
        "devices:\n  a: {url: 'modbus://h', evry: 1s}\n  b: {url: 'ftp://h'}", "bad.yaml"
    )
    result = site.cli("check", bad, good, status=1)
    assert result.stdout == f"{good}: ok (1 process)\n"
    assert [row.split(": ")[0] for row in result.stderr.splitlines()] == [f"{bad}:2", f"{bad}:3"]


def test_simulator_plays_by_the_clock_and_prints_a_plant_file_that_works(site):
    rows = "".join(f"2026-01-01 10:00:{10 * n:02};{n},5\n" for n in range(4))
    recording = site.file(f"Zeit;Flow m3/h\n{rows}", "flow.csv")
    simulator = site.launch("simulate", "modbus", "--replay", recording, "--port", 0, "--speed", 10)
    simulator.line("      row:")
    site.up("".join(simulator.lines[1:]).replace("    signals", "    every: 50ms\n    signals"))
    assert simulator.wait() == 0
    plant = site.connect()
    until(lambda: plant.read("simulator/flow_m3_h").quality == "bad")
    values = plant.history("simulator/flow_m3_h").values[:-1].tolist()
    assert list(dict.fromkeys(values)) == [0.5, 1.5, 2.5, 3.5]


def test_person_suspends_resumes_and_aborts_a_run_with_undo(shared, plant, machine, line):
    undo = f"undo: {{call: {machine.path}/do, with: {{what: back}}}}"
    shared.push(f"process: {line}\nsteps: [{{call: {machine.path}/hold, {undo}}}, {{wait: 1h}}]")
    call = plant.submit(f"services/{line}")
    until(lambda: machine.calls)
    assert [run["state"] for run in shared.json("process", "suspend", line)] == ["suspended"]
    machine.release.set()
    assert [run["state"] for run in shared.json("process", "resume", call.id)] == ["running"]
    shared.cli("process", "abort", line, "--undo")
    until(lambda: call.state == "failed")
    shown = shared.json("calls", "show", call.id)
    assert (shown["actor"], machine.calls) == ("admin", ["hold", "back"])
    assert shown["error"].startswith("aborted by admin")
    assert "no process with an open run" in shared.cli("process", "abort", line, status=1).stderr


def test_tokens_and_pull_points_are_listed_and_removed(shared, plant, line):
    viewer = shared.cli("token", "create", line, "--role", "viewer").stdout.strip()
    assert {"name": line, "role": "viewer"} in [
        {"name": row["name"], "role": row["role"]} for row in shared.json("token", "list")
    ]
    refusal = shared.cli("emit", "a.b", line, status=1, LINESHAFT_TOKEN=viewer).stderr
    assert "may not publish. That takes the role device or operator or admin." in refusal
    plant.pull_point(line)
    shared.cli("pull-points", "delete", line)
    assert line not in [row["name"] for row in shared.json("pull-points", "list")]


def test_discover_prints_a_plant_file_that_works_and_keeps_a_secret_out_of_it(site):
    port = free_port()
    site.launch("simulate", "opcua", "--port", port).ready()
    url = f"opc.tcp://127.0.0.1:{port}"
    printed = site.cli("discover", url, "timeout=${env:PATIENCE}", PATIENCE="17s").stdout
    assert "17s" not in printed
    site.up(printed, PATIENCE="17s")
    plant = site.connect()
    until(lambda: plant.read("simulator/temperature").quality == "good")
    assert "signals: FILE" in site.cli("discover", "modbus://127.0.0.1:1", status=2).stderr
    assert '"username"' in site.cli("discover", url, "usrname=a", status=2).stderr
