"""Events in the JSON format of CloudEvents 1.0, for HTTP's structured and batched modes."""

import hashlib
import json
from collections.abc import Sequence
from urllib.parse import quote

from lineshaft import _times
from lineshaft import v1 as pb

SINGLE = "application/cloudevents+json; charset=utf-8"
BATCH = "application/cloudevents-batch+json; charset=utf-8"


def envelope(event: pb.Event) -> str:
    attributes = {
        "specversion": "1.0",
        "id": _string(event.id),
        # A URI reference (RFC 3986, 4.1). A bare colon would make a scheme of the first level.
        "source": quote(event.source),
        "type": event.type,
        "time": _times.iso(event.time),
    }
    if event.actor:
        attributes["actor"] = _string(event.actor)
    head = json.dumps(attributes, ensure_ascii=False, separators=(",", ":"))
    if event.data_json.strip() in ("", "null"):
        return head
    # The broker has checked the text, and copying it keeps each number as it was written.
    return f'{head[:-1]},"datacontenttype":"application/json","data":{event.data_json}}}'


def body(events: Sequence[pb.Event], batched: bool) -> bytes:
    text = ",".join(map(envelope, events))
    return (f"[{text}]" if batched else text).encode()


def message_id(events: Sequence[pb.Event]) -> str:
    """The same for the same events. A publisher's own ids may repeat, or fit in no header."""
    facts = [(event.id, event.source, event.type, event.time) for event in events]
    return f"msg_{hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:32]}"


def _string(text: str) -> str:
    """An attribute holds no control character and no noncharacter."""
    return text if text.isprintable() else "".join(c if c.isprintable() else quote(c) for c in text)
