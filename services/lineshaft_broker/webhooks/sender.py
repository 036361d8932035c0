"""One attempt at one receiver."""

import asyncio
import importlib
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

from lineshaft import v1 as pb
from lineshaft_broker.webhooks import envelopes, signing
from lineshaft_broker.webhooks.records import Target
from lineshaft_broker.webhooks.signing import Secret
from lineshaft_chassis.outbound import UnsentError

if TYPE_CHECKING:
    from lineshaft_chassis.posting import Poster

_WHO = "the receiver"


class Sender:
    def __init__(self, target: Target) -> None:
        self.target = target
        self._poster: Poster | None = None

    async def send(self, events: Sequence[pb.Event], secrets: Sequence[Secret]) -> int:
        """Gives the status, or raises UnsentError."""
        target, poster = self.target, self._poster or await self._open()
        body = envelopes.body(events, bool(target.batch))
        headers = signing.headers(secrets, envelopes.message_id(events), body, time.time_ns())
        headers["Content-Type"] = envelopes.BATCH if target.batch else envelopes.SINGLE
        try:
            # Over the whole attempt, since a library's own limits start again with each byte.
            async with asyncio.timeout(seconds := target.timeout / 1e9):
                return await poster.post(target.url, target.headers | headers, body)
        except TimeoutError:
            raise UnsentError(f"{_WHO} gave no answer within {seconds:g}s.") from None

    async def aclose(self) -> None:
        if self._poster:
            await self._poster.aclose()

    async def _open(self) -> "Poster":
        # Only a site with webhooks loads these, and not on the loop that rules run on.
        for module in ("httpx", "httpcore"):
            await asyncio.to_thread(importlib.import_module, module)
        from lineshaft_chassis.posting import Poster

        tls = await self.target.trust().tls(self.target.origin.startswith("https"))
        self._poster = Poster(tls, _WHO, "as the webhook's ca")
        return self._poster
