"""What a rename does to paths. The registry says it in an event, and each service follows."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from lineshaft import InvalidError, _paths, _times
from lineshaft import v1 as pb

RENAMED = "device.renamed"
#: An old path is out of use, so that only what is stamped before then belongs to the new one.
VACATED = "device.vacated"
RETIRED = "device.retired"
#: Services act on these, so nobody else may publish them.
BINDING = (RENAMED, VACATED, RETIRED)


@dataclass(frozen=True)
class Move:
    """A device takes along all paths below it, except those of other devices."""

    old: str
    new: str
    #: Whether a path below `old` is the device's own, by the rest of the path. The nearest holds.
    below: Mapping[str, bool] = field(default_factory=dict)

    @classmethod
    def of(cls, event: pb.Event) -> Self:
        """A retired device stays where it is."""
        data = json.loads(event.data_json)
        return cls(data.get("from", event.source), event.source, data.get("below", {}))

    def data(self) -> dict[str, Any]:
        origin: dict[str, Any] = {"from": self.old} if self.old != self.new else {}
        return origin | ({"below": self.below} if self.below else {})

    def apply(self, path: str) -> str | None:
        """Where a path goes, or None if it is not concerned."""
        if path == self.old:
            return self.new
        if not path.startswith(self.old + "/"):
            return None
        rest = path[len(self.old) + 1 :]
        own = next((self.below[each] for each in lineage(rest) if each in self.below), True)
        moved = f"{self.new}/{rest}"
        fits = len(moved) <= _paths.MAX_PATH and moved.count("/") < _paths.MAX_LEVELS
        return moved if own and fits else None


def check(type: str, data: Any) -> None:
    """An event that a service cannot read would stop it at that place in the log for good."""
    match type, data:
        case ("device.renamed", {"from": str(path)}) | ("device.vacated", {"path": str(path)}):
            sound = _paths.path(path) == path
        case _:
            sound = type == RETIRED and isinstance(data, dict) and "from" not in data
    if sound and type == VACATED:
        until = data.get("until")
        sound = isinstance(until, int) and _times.EARLIEST <= until <= _times.LATEST
    if not sound or not isinstance(data.get("below", {}), dict):
        raise InvalidError(f"the data of {type} is not as the registry writes it.")


def lineage(path: str) -> Iterator[str]:
    """The path, and then each one above it."""
    while path:
        yield path
        path = path.rpartition("/")[0]


def beneath(column: Any, path: str) -> Any:
    """As a range, which an index serves: "0" is the character after "/"."""
    return (column > path + "/") & (column < path + "0")
