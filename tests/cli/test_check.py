import json
import textwrap

import pytest
import typer

from lineshaft import FileError
from lineshaft_cli import checking
from lineshaft_definitions import plant

PLANT = """\
    types: {heater: {}, oven: {extends: heater}}
    devices:
      line1/oven:
        url: modbus://h
        type: oven
        signals: {temperature: {at: 40001}, lamp: {at: "coil:0", writable: true}}
        operations: {light: {write: {lamp: true}}}
      line1/press: {url: "opc.tcp://h", browse: true}
"""
STUCK = """<pnml><net id="n">
<place id="a"><initialMarking><text>2</text></initialMarking></place><transition id="t"/>
<arc source="a" target="t"/></net></pnml>"""


@pytest.fixture
def write(tmp_path):
    def write(name, text, encoding="utf-8"):
        (tmp_path / name).write_text(textwrap.dedent(text), encoding)
        return tmp_path / name

    return write


@pytest.fixture
def as_json(capsys):
    def check(*files, **options):
        with pytest.raises(typer.Exit) as exit:
            checking.check(list(files), as_json=True, **options)
        found = json.loads(capsys.readouterr().out)
        assert exit.value.exit_code == any(
            not each["ok"] for each in (found if len(files) > 1 else [found])
        )
        return found

    return check


def places(lines):
    return [line.split(": ")[0].rpartition("/")[2] for line in lines]


def test_command_gives_the_states_of_a_net_that_it_refuses(site):
    result = site.cli("check", site.file(STUCK, "net.pnml"), "--json", status=1)
    found = json.loads(result.stdout)
    assert (found["states"], found["ok"], found["deadlocks"][0]["way"]) == (3, False, ["t", "t"])


def test_net_is_known_by_its_content_and_summed_up_in_words(write, capsys):
    file = write("net.txt", STUCK, "utf-16")
    with pytest.raises(FileError, match="deadlock after t, t: nothing can fire"):
        checking.check([file])
    assert capsys.readouterr().out == f"{file}: 1 problem (3 states, 2 edges)\n"


def test_cut_search_is_a_warning(write, as_json):
    found = as_json(write("net.pnml", STUCK), max_states=2)
    assert (found["ok"], found["complete"], found["states"]) == (True, False, 2)
    assert "may have missed" in found["warnings"][0]


def test_each_of_several_files_has_its_object_whatever_is_wrong(write, as_json, tmp_path):
    net = "process: a\nnet: {places: {s: 1, e: 0}, transitions: {t: {from: s, to: e}}}"
    files = write("a.yaml", net), write("b.pnml", "<pnml"), write("c.xml", "<html/>")
    found = as_json(*files, tmp_path / "absent.yaml")
    assert [(each["ok"], each["states"]) for each in found] == [(True, 2), *[(False, None)] * 3]
    assert [len(each["problems"]) for each in found] == [0, 1, 1, 1]


def test_processes_are_checked_against_the_files_given_with_them(write, as_json):
    bake = write(
        "bake.yaml",
        """\
        process: bake
        triggers: [{signal: line1/oven/temprature, when: value > 45}]
        steps:
          - {write: lamp, on: {type: heater}, value: bright}
          - call: line1/oven/light
          - call: line1/press/close
          - run: cool
        """,
    )
    assert as_json(bake)["ok"]
    cool = write("cool.yaml", "process: cool\nsteps: [{run: bake}]")
    site, found, _ = as_json(write("plant.yaml", PLANT), bake, cool)
    assert site["ok"]
    assert places(found["problems"]) == ["bake.yaml:2", "bake.yaml:4", "bake.yaml:7"]
    assert found["problems"][0].endswith('Did you mean "line1/oven/temperature"?')
    assert places(found["warnings"]) == ["bake.yaml:6"]


def test_server_starts_despite_a_wrong_process_and_names_it(write, as_json, capsys):
    steps = (
        "- call: line1/oven/ligth\n- call: line1/arm/stop\n- {call: line1/oven/light, with: {a: 1}}"
    )
    write("p.yaml", f"process: p\nsteps:\n{steps}")
    more = "    monitors: {oven: {signals: line1/ovn/temperature}}\n    processes: p.yaml"
    file = write("plant.yaml", PLANT + more)
    checking.check_plant(plant.load(file), ["gateway", "repository"])
    assert places(capsys.readouterr().err.splitlines()) == ["plant.yaml:9", "p.yaml:3", "p.yaml:5"]
    found = as_json(file)
    assert places(found["problems"]) == ["p.yaml:3", "p.yaml:5"]
    assert places(found["warnings"]) == ["plant.yaml:9", "p.yaml:4"]


def diagram(nodes, flows):
    flows = "".join(
        f'<sequenceFlow id="{a}{b}" sourceRef="{a}" targetRef="{b}"/>' for a, b in flows
    )
    return (
        '<definitions xmlns="http://www.omg.org/spec/BPMN/20100524/MODEL"><process id="p">'
        f'<startEvent id="s"/><task id="a"/><task id="b"/><endEvent id="e"/>{nodes}{flows}'
        "</process></definitions>"
    )


@pytest.mark.parametrize(
    ("split", "join", "problem"),
    [
        ("parallel", "parallel", ""),
        ("exclusive", "exclusive", ""),
        ("exclusive", "parallel", "deadlock after"),
        ("parallel", "complex", "cannot run"),
    ],
)
def test_diagram_gives_its_activities_whatever_is_found(write, as_json, split, join, problem):
    gateways = f'<{split}Gateway id="x"/><{join}Gateway id="j"/>'
    found = as_json(write("d.bpmn", diagram(gateways, ["sx", "xa", "xb", "aj", "bj", "je"])))
    assert (found["activities"], found["ok"]) == (2, not problem)
    assert problem in "".join(found["problems"])
