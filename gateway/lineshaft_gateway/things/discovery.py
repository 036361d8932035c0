"""From the url of a description to a device for a plant file."""

import asyncio
import re
from collections.abc import Callable, Mapping
from typing import Any
from urllib.parse import urlsplit

from lineshaft import LineshaftError, UnavailableError, _paths
from lineshaft_gateway.http.settings import HttpSettings
from lineshaft_gateway.things.devices import device_of
from lineshaft_gateway.things.documents import fetch
from lineshaft_gateway.things.draft import normal, plain

#: Where a server keeps its own description (WoT Discovery, "Well-Known URIs").
_WELL_KNOWN = "/.well-known/wot"
_FOR_HTTP_ALONE = ("auth", "headers")


async def devices(
    settings: HttpSettings, headers: Mapping[str, str], warn: Callable[[str], None]
) -> dict[str, dict[str, Any]]:
    url, description = await _find(settings, headers)
    given = {key: value for key in _FOR_HTTP_ALONE if (value := getattr(settings, key))}
    keys, notes = await asyncio.to_thread(device_of, description, None, url, given, origin=url)
    if not keys["url"].startswith("http"):
        notes += [f'{url}: the Thing speaks no HTTP, so remove "{key}".' for key in given]
    for note in notes:
        warn(note)
    return {_name(description.get("title")): keys}


async def _find(settings: HttpSettings, headers: Mapping[str, str]) -> tuple[str, dict[str, Any]]:
    url, seconds = settings.url, settings.timeout / 1e9
    if urlsplit(url).path in ("", "/"):
        usual = url.removesuffix("/") + _WELL_KNOWN
        try:
            return usual, await fetch(usual, seconds, headers=headers, ca=settings.ca)
        except UnavailableError:
            raise
        except LineshaftError as error:
            try:
                return url, await fetch(url, seconds, headers=headers, ca=settings.ca)
            except LineshaftError as second:
                raise LineshaftError(f"{error}\n{second}") from None
    return url, await fetch(url, seconds, headers=headers, ca=settings.ca)


def _name(title: Any) -> str:
    """One level of a path."""
    name = normal(re.sub(r"""[\s/+#${}"']+""", "-", plain(title, 60)).strip("-."))
    return name if name and name not in _paths.RESERVED else "thing"
