"""Gives each HTTP request to the part that answers it."""

from collections.abc import Awaitable, Callable, Collection, Mapping

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from lineshaft import UnavailableError, _times
from lineshaft import v1 as pb
from lineshaft._access import Guard
from lineshaft._link import AsyncLink
from lineshaft_chassis.service import Node
from lineshaft_console import answers, calls, history, openapi, reading, routes, watching
from lineshaft_console.callers import Callers, check_origin
from lineshaft_console.exchange import PATIENCE, Exchange
from lineshaft_console.files import Files
from lineshaft_console.listener import Handler
from lineshaft_console.outlets import json_response
from lineshaft_console.problems import Refusal
from lineshaft_console.sessions import Sessions

Answer = Callable[[Exchange], Awaitable[web.StreamResponse]]

#: The methods whose answer HTTP shapes in a way of its own, with the parameters that go with it.
_OWN: dict[str, tuple[Answer, Collection[str]]] = {
    "SubmitCall": (calls.answer, calls.OPTIONS),
    "ReadHistory": (history.answer, history.OPTIONS),
    "Subscribe": (watching.answer, ()),
}


class Front:
    def __init__(self, node: Node, link: AsyncLink, guard: Guard) -> None:
        self._node, self._link, self._files = node, link, Files()
        # Browsers share cookies between the ports of a host, where several sites may run.
        self._callers = Callers(guard, f"lineshaft-{node.http_port}")
        sessions = Sessions(link, self._callers)
        self._public = {"/healthz": self._health, "/metrics": self._metrics}
        self._others: dict[str, Mapping[str, Handler]] = {
            "/openapi.json": {"GET": self._openapi, "HEAD": self._openapi},
            "/v1/session": {"POST": sessions.open, "DELETE": sessions.close},
        }

    async def __call__(self, request: web.BaseRequest) -> web.StreamResponse:
        path = request.rel_url.raw_path
        public: Handler | None = self._files.get if self._files.has(path) else None
        public = self._calendar if path.startswith("/calendar/") else self._public.get(path, public)
        if public:
            return await _by_verb(request, {"GET": public, "HEAD": public})
        check_origin(request)
        if handlers := self._others.get(path):
            return await _by_verb(request, handlers)
        route, variables = routes.find("GET" if request.method == "HEAD" else request.method, path)
        generic = answers.answer, ("format",) if route.listing else ()
        answer, options = _OWN.get(route.method.name, generic)
        async with self._callers.admitted(request, route.method.name, route.right) as caller:
            asked = reading.Asked(route, _times.zone(self._link.timezone), options)
            await asked.read(request, variables)
            return await answer(Exchange(request, asked, self._link, caller.token))

    async def _openapi(self, request: web.BaseRequest) -> web.StreamResponse:
        if not self._callers.token(request):
            return await openapi.answer(request, self._link, None)
        async with self._callers.admitted(request, "OpenAPI", pb.RIGHT_READ) as caller:
            return await openapi.answer(request, self._link, caller)

    async def _health(self, request: web.BaseRequest) -> web.Response:
        ready = self._node.ready
        answer = {"status": "ok" if ready else "not ready", "services": self._node.services}
        return json_response(answer, 200 if ready else 503)

    async def _metrics(self, request: web.BaseRequest) -> web.Response:
        headers = {"Content-Type": CONTENT_TYPE_PLAIN_0_0_4}
        return web.Response(body=generate_latest(), headers=headers)

    async def _calendar(self, request: web.BaseRequest) -> web.Response:
        """The path is the secret, since calendar programs send no token."""
        asking = pb.ReadFeedRequest(path=routes.unescaped(request.rel_url.raw_path))
        try:
            feed = await self._link.ask(asking, pb.ReadFeedResponse, patience=PATIENCE)
        except UnavailableError:
            raise UnavailableError("the runtime does not answer.") from None
        return web.Response(body=feed.calendar, headers={"Content-Type": answers.CALENDAR})


async def _by_verb(request: web.BaseRequest, handlers: Mapping[str, Handler]) -> web.StreamResponse:
    if request.method not in handlers:
        raise Refusal.of_verb(request.method, list(handlers))
    return await handlers[request.method](request)
