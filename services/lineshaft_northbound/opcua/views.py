"""The plant as one token sees it. Every request here is made with that token."""

import asyncio
import json
import math
import time
from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing, suppress
from typing import NoReturn

from lineshaft import _paths, _retry, _samples, _times
from lineshaft import v1 as pb
from lineshaft._errors import GapError, LineshaftError, UnauthenticatedError, UnavailableError
from lineshaft._link import AsyncLink
from lineshaft._samples import Block
from lineshaft_chassis.changes import Changes
from lineshaft_northbound.opcua import limits
from lineshaft_northbound.opcua.tree import ROOT, Tree

#: Seconds between two checks of the token.
_CHECK = 1.0
#: After this many seconds without a word from the broker or the registry, no value is good.
_SILENCE = 5.0
#: A view that is this far behind the log starts anew at its end.
_BEHIND = 10 * _times.SECOND
#: A new description comes with no event, so a page of devices is read again this often.
_PAGE = 2.0
_LINGER = _times.SECOND // 50
#: For more paths than this, reading all is cheaper than reading each.
_FEW = 50
_STATES = (pb.DEVICE_STATE_UNSPECIFIED, pb.DEVICE_STATE_RETIRED)
_EVENTS = ["device.*", "history.deleted", "history.dropped"]
_OF_PRESENCE = ("device.online", "device.offline", "device.retired", "device.restored")


