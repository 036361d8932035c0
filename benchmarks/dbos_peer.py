"""DBOS as a peer: its own process, on SQLite with its defaults, running five steps a workflow.

Its workflows are started from within that process, so it pays for no client. It is given no key
for Conductor and no OTLP endpoint, and so talks to nothing but the bare server on loopback.
"""

import asyncio
import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc

STEPS = 5
#: How it can be made to run workflows: called on threads, started and awaited, or as coroutines.
WAYS = ("threads", "start_workflow", "async")


class Dbos:
    def __init__(self, process):
        self._process = process
        self.settings = self._answer()

    def rate(self, work, way, at_once, seconds):
        """Workflows a second. `work` is "trivial" or "calling"."""
        print(json.dumps([work, way, at_once, seconds]), file=self._process.stdin, flush=True)
        return self._answer()

    def _answer(self):
        if not (line := self._process.stdout.readline()):
            sys.exit("The peer has failed.")
        return json.loads(line)


@contextmanager
def running(folder, url):
    """`url` is that of the bare server."""
    python = os.environ.get("DBOS_PYTHON", sys.executable)
    if subprocess.run([python, "-c", "import dbos, grpc"], capture_output=True).returncode:
        sys.exit(
            "This benchmark needs its peer: .venv/bin/pip install dbos\n"
            "Or set DBOS_PYTHON to a Python that has dbos and grpcio."
        )
    clean = {name: value for name, value in os.environ.items() if not name.startswith("DBOS")}
    # -P, or the benchmarks beside this file would hide the modules of the same names.
    command = [python, "-P", __file__, folder / "dbos.sqlite", url]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=folder, env=clean, **pipes) as process:
        try:
            yield Dbos(process)
        finally:
            process.kill()


def workflows(url):
    """By work: one for threads, and a coroutine."""
    from dbos import DBOS

    options = [("grpc.enable_http_proxy", 0)]
    send, senders = grpc.insecure_channel(url, options).unary_unary("/peer/Next"), {}

    def calling(number):
        return json.loads(send(json.dumps(number).encode()))

    async def calling_async(number):
        if (loop := asyncio.get_running_loop()) not in senders:
            senders[loop] = grpc.aio.insecure_channel(url, options).unary_unary("/peer/Next")
        return json.loads(await senders[loop](json.dumps(number).encode()))

    async def trivial_async(number):
        return number + 1

    def pair(name, function, coroutine):
        step = DBOS.step(name=f"{name}_step")(function)
        async_step = DBOS.step(name=f"{name}_async_step")(coroutine)

        @DBOS.workflow(name=name)
        def workflow(number):
            for _ in range(STEPS):
                number = step(number)
            return number

        @DBOS.workflow(name=f"{name}_async")
        async def async_workflow(number):
            for _ in range(STEPS):
                number = await async_step(number)
            return number

        return workflow, async_workflow

    return {
        "trivial": pair("trivial", lambda number: number + 1, trivial_async),
        "calling": pair("calling", calling, calling_async),
    }


def on_threads(run, at_once, seconds):
    def client(number):
        count = 0
        while time.perf_counter() < start + seconds:
            assert run(number + count) == number + count + STEPS
            count += 1
        return count

    start = time.perf_counter()
    with ThreadPoolExecutor(at_once) as pool:
        total = sum(pool.map(client, range(at_once)))
    return total / (time.perf_counter() - start)


async def on_tasks(run, at_once, seconds):
    """Runs a second, with `at_once` clients that each start a run and check its result."""

    async def client(number):
        count = 0
        while time.perf_counter() < start + seconds:
            assert await run(number + count) == number + count + STEPS
            count += 1
        return count

    start = time.perf_counter()
    total = sum(await asyncio.gather(*map(client, range(at_once))))
    return total / (time.perf_counter() - start)


def serve(file, url):
    from importlib.metadata import version

    from dbos import DBOS

    config = {"name": "peer", "system_database_url": f"sqlite:///{file}"}
    dbos = DBOS(config=config | {"enable_otlp": False, "log_level": "ERROR"})
    by_work, loop = workflows(url), asyncio.new_event_loop()
    DBOS.launch()
    with dbos._sys_db.engine.connect() as connection:
        names = "journal_mode", "synchronous"
        settings = {name: connection.exec_driver_sql(f"PRAGMA {name}").scalar() for name in names}
    print(json.dumps({"version": version("dbos"), **settings}), flush=True)
    for work, way, *load in map(json.loads, sys.stdin):
        workflow, coroutine = by_work[work]
        if way == "async":
            rate = loop.run_until_complete(on_tasks(coroutine, *load))
        elif way == "threads":
            rate = on_threads(workflow, *load)
        else:
            rate = on_threads(lambda n, w=workflow: DBOS.start_workflow(w, n).get_result(), *load)
        print(json.dumps(rate), flush=True)


if __name__ == "__main__":
    serve(*sys.argv[1:])
