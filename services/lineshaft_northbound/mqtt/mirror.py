"""What the retained topics should hold now. It is no queue: a newer value replaces an older."""

import time
from collections.abc import Iterable

from lineshaft import _paths, _status, _times
from lineshaft import v1 as pb
from lineshaft._model import Sample
from lineshaft._retry import log
from lineshaft_chassis.changes import Changes
from lineshaft_chassis.moves import lineage
from lineshaft_northbound.mqtt import payloads
from lineshaft_northbound.mqtt.payloads import Reading
from lineshaft_northbound.mqtt.topics import Topics

MAX_SIGNALS = 200_000


class Mirror:
    def __init__(self, name: str, topics: Topics, patterns: Iterable[str]) -> None:
        self._name, self._topics, self.chosen = name, topics, _paths.matcher(patterns)
        #: By topic.
        self.shown: dict[str, Reading | bytes] = {}
        #: The topics that the broker has yet to be told of, longest waiting first.
        self.changed: dict[str, None] = {}
        self.changes = Changes()
        #: The topic of each signal that is shown.
        self.signals: dict[str, str] = {}
        #: All of the plant's, since one that is not chosen may still own a path.
        self.devices: dict[str, pb.Device] = {}
        #: The device and the unit of each chosen signal that is declared.
        self._declared: dict[str, tuple[str, str]] = {}
        #: A signal has come that no known device declares.
        self.strangers = False
        self._full = False

    def take(self, sample: Sample, overrule: bool = False, tie: bool = True) -> None:
        """Only a later one counts, or with `tie` one of the same time; or any with `overrule`."""
        path, moment, status = sample.path, sample.time_ns, sample.status
        if topic := self.signals.get(path):
            held = self.shown[topic]
            assert isinstance(held, Reading)
            if not overrule and moment < held.time + (not tie):
                return
        elif not (topic := self._admit(path)):
            return
        if moment > time.time_ns() + _times.FAR_AHEAD:
            # As in the historian: it hides all samples before it, and must not pass for current.
            status = max(status, _status.UNCERTAIN)
        unit = self._declared[path][1] if path in self._declared else ""
        self._show(topic, Reading(moment, sample.value, status, unit))

    def describe(self, device: pb.Device) -> None:
        if self.devices.get(device.path) == device:
            return
        self._undeclare(device.path)
        self.devices[device.path] = device
        units = {f"{device.path}/{each.name}": each.unit for each in device.signals}
        units = {path: unit for path, unit in units.items() if self.chosen(path)}
        self._declared |= {path: (device.path, unit) for path, unit in units.items()}
        for path in units.keys() & self.signals.keys():
            if isinstance(held := self.shown[self.signals[path]], Reading):
                self._show(self.signals[path], held._replace(unit=units[path]))
        topic = self._topics.device(device.path)
        if device.state != pb.DEVICE_STATE_RETIRED and (units or self.chosen(device.path)):
            visible = pb.Device()
            visible.CopyFrom(device)
            del visible.signals[:], visible.operations[:]
            visible.signals.extend(s for s in device.signals if f"{device.path}/{s.name}" in units)
            self._show(topic, payloads.device(visible))
        else:
            self._hide(topic)

    def drop_device(self, path: str) -> None:
        self._undeclare(path)
        self._hide(self._topics.device(path))

    def drop_signal(self, path: str) -> None:
        self._hide(self.signals.pop(path))

    def is_retired(self, path: str) -> bool:
        above = self._declared[path][:1] if path in self._declared else lineage(path)
        owner = next((self.devices[each] for each in above if each in self.devices), None)
        return owner is not None and owner.state == pb.DEVICE_STATE_RETIRED

    def _admit(self, path: str) -> str:
        if not self.chosen(path) or self.is_retired(path):
            return ""
        if len(self.signals) >= MAX_SIGNALS:
            if not self._full:
                self._full = True
                advice = 'Further ones are left out: choose fewer "paths"'
                log.warning("%s: it has %s signals. %s.", self._name, f"{MAX_SIGNALS:,}", advice)
            return ""
        self.strangers |= path not in self._declared
        self.signals[path] = self._topics.signal(path)
        return self.signals[path]

    def _undeclare(self, path: str) -> None:
        for signal in self.devices.pop(path, pb.Device()).signals:
            if self._declared.get(member := f"{path}/{signal.name}", ("",))[0] == path:
                del self._declared[member]

    def _show(self, topic: str, content: Reading | bytes) -> None:
        # 0, 0.0 and False are equal.
        if (old := self.shown.get(topic)) != content or repr(old) != repr(content):
            self.shown[topic], self.changed[topic] = content, None
            self.changes.notify()

    def _hide(self, topic: str) -> None:
        if self.shown.pop(topic, None):
            self.changed[topic] = None
            self.changes.notify()
