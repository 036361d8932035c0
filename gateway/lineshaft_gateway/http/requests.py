"""Making requests from settings and arguments. An argument never changes where one goes."""

import json
import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, urlencode

import httpx

from lineshaft import InvalidError, _json
from lineshaft_definitions.expressions import Template
from lineshaft_gateway.http import exchange
from lineshaft_gateway.http.settings import PARAMETER, HttpSettings, Operation, Signal
from lineshaft_gateway.placeholders import no_history

_NO_BODY: Any = object()
#: A shorter header or query value is taken for no secret, as "1" would be found everywhere.
_SHORTEST_SECRET = 6


def poll(device: HttpSettings, signal: Signal) -> httpx.Request:
    request = _request(device, signal.headers, "GET", _url(device, signal.get or "", {}))
    # A cache on the way would serve a frozen value.
    request.headers.setdefault("Cache-Control", "no-cache")
    return request


def call(device: HttpSettings, operation: Operation, arguments: dict[str, Any]) -> httpx.Request:
    method, route = operation.request
    url, body = _url(device, route, arguments), _NO_BODY
    rest = {name: value for name, value in arguments.items() if f"{{{name}}}" not in route}
    if operation.body:
        body = _filled(operation.body, arguments)
    elif method not in ("GET", "DELETE"):
        body = rest
    elif query := {name: _text(value) for name, value in rest.items() if name not in url.params}:
        try:
            url = url.copy_merge_params(query)
        except httpx.InvalidURL:
            raise InvalidError("the arguments are too long for a URL.") from None
    return _request(device, operation.headers, method, url, body)


def write(device: HttpSettings, signal: Signal, value: Any, document: Any) -> httpx.Request:
    """`document` is the present one, where the signal replaces it."""
    method, route = signal.request
    body = value
    if signal.body:
        body = _filled(signal.body, {"value": value})
    elif "{value}" in route:
        body = _NO_BODY
    elif signal.replaces_document:
        body = parent = document
        for step in signal.field.steps[:-1]:
            parent = parent[step]
        parent[signal.field.steps[-1]] = value
    else:
        for step in reversed(signal.field.steps):
            body = {step: body}
    return _request(device, signal.headers, method, _url(device, route, {"value": value}), body)


def secrets(device: HttpSettings, member: Operation | Signal) -> list[str]:
    """What may have come from the environment."""
    headers = (device.headers | member.headers).items()
    values = [v for name, v in headers if name.lower() not in ("accept", "content-type")]
    found = [part for value in values for part in (value, value.rpartition(" ")[2])]
    found += re.findall(r"=([^&{}]+)", member.request[1].partition("?")[2])
    found = [each for each in found if len(each) >= _SHORTEST_SECRET]
    return found + (device.auth.secrets if device.auth else [])


def _url(device: HttpSettings, route: str, arguments: Mapping[str, Any]) -> httpx.URL:
    def fill(match: re.Match[str]) -> str:
        return quote(_text(arguments[match[1]]), safe="")

    path, _, query = route.partition("?")
    for name in PARAMETER.findall(path):
        if (text := _text(arguments[name])) in ("", ".", ".."):
            raise InvalidError(f'"{text}" as the argument "{name}" would change the route.')
    pairs = [pair for pair in query.split("&") if arguments.keys() >= {*PARAMETER.findall(pair)}]
    route = f"{path}?{'&'.join(pairs)}".removesuffix("?")
    try:
        return httpx.URL(device.url.rstrip("/") + PARAMETER.sub(fill, route))
    except httpx.InvalidURL:
        raise InvalidError("the arguments are too long for a URL.") from None


def _request(
    device: HttpSettings, own: Mapping[str, str], method: str, url: httpx.URL, body: Any = _NO_BODY
) -> httpx.Request:
    headers = httpx.Headers(exchange.HEADERS)
    headers.update(device.headers)
    headers.update(own)
    if body is _NO_BODY:
        return httpx.Request(method, url, headers=headers)
    kind = headers.setdefault("Content-Type", "application/json").lower()
    if "json" in kind:
        text = _json.dumps(body, "the body")
    elif "x-www-form-urlencoded" in kind and isinstance(body, dict):
        text = urlencode({name: _text(value) for name, value in body.items()})
    else:
        text = _text(body)
    return httpx.Request(method, url, headers=headers, content=text.encode())


def _filled(body: Template, arguments: Mapping[str, Any]) -> Any:
    return _NO_BODY if body.data == "" else body.evaluate(arguments, no_history)


def _text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)
