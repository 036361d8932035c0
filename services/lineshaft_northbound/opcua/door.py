"""Who is let in, and for how long (Part 4, 5.7)."""

import asyncio
import secrets
import time
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

from asyncua import ua
from cryptography.exceptions import InvalidSignature

from lineshaft import v1 as pb
from lineshaft._errors import LineshaftError, UnauthenticatedError
from lineshaft._link import AsyncLink
from lineshaft._site import Site
from lineshaft_northbound.opcua import limits, values
from lineshaft_northbound.opcua.audit import Audit
from lineshaft_northbound.opcua.channels import Channel
from lineshaft_northbound.opcua.endpoints import Endpoints
from lineshaft_northbound.opcua.nodes import Space
from lineshaft_northbound.opcua.sessions import Session
from lineshaft_northbound.opcua.standard import Standard
from lineshaft_northbound.opcua.subscriptions import Room, Subscriptions
from lineshaft_northbound.opcua.values import Codes, StatusError
from lineshaft_northbound.opcua.views import View

#: Seconds that a client has for signing in.
PATIENCE = 60.0
_SHORTEST, _LONGEST = 10.0, 3600.0
#: Seconds for which a view outlives its last session, for a client that connects again and again.
_LINGER = 60.0
_AUDIT_EVERY = 60.0
#: Passwords that the registry is asked about at a time.
_CHECKS = 2


@dataclass
class _Seat:
    view: View
    task: asyncio.Task[None]
    used: float = field(default_factory=time.monotonic)


