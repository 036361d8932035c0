"""One gateway polls Modbus devices of 100 signals each, every second."""

import json
import os
import sys
import time

import numpy as np
import psutil

from benchmarks import report
from tests.harness import Site, until
from tests.harness.processes import Program

DEVICES, ROUNDS, SECONDS = 200, 5, int(os.environ.get("SECONDS_A_ROUND", 10))
LOADS = (500, 1000, 1500, 2000, 3000, 4000)
_WORDS = [{"at": f"holding:{n}"} for n in range(100)]
_MIXED = [{"at": f"holding:{2 * n}", "type": "float32"} for n in range(50)]
_MIXED += [{"at": f"holding:{100 + n}", "type": "int16", "scale": 0.1} for n in range(25)]
_MIXED += [{"at": f"holding:{125 + n}"} for n in range(25)]
#: The signals, and the reads that they take.
LAYOUTS = {
    "100 uint16": (_WORDS, [[0, 100]]),
    "50 float32, 25 scaled int16, 25 uint16": (_MIXED, [[0, 125], [125, 25]]),
}


class Floor:
    """The devices, the central services and a gateway, each in a process of its own."""

    def __init__(self, site, devices, signals):
        self.site, self.devices = site, devices
        self.ports = self.program("serve", devices).line("ready").split()[1:]
        site.serve("registry", "broker", "historian")
        self.plant = site.connect()
        plant = {"types": {"plc": {"signals": {f"s{n:02}": s for n, s in enumerate(signals)}}}}
        plant["devices"] = {
            f"line{n // 20}/plc{n}": {"type": "plc", "url": f"modbus://127.0.0.1:{port}/1"}
            for n, port in enumerate(self.ports)
        }
        self.gateway = site.gateway(json.dumps(plant))
        until(lambda: sum(each.online for each in self.plant.devices("+/+")) == devices, 300)
        time.sleep(5)

    def program(self, *arguments):
        self.site.programs.append(Program([sys.executable, "-m", "benchmarks.plcs", *arguments]))
        return self.site.programs[-1]

    def scans(self, start, seconds):
        """Missed scans as the history shows them, and the seconds until it did."""
        # From just before one turn of the gateway's grid to just before another.
        start -= int((time.monotonic() - (time.time_ns() - start) / 1e9) % 1 * 1e9) + 10**7
        end, asked = start + seconds * 10**9, time.monotonic()
        until(lambda: min(each.time_ns for each in self.plant.latest("+/+/s99")) > end, 600)
        behind = time.monotonic() - asked
        counts = self.plant.stream_history("+/+/+", start, end, aggregate="count")
        counts = np.array([each.values.sum() for each in counts])
        assert len(counts) == 100 * self.devices
        return int(np.maximum(seconds - counts, 0).sum() / 100), behind


def cpu(programs, seconds):
    """Percent of one core for each, over the same seconds."""
    processes = [psutil.Process(each.process.pid) for each in programs]
    before = [sum(each.cpu_times()[:2]) for each in processes]
    time.sleep(seconds)
    after = [sum(each.cpu_times()[:2]) for each in processes]
    return [100 * (b - a) / seconds for a, b in zip(before, after, strict=True)]


def measure(folder):
    for index, (name, (signals, reads)) in enumerate(LAYOUTS.items()):
        (folder / str(index)).mkdir()
        with Site(folder / str(index)) as site:
            floor = Floor(site, DEVICES, signals)
            peer = floor.program("poll", json.dumps(reads), *floor.ports).ready()
            time.sleep(3)
            start = time.time_ns()
            rounds = [cpu([floor.gateway, peer], SECONDS) for _ in range(ROUNDS)]
            report.compare(f"{DEVICES} devices, {name}", "% of a core", *zip(*rounds, strict=True))
            peer.kill()
            missed, _ = floor.scans(start, ROUNDS * SECONDS)
            print(f"    missed {missed} of {DEVICES * ROUNDS * SECONDS:,} scans", flush=True)
    for devices in LOADS if os.environ.get("LARGEST", "1") == "1" else ():
        (folder / f"load{devices}").mkdir()
        with Site(folder / f"load{devices}") as site:
            floor, start = Floor(site, devices, _MIXED), time.time_ns()
            (used,) = cpu([floor.gateway], 60)
            memory = psutil.Process(floor.gateway.process.pid).memory_info().rss / 1e6
            missed, behind = floor.scans(start, 60)
            print(
                f"  {devices:,} devices for a minute: {missed} scans missed, {used:.0f}% of a "
                f"core, {memory:.0f} MB, the history {behind:.1f} s behind",
                flush=True,
            )
            if missed or behind > 10:
                break
