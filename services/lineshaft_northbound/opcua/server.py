"""Listening, and giving each request to its service. Requests run side by side."""

import asyncio
import hashlib
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary

from lineshaft import LineshaftError, _retry
from lineshaft._errors import located
from lineshaft._link import AsyncLink
from lineshaft._site import Site, join, listen
from lineshaft_northbound.opcua import browsing, calling, certificates, history, limits, monitoring
from lineshaft_northbound.opcua.audit import Audit
from lineshaft_northbound.opcua.channels import Channel
from lineshaft_northbound.opcua.door import PATIENCE, Door
from lineshaft_northbound.opcua.endpoints import Endpoints
from lineshaft_northbound.opcua.sessions import Request
from lineshaft_northbound.opcua.settings import OpcUa
from lineshaft_northbound.opcua.standard import Ids
from lineshaft_northbound.opcua.values import Codes, StatusError, node_id, status

#: All that a session can do once it has signed in. Nothing adds, deletes or changes a node.
#: Each gives its response, or the bytes that follow the response's header.
_SERVICES: dict[str, Callable[[Request], Awaitable[Any]]] = {
    "Read": browsing.read,
    "Browse": browsing.browse,
    "BrowseNext": browsing.browse_next,
    "TranslateBrowsePathsToNodeIds": browsing.translate,
    "RegisterNodes": browsing.register,
    "UnregisterNodes": browsing.unregister,
    "HistoryRead": history.read,
    "Write": calling.write,
    "Call": calling.call,
    "CreateSubscription": monitoring.create_subscription,
    "ModifySubscription": monitoring.modify_subscription,
    "SetPublishingMode": monitoring.set_publishing_mode,
    "DeleteSubscriptions": monitoring.delete_subscriptions,
    "TransferSubscriptions": monitoring.transfer_subscriptions,
    "Publish": monitoring.publish,
    "Republish": monitoring.republish,
    "CreateMonitoredItems": monitoring.create_items,
    "ModifyMonitoredItems": monitoring.modify_items,
    "SetMonitoringMode": monitoring.set_monitoring_mode,
    "DeleteMonitoredItems": monitoring.delete_items,
}
_OPEN = ("GetEndpoints", "FindServers", "CreateSession", "ActivateSession", "CloseSession")
_NAMES = {
    node_id(getattr(Ids, f"{name}Request_Encoding_DefaultBinary")): name
    for name in (*_OPEN, *_SERVICES)
}


@asynccontextmanager
async def serving(settings: OpcUa, site: Site, folder: Path) -> AsyncIterator[int]:
    """Gives the port."""
    if settings.certificate and settings.key:
        try:
            credentials = certificates.load(settings.certificate, settings.key)
        except ValueError as error:
            raise LineshaftError(str(error)) from None
    else:
        credentials = certificates.kept_in(folder / "opcua", [settings.host, *settings.names])
    endpoints, link = Endpoints(credentials, settings.takes_plain), AsyncLink(site)
    audit = Audit(link)
    socket = listen(settings.host, settings.port, "northbound.opcua.port")
    port = socket.getsockname()[1]
    async with asyncio.TaskGroup() as group:
        door = Door(site, settings.paths, endpoints, audit, group)
        server = _Server(endpoints, door, audit)
        listener = await asyncio.start_server(server.converse, sock=socket)
        chores = [group.create_task(each.run()) for each in (audit, door, server)]
        thumbprint = hashlib.sha1(credentials.der, usedforsecurity=False).hexdigest().upper()
        address = join(settings.host, port)
        _retry.log.info("listening at opc.tcp://%s, with the thumbprint %s.", address, thumbprint)
        try:
            yield port
        finally:
            listener.close()
            door.close()
            server.close()
            for task in chores:
                task.cancel()
    with suppress(LineshaftError, TimeoutError):
        await asyncio.wait_for(audit.flush(), 1)
    await link.close()


