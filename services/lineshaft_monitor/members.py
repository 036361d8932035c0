"""A monitor's signals, in the groups by which they are watched and saved. No I/O."""

import json
import zlib
from collections.abc import Callable
from itertools import count, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lineshaft import _paths, _times
from lineshaft_definitions.models import Models
from lineshaft_definitions.monitors import DERIVED, Monitor
from lineshaft_monitor import derived, rhythms
from lineshaft_monitor.cues import scope
from lineshaft_monitor.detection import MAX_GROUP, Detector, Model, Settings
from lineshaft_monitor.rhythms import RHYTHM

_LAYOUT = zlib.crc32(repr(RHYTHM.descr).encode())


class Members:
    """A signal has the number that the detector gives it."""

    def __init__(self, name: str, settings: Monitor, models: Models) -> None:
        self._models = {
            path: Model(m.A, m.C, m.K, m.variance, m.mean, m.step) for path, m in models.items()
        }
        self._name, self._mode = name, settings.group
        self._matches = _paths.matcher(settings.signals)
        self.detector = Detector(Settings(settings.period, settings.sensitivity, settings.train))
        self.numbers: dict[str, int] = {}
        self.groups: dict[str, list[int]] = {}
        #: By number. `records` has spare places at its end, as has `paths`.
        self.records: rhythms.Records = np.zeros(0, RHYTHM)
        self.paths: NDArray[Any] = np.zeros(0, object)
        self.devices: dict[int, str] = {}
        self.group_of: dict[int, str] = {}
        #: Groups that signals have moved between, which must be saved together.
        self.moved: set[str] = set()
        self._filling: dict[str, int] = {}

    def matches(self, path: str) -> bool:
        return self._matches(path) and not path.startswith(f"{DERIVED}/")

    def add(
        self, path: str, device: str, record: Any, state: bytes | None = None, group: str = ""
    ) -> int:
        """It joins `group` if that is one of its device's, and else one that has room."""
        base = "" if self._mode == "monitor" else device
        if group.rpartition("\n")[:2] != (base, "\n") or not self._has_room(group):
            places = count(self._filling.get(base, 0))
            self._filling[base] = next(n for n in places if self._has_room(f"{base}\n{n}"))
            group = f"{base}\n{self._filling[base]}"
        together = self._mode != "none" and record["numeric"]
        number = self.detector.add(
            group if together else None, model=self._models.get(path), state=state
        )
        if number >= len(self.records):
            self.records = np.append(self.records, np.zeros(number + 1, RHYTHM))
            self.paths = np.append(self.paths, np.zeros(number + 1, object))
        self.records[number], self.paths[number] = record, path
        self.records[number]["scope"] = scope(device)
        self.records[number]["shown"] = derived.fits(self._name, path)
        self.numbers[path], self.devices[number], self.group_of[number] = number, device, group
        self.groups.setdefault(group, []).append(number)
        return number

    def unsaved(self) -> list[str]:
        return [name for name, own in self.groups.items() if self.records["dirty"][own].any()]

    def dump(self, group: str, position: int) -> bytes:
        """What they have learnt from the log up to `position`. It is empty if there are none."""
        if not (own := self.groups.get(group)):
            return b""
        self.records["since"][own] = np.maximum(self.records["since"][own], position)
        parts = [self.detector.dump_group(group), self.records[own].tobytes()]
        parts += map(self.detector.dump, own)
        signals = [(self.paths[number], self.devices[number]) for number in own]
        head = json.dumps([_LAYOUT, signals, list(map(len, parts))]).encode()
        return b"".join([head, b"\n", *parts])

    def restore(
        self, group: str, saved: bytes, renamed: Callable[[str], str | None] = lambda path: path
    ) -> list[int]:
        """A signal that is left out starts anew with its next sample, as does a damaged one."""
        head, _, body = saved.partition(b"\n")
        try:
            layout, signals, lengths = json.loads(head)
            ends = np.cumsum([0, *lengths]).tolist()
            shared, records, *states = (body[a:b] for a, b in pairwise(ends))
            listed = list(zip(signals, np.frombuffer(records, RHYTHM), states, strict=True))
        except (ValueError, TypeError):
            layout, listed = None, []
        own = []
        for (old, device), record, state in listed if layout == _LAYOUT else ():
            if (path := renamed(old)) and self.matches(path) and path not in self.numbers:
                number = self.add(path, renamed(device) or device, record, state, group)
                if record["fed"] and self.detector.latest([number])[0] < _times.EARLIEST:
                    self._remove(number)  # the detector has passed over its state
                else:
                    own.append(number)
        places = {self.group_of[number] for number in own}
        for place in (each for each in places if self.groups[each] == own):
            self.detector.load_group(place, shared)
        if places != {group} or len(own) != len(listed):
            self.moved |= {group, *places}
        return own

    def follow(self, renamed: Callable[[str], str | None], position: int) -> None:
        """A rename or a retirement at this place in the log, which some may have behind them."""
        for group, own in list(self.groups.items()):
            paths = self.paths[own].tolist()
            if self.records["since"][own].min() < position and list(map(renamed, paths)) != paths:
                saved = self.dump(group, position)
                for number in own[:]:
                    self._remove(number)
                self.restore(group, saved, renamed)
                self.moved.add(group)

    def _has_room(self, group: str) -> bool:
        return len(self.groups.get(group, ())) < MAX_GROUP

    def _remove(self, number: int) -> None:
        self.detector.remove(number)
        self.groups[group := self.group_of.pop(number)].remove(number)
        if not self.groups[group]:
            del self.groups[group]
        del self.numbers[self.paths[number]], self.devices[number]
        self.records[number] = np.zeros((), RHYTHM)
