"""Where a client finds its server and its token."""

import errno
import ipaddress
import os
import re
import socket
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from lineshaft._errors import (
    ConflictError,
    InvalidError,
    UnauthenticatedError,
    UnavailableError,
    shorten,
)

DEFAULT_PORT = 7400
ADDRESS_FILE = "address"
ADMIN_TOKEN_FILE = "admin.token"
#: The hosts that stand for all interfaces.
EVERYWHERE = ("0.0.0.0", "::")

_URL = re.compile(r"(?:grpc://)?(\[[0-9a-fA-F:.]+\]|[\w.-]+)(?::(\d{1,5}))?/?")


def join(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def split(address: str, port: int = DEFAULT_PORT) -> tuple[str, int] | None:
    """The host and the port of `host:port` or `host`. None if it is neither."""
    match = _URL.fullmatch(address)
    if not match or int(match[2] or port) > 65535:
        return None
    return match[1].strip("[]"), int(match[2] or port)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def listen(host: str, port: int, setting: str) -> socket.socket:
    """A listening socket, or an error that tells what to do about it."""
    try:
        family = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)[0][0]
        return socket.create_server((host, port), family=family)
    except (socket.gaierror, UnicodeError):
        raise InvalidError(f'cannot listen on "{host}": there is no such address.') from None
    except OSError as error:
        cause = (error.strerror or "").partition(" (")[0].lower()
        advice = f"Stop what uses it, or choose another port with {setting} (0 picks a free one)."
        if error.errno == errno.EADDRNOTAVAIL:
            advice = "Give an address of this machine."
        raise ConflictError(f"cannot listen on {join(host, port)}: {cause}. {advice}") from None


def data_folder(given: str | os.PathLike[str] | None = None) -> Path:
    if chosen := given or os.environ.get("LINESHAFT_DATA"):
        return Path(chosen).expanduser()
    from platformdirs import user_data_path

    return user_data_path("lineshaft", appauthor=False)


@dataclass(frozen=True)
class Site:
    """What is not given is read from the data folder anew each time, since servers move."""

    url: str | None
    secret: str | None
    folder: Path
    token_file: str = ADMIN_TOKEN_FILE
    #: Finds the registry that issued a token, where neither the URL nor the folder tells.
    discover: Callable[[str], Awaitable[str]] | None = None

    def __repr__(self) -> str:
        return f"Site({self.url or self.folder})"

    @classmethod
    def find(
        cls,
        url: str | None = None,
        token: str | None = None,
        data: str | os.PathLike[str] | None = None,
    ) -> Self:
        if url := (url or os.environ.get("LINESHAFT_URL", "")).strip():
            place = split(url)
            if not place or not place[1]:
                raise InvalidError(
                    f"{shorten(url)} is no server address. "
                    f"Write LINESHAFT_URL as host:port, such as 127.0.0.1:{DEFAULT_PORT}."
                )
            url = join(*place)
        token = (token or os.environ.get("LINESHAFT_TOKEN", "")).strip()
        return cls(url or None, token or None, data_folder(data))

    async def address(self) -> str:
        if known := self.url or self._read(ADDRESS_FILE):
            return known
        if self.discover and (self.secret or self._read(self.token_file)):
            return await self.discover(self.token())
        raise UnavailableError(
            f"no registry is running on the data folder {self.folder}, or it is still starting. "
            'Start one with "lineshaft up", or set LINESHAFT_URL or LINESHAFT_DATA.'
        )

    def token(self) -> str:
        token = self.secret or self._read(self.token_file)
        if not token:
            raise UnauthenticatedError(
                f"there is no token in {self.folder / self.token_file}. Set LINESHAFT_TOKEN."
            )
        if not re.fullmatch(r"[!-~]{1,200}", token):
            raise UnauthenticatedError(
                'the token is damaged. It is one word, as "lineshaft token create" prints it.'
            )
        return token

    def _read(self, name: str) -> str:
        try:
            return (self.folder / name).read_text(errors="replace").strip()
        except OSError:
            return ""
