"""The rates of a monitor's events, by source and type. No I/O."""

from collections.abc import Callable, Iterator
from dataclasses import astuple
from typing import Any

from lineshaft import _paths
from lineshaft import v1 as pb
from lineshaft_monitor.rates import Rate

MAX_RATES = 10_000
#: Lineshaft's own events, which tell of people and programs and not of a machine.
_OWN = "access alarm backup call device events gateway history notice plant process samples task"
is_own = _paths.type_matcher(f"{word}.*" for word in [*_OWN.split(), "token", "trigger"])


class Tallies:
    def __init__(self) -> None:
        self._rates: dict[tuple[str, str], Rate] = {}

    def count(self, event: pb.Event, arrived: int, stop_end: int) -> None:
        """`stop_end` is the end of the last planned stop that had begun by the event's time."""
        key = event.source, event.type
        if key not in self._rates and len(self._rates) >= MAX_RATES:
            return
        rate = self._rates.setdefault(key, Rate())
        if stop_end > rate.last:
            rate.interrupt()
        if event.time >= stop_end:
            rate.count_in(event.time, arrived)

    def wait(self, now: int, since: int, least: int) -> None:
        for rate in self._rates.values():
            if rate.arrived:
                rate.wait(now - max(rate.arrived, since), least)

    def presence(self, device: str, online_since: int) -> None:
        """No event is due from a device that is offline, for which `online_since` is 0."""
        below = f"{device}/"
        for (source, _), rate in self._rates.items():
            if source == device or source.startswith(below):
                rate.interrupt()
                rate.arrived = online_since

    def unusual(self) -> Iterator[tuple[str, str, Rate]]:
        return ((*key, rate) for key, rate in self._rates.items() if rate.verdict)

    def forgive(self) -> None:
        for rate in self._rates.values():
            rate.verdict = 0

    def follow(self, renamed: Callable[[str], str | None]) -> None:
        moved = ((renamed(source), type_, rate) for (source, type_), rate in self._rates.items())
        self._rates = {(source, type_): rate for source, type_, rate in moved if source}

    def dump(self) -> list[Any]:
        return [(*key, *astuple(rate)) for key, rate in self._rates.items()]

    def load(self, saved: list[Any]) -> None:
        self._rates = {(source, type_): Rate(*rest) for source, type_, *rest in saved}
