"""A gateway's saved connections. They are in its data folder, to run while the registry is away."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from lineshaft import InvalidError, _durable, _retry
from lineshaft import v1 as pb
from lineshaft_gateway.configuration import Configured
from lineshaft_gateway.connecting import keys


@dataclass(frozen=True)
class Entry:
    saved: int
    keys_json: str
    site: str
    #: Or why it makes none.
    device: Configured | str


Entries = dict[str, Entry]


def load(file: Path, site: str) -> Entries:
    try:
        stored = json.loads(file.read_bytes()).items()
        return {path: _entry(path, int(e["saved"]), e["keys"], site) for path, e in stored}
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, AttributeError, KeyError, TypeError):
        _retry.log.warning("%s cannot be read. It is made anew from the registry.", file)
        return {}


def change(
    file: Path, before: Entries, new: Iterable[pb.Connection], removed: Iterable[str], site: str
) -> Entries:
    gone = set(removed)
    entries = {
        path: each if each.site == site else _entry(path, each.saved, each.keys_json, site)
        for path, each in before.items()
        if path not in gone
    }
    entries |= {each.path: _entry(each.path, each.saved, each.keys_json, site) for each in new}
    stored = {path: {"saved": e.saved, "keys": e.keys_json} for path, e in entries.items()}
    _durable.replace(file, json.dumps(stored))
    return entries


def _entry(path: str, saved: int, text: str, site: str) -> Entry:
    try:
        return Entry(saved, text, site, keys.device(path, json.loads(text), site))
    except InvalidError as error:
        _retry.log.warning("%s is saved, but cannot be connected: %s", path, error)
        return Entry(saved, text, site, str(error))
