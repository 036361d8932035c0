"""Finding the few runs that an event may be for, among very many that wait for its type.

A listener with `when: data.order == order` is on the channel of its type and `data.order`, under
the key of its own `order`. The key only narrows: the condition is still evaluated.
"""

import hashlib
import json
from typing import Any

from lineshaft_definitions.activities import EVENT_NAMES, Receive
from lineshaft_definitions.bodies import Cue
from lineshaft_definitions.expressions import Expression
from lineshaft_definitions.process import Process

#: The key of no event.
NONE = "-"


def split(listener: Receive | Cue) -> tuple[str, Expression | None]:
    """Its channel, and what gives its key."""
    keys, other = (listener.when and listener.when.equality(EVENT_NAMES)) or ((), None)
    return json.dumps([listener.event, *keys]), other


def channels(process: Process) -> set[str]:
    return {split(each)[0] for each in process.listeners}


def pattern(channel: str) -> str:
    return str(json.loads(channel)[0])


def key(value: Any) -> str:
    """The same for values that are equal, as 1, 1.0 and true are."""
    if isinstance(value, list | dict):
        return "*"
    if isinstance(value, bool) or (isinstance(value, float) and value.is_integer()):
        value = int(value)
    text = json.dumps(value)
    return text if len(text) < 64 else hashlib.blake2b(text.encode(), digest_size=16).hexdigest()


def key_on(channel: str, event: dict[str, Any]) -> str | None:
    """None where the event lacks what the channel's listeners compare."""
    keys, value = json.loads(channel)[1:], names(event)
    try:
        for each in keys:
            value = value[each]
    except (LookupError, TypeError):
        return None
    return key(value) if keys else ""


def names(event: dict[str, Any]) -> dict[str, Any]:
    return {"event": event} | {name: event[name] for name in EVENT_NAMES if name != "event"}
