"""A device's credentials: basic, bearer, or an OAuth 2 client's."""

import base64
import re
from typing import Annotated, Any, Self
from urllib.parse import quote_plus

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from lineshaft._errors import suggest
from lineshaft.drivers import ProblemError, Section, one_of
from lineshaft_gateway.http import exchange

#: What can follow "Bearer". RFC 6750, 2.1 allows less, but servers issue more.
TOKEN = re.compile(r"[!-~]{1,16384}")
_FORMS = (
    "give {username, password}, or {token}, or {token_url, client_id, client_secret}, "
    'the last with "scope" and "credentials_in" if needed.'
)


def _secret(given: Any) -> str:
    if isinstance(given, bool) or not isinstance(given, str | int):
        raise ValueError("this must be text. Put it in quotes.")
    # A secret that comes from a file often ends with a line break.
    if not (text := str(given).rstrip("\r\n")).isprintable():
        raise ValueError("this must be one line, without control characters.")
    return text


def _token_url(url: str) -> str:
    exchange.endpoint(url.partition("?")[0])
    if not re.fullmatch(r"[^#\s]{1,2000}", url) or not url.isprintable():
        raise ValueError('a token url holds no space and no "#".')
    return url


def _scope(given: Any) -> str:
    return " ".join(map(_secret, given if isinstance(given, list) else [given]))


Secret = Annotated[str, PlainValidator(_secret)]


class Auth(Section):
    username: Secret = ""
    password: Secret = Field("", repr=False)
    token: Secret = Field("", repr=False)
    token_url: Annotated[str, AfterValidator(_token_url)] = Field("", repr=False)
    client_id: Secret = ""
    client_secret: Secret = Field("", repr=False)
    scope: Annotated[str, PlainValidator(_scope)] = ""
    credentials_in: Annotated[str, one_of("place", ["header", "body"])] = "header"

    @property
    def header(self) -> str:
        """The value of `Authorization`, which an OAuth client sends to the token server alone."""
        if self.token:
            return f"Bearer {self.token}"
        pair = f"{self.username}:{self.password}"
        if self.token_url:
            # Each is form-encoded first (RFC 6749, 2.3.1).
            pair = f"{quote_plus(self.client_id)}:{quote_plus(self.client_secret)}"
        return f"Basic {base64.b64encode(pair.encode()).decode()}"

    @property
    def secrets(self) -> list[str]:
        encoded = self.header.partition(" ")[2]
        return [self.password, encoded, self.client_secret, quote_plus(self.client_secret)]

    @classmethod
    def of(cls, given: Any) -> Any:
        """The usual messages would quote a misplaced secret."""
        if not isinstance(given, dict):
            raise ValueError(_FORMS)
        for key in given.keys() - cls.known_keys():
            raise ProblemError(
                f"unknown key. {suggest(str(key), cls.known_keys(), _FORMS.capitalize())}", key
            )
        return given

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        given, client = self.model_fields_set, {"token_url", "client_id", "client_secret"}
        oauth = given - {"scope", "credentials_in"} == client
        if not oauth and given not in ({"username", "password"}, {"token"}):
            raise ValueError(_FORMS)
        if ":" in self.username:
            raise ProblemError('a user name cannot hold ":" (RFC 7617).', "username")
        if "token" in given and not TOKEN.fullmatch(self.token):
            raise ProblemError('a token is one word of ASCII, without "Bearer".', "token")
        return self
