"""What limit alarms ask other services about their signals."""

import asyncio
from collections.abc import Collection, Iterable
from contextlib import suppress

from lineshaft import LineshaftError, NotFoundError, _paths, _times
from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft._samples import Block
from lineshaft_chassis.devices import list_devices

#: An alarm goes out without its unit rather than wait longer for the registry.
_UNIT_SECONDS = 0.3
#: Without a device that is online, an older value says nothing about the present.
_FRESH = _times.HOUR


class Units(dict[str, str]):
    async def learn(self, link: AsyncLink, paths: Iterable[str]) -> None:
        with suppress(LineshaftError, TimeoutError):
            async with asyncio.timeout(_UNIT_SECONDS):
                for path in (path for path in paths if path not in self):
                    with suppress(NotFoundError):
                        request = pb.FindMemberRequest(path=path)
                        self.update(_units((await link.ask(request, pb.FindMemberResponse)).device))
                    self.setdefault(path, "")


async def present_values(
    link: AsyncLink, patterns: Collection[str], alarmed: Collection[str], now: int
) -> list[Block]:
    """A signal that is published only on change may be beyond a new limit already."""
    request = pb.ListDevicesRequest(state=pb.DEVICE_STATE_ONLINE)
    live = {path async for device in list_devices(link, request) for path in _units(device)}
    live.update(alarmed)
    found = []
    for pattern in _paths.covering(patterns, "#"):
        with suppress(NotFoundError):
            async for answer in link.stream(
                pb.ReadLatestRequest(path=pattern), pb.ReadLatestResponse
            ):
                for block in map(Block.unpack, answer.samples):
                    known = [block.paths[series] in live for series in block.series.tolist()]
                    found.append(block.take((block.times > now - _FRESH) | known))
    return found


def _units(device: pb.Device) -> dict[str, str]:
    return {f"{device.path}/{signal.name}": signal.unit for signal in device.signals}
