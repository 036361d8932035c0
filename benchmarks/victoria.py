"""VictoriaMetrics as a peer: Debian's `victoria-metrics`, on loopback, with its cache off."""

import json
import shutil
import sys
from contextlib import contextmanager, suppress

import httpx
import numpy as np

from tests.harness import Program, free_port, until


class Victoria:
    def __init__(self, url, folder=None, process=None):
        self.url, self.folder, self.process = url, folder, process
        self._http = httpx.Client(base_url=url, timeout=600, trust_env=False)

    @staticmethod
    def encoder(paths, number="%.2f"):
        """Makes line protocol with a line for each scan, the form that it takes fastest."""
        fields = [f"{_name(path)}={number}" for path in paths]
        # It refuses lines over 256 kB.
        parts = [",".join(fields[at : at + 5000]) for at in range(0, len(fields), 5000)]
        scan = "".join(f"m {part} {{0}}\n" for part in parts)

        def encode(times, table):
            scans = zip(times.tolist(), table.T.tolist(), strict=True)
            return "".join(scan.format(time) % tuple(row) for time, row in scans).encode()

        return encode

    def send(self, body):
        self._http.post("/write", content=body).raise_for_status()

    def flush(self):
        """Makes all that it has taken queryable."""
        self._http.get("/internal/force_flush").raise_for_status()

    def raw(self, path, start, end):
        """Times and values from `start` up to but without `end`."""
        query = {"match[]": _name(path), "start": start / 1e9, "end": end / 1e9 - 0.001}
        answer = self._http.get("/api/v1/export", params=query, headers={"Accept-Encoding": ""})
        lines = [json.loads(line) for line in answer.content.splitlines()]
        times = np.concatenate([[], *(line["timestamps"] for line in lines)]).astype(np.int64)
        return times * 10**6, np.concatenate([[], *(line["values"] for line in lines)])

    def hourly(self, path, start, end):
        """Its windows end on their time and leave out their start, so they are asked 1 s early."""
        query = {"query": f"avg_over_time({_name(path)}[1h])", "step": "1h", "nocache": 1}
        query |= {"start": start // 10**9 + 3599, "end": end // 10**9 + 3598}
        [found] = self._http.get("/api/v1/query_range", params=query).json()["data"]["result"]
        return np.array([value for _, value in found["values"]], float)

    def merge(self):
        self.flush()
        self._http.get("/internal/force_merge").raise_for_status()

    def answers(self):
        with suppress(httpx.TransportError):
            return self._http.get("/health").is_success


def _name(path):
    return path.replace("/", "_").replace(" ", "_")


@contextmanager
def running(folder):
    if not (program := shutil.which("victoria-metrics")):
        sys.exit("This benchmark needs its peer: apt-get install victoria-metrics")
    address, data = f"127.0.0.1:{free_port()}", folder / "victoria"
    flags = [f"-httpListenAddr={address}", f"-storageDataPath={data}", "-retentionPeriod=100y"]
    flags.append("-influxSkipMeasurement")
    server = Program([program, *flags, "-search.disableCache", "-loggerLevel=ERROR"])
    try:
        until((peer := Victoria(f"http://{address}", data, server.process)).answers)
        yield peer
    finally:
        server.stop()
