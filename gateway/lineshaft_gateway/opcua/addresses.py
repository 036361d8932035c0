"""Node ids as people write them, and their place in a server's table of namespaces."""

import re
from base64 import b64decode, b64encode
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self
from urllib.parse import unquote
from uuid import UUID

from asyncua import ua

from lineshaft import NotFoundError
from lineshaft._errors import shorten, suggest

#: Part 6, 5.1.12. Part 3 allows an identifier 4,096 characters.
_FORM = re.compile(r"(?:ns=([0-9]{1,5});|nsu=([^;]{1,4096});)?([isgb])=(.{1,6000})", re.DOTALL)
_EXAMPLES = '"ns=2;s=Force", "ns=2;i=7" or "nsu=urn:maker:press;s=Force"'


@dataclass(frozen=True)
class Address:
    #: An index or a URI.
    namespace: int | str
    identifier: int | str | UUID | bytes

    @classmethod
    def of(cls, text: Any) -> Self:
        if isinstance(text, str) and (match := _FORM.fullmatch(text)):
            index, uri, kind, rest = match.groups()
            if int(index or 0) < 2**16 and (identifier := _identifier(kind, rest)) is not None:
                return cls(unquote(uri) if uri else int(index or 0), identifier)
        raise ValueError(f"{shorten(text)} is no node id. One looks like {_EXAMPLES}.")

    def __str__(self) -> str:
        space, name = self.namespace, self.identifier
        if isinstance(space, str):
            start = f"nsu={space.replace('%', '%25').replace(';', '%3B')};"
        else:
            start = f"ns={space};" if space else ""
        if isinstance(name, bytes):
            return f"{start}b={b64encode(name).decode()}"
        kind = "s" if isinstance(name, str) else "g" if isinstance(name, UUID) else "i"
        return f"{start}{kind}={name}"


def _identifier(kind: str, text: str) -> int | str | UUID | bytes | None:
    if kind == "i":
        return int(text) if re.fullmatch("[0-9]{1,10}", text) and int(text) < 2**32 else None
    try:
        text.encode()
        if kind == "b":
            return b64decode(text, validate=True) or None
        return UUID(text) if kind == "g" else text
    except ValueError:
        return None


def node_id(identifier: Any, index: Any = 0) -> ua.NodeId:
    return ua.NodeId(identifier, index)


#: By server, and by index or `ns=` id, the namespace that it stood for at first. It outlives links
#: and changes to the plant file, so that one id means one node for as long as the gateway runs.
_meant: dict[tuple[str, Address | int], str] = {}


class Namespaces:
    """The table of one session. A server may number its namespaces anew at each start."""

    def __init__(self, server: str, uris: Sequence[str], warn: Callable[[str], None]) -> None:
        self._server, self.uris, self._warn = server, list(uris), warn

    def node(self, address: Address) -> ua.NodeId:
        space = address.namespace
        if isinstance(space, str):
            if space not in self.uris:
                hint = suggest(space, self.uris[1:]).rstrip(".")
                raise NotFoundError(f'the server has no namespace "{space}". {hint}')
            return node_id(address.identifier, self.uris.index(space))
        now = self.uris[space] if space < len(self.uris) else None
        if (uri := _meant.get((self._server, address))) is None:
            if now is None:
                raise NotFoundError(f"the server has no namespace {space}")
            # A new id may have been copied from its neighbours, or from the server as it is now.
            if (first := _meant.setdefault((self._server, space), now)) != now:
                raise NotFoundError(
                    f'ns={space} stood for {first!r}, and now for {now!r}. Write an "nsu=" id'
                )
            uri = _meant[self._server, address] = now
        if uri == now or not space:
            return node_id(address.identifier, space)
        if uri not in self.uris:
            raise NotFoundError(f"ns={space} stood for {uri!r}, which the server no longer has")
        self._warn(
            f"ns={space} stood for {uri!r}, which is now ns={self.uris.index(uri)}. The gateway "
            'follows it, but only until it restarts: write "nsu=" ids in the plant file'
        )
        return node_id(address.identifier, self.uris.index(uri))

    def address(self, node: ua.NodeId) -> Address:
        """By URI, where that is unambiguous."""
        index = int(node.NamespaceIndex)
        uri = self.uris[index] if 0 < index < len(self.uris) else ""
        return Address(uri if uri and self.uris.index(uri) == index else index, node.Identifier)

    def local(self, node: ua.NodeId) -> ua.NodeId | None:
        """The target of a reference, unless it lies on another server."""
        uri = getattr(node, "NamespaceUri", None)
        if getattr(node, "ServerIndex", 0) or (uri and uri not in self.uris) or node.is_null():
            return None
        if node.Identifier in (None, "", b""):
            return None
        return node_id(node.Identifier, self.uris.index(uri) if uri else node.NamespaceIndex)
