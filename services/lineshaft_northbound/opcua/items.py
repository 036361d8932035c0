"""A monitored item: sampling, its filter and its queue (Part 4, 5.13.1). No I/O."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from asyncua import ua

from lineshaft_northbound.opcua import limits, values
from lineshaft_northbound.opcua.values import Codes, Reading, StatusError

Mode, Trigger = ua.MonitoringMode, ua.DataChangeTrigger
#: The bits of a status that tell of values lost from a queue (Part 4, 7.39.1).
OVERFLOW = 0x480
_LONGEST_INTERVAL = 3600.0


@dataclass(frozen=True, slots=True)
class Terms:
    handle: int
    stamps: int
    #: Seconds. With 0, every sample counts.
    interval: float
    size: int
    discard_oldest: bool
    trigger: int = Trigger.StatusValue
    deadband: float = 0.0

    @classmethod
    def revised(
        cls, asked: ua.MonitoringParameters, stamps: int, publishing: float, room: int
    ) -> Self:
        wanted = asked.SamplingInterval / 1000
        interval = min(wanted, _LONGEST_INTERVAL) if wanted >= 0 else publishing
        size = max(min(asked.QueueSize, limits.QUEUE, room), 1)
        rest = _filter(asked.Filter)
        return cls(asked.ClientHandle, stamps, interval, size, asked.DiscardOldest, *rest)


def _filter(given: Any) -> tuple[int, float]:
    if given is None or (isinstance(given, ua.ExtensionObject) and given.TypeId.is_null()):
        return Trigger.StatusValue, 0.0
    # A deadband in percent needs a range, which signals do not have.
    if not isinstance(given, ua.DataChangeFilter) or given.DeadbandType > ua.DeadbandType.Absolute:
        raise StatusError(Codes.BadMonitoredItemFilterUnsupported)
    if given.DeadbandType and not given.DeadbandValue >= 0:
        raise StatusError(Codes.BadDeadbandFilterInvalid)
    return given.Trigger, given.DeadbandValue if given.DeadbandType else 0.0


class Item:
    __slots__ = ("_due", "_held", "_last", "_wake", "attribute", "mode", "node", "queue", "terms")

    def __init__(
        self,
        node: ua.NodeId,
        attribute: int,
        terms: Terms,
        mode: int,
        wake: Callable[["Item"], None],
    ) -> None:
        """`wake` is told when the item gets something to report, now or later."""
        self.node, self.attribute, self.terms, self.mode = node, attribute, terms, mode
        self.queue: list[Reading] = []
        self._wake, self._due = wake, 0.0
        self._last: Reading | None = None
        #: The newest reading, while the sampling interval has not passed.
        self._held: Reading | None = None

    @property
    def holding(self) -> bool:
        return self._held is not None

    def offer(self, reading: Reading, now: float) -> None:
        if self.mode == Mode.Disabled:
            return
        # A change of quality never waits, so that a long interval freezes no good value.
        if now < self._due and self._last and reading.status == self._last.status:
            self._held = reading
        else:
            self._sample(reading, now)
        self._wake(self)

    def release(self, now: float) -> None:
        if self._held and now >= self._due:
            self._sample(self._held, now)

    def reset(self) -> None:
        self.queue, self._last, self._held, self._due = [], None, None, 0.0

    def revise(self, terms: Terms) -> None:
        self.terms, self._due = terms, 0.0
        self._trim()

    def report(self, most: int, now: int) -> list[bytes]:
        """MonitoredItemNotifications."""
        taken, self.queue = self.queue[:most], self.queue[most:]
        handle, stamps = self.terms.handle.to_bytes(4, "little"), self.terms.stamps
        return [handle + values.encode(reading, stamps, now) for reading in taken]

    def _sample(self, reading: Reading, now: float) -> None:
        self._held = None
        if self._last is None or self._differs(self._last, reading):
            self._last, self._due = reading, now + self.terms.interval
            self.queue.append(reading)
            self._trim()

    def _differs(self, last: Reading, reading: Reading) -> bool:
        terms = self.terms
        if reading.status != last.status:
            return True
        if terms.trigger == Trigger.Status:
            return False
        if reading.value is not None and reading.kind != last.kind:
            return True
        if terms.deadband and reading.value is not None and reading.kind in _NUMBERS:
            return bool(abs(reading.value - last.value) > terms.deadband)
        stamped = terms.trigger == Trigger.StatusValueTimestamp and reading.time != last.time
        return bool(stamped or reading.value != last.value)

    def _trim(self) -> None:
        queue, size = self.queue, self.terms.size
        if (excess := len(queue) - size) <= 0:
            return
        oldest = self.terms.discard_oldest
        del queue[slice(excess) if oldest else slice(size - 1, -1)]
        if size > 1:
            beside = 0 if oldest else -1
            queue[beside] = queue[beside]._replace(status=queue[beside].status | OVERFLOW)


_NUMBERS = (values.DOUBLE, values.INT64)
