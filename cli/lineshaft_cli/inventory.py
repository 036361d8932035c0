"""The devices that a plant should have, from a file as people keep one, and how it differs."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lineshaft import DeviceInfo, FileError, InvalidError, _paths
from lineshaft._files import table

#: The headings of each column, the surest first.
_HEADINGS = {
    "path": (
        "path",
        "device path",
        "device",
        "machine",
        "asset",
        "equipment",
        "device name",
        "name",
    ),
    "type": ("type", "device type", "machine type", "kind"),
    "site": ("site", "plant"),
    "tags": ("tag", "label"),
}
#: A title and notes may take this many rows above the headings.
_PREAMBLE = 30


@dataclass(frozen=True)
class Expected:
    """What is empty is not compared."""

    #: A pattern stands for devices that may or may not be there.
    path: str
    type: str = ""
    site: str = ""
    tags: tuple[str, ...] = ()
    place: str = field(default="", compare=False)


def read(file: Path, warn: Callable[[str], None]) -> list[Expected]:
    is_plant = file.suffix.lower() in (".yaml", ".yml")
    found: dict[str, Expected] = {}
    for each in _from_plant(file) if is_plant else _from_table(file, warn):
        if (first := found.setdefault(each.path, each)) != each:
            raise FileError(
                f"{each.place}: {each.path} is listed differently at {first.place}. Remove one."
            )
    if not found:
        raise FileError(f"{file}: lists no devices.")
    return list(found.values())


def compare(expected: list[Expected], present: list[DeviceInfo]) -> list[dict[str, str]]:
    """A row for each problem, by path."""
    known = {device.alias: device for device in present} | {each.path: each for each in present}
    patterns = [each.path for each in expected if _paths.is_pattern(each.path)]
    listed, covered = {each.path for each in expected}, _paths.matcher(patterns)
    strangers = [
        device
        for device in present
        if device.state != "retired"
        and listed.isdisjoint((device.path, device.alias))
        and not covered(device.path)
        and device.path not in _paths.RESERVED
    ]
    rows = [(each.path, "unexpected", f"it is {each.state}") for each in strangers]
    alike = {_folded(device.path): device.path for device in strangers}
    for each in expected:
        if device := known.get(each.path):
            rows += ((each.path, "differing", what) for what in _differences(each, device))
            rows += [(each.path, "offline", device.reason)] * (device.state == "offline")
        elif not _paths.is_pattern(each.path):
            near = alike.get(_folded(each.path))
            hint = f'. Did you mean "{near}"?' if near else ""
            rows.append((each.path, "missing", f"listed at {each.place}{hint}"))
    return [dict(zip(("path", "problem", "details"), row, strict=True)) for row in sorted(rows)]


def _differences(expected: Expected, device: DeviceInfo) -> Iterator[str]:
    if device.state == "retired":
        yield "it is retired"
        return
    if device.path != expected.path:
        yield f"it was renamed to {device.path}"
    for name, wanted, has in (
        ("type", expected.type, [device.type, *device.supertypes]),
        ("site", expected.site, [device.site]),
    ):
        if wanted and _folded(wanted) not in map(_folded, has):
            actual = f'the {name} "{has[0]}"' if has[0] else f"no {name}"
            yield f'it has {actual}, and should have "{wanted}"'
    tags = set(map(_folded, device.tags))
    for tag in expected.tags:
        # In a cell, a space may be part of a tag or stand between two.
        if _folded(tag) not in tags and not tags.issuperset(_folded(tag).split()):
            yield f'it lacks the tag "{tag}"'


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _expected(place: str, path: str, type: str, site: str, tags: Iterable[str]) -> Expected:
    try:
        path = _paths.pattern(path)
    except InvalidError as error:
        raise FileError(f"{place}: {error}") from None
    return Expected(path, type, site, tuple(sorted({tag.strip() for tag in tags} - {""})), place)


def _from_table(file: Path, warn: Callable[[str], None]) -> Iterator[Expected]:
    sheets = [sheet for sheet in table.read(file) if sheet.rows]
    places = [f"{file}[{sheet.name}]" if len(sheets) > 1 else str(file) for sheet in sheets]
    layouts = [_layout(place, sheet.rows) for place, sheet in zip(places, sheets, strict=True)]
    for place, sheet, layout in zip(places, sheets, layouts, strict=True):
        if not layout and any(layouts):
            warn(f'{place}: warning: left out, since it has no column "path".')
            continue
        start, columns = layout or (0, _plain_list(place, sheet.rows))
        heading = sheet.rows[start - 1][1] if start else None
        for line, cells in sheet.rows[start:]:
            if cells == heading or _is_comment(cells):
                continue
            named = {name: cells[at] for name, at in columns.items() if at < len(cells)}
            path, type_, site, tags = (named.get(name, "") for name in _HEADINGS)
            if heading and any(cells[len(heading) :]):
                raise FileError(
                    f"{place}:{line}: has more cells than there are headings. "
                    'Put quotes around a cell with several tags, as in "hot, critical".'
                )
            if path:
                yield _expected(f"{place}:{line}", path, type_, site, re.split("[,;|\n]", tags))
            else:
                warn(f"{place}:{line}: warning: left out, since it has no path.")


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("# " if any(cells[1:]) else ("#", "```"))


def _layout(place: str, rows: list[table.Row]) -> tuple[int, dict[str, int]] | None:
    """The index of the first row below the headings, and where each column is."""
    candidates = []
    for index, (_, cells) in enumerate(rows[:_PREAMBLE]):
        words = [
            re.sub(r"\(.*?\)|[\W_]+", " ", _folded(c)).strip().removesuffix("s") for c in cells
        ]
        best = {
            name: word
            for name, known in _HEADINGS.items()
            if (word := next((each for each in known if each in words), None))
        }
        # Further down in a plain list, "machine" is a device.
        if "path" in best and (index == 0 or sum(map(bool, cells)) > 1 or "path" in best["path"]):
            candidates.append(
                (-len(best), _HEADINGS["path"].index(best["path"]), index, best, words)
            )
    if not candidates:
        return None
    *_, index, best, words = min(candidates)
    for word in best.values():
        if words.count(word) > 1:
            raise FileError(f'{place}:{rows[index][0]}: two columns are "{word}". Rename one.')
    return index + 1, {name: words.index(word) for name, word in best.items()}


def _plain_list(place: str, rows: list[table.Row]) -> dict[str, int]:
    used: set[int] = set()
    for line, cells in rows:
        used |= set() if _is_comment(cells) else {at for at, cell in enumerate(cells) if cell}
        if len(used) > 1:
            raise FileError(
                f'{place}:{line}: has several columns, and none is headed "path". '
                "Give the column with the devices' paths that heading."
            )
    return {"path": min(used, default=0)}


def _from_plant(file: Path) -> Iterator[Expected]:
    """Read as plain data, so that it needs neither the drivers nor the devices' secrets."""
    from lineshaft_definitions import documents

    for document in documents.read(file):
        plant = _mapping(document.data)
        types = _mapping(plant.get("types"))
        for path, given in _mapping(plant.get("devices")).items():
            layers, parent = [_mapping(given)], _text(_mapping(given).get("type"))
            while parent in types and len(layers) <= len(types):
                layers.append(_mapping(types[parent]))
                parent = _text(layers[-1].get("extends"))
            site = next((each["site"] for each in (*layers, plant) if each.get("site")), "")
            tags = layers[0].get("tags")
            yield _expected(
                f"{file}:{document.lines.get(('devices', path), 1)}",
                path,
                _text(layers[0].get("type")),
                _text(site),
                map(_text, tags if isinstance(tags, list) else [tags]),
            )


def _mapping(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _text(value: Any) -> str:
    """What comes from the gateway's environment is not known here."""
    return "" if value is None or "${env:" in str(value) else str(value)
