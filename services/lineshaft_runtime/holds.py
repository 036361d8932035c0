"""Who may use which device: late binding, and exclusive holds.

The truth is in each run's `holds`. This is the view across all runs, and the queue.
"""

import asyncio
import itertools
import time
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass
from typing import TypeVar
from weakref import WeakValueDictionary

from lineshaft import InvalidError, _retry
from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft_chassis.changes import Changes
from lineshaft_chassis.devices import list_devices
from lineshaft_chassis.moves import lineage
from lineshaft_runtime import calls
from lineshaft_runtime.interpreter.messages import ForCall, ForDevice, Reply
from lineshaft_runtime.interpreter.state import Run

T = TypeVar("T")

#: The first in a queue for a type of device looks this often for one that has come online.
_LOOK_SECONDS = 0.5


@dataclass(frozen=True)
class _Hold:
    run: str
    frame: int
    #: How many holds on the same device lie around it.
    level: int


#: A device and the level of a hold on it.
_Claim = tuple[str, int]


class Holds:
    def __init__(self, link: AsyncLink) -> None:
        self._link = link
        self._stored: dict[str, set[tuple[str, _Hold]]] = {}
        #: By device. One that has been granted and is also stored counts twice.
        self._holds: dict[str, Counter[_Hold]] = {}
        #: By path, the calls that are under way, as the runs that they are for.
        self._calls: dict[str, Counter[tuple[str, ...]]] = {}
        self._queues: WeakValueDictionary[object, asyncio.Lock] = WeakValueDictionary()
        #: Those that wait inside a hold: what is held for them, and what bars each choice.
        self._stuck: dict[object, tuple[set[_Claim], list[set[_Claim]]]] = {}
        self._picked: dict[str, int] = {}
        self._picks = itertools.count(1)
        self._released, self._finished = Changes(), Changes()

    def follow(self, run: Run) -> None:
        now = {(device, _Hold(run.id, frame, level)) for device, frame, level, _ in run.holds}
        before = self._stored.pop(run.id, set())
        if now:
            self._stored[run.id] = now
        for device, hold in now - before:
            self._add(device, hold)
        for device, hold in before - now:
            self._remove(device, hold)

    @asynccontextmanager
    async def using(self, run: Run, call: ForCall) -> AsyncIterator[str]:
        """Waits while another run holds the device. Gives that run if the deadline came first."""
        family, holder = (*run.ancestors, run.id), ""
        free = call.withdraw or call.started or call.unknown or call.doubtful
        # A stop is never kept from its machine.
        if not free and self._holder(call.path, family) and not await self._interrupts(call):
            left = (call.deadline - time.time_ns()) / 1e9
            await self._released.until(lambda: not self._holder(call.path, family), left)
            holder = self._holder(call.path, family)
        self._calls.setdefault(call.path, Counter())[family] += 1
        try:
            yield holder
        finally:
            _count_down(self._calls, call.path, family)
            self._finished.notify()

    @asynccontextmanager
    async def binding(self, run: Run, frame: int, want: ForDevice) -> AsyncIterator[Reply]:
        """An exclusive device is the run's during the context, in which it must be stored."""
        family = (*run.ancestors, run.id)
        kind = want.path, want.type, *want.tags, want.member, want.deadline - want.since
        place = kind, *want.around, *(() if want.exclusive else family)
        try:
            async with self._queues.setdefault(place, asyncio.Lock()):
                device = await self._choose(family, want)
        except InvalidError as error:
            yield Reply(frame, error=str(error))
            return
        if not want.exclusive:
            yield Reply(frame, device)
            return
        self._add(device, hold := _Hold(run.id, frame, want.around.count(device)))
        try:
            await self._finished.until(lambda: not self._in_use(device, run.id))
            yield Reply(frame, device)
        finally:
            self._remove(device, hold)

    async def _choose(self, family: tuple[str, ...], want: ForDevice) -> str:
        while True:
            seen = self._released.count
            found = [want.path] if want.path else await self._online(want)
            bars = [self._bars(device, want) for device in found] if want.exclusive else []
            if want.exclusive:
                free = [device for device, bar in zip(found, bars, strict=True) if not bar]
            else:
                free = [d for d in found if not self._holder(f"{d}/{want.member}", family)]
            if free:
                # One that is held for it already, or else the one that has rested longest.
                best = min(free, key=lambda d: (d not in want.around, self._picked.get(d, 0)))
                self._picked |= {} if want.path else {best: next(self._picks)}
                return best
            if not found and time.time_ns() >= want.deadline:
                raise InvalidError(_none_online(want))
            with self._waiting(want, bars):
                await self._released.after(seen, None if want.path else _LOOK_SECONDS)

    def _bars(self, device: str, want: ForDevice) -> set[_Claim]:
        """Others' holds on it, on a path above it, or on one below."""
        above, below = set(lineage(device)), f"{device}/"
        return {
            (path, hold.level)
            for path, holds in self._holds.items()
            if path in above or path.startswith(below)
            for hold in holds
            if hold.level >= want.around.count(path)
        }

    async def _online(self, want: ForDevice) -> list[str]:
        request = pb.ListDevicesRequest(type=want.type, tags=want.tags)
        request.state, found = pb.DEVICE_STATE_ONLINE, []
        async for device in list_devices(self._link, request):
            names = {s.name for s in device.signals} | {o.name for o in device.operations}
            if device.path not in want.barred and (want.exclusive or want.member in names):
                found.append(device.path)
        return found

    @contextmanager
    def _waiting(self, want: ForDevice, bars: list[set[_Claim]]) -> Iterator[None]:
        """Refuses to close a circle of runs, each of which waits for what the next one holds."""
        me, around = object(), want.around
        if around and bars:
            self._stuck[me] = {(d, level) for d in around for level in range(around.count(d))}, bars
        try:
            stuck, count = self._stuck, 0
            while me in stuck and len(stuck) != count:
                kept = set().union(*(held for held, _ in stuck.values()))
                count = len(stuck)
                stuck = {k: v for k, v in stuck.items() if all(bar & kept for bar in v[1])}
            if me in stuck:
                raise InvalidError(
                    f"deadlock: it holds {', '.join(around)} and wants {want.path or 'another'}, "
                    "whose holder waits in turn. Hold devices in the same order everywhere, or "
                    "hold a path that stands for them all."
                )
            yield
        finally:
            self._stuck.pop(me, None)

    async def _interrupts(self, call: ForCall) -> bool:
        found = await _retry.persist("runtime", lambda: calls.operation(self._link, call.path))
        return found.interrupts

    def _device(self, path: str) -> str:
        """A hold covers all below its device."""
        held = [each for each in lineage(path) if each in self._holds] if self._holds else []
        return max(held, key=len, default="")

    def _holder(self, path: str, family: tuple[str, ...]) -> str:
        if not (device := self._device(path)):
            return ""
        innermost = max(self._holds[device], key=lambda hold: hold.level)
        return "" if innermost.run in family else innermost.run

    def _in_use(self, device: str, run: str) -> bool:
        below = (users for path, users in self._calls.items() if path.startswith(f"{device}/"))
        return any(run not in user for users in below for user in users)

    def _add(self, device: str, hold: _Hold) -> None:
        self._holds.setdefault(device, Counter())[hold] += 1

    def _remove(self, device: str, hold: _Hold) -> None:
        _count_down(self._holds, device, hold)
        if hold not in self._holds.get(device, ()):
            self._released.notify()


def _count_down(counters: dict[str, Counter[T]], name: str, key: T) -> None:
    counters[name][key] -= 1
    if not counters[name][key]:
        del counters[name][key]
    if not counters[name]:
        del counters[name]


def _none_online(want: ForDevice) -> str:
    needs = [f'the type "{want.type}"'] if want.type else []
    needs += [f'the tag "{tag}"' for tag in want.tags]
    needs += [f'the member "{want.member}"'] if want.member else []
    other = "further " if want.barred else ""
    return f'no {other}device with {" and ".join(needs)} is online. To wait for one, use "queue".'
