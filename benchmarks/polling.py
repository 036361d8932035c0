"""One gateway polls Modbus devices of 100 signals each, every second."""

import json
import os
import sys
import time
from collections import Counter
from contextlib import suppress
from tempfile import TemporaryDirectory

import grpc
import numpy as np
import psutil

from benchmarks import report
from lineshaft import LineshaftError
from lineshaft import v1 as pb
from lineshaft._samples import Block
from lineshaft.v1.gateway_pb2_grpc import GatewayServiceStub
from lineshaft_cli.options import stream
from tests.harness import Site, until
from tests.harness.processes import Program

DEVICES, ROUNDS, SECONDS = 200, 5, int(os.environ.get("SECONDS_A_ROUND", 10))
#: Without the historian, and with it. Each stops at the first load that it does not hold.
LOADS = {False: (1000, 2000, 2500, 3000), True: (1000, 1500)}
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

    def __init__(self, site, devices, signals, historian=True):
        self.site, self.devices = site, devices
        self.ports = self.program("serve", devices).line("ready").split()[1:]
        site.serve("registry", "broker", *["historian"] * historian, plant="limits: {log: 4GB}")
        self.plant = site.connect()
        plant = {"types": {"plc": {"signals": {f"s{n:02}": s for n, s in enumerate(signals)}}}}
        plant["devices"] = {
            f"line{n // 20}/plc{n}": {"type": "plc", "url": f"modbus://127.0.0.1:{port}/1"}
            for n, port in enumerate(self.ports)
        }
        self.gateway = site.gateway(json.dumps(plant))
        until(lambda: len(self.plant.devices("+/+", state="online")) == devices, 300)
        time.sleep(5)

    def program(self, *arguments):
        self.site.programs.append(Program([sys.executable, "-m", "benchmarks.plcs", *arguments]))
        return self.site.programs[-1]

    def missed(self, start, seconds):
        """The scans that the history lacks, by the count of every signal's samples."""
        start, end = window(start, seconds)
        until(lambda: min(each.time_ns for each in self.plant.latest("+/+/s99")) > end, 600)
        counts = self.plant.stream_history("+/+/+", start, end, aggregate="count")
        counts = np.array([each.values.sum() for each in counts])
        assert len(counts) == 100 * self.devices
        return int(np.maximum(seconds - counts, 0).sum() / 100)

    def waiting(self):
        """The megabytes in the gateway's outbox."""
        with grpc.insecure_channel(self.gateway.url) as channel:
            headers = [("authorization", f"Bearer {self.site.admin_token}")]
            ask = GatewayServiceStub(channel).DescribeGateway
            return ask(pb.DescribeGatewayRequest(), metadata=headers).outbox_bytes / 1e6

    def missed_in_log(self, start, seconds):
        """As `missed`, by one signal of each device in the broker's log."""
        (start, end), counts = window(start, seconds), Counter()
        request = pb.SubscribeRequest(signals=["+/+/s99"], after=0)
        for answer in stream(self.plant, request, pb.SubscribeResponse):
            blocks = (Block.unpack(each) for entry in answer.entries for each in entry.samples)
            for sample in (sample for block in blocks for sample in block.samples()):
                counts[sample.path] += start <= sample.time_ns < end and sample.quality == "good"
            if answer.caught_up:
                break
        return self.devices * seconds - sum(min(n, seconds) for n in counts.values())

    def history_lag(self):
        """Seconds until a query answers that has to see all that is acknowledged."""
        asked = time.monotonic()
        with suppress(LineshaftError):
            self.plant.read("line0/plc0/s99")
        return time.monotonic() - asked


def window(start, seconds):
    """From just before one turn of the gateway's grid to just before another."""
    start -= int((time.monotonic() - (time.time_ns() - start) / 1e9) % 1 * 1e9) + 10**7
    return start, start + seconds * 10**9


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
            missed = floor.missed(start, ROUNDS * SECONDS)
            print(f"    missed {missed} of {DEVICES * ROUNDS * SECONDS:,} scans", flush=True)
    for historian, loads in LOADS.items() if os.environ.get("LARGEST", "1") == "1" else ():
        for devices in loads:
            with TemporaryDirectory(dir=folder) as own, Site(own) as site:
                if not holds(Floor(site, devices, _MIXED, historian), historian):
                    break


def holds(floor, historian):
    """From when the backlog of its start has gone, if that happens within a minute."""
    # The historian's head can hide a minute of falling behind.
    seconds, gateway = 150 if historian else 60, psutil.Process(floor.gateway.process.pid)
    second = floor.devices * 0.004  # about the megabytes of one scan of all
    with suppress(AssertionError):
        until(lambda: time.sleep(1) or floor.waiting() < 2 * second, 60)
    start, _ = time.time_ns(), gateway.cpu_percent()
    time.sleep(seconds + 3)
    used, memory, waiting = gateway.cpu_percent(), gateway.memory_info().rss / 1e6, floor.waiting()
    text = f"  {floor.devices:,} devices for {seconds} s: {used:.0f}% of a core, {memory:.0f} MB, "
    text += f"{waiting:.0f} MB in the outbox"
    behind = floor.history_lag() if historian else 0
    text += f", the history {behind:.1f} s behind" * historian
    if waiting > 3 * second or behind > 5:
        print(f"{text}; it falls behind", flush=True)
        return False
    floor.gateway.kill()
    missed = (floor.missed if historian else floor.missed_in_log)(start, seconds)
    print(f"{text}, {missed} scans missed", flush=True)
    return not missed
