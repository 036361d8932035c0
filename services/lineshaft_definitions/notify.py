"""The plant file's `notify`: the mail server, and the webhooks that processes may name."""

import re
from email.utils import parseaddr
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from lineshaft._errors import shorten
from lineshaft._sections import ProblemError, Section, one_of
from lineshaft._site import is_loopback

MAX_URL = 4000
#: RFC 5321, 4.5.3.1.3, less the angle brackets.
_MAX_ADDRESS = 254
_ATOM = r"[\w!#$%&'*+/=?^`{|}~-]+"
_ADDRESS = re.compile(rf"({_ATOM}(?:\.{_ATOM})*)@([\w-]+(?:\.[\w-]+)*)")
_PORTS = {"tls": 465, "starttls": 587, "none": 25}
_OWN_HEADERS = ("content-length", "transfer-encoding", "idempotency-key")


def address(text: str) -> str:
    """One bare e-mail address, with its domain in ASCII."""
    try:
        if len(text) <= _MAX_ADDRESS and (match := _ADDRESS.fullmatch(text.strip())):
            return f"{match[1]}@{_ascii(match[2])}"
    except UnicodeError:
        pass
    raise ValueError(f"{shorten(text)} is no e-mail address. Write it like ann@example.com.")


def _ascii(domain: str) -> str:
    # Python's own codec is of 2003, and would send mail for "straße" to "strasse".
    import idna

    return domain.lower() if domain.isascii() else idna.encode(domain, uts46=True).decode()


def origin(url: str) -> str:
    """The scheme and the host. Raises ValueError without quoting the URL, often a secret."""
    try:
        parts = urlsplit(url)
        sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        sound = False
    if not sound or len(url) > MAX_URL or not url.isprintable():
        raise ValueError(
            f"a webhook's URL is one line of up to {MAX_URL:,} characters, "
            "like https://chat.example/hooks/1."
        )
    if "@" in parts.netloc:
        raise ValueError('a URL holds no user name or password. Give a webhook "headers".')
    return f"{parts.scheme}://{parts.netloc.lower()}"


def _url(url: str) -> str:
    origin(url.strip())
    return url.strip()


def _sender(text: str) -> str:
    if not text.isprintable():
        raise ValueError('this is one line, such as "Line 1 <line1@example.com>".')
    address(parseaddr(text)[1] or text)
    return text


def _host(host: str) -> str:
    if not re.fullmatch(r"[\w-]{1,63}(\.[\w-]{1,63})*\.?|[0-9a-fA-F]*:[0-9a-fA-F]*:[\w:.]+", host):
        raise ValueError('this is a bare name or address, such as mail.example. Give "port" apart.')
    return host


def _headers(headers: dict[str, str]) -> dict[str, str]:
    for name, value in headers.items():
        if not re.fullmatch(r"[\w!#$%&'*+.^`|~-]+", name, re.ASCII):
            raise ProblemError("the name of a header is one word.", name)
        if name.lower() in _OWN_HEADERS:
            raise ProblemError(f'Lineshaft sets the header "{name}" itself. Remove it.', name)
        if not (value.isascii() and value.strip().isprintable()):
            raise ProblemError(f'the header "{name}" must be one line of ASCII.', name)
    return {name: value.strip() for name, value in headers.items()}


def _name(name: str) -> str:
    if "://" in name:
        raise ValueError('a webhook has a name, and its URL under "url".')
    return name


class MailServer(Section):
    host: Annotated[str, AfterValidator(_host)]
    given_port: int | None = Field(None, alias="port", ge=1, le=65535)
    sender: Annotated[str, AfterValidator(_sender)] = Field(alias="from")
    user: str = ""
    password: str = Field("", repr=False)
    given_security: Annotated[str, one_of("choice", _PORTS)] = Field("", alias="security")

    @property
    def security(self) -> str:
        usual = "none" if is_loopback(self.host) else "starttls"
        return self.given_security or ("tls" if self.given_port == _PORTS["tls"] else usual)

    @property
    def port(self) -> int:
        return self.given_port or _PORTS[self.security]

    @model_validator(mode="after")
    def _guards_its_password(self) -> Self:
        if bool(self.user) != bool(self.password):
            raise ValueError('"user" and "password" go together.')
        if self.password and self.security == "none" and not is_loopback(self.host):
            message = 'the password would cross the network in the clear. Use "starttls" or "tls".'
            raise ProblemError(message, "security")
        return self


class Webhook(Section):
    url: Annotated[str, AfterValidator(_url)] = Field(repr=False)
    headers: Annotated[dict[str, str], AfterValidator(_headers)] = Field({}, repr=False)

    @model_validator(mode="before")
    @classmethod
    def _url_alone(cls, data: object) -> object:
        return {"url": data} if isinstance(data, str) else data


class Channels(Section):
    mail: MailServer | None = None
    webhooks: dict[Annotated[str, AfterValidator(_name)], Webhook] = Field({}, max_length=1000)
    #: A file of authorities to trust beside the system's, relative to the plant file.
    ca: str = ""
