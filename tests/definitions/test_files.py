import textwrap
from pathlib import Path

import pytest

from lineshaft import FileError
from lineshaft_definitions import documents, plant, process
from lineshaft_gateway.configuration import configure

OVEN = """\
devices:
  line1/oven:
    url: modbus://plc:502/1
    signals:
      temperature: {at: "holding:0", type: float32, unit: °C}
"""


def load(tmp_path, content):
    file = tmp_path / "plant.yaml"
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    found = plant.load(file)
    return found, configure(found), found.processes()


def parse(text):
    return process.parse(documents.parse(textwrap.dedent(text), "p.yaml"))


@pytest.mark.parametrize(
    "content",
    [
        OVEN.encode("utf-8-sig"),
        OVEN.encode("utf-16"),
        OVEN.replace("\n", "\r\n"),
        "---\n" + OVEN.replace("float32", "FLOAT32").replace("holding", "Holding") + "monitors:\n",
        OVEN.replace('"holding:0"', "40001"),
        OVEN.replace('"holding:0"', "holding:0x0"),
        OVEN.replace("{at:", "{<<: {type: int16, unit: bar}, at:"),
    ],
)
def test_plant_file_as_people_save_it_reads_like_a_clean_one(tmp_path, content):
    [clean], [saved] = load(tmp_path, OVEN)[1], load(tmp_path, content)[1]
    assert (saved.path, saved.settings) == (clean.path, clean.settings)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "float32",
            "flaot32",
            ':5: line1/oven/temperature: unknown type "flaot32". Did you mean "float32"?',
        ),
        (
            "unit:",
            "units:",
            ':5: line1/oven/temperature: unknown key "units". Did you mean "unit"?',
        ),
        ("devices", "devcies", ':1: unknown key "devcies". Did you mean "devices"?'),
        ("    signals", "    every: 500\n    signals", ":4: line1/oven: '500' is no duration."),
        ("502", "99999", ":3: line1/oven: the port of the url is no number from 1 to 65535"),
        ("502/1", "502/300", ":3: line1/oven: the url names the unit"),
        ("modbus:", "modbos:", ':3: line1/oven: no driver for "modbos". Did you mean "modbus"?'),
        ("holding:0", "holdings:0", 'Did you mean "holding"?'),
        ("holding:0", "40000", "lies outside a table"),
        ('"holding:0"', '"input:0", writable: true', 'Modbus cannot write the table "input".'),
        ('at: "holding:0", ', "", ':5: line1/oven/temperature: the key "at" is missing.'),
        ("plc", "${env:NO_SUCH_HOST}", ":3: the environment variable NO_SUCH_HOST is not set."),
        ("    url", "\turl", "Indent with spaces"),
        ("line1/oven", "line1//oven", ":2: the path 'line1//oven' has an empty level"),
        ("line1/oven", "services", ":2: services: that path is Lineshaft's own."),
        ("°C}\n", "°C}\n      temperature: {at: 40001}\n", ':6: "temperature" is given twice'),
        ("°C}\n", "°C}\n  line1/oven/temperature: {url: 'http://h'}\n", "would mean two things"),
        (
            "°C}\n",
            "°C}\n    operations: {go: {write: {temp: 1}}}\n",
            ':6: line1/oven: unknown signal "temp"',
        ),
        ("devices:", "timezone: Europe/Berln\ndevices:", 'Did you mean "Europe/Berlin"?'),
        (
            "devices:",
            "processes: [nowhere/*.yaml]\ndevices:",
            ':1: no file matches "nowhere/*.yaml"',
        ),
        (
            "devices:",
            "monitors: {m: {signal: a}}\ndevices:",
            ':1: monitors.m: unknown key "signal"',
        ),
        ("devices:", "a: &a [*a]\ndevices:", "more than 200 levels"),
    ],
)
def test_plant_file_problem_has_its_line_and_the_way_out(tmp_path, old, new, message):
    with pytest.raises(FileError) as caught:
        load(tmp_path, OVEN.replace(old, new))
    assert message in str(caught.value)


