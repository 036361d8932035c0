"""The keys of an OPC UA device in a plant file."""

import re
from pathlib import Path
from typing import Annotated, Any, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationInfo,
    model_validator,
)

from lineshaft import _schemas, _times
from lineshaft.drivers import (
    DeviceSettings,
    File,
    Interval,
    OperationSettings,
    ProblemError,
    SignalSettings,
    one_of,
)
from lineshaft_gateway.opcua.addresses import Address
from lineshaft_gateway.opcua.security import POLICIES, Identity, certificates
from lineshaft_gateway.transports import Endpoint

PORT = 4840
OBJECTS = Address(0, 85)
NodeText = Annotated[Address, PlainValidator(Address.of)]


def endpoint_of(url: str) -> Endpoint:
    return Endpoint.of(url, PORT, "opc.tcp://press:4840")


def _url(url: str) -> str:
    endpoint_of(url)
    if "@" in urlsplit(url).netloc:
        raise ValueError('the url cannot hold a user. Give the keys "username" and "password".')
    return url


def _root(given: Any) -> Address | None:
    return (OBJECTS if given else None) if isinstance(given, bool) else Address.of(given)


def _trust(given: Any, info: ValidationInfo) -> Path | str:
    if not str(given).lower().startswith("sha256:"):
        file: Path = TypeAdapter(File).validate_python(given, context=info.context)
        return file
    if not re.fullmatch("[0-9a-f]{64}", digits := given[7:].replace(":", "").lower()):
        raise ValueError('a fingerprint is "sha256:" and 64 hexadecimal digits.')
    return f"sha256:{digits}"


class Signal(SignalSettings):
    at: NodeText
    #: One element of an array.
    index: int | None = Field(None, ge=0)

    @property
    def read_only_because(self) -> str:
        # A server that overlooks the index of a write replaces the whole array.
        return "" if self.index is None else "an element of an array cannot be written."


class Operation(OperationSettings):
    method: NodeText
    #: Where the method belongs to several.
    object: NodeText | None = None
    #: The device's, unless given.
    timeout: Interval | None = None

    @property
    def input_schema(self) -> dict[str, Any]:
        """Until the server has named the arguments, a call with any may wait for it."""
        return _schemas.arguments(self.inputs, closed=False) | {"required": []}


class OpcUaSettings(DeviceSettings):
    url: Annotated[str, AfterValidator(_url)]
    timeout: Interval = 5 * _times.SECOND
    browse: Annotated[Address | None, PlainValidator(_root)] = None
    security: Annotated[str, one_of("security policy", POLICIES)] = ""
    mode: Annotated[str, one_of("mode", ["SignAndEncrypt", "Sign", "None"])] = ""
    certificate: File | None = None
    key: File | None = None
    trust: Annotated[Path | str | None, PlainValidator(_trust)] = None
    username: str = ""
    password: str = Field("", repr=False)
    signals: dict[str, Signal] = Field(default_factory=dict)
    operations: dict[str, Operation] = Field(default_factory=dict)

    @property
    def open_ended(self) -> bool:
        return self.browse is not None

    @property
    def protection(self) -> tuple[str, str]:
        """The policy and the mode."""
        if not self.certificate:
            return "None", "None"
        return self.security or "Basic256Sha256", self.mode or "SignAndEncrypt"

    @model_validator(mode="after")
    def _secure(self) -> Self:
        if self.password and not self.username:
            raise ProblemError('a password needs a "username".', "password")
        if self.certificate and self.key:
            for key in (key for key in ("security", "mode") if getattr(self, key) == "None"):
                raise ProblemError(f'with "{key}: None", no certificate is used.', key)
            Identity.load(self.certificate, self.key)
        else:
            asking = {
                "certificate": self.certificate,
                "key": self.key,
                "security": self.security not in ("", "None"),
                "mode": self.mode not in ("", "None"),
                "trust": self.trust and not self.password,
            }
            for key in (key for key, given in asking.items() if given):
                raise ProblemError('a secure link needs both "certificate" and "key".', key)
        if isinstance(self.trust, Path):
            certificates(self.trust, "trust")
        return self

    @model_validator(mode="after")
    def _reads_something(self, info: ValidationInfo) -> Self:
        context = info.context or {}
        if "path" in context and not (self.signals or self.operations or self.browse):
            note = f'{context["path"]}: it reads nothing. Give it "signals", or "browse: true".'
            context.get("notes", []).append(note)
        return self
