"""A gateway's end of the connection service. It keeps a question open, and does what comes back."""

import asyncio
import json
import secrets
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, NoReturn

from google.protobuf.message import Message

from lineshaft import (
    ConflictError,
    DeniedError,
    LineshaftError,
    UnauthenticatedError,
    UnavailableError,
    _durable,
    _retry,
    _rpc,
)
from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft_chassis.service import Node
from lineshaft_gateway.configuration import Configured
from lineshaft_gateway.connecting import keys, saved

if TYPE_CHECKING:
    from lineshaft_gateway.connecting.previews import Previews

_CLOSED = 'its plant file says "connections: off"'


class Desk:
    def __init__(
        self,
        node: Node,
        link: AsyncLink,
        hello: pb.Hello,
        others: Callable[[], Mapping[str, Configured]],
        changed: Callable[[], object],
    ) -> None:
        """`others` gives the devices that are no connections, and which come first."""
        self._node, self._link, self._hello = node, link, hello
        self._others, self._changed = others, changed
        self._file, key_file = node.folder / "connections.json", node.folder / "gateway.key"
        try:
            self._key = key_file.read_text(errors="replace").strip() if key_file.exists() else ""
        except OSError as error:
            raise LineshaftError(f"cannot use {key_file}: {error.strerror}.") from None
        if not self._key:
            self._key = secrets.token_hex(32)
            _durable.replace(key_file, self._key)
        self._site = node.plant.settings.site
        self._entries = saved.load(self._file, self._site)
        self.closed = not node.plant.settings.connections
        self._previews: Previews | None = None
        # Several threads at once would leave the event loop little of the interpreter.
        self._reading = asyncio.Lock()

    def devices(self) -> list[Configured]:
        entries = () if self.closed else self._entries.values()
        return [each.device for each in entries if isinstance(each.device, Configured)]

    async def run(self) -> NoReturn:
        trouble, pauses = _retry.Trouble("gateway, fetching its connections"), _retry.pauses()
        async with asyncio.TaskGroup() as self._tasks:
            while True:
                try:
                    await self._fetch()
                    trouble.over()
                    pauses = _retry.pauses()
                except (UnavailableError, UnauthenticatedError, DeniedError):
                    await asyncio.sleep(next(pauses))  # the host's stream tells of these
                except LineshaftError as error:
                    await trouble.pause(error)

    async def _fetch(self) -> None:
        others, site = self._others(), self._node.plant.settings.site
        request = pb.FetchOrdersRequest(
            key=self._key,
            host_id=self._hello.host_id,
            name=self._hello.name,
            site=site,
            closed=self.closed,
            held={path: each.saved for path, each in self._entries.items()},
            problems={p: why for p in self._entries if (why := self._problem(p, others))},
        )
        news = await self._link.ask(request, pb.FetchOrdersResponse, patience=0)
        for order in news.orders:
            self._tasks.create_task(self._answer(order))
        if news.connections or news.removed or (self._entries and site != self._site):
            self._entries = await asyncio.to_thread(
                saved.change, self._file, self._entries, news.connections, news.removed, site
            )
            self._site = site
            self._changed()

    def _problem(self, path: str, others: Mapping[str, Configured]) -> str:
        if self.closed:
            return f"its gateway does not run it: {_CLOSED}"
        if path in others:
            return "its gateway's plant file has this path, and comes first. Remove one of the two"
        return why if isinstance(why := self._entries[path].device, str) else ""

    async def _answer(self, order: pb.GatewayOrder) -> None:
        answer = pb.AnswerOrderRequest(id=order.id)
        try:
            answer.response = (await self._carry_out(order)).SerializeToString()
        except Exception as error:
            code, answer.error = _rpc.refusal("An order", error)
            answer.code = code.name
        with suppress(LineshaftError):  # whoever asked hears that no answer came
            await self._link.ask(answer, pb.AnswerOrderResponse)

    async def _carry_out(self, order: pb.GatewayOrder) -> Message:
        if self.closed:
            raise ConflictError(f"{self._hello.name} takes no connections: {_CLOSED}.")
        if order.HasField("read_list"):
            from lineshaft_gateway.connecting import lists

            async with self._reading:
                return await asyncio.to_thread(lists.read_aside, order.read_list)
        if order.HasField("save"):
            await self._check(order.save.path, json.loads(order.save.keys_json))
            return pb.SaveConnectionResponse()
        from lineshaft_gateway.connecting.previews import Previews

        self._previews = self._previews or Previews(self._tasks, self._running)
        if order.HasField("browse"):
            return await self._previews.browse(order.browse)
        return await self._previews.show(order.actor, order.preview.keys_json)

    async def _check(self, path: str, given: keys.Keys) -> None:
        if path in self._others():
            raise ConflictError(
                f"{self._hello.name} has {path} already, from its plant file or as a found device. "
                "Choose another path, or remove it there."
            )
        async with self._reading:
            device = await asyncio.to_thread(keys.device, path, given)
        from lineshaft_gateway.connecting.previews import shares_link

        shares_link(device, [each for each in self._running() if each.path != path])

    def _running(self) -> list[Configured]:
        return [*self._others().values(), *self.devices()]
