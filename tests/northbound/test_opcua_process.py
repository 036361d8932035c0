"""The OPC UA server as the plant file starts it, with parts of the site killed."""

import re
import signal
import socket

import psutil
import pytest

from lineshaft import FileError
from lineshaft_definitions import plant as plants
from lineshaft_northbound import settings
from tests.harness import free_port, until
from tests.harness.scada import Screen, client, in_loop, shows


def listening(program, times):
    found = until(
        lambda: re.findall(r"listening at (\S+),.* (\w+)\.", program.output)[times - 1 :], 90
    )
    return found[0]


def children(program):
    found = psutil.Process(program.process.pid).children()
    return [each for each in found if "lineshaft_northbound.opcua" in each.cmdline()]


def ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@in_loop
async def test_it_comes_with_a_reload_freezes_no_value_and_ends_with_its_parent(site):
    broker = site.serve("broker", wait=False)
    plant = site.file("{}")
    options = ["--plant", plant, "--data", site.data, "--port", site.port]
    central = site.launch("serve", "registry", "historian", "northbound", *options).ready()
    assert not children(central)
    plant.write_text("northbound: {opcua: {port: 0}}")
    url, thumbprint = listening(central, 1)
    children(central)[0].kill()
    assert listening(central, 2) == (url, thumbprint)

    scale = site.device("scale")
    weight = scale.signal("weight", float)
    scale.start()
    weight.set(1.5)
    async with client(url, site.admin_token) as ui:
        await shows(ui, "scale/weight", 1.5)
        screen = await Screen().watch(ui, "scale/weight")
        await screen.shows(1.5)
        broker.kill()
        await screen.shows(None, "BadNoCommunication")
        broker.start()
        await screen.shows(1.5)
    scale.stop()
    [child] = children(central)
    central.signal(signal.SIGKILL)
    until(lambda: ended(child))


def test_a_port_that_is_taken_stops_the_start(site):
    with socket.create_server(("127.0.0.1", port := free_port())):
        plant = f"northbound: {{opcua: {{port: {port}}}}}"
        program = site.serve("northbound", plant=plant, wait=False)
        assert program.wait() == 1
    assert "choose another port with northbound.opcua.port" in program.output


@pytest.mark.parametrize(
    ("line", "problem"),
    [
        ("prot: 1", 'unknown key "prot". Did you mean "port"?'),
        ("host: opc.tcp://a:1", "a host name or an address alone"),
        ("port: ${env:NOT_SET}", "the environment variable NOT_SET is not set"),
        ("key: key.pem", '"certificate" and "key" go together'),
        ("{certificate: plant.yaml, key: plant.yaml}", "holds no certificate"),
    ],
)
def test_a_wrong_setting_is_told_with_its_line(site, line, problem):
    file = site.file(f"northbound:\n  opcua:\n    {line}\n", "plant.yaml")
    with pytest.raises(FileError, match=rf"plant.yaml:[23]: .*{re.escape(problem)}"):
        settings.read(plants.load(file))


def test_a_missing_library_is_named_only_where_it_is_needed(site, monkeypatch):
    monkeypatch.setattr(settings, "find_spec", lambda _: None)
    assert settings.read(plants.load(site.file("northbound: {opcua: false}"))) == {}
    with pytest.raises(FileError, match=r'needs asyncua: pip install "lineshaft\[opcua\]"'):
        settings.read(plants.load(site.file("northbound: {opcua: true}")))
