"""What an announcement on the gateway's network stands for. Nothing in one is trusted."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from urllib.parse import quote, urlsplit

from lineshaft import InvalidError, _paths, _zeroconf
from lineshaft import v1 as pb
from lineshaft._site import join
from lineshaft._zeroconf import Announcement

#: By service type: its kind, and the scheme of its url.
TYPES: Mapping[str, tuple[pb.SightingKind, str]] = {
    _zeroconf.DEVICE: (pb.SIGHTING_KIND_DEVICE, "grpc"),
    _zeroconf.GATEWAY: (pb.SIGHTING_KIND_GATEWAY, "grpc"),
    # OPC 10000-12, annex C.
    "_opcua-tcp._tcp.local.": (pb.SIGHTING_KIND_OPCUA, "opc.tcp"),
    # W3C Web of Things Discovery: "td" is the path of the description.
    "_wot._tcp.local.": (pb.SIGHTING_KIND_THING, "http"),
    "_mqtt._tcp.local.": (pb.SIGHTING_KIND_MQTT, "mqtt"),
    "_secure-mqtt._tcp.local.": (pb.SIGHTING_KIND_MQTT, "mqtts"),
    "_mbap._tcp.local.": (pb.SIGHTING_KIND_MODBUS, "modbus"),
    "_modbus._tcp.local.": (pb.SIGHTING_KIND_MODBUS, "modbus"),
}
_PORTS = {"opc.tcp": 4840, "http": 80, "https": 443, "mqtt": 1883, "mqtts": 8883, "modbus": 502}
_MAX_ROUTE = 500

Server = tuple[str, int]


def server_of(url: str) -> Server | None:
    with suppress(ValueError):
        parts = urlsplit(url)
        port = parts.port or _PORTS.get(parts.scheme.partition("+")[0])
        if parts.hostname and port:
            return parts.hostname.rstrip("."), port
    return None


def sighting_of(found: Announcement, plant: str, configured: Collection[Server]) -> pb.Sighting:
    """`plant` is the site in this gateway's token, and `configured` what its plant file has."""
    (kind, scheme), text = TYPES[found.type], found.text
    sighting = pb.Sighting(kind=kind, name=found.name, state=pb.SIGHTING_STATE_SEEN)
    route, can_wait = "", kind in (pb.SIGHTING_KIND_OPCUA, pb.SIGHTING_KIND_THING)
    if kind == pb.SIGHTING_KIND_OPCUA:
        route = text.get("path", "")
    elif kind == pb.SIGHTING_KIND_THING:
        route, scheme = text.get("td") or "/.well-known/wot", text.get("scheme", scheme)
        can_wait = scheme in ("http", "https") and text.get("type", "Thing") == "Thing"
        scheme = scheme if re.fullmatch("[a-z+]{1,20}", scheme) else "unknown"
    elif kind == pb.SIGHTING_KIND_DEVICE:
        sighting.name, sighting.type = text.get("path", found.name), text.get("type", "")
        if re.fullmatch("[0-9a-f]{64}", text.get("token", "")):
            sighting.token_hash = text["token"]
        can_wait = bool(sighting.token_hash and "waiting" in text)
    elif kind == pb.SIGHTING_KIND_GATEWAY:
        sighting.name = text.get("name", found.name)
    # As a part of the path, it cannot lead to another server.
    route = quote(route.lstrip("/"), safe="/:%,=?&+")[:_MAX_ROUTE]
    sighting.url = f"{scheme}://{join(found.host, found.port)}{'/' * bool(route)}{route}"
    if can_wait:
        sighting.state, sighting.path = pb.SIGHTING_STATE_WAITING, _path(sighting)
    if scheme == "grpc":
        known = not can_wait and text.get("site") == plant
    else:
        known = any((name, found.port) in configured for name in found.names)
    if known:
        sighting.state = pb.SIGHTING_STATE_KNOWN
    return sighting


def _path(sighting: pb.Sighting) -> str:
    name = sighting.name
    if sighting.kind != pb.SIGHTING_KIND_DEVICE:
        name = re.sub(r"[^\w-]+", "_", name).strip("_").lower()
    try:
        return _paths.path(name)
    except InvalidError:
        return ""
