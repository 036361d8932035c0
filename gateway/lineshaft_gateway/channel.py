"""One device between its driver and the rest: readings become samples, and silence is noticed."""

import asyncio
import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lineshaft import InvalidError, _paths, _samples, _status, _times
from lineshaft import v1 as pb
from lineshaft._host import Host
from lineshaft._model import new_event
from lineshaft._samples import Block
from lineshaft.drivers import Feed, OperationSettings, SignalSettings
from lineshaft_gateway import stamps
from lineshaft_gateway.complaints import Complaints
from lineshaft_gateway.configuration import MAX_MEMBERS, Configured
from lineshaft_gateway.conversions import Conversion
from lineshaft_gateway.groups import Column, Group
from lineshaft_gateway.points import Point
from lineshaft_gateway.recorder import Recorder

#: Seconds for which new members are gathered before the registry hears of them.
_DESCRIBE_DELAY = 0.05
_FLOATS = float, np.floating


@dataclass(frozen=True)
class Surroundings:
    """What the devices of one entry in the plant file share."""

    device: Configured
    host: Host
    recorder: Recorder
    complaints: Complaints
    child: Callable[[Sequence[str]], Feed | None]


class Channel:
    """A driver's Feed."""

    def __init__(self, path: str, around: Surroundings, *, silent: bool = False) -> None:
        self.path, self._around, self._settings = path, around, around.device.settings
        self._recorder, self._clock = around.recorder, around.recorder.clock
        self.points: dict[str, Point] = {}
        self.operations: dict[str, OperationSettings] = {}
        self.owned = True
        #: When the attempt to connect began, while it or its link lasts; else 0.
        self._linked = 0
        #: Why it is offline: by its link, by its own word, and by its silence.
        self._down, self._left = "it has not answered yet", ""
        self._silent = "it has not been heard from yet" if silent else ""
        self._heard = self._clock()
        #: The time of the last bad samples for all signals, and whether nothing came since.
        self._gap, self._marked = 0, False
        #: Of the driver's groups, and again by the paths in them.
        self._columns: list[Column] = []
        self._column_of: dict[str, Column] = {}
        self._described: pb.Device | None = None
        self._describing: asyncio.TimerHandle | None = None
        self._add(around.device.settings.signals, around.device.operations)

    @property
    def online(self) -> bool:
        return not (self._down or self._left or self._silent)

    def set(
        self,
        name: str,
        value: Any,
        *,
        time: int | None = None,
        status: int = _status.GOOD,
        old: bool = False,
    ) -> None:
        if not (point := self._listening(name)):
            return
        if not old:
            self.heard()
        conversion = point.conversion
        if (
            value is None
            or status >= _status.BAD
            or (isinstance(value, _FLOATS) and value != value)
        ):
            value, status = None, status if status >= _status.BAD else _status.BAD_NO_DATA
        else:
            if conversion.raw_type is None and conversion.learn(value):
                self._describe_soon()
            try:
                value = conversion.read(value)
            except InvalidError as error:
                self._around.complaints.once(point.path, f"{point.path}: {error}")
                value, status = None, _status.BAD_TYPE_MISMATCH
        if old:
            self._recall(point, value, status, time)
        else:
            self._take(point, value, status, time)

    def fail(self, name: str, why: str, status: int = _status.BAD_DEVICE_FAILURE) -> None:
        if point := self._listening(name):
            self._around.complaints.once(point.path, f"{point.path}: {why}")
            self._take(point, None, status | _status.BAD, None)

    def group(self, names: Sequence[str]) -> Group:
        points = {name: self.points[name] for name in names}
        group = Group(points, self._settings.heartbeat, self, self._recorder)
        self._columns += group.columns
        self._column_of |= {path: column for column in group.columns for path in column.paths}
        return group

    def scanned(self) -> int | None:
        if not (self._linked and self.owned):
            return None
        self.heard()
        self._marked = False
        return self._heard

    def emit(self, type: str, data: Any = None, *, time: int | None = None) -> None:
        if self._linked and self.owned:
            self.heard()
            now = self._clock()
            if time is not None and not 0 <= now - time <= self._settings.max_lag:
                self._complain_of_clock(time - now)
                time = None
            try:
                self._recorder.emit(new_event(type, self.path, data, at=time or now))
            except InvalidError as error:
                self.warn(str(error))

    def warn(self, message: str) -> None:
        subject = self.path + re.sub(r"'.*'|\d+", "", message)
        self._around.complaints.once(subject, f"{self.path}: {message}")

    def declare(
        self,
        signals: Mapping[str, SignalSettings],
        operations: Mapping[str, OperationSettings] | None = None,
    ) -> None:
        if self._linked:
            self._add(signals, operations or {})
            self._describe_soon()

    def heard(self) -> None:
        self._heard = self._clock()
        if self._silent or self._left:
            self._silent = self._left = ""
            self._tell()

    def present(self, online: bool, reason: str = "") -> None:
        if online:
            self.heard()
        elif self._linked:
            self._left = reason or "it has left"
            self._lose()

    def device(self, *levels: str) -> Feed | None:
        return self._around.child(levels)

    def begin(self) -> None:
        """An attempt to connect."""
        self._linked, self._left = self._clock(), ""
        self._columns, self._column_of = [], {}

    def link_up(self) -> None:
        self._down, self._heard = "", self._clock()
        if self._describing or not self._described:
            self.describe()
        self._tell()

    def link_down(self, reason: str) -> None:
        self._linked, self._down = 0, reason
        if not self._described:
            self.describe()
        self._lose()

    def close(self) -> None:
        """From now on it records and tells nothing."""
        self._linked, self.owned, self._described = 0, False, None
        if self._describing:
            self._describing.cancel()

    def check_silence(self, limit: int) -> None:
        if not self._down and self._clock() - self._heard > limit:
            self._silent = f"nothing has come from it for {_times.describe(limit)}"
            self._lose()

    def mark_gap(self, moment: int, *, even_if_full: bool = False) -> None:
        blocks = _samples.marks(self._description(), moment, _status.BAD_NO_COMMUNICATION)
        self._recorder.record(blocks, even_if_full=even_if_full)
        self.expect_gap(moment)

    def expect_gap(self, moment: int) -> None:
        """Samples from before this channel's time may reach up to this moment."""
        self._gap = moment
        for point in self.points.values():
            point.forget(moment)
        for column in self._columns:
            column.forget()

    def overtake(self, marked: int) -> None:
        """The registry has marked a gap, which must not hide values that rarely change."""
        now = self._clock()
        self._gap = max(self._gap, min(marked, now))
        for point in self.points.values():
            timeline = point.timeline
            hidden = max(timeline.floor, timeline.newest or 0) <= marked
            timeline.floor = max(timeline.floor, self._gap)
            if hidden and point.status is not None:
                type_, moment = point.conversion.type, timeline.own(now)
                self._recorder.add(point.path, type_, moment, point.value, point.status, old=True)
        for column in self._columns:
            column.forget()

    def describe(self) -> None:
        if self._describing:
            self._describing.cancel()
        self._describing, description = None, self._description()
        if description != self._described:
            self._described = self._description()
            description.online, description.reason = self.online, self._reason()
            self._around.host.offer(description)

    def _listening(self, name: str) -> Point | None:
        return self.points.get(name) if self._linked and self.owned else None

    def _take(self, point: Point, value: Any, status: int, source: int | None) -> None:
        now = self._clock()
        if source and point.repeats(value, status, source):
            return
        if not point.is_news(value, status, now, self._settings.heartbeat):
            return
        if column := self._column_of.get(point.path):
            # Neither knows what the other has recorded, so each takes its next reading for news.
            point.status = None
            column.forget()
        if source is None:
            moment = point.timeline.own(now)
        else:
            moment, ahead = point.timeline.stamp(source, now, self._linked, self._settings.max_lag)
            self._complain_of_clock(ahead)
        self._marked = False
        self._recorder.add(point.path, point.conversion.type, moment, value, status)

    def _recall(self, point: Point, value: Any, status: int, source: int | None) -> None:
        now = self._clock()
        if value is None or point.status is not None:
            return
        if source is None or not _times.EARLIEST <= source <= now:
            source, status = point.timeline.own(now), _status.UNCERTAIN_LAST_USABLE_VALUE
        self._marked = False
        self._recorder.add(point.path, point.conversion.type, source, value, status, old=True)

    def _complain_of_clock(self, ahead: int) -> None:
        if abs(ahead) > stamps.TOLERANCE:
            self._around.complaints.once(
                f"{self.path} clock",
                f"{self.path}: its clock is {stamps.describe_skew(ahead)}, "
                "so its readings get the gateway's time",
            )

    def _lose(self) -> None:
        if self.owned and not self._marked:
            self.mark_gap(self._clock())
            self._marked = True
        self._tell()

    def _reason(self) -> str:
        return self._down or self._left or self._silent

    def _tell(self) -> None:
        if self._described:
            self._around.host.set_presence(self.path, self.online, self._reason())

    def _add(
        self, signals: Mapping[str, SignalSettings], operations: Mapping[str, OperationSettings]
    ) -> None:
        new: list[Point] = []
        for name, settings in signals.items():
            known = self.points.get(name)
            if known and known.conversion.settings == settings:
                continue
            if path := self._place(name, self.operations):
                band = self._settings.deadband if settings.deadband is None else settings.deadband
                self.points[name] = point = Point(path, Conversion(settings), band)
                point.forget(max(self._gap, known.timeline.floor if known else 0))
                new += [] if known else [point]
        for name, operation in operations.items():
            if self._place(name, self.points):
                self.operations[name] = operation
        if self._gap == self._recorder.gap != 0:
            # Until now nobody knew that the last run's gap covers these signals too.
            lost = None, _status.BAD_NO_COMMUNICATION
            self._recorder.record(
                [Block.scan(each.conversion.type, [each.path], self._gap, *lost) for each in new]
            )

    def _place(self, name: str, others: Mapping[str, object]) -> str | None:
        """The path of a member, where it can have one."""
        known = name in self.points or name in self.operations
        if not known and len(self.points) + len(self.operations) >= MAX_MEMBERS:
            self.warn(f"it has more than {MAX_MEMBERS:,} members, and the rest are left out")
            return None
        if _paths.is_pattern(self.path):
            return f"{self.path}/{name}"
        try:
            path = _paths.path(f"{self.path}/{name}")
            if name in others or path != f"{self.path}/{name}":
                raise InvalidError(f"{path} would mean two things")
        except InvalidError as error:
            self.warn(f"a member is left out: {error}")
            return None
        return path

    def _describe_soon(self) -> None:
        if self._described and not self._describing:
            delay = _DESCRIBE_DELAY + len(self.points) / 10_000
            self._describing = asyncio.get_running_loop().call_later(delay, self.describe)

    def _description(self) -> pb.Device:
        settings = self._settings
        return pb.Device(
            path=self.path,
            type=settings.type,
            tags=settings.tags,
            site=self._around.device.site,
            concurrency=settings.concurrency,
            made_by="" if self._around.device.path == self.path else self._around.device.path,
            signals=[point.describe(name) for name, point in self.points.items()],
            operations=[
                pb.Operation(
                    name=name,
                    description=each.description,
                    input_schema_json=json.dumps(each.input_schema),
                    output_schema_json=json.dumps(each.output_schema) if each.output_schema else "",
                    idempotent=each.idempotent,
                    interrupts=each.interrupts,
                )
                for name, each in self.operations.items()
            ],
        )
