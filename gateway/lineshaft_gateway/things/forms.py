"""Forms: where and how a Thing offers a property, an action or an event (TD 1.1, 5.3.4.2)."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, urljoin, urlsplit

from lineshaft_gateway.http import exchange
from lineshaft_gateway.things.draft import LeftOutError, keyword, listed, mapping, plain, quoted
from lineshaft_gateway.transports import Endpoint

#: By scheme: the protocol and its usual port.
SCHEMES = {
    "http": ("http", 80),
    "https": ("http", 443),
    "mqtt": ("mqtt", 1883),
    "mqtts": ("mqtt", 8883),
    "modbus": ("modbus", 502),
    "modbus+tcp": ("modbus", 502),
    "modbus+rtu": ("modbus", 502),
}
MAX_FORMS = 100
_MAX_HREF, _MAX_VALUE = 2000, 200
_SCHEME = re.compile(r"([a-zA-Z][a-zA-Z0-9+.-]*):")
_EXPRESSION = re.compile(r"\{([^{}]*)\}")
#: Stands for an expression while the link is resolved, since one may hold "?" and "/".
_MARK = "\ue000{}\ue001"


@dataclass(frozen=True)
class Server:
    scheme: str
    place: Endpoint

    def __str__(self) -> str:
        return f"{self.scheme}://{self.place}"

    @property
    def protocol(self) -> str:
        return SCHEMES[self.scheme][0]

    @classmethod
    def of(cls, url: str) -> "Server":
        if not (scheme := _SCHEME.match(url)):
            raise LeftOutError('a relative link needs a "base", or a "url" in the plant file')
        if (name := scheme[1].lower()) not in SCHEMES:
            raise LeftOutError(f"{quoted(name)} is none of HTTP, MQTT and Modbus")
        try:
            parts = urlsplit(url)
            host, port = parts.hostname or "", parts.port
            exchange.endpoint(f"http://{Endpoint(host, 80)}")  # refuses such hosts as 999.1.1.1
        except ValueError:
            host, port = "", None
        address = r"[\w.-]{1,253}|[0-9a-f.]*:[0-9a-f:.]+(%[\w.-]{1,20})?"
        if not re.fullmatch(address, host, re.ASCII) or port == 0:
            raise LeftOutError("its link names no host and port on a network")
        return cls(name, Endpoint(host, port or SCHEMES[name][1]))


@dataclass(frozen=True)
class Form:
    server: Server
    #: The path and the query, as a URI template.
    target: str
    operations: frozenset[str]
    #: Without their prefixes, which a description may choose.
    terms: Mapping[str, Any]
    #: The schemas of the URI variables.
    variables: Mapping[str, Any]

    @property
    def content_type(self) -> str:
        return plain(self.terms.get("contentType")) or "application/json"

    @property
    def response_type(self) -> str:
        return plain(mapping(self.terms.get("response")).get("contentType")) or self.content_type

    @classmethod
    def of(cls, given: Any, base: str, variables: Mapping[str, Any], usual: list[str]) -> "Form":
        """`usual` are the operations of a form that names none."""
        href = mapping(given).get("href")
        if not isinstance(href, str) or len(href) + len(base) > _MAX_HREF:
            raise LeftOutError(f'a form needs an "href" of up to {_MAX_HREF:,} characters')
        server, target = _resolved(base.strip(), href.strip())
        terms = {key.rpartition(":")[2]: value for key, value in given.items()}
        operations = frozenset(map(keyword, listed(given.get("op")) or usual))
        return cls(server, target, operations, terms, variables)

    def fixed(self) -> str:
        """The target, with the defaults of its variables."""
        return self.expanded(as_parameters=False)[0]

    def expanded(self, *, as_parameters: bool) -> tuple[str, dict[str, bool]]:
        """The target by RFC 6570, and for each {parameter} in it whether it is optional."""
        route, parameters = "", dict[str, bool]()
        for index, part in enumerate(_EXPRESSION.split(self.target)):
            if index % 2 == 0:
                if "{" in part or "}" in part:
                    raise LeftOutError("its link has a brace without a partner")
                route += re.sub(r"\$$", "%24", quote(part, safe="%/?:@!$&'()*+,;=[]"))
                continue
            if not (found := re.fullmatch(r"([?&/]?)([\w.]+(,[\w.]+)*)", part, re.ASCII)):
                raise LeftOutError("of URI templates, only {a}, {/a}, {?a} and {&a} are supported")
            in_query, separator = found[1] in ("?", "&"), found[1]
            for name in found[2].split(","):
                text = self._value(name, as_parameters)
                if as_parameters:
                    parameters[name] = parameters.get(name, True) and in_query
                if text is None and not in_query:
                    raise LeftOutError(f"its URI variable {quoted(name)} has no default")
                if text is not None:
                    route += f"{'?&'['?' in route]}{name}={text}" if in_query else separator + text
                    separator = separator or ","
        return route, parameters

    def _value(self, name: str, as_parameter: bool) -> str | None:
        if not isinstance(schema := self.variables.get(name), dict):
            raise LeftOutError(f'its link has {quoted(name)}, which "uriVariables" lacks')
        value = schema.get("const", schema.get("default"))
        if schema.get("type") in ("array", "object") or isinstance(value, list | dict):
            raise LeftOutError(f"its URI variable {quoted(name)} is no single value")
        if as_parameter:
            return f"{{{name}}}"
        text = str(value).lower() if isinstance(value, bool) else str(value)
        if len(text) > _MAX_VALUE:
            raise LeftOutError(f"its URI variable {quoted(name)} has too long a default")
        return None if value is None else quote(text, safe="")


def kind_of(content_type: str) -> str:
    """json, text, form, or empty for what cannot be handled."""
    name = content_type.partition(";")[0].strip().lower()
    if re.fullmatch(r"(application|text)/([\w.+-]+\+)?json", name, re.ASCII):
        return "json"
    return {"text/plain": "text", "application/x-www-form-urlencoded": "form"}.get(name, "")


def joined(base: str, link: str) -> str:
    """By RFC 3986, 5.2, which the library applies only to the schemes that it knows."""
    if _SCHEME.match(link) or not (scheme := _SCHEME.match(base)):
        return link
    return scheme[0] + urljoin("http:" + base[scheme.end() :], link).removeprefix("http:")


def _resolved(base: str, href: str) -> tuple[Server, str]:
    expressions: list[str] = []

    def mark(number: int) -> str:
        # An expression that starts a query also ends the host, and keeps the path of the base.
        return "?" * expressions[number].startswith("{?") + _MARK.format(number)

    def hide(match: re.Match[str]) -> str:
        expressions.append(match[0])
        return mark(len(expressions) - 1)

    if not (base + href).isprintable():
        raise LeftOutError("its link holds a control character")
    base, href = _EXPRESSION.sub(hide, base), _EXPRESSION.sub(hide, href)
    try:
        parts = urlsplit(whole := joined(base, href))
    except ValueError:
        raise LeftOutError("its link is no URL") from None
    target = parts.path + f"?{parts.query}" * bool(parts.query)
    for number, expression in enumerate(expressions):
        target = target.replace(mark(number), expression)
    return Server.of(whole), target
