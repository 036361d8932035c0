"""HTTP devices and back ends. A write or an operation is one request, which is sent once."""

import asyncio
import hashlib
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Any

import httpx

from lineshaft import InvalidError, LineshaftError, OutcomeUnknownError, _json
from lineshaft.drivers import Driver, Invocation, NotSentError
from lineshaft_gateway.http import exchange, requests, trust
from lineshaft_gateway.http.exchange import Answer, NoAnswerError, UnreachedError, UntrustedError
from lineshaft_gateway.http.poller import Poller
from lineshaft_gateway.http.settings import HttpSettings, Operation, Signal
from lineshaft_gateway.http.tokens import Tokens
from lineshaft_gateway.payloads import PayloadError

_DONE_SEE_OTHER = 303
_UNAUTHORIZED = 401
#: Many servers mean 303 by 302, and a proxy that answers 502 or 504 has lost track of the request
#: (RFC 9110, 15.4.3, 15.6.3 and 15.6.5).
_OUTCOME_LOST = (302, 502, 504)


class Http(Driver[HttpSettings]):
    Settings = HttpSettings

    @asynccontextmanager
    async def connect(self) -> AsyncIterator[None]:
        """A running call needs nothing that this closes."""
        settings, auth, self._calls = self.settings, self.settings.auth, 0
        self._tls = await trust.context(settings.url, settings.ca)
        self._tokens = Tokens.shared(auth, settings.ca) if auth and auth.token_url else None
        if self._tokens:
            await self._tokens.current()
        self._poller = Poller(settings.signals, self._poll, self.feed, lambda: self._calls > 0)
        async with exchange.connections(self._tls) as self._kept:
            try:
                yield
            finally:
                await self._poller.close()

    async def scan(self) -> None:
        if self._poller.routes:
            await self._poller.scan(self.settings.every / 1e9)
            return
        try:
            await exchange.endpoint(self.settings.url).reach(exchange.CONNECT_SECONDS)
        except NotSentError:
            if not self._calls:
                raise
        self.feed.heard()

    async def listen(self) -> None:
        async with asyncio.TaskGroup() as group:
            if self._tokens:
                group.create_task(self._tokens.keep_fresh())
            raise await asyncio.shield(self._poller.lost)

    async def write(self, name: str, value: Any, invocation: Invocation) -> None:
        signal = self.settings.signals[name]
        with self._calling():
            document, tag = await self._present(signal) if signal.replaces_document else (None, "")
            request = requests.write(self.settings, signal, value, document)
            if tag.startswith('"') and tag.isascii() and signal.put == signal.get:
                request.headers["If-Match"] = tag
            # One call may write several signals, and a server would take the second for a repeat.
            part = "" if name == invocation.member else hashlib.sha256(name.encode()).hexdigest()
            request.headers.setdefault("Idempotency-Key", f"{invocation.id}-{part[:8]}".rstrip("-"))
            await self._command(request, signal, invocation)

    async def call(self, invocation: Invocation) -> Any:
        operation = self.settings.operations[invocation.member]
        request = requests.call(self.settings, operation, invocation.arguments)
        request.headers.setdefault("Idempotency-Key", invocation.id)
        with self._calling():
            answer = await self._command(request, operation, invocation)
        if answer.is_json:
            with suppress(InvalidError):
                return _json.loads(answer.text, "the answer")
        return answer.text or None

    async def discover(self, seconds: float) -> dict[str, dict[str, Any]]:
        """The url is that of a Thing Description, or of a server that has one."""
        from lineshaft_gateway.things import discovery  # which needs this package's settings

        settings, headers = self.settings, httpx.Headers(self.settings.headers)
        if auth := settings.auth:
            token = await Tokens(auth, settings.ca).current() if auth.token_url else ""
            headers["Authorization"] = f"Bearer {token}" if token else auth.header
        return await discovery.devices(settings, headers, self.feed.warn)

    @contextmanager
    def _calling(self) -> Iterator[None]:
        self._calls += 1
        try:
            yield
        except UntrustedError as error:
            raise LineshaftError(
                f"{self.path} cannot be trusted, so nothing was sent: {error}"
            ) from None
        except UnreachedError as error:
            raise NotSentError(str(error)) from None
        finally:
            self._calls -= 1

    async def _command(
        self, request: httpx.Request, member: Operation | Signal, invocation: Invocation
    ) -> Answer:
        token, seconds = await self._authorize(request), self.settings.timeout / 1e9
        try:
            answer = await exchange.send_once(
                request, self._tls, seconds, invocation.check_deadline
            )
        except NoAnswerError as error:
            raise OutcomeUnknownError(
                f"{self.path} got the request, but gave no answer: {error}"
            ) from None
        if answer.response.is_success or answer.code == _DONE_SEE_OTHER:
            return answer
        if answer.code == _UNAUTHORIZED and self._tokens:
            self._tokens.replace(token)
        said = exchange.without([token, *requests.secrets(self.settings, member)], answer.text)
        kind = OutcomeUnknownError if answer.code in _OUTCOME_LOST else LineshaftError
        raise kind(f"{self.path} answered {answer.status}: {said}".rstrip(": "))

    async def _present(self, signal: Signal) -> tuple[Any, str]:
        """The document that holds the signal, and its entity tag."""
        try:
            answer = await self._get(signal, keep=False)
            if not answer.response.is_success:
                raise PayloadError(f"the answer is {answer.status}")
            if not answer.is_text:
                raise PayloadError("the answer is not in the charset that it declares, or UTF-8")
            document = _json.loads(answer.text, "the answer")
            signal.field.pick(document)
        except (NoAnswerError, PayloadError, InvalidError) as error:
            raise LineshaftError(f"the other fields cannot be read: {error}") from None
        return document, answer.response.headers.get("etag", "")

    async def _poll(self, signal: Signal) -> Answer:
        # A kept connection saves a handshake, but shuts commands out of a device that serves one
        # at a time. Such devices speak plain HTTP.
        return await self._get(signal, keep=self.settings.url.lower().startswith("https"))

    async def _get(self, signal: Signal, keep: bool, repeat: bool = True) -> Answer:
        request, seconds = requests.poll(self.settings, signal), self.settings.poll_seconds
        token = await self._authorize(request)
        if keep:
            answer = await exchange.send_again_if_stale(request, self._kept, seconds)
        else:
            answer = await exchange.send_once(request, self._tls, seconds)
        if repeat and answer.code == _UNAUTHORIZED and self._tokens and self._tokens.replace(token):
            return await self._get(signal, keep, repeat=False)
        return answer

    async def _authorize(self, request: httpx.Request) -> str:
        """Gives the access token, if there is one."""
        token = await self._tokens.current() if self._tokens else ""
        if auth := self.settings.auth:
            request.headers["Authorization"] = f"Bearer {token}" if token else auth.header
        return token
