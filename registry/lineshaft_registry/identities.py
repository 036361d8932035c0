"""Tokens and sessions as a gRPC service."""

from dataclasses import dataclass

from lineshaft import v1 as pb
from lineshaft._access import Caller
from lineshaft_chassis.service import Node
from lineshaft_registry.sessions import Sessions
from lineshaft_registry.tokens import Tokens


@dataclass(frozen=True)
class Identities:
    tokens: Tokens
    sessions: Sessions
    node: Node

    async def WhoAmI(self, request: pb.WhoAmIRequest, caller: Caller) -> pb.WhoAmIResponse:
        return pb.WhoAmIResponse(identity=caller.identity)

    async def CreateToken(
        self, request: pb.CreateTokenRequest, caller: Caller
    ) -> pb.CreateTokenResponse:
        token = await self.tokens.create(request.name, request.role, caller.name)
        return pb.CreateTokenResponse(token=token)

    async def ListTokens(
        self, request: pb.ListTokensRequest, caller: Caller
    ) -> pb.ListTokensResponse:
        return pb.ListTokensResponse(identities=self.tokens.all())

    async def RevokeToken(
        self, request: pb.RevokeTokenRequest, caller: Caller
    ) -> pb.RevokeTokenResponse:
        await self.tokens.revoke(request.name, caller.name)
        return pb.RevokeTokenResponse()

    async def CreateSignIn(
        self, request: pb.CreateSignInRequest, caller: Caller
    ) -> pb.CreateSignInResponse:
        code, expires = self.sessions.invite(request.name, caller)
        port = self.node.http_port if "console" in self.node.services else 0
        return pb.CreateSignInResponse(code=code, expires=expires, port=port)

    async def OpenSession(
        self, request: pb.OpenSessionRequest, caller: Caller
    ) -> pb.OpenSessionResponse:
        return await self.sessions.open(request.code)

    async def CloseSession(
        self, request: pb.CloseSessionRequest, caller: Caller
    ) -> pb.CloseSessionResponse:
        await self.sessions.close(caller)
        return pb.CloseSessionResponse()
