"""Retention on a store in the test's own process, at a time that the test chooses."""

import json
from contextlib import contextmanager

import pytest

from lineshaft import _times
from lineshaft_definitions.plant import Settings
from lineshaft_historian.retention.keeper import Keeper
from tests.historian.stores import opened

#: 2024-03-28 00:00 UTC, three days before Europe's clocks go forward.
START = 1_711_584_000 * _times.SECOND


class Aging:
    def __init__(self, historian):
        self._historian, self.store, self.run = historian, historian.store, historian._run
        self.write, self.seal, self.execute = historian.write, historian.seal, historian.execute
        self.responses, self.rows = historian.responses, historian.rows
        self.values, self.events = historian.values, []
        self.store.announce = lambda tx, event: tx.after(lambda: self.events.append(event))

    def configure(self, zone="UTC", **settings):
        self._historian.settings, self._historian.zone = Settings(**settings), zone
        self.keeper = Keeper(self.store, self._historian.settings)

    def keep(self, keep, every=None, /, **rollup):
        policy = {"keep": keep, "rollup": every and {"every": every, **rollup}}
        self.configure(history={"#": policy})

    def enforcing(self, now):
        return self.keeper.enforce(now, _times.zone(self._historian.zone))

    def enforce(self, now):
        self.seal()
        self.run(self.enforcing(now))

    def warnings(self, path, **fields):
        return " ".join(text for each in self.responses(path, **fields) for text in each.warnings)

    def told(self, type):
        return [json.loads(event.data_json) for event in self.events if event.type == type]


@contextmanager
def aging(folder):
    with opened(folder) as historian:
        yield Aging(historian)


def near(rows):
    """Equal but for the rounding of floats."""
    return [
        row._replace(value=pytest.approx(row.value, rel=1e-9, abs=1e-9))
        if isinstance(row.value, float)
        else row
        for row in rows
    ]
