"""Listening to a broker for a while, and making devices of what is heard."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from lineshaft import InvalidError, NotFoundError, _paths, _times
from lineshaft._errors import shorten
from lineshaft_chassis.mqtt.connection import connected
from lineshaft_chassis.mqtt.packets import Message
from lineshaft_gateway import payloads
from lineshaft_gateway.conversions import is_beyond_floats
from lineshaft_gateway.mqtt import messages, topics
from lineshaft_gateway.mqtt.settings import MqttSettings
from lineshaft_gateway.mqtt.topics import Levels
from lineshaft_gateway.payloads import PayloadError, Selector, Steps

MAX_VALUES = 10_000
#: Levels that tell what kind of message it is, and not whose.
_KINDS = {"state", "status", "data", "telemetry", "values", "sensor", "sensors", "info", "json"}
_COMMANDS = {"set", "get", "cmd", "cmnd", "command", "commands"}
_STATUSES = {"status", "availability", "lwt", "online", "connected", "$state"}
_TIMES = {"ts", "time", "timestamp"}
_TYPES = {bool: "boolean", int: "float", float: "float", str: "text"}


@dataclass
class Seen:
    """On one topic."""

    messages: int = 0
    #: The last value at each place, and in how many messages it was.
    values: dict[Steps, tuple[Any, int]] = field(default_factory=dict)
    presence: bool = False
    time: Steps | None = None


class Survey:
    def __init__(self) -> None:
        self.topics: dict[Levels, Seen] = {}
        self.unreadable, self.room = 0, MAX_VALUES

    def receive(self, message: Message) -> None:
        levels = tuple(message.topic.split("/"))
        if not message.payload or _COMMANDS.intersection(each.lower() for each in levels):
            return
        if levels[0] == "homeassistant" and levels[-1] == "config":
            return
        try:
            topics.checked(message.topic)
            document = messages.document(payloads.text(message.payload))
        except (PayloadError, ValueError):
            self.unreadable += 1
            return
        seen = self.topics.get(levels, Seen())
        seen.messages += 1
        for steps, value in islice(payloads.leaves(document), messages.MAX_LEAVES):
            if steps in seen.values or self.room:
                self.room -= steps not in seen.values
                last, count = seen.values.get(steps, (None, 0))
                seen.values[steps] = last if value is None else value, count + 1
                self.topics[levels] = seen
                if len(steps) == 1 and str(steps[0]).lower() in _TIMES:
                    seen.time = steps if _is_time(value, message.retained) else None
        tells = len(seen.values) <= 2 and messages.presence(document) is not None
        # A bare number under "status" is more likely a code.
        seen.presence = tells and levels[-1].lower() in _STATUSES and type(document) is not int

    def devices(self) -> dict[str, dict[str, Any]]:
        groups = _grouped(self.topics)
        taken: set[str] = set()
        paths = {root: _unique("", _path(root), taken) for root in groups}
        found = {
            path: _device(root, groups[root], path, taken) for root, path in paths.items() if path
        }
        return {path: keys for path, keys in found.items() if keys["signals"] or "status" in keys}

    def omissions(self) -> list[str]:
        notes = []
        if self.unreadable:
            notes += [f"{self.unreadable:,} messages were neither text nor JSON, and are left out."]
        if not self.room:
            notes += [
                f"Only the first {MAX_VALUES:,} values are listed. Choose a part with topic=..."
            ]
        if lost := [
            "/".join((*root, *levels))
            for root, heard in _grouped(self.topics).items()
            for levels in heard
            if not _lies_below(root, levels)
        ]:
            more = f" So are {len(lost) - 1:,} more." * (len(lost) > 1)
            notes += [f"The topic {shorten(lost[0])} has an empty level, and is left out.{more}"]
        return notes


async def devices(
    settings: MqttSettings, seconds: float, warn: Callable[[str], None]
) -> dict[str, dict[str, Any]]:
    # "#" leaves out the topics that start with "$" (MQTT 5, 4.7.2).
    survey, filter_ = Survey(), settings.full("#")
    async with connected(settings, survey.receive) as connection:
        await connection.listen_to([filter_])
        await connection.hold(seconds)
    for note in survey.omissions():
        warn(note)
    if not (found := survey.devices()):
        raise NotFoundError(
            f'no readings came on "{filter_}" in {seconds:g} s. Listen for longer, and check '
            "that this user may read that topic."
        )
    return found


def _is_time(value: Any, retained: bool) -> bool:
    """An uptime is none, nor is a local time without its offset."""
    try:
        age = time.time_ns() - payloads.moment(value)
    except PayloadError:
        return False
    return -_times.MINUTE < age < (_times.MAX_DURATION if retained else 10 * _times.MINUTE)


def _grouped(heard: Mapping[Levels, Seen]) -> dict[Levels, dict[Levels, Seen]]:
    """A topic with a JSON object is a device, and one with a plain value is a signal of one."""
    parents = {levels[:end] for levels in heard for end in range(1, len(levels))}
    roots = {}
    for levels, seen in heard.items():
        whole = () not in seen.values and not seen.presence and levels[-1].lower() not in _KINDS
        alone = not any(levels[:-1]) or not levels[-1] or levels in parents
        roots[levels] = levels if whole or alone else levels[:-1]
    known = set(roots.values())
    groups: dict[Levels, dict[Levels, Seen]] = {}
    for levels, root in sorted(roots.items()):
        # It joins a device above it, unless that is a whole first level, or it has its own status.
        above = (root[:end] for end in range(2, len(root)) if root[:end] in known)
        own = any(heard[each].presence for each in _status_topics(root, heard))
        root = root if own else next((each for each in above if all(each[-2:])), root)
        groups.setdefault(root, {})[levels[len(root) :]] = heard[levels]
    return groups


def _status_topics(root: Levels, heard: Mapping[Levels, Seen]) -> list[Levels]:
    return [(*root, each) for each in (*_STATUSES, "LWT") if (*root, each) in heard]


def _lies_below(root: Levels, levels: Levels) -> bool:
    """Some empty levels cannot be written below a device's topic."""
    return topics.below("/".join(root), "/".join(levels)) == "/".join((*root, *levels))


