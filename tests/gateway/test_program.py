import asyncio
import json
import os
import re
import signal
import sys
import textwrap
import time
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import AsyncMock, Mock

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

import lineshaft
from lineshaft_gateway.lines import Splitter
from lineshaft_gateway.program.driver import Program
from lineshaft_gateway.program.runs import Job, LateError, Run
from lineshaft_gateway.program.settings import Operation, ProgramSettings
from tests.harness import until
from tests.system.test_docs import ROOT, blocks

#: Children that hold the pipes, one of them an orphan in a session of its own.
FAMILY = """
    sleep 600 & echo $! >> "$1"
    (setsid sleep 600 & echo $! >> "$1")
    echo $$ >> "$1"
"""
SCRIPTS = {
    "leave": f"{FAMILY}\n    echo done",
    "hang": f"{FAMILY}\n    sleep 600",
    "stubborn": f"    trap '' TERM\n{FAMILY}\n    sleep 600",
    "fail": "head -c 3000000 /dev/zero | tr '\\0' x >&2; echo \" no paper $API_KEY\" >&2; exit 3",
    "follow": "exec cat $1",
    "await": "touch begun; until [ -e go ]; do sleep 0.05; done; echo 1",
}
STALLS = """echo $$ >> stalled; echo '{"a": 1}'; while sleep 0.1; do echo busy; done"""
PLANT = r"""
devices:
  programs/tools:
    url: exec://
    env: {API_KEY: "${env:SECRET}", LEVEL: 3}
    operations:
      words:
        inputs: {a: string, n: {type: number, default: -1.5}}
        run: [PYTHON, -c, "import json, sys; print(json.dumps(sys.argv[1:]))", "${a}", "${n}"]
      environment: {run: [env]}
      folder: {run: [pwd]}
      cat: {inputs: {data: {}}, run: [cat], stdin: "${data}"}
      deaf: {inputs: {data: {}}, run: [true], stdin: "${data}"}
      fail: {run: [./fail]}
      crash: {run: [sh, -c, "kill -KILL $$"]}
      missing: {run: [./missing]}
      headless: {run: [./headless]}
      leave: {run: [./leave, left]}
      hang: {run: [./hang, hung], timeout: 1s}
      stubborn: {run: [./stubborn, stayed], timeout: 1s}
      wait: {run: [./hang, waiting]}
      flood: {run: [yes]}
      shout: {run: [sh, -c, "yes >&2"], timeout: 300ms}
  programs/stream:
    url: exec://
    stream: [./follow, fifo]
    time: at
    signals:
      count: {type: integer}
      current: {field: "motor.phases[1]"}
      speed: {match: '^(?P<at>\d+) speed (?P<value>\S+)'}
    events:
      job.done: {field: job}
    operations:
      await: {run: [./await]}
  programs/poll:
    url: exec://
    poll: [cat, state.json]
    every: 200ms
    signals: {a: {}, b: {}}
  programs/stalls:
    url: exec://
    stream: [./stalls]
    stale_after: 500ms
    signals: {a: {}}
  programs/absent:
    url: exec://
    stream: [./absent]
    signals: {a: {}}
""".replace("PYTHON", sys.executable)


def script(folder, name, text):
    (folder / name).write_text(f"#!/bin/sh\n{textwrap.dedent(text)}\n")
    (folder / name).chmod(0o755)


