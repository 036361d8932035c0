import asyncio
import inspect
import itertools
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import lineshaft
from tests.harness import Proxy, free_port, until

BIG = 9007199254740993


def test_blocking_and_asyncio_clients_have_the_same_methods():
    for name in ("Plant", "Call", "PullPoint"):
        twins = getattr(lineshaft, name), getattr(lineshaft.aio, name)
        blocking, asynchronous = ({n for n in dir(each) if n[0] != "_"} for each in twins)
        assert blocking == asynchronous
    assert "every" in inspect.signature(lineshaft.Plant.history).parameters


def test_large_integer_stays_exact_as_sample_argument_and_event_data(plant, machine, line):
    plant.publish(f"{line}/count", [1, 2], [BIG, -BIG])
    plant.emit("part.counted", line, {"n": [BIG]})
    assert plant.history(f"{line}/count").values.tolist() == [BIG, -BIG]
    assert plant.history(f"{line}/count", aggregate="maximum").values.tolist() == [BIG]
    assert plant.read(f"{line}/count").value == -BIG
    assert plant.call(f"{machine.path}/do", {"what": BIG}) == BIG
    assert machine.calls == [BIG]
    assert [event.data for event in plant.events(line, types="part.*")] == [{"n": [BIG]}]


def test_asyncio_client_does_the_whole_job_and_keeps_concurrent_events_in_order(
    shared, machine, line
):
    async def main():
        async with lineshaft.aio.connect(shared.url, shared.admin_token) as plant:
            inbox = await plant.pull_point(line, types=["tick"], paths=[line])
            await asyncio.gather(*(plant.emit("tick", line, n) for n in range(500)))
            events = await inbox.pull(max=1000, wait="5s")
            await inbox.ack(events)
            await plant.publish(f"{line}/t", [1], [2.5])
            series = await plant.history(f"{line}/t")
            result = await plant.call(f"{machine.path}/do", {"what": "x"})
            return [e.data for e in events], series.values.tolist(), result, await inbox.pull()

    assert asyncio.run(main()) == (list(range(500)), [2.5], "x", [])


def test_threads_share_one_connection(plant, line):
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda n: plant.publish(f"{line}/t", [n], [n]), range(200)))
    assert plant.history(f"{line}/t").values.tolist() == list(range(200))


def test_publish_larger_than_any_message_is_split(plant, line):
    values = np.random.default_rng(0).normal(size=1_500_000)
    plant.publish(f"{line}/t", np.arange(len(values)), values)
    assert np.array_equal(plant.history(f"{line}/t").values, values)
    assert max(len(piece) for piece in plant.stream_history(f"{line}/#")) < 100_000


def test_bad_samples_have_no_value_in_numpy_or_pandas(plant, line):
    columns = {"f": [1.5, None], "i": [BIG, None], "b": [True, None], "s": ["x", None]}
    plant.publish_table([1, 2], {f"{line}/{name}": values for name, values in columns.items()})
    for name, values in columns.items():
        series = plant.history(f"{line}/{name}")
        frame = series.to_pandas()
        assert series.quality.tolist() == frame["quality"].tolist() == ["good", "bad"]
        assert series.values[0] == frame["value"].iloc[0] == values[0]
        assert frame["value"].isna().tolist() == [False, True]


def test_watch_goes_on_where_it_was_after_a_cut(shared, plant, line):
    with Proxy(shared.port) as proxy:
        items = shared.connect(url=proxy.url).watch(line)
        plant.publish(f"{line}/t", [1], [1.0])
        assert next(items).value == 1.0
        proxy.reset()
        plant.publish(f"{line}0/t", [2], [9.0])
        plant.publish(f"{line}/t", [2], [2.0])
        plant.emit("door.opened", f"{line}/door")
        sample, event = itertools.islice(items, 2)
        items.close()
    assert (sample.value, event.type) == (2.0, "door.opened")


def test_request_whose_answer_is_lost_takes_effect_once(shared, plant, machine, line):
    with Proxy(shared.port) as proxy, ThreadPoolExecutor() as pool:
        far = shared.connect(url=proxy.url)
        proxy.stall("down")
        emitting = pool.submit(far.emit, "part.made", line)
        calling = pool.submit(far.call, f"{machine.path}/do", {"what": "once"})
        until(lambda: machine.calls and list(plant.events(line, types="part.*")))
        proxy.cut()
        proxy.mend()
        assert calling.result(30) == "once"
        assert [event.id for event in plant.events(line, types="part.*")] == [emitting.result(30)]
    assert machine.calls == ["once"]


def test_client_rides_out_a_restart_on_another_port(site):
    server = site.launch("up", "--data", site.data, "--port", 0, "--http-port", 0).ready()
    with lineshaft.connect(data=site.data) as plant:
        plant.publish("a/t", [1], [1.0])
        server.kill()
        server.start()
        plant.publish("a/t", [time.time_ns()], [2.0])
        assert plant.history("a/t").values.tolist() == [1.0, 2.0]


def test_wrong_address_names_the_address():
    port = free_port()
    with pytest.raises(lineshaft.UnavailableError, match=f"127.0.0.1:{port}"):
        lineshaft.connect(f"127.0.0.1:{port}", "token")
    with pytest.raises(lineshaft.InvalidError, match="host:port"):
        lineshaft.connect("http://127.0.0.1:7480", "token")


def test_client_command_loads_no_heavy_library(shared):
    program = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules));"
        "from lineshaft_cli.main import main; main()"
    )
    command = [sys.executable, "-c", program, "devices", "--data", shared.data]
    loaded = set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())
    assert "grpc" in loaded
    assert not loaded & {"numba", "numpy", "sqlalchemy", "pymodbus", "httpx"}


def test_batches_of_a_forked_child_are_no_retries_of_its_parents(site):
    program = site.python("""
        import os
        from lineshaft._model import new_event
        from lineshaft._publisher import Producer

        producer = Producer()
        if os.fork():
            os.wait()
        [batch] = producer.batches(events=[new_event("a", "a")])
        print(batch.producer, batch.sequence)
    """)
    assert program.wait() == 0
    assert len(set(program.lines)) == 2
