"""The driver that the manual shows, installed as another package would be."""

import re
import socketserver
import threading
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest

import lineshaft
from tests.harness import until

PAGE = (Path(__file__).parents[2] / "docs/drivers/writing.md").read_text()


def block(language):
    [text] = re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)
    return text


def install(folder, code=None):
    (info := folder / "acme-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: acme\nVersion: 1.0\n")
    [(group, points)] = tomllib.loads(block("toml"))["project"]["entry-points"].items()
    lines = [f"[{group}]", *(f"{name} = {target}" for name, target in points.items())]
    (info / "entry_points.txt").write_text("\n".join(lines))
    (folder / "acme.py").write_text(code or block("python"))
    return {"PYTHONPATH": folder}


class Controller(socketserver.StreamRequestHandler):
    """It refuses a setpoint above 900, and hangs up on one of 0."""

    def handle(self):
        with suppress(OSError):
            for line in self.rfile:
                verb, tag, *value = line.decode().split()
                answer = self.server.tags[tag]
                if verb == "SET":
                    self.server.written.append(number := float(*value))
                    if number == 0:
                        return
                    answer = "RANGE" if number > 900 else "OK"
                    self.server.tags |= {tag: number} if answer == "OK" else {}
                self.wfile.write(f"{answer}\n".encode())


@pytest.fixture
def controller():
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Controller) as server:
        server.daemon_threads, server.tags, server.written = True, {"T1": 21.5, "SP": 300}, []
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        yield server
        server.shutdown()


def test_driver_from_another_package_reads_writes_and_fails_as_the_page_says(site, controller):
    address = f"127.0.0.1:{controller.server_address[1]}\n    every: 50ms"
    site.up(block("yaml").replace("bath:4000", address), **install(site.folder))
    plant = site.connect()
    until(lambda: [each.value for each in plant.latest("line1/bath/#")] == [30, 21.5])

    plant.call("line1/bath/cool")
    until(lambda: plant.read("line1/bath/setpoint").value == 4)
    with pytest.raises(lineshaft.CallError, match=r"failed: .*it answers 'RANGE'"):
        plant.write("line1/bath/setpoint", 95)
    with pytest.raises(lineshaft.CallError, match="unknown: it does not answer"):
        plant.write("line1/bath/setpoint", 0)
    until(lambda: "bad" in (seen := plant.history("line1/bath/setpoint").quality)[:-1] and seen[-1])

    controller.tags["T1"] = "OPEN"
    until(lambda: [each.value for each in plant.latest("line1/bath/#")] == [4, None])
    assert controller.written == [40, 950, 0]


@pytest.mark.parametrize(
    ("code", "old", "new", "message"),
    [
        (None, "at: T1", "ta: T1", 'yaml:5: line1/bath/temperature: unknown key "ta"'),
        (None, "acme:", "acne:", 'yaml:3: line1/bath: no driver for "acne". Did you mean "acme"?'),
        ("import no_such_library", "", "", "acme:Acme cannot be loaded: ModuleNotFoundError"),
        ("class Acme: ...", "", "", "acme:Acme is no subclass of lineshaft.drivers.Driver"),
    ],
)
def test_check_explains_a_wrong_key_scheme_or_package(site, code, old, new, message):
    file = site.file(block("yaml").replace(old, new))
    assert message in site.cli("check", file, status=1, **install(site.folder, code)).stderr
