import itertools
import threading
import time

import pytest

import lineshaft
from tests.harness import Plc, Proxy, until

FILE = """
    processes: "*.process.yaml"
    types:
      counter: {{every: 50ms, signals: {{n: {{at: "holding:0", writable: true}}}}}}
    devices:
      kept: {{type: counter, url: "{kept}"}}
      {other}
"""


@pytest.fixture
def plcs():
    with Plc() as kept, Plc() as other:
        kept.counter = other.counter = 0
        yield kept, other


class Edited:
    def __init__(self, site, kept, other):
        self.site, self.kept = site, kept
        self.server = site.up(FILE.format(kept=kept, other=other))
        self.plant = site.connect()

    def events(self):
        return list(self.plant.events("lineshaft/plant"))

    def write(self, text, name="plant.yaml"):
        before = len(self.events())
        self.site.file(text, name)
        return until(lambda: self.events()[before:])[0]

    def other(self, line):
        return self.write(FILE.format(kept=self.kept, other=line))


def test_reload_touches_only_what_changed_and_never_doubles_the_polling(site, plcs):
    kept, other = plcs
    with Proxy(kept.port) as proxy:
        transactions = []
        proxy.filter = lambda way, data: (way == "up" and transactions.append(data[:2])) or data
        file = Edited(site, f"modbus://{proxy.url}/1", "")
        plant, entry = file.plant, f'other: {{type: counter, url: "{other.url}"'

        assert file.other(entry + "}").data["added"] == ["other"]
        until(lambda: plant.read("other/n"))
        for tag in "abc":
            event = file.other(f"{entry}, tags: {tag}, signals: {{{tag}: {{at: 40002}}}}}}")
            assert (event.data["changed"], event.data.get("added")) == (["other"], None)
            until(lambda: plant.read(f"other/{tag}").value == 0)  # noqa: B023
        assert [plant.read(f"other/{tag}").quality for tag in "abc"] == ["bad", "bad", "good"]
        assert set(plant.history("other/n").quality) == {"good"}
        assert not list(plant.events(types="device.offline"))

        # Scans keep to a grid, so a loaded machine can only lower this count.
        began, before = time.monotonic(), len(other.requests)
        until(lambda: len(other.requests) > before + 20)
        assert len(other.requests) - before <= (time.monotonic() - began) / 0.05 + 3

        assert file.other("").data["removed"] == ["other"]
        until(lambda: plant.read("other/n").quality == "bad")
        assert not plant.devices("other")[0].online
        last, seen = len(other.requests), len(kept.requests)
        until(lambda: len(kept.requests) > seen + 5)
        assert len(other.requests) == last

    # One connection from first to last, and not a reading lost.
    assert [int.from_bytes(each) for each in transactions] == list(range(1, len(transactions) + 1))
    counts = [value for value in plant.history("kept/n").values.tolist() if value]
    assert all(b - a == 1 for a, b in itertools.pairwise(counts[:-1]))


def test_bad_file_is_refused_whole_and_the_old_one_runs_on(site, plcs):
    kept, other = plcs
    file = Edited(site, kept.url, "")
    plant, good = file.plant, f'other: {{type: counter, url: "{other.url}"}}'
    event = file.other(good.replace("}", ", evry: 1s}"))
    assert event.type == "plant.refused"
    assert 'plant.yaml:7: other: unknown key "evry"' in event.data["error"]
    assert "is empty" in file.write("").data["error"]
    assert "not valid YAML" in file.write("devices: {a: [").data["error"]

    site.file("process: p\nsteps: [{wiat: 1s}]", "p.process.yaml")
    assert "not valid YAML" in until(lambda: file.events()[3:])[0].data["error"]
    assert 'unknown step "wiat"' in file.other(good).data["error"]
    assert (other.requests, [each.path for each in plant.devices("+", type="counter")]) == (
        [],
        ["kept"],
    )
    before = plant.read("kept/n").value
    until(lambda: plant.read("kept/n").value > before)

    event = file.write("process: p\nsteps: [{wait: 1ms}]\noutput: 7", "p.process.yaml")
    assert (event.data["added"], event.data["processes"]) == (["other"], ["p"])
    assert until(lambda: plant.call("services/p")) == 7


def test_change_waits_for_a_running_call_and_later_calls_follow_the_new_file(site, plcs):
    kept, other = plcs
    answer = threading.Event()
    with Proxy(other.port) as proxy:
        proxy.filter = lambda way, data: ((way, data[7]) == ("down", 6) and answer.wait(60), data)[
            1
        ]
        entry = f'other: {{type: counter, url: "modbus://{proxy.url}/1", timeout: 1m'
        file = Edited(site, kept.url, entry + "}")
        call = file.plant.submit("other/n", {"value": 1}, queue="1m")
        until(lambda: other.writes)
        file.other(entry + ", signals: {n: {writable: false}}}")
        answer.set()
        call.wait(30)
        until(lambda: not file.plant.devices("other")[0].signals[0].writable)
        with pytest.raises(lineshaft.InvalidError, match="cannot be written"):
            file.plant.write("other/n", 2)
    assert other.writes == [(6, 0, [1])]