class _Server:
    def __init__(self, endpoints: Endpoints, door: Door, audit: Audit) -> None:
        self._endpoints, self._door, self._audit = endpoints, door, audit
        self._channels: dict[Channel, None] = {}

    async def run(self) -> NoReturn:
        while True:
            await asyncio.sleep(1)
            for channel in self._channels:
                if time.monotonic() - channel.wanted > PATIENCE:
                    channel.close(Codes.BadTimeout)

    def close(self) -> None:
        for channel in self._channels:
            channel.close(Codes.BadShutdown)

    async def converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._channels) >= limits.CONNECTIONS:
            # There are fewer sessions than connections, so one has none.
            busy = {each.channel for each in self._door.sessions.values() if each.token}
            idle = next(each for each in self._channels if each not in busy)
            idle.close(Codes.BadTcpServerTooBusy)
            del self._channels[idle]
        channel = Channel(reader, writer, self._endpoints.factories)
        self._channels[channel] = None
        try:
            async for number, body in channel.requests():
                if len(channel.tasks) >= 2 * limits.REQUESTS:
                    channel.close(Codes.BadTcpServerTooBusy)
                    break
                task = asyncio.create_task(self._answer(channel, number, body))
                channel.tasks.add(task)
                task.add_done_callback(channel.tasks.discard)
                await asyncio.sleep(0)
        finally:
            channel.close()
            self._channels.pop(channel, None)
            for task in channel.tasks:
                task.cancel()

    async def _answer(self, channel: Channel, number: int, body: Buffer) -> None:
        name, head = "", ua.ResponseHeader()
        try:
            name = _NAMES.get(_decoded(ua.NodeId, body), "")
            header = _decoded(ua.RequestHeader, body)
            head.RequestHandle = header.RequestHandle
            if len(channel.tasks) > limits.REQUESTS:
                raise StatusError(Codes.BadServerTooBusy)
            data = _encoded(name, head, await self._serve(channel, name, header, body))
            if len(data) > channel.largest_response:
                raise StatusError(Codes.BadResponseTooLarge)
        except StatusError as error:
            if name in _OPEN and str(error):
                self._audit.refused(channel.peer, name, str(error))
            data = _fault(head, error.code)
        except asyncio.CancelledError:
            channel.send(number, _fault(head, Codes.BadSessionClosed))
            raise
        except Exception as error:
            _retry.log.warning("%s has failed at %s", name, located(error))
            data = _fault(head, Codes.BadInternalError)
        channel.send(number, data)

    async def _serve(self, channel: Channel, name: str, header: Any, body: Buffer) -> Any:
        door, secret = self._door, header.AuthenticationToken
        if name == "CloseSession":
            door.end(door.find(channel, secret), "the client has closed it")
            return ua.CloseSessionResponse()
        if name in _OPEN:
            asked = _decoded(getattr(ua, f"{name}Parameters"), body)
            if name == "GetEndpoints":
                found = self._endpoints.described(channel, asked.EndpointUrl)
                return ua.GetEndpointsResponse(Endpoints=found)
            if name == "FindServers":
                own = self._endpoints.application(channel, asked.EndpointUrl)
                return ua.FindServersResponse(Servers=[own])
            if name == "CreateSession":
                return door.create(channel, asked)
            return await door.activate(channel, secret, asked)
        if not name:
            raise StatusError(Codes.BadServiceUnsupported)
        if not (session := door.find(channel, secret)).token:
            raise StatusError(Codes.BadSessionNotActivated)
        session.used = time.monotonic()
        session.requests[name] += 1
        request = Request(session, header, _decoded(getattr(ua, f"{name}Parameters"), body))
        task = asyncio.current_task()
        assert task
        session.tasks.add(task)
        try:
            return await _SERVICES[name](request)
        finally:
            session.tasks.discard(task)


def _decoded(kind: Any, body: Buffer) -> Any:
    try:
        return ua_binary.from_binary(kind, body)
    except Exception:  # its decoders raise whatever they run into
        raise StatusError(Codes.BadDecodingError) from None


def _encoded(name: str, head: ua.ResponseHeader, response: Any) -> bytes:
    head.Timestamp = ua.ResponseHeader().Timestamp
    if isinstance(response, bytes):
        kind = node_id(getattr(Ids, f"{name}Response_Encoding_DefaultBinary"))
        return ua_binary.nodeid_to_binary(kind) + ua_binary.struct_to_binary(head) + response
    response.ResponseHeader = head
    return ua_binary.struct_to_binary(response)


def _fault(head: ua.ResponseHeader, code: int) -> bytes:
    head.ServiceResult = status(code)
    return _encoded("", head, ua.ServiceFault())
