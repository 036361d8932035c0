"""The found servers that a person has approved, as devices of this gateway.

They are kept in the data folder, so that they run while the registry is away.
"""

import asyncio
import json
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from lineshaft import LineshaftError, _durable, _retry
from lineshaft import v1 as pb
from lineshaft_definitions.documents import Document
from lineshaft_definitions.plant import Plant, Settings
from lineshaft_gateway.configuration import Configured, configure
from lineshaft_gateway.sightings import server_of

#: The gateway's next report waits for these two, and its last one stands for ten seconds.
_FETCH_SECONDS, _RESOLVE_SECONDS = 5.0, 2.0
_RETRY_SECONDS = 10.0
_SCHEMES = {
    pb.SIGHTING_KIND_OPCUA: ("opc.tcp://",),
    pb.SIGHTING_KIND_THING: ("http://", "https://"),
}


class Adoption:
    def __init__(self, file: Path) -> None:
        self._file = file
        #: By the id of its sighting: its path, its announced url and its keys.
        self._entries: dict[str, dict[str, Any]] = {}
        self._retry_at: dict[str, float] = {}
        #: By announced url.
        self.problems: dict[str, str] = {}
        try:
            saved = json.loads(file.read_bytes()).items()
            self._entries = {id_: {k: e[k] for k in ("path", "url", "keys")} for id_, e in saved}
        except FileNotFoundError:
            pass
        except (OSError, ValueError, AttributeError, KeyError, TypeError):
            _retry.log.warning("%s cannot be read. It is made anew from the registry.", file)

    def devices(self, site: str) -> list[Configured]:
        found = []
        for entry in self._entries.values():
            try:
                found += _configured(entry, site)
            except LineshaftError as error:
                self._complain(entry["path"], entry["url"], error)
        return found

    async def follow(self, approved: Iterable[pb.Sighting]) -> bool:
        """Whether its devices have changed."""
        wanted = {each.id: each for each in approved if each.kind in _SCHEMES}
        entries = {
            id_: entry
            for id_, entry in self._entries.items()
            if id_ in wanted and wanted[id_].path == entry["path"]
        }
        urls, now = {each.url for each in wanted.values()}, time.monotonic()
        self.problems = {url: text for url, text in self.problems.items() if url in urls}
        self._retry_at = {id_: at for id_, at in self._retry_at.items() if id_ in wanted}
        new = [
            s for s in wanted.values() if s.id not in entries and self._retry_at.get(s.id, 0) < now
        ]
        for sighting, entry in zip(new, await asyncio.gather(*map(self._entry, new)), strict=True):
            entries |= {sighting.id: entry} if entry else {}
        if entries == self._entries:
            return False
        await asyncio.to_thread(_durable.replace, self._file, json.dumps(entries))
        self._entries = entries
        return True

    async def _entry(self, sighting: pb.Sighting) -> dict[str, Any] | None:
        try:
            entry = {"path": sighting.path, "url": sighting.url, "keys": await _keys(sighting)}
            await asyncio.to_thread(_configured, entry, "")
        except LineshaftError as error:
            self._retry_at[sighting.id] = time.monotonic() + _RETRY_SECONDS
            self._complain(sighting.path, sighting.url, error)
            return None
        self.problems.pop(sighting.url, None)
        return entry

    def _complain(self, path: str, url: str, error: LineshaftError) -> None:
        if self.problems.get(url) != str(error):
            self.problems[url] = str(error)
            _retry.log.warning("%s is approved, but cannot be connected: %s", path, error)


async def _keys(sighting: pb.Sighting) -> Mapping[str, Any]:
    # Whatever the registry says, an approval starts no program and reads no secret.
    if not sighting.url.startswith(_SCHEMES[sighting.kind]) or "$" in sighting.url:
        raise LineshaftError(f"{sighting.url} is no url of its kind.")
    if sighting.kind == pb.SIGHTING_KIND_OPCUA:
        return {"url": sighting.url, "browse": True}
    from lineshaft_gateway import things

    description = await things.fetch(sighting.url, _FETCH_SECONDS)
    keys, notes = await asyncio.to_thread(
        things.device_of, description, None, sighting.url, origin=sighting.url
    )
    announced, named = server_of(sighting.url), server_of(keys["url"])
    if not (announced and named and await _is_same(announced[0], named[0])):
        raise LineshaftError(
            f"its description leads to {keys['url']}, and not to the machine that was approved. "
            f'Add it to a plant file; "lineshaft discover {sighting.url}" prints one.'
        )
    for note in notes:
        _retry.log.warning("%s", note)
    return keys


async def _is_same(address: str, host: str) -> bool:
    try:
        async with asyncio.timeout(_RESOLVE_SECONDS):
            found = await asyncio.get_running_loop().getaddrinfo(host, None)
    except (OSError, UnicodeError):
        return False
    return any(each[4][0] == address for each in found)


def _configured(entry: Mapping[str, Any], site: str) -> list[Configured]:
    settings = Settings(site=site, devices={entry["path"]: entry["keys"]})
    try:
        return configure(Plant(settings, Document("found")))
    except LineshaftError as error:
        raise LineshaftError(str(error).replace("found:1: ", "")) from None
