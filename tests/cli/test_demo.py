import shlex
import signal
from pathlib import Path

from lineshaft_cli.demo import verdict
from tests.harness import until


def test_demo_check_passes(site):
    output = site.cli("demo", "--check").stdout
    assert output.count("    ok  ") == 8
    assert "Order 4711 is delayed" in output


def test_demo_keeps_running_its_suggestions_work_and_its_check_can_fail(site):
    demo = site.launch("demo")
    demo.line("    lineshaft watch")
    site.data = Path(demo.line("    export LINESHAFT_DATA").strip().partition("=")[2])
    site.port = int((site.data / "address").read_text().rpartition(":")[2])
    plant = site.connect()
    until(lambda: plant.read("line1/sensor/temperature").value < 44)
    for line in demo.lines:
        if line.startswith("    lineshaft ") and "watch" not in line:
            assert site.cli(*shlex.split(line)[1:]).stdout
    # The suggested transport has delivered the delayed order and moved the arm.
    wrong = [claim for claim, true in verdict.findings(plant, []) if not true]
    assert {"the arm stopped between B and D"} < set(wrong)
    demo.signal(signal.SIGINT)
    assert demo.wait() == 0
    assert not site.data.exists()
