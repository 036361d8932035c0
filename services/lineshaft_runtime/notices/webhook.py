"""A notice as an HTTP request."""

import json
import ssl
from contextlib import aclosing
from typing import Any

from lineshaft_chassis.posting import Poster
from lineshaft_definitions.notify import Webhook
from lineshaft_runtime.interpreter.messages import ForNotice
from lineshaft_runtime.notices.outlets import CA_PLACE


async def send(hook: Webhook, who: str, notice: ForNotice, tls: ssl.SSLContext) -> dict[str, Any]:
    body = notice.data if isinstance(notice.data, dict) else {"data": notice.data}
    body = body | ({"subject": notice.subject} if notice.subject else {}) | {"text": notice.text}
    headers = {"Content-Type": "application/json", **hook.headers, "Idempotency-Key": notice.id}
    async with aclosing(Poster(tls, who, CA_PLACE)) as poster:
        return {"status": await poster.post(hook.url, headers, json.dumps(body).encode())}
