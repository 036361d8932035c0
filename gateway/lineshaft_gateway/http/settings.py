"""The keys of an HTTP device."""

import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from lineshaft import _schemas, _times
from lineshaft._errors import suggest
from lineshaft._sections import ONE_OR_MORE
from lineshaft.drivers import (
    DeviceSettings,
    File,
    Interval,
    OperationSettings,
    ProblemError,
    SignalSettings,
)
from lineshaft_definitions.steps import Value
from lineshaft_gateway.http import exchange, trust
from lineshaft_gateway.http.auth import Auth
from lineshaft_gateway.payloads import FieldName, Selector

METHODS = ("get", "post", "put", "patch", "delete")
WRITE_METHODS = ("put", "post", "patch")
PARAMETER = re.compile(r"\{([^{}]+)\}")
#: The different routes that one device polls. Each may hold a connection.
MAX_ROUTES = 250
MAX_ROUTE = 4000


def _url(url: str) -> str:
    exchange.endpoint(url)
    return url


def _route(route: str) -> str:
    if "://" in route.partition("?")[0] or "${" in route:
        raise ValueError('a route lies below the device\'s url, as in "/orders/{order}".')
    if len(route) > MAX_ROUTE or not route.isprintable() or "#" in route:
        raise ValueError(f'a route is one line of up to {MAX_ROUTE:,} characters, without "#".')
    return "/" + route.lstrip("/")


def _headers(headers: dict[str, str]) -> dict[str, str]:
    for name, value in headers.items():
        if not re.fullmatch(r"[\w!#$%&'*+.^`|~-]+", name, re.ASCII):
            raise ProblemError('the name of a header is one word, followed by ": ".', name)
        if name.lower() in ("content-length", "transfer-encoding"):
            raise ProblemError(f'the header "{name}" follows from the body. Remove it.', name)
        if not re.fullmatch(r"[\t -~]*", value.strip()):
            raise ProblemError(f'the header "{name}" must be one line of ASCII.', name)
    return {name: value.strip() for name, value in headers.items()}


Route = Annotated[str, AfterValidator(_route)]
Headers = Annotated[dict[str, str], AfterValidator(_headers)]


def _requests(member: Any, methods: tuple[str, ...]) -> list[tuple[str, str]]:
    return [(each.upper(), route) for each in methods if (route := getattr(member, each))]


class Signal(SignalSettings):
    get: Route | None = None
    field: FieldName = Selector()
    time: FieldName | None = None
    put: Route | None = None
    post: Route | None = None
    patch: Route | None = None
    body: Value | None = None
    headers: Headers = Field(default_factory=dict)

    @property
    def request(self) -> tuple[str, str]:
        """The method and the route of a write."""
        return _requests(self, WRITE_METHODS)[0]

    @property
    def poll(self) -> tuple[object, ...]:
        """The same for the signals that share a request."""
        return self.get, *sorted(self.headers.items())

    @property
    def read_only_because(self) -> str:
        if _requests(self, WRITE_METHODS):
            return ""
        return 'to be written, a signal needs a route under "put", "post" or "patch".'

    @property
    def replaces_document(self) -> bool:
        """PUT replaces all that is there (RFC 9110, 9.3.4), so the other fields must go along."""
        return bool(self.put and self.field.steps and not self.body and "{value}" not in self.put)

    @model_validator(mode="after")
    def _can_be_requested(self) -> Self:
        writes = _requests(self, WRITE_METHODS)
        if not self.get and (not writes or self.replaces_document):
            raise ValueError('the key "get" is missing, as in {get: /status, field: motor.rpm}.')
        if len(writes) > 1 or (self.body and not writes):
            raise ValueError('a write has one of "put", "post" and "patch".')
        if PARAMETER.search(self.get or ""):
            raise ProblemError("a route that is polled has no {parameters}.", "get")
        for method, route in writes:
            names = {*PARAMETER.findall(route), *(self.body.names if self.body else ())}
            if names - {"value"} or (self.body and not names):
                raise ProblemError(
                    'a write takes "value" alone: {value} in its route, or ${value} in its body.',
                    "body" if self.body else method.lower(),
                )
            indexed = any(isinstance(step, int) for step in self.field.steps)
            if indexed and not names and not self.put:
                raise ProblemError('to write an item of a list, give a "body".', "field")
        return self