def test_vague_type_gets_every_choice_that_fits(tmp_path):
    with pytest.raises(FileError, match='"float32" or "float64"'):
        load(tmp_path, OVEN.replace("float32", "float"))


def test_code_page_is_not_guessed(tmp_path):
    with pytest.raises(FileError, match=r"plant.yaml:5: .* UTF-8"):
        load(tmp_path, OVEN.encode("cp1252"))


def test_secret_from_the_environment_is_in_no_message(tmp_path, monkeypatch):
    monkeypatch.setenv("KEY", "hunter2-hunter2\nx")
    text = "devices: {erp: {url: 'http://h', every: 1s, headers: {X-Key: '${env:KEY}'}}}"
    with pytest.raises(FileError, match="X-Key") as caught:
        load(tmp_path, text)
    assert "hunter2" not in str(caught.value)


def test_yaml_is_version_1_2_and_keeps_leading_zeros():
    [document] = documents.parse(
        "{on: no, n: 0042, t: 12:30, d: 2026-01-01, big: 9007199254740993}", "f"
    )
    assert document.data == {
        "on": "no",
        "n": "0042",
        "t": "12:30",
        "d": "2026-01-01",
        "big": 2**53 + 1,
    }


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ("- cal: a/b", 'p.yaml:4: unknown step "cal". Did you mean "call"?'),
        ("- call: a/b\n  wiht: {}", 'p.yaml:5: unknown key "wiht". Did you mean "with"?'),
        ("- call: a/b\n  wait: 2s", 'p.yaml:5: one step cannot be "call" and "wait"'),
        ("- wait: 2", "p.yaml:4: '2' is no duration."),
        ("- call: a/#", "p.yaml:4: 'a/#' is a pattern"),
        ("- if: target >\n  then: []", "p.yaml:4: 'target >' is no expression"),
        (
            "- if: true\n  then:\n  - set: {a: '${traget}'}",
            'p.yaml:6: unknown name "traget". Did you mean "target"?',
        ),
        ("- fail: ${open('f')}", 'p.yaml:4: unknown function "open"'),
        ("- fail: ${target", 'p.yaml:4: a "${" is never closed'),
        ("- fail: ${env:HOME}", "plant files only"),
        ("- call: a/b\n  undo: {cal: a/c}", 'p.yaml:5: unknown step "cal"'),
        ("- wait: 1s\ntriggers: [{signal: a/b}]", "p.yaml:5: a signal trigger needs a condition"),
        ("- wait: 1s\ntriggers: [{event: a.b}]", 'p.yaml:5: the input "target" needs a value'),
        ("- wait: 1s\n---\nprocess: p\nsteps: []", 'p.yaml:6: "p" is also defined at p.yaml:1'),
    ],
)
def test_process_file_problem_has_its_line_and_the_way_out(steps, message):
    with pytest.raises(FileError) as caught:
        parse(f"process: p\ninputs: {{target: string}}\nsteps:\n{steps}\n")
    assert message in str(caught.value)


def test_each_process_keeps_a_text_that_parses_alone():
    file = Path(__file__).parents[2] / "examples/oven/processes/bake.yaml"
    found = process.parse(documents.read(file))
    assert [parse(document.text)[0][0].name for _, document in found] == ["bake", "overheat"]


@pytest.mark.parametrize(
    "between", ["---\n", "...\n---\n", "...\n%YAML 1.2\n---\n", "--- # next\r"]
)
def test_stored_text_of_a_process_is_that_process_however_documents_are_parted(between):
    found = parse(f"%YAML 1.2\n---\nprocess: a\nsteps: []\n{between}process: b\nsteps: []\n")
    assert [parse(document.text)[0][0].name for _, document in found] == ["a", "b"]


def test_other_yaml_version_is_refused():
    with pytest.raises(FileError, match=r"p.yaml:1: .* YAML 1.2"):
        parse("%YAML 1.1\n---\nprocess: a\nsteps: []")
