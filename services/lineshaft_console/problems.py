"""Errors as problem details (RFC 9457)."""

import json
import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any, Self

from aiohttp import web

import lineshaft
from lineshaft import LineshaftError

log = logging.getLogger("lineshaft")

MEDIA_TYPE = "application/problem+json"

_STATUSES: dict[type[LineshaftError], int] = {
    lineshaft.InvalidError: 400,
    lineshaft.UnauthenticatedError: 401,
    lineshaft.DeniedError: 403,
    lineshaft.NotFoundError: 404,
    lineshaft.ConflictError: 409,
    lineshaft.FullError: 429,
    lineshaft.UnavailableError: 503,
    LineshaftError: 500,
}
_HEADERS = {
    401: {"WWW-Authenticate": 'Bearer realm="lineshaft"'},
    429: {"Retry-After": "1"},
    503: {"Retry-After": "1"},
}


class Refusal(LineshaftError):
    """An error that has a status, headers or members of its own."""

    def __init__(
        self,
        status: int,
        detail: str,
        members: Mapping[str, Any] | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(detail)
        self.status, self.members = status, members or {}
        self.headers = _HEADERS.get(status, {}) if headers is None else headers

    @classmethod
    def of(cls, error: Exception) -> Self:
        if isinstance(error, cls):
            return error
        if not isinstance(error, LineshaftError):
            log.error("an HTTP request failed", exc_info=error)
            error = LineshaftError("the request failed inside the server; its log has the cause.")
        return cls(next(s for kind, s in _STATUSES.items() if isinstance(error, kind)), str(error))

    @classmethod
    def of_verb(cls, verb: str, allowed: Sequence[str]) -> Self:
        detail = f"this route takes {' or '.join(allowed)}, not {verb[:20]}."
        return cls(405, detail, headers={"Allow": ", ".join(allowed)})

    def json(self) -> str:
        # Without a type of its own, the title is the status's phrase (RFC 9457, 4.2.1).
        title = HTTPStatus(self.status).phrase
        problem = {"type": "about:blank", "title": title, "status": self.status}
        return json.dumps(problem | {"detail": str(self)} | dict(self.members))

    def response(self) -> web.Response:
        body = self.json().encode() + b"\n"
        return web.Response(
            status=self.status, body=body, content_type=MEDIA_TYPE, headers=self.headers
        )
