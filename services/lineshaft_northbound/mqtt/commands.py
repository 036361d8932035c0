"""Keeps a publisher's namespace clear of the topics on which machines take commands.

A retained value there would move the machine, now and each time it connects.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from lineshaft import FileError
from lineshaft_definitions.plant import Plant, with_environment
from lineshaft_northbound.mqtt.settings import Publisher


def check_clear(plant: Plant, publishers: Mapping[str, Publisher]) -> None:
    """Of the devices in the same file. Whatever is wrong with those is the gateway's to say."""
    for path, entry in plant.settings.devices.items():
        for name, publisher in publishers.items():
            if not _is_at(publisher, _keys(entry).get("url"), plant):
                continue
            for topic in _command_topics(_keys(entry), plant.settings.types):
                if _is_below(topic, publisher.prefix):
                    message = (
                        f'northbound.mqtt.{name}: {path} takes commands on "{topic}", where a '
                        'mirrored value could move it. Give the publisher a "prefix" of its own.'
                    )
                    place = ("northbound", "mqtt", name, "prefix")
                    raise FileError(plant.document.problem(place, message))


def _is_at(publisher: Publisher, url: Any, plant: Plant) -> bool:
    """By the host alone, since one broker may listen on several ports."""
    with suppress(ValueError):
        if (text := str(with_environment(url, plant.document, ()))).lower().startswith("mqtt"):
            return urlsplit(text).hostname == publisher.endpoint.host
    return False


def _command_topics(entry: dict[str, Any], types: dict[str, Any]) -> Iterator[str]:
    layers, seen, name = [entry], set[str](), str(entry.get("type"))
    while name in types and name not in seen:
        seen.add(name)
        layers.insert(0, _keys(types[name]))
        name = str(layers[0].get("extends"))
    root, members = "", dict[tuple[str, str], dict[str, Any]]()
    for layer in layers:
        root = str(layer.get("topic") or root).removesuffix("#").removesuffix("/")
        for kind in ("signals", "operations"):
            for member, keys in _keys(layer.get(kind)).items():
                members.setdefault((kind, member), {}).update(_keys(keys))
    for keys in members.values():
        if keys.get("publish") or keys.get("writable"):
            own = keys.get("publish") or keys.get("write_topic") or keys.get("topic") or ""
            yield "/".join(filter(None, [root, str(own)]))


def _is_below(topic: str, prefix: str) -> bool:
    levels, above = topic.split("/"), prefix.split("/")
    pairs = zip(levels, above, strict=False)
    return len(levels) > len(above) and all(level in ("+", other) for level, other in pairs)


def _keys(given: Any) -> dict[str, Any]:
    return given if isinstance(given, dict) else {}
