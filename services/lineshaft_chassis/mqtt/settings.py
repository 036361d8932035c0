"""The keys of the plant file that say how to reach a broker."""

import ssl
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from lineshaft import _times
from lineshaft.drivers import File, Interval, ProblemError, Section
from lineshaft_chassis.endpoints import Endpoint


def _endpoint(url: str) -> Endpoint:
    secure = url.lower().startswith("mqtts")
    example = "mqtts://broker:8883" if secure else "mqtt://broker:1883"
    if not url.lower().startswith(("mqtt://", "mqtts://")):
        raise ValueError(f'the url starts with "mqtt://" or "mqtts://": {example}')
    if "@" in url:
        raise ValueError('the url holds no user or password. Give "username" and "password".')
    endpoint = Endpoint.of(url, 8883 if secure else 1883, example)
    if urlsplit(url).path.strip("/"):
        raise ValueError(f'the url ends with its port, and the topic goes under "topic": {example}')
    return endpoint


def _url(url: str) -> str:
    _endpoint(url)
    return url


class BrokerSettings(Section):
    url: Annotated[str, AfterValidator(_url)]
    username: str = Field("", max_length=10_000)
    password: str = Field("", max_length=10_000, repr=False)
    client_id: str = Field("", max_length=1000)
    ca: File | None = None
    certificate: File | None = None
    key: File | None = None
    timeout: Interval = 5 * _times.SECOND
    #: With 1, a subscriber that resumes its session may get a message again (MQTT 5, 4.4).
    qos: int = Field(0, ge=0, le=1)

    @property
    def endpoint(self) -> Endpoint:
        return _endpoint(self.url)

    @cached_property
    def tls(self) -> ssl.SSLContext | None:
        if not self.url.lower().startswith("mqtts"):
            return None
        files = self.ca, self.certificate, self.key
        return _context(*files, tuple(each.stat().st_mtime_ns for each in files if each))

    @model_validator(mode="after")
    def _credentials(self) -> Self:
        for key, needed in (("password", "username"), ("key", "certificate")):
            if getattr(self, key) and not getattr(self, needed):
                raise ProblemError(f'a "{key}" needs its "{needed}".', key)
        if not self.tls and (self.ca or self.certificate):
            raise ProblemError('certificates need TLS: start the url with "mqtts://".', "url")
        return self


@lru_cache(64)  # loading the system's authorities takes 20 ms
def _context(
    ca: Path | None, certificate: Path | None, key: Path | None, _changed: tuple[int, ...]
) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca)
    except OSError:
        raise ProblemError(f"{ca} holds no certificate in PEM format.", "ca") from None
    try:
        if certificate:
            # Without a password, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(certificate, key, password="")
    except OSError:
        raise ProblemError(
            'it needs a certificate and its "key", both in PEM format and without a password.',
            "certificate",
        ) from None
    return context
