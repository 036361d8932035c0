"""The devices and processes that a process can name."""

import difflib
import itertools
from collections.abc import Collection, Iterable

from lineshaft import _paths
from lineshaft import v1 as pb
from lineshaft._errors import MAX_CHOICES, suggest
from lineshaft_definitions.findings import Weight
from lineshaft_definitions.process import Process

#: One or two wrong letters in a path.
_NEARLY = 0.93
#: Looking for a near name is slow, so only so many unknown ones get a hint.
_HINTS = 100

Member = pb.Signal | pb.Operation


class Surroundings:
    """Without `devices`, nothing is known of them, and no path is doubted.

    `closed` names the devices that have no other members than those given. With `partial`, many
    devices and processes are expected from elsewhere, and only what looks misspelt is doubted.
    """

    def __init__(
        self,
        devices: Iterable[pb.Device] | None = None,
        processes: Iterable[Process] = (),
        *,
        closed: Collection[str] = (),
        partial: bool = False,
    ) -> None:
        self.processes = {each.name: each for each in processes}
        self.devices = {each.path: each for each in devices or ()}
        self.closed, self.partial = frozenset(closed), partial
        self.knows_devices = devices is not None
        self._members: dict[str, dict[str, Member]] = {}
        self._hints = itertools.count()
        self._wildcards = [
            (path.count("/"), _paths.matcher([path]), device)
            for path, device in self.devices.items()
            if _paths.is_pattern(path)
        ]

    def device(self, path: str) -> pb.Device | None:
        alike = (d for n, matches, d in self._wildcards if n == path.count("/") and matches(path))
        return self.devices.get(path) or next(alike, None)

    def members(self, device: pb.Device) -> dict[str, Member]:
        if device.path not in self._members:
            both: list[Member] = [*device.signals, *device.operations]
            self._members[device.path] = {each.name: each for each in both}
        return self._members[device.path]

    def member(self, path: str) -> Member | None:
        found = (self.members(device).get(name) for device, name in self._owners(path))
        return next((each for each in found if each is not None), None)

    def fitting(self, type: str, tags: Collection[str]) -> list[pb.Device]:
        return [
            each
            for each in self.devices.values()
            if (not type or type in (each.type, *each.supertypes)) and set(tags) <= set(each.tags)
        ]

    def missing_member(self, path: str, what: str) -> tuple[Weight, str] | None:
        """What to say of a path that is no known member, if anything."""
        if not self.knows_devices:
            return None
        owner, name = next(iter(self._owners(path)), (None, ""))
        if owner is None:
            parent, _, name = path.rpartition("/")
            if self.device(path):
                return Weight.DOUBT, f'"{path}" is a device. Add the name of its {what}.'
            return self.missing_device(parent or path, f"/{name}" if parent else "")
        device = path.removesuffix(f"/{name}")
        hint = self.hint(path, (f"{device}/{each}" for each in self.members(owner)))
        # With a further level, it may be a member of another device below this one.
        if owner.path in self.closed and "/" not in name:
            return Weight.SLIP, f'{device} has no {what} "{name}". {hint}'
        if self.partial and "mean" not in hint:
            return None
        return Weight.DOUBT, f'no {what} "{path}" is known. {hint}'

    def missing_device(self, path: str, member: str = "") -> tuple[Weight, str] | None:
        if not self.knows_devices:
            return None
        some = itertools.islice(self.devices, MAX_CHOICES if next(self._hints) < _HINTS else 0)
        paths = [f"{each}{member}" for each in some]
        if near := difflib.get_close_matches(path + member, paths, 1, _NEARLY):
            return Weight.DOUBT, f'no device "{path}" is known. Did you mean "{near[0]}"?'
        if self.partial:
            return None
        return Weight.DOUBT, f'no device "{path}" is known. It must be there when this runs.'

    def hint(self, word: str, choices: Iterable[str], otherwise: str = "") -> str:
        return suggest(word, choices, otherwise) if next(self._hints) < _HINTS else otherwise

    def _owners(self, path: str) -> list[tuple[pb.Device, str]]:
        """The devices above it, the nearest first, each with the rest of the path."""
        cuts = [index for index, character in enumerate(path) if character == "/"]
        found = ((self.device(path[:cut]), path[cut + 1 :]) for cut in reversed(cuts))
        return [(device, name) for device, name in found if device is not None]
