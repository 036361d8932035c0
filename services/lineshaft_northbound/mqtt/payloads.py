"""What the messages say."""

import json
from dataclasses import asdict
from functools import lru_cache
from typing import Any, NamedTuple

from lineshaft import _status, _times
from lineshaft import v1 as pb
from lineshaft._model import DeviceInfo
from lineshaft_chassis import cloudevents
from lineshaft_chassis.mqtt.packets import MIRRORED

TOO_LARGE = "it is larger than the MQTT broker takes"

_encode = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode
_iso = lru_cache(64)(_times.iso)  # the signals of one scan share their time


class Reading(NamedTuple):
    time: int
    value: float | int | bool | str | None
    status: int
    unit: str


def signal(reading: Reading) -> bytes:
    time, value, status, unit = reading
    text = repr(value) if type(value) in (float, int) else _encode(value)
    return (
        f'{{"value":{text},"time":"{_iso(time)}","quality":"{_status.quality(status)}",'
        f'"unit":{_encode(unit)}'
    ).encode() + MIRRORED


def device(described: pb.Device) -> bytes:
    """Nothing of where it runs: names of hosts and their addresses stay inside the plant."""
    info = DeviceInfo._unpack(described)
    return _marked(
        state=info.state,
        since=_iso(described.since),
        type=info.type,
        tags=info.tags,
        site=info.site,
        signals=list(map(asdict, info.signals)),
    )


def event(happened: pb.Event) -> bytes:
    return cloudevents.encode(happened, via="lineshaft")


def status(problem: str, now: int | None) -> bytes:
    """A last will has no time, since it is written long before it is sent."""
    state = "offline" if problem else "online"
    return _marked(state=state, reason=problem, time=now and _iso(now))


def too_large(shown: Reading | bytes) -> bytes:
    """Stands in for a retained message, so that an older one does not pass for current."""
    if isinstance(shown, Reading):
        return signal(shown._replace(value=None, status=_status.BAD_OUT_OF_RANGE))
    whole = json.loads(shown)
    return _marked(state=whole["state"], since=whole["since"], error=TOO_LARGE)


def _marked(**fields: Any) -> bytes:
    return _encode(fields)[:-1].encode() + MIRRORED
