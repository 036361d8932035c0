"""A notice as an HTTP request."""

import json
import ssl
from typing import Any

import httpx

from lineshaft_definitions.notify import Webhook
from lineshaft_runtime.interpreter.messages import ForNotice
from lineshaft_runtime.notices.outlets import UnsentError, cause

#: The refusals that time may mend. 409 is for a key whose first request is still being served.
_PASSING = (408, 409, 425, 429)


async def send(hook: Webhook, who: str, notice: ForNotice, tls: ssl.SSLContext) -> dict[str, Any]:
    """The answer's body is never read: it may be endless, or an echo of a secret."""
    body = notice.data if isinstance(notice.data, dict) else {"data": notice.data}
    body = body | ({"subject": notice.subject} if notice.subject else {}) | {"text": notice.text}
    headers = httpx.Headers({"Content-Type": "application/json", "User-Agent": "Lineshaft"})
    headers.update(hook.headers | {"Idempotency-Key": notice.id})
    try:
        request = httpx.Request("POST", hook.url, headers=headers, content=json.dumps(body))
        # Unlike a client, a transport follows no redirect, uses no proxy and logs no URL.
        async with httpx.AsyncHTTPTransport(verify=tls) as transport:
            response = await transport.handle_async_request(request)
            await response.aclose()
    except (httpx.HTTPError, OSError) as error:
        why, lasting = cause(error, isinstance(error, httpx.ConnectError))
        raise UnsentError(f"{who} {why}.", lasting) from None
    except (httpx.InvalidURL, ValueError):
        raise UnsentError(f"{who} has a character that no URL can have.", lasting=True) from None
    code = response.status_code
    if response.is_success:
        return {"status": code}
    status = f"{code} {httpx.codes.get_reason_phrase(code)}".strip()
    hint = " Redirects are not followed: give the new URL." * response.is_redirect
    raise UnsentError(f"{who} answered {status}.{hint}", code < 500 and code not in _PASSING)