class View:
    def __init__(self, link: AsyncLink, identity: pb.Identity, patterns: Sequence[str]) -> None:
        self.link, self.identity, self.tree = link, identity, Tree(patterns)
        self._patterns, self._made = patterns, time.monotonic()
        self._changes = Changes()
        #: The paths at and below which devices, or latest samples, are to be read again.
        self._stale_devices, self._stale_series = {ROOT}, set[str]()
        #: Which of "devices" and "series" have been read once, and which have been tried.
        self._loaded, self._tried = set[str](), set[str]()
        self._vouched, self._flowing = True, False

    @property
    def complete(self) -> bool:
        """Whether a path that the tree lacks is known not to exist."""
        return len(self._loaded) == 2

    async def filled(self, seconds: float, *, series: bool) -> None:
        """The latest samples of a large plant take long, so only a new view waits for them."""
        await self._changes.until(lambda: "devices" in self._tried, seconds)
        if series and (left := self._made + seconds - time.monotonic()) > 0:
            await self._changes.until(lambda: "series" in self._tried, left)

    async def run(self) -> None:
        """Returns when the token is revoked."""
        try:
            async with asyncio.TaskGroup() as group:
                chores = self._follow(), self._keep_devices(), self._keep_series()
                tasks = [group.create_task(chore) for chore in chores]
                await self._check_token()
                for task in tasks:
                    task.cancel()
        finally:
            await self.link.close()

    async def _check_token(self) -> None:
        while True:
            await asyncio.sleep(_CHECK)
            try:
                async with asyncio.timeout(_SILENCE):
                    answer = await self.link.ask(pb.WhoAmIRequest(), pb.WhoAmIResponse)
                self.identity, self._vouched = answer.identity, True
            except UnauthenticatedError:
                return
            except (LineshaftError, TimeoutError):
                # Without the registry, nobody tells that a device has gone.
                self._vouched = False
            self._changes.notify()

    async def _follow(self) -> NoReturn:
        trouble = _retry.Trouble(f"Live values for {self.identity.name}")
        events = pb.EventFilter(types=_EVENTS)
        request = pb.SubscribeRequest(signals=self._patterns, events=events, linger=_LINGER)
        while True:
            await self._changes.until(lambda: self._vouched)
            try:
                async with aclosing(self.link.stream(request, pb.SubscribeResponse)) as answers:
                    await self._next(answers)
                    self._flow(True)
                    trouble.over()
                    await self._take_all(answers)
            except LineshaftError as error:
                self._flow(False)
                await trouble.pause(error)

    def _flow(self, flowing: bool) -> None:
        self._flowing = flowing
        self.tree.connect(flowing, time.time_ns())
        if flowing:
            self._stale_devices.add(ROOT)
            self._stale_series.add(ROOT)
        else:
            self._tried.add("series")
        self._changes.notify()

    async def _next(
        self, answers: AsyncGenerator[pb.SubscribeResponse, None]
    ) -> pb.SubscribeResponse:
        with suppress(TimeoutError, StopAsyncIteration):
            async with asyncio.timeout(_SILENCE):
                return await anext(answers)
        raise UnavailableError("the broker is silent.")

    async def _take_all(self, answers: AsyncGenerator[pb.SubscribeResponse, None]) -> NoReturn:
        # The least difference between the broker's clock and ours is that without any delay.
        least = math.inf
        while True:
            answer = await self._next(answers)
            if not self._vouched:
                raise UnavailableError("the registry does not answer.")
            if at := answer.caught_up or (answer.entries and answer.entries[-1].received):
                least = min(least, lag := _times.monotonic() - at)
                if lag - least > _BEHIND:
                    raise GapError('too many samples arrive. Show fewer, with "paths".')
            if answer.gap:
                raise GapError("the log was trimmed meanwhile.")
            for entry in answer.entries:
                self._take(entry, time.time_ns())

    def _take(self, entry: pb.Entry, now: int) -> None:
        for block in map(Block.unpack, entry.samples):
            if block.type == _samples.ERASED:
                self._stale_series.update(self.tree.erase(block, now))
                self._changes.notify()
            elif entry.backfill:
                self.tree.recall(block, now, backfill=True)
            else:
                self.tree.hear(block, now)
        if not entry.HasField("event"):
            return
        # Anyone may publish such an event, so it is only a reason to ask.
        event = entry.event
        if event.type in _OF_PRESENCE:
            self._stale_devices.add(event.source)
        elif event.type in ("device.renamed", "device.vacated"):
            moved = {event.source, *_left(event)}
            self._stale_devices |= moved
            self._stale_series |= moved
        elif event.type.startswith("history."):
            self._stale_series.add(ROOT)
        self._changes.notify()

    async def _keep_devices(self) -> NoReturn:
        trouble = _retry.Trouble(f"Devices for {self.identity.name}")
        sweep, due = self._list(ROOT, paced=True), time.monotonic() + _PAGE
        while True:
            await self._changes.until(lambda: self._stale_devices, due - time.monotonic())
            stale, self._stale_devices = self._stale_devices, set()
            began = time.monotonic()
            try:
                for path in _few(stale):
                    async for _ in self._list(path):
                        pass
                self._done("devices", True)
                if time.monotonic() >= due:
                    due = time.monotonic() + _PAGE
                    if not await anext(sweep, False):
                        sweep = self._list(ROOT, paced=True)
                trouble.over()
                await _rest(began)
            except LineshaftError as error:
                self._stale_devices |= stale
                self._done("devices", False)
                await trouble.pause(error)

    async def _list(self, path: str, paced: bool = False) -> AsyncGenerator[bool, None]:
        """Reads the devices at and below a path, and pauses between two pages."""
        tree = self.tree
        missing = {name for name in tree.devices if f"{name}/".startswith(f"{path}/") or not path}
        for state in _STATES:
            request = pb.ListDevicesRequest(path=path, state=state)
            while True:
                page = await self.link.ask(request, pb.ListDevicesResponse)
                for device in page.devices:
                    missing.discard(device.path)
                    tree.describe(device.path, device, time.time_ns())
                if not page.next_page_token:
                    break
                request.page_token = page.next_page_token
                yield True
        if missing and paced:
            # One that was restored meanwhile is in neither list.
            self._stale_devices |= missing
            return
        for name in missing:
            tree.describe(name, None, time.time_ns())

    async def _keep_series(self) -> NoReturn:
        trouble, warned = _retry.Trouble(f"Latest values for {self.identity.name}"), False
        while True:
            await self._changes.until(lambda: self._stale_series and self._flowing)
            stale, self._stale_series = self._stale_series, set()
            began = time.monotonic()
            try:
                for path in _few(stale):
                    await self._recall(path)
                self._done("series", True)
                trouble.over()
                await _rest(began)
            except LineshaftError as error:
                self._stale_series |= stale
                self._done("series", False)
                await trouble.pause(error)
            if self.tree.full and not warned:
                warned = True
                _retry.log.warning('Only %s series are shown. Set "paths".', f"{limits.SERIES:,}")

    async def _recall(self, path: str) -> None:
        tree = self.tree
        missing = {name: tree.latest[name] for name in tree.series_below(path)}
        for pattern in [_paths.subtree(path)] if path else self._patterns:
            answers = self.link.stream(pb.ReadLatestRequest(path=pattern), pb.ReadLatestResponse)
            async with aclosing(answers):
                async for answer in answers:
                    for block in map(Block.unpack, answer.samples):
                        tree.recall(block, time.time_ns(), backfill=False)
                        for name in block.paths:
                            missing.pop(name, None)
        gone = [name for name, reading in missing.items() if tree.latest.get(name) is reading]
        tree.forget(gone, time.time_ns())

    def _done(self, part: str, worked: bool) -> None:
        self._tried.add(part)
        if worked:
            self._loaded.add(part)
        self._changes.notify()


async def _rest(began: float) -> None:
    """However many events come, a view keeps a service busy for half of the time at most."""
    await asyncio.sleep(min(time.monotonic() - began, _SILENCE))


def _few(paths: set[str]) -> set[str]:
    return {ROOT} if ROOT in paths or len(paths) > _FEW else paths


def _left(event: pb.Event) -> list[str]:
    """The path that a renamed device had."""
    with suppress(ValueError, AttributeError):
        data = json.loads(event.data_json)
        return [_paths.path(data.get("from") or data.get("path"))]
    return []
