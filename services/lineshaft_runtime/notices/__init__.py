"""The `notify` step: one attempt at a time. The interpreter decides whether there is another."""

import asyncio
import json
import ssl
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

import sqlalchemy as sa

from lineshaft._errors import shorten, suggest
from lineshaft_chassis.database import Database
from lineshaft_chassis.outbound import UnsentError
from lineshaft_chassis.service import Apply
from lineshaft_definitions import notify
from lineshaft_definitions.activities import Notify
from lineshaft_definitions.plant import Plant
from lineshaft_runtime.interpreter.messages import ForNotice, Reply
from lineshaft_runtime.interpreter.state import Run
from lineshaft_runtime.library import Library
from lineshaft_runtime.notices.outlets import Outlets
from lineshaft_runtime.store import find

#: For each server, so that a dead one holds up only its own notices.
AT_ONCE = 8
SECONDS = 30.0
MAX_BYTES = 1 << 20


class Notices:
    def __init__(self, plant: Plant, database: Database, library: Library) -> None:
        self._outlets, self._database, self._library = Outlets(plant), database, library
        self._turns: WeakValueDictionary[str, asyncio.Semaphore] = WeakValueDictionary()
        #: By notice, the addresses that earlier attempts are done with.
        self._served: dict[str, dict[str, str]] = {}

    def prepare(self, plant: Plant) -> Apply:
        new = Outlets(plant)

        async def apply() -> Mapping[str, list[str]]:
            old, self._outlets = self._outlets.channels, new
            keys = old.known_keys()
            return {"notify": [k for k in keys if getattr(old, k) != getattr(new.channels, k)]}

        return apply

    async def send(self, run: Run, frame: int, notice: ForNotice) -> Reply:
        try:
            if len(json.dumps([notice.text, notice.subject, notice.data])) > MAX_BYTES:
                raise UnsentError(f"a notice is at most {MAX_BYTES >> 20} MB.", lasting=True)
            return Reply(frame, await (self._post if notice.webhook else self._mail)(run, notice))
        except UnsentError as error:
            return Reply(frame, error=str(error), lasting=error.lasting)

    async def _mail(self, run: Run, notice: ForNotice) -> Any:
        from lineshaft_runtime.notices import mail

        if not (server := self._outlets.channels.mail):
            message = 'there is no mail server. Give one in the plant file, under "notify: mail:".'
            raise UnsentError(message, lasting=True)
        to = self._outlets.addresses(notice.to, known_only=bool(run.owner))
        served = self._served.pop(notice.id, {})
        try:
            send = partial(mail.send, server, notice, run.process, to, served)
            return await self._in_turn("the mail server", server.security != "none", send)
        except UnsentError as error:
            if served and not error.lasting:
                self._served = dict([*self._served.items(), (notice.id, served)][-1000:])
            raise

    async def _post(self, run: Run, notice: ForNotice) -> Any:
        from lineshaft_runtime.notices import webhook

        named = self._outlets.channels.webhooks
        if hook := named.get(notice.webhook):
            who = f'the webhook "{notice.webhook}"'
        elif "://" in notice.webhook:
            who = f"the webhook at {await self._allowed(run, notice.webhook)}"
            hook = notify.Webhook(url=notice.webhook, headers={})
        else:
            # It may be a URL that lacks its scheme.
            name = shorten(notice.webhook.partition("/")[0])
            hint = suggest(notice.webhook, named, 'Name it under "notify: webhooks:".')
            raise UnsentError(f"the plant file has no webhook {name}. {hint}", lasting=True)
        secure = hook.url.lower().startswith("https")
        return await self._in_turn(who, secure, partial(webhook.send, hook, who, notice))

    async def _allowed(self, run: Run, url: str) -> str:
        """Whoever can start a run, or send it an event, must not choose where it connects to."""
        if run.owner:
            message = "a personal process may only use the webhooks that the plant file names."
            raise UnsentError(message, lasting=True)
        try:
            origin = notify.origin(url)
        except ValueError as error:
            raise UnsentError(str(error), lasting=True) from None
        if origin not in await self._database.read(partial(self._written_out, run.id)):
            raise UnsentError(
                "the host of a webhook cannot come from a run's data. Write it out in the "
                "process, or name the webhook in the plant file.",
                lasting=True,
            )
        return origin

    def _written_out(self, run: str, connection: sa.Connection) -> set[str]:
        process = self._library.definitions(connection)(find(connection, run).definition)
        found = set()
        for step in process.places.values():
            if isinstance(step, Notify) and step.webhook:
                with suppress(ValueError):
                    found.add(notify.origin(str(step.webhook.data)))
        return found

    async def _in_turn(
        self, who: str, secure: bool, send: Callable[[ssl.SSLContext], Awaitable[Any]]
    ) -> Any:
        async with self._turns.setdefault(who, asyncio.Semaphore(AT_ONCE)):
            tls = await self._outlets.trust.tls(secure)
            try:
                # The libraries' own limits start again with each byte.
                async with asyncio.timeout(SECONDS):
                    return await send(tls)
            except TimeoutError:
                raise UnsentError(f"{who} gave no answer within {SECONDS:g}s.") from None
