"""Events in the JSON format of CloudEvents 1.0, as other systems get them."""

import json
from urllib.parse import quote

from lineshaft import _times
from lineshaft import v1 as pb

MEDIA_TYPE = "application/cloudevents+json"


def encode(event: pb.Event, **extensions: str) -> bytes:
    """The data is passed on as it was written, so no number is rounded. Extensions come last."""
    head = {
        "specversion": "1.0",
        "id": event.id,
        "type": event.type,
        # It must be a URI reference, where a ":" in the first level would end a scheme.
        "source": quote(event.source),
        "time": _times.iso(event.time),
        "datacontenttype": "application/json",
    }
    tail = ({"actor": event.actor} if event.actor else {}) | extensions
    parts = [_members(head), f'"data":{event.data_json or "null"}', _members(tail)]
    return f"{{{','.join(filter(None, parts))}}}".encode()


def _members(attributes: dict[str, str]) -> str:
    return json.dumps(attributes, ensure_ascii=False, separators=(",", ":"))[1:-1]
