"""HTTP back ends, such as an ERP system. Each operation is one request, which is sent once."""

import asyncio
import json
import re
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Annotated, Any, Self
from urllib.parse import quote

import httpx
from pydantic import AfterValidator, Field, model_validator

from lineshaft import InvalidError, LineshaftError, OutcomeUnknownError, _json, _schemas, _times
from lineshaft.drivers import (
    DeviceSettings,
    Driver,
    Interval,
    Invocation,
    NotSentError,
    OperationSettings,
    ProblemError,
)
from lineshaft_gateway.transports import Endpoint, discard_on_close

_METHODS = ("get", "post", "put", "patch", "delete")
_PARAMETER = re.compile(r"\{([^{}]+)\}")
_CONNECT_SECONDS = 5.0
_DONE_SEE_OTHER = 303
#: Many servers mean 303 by 302, and a proxy that answers 502 or 504 has lost track of the request
#: (RFC 9110, 15.4.3, 15.6.3 and 15.6.5).
_OUTCOME_LOST = (302, 502, 504)


def _endpoint(url: str) -> Endpoint:
    port = 443 if url.lower().startswith("https") else 80
    return Endpoint.of(url, port, "https://erp.example/api")


def _url(url: str) -> str:
    _endpoint(url)
    return url.rstrip("/")


def _headers(headers: dict[str, str]) -> dict[str, str]:
    for name, value in headers.items():
        if not re.fullmatch(r"[\w!#$%&'*+.^`|~-]+", name, re.ASCII):
            raise ProblemError(f'"{name}" cannot be the name of a header.', name)
        if not re.fullmatch(r"[\t -~]*", value.strip()):
            raise ProblemError(f'the header "{name}" must be one line of ASCII.', name)
    return {name: value.strip() for name, value in headers.items()}


class Operation(OperationSettings):
    get: str | None = None
    post: str | None = None
    put: str | None = None
    patch: str | None = None
    delete: str | None = None

    @property
    def request(self) -> tuple[str, str]:
        """The method and the route."""
        return next((m.upper(), r) for m in _METHODS if (r := getattr(self, m)) is not None)

    @property
    def input_schema(self) -> dict[str, Any]:
        in_route = _PARAMETER.findall(self.request[1])
        inputs = {each: {"type": ["string", "number"]} for each in in_route} | self.inputs
        return _schemas.arguments(inputs, closed=bool(self.inputs))

    @model_validator(mode="after")
    def _one_method(self) -> Self:
        if sum(getattr(self, method) is not None for method in _METHODS) != 1:
            raise ValueError(f'give one of {", ".join(_METHODS)}, as in post: "/orders/{{order}}".')
        if "://" in self.request[1].partition("?")[0] or "${" in self.request[1]:
            raise ValueError('a route lies below the device\'s url, as in "/orders/{order}".')
        return self


class HttpSettings(DeviceSettings):
    url: Annotated[str, AfterValidator(_url)]
    headers: Annotated[dict[str, str], AfterValidator(_headers)] = Field(default_factory=dict)
    timeout: Interval = 30 * _times.SECOND
    operations: dict[str, Operation] = Field(default_factory=dict)


class Http(Driver[HttpSettings]):
    Settings = HttpSettings

    @asynccontextmanager
    async def connect(self) -> AsyncIterator[None]:
        await _endpoint(self.settings.url).reach(_CONNECT_SECONDS)
        # The system's store, which holds a company's own authority.
        secure = self.settings.url.lower().startswith("https")
        self._tls = (
            ssl.create_default_context() if secure else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        )
        yield

    async def call(self, invocation: Invocation) -> Any:
        request, sent, connection = self._request(invocation), False, None

        async def trace(step: str, facts: dict[str, Any]) -> None:
            nonlocal sent, connection
            if step.endswith("connect_tcp.complete"):
                connection = facts["return_value"].get_extra_info("socket")
                discard_on_close(connection)
            elif step.endswith("send_request_headers.started"):
                invocation.check_deadline()
                sent = True
            elif step.endswith("receive_response_headers.complete"):
                discard_on_close(connection, False)

        request.extensions = {"trace": trace, "timeout": {"connect": _CONNECT_SECONDS}}
        # A connection of its own: on a kept one, a close by the server looks like a lost answer.
        client = httpx.AsyncClient(verify=self._tls, trust_env=False)
        try:
            async with asyncio.timeout(self.settings.timeout / 1e9), client:
                response = await client.send(request, stream=True)
                body = await _body(response)
        except (httpx.HTTPError, TimeoutError, ssl.SSLError) as error:
            cause = str(error) or "it timed out"
            if sent:
                raise OutcomeUnknownError(
                    f"{self.path} got the request, but gave no answer: {cause}"
                ) from None
            if "SSL" in cause:
                raise LineshaftError(
                    f"{self.path} cannot be trusted, so nothing was sent: {cause}"
                ) from None
            raise NotSentError(
                f"cannot connect to {request.url.netloc.decode()}: {cause}"
            ) from None
        text = body.decode(errors="replace")
        with suppress(LookupError):
            text = body.decode(response.charset_encoding or "utf-8-sig", errors="replace")
        if not response.is_success and response.status_code != _DONE_SEE_OTHER:
            kind = OutcomeUnknownError if response.status_code in _OUTCOME_LOST else LineshaftError
            status = f"{response.status_code} {response.reason_phrase}".strip()
            raise kind(f"{self.path} answered {status}: {text[:300]}".rstrip(": "))
        if "json" in response.headers.get("content-type", "json"):
            with suppress(InvalidError):
                return _json.loads(text, "the answer")
        return text or None

    def _request(self, invocation: Invocation) -> httpx.Request:
        operation = self.settings.operations[invocation.member]
        method, route = operation.request
        arguments = invocation.arguments

        def fill(match: re.Match[str]) -> str:
            if (text := _text(arguments[match[1]])) in ("", ".", ".."):
                raise InvalidError(f'"{text}" as the argument "{match[1]}" would change the route.')
            return quote(text, safe="")

        url = httpx.URL(f"{self.settings.url}/{_PARAMETER.sub(fill, route).lstrip('/')}")
        rest = {name: value for name, value in arguments.items() if f"{{{name}}}" not in route}
        headers = httpx.Headers({"Accept": "application/json", "Accept-Encoding": "identity"})
        headers.update({"User-Agent": "Lineshaft", "Idempotency-Key": invocation.id})
        headers.update(self.settings.headers)
        if method not in ("GET", "DELETE"):
            return httpx.Request(method, url, headers=headers, json=rest)
        query = {name: _text(value) for name, value in rest.items() if name not in url.params}
        return httpx.Request(
            method, url.copy_merge_params(query) if query else url, headers=headers
        )


async def _body(response: httpx.Response) -> bytes:
    """No more than a byte past the limit of a result."""
    body = bytearray()
    async for piece in response.aiter_bytes():
        if len(body := body + piece) > _json.MAX_BYTES:
            break
    return bytes(body[: _json.MAX_BYTES + 1])


def _text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)
