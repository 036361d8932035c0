"""The console as a service."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from lineshaft._access import Guard, RemoteIdentities
from lineshaft._link import AsyncLink
from lineshaft_chassis.service import Node, Service
from lineshaft_console.front import Front
from lineshaft_console.listener import listening


@asynccontextmanager
async def open_service(node: Node, link: AsyncLink) -> AsyncIterator[Service]:
    guard = Guard("lineshaft/console", RemoteIdentities(link), link)
    with node.listen(node.http_port, "--http-port") as sock:
        node.http_port = sock.getsockname()[1]
        async with listening(sock, Front(node, link, guard)):
            yield Service(tasks=[guard.run])
