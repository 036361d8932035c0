"""Access tokens by OAuth 2's client credentials grant (RFC 6749, 4.4)."""

import asyncio
import re
import time
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NoReturn

import httpx

from lineshaft import InvalidError, _json
from lineshaft.drivers import NotSentError
from lineshaft_gateway.http import exchange, trust
from lineshaft_gateway.http.auth import TOKEN, Auth
from lineshaft_gateway.http.exchange import Answer, NoAnswerError, UnreachedError, UntrustedError

#: All in seconds.
_FETCH_TIME = 10.0
_ASSUMED_LIFE = 300.0
#: The first and the longest pause after a failure.
_AFTER_REFUSAL = (30.0, 300.0)
_AFTER_OUTAGE = (1.0, 30.0)
#: Tokens that a device rejects are replaced three times at once, and then once in each period.
_REPLACEMENTS, _REPLACEMENT_PERIOD = 3, 30.0


class TokenError(NotSentError):
    def __init__(self, reason: str, pauses: tuple[float, float] = _AFTER_OUTAGE) -> None:
        super().__init__(reason)
        self.pauses = pauses


class Tokens:
    def __init__(self, auth: Auth, ca: Path | None) -> None:
        self._auth, self._ca, self._fetching = auth, ca, asyncio.Lock()
        self._token = self._failure = ""
        self._valid_until = self._next_fetch = self._pause = self._replaced = 0.0

    @staticmethod
    @lru_cache(10_000)
    def shared(auth: Auth, ca: Path | None) -> "Tokens":
        """A token and a refusal outlive the link, and serve all devices of that client."""
        return Tokens(auth, ca)

    async def current(self) -> str:
        """While a token is valid, this does not wait for the next."""
        if time.monotonic() >= self._valid_until:
            await self._renew()
        return self._token

    async def keep_fresh(self) -> NoReturn:
        """Raises TokenError once there is no valid token."""
        while True:
            await asyncio.sleep(min(max(self._next_fetch - time.monotonic(), 0.05), 1))
            await self._renew()

    def replace(self, rejected: str) -> bool:
        """After a 401. Whether `current` will now give another token."""
        now = time.monotonic()
        if rejected == self._token and self._valid_until:
            spent = max(self._replaced, now) + _REPLACEMENT_PERIOD
            if spent > now + _REPLACEMENTS * _REPLACEMENT_PERIOD:
                return False
            self._replaced, self._valid_until = spent, 0
            if not self._failure:
                self._next_fetch = 0
        return True

    async def _renew(self) -> None:
        async with self._fetching:
            if (asked := time.monotonic()) >= self._next_fetch:
                try:
                    self._token, life = self._read(await self._ask())
                except TokenError as error:
                    self._pause = min(max(2 * self._pause, error.pauses[0]), error.pauses[1])
                    self._failure, self._next_fetch = str(error), time.monotonic() + self._pause
                else:
                    self._failure, self._pause = "", 0
                    self._valid_until = asked + life - min(life / 10, 5)
                    self._next_fetch = asked + life - min(life / 3, 60)
            if self._failure and time.monotonic() >= self._valid_until:
                raise TokenError(self._failure)

    async def _ask(self) -> Answer:
        auth, headers = self._auth, dict(exchange.HEADERS)
        form = {"grant_type": "client_credentials"} | ({"scope": auth.scope} if auth.scope else {})
        if auth.credentials_in == "body":
            form |= {"client_id": auth.client_id, "client_secret": auth.client_secret}
        else:
            headers["Authorization"] = auth.header
        request = httpx.Request("POST", auth.token_url, headers=headers, data=form)
        tls = await trust.context(auth.token_url, self._ca, also_system=True)
        try:
            return await exchange.send_once(request, tls, _FETCH_TIME)
        except UntrustedError as error:
            raise TokenError(f"its token server cannot be trusted: {error}") from None
        except (UnreachedError, NoAnswerError) as error:
            raise TokenError(f"its token server gives no answer: {error}") from None

    def _read(self, answer: Answer) -> tuple[str, float]:
        """The token, and its life in seconds (5.1 and 5.2)."""
        fields: Any = None
        with suppress(InvalidError):
            fields = _json.loads(answer.text, "the answer")
        fields = fields if isinstance(fields, dict) else {}
        if answer.code >= 500 or answer.code in (408, 429):
            asked = _seconds(answer.response.headers.get("retry-after"))
            pauses = (min(max(asked, 1), _AFTER_REFUSAL[1]),) * 2 if asked else _AFTER_OUTAGE
            raise TokenError(f"its token server answers {answer.status}", pauses)
        if not answer.response.is_success or fields.get("error"):
            said = ": ".join(str(fields[k]) for k in ("error", "error_description") if k in fields)
            why = exchange.without(self._auth.secrets, said) or answer.status
            raise TokenError(
                f'its token server refuses the client ({why}). Check the keys under "auth"',
                _AFTER_REFUSAL,
            )
        token, kind = fields.get("access_token"), str(fields.get("token_type") or "bearer")
        if not (isinstance(token, str) and TOKEN.fullmatch(token) and kind.lower() == "bearer"):
            raise TokenError(
                'its token server gives no bearer token. Check "token_url"', _AFTER_REFUSAL
            )
        return token, max(_seconds(fields.get("expires_in")) or _ASSUMED_LIFE, 1)


def _seconds(given: Any) -> float:
    """Some servers write the number as text. 0 where there is none."""
    return float(given) if re.fullmatch(r"\d{1,12}(\.\d+)?", str(given), re.ASCII) else 0