class Door:
    def __init__(
        self,
        site: Site,
        patterns: list[str],
        endpoints: Endpoints,
        audit: Audit,
        group: asyncio.TaskGroup,
    ) -> None:
        self._site, self._patterns, self._endpoints = site, patterns, endpoints
        self._audit, self._group = audit, group
        self._standard, self._room = Standard(endpoints.credentials.uri), Room()
        #: By the secret that each request carries.
        self.sessions: dict[ua.NodeId, Session] = {}
        self._checking = asyncio.Semaphore(_CHECKS)
        #: By token.
        self._seats: dict[str, _Seat] = {}

    def create(self, channel: Channel, asked: ua.CreateSessionParameters) -> Any:
        if not (channel.encrypted or self._endpoints.plain):
            raise StatusError(Codes.BadSecurityPolicyRejected, "its channel is not encrypted")
        if channel.encrypted and len(asked.ClientNonce or b"") < 32:
            raise StatusError(Codes.BadNonceInvalid)
        # Those that have not signed in make room for one another, and for nobody else.
        strangers = [each for each in self.sessions.values() if not each.token]
        if len(strangers) >= limits.SESSIONS:
            self.end(strangers[0], "")
        wanted = asked.RequestedSessionTimeout / 1000
        client = asked.ClientDescription.ApplicationName.Text or ""
        timeout = min(wanted, _LONGEST) if wanted > _SHORTEST else _SHORTEST if wanted else PATIENCE
        session = Session(channel, client[:100].encode(errors="replace").decode(), timeout)
        self.sessions[session.secret] = session
        result = ua.CreateSessionResult(
            SessionId=session.id,
            AuthenticationToken=session.secret,
            RevisedSessionTimeout=ua.Duration(timeout * 1000),
            ServerNonce=session.nonce,
            ServerCertificate=self._endpoints.credentials.der,
            ServerEndpoints=self._endpoints.described(channel, asked.EndpointUrl),
            MaxRequestMessageSize=ua.UInt32(limits.REQUEST_BYTES),
        )
        if channel.encrypted:
            policy = channel.policy
            proof = policy.peer_certificate + asked.ClientNonce
            signature = policy.asymmetric_cryptography.signature(proof)
            result.ServerSignature = ua.SignatureData(policy.AsymmetricSignatureURI, signature)
        return ua.CreateSessionResponse(Parameters=result)

    async def activate(self, channel: Channel, secret: ua.NodeId, asked: Any) -> Any:
        if not (session := self.sessions.get(secret)):
            raise StatusError(Codes.BadSessionIdInvalid)
        self._check_channel(channel, session, asked.ClientSignature.Signature or b"")
        token = self._endpoints.token(asked.UserIdentityToken, session.nonce)
        view = await self._view(token)
        if secret not in self.sessions:
            raise StatusError(Codes.BadSessionIdInvalid)
        if session.token and not secrets.compare_digest(session.token, token):
            raise StatusError(Codes.BadIdentityChangeNotSupported)
        if not session.token:
            self._make_room()
            session.token, session.view = token, view
            session.space = Space(self._standard, view)
            session.subscriptions = Subscriptions(session.space, view.tree, self._room)
            self._audit.signed_in(session)
        if session.channel is not channel:
            session.subscriptions.dismiss(Codes.BadSecureChannelIdInvalid)
        session.channel, session.used = channel, time.monotonic()
        session.nonce = secrets.token_bytes(32)
        channel.trust()
        return ua.ActivateSessionResponse(Parameters=ua.ActivateSessionResult(session.nonce))

    def find(self, channel: Channel, secret: ua.NodeId) -> Session:
        if not (session := self.sessions.get(secret)):
            raise StatusError(Codes.BadSessionIdInvalid)
        if session.channel is not channel:
            raise StatusError(Codes.BadSecureChannelIdInvalid)
        return session

    def end(self, session: Session, reason: str) -> None:
        """Calls that are stored go on."""
        del self.sessions[session.secret]
        for task in session.tasks:
            task.cancel()
        if session.token:
            for each in list(session.subscriptions.all.values()):
                session.subscriptions.delete(each)
            self._audit.signed_out(session, reason)

    def close(self) -> None:
        for session in list(self.sessions.values()):
            self.end(session, "the server stops")
        for seat in self._seats.values():
            seat.task.cancel()

    async def run(self) -> NoReturn:
        audited = time.monotonic()
        while True:
            await asyncio.sleep(1)
            now = time.monotonic()
            for session in list(self.sessions.values()):
                if session.token:
                    session.channel.wanted = self._seats[session.token].used = now
                    session.used = now if session.tasks else session.used
                if now - session.used > (session.timeout if session.token else PATIENCE):
                    self.end(session, "it has timed out")
                elif session.token and now - audited >= _AUDIT_EVERY:
                    self._audit.used(session)
            audited = now if now - audited >= _AUDIT_EVERY else audited
            for token in self._unused(now - _LINGER):
                self._seats.pop(token).task.cancel()

    def _check_channel(self, channel: Channel, session: Session, signature: bytes) -> None:
        """Another channel may take a session over only for the same client (Part 4, 5.7.3.1)."""
        new, old = channel.policy, session.channel.policy
        same = (new.URI, new.peer_certificate) == (old.URI, old.peer_certificate)
        if channel is not session.channel and not (session.token and same):
            raise StatusError(Codes.BadSecureChannelIdInvalid)
        if channel.encrypted:
            try:
                new.asymmetric_cryptography.verify(new.host_certificate + session.nonce, signature)
            except InvalidSignature:
                raise StatusError(Codes.BadApplicationSignatureInvalid) from None

    async def _view(self, token: str) -> View:
        # With no file to fall back on, this link can never send the service's own token.
        link = AsyncLink(replace(self._site, secret=token, token_file=""))
        try:
            async with self._checking:
                identity = (await link.ask(pb.WhoAmIRequest(), pb.WhoAmIResponse)).identity
        except UnauthenticatedError:
            raise StatusError(Codes.BadUserAccessDenied, "its token is not known") from None
        except LineshaftError as error:
            raise StatusError(values.code_of(error)) from None
        finally:
            await link.close()
        if token not in self._seats:
            if len(self._seats) >= limits.TOKENS:
                if not (unused := self._unused(time.monotonic())):
                    raise StatusError(Codes.BadTooManySessions)
                self._seats.pop(unused[0]).task.cancel()
            view = View(link, identity, self._patterns)
            self._seats[token] = _Seat(view, self._group.create_task(self._attend(token, view)))
        return self._seats[token].view

    async def _attend(self, token: str, view: View) -> None:
        await view.run()
        self._seats.pop(token, None)
        for session in [each for each in self.sessions.values() if each.token == token]:
            self.end(session, "its token was revoked")
            if not any(each.channel is session.channel for each in self.sessions.values()):
                session.channel.close(Codes.BadUserAccessDenied)

    def _unused(self, since: float) -> list[str]:
        used = {each.token for each in self.sessions.values()}
        return [k for k, seat in self._seats.items() if k not in used and seat.used <= since]

    def _make_room(self) -> None:
        members = [each for each in self.sessions.values() if each.token]
        if len(members) >= limits.SESSIONS:
            if not (lost := [each for each in members if each.channel.closed]):
                raise StatusError(Codes.BadTooManySessions)
            self.end(lost[0], "its connection was lost")
