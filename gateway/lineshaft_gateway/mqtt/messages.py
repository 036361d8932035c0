"""What a payload says, and the payload for a value."""

from collections.abc import Sequence
from typing import Any

from lineshaft import _json
from lineshaft_gateway import payloads
from lineshaft_gateway.mqtt import topics
from lineshaft_gateway.mqtt.settings import Signal

#: The values on one topic that become signals by themselves.
MAX_LEAVES = 1000
_PRESENCE = dict.fromkeys(("online", "connected", "ready", "up", "true", "1"), True)
_PRESENCE |= dict.fromkeys(("offline", "disconnected", "lost", "down", "false", "0"), False)
_PRESENCE_FIELDS = ("online", "connected", "state", "status")


def document(text: str) -> Any:
    parsed = payloads.parse(text)
    # C's printf writes this for a sensor that has failed.
    return None if parsed in ("nan", "-nan") else parsed


def whole_text(text: str) -> str | None:
    """For a signal of type text: "1.50" and "[E4] jam" stay as they are, and JSON's quotes go."""
    is_json = text.lstrip().startswith('"') or text.strip() == "null"
    return payloads.parse(text) if is_json else text.strip()


def presence(parsed: Any) -> bool | None:
    words = map(parsed.get, _PRESENCE_FIELDS) if isinstance(parsed, dict) else [parsed]
    found = (_PRESENCE.get(str(word).lower()) for word in words)
    return next((each for each in found if each is not None), None)


def is_withdrawn(parsed: Any, steps: payloads.Steps) -> bool:
    """Whether a payload rules out a value there. One that only lacks a key may be a partial one."""
    for step in steps:
        if isinstance(step, str) and isinstance(parsed, dict):
            if step not in parsed:
                return False
        elif not (isinstance(step, int) and isinstance(parsed, list) and step < len(parsed)):
            return True
        parsed = parsed[step]
    return isinstance(parsed, dict | list)


def signal_name(levels: Sequence[str], steps: payloads.Steps) -> str:
    """For a value at these steps of a payload, on a topic these levels below its device's."""
    return topics.name([*levels, *steps]) or "value"


def payload(value: Any, as_json: bool) -> bytes:
    text = _json.dumps(value, "the payload")
    return (value if isinstance(value, str) and not as_json else text).encode()


def written(signal: Signal, value: Any) -> bytes:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)  # a device that expects a whole number may refuse "5.0"
    for step in reversed(signal.field.steps):
        value = {step: value}
    return payload(value, signal.as_json)
