"""`/v1/session`: signing a browser in and out."""

from contextlib import suppress
from typing import Any

from aiohttp import web

from lineshaft import InvalidError, UnauthenticatedError, _times
from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft_console import encoding, reading
from lineshaft_console.callers import Callers
from lineshaft_console.outlets import json_response

_MAX_BODY = 4096
#: The most seconds for which a browser keeps a cookie. The registry may end its session sooner.
_LIFE = 400 * 24 * 3600


class Sessions:
    def __init__(self, link: AsyncLink, callers: Callers) -> None:
        self._link, self._callers = link, callers

    async def open(self, request: web.BaseRequest) -> web.Response:
        given = reading.parsed(await reading.body(request, _MAX_BODY), request.content_type)
        match given:
            case {"token": str(token)} if len(given) == 1:
                code = await self._code(request, token.strip())
            case {"code": str(code)} if len(given) == 1:
                self._callers.check_patience(request)
            case _:
                raise InvalidError('give {"code": …} from a link that signs in, or {"token": …}.')
        try:
            session = await self._link.ask(pb.OpenSessionRequest(code=code), pb.OpenSessionResponse)
        except InvalidError as error:
            self._callers.note_wrong(request)
            raise UnauthenticatedError(str(error)) from None
        answer = encoding.message(session, _times.zone(self._link.timezone))
        response = json_response({name: answer[name] for name in ("identity", "expires")})
        response.set_cookie(self._callers.cookie, session.token, max_age=_LIFE, **_flags(request))
        return response

    async def close(self, request: web.BaseRequest) -> web.Response:
        with suppress(UnauthenticatedError):
            async with self._callers.admitted(request, "CloseSession", pb.RIGHT_READ) as caller:
                asking = pb.CloseSessionRequest()
                await self._link.ask(asking, pb.CloseSessionResponse, token=caller.token)
        response = json_response({})
        response.del_cookie(self._callers.cookie, **_flags(request))
        return response

    async def _code(self, request: web.BaseRequest, token: str) -> str:
        async with self._callers.admitted(request, "CreateSignIn", pb.RIGHT_READ, token):
            asking = pb.CreateSignInRequest()
            return (await self._link.ask(asking, pb.CreateSignInResponse, token=token)).code


def _flags(request: web.BaseRequest) -> dict[str, Any]:
    """The origin tells of TLS also where a proxy ends it."""
    secure = request.secure or request.headers.get("Origin", "").startswith("https:")
    return {"httponly": True, "samesite": "Strict", "secure": secure or None}
