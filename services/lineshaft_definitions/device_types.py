"""The `types` of a plant file: keys that many devices share, in a hierarchy."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from lineshaft import FileError
from lineshaft._errors import suggest
from lineshaft_definitions.documents import Document, Place

MAX_DEPTH = 16
MAX_NAME = 200
#: Under these, a member's keys are merged one by one.
_MEMBERS = ("signals", "operations", "events", "overrides")


@dataclass
class Inherited(Document):
    """Gives the line of a device's key also where the key stands in one of its types."""

    types: tuple[str, ...] = ()

    def problem(self, place: Place, message: str) -> str:
        for end in range(len(place), 2, -1):
            for owner in (place[:2], *(("types", name) for name in self.types)):
                if (*owner, *place[2:end]) in self.lines:
                    return super().problem((*owner, *place[2:end]), message)
        return super().problem(place, message)


def parents(types: Mapping[str, Any], document: Document) -> dict[str, str]:
    """The type that each extends, or an empty text."""
    found: dict[str, str] = {}

    def refuse(name: str, message: str) -> FileError:
        return FileError(document.problem(("types", name, "extends"), f"type {name}: {message}"))

    for name, keys in types.items():
        if not isinstance(keys, dict | None) or not 0 < len(name) <= MAX_NAME:
            raise refuse(name, "a type has a short name, and the keys of a device or none.")
        if isinstance(given := (keys or {}).get("extends"), list | dict):
            raise refuse(name, 'a type extends one other type, as in "extends: motor".')
        found[name] = parent = "" if given is None else str(given)
        if parent and parent not in types:
            hint = suggest(parent, types, f'Declare it, if only as "{parent}: {{}}".')
            raise refuse(name, f'unknown type "{parent}". {hint}')
    lines = {name: lineage(name, found) for name in found}
    for name, line in lines.items():
        if name in line[1:]:
            circle = " extends ".join(line[: line.index(name, 1) + 1])
            raise refuse(name, f"it extends itself: {circle}.")
    for name, line in lines.items():
        if len(line) > MAX_DEPTH:
            raise refuse(name, f"more than {MAX_DEPTH} types extend one another in a row.")
    return found


def lineage(name: str, parent_of: Mapping[str, str]) -> tuple[str, ...]:
    """A declared type, and then those that it extends."""
    names: list[str] = []
    while name in parent_of and len(names) <= MAX_DEPTH:
        names.append(name)
        name = parent_of[name]
    return tuple(names)


def merged(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Mappings are merged and tags added up. A member that is set to `false` is taken away."""
    result = dict(base)
    for key, value in over.items():
        below = base.get(key)
        if key == "tags" and below and value:
            tags = [t for side in (below, value) for t in (side if type(side) is list else [side])]
            value = [tag for index, tag in enumerate(tags) if tag not in tags[:index]]
        elif isinstance(below, dict) and isinstance(value, dict):
            value = _members(below, value) if key in _MEMBERS else below | value
        result[key] = below if value is None else value
    return result


def _members(base: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    result = dict(base)
    for name, keys in over.items():
        below = base.get(name)
        if keys is False and name in base:
            del result[name]
        elif isinstance(below, dict) and isinstance(keys, dict):
            result[name] = below | keys
        else:
            result[name] = below if keys is None else keys
    return result
