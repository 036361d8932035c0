"""Retention as a user meets it."""

import time

import numpy as np
import pytest

from lineshaft._times import DAY, HOUR, SECOND, iso
from tests.harness import until

PLANT = """
    timezone: Asia/Kolkata
    shifts: {night: "22:00-05:45"}
"""
RETENTION = """
    history:
      oven: {keep: 7d, rollup: {every: 1h, keep: 10y}}
"""
QUESTIONS = [
    {"every": every, "aggregate": name}
    for every in ("1h", "1d", "night")
    for name in ("average", "time_average", "maximum", "count", "increase")
]


def test_old_samples_give_way_to_rollups_over_a_reload_and_a_kill(site):
    def answers():
        with site.connect() as plant:
            return np.concatenate([plant.history("oven/t", **each).values for each in QUESTIONS])

    def size():
        return sum(file.stat().st_size for file in site.data.glob("historian.sqlite*"))

    def raw():
        with site.connect() as plant:
            return plant.history("oven/t", last=100_000, end=times[count // 4])

    count, server = 500_000, site.up(PLANT)
    # From a round hour on the plant's clock, 40 days ago.
    times = time.time_ns() // DAY * DAY - 40 * DAY + HOUR // 2 + np.arange(count) * SECOND
    values = np.random.default_rng(0).normal(20, 1, count)
    with site.connect() as plant:
        plant.publish("oven/t", times.view("M8[ns]"), values)
        plant.publish("kiln/t", times[:3600].view("M8[ns]"), values[:3600])
    before = answers()

    site.file(PLANT + RETENTION, "plant.yaml")
    with pytest.warns(UserWarning, match="only roll-ups of 1h"):
        until(lambda: not len(raw()))
    server.restart()
    assert answers() == pytest.approx(before, rel=1e-12)

    with site.connect() as plant:
        events = until(lambda: list(plant.events(types="history.dropped")))
        assert [event.data["rolled_up"] for event in events] == [count]
        assert answers() == pytest.approx(before, rel=1e-12)
        assert plant.read("oven/t").value == values[-1]
    until(lambda: size() < values.nbytes / 5)
    assert "--every 1h" in site.cli("history", "oven/t").stderr
    assert "Nothing is damaged" in site.cli("verify").stderr

    # The step goes whole, but that takes nothing more from another signal.
    minutes = "--from", iso(int(times[600])), "--to", iso(int(times[1200]))
    site.cli("delete", "+/t", *minutes, "--yes")
    with site.connect() as plant:
        assert len(plant.history("kiln/t")) == 3000
        assert plant.history("oven/t", aggregate="count").values.tolist() == [count - 3600]
    [extent] = site.json("delete", "oven/t", "--yes")
    assert (extent["samples"], extent["rollups"] >= count / 3600 - 1) == (0, True)
    assert "no samples" in site.cli("history", "oven/t", "--every", "1h", status=1).stderr