class Operation(OperationSettings):
    get: Route | None = None
    post: Route | None = None
    put: Route | None = None
    patch: Route | None = None
    delete: Route | None = None
    body: Value | None = None
    headers: Headers = Field(default_factory=dict)
    #: Inputs that may be left out although they have no default.
    optional: Annotated[list[str], ONE_OR_MORE] = Field(default_factory=list)
    output: Annotated[Any, PlainValidator(_schemas.checked)] = None

    @property
    def request(self) -> tuple[str, str]:
        """The method and the route."""
        return _requests(self, METHODS)[0]

    @property
    def input_schema(self) -> dict[str, Any]:
        inputs: dict[str, Any] = {name: {} for name in sorted(self.body.names if self.body else ())}
        inputs |= {n: {"type": ["string", "number"]} for n in PARAMETER.findall(self.request[1])}
        schema = _schemas.arguments(inputs | self.inputs, closed=bool(self.inputs or self.body))
        return schema | {"required": [n for n in schema["required"] if n not in self.optional]}

    @property
    def output_schema(self) -> dict[str, Any]:
        return self.output or {}

    @model_validator(mode="after")
    def _can_be_requested(self) -> Self:
        if len(_requests(self, METHODS)) != 1:
            raise ValueError(f'give one of {", ".join(METHODS)}, as in post: "/orders/{{order}}".')
        route, in_body = self.request[1], self.body.names if self.body else set()
        if self.body and self.get:
            raise ProblemError('a "get" has no body.', "body")
        known = {*self.inputs, *PARAMETER.findall(route)}
        for name in sorted(in_body - known) if self.inputs else ():
            raise ProblemError(f'"{name}" is not among the inputs. {suggest(name, known)}', "body")
        for name in self.inputs if self.body else ():
            if name not in in_body and f"{{{name}}}" not in route:
                raise ProblemError(f'neither the route nor the body uses "{name}".', "inputs", name)
        for name in self.optional:
            if name not in self.inputs or name in in_body or f"{{{name}}}" in route.split("?")[0]:
                raise ProblemError(
                    f'"{name}" must be an input that neither "body" nor the route needs, '
                    "except in its query.",
                    "optional",
                )
        return self


class HttpSettings(DeviceSettings):
    url: Annotated[str, AfterValidator(_url)]
    headers: Headers = Field(default_factory=dict, repr=False)
    auth: Annotated[Auth, BeforeValidator(Auth.of)] | None = None
    ca: Annotated[File, AfterValidator(trust.checked)] | None = None
    timeout: Interval = 30 * _times.SECOND
    signals: dict[str, Signal] = Field(default_factory=dict)
    operations: dict[str, Operation] = Field(default_factory=dict)

    @property
    def poll_seconds(self) -> float:
        """Shorter than a call's time, since the last value counts as good until then."""
        return min(self.timeout, max(self.every, 5 * _times.SECOND)) / 1e9

    @model_validator(mode="before")
    @classmethod
    def _spare_a_back_end(cls, data: Any) -> Any:
        idle = isinstance(data, dict) and not data.get("signals") and data.get("every") is None
        return data | {"every": "5s"} if idle else data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.auth and "authorization" in map(str.lower, self.headers):
            raise ProblemError('give "auth" or the header "Authorization", not both.', "auth")
        urls = self.url, self.auth.token_url if self.auth else ""
        if self.ca and not any(url.lower().startswith("https") for url in urls):
            raise ProblemError('a "ca" needs a url that starts with https://.', "ca")
        if len({signal.poll for signal in self.signals.values() if signal.get}) > MAX_ROUTES:
            raise ProblemError(f"a device polls at most {MAX_ROUTES} routes.", "signals")
        return self
