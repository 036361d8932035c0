import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import lineshaft


def test_older_sample_does_not_replace_the_latest_and_a_rewrite_does(plant, line):
    plant.publish(line, [200], [2.0])
    plant.publish(line, [100], [1.0])
    assert plant.read(line).value == 2.0
    plant.publish(line, [200], [3.0])
    assert plant.history(line).values.tolist() == [1.0, 3.0]


def test_wrong_query_names_the_way_out(plant, line):
    plant.publish_table([1], {f"{line}/temperature": [1.0], f"{line}/state": ["on"]})
    for path, options, message in [
        (f"{line}/temprature", {}, f'Did you mean "{line}/temperature"'),
        (line, {}, f'use "{line}/#"'),
        (f"{line}/state", {"every": "1h"}, "holds text"),
        (f"{line}/state", {"aggregate": "avrage"}, 'Did you mean "average"'),
        (f"{line}/state", {"start": "now", "end": "-1h"}, "before it starts"),
        (f"{line}/temperature", {"start": 0, "end": "now", "every": "1s"}, "longer intervals"),
    ]:
        with pytest.raises(lineshaft.LineshaftError, match=message):
            plant.history(path, **options)
    with pytest.warns(UserWarning, match=f"left out: {line}/state holds text"):
        assert list(plant.histories(f"{line}/#", every="1h")) == [f"{line}/temperature"]


def test_events_by_path_type_and_time(plant, line):
    for n in range(6):
        plant.emit("a.even" if n % 2 == 0 else "a.odd", f"{line}/{n // 3}", n, time=100 + n)

    def found(*arguments, **options):
        return [event.data for event in plant.events(*arguments, **options)]

    assert found(f"{line}/1") == [3, 4, 5]
    assert found(line, types=["*.odd"]) == [1, 3, 5]
    assert found(line, 101, 104) == [1, 2, 3]
    assert found(line, types="a.even", last=2) == [2, 4]


def test_query_waits_for_a_historian_that_is_behind_and_never_answers_short(site):
    site.serve("registry")
    broker, historian, plant = site.serve("broker"), site.serve("historian"), site.connect()
    plant.publish("a", [0], [0])
    assert len(plant.history("a")) == 1
    historian.signal(signal.SIGSTOP)
    plant.publish("a", np.arange(500_000), np.arange(500_000))
    with ThreadPoolExecutor() as pool:
        asking = pool.submit(plant.history, "a", aggregate="count")
        historian.signal(signal.SIGCONT)
        assert asking.result().values.tolist() == [500_000]
    historian.kill()
    plant.publish("a", [10**6], [7])
    historian.start()
    assert plant.read("a").value == 7
    broker.kill()
    with pytest.raises(lineshaft.UnavailableError, match="--stale"):
        site.connect(timeout=0.5).read("a")
    assert plant.read("a", allow_stale=True).value == 7


def test_sample_from_the_future_does_not_pass_for_a_current_value(plant, line):
    with pytest.warns(UserWarning, match="in the future"):
        plant.publish(line, [time.time() + 86_400], [1.0])
    with pytest.warns(UserWarning, match="nanoseconds"):
        plant.publish(line, [int(time.time())], [2.0])
    assert plant.read(line).quality == "uncertain"
