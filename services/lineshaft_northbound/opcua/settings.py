"""The plant file's `northbound.opcua`."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from lineshaft import _paths
from lineshaft._sections import ONE_OR_MORE, ProblemError, Section
from lineshaft._site import is_loopback


def _beside_plant(file: Path, info: ValidationInfo) -> Path:
    return Path(info.context or "", file).absolute()


def _host(text: str) -> str:
    if not text or not text.isascii() or not all(c.isalnum() or c in ".-_:" for c in text):
        raise ValueError('this is a host name or an address alone, such as "0.0.0.0".')
    return text


File = Annotated[Path, AfterValidator(_beside_plant)]
Host = Annotated[str, AfterValidator(_host)]
Subtree = Annotated[str, AfterValidator(_paths.subtree)]


class OpcUa(Section):
    host: Host = "127.0.0.1"
    port: int = Field(default=4840, ge=0, le=65535)
    paths: Annotated[list[Subtree], ONE_OR_MORE] = Field(
        default=["#"], min_length=1, max_length=100
    )
    #: Also takes sessions without encryption beyond loopback.
    insecure: bool = False
    certificate: File | None = None
    key: File | None = None
    #: Further names of this machine, for a certificate that Lineshaft makes.
    names: Annotated[list[Host], ONE_OR_MORE] = Field(default_factory=list, max_length=100)

    @property
    def takes_plain(self) -> bool:
        return self.insecure or is_loopback(self.host)

    @model_validator(mode="after")
    def _usable_certificate(self) -> Self:
        if bool(self.certificate) != bool(self.key):
            raise ProblemError('"certificate" and "key" go together.')
        if self.certificate and self.key and find_spec("cryptography"):
            from lineshaft_northbound.opcua.certificates import load

            load(self.certificate, self.key)
        return self
