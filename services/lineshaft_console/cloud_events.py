"""CloudEvents in JSON, as other systems post them."""

import hashlib
import json
from collections.abc import Collection
from typing import Any

from lineshaft import InvalidError
from lineshaft._errors import shorten
from lineshaft_console.routes import unescaped

#: These tell how an event travelled, and nothing of what happened.
_OF_TRANSPORT = ("specversion", "datacontenttype", "dataschema", "traceparent", "tracestate", "via")


def is_one(data: Any) -> bool:
    return isinstance(data, dict) and "specversion" in data


def plain(event: dict[str, Any], known: Collection[str]) -> dict[str, Any]:
    """With the fields of an event of ours. What would be lost is refused."""
    kept = {k: value for k, value in event.items() if k not in _OF_TRANSPORT and value is not None}
    if other := next((name for name in kept if name not in known), None):
        raise InvalidError(f'an event has no place for {shorten(other)}. Move it into "data".')
    if isinstance(source := kept.get("source"), str):
        kept["source"] = unescaped(source).removeprefix("/")  # It is a URI reference.
    return kept


def key(content: Any) -> str:
    """Empty unless all are CloudEvents, whose source and id mark a repeat (CloudEvents 1.0, id)."""
    events = content if isinstance(content, list) else [content]
    if not all(is_one(each) and each.get("id") for each in events):
        return ""
    names = json.dumps([(each.get("source"), each["id"]) for each in events])
    return f"cloudevents-{hashlib.sha256(names.encode()).hexdigest()}"
