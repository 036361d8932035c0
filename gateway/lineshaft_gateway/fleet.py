"""The gateway's stations, and changing them while the others run on."""

import asyncio
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, NoReturn
from weakref import WeakValueDictionary

from lineshaft import _retry
from lineshaft import v1 as pb
from lineshaft._host import Host, Invocation, NotStartedError
from lineshaft_chassis.changes import Changes
from lineshaft_gateway.channel import Channel
from lineshaft_gateway.configuration import Configured
from lineshaft_gateway.recorder import Recorder
from lineshaft_gateway.station import Station, end

#: Seconds for which a change to a device waits for its running call.
DRAIN_TIME = 60.0


class Fleet:
    def __init__(self, host: Host, recorder: Recorder, devices: Iterable[Configured]) -> None:
        self._host, self._recorder = host, recorder
        self._wanted = {device.path: device for device in devices}
        self.stations: dict[str, Station] = {}
        self._changes = Changes()
        self._queues: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        #: The devices that it has owned, and the signals of those that it never has.
        self._accepted: set[str] = set()
        self.foreign: set[str] = set()
        recorder.on_loss = self._repeat
        for device in self._wanted.values():
            for channel in self._place(device).channels.values():
                channel.describe()
                if recorder.gap:
                    channel.mark_gap(recorder.gap, even_if_full=True)

    def channels(self) -> Iterator[Channel]:
        return (each for station in self.stations.values() for each in station.channels.values())

    def change(self, devices: Iterable[Configured]) -> dict[str, list[str]]:
        """Gives the paths that are added, changed and removed. That takes effect shortly."""
        before, self._wanted = self._wanted, {device.path: device for device in devices}
        self._changes.notify()
        kept = [path for path in self._wanted if path in before]
        return {
            "added": [path for path in self._wanted if path not in before],
            "changed": [p for p in kept if before[p].fingerprint != self._wanted[p].fingerprint],
            "removed": [path for path in before if path not in self._wanted],
        }

    async def run(self) -> NoReturn:
        keepers: dict[str, asyncio.Task[None]] = {}
        async with asyncio.TaskGroup() as group:
            while True:
                seen = self._changes.count
                keepers = {path: task for path, task in keepers.items() if not task.done()}
                for path in self._wanted | self.stations:
                    if path not in keepers:
                        keepers[path] = group.create_task(self._keep(path))
                await self._changes.after(seen, None)

    async def call(self, invocation: Invocation) -> Any:
        # Calls that come while their device is being changed wait in line for the new link.
        queue = self._queues.setdefault(invocation.device, asyncio.Lock())
        with suppress(TimeoutError):
            async with asyncio.timeout(invocation.time_left()), queue:
                while (station := self._of(invocation.device)) and not station.tried.is_set():
                    await asyncio.sleep(0.01)
        invocation.check_deadline()
        if not (station := self._of(invocation.device)):
            raise NotStartedError(f"{invocation.device} has left the plant file")
        return await station.call(invocation)

    def claimed(self, claimed: pb.Claimed) -> None:
        for path in claimed.accepted:
            if station := self._of(path):
                channel = station.channels[path]
                station.set_owned(path, True)
                self._accepted.add(path)
                self.foreign.difference_update(point.path for point in channel.points.values())
                if path in claimed.marked:
                    channel.overtake(claimed.marked[path])
        for refusal in claimed.refusals:
            if station := self._of(refusal.path):
                channel = station.channels[refusal.path]
                if channel.owned:
                    _retry.log.warning("gateway: %s", refusal.reason)
                station.set_owned(refusal.path, False)
                if refusal.path not in self._accepted:
                    self.foreign.update(point.path for point in channel.points.values())

    def _repeat(self) -> None:
        for channel in self.channels():
            channel.overtake(self._recorder.clock())

    async def _keep(self, path: str) -> None:
        """The one task that runs a path's stations, so that two never poll at once."""
        station = self.stations.get(path) or self._succeed(None, path)
        while station:
            running, made_from = asyncio.create_task(station.run()), station.device.fingerprint
            try:
                while (now := self._wanted.get(path)) and now.fingerprint == made_from:
                    await self._changes.after(self._changes.count, None)
                await station.idle(DRAIN_TIME)
                station.tried.clear()
            finally:
                station.close()
                await end([running])
            station = self._succeed(station, path)

    def _succeed(self, old: Station | None, path: str) -> Station | None:
        self.stations.pop(path, None)
        new = self._place(self._wanted[path]) if path in self._wanted else None
        if new and old:
            for levels, before in old.children.items():
                if (channel := new.child(levels)) and before.online:
                    channel.heard()
        for channel in new.channels.values() if new else ():
            # A changed device keeps its presence until the new link tells otherwise.
            channel.expect_gap(self._recorder.clock()) if old else channel.describe()
        for gone in old.channels if old else ():
            if not self._of(gone):
                self._host.withdraw(gone)
                self._accepted.discard(gone)
        return new

    def _place(self, device: Configured) -> Station:
        station = Station(device, self._host, self._recorder, lambda path: bool(self._of(path)))
        self.stations[device.path] = station
        for other in self.stations.values() if station.channels else ():
            if other is not station and other.children:
                other.disown(device.path)
        return station

    def _of(self, path: str) -> Station | None:
        if station := self.stations.get(path):
            return station
        return next((each for each in self.stations.values() if path in each.channels), None)
