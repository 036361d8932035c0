"""From a device's keys to an active session, with no less security than they ask for."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from datetime import UTC, datetime
from typing import Any

from asyncua import ua
from asyncua.client.client import Client

from lineshaft.drivers import LinkError, LoginError, NotSentError
from lineshaft_gateway.opcua import security
from lineshaft_gateway.opcua.settings import OpcUaSettings, endpoint_of
from lineshaft_gateway.opcua.values import label
from lineshaft_gateway.opcua.wire import RefusedError, Wire

#: Milliseconds. A PLC has few sessions, and keeps one whose link has died for this long.
_SESSION_TIMEOUT = 30_000
_FAREWELL_TIME = 0.5
_NO_POLICY = security.POLICIES["None"]


@asynccontextmanager
async def login(settings: OpcUaSettings) -> AsyncIterator[tuple[Wire, str]]:
    """Gives the connection and the server's name."""
    place, seconds = endpoint_of(settings.url), settings.timeout / 1e9
    url, (policy, mode) = "opc.tcp" + settings.url[len("opc.tcp") :], settings.protection
    # Its `connect` would start watchdogs and hold requests back, so it only does the handshake.
    client = Client(url, seconds)
    client.name = client.description = "Lineshaft"
    client.application_uri, client.product_uri = "urn:lineshaft:gateway", "urn:lineshaft"
    client.session_timeout = _SESSION_TIMEOUT
    async with AsyncExitStack() as stack:
        wire = client.uaclient.protocol = Wire(place, seconds, client.security_policy)
        stack.callback(wire.close)
        await wire.open(url)
        with wire.asking("a list of its endpoints"):
            endpoints = await client.get_endpoints()
        endpoint = security.choose(endpoints, policy, mode, bool(settings.username))
        if settings.certificate and settings.key:
            wire.close(politely=True)
            theirs = _trusted(endpoint.ServerCertificate, settings)
            own = await asyncio.to_thread(
                security.Identity.load, settings.certificate, settings.key
            )
            client.application_uri = own.uri
            client.security_policy = security.POLICIES[policy](
                theirs, own.chain[0], own.key, endpoint.SecurityMode, host_cert_chain=own.chain[1:]
            )
            wire = client.uaclient.protocol = Wire(place, seconds, client.security_policy)
            stack.callback(wire.close)
            await _open_securely(wire, url)
        with wire.asking("a session"):
            await client.create_session()
        stack.push_async_callback(_leave, wire)
        if settings.password and mode != "SignAndEncrypt":
            _guard_password(client, settings)
        try:
            with wire.asking("the login"):
                await client.activate_session(settings.username, settings.password)
        except RefusedError as error:
            raise (LoginError if settings.username else LinkError)(str(error)) from None
        yield wire, label(endpoint.Server.ApplicationName, 60)


def _trusted(certificate: bytes | None, settings: OpcUaSettings) -> bytes:
    host = endpoint_of(settings.url).host
    return security.trusted(certificate, settings.trust, host, datetime.now(UTC))


async def _open_securely(wire: Wire, url: str) -> None:
    try:
        await wire.open(url)
    except LinkError as error:
        # It has just answered without security, and many a server gives no reason here.
        if isinstance(error, NotSentError) or "certificate" in str(error):
            raise
        raise LinkError(f"{error}. It may not trust the gateway's certificate") from None


def _guard_password(client: Client, settings: OpcUaSettings) -> None:
    """asyncua would send it readable, or encrypt it for whoever has answered."""
    if settings.security == "None" and not settings.trust:
        return
    unprotected = 'To send it unprotected, set "security: None"'
    policy: Any = client.server_policy(ua.UserTokenType.UserName).SecurityPolicyUri
    if policy == _NO_POLICY.URI:
        raise NotSentError(
            "the server wants the password as readable text. "
            + (
                'Set "mode: SignAndEncrypt"'
                if settings.certificate
                else f'Set "certificate" and "key". {unprotected}, without "trust"'
            )
        )
    try:
        _trusted(client.security_policy.peer_certificate, settings)
    except NotSentError as error:
        hint = "" if settings.trust else f". {unprotected}"
        raise NotSentError(f"the password is held back, since {error}{hint}") from None


async def _leave(wire: Wire) -> None:
    with suppress(LinkError):
        await wire.ask(ua.CloseSessionRequest(), _FAREWELL_TIME)
        wire.close(politely=True)