@pytest.fixture(scope="module")
def floor(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("programs")
    for name, text in SCRIPTS.items():
        script(folder, name, text)
    (folder / "headless").write_text("echo a shell ran this")
    (folder / "headless").chmod(0o755)
    os.mkfifo(folder / "fifo")
    (folder / "plant.yaml").write_text(PLANT)
    gateway = shared.launch(
        *("serve", "gateway", "--plant", folder / "plant.yaml", "--port", 0),
        *("--data", folder / "data"),
        LINESHAFT_TOKEN=shared.token("device"),
        LINESHAFT_URL=shared.url,
        SECRET="hunter2",
        GRPC_VERBOSITY="INFO",
    ).ready()
    with shared.connect() as plant:
        until(lambda: plant.devices("programs/tools")[0].online)
    yield SimpleNamespace(folder=folder, gateway=gateway)
    assert gateway.stop() == 0


def call(plant, name, **arguments):
    return plant.call(f"programs/tools/{name}", arguments)


def failure(plant, name, **arguments):
    with pytest.raises(lineshaft.CallError) as caught:
        call(plant, name, **arguments)
    return caught.value.state, caught.value.error


def family(file):
    return until(lambda: file.exists() and len(pids := file.read_text().split()) == 3 and pids)


def alive(pids):
    def runs(pid):
        try:
            return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return list(filter(runs, pids))


def test_argument_stays_one_argument_and_never_becomes_an_option(floor, plant):
    for text in ("a b; touch x", "$(id) `id` * ${n} 'ü\"\n", ""):
        assert call(plant, "words", a=text) == [text, "-1.5"]
    for text in ("--version", "a\0b"):
        assert failure(plant, "words", a=text)[0] == "failed"


def test_program_runs_beside_the_plant_file_without_the_gateways_secrets(floor, plant):
    assert Path(call(plant, "folder")) == floor.folder
    variables = dict(line.split("=", 1) for line in call(plant, "environment").splitlines())
    assert (variables["API_KEY"], variables["LEVEL"]) == ("hunter2", "3")
    assert not variables.keys() & {"LINESHAFT_TOKEN", "LINESHAFT_URL", "SECRET"}


def test_stdin_goes_in_and_stdout_comes_back_as_json_or_text(floor, plant):
    for data in ({"n": 2**63 - 1}, "[INFO] done", "0042", "x" * 300_000):
        assert call(plant, "cat", data=data) == data
    assert call(plant, "deaf", data="x" * 300_000) is None


def test_exit_status_fails_the_call_with_the_end_of_stderr(floor, plant):
    state, error = failure(plant, "fail")
    assert (state, error[:27], error[-16:]) == (
        *("failed", "./fail ended with status 3:"),
        "xx no paper ***.",
    )


@pytest.mark.parametrize(
    ("name", "state", "cause"),
    [
        ("missing", "failed", "no such file"),
        ("headless", "failed", "#!/bin/sh"),
        ("crash", "unknown", "signal 9"),
        ("flood", "unknown", "more than 1 MB"),
        ("shout", "unknown", "after its timeout"),
    ],
)
def test_program_that_never_ran_fails_and_one_cut_short_is_unknown(
    floor, plant, name, state, cause
):
    found, error = failure(plant, name)
    assert (found, cause in error) == (state, True), error


def test_children_end_with_a_program_that_succeeds(floor, plant):
    assert call(plant, "leave") == "done"
    assert not alive(family(floor.folder / "left"))


@pytest.mark.parametrize(("name", "file"), [("hang", "hung"), ("stubborn", "stayed")])
def test_time_limit_ends_the_program_and_its_children(floor, plant, name, file):
    assert failure(plant, name)[0] == "unknown"
    assert not alive(family(floor.folder / file))


def test_program_ends_with_its_group_when_its_keeper_is_killed(floor, plant):
    waiting = plant.submit("programs/tools/wait")
    child, orphan, program = family(floor.folder / "waiting")
    psutil.Process(int(program)).parent().kill()
    until(lambda: plant.get_call(waiting.id).state == "unknown")
    until(lambda: not alive([child, program]))
    psutil.Process(int(orphan)).kill()


def test_many_runs_leave_no_descriptor_zombie_or_log_line(floor, plant):
    gateway, said = psutil.Process(floor.gateway.process.pid), len(floor.gateway.lines)
    before = gateway.num_fds()
    for _ in range(20):
        call(plant, "folder")
    until(lambda: gateway.num_fds() <= before)
    until(lambda: len(gateway.children()) <= 1)
    assert [line for line in floor.gateway.lines[said:] if "programs/" not in line] == []


def test_stream_gives_samples_and_events_and_starts_again_without_harm_to_a_call(floor, plant):
    def latest():
        return {each.path[16:]: each.value for each in plant.latest("programs/stream/#")}

    until(lambda: plant.devices("programs/stream")[0].online)
    running, now = plant.submit("programs/stream/await"), time.time_ns()
    until((floor.folder / "begun").exists)
    with (floor.folder / "fifo").open("w", buffering=1) as stream:
        line = {"at": now, "count": 2**53 + 1, "motor": {"phases": [1, 2.5]}, "job": {"id": 7}}
        stream.write(f'{{"count": 1, \n{json.dumps(line)}\n{now + 1} speed 3\n')
        until(lambda: latest() == {"count": 2**53 + 1, "current": 2.5, "speed": 3})
        assert plant.read("programs/stream/speed").time_ns == now + 1
        until(lambda: (now, {"id": 7}) in [(e.time_ns, e.data) for e in plant.events("programs")])
    until(lambda: set(latest().values()) == {None})
    with (floor.folder / "fifo").open("w", buffering=1) as stream:
        stream.write('{"count": 2}\n')
        until(lambda: latest()["count"] == 2)
        (floor.folder / "go").touch()
        until(lambda: plant.get_call(running.id).state == "succeeded")


def test_failed_poll_makes_all_values_bad_and_a_missing_field_one(floor, plant):
    def latest():
        return {each.path[-1]: each.value for each in plant.latest("programs/poll/#")}

    for state in ({"a": 1, "b": "on"}, {"a": 2}):
        (floor.folder / "state.json").write_text(json.dumps(state, indent=2))
        until(lambda state=state: latest() == {"b": None} | state)
    (floor.folder / "state.json").unlink()
    until(lambda: latest() == {"a": None, "b": None})
    until(lambda: "status 1: cat: state.json" in plant.devices("programs/poll")[0].reason)


def test_stream_that_hangs_goes_bad_and_is_started_again(floor, plant):
    script(floor.folder, "stalls", STALLS)
    (floor.folder / "stalled").touch()
    first = until(lambda: (pids := (floor.folder / "stalled").read_text().split())[1:] and pids[0])
    assert not alive([first])
    until(lambda: "good bad good" in " ".join(plant.history("programs/stalls/a").quality))
    (floor.folder / "stalls").unlink()


def test_missing_program_is_a_warning_and_a_reason_until_it_is_there(floor, plant, shared):
    reason = f"there is no program {floor.folder / 'absent'}"
    assert reason in shared.cli("check", floor.folder / "plant.yaml", SECRET="x").stderr
    assert plant.devices("programs/absent")[0].reason == reason
    script(floor.folder, "absent", """echo '{"a": 1}'; sleep 600""")
    until(lambda: plant.read("programs/absent/a").value == 1)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_nothing_outlives_the_gateway(shared, plant, line, tmp_path, number):
    script(tmp_path, "hang", SCRIPTS["hang"])
    gateway = shared.gateway(
        f"""
        devices:
          {line}/a:
            url: exec://
            stream: [{tmp_path}/hang, {tmp_path}/stream]
          {line}/flood:
            url: exec://
            stream: [yes, noise]
            signals: {{a: {{}}}}
          {line}/b:
            url: exec://
            operations:
              hang: {{run: [{tmp_path}/hang, {tmp_path}/call]}}
        """,
        name=line,
    )
    plant.submit(f"{line}/b/hang", queue="30s")
    pids = family(tmp_path / "stream") + family(tmp_path / "call")
    pids += [each.pid for each in psutil.Process(gateway.process.pid).children(recursive=True)]
    gateway.signal(number)
    gateway.wait()
    until(lambda: not alive(pids))


def test_program_does_not_start_once_its_deadline_has_passed(tmp_path):
    async def attempt():
        run = Run(Job(["/bin/sh", "-c", "> ran"], {}, tmp_path, start_by=time.monotonic()))
        async with run.going():
            await run.output()

    with pytest.raises(LateError):
        asyncio.run(attempt())
    assert not (tmp_path / "ran").exists()


def test_sample_and_printed_plant_files_work_against_the_simulator(shared, plant):
    simulator = shared.launch("simulate", "program", "--every", "50ms")
    simulator.line("      say:")
    simulator.line('{"temperature"')
    printed = "".join(line for line in simulator.lines if line.startswith(" "))
    simulator.stop()
    text = (ROOT / "examples/program/plant.yaml").read_text() + printed
    gateway = shared.gateway(
        re.sub(r"(?m)^  (?=\w)", "  ps/", text),
        name="program-example",
        PATH=f"{Path(sys.executable).parent}:/usr/bin:/bin",
    )
    for path in ("line1/sensor/temperature", "simulator/temperature", "gateway/disk/used"):
        until(lambda path=path: plant.read(f"ps/{path}").quality == "good")
    assert plant.call("ps/tools/count_words", {"text": "a b c"}) == 3
    assert plant.call("ps/tools/size", {"file": "plant.yaml"}).endswith(" plant.yaml")
    assert plant.call("ps/simulator/say", {"text": "a b"}) == "a b"
    assert gateway.stop() == 0
    documented = shared.file(blocks("docs/drivers/program.md", "yaml")[0])
    assert ": ok" in shared.cli("check", documented).stdout


@given(st.lists(st.binary(max_size=20) | st.text('{}[]":,an1e-.', max_size=20).map(str.encode)))
def test_no_line_of_output_costs_the_next_its_reading(noise):
    keys = {"signals": {"a": {}, "b": {"match": "^b=(.*)"}}, "events": {"e": {"field": "n[0]"}}}
    settings = ProgramSettings.model_validate({"url": "exec://", "stream": ["true"]} | keys)
    run, feed = Mock(), Mock()
    run.read = AsyncMock(side_effect=[*filter(None, noise), b'\n{"a": 7}\n', b""])

    async def follow():
        driver = Program("device", settings, feed)
        async with driver.connect():
            await driver._follow(run, Splitter())

    asyncio.run(follow())
    feed.set.assert_called_with("a", 7, time=None)


@given(st.text("-a ", max_size=3), st.text("-a ", max_size=3))
def test_text_starts_with_a_dash_only_where_the_plant_file_allows_it(a, b):
    inputs = {"a": "string", "b": "string", "mode": {"enum": ["-v"]}}
    run = ["tool", "${mode}", "${a}${b}", "--name=${a}", "--", "${b}"]
    operation = Operation.model_validate({"inputs": inputs, "run": run})
    if (a + b).startswith("-"):
        with pytest.raises(lineshaft.InvalidError, match="option"):
            operation.words({"a": a, "b": b, "mode": "-v"})
    else:
        words = operation.words({"a": a, "b": b, "mode": "-v"})
        assert words == ["tool", "-v", a + b, f"--name={a}", "--", b]


@pytest.mark.parametrize(
    ("run", "message"),
    [
        ("ls -l", "as a list"),
        ([], "as a list"),
        (["./${a}"], "choose the program"),
        (["ls", "${b}"], 'unknown argument "b"'),
        (["sudo", "/bin/bash", "-ec", "echo ${a}"], "as code"),
        (["python3", "-c", "print(${a})"], "as code"),
    ],
)
def test_command_that_a_caller_could_turn_into_another_is_refused(run, message):
    operations = {"do": {"inputs": {"a": "string"}, "run": run}}
    with pytest.raises(ValidationError, match=message):
        ProgramSettings.model_validate({"url": "exec://", "operations": operations})