def _path(root: Levels) -> str:
    path = topics.name(root) or "mqtt"
    return f"mqtt/{path}" if path.partition("/")[0] in _paths.RESERVED else path


def _unique(prefix: str, name: str, taken: set[str]) -> str:
    """Empty where no path can be so long."""
    free, number = name, 1
    while prefix + free in taken:
        free = f"{name}_{(number := number + 1)}"
    try:
        taken.add(_paths.path(prefix + free))
    except InvalidError:
        return ""
    return free


def _device(
    root: Levels, heard: Mapping[Levels, Seen], path: str, taken: set[str]
) -> dict[str, Any]:
    keys: dict[str, Any] = {"topic": "/".join(root)}
    signals = {}
    for levels, seen in heard.items():
        topic = "/".join(levels)
        if not _lies_below(root, levels):
            continue
        if seen.presence and len(levels) == 1 and "status" not in keys:
            keys["status"] = topic
            continue
        for steps, (value, count) in seen.values.items():
            named = levels[:-1] if steps and levels and levels[-1].lower() in _KINDS else levels
            if steps != seen.time and (
                name := _unique(f"{path}/", messages.signal_name(named, steps), taken)
            ):
                signal = {
                    "topic": topic,
                    "field": str(Selector(steps)),
                    "time": seen.time and str(Selector(seen.time)),
                    "type": "integer" if is_beyond_floats(value) else _TYPES.get(type(value)),
                    "optional": count < seen.messages,
                }
                signals[name] = {key: each for key, each in signal.items() if each}
    return keys | {"signals": signals}
