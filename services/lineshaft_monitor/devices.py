"""Which device a signal belongs to, and whether it is known to send only changes."""

import time
from collections.abc import Iterable
from contextlib import suppress
from functools import reduce
from typing import Any

from lineshaft import LineshaftError
from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft_chassis.devices import list_devices
from lineshaft_chassis.moves import lineage
from lineshaft_definitions import device_types
from lineshaft_definitions.plant import Plant

_LIST_SECONDS = 30.0


class Devices:
    def __init__(self, link: AsyncLink) -> None:
        self._link, self._again = link, 0.0
        self.known: set[str] = set()

    async def of(self, paths: Iterable[str]) -> dict[str, str]:
        """For a signal that was simply published, the path above it stands in."""
        if time.monotonic() >= self._again:
            self._again = time.monotonic() + _LIST_SECONDS
            with suppress(LineshaftError):
                self.known = await self._list()
        return {path: self._nearest(path.rpartition("/")[0]) or path for path in paths}

    def _nearest(self, above: str) -> str:
        return next((each for each in lineage(above) if each in self.known), above)

    async def _list(self) -> set[str]:
        return {each.path async for each in list_devices(self._link, pb.ListDevicesRequest())}


def sending_changes(plant: Plant) -> set[str]:
    """The devices and signals with a deadband, and those whose OPC UA server sends changes."""
    types, found = plant.settings.types, set()
    parents = device_types.parents(types, plant.document)
    for path, own in plant.settings.devices.items():
        if not isinstance(own, dict):
            continue
        layers = [types[name] or {} for name in device_types.lineage(str(own.get("type")), parents)]
        keys: dict[str, Any] = reduce(device_types.merged, [*reversed(layers), own])
        if _has_deadband(keys) or str(keys.get("url")).lower().startswith("opc.tcp:"):
            found.add(path)
        for members in (keys.get("signals"), keys.get("overrides")):
            if isinstance(members, dict):
                found |= {f"{path}/{name}" for name, each in members.items() if _has_deadband(each)}
    return found


def _has_deadband(keys: Any) -> bool:
    return isinstance(keys, dict) and keys.get("deadband") is not None
